"""Observations given others at known parameters, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import linalg, special, stats

from mcsabc import models, terms
from mcsabc._engine.machine import local_machine

MACHINE = local_machine(1)
RANDOM = np.random.default_rng(1)
X = RANDOM.normal(size=60)
SITES = np.repeat(RANDOM.random((30, 2)), 2, axis=0)
GROUPS = np.arange(60) // 4


def rows_of(*values):
    return {name: np.array([float(own[name]) for own in values]) for name in values[0]}


def predicted(model, y, fold, *values):
    """Log densities by the data's rows, and the log-likelihoods of the rest."""
    theta = rows_of(*values)
    own = model._bind(y).held_out(rows_of(values[0]), MACHINE)
    among = None if fold is None else np.flatnonzero(fold[own.rows])
    found, logs = own.predict(theta, among, MACHINE), np.full((len(values), len(y)), np.nan)
    logs[:, own.rows if fold is None else own.rows[among]] = found.log_density
    return logs, found.log_likelihood


def given(residuals, covariance, out, known):
    gain = np.linalg.solve(covariance[known][:, known], cross := covariance[known][:, out])
    sds = np.sqrt(np.diag(covariance)[out] - (gain * cross).sum(axis=0))
    return stats.norm.logpdf(residuals[out], residuals[known] @ gain, sds)


def field(p, sites=SITES):
    distances = np.hypot(*(sites[:, None] - sites).T)
    return p["sigma2"] * np.exp(-distances / p["phi"]) + p["nugget"] * np.eye(len(sites))


def autoregression(p):
    lags = linalg.toeplitz(np.arange(60))
    return p["tau2"] / (1 - p["gamma"] ** 2) * p["gamma"] ** lags + p["sigma2"] * np.eye(60)


def fractional(p):
    k, r = np.arange(1, 60), p["r"]
    variance = p["sigma2"] * special.gamma(1 - 2 * r) / special.gamma(1 - r) ** 2
    return variance * linalg.toeplitz(np.append(1, np.cumprod((k - 1 + r) / (k - r))))


def grouped(p):
    return p["sigma2_g"] * (GROUPS[:, None] == GROUPS) + p["sigma2"] * np.eye(60)


SERIES = models.NoisyAR1(intercept=True, covariates={"x": X})
NORMAL = {
    "field": (models.GaussianField(SITES, {"x": X}), field, {"phi": 0.3, "nugget": 0.4}),
    "series": (SERIES, autoregression, {"tau2": 2, "gamma": 0.7}),
    "no noise": (SERIES, autoregression, {"tau2": 2, "gamma": 0.7, "sigma2": 0}),
    "long memory": (models.ARFIMA(covariates={"x": X}), fractional, {"r": 0.4}),
    "additive": (
        models.Additive({"g": GROUPS, "x": X}, {"g": terms.Groups("g")}, covariates=["x"]),
        grouped,
        {"sigma2_g": 5},
    ),
}


@pytest.mark.parametrize("name", NORMAL)
def test_normal_data_match_dense_algebra(name):
    model, covariance, own = NORMAL[name]
    first = {"sigma2": 3, "intercept": 100, "x": 2} | own
    second = {key: value * (1.005 if key == "intercept" else 0.8) for key, value in first.items()}
    y = model.simulate(first, seed=1)
    y[[0, 7, 8, 25]] = np.nan
    seen, fold = ~np.isnan(y), (np.arange(60) > 20) & (np.arange(60) < 31)
    (each, whole), (held, rest) = (predicted(model, y, own, first, second) for own in (None, fold))
    joint = []
    for k, p in enumerate((first, second)):
        r, matrix = y - p["intercept"] - p["x"] * X, covariance(p)
        exact = [
            given(r, matrix, [i], seen & (np.arange(60) != i))[0] for i in np.flatnonzero(seen)
        ]
        np.testing.assert_allclose(each[k, seen], exact, atol=1e-3)
        exact = given(r, matrix, seen & fold, seen & ~fold)
        np.testing.assert_allclose(held[k, seen & fold], exact, atol=1e-3)
        # The fold's other rows would have changed it.
        assert np.abs(each[k, seen & fold] - exact).max() > 0.1
        both = [
            stats.multivariate_normal.logpdf(r[m], cov=matrix[m][:, m])
            for m in (seen, seen & ~fold)
        ]
        joint.append(both[0] - both[1])
    assert np.diff(whole - rest) == pytest.approx(np.diff(joint), abs=2e-3)


def test_neighbours_serve_a_large_field():
    sites, p = RANDOM.random((1200, 2)), {"phi": 0.2, "sigma2": 1, "nugget": 0.1, "intercept": 0}
    y = (model := models.GaussianField(sites)).simulate(p, seed=1)
    assert "neighbours" in model._bind(y).held_out(rows_of(p), MACHINE).method
    precision = np.linalg.inv(field(p, sites))
    sds = np.diag(precision) ** -0.5
    errors = predicted(model, y, None, p)[0][0] - stats.norm.logpdf(precision @ y * sds**2, 0, sds)
    assert np.abs(errors).mean() < 0.01


def on_grid(densities, tau2, gamma):
    """From densities on a grid of an AR(1) state: each given the others, and the likelihood."""
    step = stats.norm.pdf(GRID, gamma * GRID[:, None], np.sqrt(tau2)) * (GRID[1] - GRID[0])
    ahead = [stats.norm.pdf(GRID, 0, np.sqrt(tau2 / (1 - gamma**2))) * (GRID[1] - GRID[0])]
    behind = [np.ones(len(GRID))]
    for early, late in zip(densities[:-1], densities[:0:-1], strict=True):
        ahead.append((ahead[-1] * early) @ step)
        behind.append(step @ (behind[-1] * late))
    cavities = np.array(ahead) * behind[::-1]
    return cavities / cavities.sum(axis=1, keepdims=True), np.log(cavities[0] @ densities[0])


GRID, LINE = np.linspace(-6, 6, 301), np.arange(60.0)[:, None]
STATE, FIELD = {"tau2": 0.36, "gamma": 0.8}, {"sigma2": 1, "phi": -1 / np.log(0.8)}
OTHERS = {
    "counts": (
        models.PoissonAR1(offset=X / 2),
        STATE | {"intercept": 2},
        lambda y, p: stats.poisson.pmf(y, np.exp(p["intercept"] + X[:, None] / 2 + GRID)),
    ),
    "field of successes": (
        models.BinomialField(LINE, trials=12),
        FIELD | {"intercept": -1},
        lambda y, p: stats.binom.pmf(y, 12, special.expit(p["intercept"] + GRID)),
    ),
    "returns": (
        models.StochasticVolatility(intercept=True, covariates={"x": X}),
        STATE | {"sigma2": 9, "intercept": 20, "x": 4},
        lambda y, p: stats.norm.pdf(y, p["intercept"] + 4 * X[:, None], 3 * np.exp(GRID / 2)),
    ),
    "additive counts": (
        models.Additive({"t": np.arange(60)}, {"t": terms.AR1("t")}, law="negative-binomial"),
        {"tau2_t": 0.36, "gamma_t": 0.8, "size": 5, "intercept": 2},
        lambda y, p: stats.nbinom.pmf(y, 5, 5 / (5 + np.exp(p["intercept"] + GRID))),
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_laws_match_a_grid(name):
    model, first, density = OTHERS[name]
    second, y = first | {"intercept": first["intercept"] + 0.5}, model.simulate(first, seed=1)
    y[[3, 40]] = np.nan
    seen, fold = ~np.isnan(y), (np.arange(60) > 20) & (np.arange(60) < 31)
    (each, whole), (held, rest) = (predicted(model, y, own, first, second) for own in (None, fold))
    joint = []
    for k, p in enumerate((first, second)):
        densities, both = np.where(seen[:, None], density(y[:, None], p), 1), []
        for found, flat, rows in ((each, ~seen, seen), (held, fold, fold)):
            cavities, likelihood = on_grid(np.where(flat[:, None], 1, densities), 0.36, 0.8)
            errors = np.abs(found[k] - np.log((cavities * densities).sum(axis=1)))[rows]
            assert errors.mean() < 0.01
            assert errors.max() < 0.1
            both.append(likelihood)
        joint.append(both[0] - both[1])
    assert np.diff(whole - rest) == pytest.approx(np.diff(joint), abs=0.02)


@pytest.mark.parametrize("name", [*NORMAL, *OTHERS])
def test_draws_have_the_density_that_is_reported(name):
    if name in NORMAL:
        model, p = NORMAL[name][0], {"sigma2": 3, "intercept": 100, "x": 2} | NORMAL[name][2]
    else:
        model, p, _ = OTHERS[name]
    y, random, count = model.simulate(p, seed=2), np.random.default_rng(2), 8000
    own, among = model._bind(y).held_out(rows_of(p), MACHINE), np.arange(5, 60, 3)
    found = own.predict(rows_of(p), among, MACHINE)
    signals = found.mean + np.sqrt(found.variance) * random.standard_normal((count, len(among)))
    theta = {key: np.full(count, float(value)) for key, value in p.items()}
    width = 1 if model._discrete else 0.4
    near = np.abs(own.observe(theta, signals, among, random) - y[own.rows[among]]) < width / 2
    expected = count * width * np.exp(found.log_density[0])
    assert np.abs((near.sum(axis=0) - expected) / np.sqrt(expected + 1)).max() < 4.5
