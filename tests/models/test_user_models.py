import numpy as np
import pytest
import user_examples as examples
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner

SV = {"tau2": 0.25, "gamma": 0.9, "sigma2": 1.0}
GOMPERTZ = {"tau2": 0.2, "gamma": 0.7, "sigma2": 0.1}


def assert_agrees(posterior, exact):
    assert posterior.names == exact.names
    shift, widths = examples.shift_and_width(posterior, exact)
    assert shift < 0.3
    assert ((widths > 0.8) & (widths < 1.25)).all()


def test_a_users_law_matches_the_exact_built_in():
    data = models.StochasticVolatility().simulate(SV, 800, seed=1)
    prior = {"tau2": stats.invgamma(1), "sigma2": stats.invgamma(1)}
    exact = mcsabc.fit(models.StochasticVolatility(), data, prior=prior, method="exact", seed=1)
    assert_agrees(mcsabc.fit(examples.volatility(), data, prior=prior, ess=500, seed=1), exact)


def test_a_users_autocovariance_matches_kalman():
    def autocovariance(lags, theta):
        return 0.5 / (1 - theta["gamma"] ** 2) * theta["gamma"] ** lags

    model = models.LatentGaussian(
        autocovariance,
        lambda y, x, theta: -0.5 * (y - x) ** 2,
        lambda x, theta, rng: x + rng.standard_normal(x.shape),
        {"gamma": stats.uniform(0, 0.95)},
    )
    data = model.simulate({"gamma": 0.7}, 200, seed=2)
    prior = {"tau2": 0.5, "gamma": stats.uniform(0, 0.95), "sigma2": 1.0}
    exact = mcsabc.fit(models.NoisyAR1(), data, prior=prior, method="exact", seed=1)
    assert_agrees(mcsabc.fit(model, data, ess=200, seed=1), exact)


def normal_law(process, sd, **options):
    return models.LatentGaussian(
        process,
        lambda y, x, theta: -0.5 * ((y - x) / sd) ** 2,
        lambda x, theta, rng: x + sd * rng.standard_normal(x.shape),
        **options,
    )


@pytest.mark.parametrize("sd", [1.0, 0.05])
def test_the_shifted_grid_matches_kalman(sd):
    data = normal_law("ar1", sd).simulate({"tau2": 0.3, "gamma": 0.9}, 80, seed=1)
    data[[0, 5, 6]] = np.nan
    theta = {"tau2": np.array([0.3, 0.2, 0.5]), "gamma": np.array([0.9, 0.98, -0.3])}
    runner = Runner(local_machine(1), 1)
    found = runner.evaluate(normal_law("ar1", sd)._bind(data).references(theta)[0].task, theta)
    exact = runner.evaluate(
        models.NoisyAR1()._bind(data).exact(), theta | {"sigma2": np.full(3, sd**2)}
    )
    assert np.ptp(found - exact[:, None]) < 0.2


@pytest.mark.parametrize("process", ["ar1", lambda lags, theta: 2 * theta["gamma"] ** lags])
def test_paths_and_forecasts_of_a_users_law_match_kalman(process):
    prior = {"gamma": stats.uniform(0.79, 0.02)}
    model = normal_law(process, 1.0, **({"priors": prior} if callable(process) else {}))
    fixed = {} if callable(process) else {"tau2": 0.72}
    data = model.simulate({"gamma": 0.8} | fixed, 40, seed=1)
    posterior = mcsabc.fit(model, data, prior=prior | fixed, ess=100, seed=1)
    t = np.arange(42)
    covariance = 2 * 0.8 ** np.abs(t - t[:, None])
    gain = covariance[:, :40] @ np.linalg.inv(covariance[:40, :40] + np.eye(40))
    sds = np.sqrt(np.diag(covariance - gain @ covariance[:40]) + (t >= 40))
    draws = np.hstack([posterior.smooth().draws, posterior.forecast(2).draws])
    assert (np.abs(draws.mean(axis=0) - gain @ data) < 4.5 * sds / np.sqrt(500)).all()
    assert draws.std(axis=0) == pytest.approx(sds, rel=4.5 / np.sqrt(1000))


def test_a_users_field_of_counts_matches_the_built_in():
    sites = np.random.default_rng(1).random((30, 2))
    model = models.LatentGaussian(
        "field",
        lambda y, x, theta: y * x - np.exp(x),
        lambda x, theta, rng: rng.poisson(np.exp(x)),
        sites=sites,
    )
    data, prior = model.simulate({"phi": 0.3, "sigma2": 1.0}, seed=2), {"phi": 0.3}
    own = mcsabc.fit(model, data, prior=prior, seed=1)
    built_in = mcsabc.fit(models.PoissonField(sites), data, prior=prior | {"intercept": 0}, seed=1)
    assert "unbiased estimate" in own.record.route
    assert_agrees(own, built_in)
    logs = np.log(built_in.predict([[0.5, 0.5]], latent=True).draws)
    assert own.predict([[0.5, 0.5]], latent=True).mean() == pytest.approx(
        logs.mean(), abs=0.25 * logs.std()
    )


def test_gompertz_matches_kalman():
    data = examples.gompertz().simulate(GOMPERTZ, 300, seed=3)
    logs = np.log(data / examples.CAPACITY)
    exact = mcsabc.fit(
        models.NoisyAR1(), logs, prior=examples.GOMPERTZ_PRIOR, method="exact", seed=1
    )
    assert_agrees(mcsabc.fit(examples.gompertz(), data, method="adaptive", ess=500, seed=1), exact)


def test_vector_states_and_observations_match_kalman():
    def draw(theta, rng):
        return rng.standard_normal((len(theta["gamma"]), 2))

    model = models.StateSpace(
        lambda theta, rng: draw(theta, rng) / np.sqrt(1 - theta["gamma"][:, None] ** 2),
        lambda x, theta, rng: theta["gamma"][:, None] * x + draw(theta, rng),
        lambda x, theta, rng: x + draw(theta, rng),
        lambda y, x, theta: -0.5 * ((y - x) ** 2).sum(axis=1),
        {"gamma": stats.uniform(0, 0.9)},
    )
    data = model.simulate({"gamma": 0.5}, 120, seed=4)
    assert data.shape == (120, 2)
    # A long gap makes the two columns one series.
    joined = np.concatenate([data[:, 0], np.full(200, np.nan), data[:, 1]])
    prior = {"tau2": 1.0, "gamma": stats.uniform(0, 0.9), "sigma2": 1.0}
    exact = mcsabc.fit(models.NoisyAR1(), joined, prior=prior, method="exact", seed=1)
    estimator = mcsabc.Estimator(draws=4000)
    shift, widths = examples.shift_and_width(
        mcsabc.fit(model, data, ess=200, seed=1, estimator=estimator), exact
    )
    # Cells of vectors are coarse, and lose some information.
    assert shift < 0.6
    assert 0.85 < widths[0] < 1.4


def test_a_simulator_recovers_the_conjugate_posterior_for_any_threads():
    data = np.append(np.random.default_rng(5).normal(3, 1, 25), [np.nan] * 5)
    one, two = (mcsabc.fit(examples.normal_mean(), data, seed=1, threads=k) for k in (1, 2))
    variance = 1 / (25 + 1 / 100)
    assert one.mean()[0] == pytest.approx(
        np.nansum(data) * variance, abs=4 * np.sqrt(variance / 1000)
    )
    assert one.sd()[0] == pytest.approx(np.sqrt(variance), rel=4 / np.sqrt(2000))
    assert np.array_equal(one.draws, two.draws)


def test_non_finite_simulations_are_counted_and_reported():
    def flaky(theta, n, rng):
        data = examples.normal_sample(theta, n, rng)
        data[::8, 0] = np.inf
        return data

    with pytest.warns(mcsabc.McsabcWarning, match="were not finite"):
        posterior = mcsabc.fit(examples.normal_mean(flaky), np.arange(10) / 10, ess=200, seed=1)
    assert posterior.record.details[
        "non_finite_simulations"
    ] / posterior.record.simulations == pytest.approx(1 / 8, abs=0.01)


def test_errors_in_users_code_are_named():
    def broken(theta, n, rng):
        raise ZeroDivisionError("oops")

    with pytest.raises(ZeroDivisionError, match="mu from") as caught:
        mcsabc.fit(examples.normal_mean(broken), np.arange(10), seed=1)
    assert caught.traceback[-1].name == "broken"
    with pytest.raises(ValueError, match=r"simulate returned shape \(10,\)"):
        mcsabc.fit(examples.normal_mean(lambda theta, n, rng: np.zeros(n)), np.arange(10), seed=1)
    with pytest.raises(ValueError, match="use 'auto', 'adaptive', 'mcs'"):
        mcsabc.fit(examples.normal_mean(), np.arange(10), method="exact")


@pytest.mark.parametrize("factor", [1.05, 0.5])
def test_the_checker_tells_a_wrong_sampler_from_a_right_one(factor):
    assert diagnostics.check_sampler(examples.volatility(), SV, seed=1).passed
    assert diagnostics.check_sampler(examples.gompertz(), GOMPERTZ, seed=1).passed
    wrong = examples.volatility(
        lambda x, theta, rng: factor * examples.volatility_sample(x, theta, rng)
    )
    assert not diagnostics.check_sampler(wrong, SV, seed=1).passed
