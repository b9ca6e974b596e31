"""Each term against a dense covariance, written from its definition."""

import numpy as np
import pytest
from catalogue import quiet_fit
from references import assert_mean
from scipy import linalg, stats
from scipy.spatial.distance import cdist

from mcsabc import models, terms

STEPS, WIDE = 14, 1e3
#: A ring with a tail, a pair, and an area that no row has. Area 7 is an island, and 9 is new.
EDGES = [(0, 1), (1, 2), (2, 0), (2, 3), (4, 5), (6, 3)]
PLACES = np.random.default_rng(0).uniform(0, 4, (10, 2))


def table_of(areas, times):
    east, north = PLACES[areas].T
    return {"area": areas, "time": times, "east": east, "north": north, "dose": np.cos(times)}


def _rows():
    random = np.random.default_rng(1)
    times = np.append([0, STEPS - 1], random.choice(np.delete(np.arange(STEPS), 4), 58))
    old = random.choice([0, 1, 2, 3, 4, 5, 7], 60), times
    new = np.array([0, 6, 9, 9, 7, 1]), np.array([4, 2, STEPS + 2, STEPS, STEPS + 1, 0])
    return table_of(*old), table_of(*new), table_of(*map(np.append, old, new))


OLD, NEW, BOTH = _rows()
N, LAST = len(OLD["time"]), STEPS + 3
AREA, TIME = BOTH["area"], BOTH["time"]
SAME, LAG = AREA[:, None] == AREA, np.abs(TIME[:, None] - TIME)


def areas(sigma2, share):
    laplacian, spatial = np.zeros((10, 10)), np.eye(10)
    for a, b in EDGES:
        laplacian[[a, b, a, b], [a, b, b, a]] += [1, 1, -1, -1]
    for part in ([0, 1, 2, 3, 6], [4, 5]):
        own = np.linalg.pinv(laplacian[np.ix_(part, part)])
        spatial[np.ix_(part, part)] = own / stats.gmean(np.diag(own))
    return sigma2 * (share * spatial + (1 - share) * np.eye(10))[np.ix_(AREA, AREA)]


def filtered(weights, tau2, vague, centred, wide):
    """The inverse of a filter, on noise; with wide `vague` directions."""
    order = len(weights) - 1
    root = np.linalg.inv(linalg.toeplitz(np.pad(weights, (0, LAST - order - 1)), np.eye(LAST)[0]))
    root = np.hstack([np.sqrt(tau2) * root[:, order:], wide * vague])
    root = root - centred * root[:STEPS].mean(axis=0)
    return root[TIME] @ root[TIME].T


def walk(order, tau2, wide=WIDE):
    line = np.linspace(0, 1, LAST)[:, None] * (order == 2)
    return filtered([[1, -1], [1, -2, 1]][order - 1], tau2, line, True, wide)


def season(tau2, wide=WIDE):
    return filtered([1] * 4, tau2, np.eye(4)[np.arange(LAST) % 4] - 1 / 4, False, wide)


def ar1(tau2, gamma):
    return tau2 / (1 - gamma**2) * gamma**LAG


def field(phi, sigma2, gamma=1.0):
    return sigma2 * np.exp(-cdist(PLACES[AREA], PLACES[AREA]) / phi) * gamma**LAG


SERIES, FIELD = {"tau2": 0.4, "gamma": 0.7}, {"phi": 2.0, "sigma2": 0.8}
CASES = {
    "groups": (terms.Groups("area"), {"sigma2": 0.7}, lambda sigma2: sigma2 * SAME),
    "slopes": (
        terms.Groups("area", times="dose"),
        {"sigma2": 0.7},
        lambda sigma2: sigma2 * SAME * np.outer(BOTH["dose"], BOTH["dose"]),
    ),
    "ar1": (terms.AR1("time"), SERIES, ar1),
    "ar1 by": (terms.AR1("time", by="area"), SERIES, lambda **own: ar1(**own) * SAME),
    "walk": (terms.RandomWalk("time"), {"tau2": 0.3}, lambda tau2: walk(1, tau2)),
    "curve": (terms.RandomWalk("time", order=2), {"tau2": 0.05}, lambda tau2: walk(2, tau2)),
    "season": (terms.Seasonal("time", 4), {"tau2": 0.2}, season),
    "areas": (terms.Areas("area", EDGES), {"sigma2": 0.9, "share": 0.7}, areas),
    "field": (terms.Field(["east", "north"]), FIELD, field),
    "field in time": (terms.Field(["east", "north"], time="time"), FIELD | {"gamma": 0.6}, field),
}
SUMS = [[name] for name in CASES] + [["areas", "curve", "season", "ar1 by"]]
Y, NOISE = np.random.default_rng(2).normal(1, 1.5, N) + np.sin(OLD["time"]), 0.5
INTERCEPT = stats.norm(0.5, 2.0)


def model_of(names):
    return models.Additive(OLD, {name: CASES[name][0] for name in names})


def values(names, factor=1.0):
    own = {name: {k: factor * v for k, v in CASES[name][1].items()} for name in names}
    theta = {f"{key}_{name}": value for name in names for key, value in own[name].items()}
    return theta, sum(CASES[name][2](**own[name]) for name in names)


def fitted(names, factor=1.0):
    theta, covariance = values(names, factor)
    prior = theta | {"sigma2": NOISE, "intercept": INTERCEPT}
    return quiet_fit(model_of(names), Y, prior=prior), covariance + INTERCEPT.var()


def log_density(covariance):
    whole = covariance[:N, :N] + NOISE * np.eye(N)
    errors = Y - INTERCEPT.mean()
    return -(np.linalg.slogdet(2 * np.pi * whole)[1] + errors @ np.linalg.solve(whole, errors)) / 2


def assert_conditional(draws, covariance):
    gain = np.linalg.solve(covariance[:N, :N] + NOISE * np.eye(N), covariance[:N])
    mean = INTERCEPT.mean() + (Y - INTERCEPT.mean()) @ gain
    variances, directions = np.linalg.eigh(covariance - covariance[:N].T @ gain)
    kept = variances > 1e-5
    white = (draws - mean) @ directions[:, kept] / np.sqrt(variances[kept])
    # The intercept's draws are resampled from about a thousand.
    assert np.abs(white.mean(axis=0)).max() < 0.15
    assert np.abs(np.cov(white.T) - np.eye(kept.sum())).max() < 0.17


@pytest.mark.parametrize("names", SUMS, ids=" + ".join)
def test_evidence_and_joint_predictions_are_the_dense_ones(names):
    (posterior, covariance), (other, smaller) = fitted(names), fitted(names, 0.4)
    # How wide a very wide prior is changes the evidence, but not its differences.
    exact = log_density(covariance) - log_density(smaller)
    assert posterior.log_evidence() - other.log_evidence() == pytest.approx(exact, abs=0.08)
    if not {"curve", "season"} & {*names}:
        assert posterior.log_evidence() == pytest.approx(log_density(covariance), abs=0.06)
    draws = posterior.predict(BOTH, latent=True, size=1500).draws
    assert_conditional(draws, covariance)
    np.testing.assert_allclose(draws[:, :N], posterior.smooth(1500).draws, atol=1e-9)
    with pytest.raises(AssertionError):
        assert_conditional(draws, smaller)


@pytest.mark.parametrize("name", CASES)
def test_simulations_have_the_dense_covariance(name):
    theta, covariance = values([name])
    theta |= {"sigma2": NOISE, "intercept": 0.0}
    data = model_of([name]).simulate(theta, size=2000, seed=1)
    # Contrasts that the very wide parts do not reach.
    seen = linalg.null_space(covariance[:N, :N], 1e-4) if name in ("curve", "season") else np.eye(N)
    root = np.linalg.cholesky(seen.T @ (covariance[:N, :N] + NOISE * np.eye(N)) @ seen)
    white = linalg.solve_triangular(root, (data @ seen).T, lower=True).T
    assert_mean(np.column_stack([white, np.square(white) - 1]))


def test_many_series_under_one_season_keep_the_dense_likelihood():
    """Their factor has a border."""
    copies, steps = 12, 150
    table = {"copy": np.repeat(np.arange(copies), steps), "time": np.tile(np.arange(steps), copies)}
    model = models.Additive(table, {"a": terms.AR1("time", by="copy"), "b": terms.Groups("time")})
    theta = {"tau2_a": 0.3, "gamma_a": 0.8, "sigma2_b": 0.6, "sigma2": 0.4}
    y = model.simulate(theta | {"intercept": 0}, seed=1)
    found = quiet_fit(model, y, prior=theta | {"intercept": INTERCEPT}, ess=50).log_evidence()
    # A rotation that starts with the copies' mean makes them independent.
    own = 0.3 / 0.36 * linalg.toeplitz(0.8 ** np.arange(steps)) + 0.4 * np.eye(steps)
    first, *rest = linalg.helmert(copies, full=True) @ (y - INTERCEPT.mean()).reshape(copies, -1)
    shared = own + copies * (0.6 * np.eye(steps) + INTERCEPT.var())
    exact = stats.multivariate_normal(cov=own).logpdf(rest).sum()
    assert found == pytest.approx(
        exact + stats.multivariate_normal(cov=shared).logpdf(first), abs=0.1
    )
