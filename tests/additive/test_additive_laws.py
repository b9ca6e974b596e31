"""The default fit of groups under each law, against quadrature."""

import functools

import numpy as np
import pytest
from catalogue import quiet_fit
from references import assert_posterior, log_density
from scipy import special, stats

from mcsabc import models, terms

GROUPS, EACH = 30, 3
TABLE = {"group": np.repeat(np.arange(GROUPS), EACH)}
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
#: Each law's own parameter, with its true value and its prior.
LAWS = {
    "gaussian": ("sigma2", 2.0, stats.lognorm(0.4, scale=2)),
    "poisson": None,
    "binomial": None,
    "negative-binomial": ("size", 2.0, stats.lognorm(0.6, scale=2)),
    "zero-inflated-poisson": ("zero_share", 0.3, stats.beta(3, 6)),
}


def density(law, theta, y, x):
    if law == "gaussian":
        return -(np.log(2 * np.pi * theta["sigma2"]) + (y - x) ** 2 / theta["sigma2"]) / 2
    constant = 0 if law == "binomial" else special.gammaln(y + 1)
    return log_density(law.replace("-", "_"), theta, y, x) - constant


@functools.cache
def study(law, intercept=stats.norm(0, 1.5)):  # noqa: B008
    """The fit; and the exact evidence, and means and sds of the priors' levels."""
    model = models.Additive(TABLE, {"group": terms.Groups("group")}, law=law)
    # Binary data with a large variance is where Laplace's approximation and EP fail.
    variance = 6.0 if law == "binomial" else 0.6
    theta = {"sigma2_group": variance, "intercept": -0.3}
    prior = {"sigma2_group": stats.gamma(1.5, scale=variance), "intercept": intercept}
    if own := LAWS[law]:
        theta[own[0]], prior[own[0]] = own[1:]
    y = model.simulate(theta, seed=3)
    fit = quiet_fit(model, y, prior=prior)
    # A grid in the priors' normal scores, on which they are standard normal.
    axes = np.meshgrid(*[np.linspace(-3.6, 3.6, 16 if own else 45)] * len(prior))
    scores = np.column_stack([axis.ravel() for axis in axes])
    spread = np.array(
        [1 if name != "intercept" or law == "binomial" else 0.25 for name in fit.names]
    )
    spread[fit.names.index("intercept")] = 1 if intercept.dist.name != "norm" else spread.min()
    scores *= spread
    grid = {
        k: prior[k].ppf(special.ndtr(s))[:, None] for k, s in zip(fit.names, scores.T, strict=True)
    }
    signals = grid["intercept"] + np.sqrt(grid["sigma2_group"]) * NODES
    each = {value: density(law, grid, value, signals) for value in np.unique(y)}
    logs = stats.norm.logpdf(scores).sum(axis=1)
    for group in y.reshape(GROUPS, EACH):
        logs += np.log(
            np.exp(sum(each[value] for value in group)) @ WEIGHTS / WEIGHTS.sum() + 1e-300
        )
    cell = np.prod(spread * 7.2 / (len(axes[0]) - 1))
    weights = special.softmax(logs)
    mean = weights @ scores
    levels = np.column_stack([prior[name].cdf(fit[name]) for name in fit.names])
    found = special.ndtri(levels.clip(1e-15, 1 - 1e-15))
    sd = np.sqrt(weights @ (scores - mean) ** 2)
    return fit, found, special.logsumexp(logs) + np.log(cell), mean, sd


@pytest.mark.parametrize("law", LAWS)
def test_the_posterior_and_its_evidence_are_exact(law):
    fit, found, evidence, mean, sd = study(law)
    assert fit.ess >= 1000
    assert_posterior(found, fit.weights, mean, sd, ess=fit.ess)
    assert fit.log_evidence() == pytest.approx(evidence, abs=0.25)


@pytest.mark.parametrize("law", ["gaussian", "binomial"])
def test_a_coefficient_may_have_any_prior(law):
    fit, found, evidence, mean, sd = study(law, stats.uniform(-1, 1))
    assert_posterior(found, fit.weights, mean, sd, ess=fit.ess)
    assert fit.log_evidence() == pytest.approx(evidence, abs=0.25)


def test_the_harness_rejects_a_posterior_that_is_a_fifth_of_an_sd_off():
    fit, found, _, mean, sd = study("binomial")
    with pytest.raises(AssertionError):
        assert_posterior(found + 0.2 * sd, fit.weights, mean, sd, ess=fit.ess)


def test_a_binary_groups_effect_has_its_exact_skewed_posterior():
    fit = study("binomial")[0]
    theta = dict(zip(fit.names, fit.resample(2000).T[:, :, None], strict=True))
    group = int(fit.data.reshape(GROUPS, EACH).sum(axis=1).argmin())
    effects = np.sqrt(theta["sigma2_group"]) * NODES
    logs = EACH * density("binomial", theta, 0, theta["intercept"] + effects) + np.log(WEIGHTS)
    weights = special.softmax(logs, axis=1) / 2000
    draws = fit.effect("group", 2000).draws[:, group]
    mean = (weights * effects).sum()
    sd = np.sqrt((weights * (effects - mean) ** 2).sum())
    assert draws.mean() == pytest.approx(mean, abs=0.12 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.1)
    assert stats.skew(draws) < -0.3
