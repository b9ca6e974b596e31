"""Small, quick fits for the tests of robustness. Workers and child processes import this too."""

import functools
import warnings

import numpy as np

import mcsabc
from mcsabc import models, scores, terms
from mcsabc._engine.task import Task

METHODS = ["auto", "adaptive", "mcs", "ics", "composite", "calibrated", "exact", "pmcmc"]
N = 64
SITES = np.random.default_rng(0).uniform(0, 10, (N, 2))
_LATENT = {"tau2": 0.3, "gamma": 0.8}
_FIELD = {"phi": 2.0, "sigma2": 0.8, "intercept": 0.5}
_FACTORS = {"tau2_slow": 0.1, "gamma_slow": 0.9, "tau2_fast": 0.2, "gamma_fast": 0.3}
MODELS = {
    "sv": (models.StochasticVolatility(), _LATENT | {"sigma2": 1.0}),
    "sv_t_leverage": (
        models.StochasticVolatility(errors="t", leverage=True),
        _LATENT | {"sigma2": 1.0, "nu": 8.0, "rho": -0.3},
    ),
    "long_memory_sv": (models.LongMemorySV(), {"r": 0.3, "tau2": 0.5, "sigma2": 1.0}),
    "two_factor_sv": (models.TwoFactorSV(), _FACTORS | {"sigma2": 1.0}),
    "noisy_ar1": (models.NoisyAR1(), _LATENT | {"sigma2": 0.3}),
    "arfima": (models.ARFIMA(), {"r": 0.3, "sigma2": 1.0, "intercept": 0.5}),
    "equicorrelated": (models.Equicorrelated(), {"sigma2": 1.0, "rho": 0.4}),
    "poisson_ar1": (models.PoissonAR1(), _LATENT | {"intercept": 1.0}),
    "negative_binomial": (models.NegativeBinomialAR1(), _LATENT | {"intercept": 1.0, "size": 5.0}),
    "gaussian_field": (models.GaussianField(SITES), _FIELD | {"nugget": 0.2}),
    "poisson_field": (models.PoissonField(SITES), _FIELD),
    "binomial_field": (models.BinomialField(SITES, trials=9), _FIELD),
}
ADDITIVE = (
    models.Additive(
        {"t": np.arange(N) // 4, "g": np.arange(N) % 4},
        {"t": terms.AR1("t"), "g": terms.Areas("g", [(0, 1), (1, 2), (2, 3)])},
        law="poisson",
    ),
    {"tau2_t": 0.3, "gamma_t": 0.5, "sigma2_g": 0.3, "share_g": 0.5, "intercept": 1.0},
)
COUNTS = ["poisson_ar1", "negative_binomial", "poisson_field", "binomial_field"]
QUICK = mcsabc.Sampler(particles=800, acceptance=0.5)


@functools.cache
def case(name):
    """A model, and data from it that cannot be written to."""
    model, theta = ADDITIVE if name == "additive" else MODELS[name]
    data = model.simulate(theta, (N // 4, 4) if name == "equicorrelated" else N, seed=1)
    data.flags.writeable = False
    return model, data


def fit(name="noisy_ar1", method="adaptive", data=None, **given):
    """Doubts about so small a fit are left in its record; the engine's warnings are raised."""
    model, simulated = case(name)
    settings = {"ess": 50, "seed": 1, "threads": 1} | (
        {} if method == "auto" else {"sampler": QUICK}
    )
    if method in ("ics", "composite", "calibrated") and name in ("sv", "noisy_ar1"):
        settings["scores"] = scores.pairwise([1, 2])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcsabc.MisfitWarning)
        return mcsabc.fit(
            model, simulated if data is None else data, method=method, **settings | given
        )


@functools.cache
def unbroken(name="noisy_ar1", method="adaptive"):
    return fit(name, method)


def assert_identical(first, second):
    np.testing.assert_array_equal(first.draws, second.draws)
    np.testing.assert_array_equal(first.weights, second.weights)


class Echo(Task):
    """Returns what it was given, so that a lost, repeated or misplaced row shows."""

    def __call__(self, theta, indices, seed, machine):
        return np.column_stack([theta["x"], indices, np.full(len(indices), seed)])


def echoed(rows, seed, first=0):
    return np.column_stack([-np.arange(rows), first + np.arange(rows), np.full(rows, seed)])


def batch(rows):
    return {"x": -np.arange(float(rows))}


class Failing(Echo):
    def __call__(self, *arguments):
        raise TimeoutError("the user's own error")
