"""Backtests and one-step forecasts, against closed forms and simulation."""

import json

import numpy as np
import pandas as pd
import pytest
import references as ref
import user_examples as users
from scipy import stats

import mcsabc
from mcsabc import models, terms
from mcsabc._base import families
from mcsabc._cli import main
from mcsabc._results.breaches import christoffersen, kupiec

pytestmark = pytest.mark.filterwarnings("ignore::mcsabc.McsabcWarning")
SV = {"tau2": 0.08, "gamma": 0.93, "sigma2": 2.0}
KINDS = {
    "volatility": (models.StochasticVolatility(), SV),
    "skewed": (
        models.StochasticVolatility(errors="skew-t", leverage=True, intercept=True, ar=1),
        SV | {"nu": 6, "skew": 0.8, "rho": -0.5, "intercept": 0.3, "ar1": 0.4},
    ),
    "counts": (models.PoissonAR1(), {"tau2": 0.1, "gamma": 0.8, "intercept": 1}),
    "overdispersed": (
        models.NegativeBinomialAR1(),
        {"tau2": 0.1, "gamma": 0.8, "intercept": 3, "size": 4},
    ),
    "zeros": (
        models.ZeroInflatedPoissonAR1(),
        {"tau2": 0.1, "gamma": 0.8, "intercept": 2, "zero_share": 0.2},
    ),
    "long memory": (models.ARFIMA(), {"r": 0.3, "sigma2": 4, "intercept": 10}),
    "arma": (models.ARFIMA(ar=1), {"r": 0.2, "sigma2": 4, "ar1": 0.5, "intercept": 10}),
    "long volatility": (models.LongMemorySV(), {"r": 0.4, "tau2": 0.3, "sigma2": 2}),
}


def run(model, data, start, **options):
    return mcsabc.backtest(model, data, start=start, **{"seed": 1, "threads": 1} | options)


def nearly(theta):
    """Priors that all but fix the parameters."""
    name = next(iter(theta))
    return theta | {name: stats.uniform(0.999 * theta[name], 0.002 * theta[name])}


def assert_uniform(pit):
    scores = stats.norm.ppf(pit)
    assert stats.kstest(pit, "uniform").pvalue > 1e-3
    ref.assert_mean(np.column_stack([scores, scores**2 - 1, scores * np.roll(scores, 1)]))


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_the_pit_is_uniform(kind, horizon):
    model, theta = KINDS[kind]
    data = model.simulate(theta, 600 if kind == "arma" else 1500, seed=2)
    found = run(model, data, 300, horizon=horizon, prior=nearly(theta))
    assert_uniform(found.pit[::horizon])
    low = found.quantile(0.1)
    assert np.all(found.pit[found.observed < low] < 0.1 + 1e-4)
    assert np.all(found.pit[found.observed > low] > 0.1 - 1e-4)


def test_the_pit_rejects_a_wrong_model():
    data = models.StochasticVolatility().simulate(SV, 1800, seed=2)
    found = run(models.StochasticVolatility(), data, 300, prior=nearly(SV | {"tau2": 0.001}))
    with pytest.raises(AssertionError):
        assert_uniform(found.pit)
    assert found.breaches[0.01]["kupiec"] < 0.01


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("kind", ["noisy", "long", "gaps"])
def test_normal_predictions_match_the_closed_form(kind, horizon):
    """An unknown intercept with a normal prior adds its variance to every covariance."""
    n, own = 150, {"tau2": 0.5, "gamma": 0.8, "sigma2": 0.3}
    model, covariance = models.NoisyAR1(intercept=True), ref.ar1(0.5, 0.8, ref.lags(n))
    covariance = covariance + 0.3 * np.eye(n)
    if kind != "noisy":
        model, own = models.ARFIMA(), {"r": 0.3, "sigma2": 2.0}
        covariance = ref.arfima(2.0, 0.3, ref.lags(n))
    data = model.simulate(own | {"intercept": 1}, n, seed=1)
    data[[7, 60, 61] if kind != "long" else []] = np.nan
    found = run(model, data, 30, horizon=horizon, prior=own | {"intercept": stats.norm(0, 3)})
    exact = np.zeros((2, n - 30))
    for row in range(30, n):
        seen = np.flatnonzero(~np.isnan(data[: row - horizon + 1]))
        gain = np.linalg.solve(covariance[seen][:, seen] + 9, cross := covariance[seen, row] + 9)
        exact[:, row - 30] = gain @ data[seen], np.sqrt(covariance[0, 0] + 9 - gain @ cross)
    exact[:, np.isnan(data[30:])] = np.nan
    law, edge = stats.norm(*exact), stats.norm.ppf(0.05)
    np.testing.assert_allclose(found.log_density, law.logpdf(data[30:]), atol=0.1)
    np.testing.assert_allclose(found.pit, law.cdf(data[30:]), atol=0.015)
    np.testing.assert_allclose(found.quantile(0.05), law.ppf(0.05), atol=0.06)
    shortfall = exact[0] - exact[1] * stats.norm.pdf(edge) / 0.05
    np.testing.assert_allclose(found.shortfall(0.05), shortfall, atol=0.06)


@pytest.mark.parametrize("kind", ["volatility", "counts", "long memory"])
def test_later_data_change_no_prediction(kind):
    model, theta = KINDS[kind]
    data = model.simulate(theta, 420, seed=3)
    other = np.append(data[:360], 30 * data[360:] + 100)
    first, second = (run(model, own, 300).quantile([0.05, 0.5])[:, :61] for own in (data, other))
    np.testing.assert_allclose(first, second, rtol=2e-3, atol=1e-4)


def test_demeaning_by_the_reader_leaks_nothing(tmp_path):
    returns, found = models.StochasticVolatility().simulate(SV, 400, seed=1), []
    for drift in (0, 3):
        prices = np.exp(np.cumsum(returns + drift * (np.arange(400) > 350)) / 100)
        np.savetxt(tmp_path / "prices.csv", prices, header="close", comments="")
        series = mcsabc.read_series(tmp_path / "prices.csv", prices=True)
        found.append(run(models.StochasticVolatility(), series, 300).quantile(0.05)[:45])
    np.testing.assert_allclose(*found, rtol=0.02)


def test_a_covariate_may_be_constant_at_first():
    ban = np.arange(160) >= 100
    model = models.PoissonAR1({"ban": 1.0 * ban})
    data = model.simulate({"tau2": 0.01, "gamma": 0.5, "intercept": 4, "ban": -1}, seed=1)
    found = run(model, data, 80)
    assert found.mean()[20] == pytest.approx(np.exp(4), rel=0.3)
    assert found.mean()[30:].mean() == pytest.approx(np.exp(3), rel=0.1)
    assert "'ban' counts for nothing" in str(found)


def test_dates_tables_and_plots():
    model, days = models.StochasticVolatility(), pd.bdate_range("2020-01-01", periods=400)
    data = pd.Series(model.simulate(SV, 400, seed=1), days)
    found = run(model, data[::-1], "2021-03-01")
    frame = found.to_pandas()
    assert list(frame.index) == list(data["2021-03-01":].index)
    assert np.array_equal(frame["observed"], data["2021-03-01":])
    for same in (-len(frame), "2021-W09", "Mar 2021"):
        assert np.array_equal(found.pit, run(model, data, same).pit)
    assert all(word in str(found) for word in ("Kupiec", "Christoffersen", "recent values"))
    assert len(found.plot().axes[0].lines[1].get_xdata()) == np.sum(np.abs(found.pit - 0.5) > 0.49)


@pytest.mark.parametrize("law", ["gaussian", "poisson"])
def test_a_sum_of_terms_is_predicted_as_a_fit_of_the_earlier_rows_would(law):
    table = pd.DataFrame({"area": np.repeat(list("abcdef"), 24), "week": np.tile(range(24), 6)})
    own = {"area": terms.Groups("area"), "week": terms.AR1("week")}
    model, table = models.Additive(table, own, law=law), table.copy()
    theta = {"sigma2_area": 0.3, "tau2_week": 0.1, "gamma_week": 0.7, "intercept": 2, "sigma2": 0.2}
    data = model.simulate({name: theta[name] for name in model.names}, seed=1)
    found = run(model, data, 20)
    assert list(found.rows) == list(np.flatnonzero(table["week"] >= 20))
    fitted = mcsabc.fit(model, np.where(table["week"] < 23, data, np.nan), seed=1)
    last = fitted.predict(table[table["week"] == 23], size=3000)
    assert np.abs((found.mean()[3::4] - last.mean()) / last.sd()).max() < 0.15
    assert found.to_pandas().index.names == ["area", "week"]


def test_own_models_agree_with_the_built_in_one():
    data, prior = models.StochasticVolatility().simulate(SV, 260, seed=1), nearly(SV)
    exact, own = (
        run(model, data, 200, prior=prior)
        for model in (models.StochasticVolatility(), users.volatility())
    )
    np.testing.assert_allclose(
        own.log_density - np.log(2 * np.pi) / 2, exact.log_density, atol=0.06
    )
    np.testing.assert_allclose(own.pit, exact.pit, atol=0.04)


def test_particle_filters_predict_as_kalman_does():
    theta = {"gamma": 0.8, "tau2": 0.5, "sigma2": 0.4}
    model = models.StateSpace(
        lambda theta, rng: rng.normal(0, (0.5 / 0.36) ** 0.5, len(theta["gamma"])),
        lambda x, theta, rng: theta["gamma"] * x + rng.normal(0, 0.5**0.5, x.shape),
        lambda x, theta, rng: x + rng.normal(0, 0.4**0.5, x.shape),
        lambda y, x, theta: -((y - x) ** 2) / 0.8 - np.log(0.8 * np.pi) / 2,
        {"gamma": nearly(theta)["gamma"]},
    )
    data = models.NoisyAR1().simulate(theta, 24, seed=1)
    own = run(model, data, 14, horizon=2)
    exact = run(models.NoisyAR1(), data, 14, horizon=2, prior=nearly(theta))
    np.testing.assert_allclose(own.log_density, exact.log_density, atol=0.03)
    np.testing.assert_allclose(own.pit, exact.pit, atol=0.04)


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_the_breach_tests_have_their_size_and_some_power(level):
    random = np.random.default_rng(1)
    days = random.random((1500, 1000)) < level
    rejected = np.array([[kupiec(own, level), christoffersen(own)] for own in days]) < 0.05
    # Breaches are so few that no test has exactly this size.
    assert np.abs(rejected.mean(axis=0) - 0.05).max() < 0.025
    assert kupiec(random.random(1000) < 3 * level, level) < 0.01
    assert christoffersen(np.repeat(random.random(500) < level, 2)) < 0.01


ONE = np.ones(200_000)


@pytest.mark.parametrize(
    ("family", "point"),
    [
        (families.Normal(ONE, 2 * ONE), -1),
        (families.SkewedT(ONE, 2 * ONE, 6 * ONE, 0.7 * ONE), -1),
        (families.SkewedT(ONE, 2 * ONE, 6 * ONE, 1.3 * ONE), 2),
        (families.Poisson(4 * ONE, 0.3), 3),
        (families.NegativeBinomial(4 * ONE, 2 * ONE), 3),
        (families.Binomial(0.3 * ONE, 9 * ONE), 2),
    ],
)
def test_each_family_agrees_with_its_draws(family, point):
    y, at = family.draw(np.random.default_rng(1)), np.array([point], float)
    expected = [own[0] for own in (family.mean(), family.cdf(at), family.partial_mean(at))]
    ref.assert_mean(np.column_stack([y, y <= point, y * (y <= point)]), np.array(expected))
    step = 1 if family.discrete else 1e-5
    slope = (family.cdf(at) - family.cdf(at - step))[0] / step
    with np.errstate(divide="ignore"):
        assert np.exp(family.log_density(at)[0]) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("kind", ["volatility", "skewed", "overdispersed", "long memory"])
def test_tomorrows_risk_has_no_simulation_noise(kind):
    model, theta = KINDS[kind]
    fitted = mcsabc.fit(model, model.simulate(theta, 500, seed=1), prior=nearly(theta), seed=1)
    few = [fitted.forecast(1, size=20, seed=seed) for seed in (1, 2)]
    np.testing.assert_allclose(*(own.quantile(0.05) for own in few), rtol=2e-3)
    draws = np.sort(fitted.forecast(2, size=40_000).draws[:, 0])
    spread = draws.std()
    assert few[0].shortfall(0.05)[0] == pytest.approx(draws[:2000].mean(), abs=0.06 * spread)
    assert few[0].quantile(0.05)[0] == pytest.approx(draws[2000], abs=0.06 * spread)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"start": 0}, "leaves no data"),
        ({"start": 500}, "have 100 rows"),
        ({"start": 3}, "first 3 steps cannot be fitted"),
        ({"start": "2020-01-01"}, "no dates"),
        ({"start": 0.5}, "number of a row"),
        ({"start": 50, "horizon": 0}, "horizon"),
        ({"start": 50, "time": "week"}, "for Additive"),
    ],
)
def test_bad_input(options, said):
    model = models.StochasticVolatility()
    with pytest.raises((ValueError, TypeError), match=said):
        run(model, model.simulate(SV, 100, seed=1), **options)


def test_a_field_is_sent_to_cross_validation():
    sites = np.random.default_rng(1).random((30, 2))
    with pytest.raises(ValueError, match="cross_validate"):
        run(models.GaussianField(sites), sites.sum(axis=1), 20)


def test_the_command(tmp_path, capsys):
    days, model = pd.bdate_range("2020-01-01", periods=400), models.StochasticVolatility()
    data = pd.Series(model.simulate(SV, 400, seed=1), days, name="y").rename_axis("date")
    data.to_csv(source := tmp_path / "y.csv")
    out = ["--out", tmp_path / "out.csv", "--plot", tmp_path / "out.png", "--json", "--seed", 1]
    assert main([*map(str, ["backtest", "sv", source, "--start", "2021-03-01", *out])]) == 0
    expected, written = run(model, data, "2021-03-01"), pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(written["1%"], expected.quantile(0.01), rtol=1e-5)
    assert json.loads(capsys.readouterr().out)["scores"]["model"] == pytest.approx(
        expected.scores["model"]
    )
    assert (tmp_path / "out.png").stat().st_size > 1000
