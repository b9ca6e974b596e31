"""The ways to compute a score, against quadrature, closed forms and one another."""

import numpy as np
import pytest
import references as ref
from catalogue import CASES, GRID, Bound, N, bind, distances

from mcsabc import scores
from mcsabc.models._latent import at_point as _at_point


def windows(offsets, n=N):
    return np.arange(n - offsets[-1])[:, None] + np.array(offsets)


def correlations(first, second):
    first, second = (part.reshape(len(part), -1).T for part in (first, second))
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(first, second, strict=True)])


@pytest.mark.parametrize("name", ["sv", "poisson_x", "noisy_ar1"])
def test_the_estimated_pair_score_converges_at_the_monte_carlo_rate(name):
    case = CASES[name]
    bound, asked = bind(case), scores.pairwise(lags=[2])
    truth = bound.gradient(lambda t: case.composite(t, bound.problem.data, windows([0, 2])))

    def errors(draws):
        summaries = (bound.summary(asked, seed, kind="direct", draws=draws) for seed in range(24))
        return np.array([bound.observed(summary)[0] for summary in summaries]) - truth

    few, many = errors(150), errors(150 * 100)
    # A hundred times the draws give a tenth of the error, and 24 samples know that to 20%.
    ratios = np.sqrt(np.mean(many**2, axis=0) / np.mean(few**2, axis=0))
    assert ((ratios > 0.1 / 2.5) & (ratios < 0.1 * 2.5)).all(), ratios
    ref.assert_mean(many)


@pytest.mark.parametrize("name", ["sv", "sv_t", "long_memory_sv", "poisson", "noisy_ar1"])
@pytest.mark.parametrize("gaps", [False, True], ids=["whole", "gaps"])
def test_the_table_agrees_with_the_direct_estimator(name, gaps):
    bound, asked = bind(CASES[name], gaps), scores.pairwise(lags=[1, [2, 3]])
    table, direct = (
        bound.simulated(bound.summary(asked, kind=kind, draws=1024), 400)
        for kind in ("table", "direct")
    )
    # The squared correlation is the share of the information that the cells keep.
    assert (correlations(table, direct) ** 2 > 0.9).all(), correlations(table, direct)
    ref.assert_mean((table - direct) / direct.std(axis=0), allowance=0.5)
    np.testing.assert_allclose(table.std(axis=0), direct.std(axis=0), rtol=0.1)


@pytest.mark.parametrize(
    "name", ["poisson_x", "negative_binomial", "poisson_field", "binomial_field"]
)
def test_the_pilot_study_chooses_enough_draws(name):
    bound, asked = bind(CASES[name]), CASES[name].pairs()[0]
    chosen, many = (bound.simulated(bound.summary(asked, draws=n), 96) for n in (None, 4096))
    assert np.mean(correlations(chosen, many) ** 2) > 0.9


@pytest.mark.parametrize("kind", ["table", "direct"])
def test_estimated_scores_of_noisy_ar1_agree_with_the_analytic_ones(kind):
    bound, asked = bind(CASES["noisy_ar1"]), scores.pairwise(lags=[1, 2])
    analytic, estimated = (
        bound.simulated(bound.summary(asked, kind=way), 1000) for way in ("analytic", kind)
    )
    assert (correlations(analytic, estimated) ** 2 > 0.9).all()
    # A latent sample moves every data set's score alike, which cancels in ABC. That shift has a
    # bias of order 1 / N, so it is tested on several samples larger than the pilot study's.
    options = {"kind": kind, "draws": 1024 if kind == "direct" else None}
    means = [bound.simulated(bound.summary(asked, k, **options), 100).mean(0) for k in range(16)]
    errors = np.mean(means, axis=0) - analytic[:100].mean(axis=0)
    assert (np.abs(errors) < 0.15 * analytic.std(axis=0)).all(), errors


@pytest.mark.parametrize("name", ["noisy_ar1", "arfima"])
def test_each_component_of_a_stack_is_its_own_gradient(name):
    case = CASES[name]
    bound = bind(case, gaps=True)
    data = bound.problem.data
    asked = scores.consecutive(9) + scores.pairwise(lags=[3, [1, 2]]) + scores.consecutive(2)
    tuples = [windows(range(10)), windows([0, 3])]
    tuples += [np.vstack([windows([0, 1]), windows([0, 2])]), windows(range(3))]
    expected = [bound.gradient(lambda t, k=k: case.composite(t, data, k)) for k in tuples]
    np.testing.assert_allclose(bound.observed(bound.summary(asked)), expected, atol=2e-3)


def test_estimated_triples_agree_with_quadrature():
    case = CASES["poisson"]
    bound = bind(case, gaps=True)
    summary = bound.summary(scores.consecutive(2), draws=100_000)
    truth = bound.gradient(lambda t: case.composite(t, bound.problem.data, windows(range(3)), 16))
    sd = bound.simulated(bound.summary(scores.consecutive(2), draws=512), 200).std(axis=0)
    assert (np.abs(bound.observed(summary) - truth) < 0.15 * sd).all()


def test_differences_have_a_component_for_each_distance_strictly_below_the_limit():
    case = CASES["field_1/2"]
    bound = bind(case, gaps=True)
    data = bound.problem.data

    def likelihood(theta, distance):
        a, b = np.argwhere(np.triu(np.isclose(distances(GRID), distance))).T
        variance = 2 * (theta["nugget"] + theta["sigma2"] * (1 - np.exp(-distance / theta["phi"])))
        return -0.5 * np.nansum(np.log(variance) + (data[a] - data[b]) ** 2 / variance)

    expected = [bound.gradient(lambda t, h=h: likelihood(t, h)) for h in np.sqrt([1, 2, 4, 5, 8])]
    found = bound.observed(bound.summary(scores.differences(max_distance=3)))
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("lag", [1, 255, 256, 257, 600, 1099])
@pytest.mark.parametrize("name", ["noisy_ar1", "poisson"])
def test_pairs_reach_across_blocks_of_sites(name, lag, monkeypatch):
    """A long series' score is the sum of its pairs' scores, taken one by one."""
    monkeypatch.setattr(_at_point, "_TABLE_DRAWS", 16_384)
    case, n = CASES[name], 1100
    theta = case.theta | {"gamma": 0.999, "tau2": 0.001}
    data = case.model.simulate(theta, n, seed=1)
    data = np.minimum(data, 12)
    data[[255, 256, 700]] = np.nan
    bound, pairs = Bound(case.model, data, theta), windows([0, lag], n)
    pairs = data[pairs][~np.isnan(data[pairs]).any(axis=1)]

    def likelihood(t):
        covariance = ref.ar1(t["tau2"], t["gamma"], lag * ref.lags(2))
        if case.law == "gaussian":
            covariance += t["sigma2"] * np.eye(2)
            return sum(ref.normal_log_likelihood(pair, 0.0, covariance) for pair in pairs)
        x, weights = ref.quadrature(np.full(2, t["intercept"]), covariance, 120)
        distinct, counts = np.unique(pairs, axis=0, return_counts=True)
        return counts @ np.log(np.exp(distinct @ x - np.exp(x).sum(axis=0)) @ weights)

    summary = bound.summary(scores.pairwise(lags=[lag]))
    # Each distinct count has a cell, so even one lost pair would show.
    tolerance = (1e-5 if case.law == "gaussian" else 3e-4) * len(pairs) + 1e-2
    np.testing.assert_allclose(
        bound.observed(summary)[0], bound.gradient(likelihood), atol=tolerance
    )


@pytest.mark.parametrize(
    ("name", "kind"),
    [("noisy_ar1", "analytic"), ("sv", "table"), ("sv_t", "direct"), ("arfima", "auto")],
)
def test_simulating_in_blocks_summarises_as_whole_series_do(name, kind):
    case = CASES[name]
    data = case.model.simulate(case.theta, 1100, seed=1)
    data[[0, 255, 256, 700]] = np.nan
    bound = Bound(case.model, data, case.theta)
    asked = scores.conditional() + scores.pairwise(lags=[1, 256, [300, 1000]])
    summary, points = bound.summary(asked, kind=kind, draws=32), bound.nearby(20)
    raw = bound.run(lambda *work: summary._source.run(*work, None), points)
    again = summary.of(np.where(np.isnan(data), 0.0, raw), bound.machine)
    np.testing.assert_allclose(bound.run(summary, points), again, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("name", ["noisy_ar1", "arfima"])
def test_simulated_dependence_carries_across_blocks(name):
    theta = {"tau2": 1.0, "gamma": 0.995, "sigma2": 1.0}
    theta = theta if name == "noisy_ar1" else {"r": 0.45, "sigma2": 1.0, "intercept": 0.0}
    data = CASES[name].model.simulate(theta, 600, seed=1, size=4000)
    first, second = np.array([[255, 256], [511, 512], [0, 599], [100, 400]]).T
    spans = np.append(0, second - first)
    covariance = ref.ar1(1.0, 0.995, spans) if "gamma" in theta else ref.arfima(1.0, 0.45, spans)
    expected = 2 * (covariance[0] + ("gamma" in theta) - covariance[1:])
    ref.assert_mean((data[:, first] - data[:, second]) ** 2, expected)
