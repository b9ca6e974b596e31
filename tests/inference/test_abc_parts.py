"""The bootstrap tests, distances and regression adjustments."""

import numpy as np
import pytest
import references as ref
from scipy import stats

from mcsabc import Sampler
from mcsabc._base.priors import Parameter
from mcsabc._base.space import Space
from mcsabc._base.weighted import whitener
from mcsabc._engine.machine import local_machine
from mcsabc._inference.abc import distance
from mcsabc._inference.abc.estimate import Change, Estimate
from mcsabc._inference.abc.regression import adjust

SIZE = 600


def change(seed, overlap, weighted, shift=0.0, scale=1.0, size=SIZE):
    """Between samples of a standard normal that share particles, the second then moved."""
    random, first = np.random.default_rng(seed), int(size * (1 - overlap))
    proposal = stats.norm(0.3, 1.4) if weighted else stats.norm()
    u = proposal.rvs((first + size, 3), random_state=random)
    weights = np.exp((stats.norm.logpdf(u) - proposal.logpdf(u)).sum(axis=1))
    before, after = (
        Estimate(values[rows], weights[rows] / weights[rows].sum(), rows)
        for values, rows in [
            (u, np.arange(size)),
            (scale * u + [shift, 0, 0], first + np.arange(size)),
        ]
    )
    return Change.between(before, after, seed, local_machine(1))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("overlap", [0.0, 0.5, 0.9])
def test_bootstrap_tests_have_their_stated_size(overlap, weighted):
    changes = [change(seed, overlap, weighted) for seed in range(300)]
    for level in (0.05, 0.25):
        low, high = stats.binom.interval(0.999, len(changes), level)
        assert low <= sum(one.mean_differs(level) for one in changes) <= high
        assert low <= sum(one.variance_falls(level) for one in changes) <= high


def test_bootstrap_tests_detect_real_changes():
    for seed in range(10):
        assert change(seed, 0.5, True, shift=0.35).mean_differs(0.05)
        assert change(seed, 0.5, True, scale=0.85).variance_falls(0.05)
        assert not change(seed, 0.5, True, scale=1.2).variance_falls(0.05)


def test_the_change_is_in_sds_and_log_determinant():
    found = change(1, 1.0, False, shift=0.5, scale=0.8, size=20_000).observed
    np.testing.assert_allclose(found[:3], [0.5, 0, 0], atol=0.015)
    assert found[3] == pytest.approx(6 * np.log(0.8))


def test_margins_ignore_a_significant_change_that_is_too_small_to_matter():
    small, large = (change(1, 0.5, False, shift=shift, size=30_000) for shift in (0.05, 0.3))
    assert small.improves(Sampler(tests="significance"))
    assert not small.improves(Sampler(tests="margins", margin=0.1))
    assert large.improves(Sampler(tests="margins", margin=0.1))


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_the_distance_finds_the_rank_of_a_singular_stack(precision):
    random = np.random.default_rng(1)
    base = random.standard_normal((3000, 4))
    stack = base @ random.standard_normal((4, 15)) * np.logspace(-6, 6, 15)
    stack = np.column_stack([stack, stack[:, 0], np.full(3000, 7.0), np.zeros(3000)])
    stack = stack.astype(precision).astype(float)
    assert distance.mahalanobis(stack).matrix.shape[1] == 4
    white = stack @ whitener(stack, np.full(3000, 1 / 3000))
    centred = base - base.mean(axis=0)
    expected = np.einsum("ij,jk,ik->i", centred, np.linalg.inv(np.cov(base.T)), centred)
    np.testing.assert_allclose(((white - white.mean(axis=0)) ** 2).sum(axis=1), expected, rtol=1e-3)


def test_the_projected_distance_ignores_summaries_that_predict_nothing():
    random = np.random.default_rng(1)
    u = random.standard_normal((10_000, 1))
    gaps = np.hstack(
        [u + 0.1 * random.standard_normal(u.shape), random.standard_normal((len(u), 20))]
    )
    spreads = [
        u[distance.smallest(rule(gaps), 500)].std()
        for rule in (distance.projected(u, gaps, 0.05), distance.mahalanobis(gaps))
    ]
    assert spreads[0] < 0.125
    assert spreads[1] > 0.5


def test_constant_summaries_are_refused():
    with pytest.raises(ValueError, match="same in every simulation"):
        distance.mahalanobis(np.ones((100, 3)))


def space_of(prior):
    return Space([Parameter("a", -np.inf, np.inf, prior.median(), lambda: prior)], None)


def test_the_linear_adjustment_is_weighted_least_squares_on_the_natural_scale():
    random, space = np.random.default_rng(1), space_of(stats.gamma(100))
    values = random.gamma(100, size=(500, 1))
    gaps, weights = (
        values - 95 + 5 * random.standard_normal((500, 3)),
        random.dirichlet(np.ones(500)),
    )
    root = np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(root * np.column_stack([np.ones(500), gaps]), root * values)[0][1:]
    found = adjust("linear", space, space.unconstrained(values), gaps, weights)[0]
    np.testing.assert_allclose(space.natural(found), values - gaps @ slopes, rtol=1e-9)


@pytest.mark.parametrize("observed", [0.01, -0.3])
def test_the_adjustment_stays_in_the_support(observed):
    random, space = np.random.default_rng(1), space_of(stats.uniform())
    values, weights = random.uniform(size=(1000, 1)), np.full(1000, 1e-3)
    gaps, u = (
        values + 0.1 * random.standard_normal(values.shape) - observed,
        space.unconstrained(values),
    )
    found = space.natural(adjust("auto", space, u, gaps, weights)[0])
    assert ((found > 0) & (found < 1)).all()
    assert np.median(found) < 0.15
    assert np.isnan(adjust("linear", space, u, gaps, weights)[0]).any()


@pytest.mark.parametrize("summaries", [1, 40, 90])
def test_many_summaries_do_not_make_the_adjustment_too_narrow(summaries):
    """Plain residuals of 90 summaries on 300 draws would have 70% of the true variance."""
    random, space, variances = np.random.default_rng(1), space_of(stats.norm()), []
    for _ in range(20):
        u = random.standard_normal((300, 1))
        gaps = random.standard_normal((300, summaries))
        gaps[:, :1] += 2 * u
        variances.append(adjust("auto", space, u, gaps, np.full(300, 1 / 300))[0].var())
    ratio, error = np.mean(variances) / 0.2, stats.sem(variances) / 0.2
    # Held-out errors carry the error of the slopes too.
    assert 1 - 4 * error < ratio < 1 / (1 - summaries / 300) + 4 * error


def test_the_adjustment_follows_curvature_and_changing_variance():
    """A variance's posterior is inverse gamma, and far from linear in the sample variance."""
    random, prior = np.random.default_rng(1), stats.invgamma(12, scale=11)
    space, values = space_of(prior), prior.rvs((4000, 1), random_state=random)
    gaps, weights = values * random.chisquare(30, values.shape) / 30 - 0.6, np.full(4000, 1 / 4000)
    exact, u = stats.invgamma(12 + 15, scale=11 + 15 * 0.6), space.unconstrained(values)
    flexible, linear = (
        space.natural(adjust(k, space, u, gaps, weights)[0]) for k in ("auto", "linear")
    )
    ref.assert_posterior(flexible, weights, exact.mean(), exact.std(), allowance=0.05)
    with pytest.raises(AssertionError):
        ref.assert_posterior(linear, weights, exact.mean(), exact.std(), allowance=0.05)


@pytest.mark.parametrize("turning", [0.0, 0.4])
def test_the_adjustment_turns_ridges_to_the_observed_one(turning):
    """Given the summary s, the second parameter is `0.5 + turning s` times the first, and noise."""
    random, size, observed = np.random.default_rng(1), 8000, 1.0
    first, noise, s, useless = random.standard_normal((4, size))
    u = np.column_stack([first, (0.5 + turning * s) * first + 0.5 * noise])
    gaps = np.column_stack([s - observed, useless])
    found, trust, _ = adjust("auto", space_of(stats.norm()), u, gaps, np.full(size, 1 / size))
    covariance = np.cov(found.T, aweights=np.exp(trust))
    slope = 0.5 + turning * observed
    expected = [[1, slope], [slope, slope**2 + 0.25]]
    # The variance's model is log-linear where the truth is quadratic, and errs by a few percent.
    np.testing.assert_allclose(covariance, expected, rtol=0.12)


def test_the_adjustment_keeps_a_thin_ridge_its_width():
    random, size, widths = np.random.default_rng(1), 250, []
    for _ in range(40):
        first, noise, *gaps = random.standard_normal((5, size))
        u = np.column_stack([first, first + 0.3 * noise])
        even = np.full(size, 1 / size)
        found, trust, _ = adjust("auto", space_of(stats.norm()), u, np.transpose(gaps) - 1, even)
        widths.append(np.sqrt(np.linalg.det(np.cov(found.T, aweights=np.exp(trust)))))
    # The sample's own root determinant has a standard error of 6%, and the regressions add to it.
    np.testing.assert_allclose(widths, 0.3, rtol=0.5)
