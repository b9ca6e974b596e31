"""Posteriors made by hand, for tests of what follows a fit."""

import numpy as np

from mcsabc import Posterior, models
from mcsabc._contract.record import Cycle, Record

SITES = np.random.default_rng(0).uniform(0, 10, (40, 2))
AWKWARD = ("=1+1", "<b>x</b>", "$x_", "$x_$")
COVARIATES = dict(zip(AWKWARD, np.random.default_rng(1).normal(size=(4, 40)), strict=True))
AR = {"tau2": 0.1, "gamma": 0.9}
FIELD = {"phi": 3.0, "sigma2": 0.8, "intercept": 1.0}
SLOPES = dict.fromkeys(AWKWARD, 0.2)
#: Every built-in model, with parameters and a size to simulate at.
CASES = {
    "sv": (models.StochasticVolatility(), AR | {"sigma2": 2.0}, 40),
    "sv-t": (models.StochasticVolatility(errors="t"), AR | {"sigma2": 2.0, "nu": 5.0}, 40),
    "sv-leverage": (
        models.StochasticVolatility(leverage=True),
        AR | {"sigma2": 2.0, "rho": -0.7},
        40,
    ),
    "sv-both": (
        models.StochasticVolatility(errors="t", leverage=True),
        AR | {"sigma2": 2.0, "nu": 5.0, "rho": -0.7},
        40,
    ),
    "long-memory-sv": (models.LongMemorySV(), {"r": 0.4, "tau2": 0.4, "sigma2": 2.0}, 40),
    "two-factor-sv": (
        models.TwoFactorSV(),
        {"tau2_slow": 0.02, "gamma_slow": 0.98, "tau2_fast": 0.3, "gamma_fast": 0.4, "sigma2": 2.0},
        40,
    ),
    "noisy-ar1": (models.NoisyAR1(), AR | {"sigma2": 0.3}, 40),
    "arfima": (models.ARFIMA(), {"r": 0.35, "sigma2": 2.0, "intercept": 5.0}, 40),
    "poisson-ar1": (models.PoissonAR1(COVARIATES), AR | {"intercept": 1.0} | SLOPES, 40),
    "negative-binomial-ar1": (
        models.NegativeBinomialAR1(),
        AR | {"intercept": 1.0, "size": 4.0},
        40,
    ),
    "zero-inflated-poisson-ar1": (
        models.ZeroInflatedPoissonAR1(),
        AR | {"intercept": 1.0, "zero_share": 0.3},
        40,
    ),
    "sv-mean": (
        models.StochasticVolatility(leverage=True, intercept=True, covariates=COVARIATES, ar=1),
        AR | {"sigma2": 2.0, "rho": -0.7, "intercept": 1.0} | SLOPES | {"ar1": 0.3},
        40,
    ),
    "noisy-ar1-mean": (models.NoisyAR1(covariates=COVARIATES), AR | {"sigma2": 0.3} | SLOPES, 40),
    "arfima-short": (
        models.ARFIMA(ar=1, ma=1),
        {"r": 0.2, "sigma2": 2.0, "ar1": 0.5, "ma1": 0.3, "intercept": 5.0},
        40,
    ),
    "stretched-field": (
        models.PoissonField(SITES, anisotropic=True),
        FIELD | {"ratio": 2.0, "angle": 20.0},
        40,
    ),
    "equicorrelated": (models.Equicorrelated(), {"sigma2": 2.0, "rho": 0.4}, (40, 3)),
    "gaussian-field": (
        models.GaussianField(SITES, COVARIATES, smoothness=1.5),
        FIELD | {"nugget": 0.2} | SLOPES,
        40,
    ),
    "poisson-field": (models.PoissonField(SITES, offset=np.linspace(-1, 1, 40)), FIELD, 40),
    "binomial-field": (models.BinomialField(SITES, trials=np.arange(40) % 5 + 1), FIELD, 40),
}


def posterior_at(model, data, *thetas, weights=None, dates=None):
    """A posterior whose draws are `thetas`."""
    names = tuple(thetas[0])
    draws = np.array([[theta[name] for name in names] for theta in thetas], dtype=float)
    cycle = Cycle(
        components=("lag 1",),
        tolerance=np.inf,
        acceptance=0.5,
        log_generalised_variance=-3.0,
        ess=1.0,
        simulations=10,
        elapsed=0.1,
    )
    record = Record(
        method="adaptive",
        seed=1,
        settings={"model": repr(model)},
        fixed={},
        point_estimate={},
        cycles=(cycle,),
    )
    return Posterior(
        names=names,
        draws=draws,
        weights=np.full(len(draws), 1 / len(draws)) if weights is None else np.array(weights),
        ess=float(len(draws)),
        record=record,
        model=model,
        data=np.array(data, dtype=float),
        dates=dates,
        _prior_curves={name: np.array([[0.0, 1.0], [1.0, 1.0]]) for name in names},
    )


def example(case, **keywords):
    """Twenty draws near the case's parameters, for simulated data with a gap."""
    model, theta, n = CASES[case]
    data = model.simulate(theta, n, seed=1)
    data[7] = np.nan
    factors = np.random.default_rng(2).uniform(0.95, 1, (20, len(theta)))
    thetas = [dict(zip(theta, row * list(theta.values()), strict=True)) for row in factors]
    return posterior_at(model, data, *thetas, **keywords)
