"""Skewed t errors, above all with leverage. The harness in this folder has them without."""

import numpy as np
import pytest
import references as ref
from catalogue import Bound, quiet_fit
from scipy import special, stats

import mcsabc
from mcsabc import models, scores

MODEL = models.StochasticVolatility(errors="skew-t", leverage=True)
THETA = {"tau2": 0.3, "gamma": 0.7, "sigma2": 2.5, "nu": 5.0, "skew": 0.7, "rho": -0.7}
SHAPES = pytest.mark.parametrize(("nu", "skew"), [(2.2, 0.5), (5.0, 0.85), (300.0, 2.5)])


@SHAPES
def test_simulated_errors_have_normal_scores(nu, skew):
    theta = THETA | {"tau2": 1e-12, "sigma2": 1.0, "nu": nu, "skew": skew}
    e = MODEL.simulate(theta, 100_000, seed=1)
    assert stats.kstest(ref.SkewedT(theta).score(e), "norm").pvalue > 1e-3
    assert stats.kstest(ref.SkewedT(theta | {"skew": 1.2 * skew}).score(e), "norm").pvalue < 1e-3


def test_leverage_joins_the_normal_score_to_the_next_variance():

    theta = THETA | {"gamma": 0.0, "sigma2": 1.0}
    y = MODEL.simulate(theta, 2, seed=1, size=100_000)
    edge = ref.SkewedT(theta).score(0.0)
    level = ref.conditional_moments("skewed", theta, np.zeros(1))[0]
    pull = theta["rho"] * np.sqrt(theta["tau2"]) * stats.norm.pdf(edge)
    found = ((y[:, 0] > 0) * (np.log(y[:, 1] ** 2 + 1e-30) - level))[:, None]
    ref.assert_mean(found, pull)
    with pytest.raises(AssertionError):
        ref.assert_mean(found, 0.7 * pull)


@SHAPES
def test_the_grid_and_the_particles_give_the_likelihood(nu, skew):
    theta = THETA | {"nu": nu, "skew": skew}
    data = MODEL.simulate(theta, 40, seed=1)
    data[[4, 20]] = np.nan, 6 * np.sign(skew - 1)
    bound = Bound(MODEL, data, theta)
    levels, nodes = np.full(40, np.log(theta["sigma2"])), np.linspace(-6, 6, 200)
    expected = ref.grid_filter("skewed", theta, data, levels, nodes) - bound.problem.log_constant()
    assert bound.run(bound.problem.exact(), bound.point[None]) == pytest.approx(expected, abs=0.01)
    logs = bound.run(bound.problem.particle_filter()(256), np.tile(bound.point, (500, 1)))
    ref.assert_mean(np.exp(logs - expected)[:, None], 1.0)


def test_the_conditional_score_has_mean_zero():
    bound = Bound(MODEL, MODEL.simulate(THETA, 100, seed=1), THETA)
    values = bound.simulated(bound.summary(scores.conditional()), 3000)[:, 0]
    ref.assert_mean(values, allowance=0.15)


@pytest.mark.parametrize("kind", [models.StochasticVolatility, models.LongMemorySV])
def test_a_fit_is_saved_and_forecasts_lopsided_returns(kind, tmp_path):
    model = kind(errors="skew-t")
    theta = {name: (THETA | {"r": 0.2, "skew": 0.5})[name] for name in model.names}
    fixed = {name: value for name, value in theta.items() if name != "skew"}
    quiet_fit(model, model.simulate(theta, 300, seed=1), prior=fixed, ess=100).save(tmp_path / "a")
    posterior = mcsabc.load(tmp_path / "a")
    assert repr(posterior.model) == f"{kind.__name__}(errors='skew-t')"
    assert posterior.mean()[0] == pytest.approx(0.5, abs=0.12)
    gains = posterior.forecast(30, size=100, seed=1).draws > 0
    assert gains.mean() == pytest.approx(special.ndtr(-ref.SkewedT(theta).score(0.0)), abs=0.04)
