"""Coefficients that a solver carries, and the interpolation that goes with them."""

import numpy as np
import pytest
import references as ref
import user_examples as examples
from catalogue import distances, quiet_fit
from scipy import stats

import mcsabc
from mcsabc import models
from mcsabc._base import weighted
from mcsabc._inference.methods import interpolated
from mcsabc._inference.sampling.spline import Spline

_random = np.random.default_rng(1)
SITES = _random.random((40, 2)).repeat(3, axis=0)


def columns(n, count):
    values = 5 + np.random.default_rng(2).normal(size=(n, count))
    return {f"x{k}": column for k, column in enumerate(values.T)}


def closed_form(data, design, covariance_at, values, log_prior, sd):
    """With one free parameter at `values`, and coefficients of this prior sd: the means, the sds
    and the log evidence, by quadrature."""
    logs, means, variances = [], [], []
    for value in values:
        covariance = covariance_at(value)
        total = covariance + sd**2 * design @ design.T
        gain = sd**2 * np.linalg.solve(total, design).T
        logs.append(stats.multivariate_normal(cov=total).logpdf(data) + log_prior(value))
        means.append(np.append(value, gain @ data))
        variances.append(np.append(0, sd**2 * (1 - np.diag(gain @ design))))
    weights, means = weighted.normalised(np.array(logs)), np.array(means)
    spread = np.sqrt(weights @ (variances + (means - weights @ means) ** 2))
    return weights @ means, spread, weighted.log_sum(np.array(logs)) + np.log(values[1] - values[0])


@pytest.mark.parametrize("kind", ["field", "series", "long memory"])
def test_sixty_covariates_have_the_closed_form(kind):
    known, lags = columns(120, 60), ref.lags(120)
    model, name, fixed, covariance_at = {
        "field": (
            models.GaussianField(SITES, known),
            "nugget",
            {"phi": 0.2, "sigma2": 1},
            lambda value: ref.matern(1, 0.2, 0.5, distances(SITES)) + value * np.eye(120),
        ),
        "series": (
            models.NoisyAR1(intercept=True, covariates=known),
            "tau2",
            {"gamma": 0.7, "sigma2": 0.1},
            lambda value: ref.ar1(value, 0.7, lags) + 0.1 * np.eye(120),
        ),
        "long memory": (
            models.ARFIMA(covariates=known),
            "r",
            {"sigma2": 1},
            lambda value: ref.arfima(1, value, lags),
        ),
    }[kind]
    slopes, own = dict.fromkeys(["intercept", *known], 0.3), stats.beta(4, 4, scale=0.5)
    data = model.simulate(fixed | slopes | {name: 0.25}, seed=1)
    data[[0, 50, 51]], prior = (
        np.nan,
        fixed | {name: own} | dict.fromkeys(slopes, stats.norm(0, 0.5)),
    )
    posterior, seen = mcsabc.fit(model, data, prior=prior, seed=1), ~np.isnan(data)
    assert "nodes" in posterior.record.route
    mean, sd, evidence = closed_form(
        data[seen],
        np.column_stack([np.ones(120), *known.values()])[seen],
        lambda value: covariance_at(value)[np.ix_(seen, seen)],
        np.linspace(0.005, 0.495, 50),
        own.logpdf,
        0.5,
    )
    ref.assert_posterior(posterior.draws, posterior.weights, mean, sd, ess=posterior.ess)
    assert posterior.log_evidence() == pytest.approx(evidence, abs=0.08)


@pytest.mark.parametrize(
    "prior",
    [
        {},
        {"x0": stats.cauchy(0, 0.02), "x1": stats.norm(0.2, 0.03), "x2": 0.1},
        {
            "intercept": stats.expon(),
            ("x0", "x2"): stats.multivariate_normal([0, 0], 0.01 + 0.001 * np.eye(2)),
        },
    ],
    ids=["default", "heavy, tight and fixed", "bounded and joint"],
)
def test_carried_coefficients_of_counts_are_those_that_are_sampled(prior, monkeypatch):
    model = models.NegativeBinomialAR1(columns(150, 3))
    theta = {
        "tau2": 0.2,
        "gamma": 0.7,
        "size": 8,
        "intercept": 0.2,
        "x0": 0.0,
        "x1": 0.2,
        "x2": 0.1,
    }
    data, prior = model.simulate(theta, seed=1), prior | {"size": 8}
    monkeypatch.setattr(interpolated, "is_cheaper", lambda *_: False)
    sampled = quiet_fit(model, data, prior=prior, ess=2000)
    monkeypatch.setattr(interpolated, "is_cheaper", lambda *_: True)
    carried = quiet_fit(model, data, prior=prior, ess=2000)
    assert "nodes" in carried.record.details
    shift, widths = examples.shift_and_width(carried, sampled)
    assert shift < 4 * 1.25 * np.sqrt(2 / 2000)
    assert widths == pytest.approx(1, abs=0.13)
    assert carried.log_evidence() == pytest.approx(sampled.log_evidence(), abs=0.1)


def test_too_many_parameters_to_sample_are_refused():
    known = columns(200, 60)
    data = np.random.default_rng(1).poisson(3, 200)
    for model, options in (
        (models.PoissonAR1(known), {"method": "exact"}),
        (models.PoissonAR1(known), {"prior": dict.fromkeys(known, stats.laplace())}),
        (models.StochasticVolatility(covariates=known), {}),
    ):
        with pytest.raises(ValueError, match="parameters to sample; the limit is 50"):
            mcsabc.fit(model, data, **options)


def test_a_spline_is_exact_for_a_quadratic_and_knows_its_held_out_errors():
    nodes = np.random.default_rng(1).normal(size=(25, 2)) * [1, 1000]
    x, y = nodes.T
    values = np.column_stack([x * y - x * x, np.sin(x)])
    whole, rest = Spline(nodes, values), Spline(nodes[1:], values[1:])
    found, beyond = rest(nodes[:1])
    assert beyond == 0
    assert found[0, 0] == pytest.approx(values[0, 0], abs=1e-5)
    assert abs(whole.errors[0, 1]) > 1e-4
    np.testing.assert_allclose(whole.errors[0], values[0] - found[0], 0.2, 1e-5)
    assert whole(10 * nodes[:1] + [20, 0])[1] > 5


def test_noise_alone_costs_no_more_than_a_clear_signal():
    """Only the sum of the two variances is known then."""
    model = models.NoisyAR1()
    clear = model.simulate({"tau2": 1, "gamma": 0.7, "sigma2": 1}, 300, seed=1)
    costs = [
        quiet_fit(model, data).record.simulations for data in (clear, _random.normal(size=300))
    ]
    assert costs[1] < 4 * costs[0]
