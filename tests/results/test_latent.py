"""Paths, forecasts and predictions, against dense linear algebra and importance sampling."""

import numpy as np
import pytest
from posteriors import CASES, COVARIATES, SITES, example, posterior_at
from scipy import linalg, special, stats
from scipy.spatial.distance import cdist

from mcsabc import models
from mcsabc._engine.machine import serial_blas

SIZE = 4000
#: Standard errors allowed; the tests make about a thousand comparisons.
LIMIT = 4.5


@pytest.fixture(autouse=True)
def no_spinning_threads():
    with serial_blas():
        yield


def assert_normal(draws, mean, covariance):
    """Means, variances and, through the sum, covariances of independent draws."""
    loadings = np.vstack([np.eye(len(mean)), np.ones(len(mean))])
    errors = (draws - mean) @ loadings.T / np.sqrt(np.diag(loadings @ covariance @ loadings.T))
    assert np.abs(errors.mean(axis=0)).max() < LIMIT / np.sqrt(len(draws))
    assert np.abs(errors.var(axis=0) - 1).max() < LIMIT * np.sqrt(2 / len(draws))


def conditional(covariance, data, noise):
    """Of a zero-mean normal vector, whose first entries were seen with noise."""
    seen = np.flatnonzero(~np.isnan(data))
    gain = covariance[:, seen] @ np.linalg.inv(
        covariance[np.ix_(seen, seen)] + noise * np.eye(len(seen))
    )
    return gain @ data[seen], covariance - gain @ covariance[seen]


def kalman(data, tau2, gamma, sigma2):
    """Smoothed means and variances, by Rauch, Tung and Striebel's recursion."""
    mean, variance, filtered = 0.0, tau2 / (1 - gamma**2), []
    for y in data:
        if not np.isnan(y):
            gain = variance / (variance + sigma2)
            mean, variance = mean + gain * (y - mean), (1 - gain) * variance
        filtered.append((mean, variance))
        mean, variance = gamma * mean, gamma**2 * variance + tau2
    smoothed = [filtered[-1]]
    for mean, variance in filtered[-2::-1]:
        ahead = gamma**2 * variance + tau2
        gain, (later, spread) = gamma * variance / ahead, smoothed[-1]
        smoothed.append(
            (mean + gain * (later - gamma * mean), variance + gain**2 * (spread - ahead))
        )
    return np.array(smoothed[::-1]).T


def autocovariances(theta, n):
    lags = np.arange(n)
    if "r" in theta:
        r, innovation = theta["r"], theta.get("tau2", theta["sigma2"])
        ratios = np.exp(special.gammaln(lags + r) - special.gammaln(lags + 1 - r))
        return innovation * special.gamma(1 - 2 * r) * np.sin(np.pi * r) / np.pi * ratios
    factors = [(theta[k], theta[k.replace("gamma", "tau2")]) for k in theta if "gamma" in k]
    return sum(tau2 / (1 - gamma**2) * gamma**lags for gamma, tau2 in factors)


def test_noisy_ar1_agrees_with_the_kalman_smoother():
    model, theta, _ = CASES["noisy-ar1"]
    data = model.simulate(theta, 60, seed=1)
    data[[0, 20, 21, 22, 59]] = np.nan
    posterior = posterior_at(model, data, theta)
    means, variances = kalman(np.append(data, [np.nan] * 8), **theta)
    path, state = posterior.smooth(SIZE), posterior.forecast(8, latent=True, size=SIZE)
    assert (path.exact, path.quantity) == (True, "signal")
    for result, part, noise in (
        (path, slice(60), 0),
        (state, slice(60, None), 0),
        (posterior.forecast(8, size=SIZE), slice(60, None), theta["sigma2"]),
    ):
        sd = np.sqrt(variances[part] + noise)
        assert np.abs((result.mean() - means[part]) / sd).max() < LIMIT / SIZE**0.5
        assert np.abs(result.sd() / sd - 1).max() < LIMIT / (2 * SIZE) ** 0.5
    mean, covariance = conditional(linalg.toeplitz(autocovariances(theta, 60)), data, 0.3)
    assert_normal(path.draws, mean, covariance)


def test_paths_are_averaged_over_the_weighted_posterior():
    model, theta, _ = CASES["noisy-ar1"]
    data, other = model.simulate(theta, 30, seed=1), theta | {"sigma2": 30.0}
    path = posterior_at(model, data, theta, other, weights=[0.8, 0.2]).smooth(SIZE)
    mean = 0.8 * kalman(data, **theta)[0] + 0.2 * kalman(data, **other)[0]
    assert np.abs((path.mean() - mean) / path.sd()).max() < LIMIT / SIZE**0.5


def test_without_noise_the_path_is_the_data():
    model, theta, _ = CASES["noisy-ar1"]
    data = model.simulate(theta, 30, seed=1)
    path = posterior_at(model, data, theta | {"sigma2": 0.0}).smooth(2)
    np.testing.assert_allclose(path.draws, [data, data], atol=1e-9)


def test_arfima_fills_gaps_and_forecasts_exactly():
    model, theta, _ = CASES["arfima"]
    data, gaps = model.simulate(theta, 50, seed=1), [0, 10, 11, 30, 49]
    data[gaps] = np.nan
    posterior = posterior_at(model, data, theta)
    mean, covariance = conditional(linalg.toeplitz(autocovariances(theta, 56)), data - 5, 0)
    path = posterior.smooth(1000).draws
    np.testing.assert_allclose(np.delete(path[0], gaps), np.delete(data, gaps), atol=1e-9)
    assert_normal(path[:, gaps], 5 + mean[gaps], covariance[np.ix_(gaps, gaps)])
    assert_normal(posterior.forecast(6).draws, 5 + mean[50:], covariance[50:, 50:])


def test_gaussian_field_agrees_with_kriging():
    model, theta, _ = CASES["gaussian-field"]
    data, new = model.simulate(theta, seed=1), np.vstack([SITES[:2], [[5, 5], [5, 5.5], [40, 40]]])
    data[1] = np.nan
    covariates = {name: np.linspace(-1, 1, 5) for name in COVARIATES}
    ratios = np.sqrt(3) * cdist(*[np.vstack([SITES, new])] * 2) / theta["phi"]
    level = 1 + 0.2 * np.append(sum(COVARIATES.values()), sum(covariates.values()))
    mean, covariance = conditional(0.8 * (1 + ratios) * np.exp(-ratios), data - level[:40], 0.2)
    posterior, mean = posterior_at(model, data, theta), mean + level
    assert_normal(posterior.smooth(SIZE).draws, mean[:40], covariance[:40, :40])
    for latent in (True, False):
        result = posterior.predict(new, covariates=covariates, latent=latent, size=SIZE)
        assert_normal(
            result.draws, mean[40:], covariance[40:, 40:] + 0.2 * np.eye(5) * (not latent)
        )


def weighted_prior(case, data, ahead):
    """Prior draws of the latent quantity, weighted by SciPy's densities of the data."""
    (model, theta, _), n, random = CASES[case], len(data), np.random.default_rng(5)
    if "phi" in theta:
        covariance = 0.8 * np.exp(-cdist(SITES[: n + ahead], SITES[: n + ahead]) / 3)
    else:
        covariance = linalg.toeplitz(autocovariances(theta, n + ahead))
    x = random.standard_normal((60_000, n + ahead)) @ np.linalg.cholesky(covariance).T
    if "binomial-field" in case:
        quantity = special.expit(1 + x)
        logs = stats.binom.logpmf(data, 3, quantity[:, :n])
    elif "intercept" in theta:
        quantity, size = np.exp(1 + x), theta.get("size")
        means = quantity[:, :n]
        law = stats.nbinom(size, size / (size + means)) if size else stats.poisson(means)
        share = theta.get("zero_share", 0)
        logs = np.log(share * (data == 0) + (1 - share) * law.pmf(data) + 1e-300)
    else:
        quantity, rho = np.sqrt(theta["sigma2"]) * np.exp(x / 2), theta.get("rho", 0)
        scale, nu = quantity[:, :n], theta.get("nu")
        if nu:
            scale = scale * np.sqrt((nu - 2) / random.chisquare(nu, scale.shape))
        pull = rho * (x[:, 1 : n + 1] - 0.9 * x[:, :n]) / np.sqrt(0.1)
        logs = stats.norm.logpdf(data, scale * pull, scale * np.sqrt(1 - rho**2))
    return model, quantity, special.softmax(np.nansum(logs, axis=1))


def assert_matches(draws, quantity, weights, share=1):
    """Means and variances of the logs. `share` successive draws may be dependent."""
    reference, draws = np.log(quantity), np.log(draws)
    centre = weights @ reference
    for power in (1, 2):
        theirs, ours = (reference - centre) ** power, (draws - centre) ** power
        batches = ours.reshape(-1, share, ours.shape[1]).mean(axis=1)
        variance = (
            batches.var(axis=0) / len(batches) + weights**2 @ (theirs - weights @ theirs) ** 2
        )
        assert np.abs((ours.mean(axis=0) - weights @ theirs) / np.sqrt(variance)).max() < LIMIT


RETURNS, COUNTS = np.array([0.3, np.nan, -4.0, 0.0, -2.5]), np.array([0, np.nan, 3, 1, 3])


@pytest.mark.parametrize(
    ("case", "grid"),
    [
        *((case, True) for case in ("sv", "sv-t", "sv-leverage", "sv-both")),
        *((case, True) for case in ("negative-binomial-ar1", "zero-inflated-poisson-ar1")),
        *((case, False) for case in ("long-memory-sv", "two-factor-sv")),
    ],
)
def test_series_agree_with_importance_sampling(case, grid):
    data = RETURNS if "sv" in case else COUNTS
    model, quantity, weights = weighted_prior(case, data, 2)
    posterior = posterior_at(model, data, CASES[case][1])
    path, future = posterior.smooth(500), posterior.forecast(2, latent=True, size=500)
    assert path.exact == future.exact == grid
    assert ("approximate" in repr(path)) != grid
    assert_matches(np.hstack([path.draws, future.draws]), quantity, weights, 10)


@pytest.mark.parametrize(
    ("case", "model"),
    [
        ("poisson-field", models.PoissonField(SITES[:5])),
        ("binomial-field", models.BinomialField(SITES[:5], trials=3)),
    ],
)
def test_fields_agree_with_importance_sampling(case, model):
    _, quantity, weights = weighted_prior(case, COUNTS, 3)
    result = posterior_at(model, COUNTS, CASES[case][1]).predict(SITES[:8], latent=True)
    assert not result.exact
    assert_matches(result.draws, quantity, weights, 5)


@pytest.mark.parametrize("case", ["sv", "sv-both", "long-memory-sv", "two-factor-sv"])
def test_bands_cover_a_simulated_path(case):
    model, theta, _ = CASES[case]
    random, n = np.random.default_rng(3), 1500
    x = linalg.cholesky(linalg.toeplitz(autocovariances(theta, n + 1))).T @ random.normal(
        size=n + 1
    )
    rho, nu, truth = theta.get("rho", 0), theta.get("nu"), np.sqrt(2) * np.exp(x[:n] / 2)
    shocks = rho * (x[1:] - 0.9 * x[:n]) / 0.1**0.5 + (1 - rho**2) ** 0.5 * random.normal(size=n)
    shocks *= np.sqrt((nu - 2) / random.chisquare(nu, n)) if nu else 1
    draws = posterior_at(model, truth * shocks, theta).smooth(250).draws
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    # If the draws are right, the true path is one more of them, and its coverage like theirs.
    spread = ((low <= draws) & (draws <= high)).mean(axis=1).std()
    assert spread < 0.025
    assert ((low <= truth) & (truth <= high)).mean() == pytest.approx(0.9, abs=3.5 * spread)


@pytest.mark.parametrize("case", ["sv-both", "negative-binomial-ar1", "long-memory-sv"])
def test_distant_forecasts_are_like_simulations(case):
    model, theta, _ = CASES[case]
    theta = theta | ({"r": 0.1} if "r" in theta else {"gamma": 0.5, "tau2": 1.0})
    posterior = posterior_at(model, model.simulate(theta, 10, seed=1), theta)
    ours = posterior.forecast(230, size=100).draws[:, 30:]
    theirs = model.simulate(theta, 200, seed=2, size=100)
    for statistic in (
        lambda y: np.log1p(np.abs(y)),
        lambda y: np.abs(y) < 0.5,
        lambda y: np.sign(y[:, :-1]) * np.log1p(np.abs(y[:, 1:])),
    ):
        test = stats.ttest_ind(statistic(ours).mean(axis=1), statistic(theirs).mean(axis=1))
        assert abs(test.statistic) < LIMIT


def test_counts_follow_future_covariates_offsets_and_trials():
    future = {name: [0.0, 2.5] for name in COVARIATES}
    posterior = example("poisson-ar1")
    counts, means = (posterior.forecast(2, covariates=future, latent=k) for k in (False, True))
    assert (np.abs(counts.mean() - means.mean()) < LIMIT * np.sqrt(means.mean() / 1000)).all()
    # Four slopes of 0.195 on average, and a step of the process with sd near 0.32.
    assert np.diff(np.log(means.draws)).mean() == pytest.approx(1.95, abs=0.1)
    rates = example("poisson-field").predict([[1, 1]] * 2, offset=[0, 2], latent=True, size=4)
    np.testing.assert_allclose(np.diff(np.log(rates.draws)), 2, atol=1e-4)
    field = example("binomial-field")
    successes, chances = (field.predict([1, 1], trials=10**6, latent=k, size=4) for k in (0, 1))
    np.testing.assert_allclose(successes.draws / 1e6, chances.draws, atol=LIMIT * 0.5e-3)


def test_paths_of_large_counts_stay_sharp():
    model, theta = models.PoissonAR1(), {"tau2": 0.1, "gamma": 0.9, "intercept": 12.0}
    data = model.simulate(theta, 50, seed=1)
    path = posterior_at(model, data, theta).smooth(100)
    assert path.exact
    assert ((path.draws - data) ** 2 / data).mean() == pytest.approx(1, abs=LIMIT * 0.02)


@pytest.mark.parametrize("case", ["sv", "sv-leverage", "noisy-ar1"])
def test_seeds_and_units(case):
    posterior = example(case)
    first = posterior.smooth(7).draws
    np.testing.assert_array_equal(first, posterior.smooth(7).draws)
    assert not np.array_equal(first, posterior.smooth(7, seed=2).draws)
    model, theta, _ = CASES[case]
    scaled = {k: theta[k] * 1e-16 for k in ["sigma2", "tau2"][: 1 + (case == "noisy-ar1")]}
    small = posterior_at(model, 1e-8 * posterior.data, theta | scaled).smooth(7).draws
    usual = posterior_at(model, posterior.data, theta).smooth(7).draws
    np.testing.assert_allclose(1e8 * small, usual, rtol=1e-4)


@pytest.mark.parametrize(
    ("case", "call", "message"),
    [
        ("equicorrelated", lambda p: p.smooth(), "Equicorrelated is not"),
        ("sv", lambda p: p.predict([[0, 0]]), r"use forecast\(\)"),
        ("sv", lambda p: p.forecast(0), "steps must be"),
        ("sv", lambda p: p.forecast(10**7), "the limit is"),
        ("sv", lambda p: p.smooth(10**8), "the limit is"),
        ("sv", lambda p: p.forecast(1, covariates={"a": [1]}), "needs none"),
        ("sv", lambda p: p.smooth(2).quantile(95), "from 0 to 1"),
        ("poisson-ar1", lambda p: p.forecast(3), "3 new values of each"),
        ("poisson-field", lambda p: p.forecast(3), r"use predict\(\)"),
        ("poisson-field", lambda p: p.predict([[0, 0]]), "has an offset"),
        ("poisson-field", lambda p: p.predict([[0, 0]], trials=1), "has no trials"),
        ("binomial-field", lambda p: p.predict([[0, 0]]), "pass the trials"),
        ("binomial-field", lambda p: p.predict([[0, 0, 0]]), "rows of 2 coordinates"),
    ],
)
def test_refusals(case, call, message):
    with pytest.raises(ValueError, match=message):
        call(example(case))
