"""Whole fits, against posteriors that are known."""

import numpy as np
import pytest
import references as ref
from catalogue import CASES, COVARIATE, GRID, N, prior_draws, quiet_fit, ranks
from scipy import stats

from mcsabc import Estimator, Sampler, fit, models, scores

ROWS, SIZE, RHO = 40, 5, 0.5
CLUSTERS = models.Equicorrelated().simulate({"sigma2": 2.0, "rho": RHO}, (ROWS, SIZE), seed=1)
VARIANCE_PRIOR = {"sigma2": stats.invgamma(3, scale=4), "rho": RHO}
#: Maximising a pairwise likelihood would take most of a small fit's time.
QUICK_POINT = Estimator(point=scores.conditional())
GAPPY = models.NoisyAR1().simulate({"tau2": 1.0, "gamma": 0.6, "sigma2": 1.0}, 300, seed=1)
GAPPY[::10] = np.nan
GAPPY_PRIOR = {
    "tau2": stats.uniform(0.3, 2),
    "gamma": stats.uniform(0.1, 0.8),
    "sigma2": stats.uniform(0.3, 2),
}


def check(posterior, mean, sd, allowance=0.0):
    ess = posterior.ess
    ref.assert_posterior(posterior.draws, posterior.weights, mean, sd, ess=ess, allowance=allowance)


def variance_posterior(count, squares):
    law = stats.invgamma(3 + count / 2, scale=4 + squares / 2)
    return law.mean(), law.std()


@pytest.mark.parametrize("method", ["auto", "adaptive", "mcs", "exact"])
def test_a_conjugate_posterior(method):
    precision = np.linalg.inv(RHO + (1 - RHO) * np.eye(SIZE))
    squares = np.einsum("ia,ab,ib->", CLUSTERS, precision, CLUSTERS)
    posterior = quiet_fit(
        models.Equicorrelated(), CLUSTERS, prior=VARIANCE_PRIOR, method=method, ess=3000
    )
    check(posterior, *variance_posterior(CLUSTERS.size, squares))


def test_the_composite_posterior_counts_the_data_by_its_weight():
    asked = 3 * scores.onewise()
    posterior = quiet_fit(
        models.Equicorrelated(), CLUSTERS, prior=VARIANCE_PRIOR, method="composite", scores=asked
    )
    check(posterior, *variance_posterior(3 * CLUSTERS.size, 3 * np.sum(CLUSTERS**2)))


@pytest.mark.parametrize("weight", [1, 3])
def test_paulis_factor_is_the_design_effect(weight):
    """Squares within a cluster have correlation rho^2, so J / H is 1 + (q - 1) rho^2."""
    asked = weight * scores.onewise()
    posterior = quiet_fit(
        models.Equicorrelated(), CLUSTERS, prior=VARIANCE_PRIOR, method="calibrated", scores=asked
    )
    effect, factor = 1 + (SIZE - 1) * RHO**2, posterior.record.details["calibration_factor"]
    assert factor == pytest.approx(weight * effect, rel=4 * np.sqrt(2 / 4000))
    power = weight / factor
    check(posterior, *variance_posterior(power * CLUSTERS.size, power * np.sum(CLUSTERS**2)))


def test_paulis_factor_of_a_full_likelihood_is_one():
    data = models.Equicorrelated().simulate({"sigma2": 2.0, "rho": RHO}, (400, SIZE), seed=1)
    posterior = quiet_fit(
        models.Equicorrelated(), data, method="calibrated", scores=scores.conditional(), ess=100
    )
    assert posterior.record.details["calibration_factor"] == pytest.approx(
        1, rel=4 * np.sqrt(2 / 4000)
    )


def test_ics_with_the_right_weights_is_exact_and_with_equal_ones_is_not():
    """With rho known, one combination of the onewise and pairwise scores is the full score."""
    rho, size = 0.8, 10
    data = models.Equicorrelated().simulate({"sigma2": 2.0, "rho": rho}, (ROWS, size), seed=1)
    precision = np.linalg.inv(rho + (1 - rho) * np.eye(size))
    pair = np.linalg.inv([[1, rho], [rho, 1]])
    pairs = precision[0, 1] / pair[0, 1]
    singles = precision[0, 0] - pairs * (size - 1) * pair[0, 0]
    options = {"prior": VARIANCE_PRIOR | {"rho": rho}, "method": "ics", "ess": 2000}
    exact = variance_posterior(data.size, np.einsum("ia,ab,ib->", data, precision, data))
    best = singles * scores.onewise() + pairs * scores.pairwise()
    posterior = quiet_fit(models.Equicorrelated(), data, scores=best, **options)
    check(posterior, *exact)
    equal = quiet_fit(
        models.Equicorrelated(), data, scores=scores.onewise() + scores.pairwise(), **options
    )
    assert equal.sd() > 1.15 * exact[1]


def grid_posterior(log_likelihood, prior):
    """Means and sds by the midpoint rule on the priors' quantiles."""
    levels = (np.arange(50) + 0.5) / 50
    points = np.meshgrid(*[law.ppf(levels) for law in prior.values()])
    logs = log_likelihood(**dict(zip(prior, points, strict=True))).ravel()
    points, weights = np.reshape(points, (len(prior), -1)), np.exp(logs - logs.max())
    return np.average(points, 1, weights), np.sqrt(
        np.diag(np.cov(points, aweights=weights, ddof=0))
    )


@pytest.mark.parametrize(
    ("method", "allowance"), [("auto", 0.0), ("exact", 0.0), ("pmcmc", 0.0), ("adaptive", 0.05)]
)
def test_noisy_ar1_with_gaps_against_a_kalman_posterior(method, allowance):
    posterior = quiet_fit(models.NoisyAR1(), GAPPY, prior=GAPPY_PRIOR, method=method, ess=600)
    exact = grid_posterior(lambda **theta: ref.kalman(GAPPY, **theta), GAPPY_PRIOR)
    check(posterior, *exact, allowance)


def test_stacks_that_replace_one_another_end_at_the_posterior_of_the_last():
    stacks = {f"consecutive({k})": scores.consecutive(k) for k in (1, 2, 4)}
    options = {"prior": GAPPY_PRIOR, "estimator": QUICK_POINT}
    posterior = quiet_fit(models.NoisyAR1(), GAPPY, scores=[*stacks.values()], ess=600, **options)
    assert posterior.record.cycles[0].components == ("consecutive(1)",)
    (last,) = posterior.record.components
    assert last != "consecutive(1)"
    alone = quiet_fit(
        models.NoisyAR1(), GAPPY, scores=stacks[last], method="mcs", ess=6000, **options
    )
    check(posterior, alone.mean(), alone.sd())


def test_a_start_from_a_vague_prior_ends_where_a_start_from_the_estimate_does():
    """Far from the data no change is significant, which once stopped the cycles at the second."""
    model, vague = models.StochasticVolatility(), stats.invgamma(1)
    data = model.simulate({"tau2": 0.25, "gamma": 0.95, "sigma2": 1.0}, 1000, seed=2)
    options = {
        "method": "mcs",
        "scores": scores.pairwise(lags=range(1, 5)),
        "estimator": QUICK_POINT,
    }
    options["prior"] = {"tau2": vague, "gamma": stats.uniform(-1, 2), "sigma2": vague}
    near = quiet_fit(model, data, **options).quantile([0.16, 0.5, 0.84])
    far = quiet_fit(model, data, sampler=Sampler(start="prior"), **options)
    assert len(far.record.cycles) > 4
    assert (np.abs(far.quantile([0.16, 0.5, 0.84]) - near) < 0.25 * (near[2] - near[0])).all()


def test_a_component_that_adds_nothing_is_declined_but_still_tests_the_fit():
    """The conditional of a Gaussian series is its full likelihood."""
    record = quiet_fit(
        models.NoisyAR1(), GAPPY, prior=GAPPY_PRIOR, method="adaptive", ess=200
    ).record
    assert record.components == ("conditional",)
    assert record.stopped == "the last component added did not improve the posterior"
    assert "lag 1" in record.misfit


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_ess_matches_the_spread_of_means_over_seeds(method):
    options = {"prior": GAPPY_PRIOR, "method": method, "ess": 300}
    fits = [quiet_fit(models.NoisyAR1(), GAPPY, seed=seed, **options) for seed in range(30)]
    spread = np.std([one.mean() for one in fits], axis=0, ddof=1)
    implied = np.sqrt(np.mean([one.sd() ** 2 / one.ess for one in fits], axis=0))
    assert (spread / implied < np.sqrt(stats.chi2.isf(1e-3, 29) / 29)).all()
    assert (spread / implied).max() > 0.4


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "mcs", "scores": scores.pairwise(lags=range(1, 8)), "estimator": QUICK_POINT}],
    ids=["default", "paper"],
)
def test_intervals_of_stochastic_volatility_cover(options):
    model = models.StochasticVolatility()
    prior = {
        "tau2": stats.uniform(0.05, 0.6),
        "gamma": stats.uniform(0.2, 0.75),
        "sigma2": stats.lognorm(0.7),
    }
    found = []
    for seed, theta in enumerate(prior_draws(prior, 16, seed=1)):
        data = model.simulate(theta, 500, seed=seed)
        posterior = quiet_fit(
            model, data, prior=prior, ess=200, seed=seed, sampler=Sampler(particles=600), **options
        )
        found.append(ranks(posterior, theta))
    ref.assert_calibrated(np.array(found))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "auto") for name in ("sv", "two_factor_sv", "poisson_field", "field_3/2_x")),
        ("sv", "adaptive"),
        ("sv", "pmcmc"),
        ("arfima", "exact"),
        ("poisson_field", "adaptive"),
        ("equicorrelated", "calibrated"),
    ],
)
def test_draws_are_identical_for_one_and_two_threads(name, method):
    case = CASES[name]
    options = {
        "prior": case.prior(),
        "method": method,
        "ess": 100,
        "sampler": None if method == "auto" else Sampler(particles=400),
    }
    one, two, other = (
        quiet_fit(case.model, case.data(), threads=threads, seed=seed, **options)
        for threads, seed in [(1, 1), (2, 1), (1, 2)]
    )
    np.testing.assert_array_equal(one.draws, two.draws)
    np.testing.assert_array_equal(one.weights, two.weights)
    assert not np.array_equal(one.mean(), other.mean())


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_the_unit_of_returns_does_not_matter(unit):
    model = models.StochasticVolatility()
    data = model.simulate({"tau2": 0.3, "gamma": 0.8, "sigma2": 1.0}, 600, seed=1)
    data[::50] = 0.0
    plain, scaled = (quiet_fit(model, data * factor, ess=500) for factor in (1, unit))
    factors = np.array([1, 1, unit**2])
    ref.assert_posterior(scaled.draws / factors, scaled.weights, plain.mean(), plain.sd(), ess=250)


@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("sv", {"scores": scores.pairwise(max_distance=3)}, r"time series.*pairwise\(lags"),
        ("field_1/2", {"scores": scores.pairwise(lags=[1])}, r"field.*pairwise\(max_distance"),
        ("equicorrelated", {"scores": scores.consecutive(2)}, r"exchangeable.*pairwise\(\)"),
        ("poisson", {"scores": scores.differences()}, r"Gaussian.*pairwise\(\)"),
        ("long_memory_sv", {"method": "exact"}, "no likelihood.*'adaptive'.*'calibrated'$"),
        ("two_factor_sv", {"method": "exact"}, "no likelihood.*'pmcmc'"),
        ("arfima", {"method": "pmcmc"}, "no particle filter.*'exact'"),
        ("sv", {"method": "nuts"}, "adaptive.*pmcmc"),
        ("sv", {"method": "exact", "scores": scores.onewise()}, "takes no scores"),
        ("sv", {"method": "mcs", "scores": [scores.onewise()] * 2}, r"adaptive.*\+"),
        ("sv", {"method": "mcs", "estimator": Estimator(kind="analytic")}, "'table' or 'direct'"),
        ("sv", {"prior": {"gama": 0.5}}, "gamma"),
    ],
)
def test_a_combination_that_makes_no_sense_lists_what_would_work(name, options, advice):
    with pytest.raises(ValueError, match=advice):
        fit(CASES[name].model, CASES[name].data(), seed=1, threads=1, **options)


@pytest.mark.parametrize("value", [-1.0, 0.5])
@pytest.mark.parametrize(
    "model", [models.PoissonAR1({"x": COVARIATE}), models.PoissonField(GRID)], ids=repr
)
def test_counts_must_be_counts(model, value):
    with pytest.raises(ValueError, match="NoisyAR1, ARFIMA or GaussianField"):
        fit(model, np.append(np.arange(N - 1) % 5, value))
