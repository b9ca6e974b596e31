"""Every built-in model, each with an independent statement of its law."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import references as ref
from scipy import special, stats

import mcsabc
from mcsabc import models, scores
from mcsabc._contract.model import ScorePoint
from mcsabc._engine.machine import local_machine
from mcsabc.models._processes.stationarity import Polynomial
from mcsabc.scores._stencil import Stencil

N = 80
_random = np.random.default_rng(0)
COVARIATE = 3 + 2 * _random.standard_normal(N)
OFFSET, TRIALS = _random.uniform(-0.5, 0.5, N), _random.integers(1, 9, N)
GRID, SCATTERED = np.indices((8, 10)).reshape(2, -1).T * 1.0, _random.uniform(0, 9, (N, 2))


def distances(sites):
    return np.linalg.norm(sites[:, None] - sites, axis=-1)


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    model: models.Model
    theta: dict
    law: str
    #: Of the signal, from the parameters; for the Gaussian law, of the data.
    covariance: Callable
    shape: int | tuple = N
    sites: np.ndarray | None = None
    offset: np.ndarray | float = 0.0
    trials: np.ndarray = field(default_factory=lambda: np.ones(N))

    def __repr__(self):
        return self.name

    def mean(self, theta):
        level = np.log(theta["sigma2"]) if self.volatility else theta.get("intercept", 0.0)
        return level + theta.get("x", 0.0) * COVARIATE + self.offset

    @property
    def volatility(self):
        return self.law in ("volatility", "student", "skewed")

    def data(self, gaps=False, seed=1, theta=None):
        data = self.model.simulate(theta or self.theta, self.shape, seed=seed)
        if gaps:
            data.flat[np.random.default_rng(seed).choice(N, N // 10, replace=False)] = np.nan
        return data

    def pairs(self):
        """Pairwise scores, and the sites that they join."""
        if self.sites is not None:
            asked, joined = scores.pairwise(max_distance=1.2), distances(self.sites) < 1.2
        elif self.shape == N:
            asked, joined = scores.pairwise(lags=[1, 4]), np.isin(ref.lags(N), [1, 4])
        else:
            asked, joined = scores.pairwise(), _CLUSTERS > 0
        return asked, np.argwhere(np.triu(joined, 1))

    def composite(self, theta, data, tuples, count=24):
        """The sum of the log densities of the complete tuples."""
        y, mean, covariance, total = data.ravel(), self.mean(theta), self.covariance(theta), 0.0
        tuples = tuples[~np.isnan(y[tuples]).any(axis=1)]
        blocks = covariance[tuples[:, :, None], tuples[:, None, :]]
        if self.law == "gaussian":
            for sites, block in zip(tuples, blocks, strict=True):
                total += ref.normal_log_likelihood(y[sites], mean[sites], block)
            return total
        size = tuples.shape[1]
        normals, weights = ref.quadrature(np.zeros(size), np.eye(size), count)
        x = mean[tuples, None] + np.linalg.cholesky(blocks) @ normals
        logs = ref.log_density(self.law, theta, y[tuples, None], x, self.trials[tuples, None])
        return special.logsumexp(logs.sum(axis=1), b=weights, axis=1).sum()

    def log_likelihood(self, theta, data):
        if self.law == "gaussian":
            return ref.normal_log_likelihood(data.ravel(), self.mean(theta), self.covariance(theta))
        return ref.grid_filter(self.law, theta, data, self.mean(theta))

    def prior(self):
        """Proper priors around `theta`."""

        def around(name, value):
            if name in ("intercept", "x"):
                return stats.norm(value, 0.5 if name == "intercept" else 0.1)
            if name == "ratio":
                return stats.lognorm(0.5, loc=1, scale=value - 1)
            if name == "angle":
                return stats.beta(30, 15, loc=-90, scale=180)
            if name.startswith(("gamma", "r", "zero_share", "ar", "ma")):
                reach = (
                    0.14
                    if name in ("r", "zero_share", "ar1", "ar2")
                    else min(0.35, 0.98 - abs(value))
                )
                return stats.uniform(value - reach, 2 * reach)
            return stats.lognorm(0.5, loc=2 * (name == "nu"), scale=value)

        return {name: around(name, value) for name, value in self.theta.items()}


def _ar1(theta):
    return ref.ar1(theta["tau2"], theta["gamma"], ref.lags(N))


def _two_factors(theta):
    parts = [(theta[f"tau2_{speed}"], theta[f"gamma_{speed}"]) for speed in ("slow", "fast")]
    return sum(ref.ar1(*part, ref.lags(N)) for part in parts)


def _field(name, kind, law, theta, sites, smoothness, **known):
    def covariance(theta):
        points = ref.stretched(sites, theta.get("ratio", 1), theta.get("angle", 0))
        signal = ref.matern(theta["sigma2"], theta["phi"], smoothness, distances(points))
        return signal + theta.get("nugget", 0.0) * np.eye(N)

    model = kind(
        sites,
        {"x": COVARIATE} if "x" in theta else None,
        smoothness=smoothness,
        anisotropic="ratio" in theta,
        **known,
    )
    return Case(name, model, theta, law, covariance, sites=sites, **known)


_CLUSTERS = np.kron(np.eye(N // 5), np.ones((5, 5)))
_SV = {"tau2": 0.3, "gamma": 0.7, "sigma2": 2.5}
_SKEWED = {"nu": 7.0, "skew": 0.7}
_COUNTS = {"tau2": 0.15, "gamma": 0.6, "intercept": 0.7}
_FIELD = {"phi": 2.0, "sigma2": 0.5, "intercept": 0.4}
_NOISY = _FIELD | {"nugget": 0.2}
_X, _STRETCH = {"x": 0.15}, {"ratio": 3.0, "angle": 30.0}
_Volatility = models.StochasticVolatility

CASES = {
    case.name: case
    for case in [
        Case("sv", _Volatility(), _SV, "volatility", _ar1),
        Case("sv_t", _Volatility(errors="t"), _SV | {"nu": 7.0}, "student", _ar1),
        Case("sv_skew", _Volatility(errors="skew-t"), _SV | _SKEWED, "skewed", _ar1),
        Case("sv_leverage", _Volatility(leverage=True), _SV | {"rho": -0.5}, "volatility", _ar1),
        Case(
            "sv_t_leverage",
            _Volatility(errors="t", leverage=True),
            _SV | {"nu": 7.0, "rho": -0.5},
            "student",
            _ar1,
        ),
        Case(
            "long_memory_sv",
            models.LongMemorySV(),
            {"r": 0.3, "tau2": 0.5, "sigma2": 2.5},
            "volatility",
            lambda theta: ref.arfima(theta["tau2"], theta["r"], ref.lags(N)),
        ),
        Case(
            "two_factor_sv",
            models.TwoFactorSV(),
            {
                "tau2_slow": 0.06,
                "gamma_slow": 0.9,
                "tau2_fast": 0.3,
                "gamma_fast": 0.3,
                "sigma2": 2.5,
            },
            "volatility",
            _two_factors,
        ),
        Case(
            "noisy_ar1",
            models.NoisyAR1(),
            {"tau2": 3.0, "gamma": -0.6, "sigma2": 2.0},
            "gaussian",
            lambda theta: _ar1(theta) + theta["sigma2"] * np.eye(N),
        ),
        Case(
            "arfima",
            models.ARFIMA(),
            {"r": 0.35, "sigma2": 4.0, "intercept": 10.0},
            "gaussian",
            lambda theta: ref.arfima(theta["sigma2"], theta["r"], ref.lags(N)),
        ),
        Case(
            "noisy_ar1_x",
            models.NoisyAR1(intercept=True, covariates={"x": COVARIATE}),
            {"tau2": 3.0, "gamma": 0.6, "sigma2": 2.0, "intercept": 5.0} | _X,
            "gaussian",
            lambda theta: _ar1(theta) + theta["sigma2"] * np.eye(N),
        ),
        Case(
            "arfima_arma_x",
            models.ARFIMA(covariates={"x": COVARIATE}, ar=2, ma=1),
            {"r": 0.25, "sigma2": 4.0, "ar1": 0.5, "ar2": -0.3, "ma1": 0.4, "intercept": 10.0} | _X,
            "gaussian",
            lambda t: ref.arfima_arma(
                t["sigma2"], t["r"], [t["ar1"], t["ar2"]], [t["ma1"]], ref.lags(N)
            ),
        ),
        Case(
            "equicorrelated",
            models.Equicorrelated(),
            {"sigma2": 3.0, "rho": 0.4},
            "gaussian",
            lambda t: t["sigma2"] * (t["rho"] * _CLUSTERS + (1 - t["rho"]) * np.eye(N)),
            shape=(N // 5, 5),
        ),
        Case("poisson", models.PoissonAR1(), _COUNTS, "poisson", _ar1),
        Case("poisson_x", models.PoissonAR1({"x": COVARIATE}), _COUNTS | _X, "poisson", _ar1),
        Case(
            "poisson_offset",
            models.PoissonAR1(offset=OFFSET),
            _COUNTS,
            "poisson",
            _ar1,
            offset=OFFSET,
        ),
        Case(
            "negative_binomial",
            models.NegativeBinomialAR1({"x": COVARIATE}),
            _COUNTS | _X | {"size": 4.0},
            "negative_binomial",
            _ar1,
        ),
        Case(
            "zero_inflated",
            models.ZeroInflatedPoissonAR1({"x": COVARIATE}),
            _COUNTS | _X | {"zero_share": 0.25},
            "zero_inflated_poisson",
            _ar1,
        ),
        _field("field_1/2", models.GaussianField, "gaussian", _NOISY, GRID, 0.5),
        _field("field_3/2_x", models.GaussianField, "gaussian", _NOISY | _X, SCATTERED, 1.5),
        _field("field_5/2", models.GaussianField, "gaussian", _NOISY, SCATTERED, 2.5),
        _field(
            "field_stretched", models.GaussianField, "gaussian", _NOISY | _STRETCH, SCATTERED, 1.5
        ),
        _field("poisson_stretched", models.PoissonField, "poisson", _FIELD | _STRETCH, GRID, 0.5),
        _field(
            "poisson_field", models.PoissonField, "poisson", _FIELD | _X, GRID, 0.5, offset=OFFSET
        ),
        _field(
            "binomial_field", models.BinomialField, "binomial", _FIELD, GRID, 1.5, trials=TRIALS
        ),
    ]
}


class Bound:
    """A model with data, and its scores frozen at `theta`, on the unconstrained scale."""

    def __init__(self, model, data, theta, prior=None):
        self.problem, self.machine = model._bind(data), local_machine(1)
        self.problem.reparametrisers = [
            part for part in self.problem.reparametrisers if isinstance(part, Polynomial)
        ]
        self.space = self.problem.space(prior)
        self.point = self.space.unconstrained(np.array([theta[name] for name in self.space.names]))

    @cached_property
    def stencil(self):
        return Stencil(self.space, self.point, 0.02 * np.eye(self.space.size))

    def theta(self, u):
        return {name: float(values[0]) for name, values in self.space.theta(u[None]).items()}

    def gradient(self, function):
        return ref.gradient(lambda u: function(self.theta(u)), self.point)

    def summary(self, asked, seed=1, **estimator):
        at = ScorePoint(self.stencil, mcsabc.Estimator(**estimator), seed, self.machine)
        return self.problem.scores_at(at)(self.problem.components(asked))

    def run(self, task, points, seed=2):
        indices = np.arange(len(points), dtype=np.uint64)
        return task(self.space.theta(points), indices, seed, self.machine)

    def observed(self, summary):
        """Components by parameters."""
        return summary.observe(self.machine)[: sum(summary.widths)].reshape(-1, self.space.size)

    def simulated(self, summary, size, shift=0.0, seed=2):
        """Data sets by components by parameters."""
        rows = self.run(summary, np.tile(self.point + shift, (size, 1)), seed)
        return rows[:, : sum(summary.widths)].reshape(size, -1, self.space.size)

    def nearby(self, size):
        return self.point + 0.4 * np.random.default_rng(3).standard_normal((size, self.space.size))


def bind(case, gaps=False):
    return Bound(case.model, case.data(gaps), case.theta)


def quiet_fit(model, data, **options):
    """A fit that may warn: well-specified data draws a warning of misfit now and then."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcsabc.McsabcWarning)
        return mcsabc.fit(model, data, **{"seed": 1, "threads": 1} | options)


def prior_draws(prior, count, seed):
    random = np.random.default_rng(seed)
    for _ in range(count):
        yield {name: float(law.rvs(random_state=random)) for name, law in prior.items()}


def ranks(posterior, theta):
    """The posterior probability below the truth."""
    return posterior.weights @ (posterior.draws < [theta[name] for name in posterior.names])
