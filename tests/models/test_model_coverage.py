"""Every model's default fit, against importance sampling of an independent likelihood."""

import functools

import numpy as np
import pytest
import references as ref
from catalogue import CASES, quiet_fit
from scipy import special, stats

#: The reference's draws of the parameters, and of the latent values for each of them.
DRAWS, LATENT_DRAWS = 500, 200


def by_latent_draws(case, theta, data, random):
    """An unbiased likelihood for any Gaussian process and law, from dense Newton steps."""
    seen = ~np.isnan(data)
    y, mean, trials = data[seen], case.mean(theta)[seen], case.trials[seen]
    precision = np.linalg.inv(case.covariance(theta)[np.ix_(seen, seen)])

    def density(x):
        return ref.log_density(case.law, theta, y, mean + x, trials)

    x = np.zeros(len(y))
    for _ in range(8):
        up, at, down = density(x + 1e-3), density(x), density(x - 1e-3)
        curvature = precision + np.diag((2 * at - up - down) / 1e-6)
        x += np.linalg.solve(curvature, (up - down) / 2e-3 - precision @ x).clip(-1, 1)
    root, z = np.linalg.cholesky(curvature), random.standard_normal((LATENT_DRAWS, len(y)))
    x = x + z @ np.linalg.inv(root)
    logs = density(x).sum(axis=1) - 0.5 * ((x @ precision) * x - z * z).sum(axis=1)
    return (
        special.logsumexp(logs) + np.linalg.slogdet(precision)[1] / 2 - np.log(np.diag(root)).sum()
    )


def log_likelihood(case, theta, data, random):
    if case.law == "gaussian":
        return case.log_likelihood(theta, data)
    if "gamma" not in theta:
        return by_latent_draws(case, theta, data, random)
    sd = np.sqrt(ref.ar1(theta["tau2"], theta["gamma"], 0))
    nodes = np.linspace(-5.5 * sd, 5.5 * sd, 64)
    return ref.grid_filter(case.law, theta, data, case.mean(theta), nodes)


@functools.cache
def study(name):
    """The fit and its draws, and the reference's means, sds and effective size."""
    case, random = CASES[name], np.random.default_rng(1)
    data, prior = case.data(gaps=True), case.prior()
    fit = quiet_fit(case.model, data, prior=prior)
    # The proposal is much wider than the fit, so that a wrong fit cannot confirm itself.
    proposal = stats.multivariate_t(fit.mean(), 1.3 * fit.cov(), df=5)
    draws = proposal.rvs(DRAWS, random)
    logs = sum(prior[key].logpdf(column) for key, column in zip(fit.names, draws.T, strict=True))
    for k in np.flatnonzero(np.isfinite(logs)):
        logs[k] += log_likelihood(case, dict(zip(fit.names, draws[k], strict=True)), data, random)
    weights = special.softmax(logs - proposal.logpdf(draws))
    # Levels of the priors have no long tails, whose sds so few draws could not measure.
    ours, draws = (
        np.column_stack(
            [prior[key].cdf(column) for key, column in zip(fit.names, part.T, strict=True)]
        )
        for part in (fit.draws, draws)
    )
    mean = weights @ draws
    return fit, ours, mean, np.sqrt(weights @ (draws - mean) ** 2), 1 / (weights @ weights)


def check(name, shift=0.0, width=1.0):
    fit, ours, mean, sd, ess = study(name)
    assert ess > 100
    centre = fit.weights @ ours
    draws = centre + width * (ours - centre) + shift * sd
    ref.assert_posterior(draws, fit.weights, mean, sd, ess=1 / (1 / ess + 1 / fit.ess))


# The likelihood with both Student errors and leverage is tested against the particle filter.
NAMES = [name for name in CASES if name != "sv_t_leverage"]


@pytest.mark.parametrize("name", NAMES)
def test_the_default_fit_is_the_exact_posterior_and_a_wrong_one_is_rejected(name):
    check(name)
    for wrong in ({"width": 0.65}, {"width": 1.55}, {"shift": 0.5}):
        with pytest.raises(AssertionError, match=r"shifts|widths"):
            check(name, **wrong)
