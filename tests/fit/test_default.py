"""The default method: its routes, its checks, and what it says."""

import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
import references as ref
from catalogue import CASES, quiet_fit
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models, scores
from mcsabc.models._latent.conditional import Conditional
from mcsabc.models._latent.problem import LatentProblem

SV = {"tau2": 0.1, "gamma": 0.9, "sigma2": 1.0}
COUNTS = {"tau2": 0.1, "gamma": 0.7, "intercept": 2.0}


def assert_alike(posterior, exact, allowance=0.0):
    """In the mass below three quantiles, which long tails do not disturb."""
    error = np.sqrt(0.25 / posterior.ess + 0.25 / exact.ess)
    for level in (0.15, 0.5, 0.85):
        shares = posterior.weights @ (posterior.draws < exact.quantile(level))
        np.testing.assert_allclose(shares, level, atol=4 * error + allowance)


@pytest.mark.parametrize(
    ("name", "route"),
    [
        ("noisy_ar1", "importance sampling with the exact likelihood"),
        ("sv_t_leverage", "corrected by the exact likelihood at"),
        ("field_3/2_x", "importance sampling with the exact likelihood at"),
        ("binomial_field", "corrected by an unbiased estimate of the likelihood at"),
        ("two_factor_sv", "corrected by expectation propagation at"),
    ],
)
def test_each_route_says_what_it_did_and_serves_the_diagnostics(name, route):
    case = CASES[name]
    posterior = quiet_fit(case.model, case.data(), prior=case.prior())
    record = posterior.record
    assert (record.method, record.components) == ("auto", ("conditional",))
    assert route in record.route
    assert f"by {record.route}" in str(posterior).splitlines()
    assert record.cycles[-1].ess == posterior.ess >= 1000
    assert {"conditional", "tails"} < set(record.misfit)
    assert "route" in str(posterior.diagnose())
    assert len(posterior.plot("trace").axes) == 3
    weights = diagnostics.optimal_weights(posterior, simulations=1000)
    assert weights.columns[0].startswith("conditional")


@pytest.mark.parametrize(
    "given",
    [
        {"scores": scores.conditional()},
        {"sampler": mcsabc.Sampler()},
        {"estimator": mcsabc.Estimator()},
    ],
)
def test_settings_of_abc_choose_abc(given):
    case = CASES["equicorrelated"]
    implied, named = (
        quiet_fit(case.model, case.data(), ess=100, **given, **k)
        for k in ({}, {"method": "adaptive"})
    )
    assert implied.record.method == "adaptive"
    np.testing.assert_array_equal(implied.draws, named.draws)


def misread(monkeypatch, change):
    right = Conditional._parameters
    monkeypatch.setattr(
        Conditional, "_parameters", lambda self, theta: right(self, theta | change(theta))
    )


@pytest.mark.parametrize(
    ("factor", "route"), [(1.08, "corrected by the exact likelihood"), (3.0, "importance sampling")]
)
def test_a_wrong_conditional_is_corrected_or_replaced(factor, route, monkeypatch):
    model = models.StochasticVolatility()
    data = model.simulate(SV, 600, seed=1)
    options = {"prior": {"gamma": 0.9, "tau2": 0.1}, "ess": 2000}
    exact = quiet_fit(model, data, method="exact", **options)
    misread(monkeypatch, lambda theta: {"sigma2": factor * theta["sigma2"]})
    posterior = quiet_fit(model, data, **options)
    assert route in posterior.record.route
    assert posterior.record.details["correction_shift"] > 0.4
    assert_alike(posterior, exact)


@pytest.mark.parametrize(
    ("change", "route"),
    [
        (lambda theta: {"sigma2": 1.06 * theta["sigma2"]}, "corrected by 3000 simulations"),
        (lambda theta: {"gamma": 0 * theta["gamma"]}, "ABC"),
    ],
    ids=["biased", "overconfident"],
)
def test_without_a_likelihood_simulations_correct_it_or_abc_takes_over(change, route, monkeypatch):
    model = models.StochasticVolatility()
    data = model.simulate(SV, 600, seed=1)
    prior = {"gamma": 0.9, "tau2": 0.1}
    exact = quiet_fit(model, data, method="exact", prior=prior)
    misread(monkeypatch, change)
    monkeypatch.setattr(LatentProblem, "references", lambda self, centre: [])
    posterior = quiet_fit(model, data, prior=prior)
    assert route in posterior.record.route
    assert_alike(posterior, exact, allowance=0.1 * (route == "ABC"))


def test_an_outbreak_among_zeros():
    data = np.zeros(100)
    data[60:75] = [1, 3, 8, 20, 55, 120, 200, 170, 90, 40, 18, 7, 3, 1, 1]
    model = models.PoissonAR1()
    assert_alike(quiet_fit(model, data), quiet_fit(model, data, method="exact", seed=2))


@pytest.mark.parametrize(
    ("model", "theta", "n"),
    [
        (models.PoissonAR1(), {"gamma": 0.5, "tau2": 1.0, "intercept": -4.0}, 600),
        (models.ZeroInflatedPoissonAR1(), COUNTS | {"tau2": 0.2, "zero_share": 0.3}, 200),
    ],
    ids=["rare", "extra zeros"],
)
def test_the_filter_stays_close_where_a_count_says_little(model, theta, n):
    posterior = quiet_fit(model, model.simulate(theta, n, seed=1))
    assert "corrected by the exact likelihood" in posterior.record.route
    assert posterior.record.details["correction_shift"] < 0.3


def test_both_modes_of_a_real_window_against_quadrature():
    rates = mcsabc.read_series(files("currency_converter") / "eurofxref-hist.zip", column="usd")
    returns = 100 * np.diff(np.log(rates.values[~np.isnan(rates.values)]))[:500]
    returns -= returns.mean()
    prior = {
        "tau2": stats.loguniform(0.002, 0.6),
        "gamma": stats.uniform(-0.5, 1.49),
        "sigma2": 0.42,
    }
    posterior = quiet_fit(models.StochasticVolatility(), returns, prior=prior, ess=2000)
    levels = (np.arange(14) + 0.5) / 14
    angles = np.arctanh(-0.5) + levels * (np.arctanh(0.99) - np.arctanh(-0.5))
    logs = np.empty((14, 14))
    for (a, b), _ in np.ndenumerate(logs):
        theta = {"tau2": prior["tau2"].ppf(levels[a]), "gamma": np.tanh(angles[b])}
        nodes = np.sqrt(ref.ar1(*theta.values(), 0)) * np.linspace(-6, 6, 90)
        logs[a, b] = ref.grid_filter(
            "volatility", theta, returns, np.full(500, np.log(0.42)), nodes
        )
    masses = (np.exp(logs - logs.max()) / np.cosh(angles) ** 2).sum(axis=0)
    edge = np.tanh((angles[6] + angles[7]) / 2)
    expected = masses[:7].sum() / masses.sum()
    assert posterior.weights @ (posterior["gamma"] < edge) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("budget", [{"seconds": 1e-9}, {"simulations": 500}])
def test_a_budget_that_prevents_the_correction_is_a_warning(budget, monkeypatch):
    monkeypatch.setattr("mcsabc.models._latent.problem._MOST_SWEEP", 0)
    case = CASES["two_factor_sv"]
    with pytest.warns(mcsabc.BudgetWarning) as caught:
        posterior = mcsabc.fit(case.model, case.data(), seed=1, budget=mcsabc.Budget(**budget))
    assert "the computation is in doubt" in str(caught[0].message)
    assert "not corrected" in posterior.record.route
    assert not posterior.diagnose().fine


@pytest.mark.parametrize(
    ("truth", "theta", "fitted", "words"),
    [
        (
            models.StochasticVolatility(errors="t"),
            SV | {"tau2": 0.02, "gamma": 0.98, "nu": 3.0},
            models.StochasticVolatility(),
            'errors="t"',
        ),
        (
            models.StochasticVolatility(leverage=True),
            SV | {"rho": -0.8},
            models.StochasticVolatility(),
            "volatility after losses.*leverage=True",
        ),
        (
            models.StochasticVolatility(errors="skew-t"),
            SV | {"nu": 8.0, "skew": 0.85},
            models.StochasticVolatility(errors="t"),
            'more losses than gains in the tails.*errors="skew-t"',
        ),
        (
            models.ZeroInflatedPoissonAR1(),
            COUNTS | {"zero_share": 0.2},
            models.PoissonAR1(),
            "more zeros.*ZeroInflatedPoissonAR1",
        ),
        (
            models.NoisyAR1(),
            {"tau2": 1.0, "gamma": 0.9, "sigma2": 0.1},
            models.ARFIMA(),
            "dependence.*NoisyAR1",
        ),
    ],
    ids=["tails", "leverage", "skew", "zeros", "memory"],
)
def test_misfit_names_the_feature_and_the_model_to_try(truth, theta, fitted, words):
    with pytest.warns(mcsabc.MisfitWarning, match=words) as caught:
        mcsabc.fit(fitted, truth.simulate(theta, 6000, seed=1), seed=1, ess=200)
    assert "right for this model" in str(caught.pop(mcsabc.MisfitWarning).message)


@pytest.mark.parametrize("name", ["sv", "poisson", "noisy_ar1"])
def test_well_specified_data_seldom_draw_a_warning(name):
    case, count = CASES[name], 40
    fits = [
        quiet_fit(case.model, case.model.simulate(case.theta, 300, seed=seed), seed=seed, ess=50)
        for seed in range(count)
    ]
    assert sum(bool(one.record.warnings) for one in fits) <= stats.binom.isf(1e-3, count, 0.02)


def test_a_default_fit_needs_no_slow_import():
    script = (
        "import sys, mcsabc; m = mcsabc.models.StochasticVolatility(); "
        f"mcsabc.fit(m, m.simulate({SV}, 300, seed=1), seed=1); "
        "print([k for k in ('scipy.stats', 'scipy.spatial', 'pandas') if k in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
