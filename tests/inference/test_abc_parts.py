"""The bootstrap tests, distances and regression adjustments."""

import numpy as np
import pytest
import references as ref
from scipy import stats

from mcsabc import Sampler
from mcsabc._base.priors import Parameter
from mcsabc._base.space import Space
from mcsabc._base.weighted import even, orthonormaliser, whitener
from mcsabc._engine.machine import local_machine
from mcsabc._inference.abc import adjustment, distance
from mcsabc._inference.abc.change import Change
from mcsabc._inference.abc.population import Estimate
from mcsabc._inference.abc.regression import Regression
from mcsabc._inference.sampling.warping import WarpedMap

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
    return Change.between(before, after, random, local_machine(1))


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
    assert distance.mahalanobis(base, stack, 100).matrix.shape[1] == 4
    assert orthonormaliser(stack, even(3000)).shape[1] == 4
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
        for rule in (distance.projected(u, gaps, 500), distance.mahalanobis(u, gaps, 500))
    ]
    assert spreads[0] < 0.125
    assert spreads[1] > 0.5


@pytest.mark.parametrize("scaling", distance.SCALINGS.values())
def test_constant_summaries_are_refused(scaling):
    with pytest.raises(ValueError, match="same in every simulation"):
        scaling(np.arange(100.0)[:, None], np.ones((100, 3)), 50)


def test_the_papers_distance_divides_by_median_absolute_deviations():
    gaps = np.random.default_rng(1).standard_cauchy((999, 3)) * [1e-3, 1, 1e3]
    expected = np.linalg.norm(gaps / stats.median_abs_deviation(gaps), axis=1)
    np.testing.assert_allclose(distance.mad(gaps, gaps, 50)(gaps), expected)


def adjust(kind, u, gaps, weights):
    return adjustment.adjust(kind, u, adjustment.Regressors(gaps, gaps[:, :0]), weights)


@pytest.mark.parametrize("plain", [False, True])
def test_a_regression_knows_its_own_error(plain):
    """Of twenty features one is strong, one is borderline, and the rest are useless."""
    random, observed, slopes = np.random.default_rng(1), np.ones(20), np.r_[1, 0.1, np.zeros(18)]
    errors, claimed = [], []
    for _ in range(300):
        x = random.standard_normal((1000, 20))
        y = (x @ slopes + random.standard_normal(1000))[:, None]
        fit = Regression(x, observed, even(1000))(y, plain=plain)
        errors.append(fit.prediction[0] - observed @ slopes)
        claimed.append(fit.noise[0, 0] + 1 / 1000)
    assert np.var(errors) == pytest.approx(np.mean(claimed), rel=4 * np.sqrt(2 / 300))
    assert (np.mean(np.square(errors)) < 0.5 * 21 / 1000) != plain


def test_a_warped_map_is_a_change_of_variables_that_removes_skew():
    u = np.random.default_rng(1).gumbel(size=(2000, 2)) @ [[1, 0.5], [0, -1]]
    found = WarpedMap(u, even(2000))
    z, log_jacobian = found.straighten(u)
    np.testing.assert_allclose(found.bend(z), u, atol=1e-9)
    slopes = [(found.straighten(u + step)[0] - z) / 1e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(np.linalg.slogdet(np.stack(slopes, 1))[1], log_jacobian, atol=1e-4)
    assert abs(stats.skew(z[:, 0])) < 4 * np.sqrt(6 / 2000) < stats.skew(u[:, 0]) / 3


def space_of(prior):
    return Space([Parameter("a", -np.inf, np.inf, prior.median(), lambda: prior)], None)


def test_the_linear_adjustment_is_weighted_least_squares():
    random = np.random.default_rng(1)
    values = random.gamma(100, size=(500, 1))
    gaps, weights = (
        values - 95 + 5 * random.standard_normal((500, 3)),
        random.dirichlet(np.ones(500)),
    )
    root = np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(root * np.column_stack([np.ones(500), gaps]), root * values)[0][1:]
    found = adjust("linear", values, gaps, weights)[0]
    np.testing.assert_allclose(found, values - gaps @ slopes, rtol=1e-9)


@pytest.mark.parametrize("observed", [0.01, -0.3])
def test_the_adjustment_stays_in_the_support(observed):
    random, space = np.random.default_rng(1), space_of(stats.uniform())
    values, weights = random.uniform(size=(1000, 1)), np.full(1000, 1e-3)
    gaps, u = (
        values + 0.1 * random.standard_normal(values.shape) - observed,
        space.unconstrained(values),
    )
    found = space.natural(adjust("auto", u, gaps, weights)[0])
    assert ((found > 0) & (found < 1)).all()
    assert np.median(found) < 0.15


@pytest.mark.parametrize("summaries", [1, 40, 90])
def test_many_summaries_do_not_make_the_adjustment_too_narrow(summaries):
    """Plain residuals of 90 summaries on 300 draws would have 70% of the true variance."""
    random, variances = np.random.default_rng(1), []
    for _ in range(20):
        u = random.standard_normal((300, 1))
        gaps = random.standard_normal((300, summaries))
        gaps[:, :1] += 2 * u
        variances.append(adjust("auto", u, gaps, np.full(300, 1 / 300))[0].var())
    ratio, error = np.mean(variances) / 0.2, stats.sem(variances) / 0.2
    # Held-out errors carry the error of the slopes too.
    assert 1 - 4 * error < ratio < 1 / (1 - summaries / 300) + 4 * error


def test_the_adjustment_follows_curvature_and_changing_variance():
    """A variance's posterior is inverse gamma, and far from linear in the sample variance."""
    random, prior = np.random.default_rng(1), stats.invgamma(12, scale=11)
    space, values = space_of(prior), prior.rvs((4000, 1), random_state=random)
    gaps, weights = values * random.chisquare(30, values.shape) / 30 - 0.6, np.full(4000, 1 / 4000)
    exact, u = stats.invgamma(12 + 15, scale=11 + 15 * 0.6), space.unconstrained(values)
    flexible = space.natural(adjust("auto", u, gaps, weights).u)
    linear = adjust("linear", values, gaps, weights).u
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
    found, _ = adjust("auto", u, gaps, np.full(size, 1 / size))
    covariance = np.cov(found.T)
    slope = 0.5 + turning * observed
    expected = [[1, slope], [slope, slope**2 + 0.25]]
    # The variance's model is log-linear where the truth is quadratic, and errs by a few percent.
    np.testing.assert_allclose(covariance, expected, rtol=0.12)


def test_the_adjustment_keeps_a_thin_ridge_its_width():
    random, size, widths = np.random.default_rng(1), 250, []
    for _ in range(40):
        first, noise, *gaps = random.standard_normal((5, size))
        u = np.column_stack([first, first + 0.3 * noise])
        found, _ = adjust("auto", u, np.transpose(gaps) - 1, even(size))
        widths.append(np.sqrt(np.linalg.det(np.cov(found.T))))
    # The sample's own root determinant has a standard error of 6%, and the regressions add to it.
    np.testing.assert_allclose(widths, 0.3, rtol=0.5)
