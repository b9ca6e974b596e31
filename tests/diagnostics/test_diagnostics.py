import warnings

import matplotlib
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import mcsabc
from mcsabc import diagnostics, models, scores

matplotlib.use("Agg")

SITES = np.array([(east, north) for east in range(8) for north in range(8)], dtype=float)
NEAR = scores.differences(max_distance=3)
SV = {"tau2": 0.1, "gamma": 0.9, "sigma2": 1.0}


def field_values(phi):
    return {"phi": phi, "sigma2": 5.0, "nugget": 0.0, "intercept": 0.0}


def closed_form(phi):
    """Each score is a quadratic form z'Az, whose slope and covariance are traces."""
    h = cdist(SITES, SITES)
    covariance = 5 * np.exp(-h / phi)
    slope = covariance * h / phi**2
    forms = []
    for distance in np.sqrt([1, 2, 4, 5, 8]):
        joined = np.isclose(h, distance)
        variance = 10 * (1 - np.exp(-distance / phi))
        change = -10 * np.exp(-distance / phi) * distance / phi**2
        forms.append(change / (2 * variance**2) * (np.diag(joined.sum(axis=1)) - joined))
    d = np.array([np.trace(a @ slope) for a in forms])
    j = np.array([[2 * np.trace(a @ covariance @ b @ covariance) for a in forms] for b in forms])
    ratio = np.linalg.solve(covariance, slope)
    cumulative = [d[:k] @ np.linalg.solve(j[:k, :k], d[:k]) for k in range(1, 6)]
    return (
        np.array(cumulative),
        d.sum() ** 2 / j.sum(),
        np.trace(ratio @ ratio) / 2,
        np.linalg.solve(j, d),
    )


def shows(result):
    figure = result.plot()
    figure.canvas.draw()
    matplotlib.pyplot.close(figure)
    return len(repr(result).splitlines()) > 1 and figure.axes[0].has_data()


@pytest.mark.parametrize("phi", [2.0, 10.0, 40.0])
def test_godambe_matches_the_closed_form(phi):
    result = diagnostics.godambe(
        models.GaussianField(SITES), field_values(phi), NEAR, free=["phi"], seed=1
    )
    cumulative, equal, fisher, _ = closed_form(phi)
    assert result.cumulative[:, 0, 0] == pytest.approx(cumulative, rel=0.05)
    assert (
        np.abs(result.cumulative[:, 0, 0] - cumulative) < 4 * result.cumulative_error[:, 0, 0]
    ).all()
    assert result.equal_weight[0, 0] == pytest.approx(equal, rel=0.05)
    assert result.fisher[0, 0] == pytest.approx(fisher, rel=0.05)
    assert shows(result)


def test_godambe_copes_with_a_singular_stack():
    theta = {"tau2": 0.3, "gamma": 0.8, "sigma2": 1.0}
    stack = scores.pairwise(lags=[1, 1, 2]) + scores.conditional()
    result = diagnostics.godambe(models.NoisyAR1(), theta, stack, n=300, seed=1, simulations=10_000)
    assert result.efficiency[0] == pytest.approx(0, abs=1e-4)
    assert result.cumulative[1] == pytest.approx(result.cumulative[0], rel=1e-3)
    assert np.diag(result.cumulative[-1]) == pytest.approx(np.diag(result.fisher), rel=0.08)


def test_the_two_estimates_of_the_optimal_weights_agree():
    model, prior = models.GaussianField(SITES), field_values(stats.norm(10, 0.8))
    posterior = mcsabc.fit(
        model,
        model.simulate(field_values(10.0), seed=2),
        prior=prior,
        method="mcs",
        scores=NEAR,
        seed=1,
    )
    phi = posterior.mean()[0]
    regression = diagnostics.optimal_weights(posterior, simulations=100_000)
    direct = diagnostics.godambe(model, field_values(phi), NEAR, free=["phi"], seed=1)
    truth = closed_form(phi)[3]
    for result in (direct, regression):
        assert (np.abs(result.weights[0] - truth) < 4 * result.weights_error[0]).all()
        assert (np.abs(result.weights[0] - 1) > 4 * result.weights_error[0]).any()
    assert shows(regression)


def test_information_is_lost_away_from_the_truth():
    theta = {"tau2": 0.3, "gamma": 0.9, "sigma2": 1.0}
    curve = diagnostics.information_curve(
        models.NoisyAR1(),
        theta,
        scores.conditional(),
        "gamma",
        [-0.5, 0.9],
        free=["gamma"],
        n=300,
        seed=1,
    )
    assert curve.efficiency[1] == pytest.approx(1)
    assert curve.efficiency[0] < 0.9
    assert shows(curve)


def test_estimator_noise_falls_with_n():
    study = diagnostics.estimator_noise(
        models.StochasticVolatility(), SV, scores.pairwise(lags=[1]), draws=[8, 2048], n=200, seed=1
    )
    assert study.ratios[1, 0] < study.ratios[0, 0] / 3
    assert study.chosen == 2048
    assert shows(study)


@pytest.mark.parametrize(("r", "low", "high"), [(0.1, 0.45, 0.55), (0.4, 0.1, 0.35)])
def test_rates_slow_down_with_long_memory(r, low, high):
    theta = {"r": r, "sigma2": 1.0, "intercept": 0.0}
    result = diagnostics.convergence_rates(
        models.ARFIMA(), theta, scores.pairwise(lags=[1]), free=["r"], seed=1
    )
    assert low < result.rates[0] < high
    assert shows(result)


def test_calibration_accepts_exact_and_rejects_composite():
    prior = {"sigma2": stats.lognorm(0.5), "rho": 0.5}
    exact, composite = (
        diagnostics.calibration(
            models.Equicorrelated(),
            prior,
            n=(20, 10),
            replications=50,
            seed=1,
            method=method,
            ess=200,
        )
        for method in ("exact", "composite")
    )
    assert exact.passed
    assert not composite.passed
    assert shows(exact)


@pytest.mark.parametrize(("fault", "advice"), [("outlier", 'errors="t"'), ("prices", "not prices")])
def test_misfit_is_reported(fault, advice):
    data = models.StochasticVolatility().simulate(SV, 800, seed=3)
    if fault == "outlier":
        data[400] = 25 * data.std()
    else:
        data = 100 * np.exp(np.cumsum(data) / 100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcsabc.BudgetWarning)
        with pytest.warns(mcsabc.MisfitWarning, match=advice):
            posterior = mcsabc.fit(
                models.StochasticVolatility(),
                data,
                ess=300,
                seed=1,
                budget=mcsabc.Budget(simulations=30_000),
            )
    assert "misfit" in [line.check for line in posterior.diagnose().lines if line.advice]


def test_a_good_fit_is_fine_and_a_conflicting_prior_is_not():
    model = models.StochasticVolatility()
    data = model.simulate(SV, 1000, seed=4)
    posterior = mcsabc.fit(model, data, seed=1)
    assert posterior.diagnose().fine
    assert shows(posterior.diagnose())
    for prior in (stats.uniform(0, 0.5), stats.lognorm(0.05, scale=0.2)):
        report = mcsabc.fit(
            model, data, prior={"tau2": 0.02, "gamma": 0.5, "sigma2": prior}, method="exact", seed=1
        ).diagnose()
        # Simulations under such a prior are unlike the data too.
        assert [line.check for line in report.lines if line.advice] == ["prior", "misfit"]

    statistics = {"$sd_": np.std, "is the data": lambda y: float(np.array_equal(y, data))}
    check = diagnostics.predictive_check(posterior, statistics)
    assert check.p_values[0] > 0.02 > check.p_values[1]
    assert shows(check)
