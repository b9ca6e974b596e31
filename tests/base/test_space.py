"""Priors, transforms and weighted summaries."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import integrate, stats

from mcsabc._base import weighted
from mcsabc._base.priors import Parameter
from mcsabc._base.space import Space

repeatable = settings(derandomize=True, database=None, deadline=None, max_examples=60)
log_weights = arrays(float, st.integers(2, 40), elements=st.floats(-300, 300))

DOMAINS = {
    "interval": (-1, 1, stats.norm(0.5, 2)),
    "positive": (0, np.inf, stats.invgamma(3)),
    "cut below": (0, np.inf, stats.cauchy(1)),
    "cut above": (-np.inf, 2, stats.norm(1, 3)),
    "line": (-np.inf, np.inf, stats.t(5, 3, 2)),
    "inside": (0, np.inf, stats.uniform(2, 3)),
    "new style": (0, np.inf, stats.Normal(mu=1, sigma=2)),
}


def space_of(lower, upper, prior):
    return Space([Parameter("a", lower, upper, 0.5, lambda: prior, unit=2.0)], None)


SPACES = {name: space_of(*domain) for name, domain in DOMAINS.items()}


@pytest.mark.parametrize("name", DOMAINS)
def test_the_unconstrained_prior_is_the_truncated_prior(name):
    space, (lower, upper, prior) = SPACES[name], DOMAINS[name]
    u = np.linspace(-60, 60, 120_001)[:, None]
    below = integrate.cumulative_trapezoid(np.exp(space.log_prior(u)), u[:, 0], initial=0)

    def cdf(values):
        return (prior.cdf(values) - prior.cdf(lower)) / (prior.cdf(upper) - prior.cdf(lower))

    np.testing.assert_allclose(below, cdf(space.natural(u)[:, 0]), atol=1e-6)
    draws = space.natural(space.sample(5000, np.random.default_rng(1)))[:, 0]
    assert stats.kstest(draws, cdf).pvalue > 1e-3


@repeatable
@given(st.sampled_from(list(SPACES)), st.floats(-12, 12))
def test_transforms_invert_and_have_their_stated_slope(name, value):
    space, u = SPACES[name], np.array([[value]])
    assert DOMAINS[name][0] < space.natural(u).item() < DOMAINS[name][1]
    assert space.unconstrained(space.natural(u)).item() == pytest.approx(value, abs=1e-8)
    slope = (space.natural(u + 1e-3) - space.natural(u - 1e-3)).item() / 2e-3
    assert space.slopes(u).item() == pytest.approx(slope, rel=1e-5)


@repeatable
@given(st.sampled_from(list(SPACES)), st.floats())
def test_the_log_prior_is_never_nan_or_infinitely_large(name, value):
    with np.errstate(all="ignore"):
        assert SPACES[name].log_prior(np.array([[value]])).item() < np.inf


def test_fixed_parameters_and_joint_constraints():
    parameters = [Parameter(name, 0, 1, 0.5, stats.uniform) for name in "abc"]
    space = Space(parameters, {"b": 0.3}, lambda theta: theta["a"] < theta["b"])
    u = space.unconstrained(np.array([[0.2, 0.5], [0.4, 0.5]]))
    assert (space.names, space.fixed) == (("a", "c"), {"b": 0.3})
    np.testing.assert_allclose(space.log_prior(u), [np.log(0.2 * 0.8 * 0.25), -np.inf])


@repeatable
@given(log_weights, st.floats(-1e4, 1e4))
def test_weights_sum_to_one_whatever_the_constant(logs, constant):
    weights = weighted.normalised(logs)
    assert weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(weighted.normalised(logs + constant), weights, atol=1e-10)
    assert 1 - 1e-9 <= weighted.effective_size(weights) <= len(logs) + 1e-9


@repeatable
@given(log_weights, st.floats(1, 30))
def test_tempering_keeps_the_order_and_reaches_its_size(logs, size):
    weights = weighted.tempered(logs, size)
    assert weighted.effective_size(weights) >= min(size, len(logs) / 2) - 1e-9
    assert (np.diff(weights[np.argsort(logs)]) >= -1e-15).all()


@repeatable
@given(log_weights, st.integers(1, 500))
def test_resampling_gives_each_row_its_share_to_within_one(logs, size):
    weights = weighted.normalised(logs / 100)
    rows = weighted.resample(weights, size, np.random.default_rng(1))
    assert (np.abs(np.bincount(rows, minlength=len(logs)) - size * weights) < 1 + 1e-9).all()


@repeatable
@given(log_weights)
def test_weighted_covariances_are_numpys_and_quantiles_are_ordered(logs):
    weights, values = (
        weighted.normalised(logs / 100),
        np.random.default_rng(1).normal(size=(len(logs), 2)),
    )
    expected = np.cov(values.T, aweights=weights)
    np.testing.assert_allclose(weighted.covariance(values, weights), expected, atol=1e-9)
    found = weighted.quantiles(values, weights, np.linspace(0, 1, 11))
    assert (np.diff(found, axis=0) >= 0).all()
    np.testing.assert_array_equal(found[[0, -1]], [values.min(axis=0), values.max(axis=0)])


def test_weighted_quantiles_follow_the_weights():
    x, levels = np.linspace(-6, 6, 4001), [0.05, 0.5, 0.9]
    found = weighted.quantiles(x[:, None], weighted.normalised(-(x**2) / 2), levels)
    np.testing.assert_allclose(found[:, 0], stats.norm.ppf(levels), atol=1e-4)


def test_numpy_floats_keep_the_transform():
    space = Space([Parameter("a", 0, 1, np.float64(0.5), stats.uniform)], None)
    assert space.natural(np.array([[-3.0]])).item() == pytest.approx(1 / (1 + np.exp(3)))
