"""Exact and composite likelihoods, and the particle filter, against independent references."""

import numpy as np
import pytest
import references as ref
from catalogue import CASES, Bound, N, bind, distances
from scipy import special, stats

from mcsabc import Estimator, models, scores
from mcsabc.models._latent import problem as _latent

gaps_or_none = pytest.mark.parametrize("gaps", [False, True], ids=["whole", "gaps"])
EXACT = [name for name, case in CASES.items() if case.law == "gaussian"]
EXACT += ["sv", "sv_t", "sv_skew", "poisson", "poisson_x", "negative_binomial", "zero_inflated"]


def check_up_to_a_constant(bound, task, reference, tolerance, points=None):
    points = bound.nearby(6) if points is None else points
    expected = np.array([reference(bound.theta(u)) for u in points])
    assert np.ptp(expected) > 10 * tolerance
    assert np.ptp(bound.run(task, points) - expected) < tolerance


@pytest.mark.parametrize("name", EXACT)
@gaps_or_none
def test_exact_likelihood(name, gaps):
    case = CASES[name]
    bound = bind(case, gaps)
    data = bound.problem.data
    check_up_to_a_constant(
        bound, bound.problem.exact(), lambda t: case.log_likelihood(t, data), 2e-3
    )


@pytest.mark.parametrize("sigma2", [0.0, 0.5])
def test_kalman_filter_on_a_long_persistent_series(sigma2):
    theta = {"tau2": 0.1, "gamma": 0.99, "sigma2": sigma2}
    data = models.NoisyAR1().simulate(theta, 3000, seed=1)
    data[250:300] = data[0] = data[-1] = np.nan
    bound = Bound(models.NoisyAR1(), data, theta, {"sigma2": sigma2})
    check_up_to_a_constant(bound, bound.problem.exact(), lambda t: ref.kalman(data, **t), 0.01)


@pytest.mark.parametrize("missing", [[], [0, 1, 100, 101, 102, 399]])
@pytest.mark.parametrize("r", [0.02, 0.49])
def test_arfima_likelihood_near_its_bounds(r, missing):
    theta = {"r": r, "sigma2": 2.0, "intercept": -3.0}
    data = models.ARFIMA().simulate(theta, 400, seed=1)
    data[missing] = np.nan

    def reference(t):
        covariance = ref.arfima(t["sigma2"], t["r"], np.arange(400))[ref.lags(400)]
        return ref.normal_log_likelihood(data, t["intercept"], covariance)

    bound = Bound(models.ARFIMA(), data, theta)
    check_up_to_a_constant(bound, bound.problem.exact(), reference, 1e-6)


@pytest.mark.parametrize(
    ("name", "theta"),
    [
        ("sv", {"tau2": 0.02, "gamma": 0.98, "sigma2": 1e-4}),
        ("sv", {"tau2": 2.0, "gamma": -0.7, "sigma2": 1e4}),
        ("poisson", {"tau2": 0.8, "gamma": 0.6, "intercept": -2.5}),
        ("poisson", {"tau2": 0.02, "gamma": 0.8, "intercept": 3.5}),
    ],
)
def test_grid_likelihood_in_hard_settings(name, theta):
    case = CASES[name]
    data = case.data(theta=theta)
    bound = Bound(case.model, data, theta)
    points = bound.point + (bound.nearby(6) - bound.point) / 2
    task = bound.problem.exact()
    check_up_to_a_constant(bound, task, lambda t: case.log_likelihood(t, data), 5e-3, points)


OUTBREAK = np.concatenate([np.zeros(30), [1, 3, 8, 20, 55, 120, 90, 40, 7, 1], np.zeros(12)])


def with_values(name, theta, places, value):
    data = CASES[name].data(theta=theta)
    data[places] = value
    return data


@pytest.mark.parametrize(
    ("name", "theta", "change", "nodes"),
    [
        ("sv", {"tau2": 0.02, "gamma": 0.97, "sigma2": 1.0}, (40, -60.0), (-5, 9, 200)),
        ("sv", {"tau2": 0.01, "gamma": 0.999, "sigma2": 1.0}, (slice(9, 70), np.nan), (-9, 9, 300)),
        ("sv_leverage", CASES["sv_leverage"].theta | {"rho": -0.9}, (40, -25.0), (-7, 9, 200)),
        ("sv_leverage", CASES["sv_leverage"].theta | {"gamma": 0.0}, (7, np.nan), (-6, 6, 120)),
        ("poisson", {"tau2": 1.2, "gamma": 0.95, "intercept": -4.0}, None, (-22, 14, 600)),
        (
            "zero_inflated",
            {"tau2": 0.5, "gamma": 0.5, "intercept": 2.5, "x": 0.0, "zero_share": 0.02},
            ([5, 40], 0),
            (-8, 5, 300),
        ),
    ],
)
def test_the_grid_follows_outliers_gaps_and_leverage(name, theta, change, nodes):
    case = CASES[name]
    data = OUTBREAK if change is None else with_values(name, theta, *change)
    bound = Bound(case.model, data, theta, {"x": 0.0} if "x" in theta else None)

    def reference(t):
        return ref.log_grid_filter(case.law, t, data, case.mean(t)[0], np.linspace(*nodes))

    points = bound.point + (bound.nearby(4) - bound.point) / 2
    check_up_to_a_constant(bound, bound.problem.exact(), reference, 2e-3, points)


@pytest.mark.parametrize("level", [13.0, 15.0])
def test_huge_counts_show_their_state(level):
    """Counts this large are normal about their logarithm, with variance 1 / count."""
    theta = {"tau2": 0.02, "gamma": 0.8, "intercept": level}
    data = models.PoissonAR1().simulate(theta, N, seed=1)
    bound = Bound(models.PoissonAR1(), data, theta)

    def reference(t):
        covariance = ref.ar1(t["tau2"], t["gamma"], ref.lags(N)) + np.diag(1 / data)
        return ref.normal_log_likelihood(np.log(data), t["intercept"], covariance)

    conditional = bound.problem.composite(
        bound.problem.components(scores.conditional()), Estimator(), 1
    )
    for task in (bound.problem.exact(), conditional):
        check_up_to_a_constant(bound, task, reference, 0.02)


def test_a_state_that_hardly_moves_is_a_normal_constant():
    theta = {"tau2": 1e-12, "gamma": 1 - 1e-11, "intercept": 2.0}
    data = np.random.default_rng(1).poisson(8, 400).astype(float)
    bound = Bound(models.PoissonAR1(), data, theta)

    def reference(t):
        x = np.linspace(1.5, 2.6, 400)
        sd = np.sqrt(ref.ar1(t["tau2"], t["gamma"], 0))
        logs = data.sum() * x - len(data) * np.exp(x) + stats.norm.logpdf(x, t["intercept"], sd)
        return special.logsumexp(logs)

    # No grid can hold this state, so the error is the normal filter's own.
    check_up_to_a_constant(bound, bound.problem.exact(), reference, 0.2)


@pytest.mark.parametrize("case", CASES.values(), ids=repr)
@gaps_or_none
def test_pairwise_likelihood(case, gaps, monkeypatch):
    monkeypatch.setattr(_latent, "_LIKELIHOOD_DRAWS", 8192)
    bound, (asked, pairs) = bind(case, gaps), case.pairs()
    gaussian, problem = case.law == "gaussian", bound.problem
    task = problem.composite(
        problem.components(asked), Estimator(kind="auto" if gaussian else "direct"), 1
    )
    points = bound.point + (bound.nearby(6) - bound.point) / 4
    tolerance = 1e-6 if gaussian else 0.05
    check_up_to_a_constant(
        bound, task, lambda t: case.composite(t, problem.data, pairs), tolerance, points
    )


def test_a_large_field_conditions_on_neighbours_with_little_loss():
    sites = np.random.default_rng(1).uniform(0, 20, (340, 2))
    model, theta = (
        models.GaussianField(sites),
        {"phi": 3.0, "sigma2": 1.0, "nugget": 0.1, "intercept": 2.0},
    )
    bound = Bound(model, model.simulate(theta, seed=1), theta)

    def reference(t):
        covariance = t["sigma2"] * np.exp(-distances(sites) / t["phi"]) + t["nugget"] * np.eye(340)
        return ref.normal_log_likelihood(bound.problem.data, t["intercept"], covariance)

    summary = bound.summary(scores.conditional())
    values = bound.simulated(summary, 320)[:, 0]
    ref.assert_mean(values)
    errors = bound.observed(summary)[0] - bound.gradient(reference)
    assert (np.abs(errors) < 0.3 * values.std(axis=0)).all()


@pytest.mark.parametrize(
    "name", ["sv", "sv_t", "sv_t_leverage", "noisy_ar1", "poisson_x", "negative_binomial"]
)
@gaps_or_none
def test_the_particle_filter_is_unbiased(name, gaps):
    bound = bind(CASES[name], gaps)
    logs = bound.run(bound.problem.particle_filter()(96), np.tile(bound.point, (3000, 1)))
    exact = bound.run(bound.problem.exact(), bound.point[None])
    ref.assert_mean(np.exp(logs - exact), 1.0)
    # The log of an unbiased estimate is biased, and the same check sees that.
    with pytest.raises(AssertionError):
        ref.assert_mean(logs - exact)


@pytest.mark.parametrize("name", ["sv_leverage", "sv_t_leverage", "two_factor_sv"])
@pytest.mark.parametrize("missing", [[], [4, 9]], ids=["whole", "gaps"])
def test_the_particle_filter_is_unbiased_for_leverage_and_two_factors(name, missing):
    case = CASES[name]
    theta = case.theta | ({"rho": -0.8} if "rho" in case.theta else {})
    data = case.data(theta=theta)[: N // 5]
    data[missing] = np.nan
    bound = Bound(case.model, data, theta)
    logs = bound.run(bound.problem.particle_filter()(32), np.tile(bound.point, (20_000, 1)))
    # The kernel leaves out the normal's constant and the data's unit.
    logs -= (len(data) - len(missing)) * np.log(
        np.sqrt(2 * np.pi) * bound.problem.signal.units.scale
    )
    paths = ref.volatility_path_weights(theta, data, 200_000, np.random.default_rng(1))
    estimates = np.exp(logs) / paths.mean()
    error = np.sqrt(estimates.var() / len(logs) + paths.var() / paths.mean() ** 2 / len(paths))
    assert error < 0.02
    assert abs(estimates.mean() - 1) < 4.5 * error


@pytest.mark.parametrize("name", ["poisson_field", "binomial_field"])
def test_a_count_fields_estimates_are_unbiased(name):
    """Against the mean of the density over the prior, for the few sites where that works."""
    case = CASES[name]
    data = np.where(np.arange(N) < 10, case.data(), np.nan)
    bound, random = Bound(case.model, data, case.theta), np.random.default_rng(1)
    centre = {name: np.array([value]) for name, value in case.theta.items()}
    found, expected, errors, estimates = [], [], [], bound.problem.references(centre)[0].task
    for point in bound.nearby(3):
        theta = bound.theta(point)
        x = random.multivariate_normal(
            case.mean(theta)[:10], case.covariance(theta)[:10, :10], 200_000
        )
        weights = np.exp(
            ref.log_density(case.law, theta, data[:10], x, case.trials[:10]).sum(axis=1)
        )
        found.append(special.logsumexp(bound.run(estimates, np.tile(point, (40, 1)))))
        expected.append(np.log(weights.mean()))
        errors.append(weights.std() / weights.mean() / np.sqrt(len(weights)))
    assert np.ptp(expected) > 20 * max(errors)
    assert np.ptp(np.subtract(found, expected)) < 6 * max(errors)
