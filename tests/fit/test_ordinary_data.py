"""Labelled rows, absent dates, zeros, covariates as they come, and mistakes that must be named."""

import copy
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import quiet_fit
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcsabc
from mcsabc import models

SV = {"tau2": 0.08, "gamma": 0.95, "sigma2": 1.0}
COUNTS = {"tau2": 0.05, "gamma": 0.7, "intercept": 2.0}
FIELD = {"phi": 2.0, "sigma2": 0.5, "intercept": 1.0}
WEEKS = pd.date_range("2015-01-04", periods=120, freq="W")
_random = np.random.default_rng(0)
X = pd.DataFrame({"x": _random.normal(size=120)}, WEEKS)
CASES = pd.Series(models.PoissonAR1(X).simulate(COUNTS | {"x": 0.5}, seed=1), WEEKS)
PLOTS = pd.DataFrame(
    _random.uniform(0, 10, (40, 4)),
    [f"plot {k}" for k in range(40)],
    ["east", "north", "x", "area"],
)
PLOTS["offset"] = np.log(PLOTS["area"] + 1)
PLOTS["count"] = models.PoissonField(PLOTS[["east", "north"]], offset=PLOTS["offset"]).simulate(
    FIELD, seed=1
)
few = settings(max_examples=6, deadline=None, derandomize=True, database=None)


def fit(model, data, **options):
    return quiet_fit(model, data, **{"ess": 200} | options)


def said(posterior):
    return " ".join(posterior.record.warnings)


def assert_same(first, second):
    np.testing.assert_array_equal(first.draws, second.draws)
    np.testing.assert_array_equal(first.weights, second.weights)


def assert_alike(posterior, values, clean, name, allowance=0.0):
    """`values` are the posterior's draws of what `clean` calls `name`."""
    error = np.sqrt(0.25 / posterior.ess + 0.25 / clean.ess)
    for level in (0.15, 0.5, 0.85):
        edge = clean.quantile(level)[clean.names.index(name)]
        assert posterior.weights @ (values < edge) == pytest.approx(
            level, abs=4 * error + allowance
        )


@few
@given(st.integers(0, 10**6))
def test_shuffling_dated_rows_changes_nothing(seed):
    x, cases = (part.sample(frac=1, random_state=seed + k) for k, part in enumerate((X, CASES)))
    posterior = fit(models.PoissonAR1(x), cases)
    assert_same(posterior, fit(models.PoissonAR1(X), CASES))
    np.testing.assert_array_equal(posterior.dates, WEEKS)
    assert "note: the rows were sorted by date" in str(posterior)


@few
@given(st.integers(0, 10**6))
def test_shuffling_a_fields_labelled_columns_changes_nothing(seed):
    def fitted(x, offset, counts):
        return fit(
            models.PoissonField(PLOTS[["east", "north"]], x[["x"]], offset=offset["offset"]),
            counts["count"],
            ess=50,
        )

    assert_same(
        fitted(*(PLOTS.sample(frac=1, random_state=seed + k) for k in range(3))),
        fitted(*[PLOTS] * 3),
    )


@few
@given(st.floats(-7, 9), st.floats(-1e6, 1e6))
def test_moving_and_rescaling_a_covariate_changes_only_its_unit(power, shift):
    clean, unit = fit(models.PoissonAR1(X), CASES, ess=500), 10**power
    moved = fit(models.PoissonAR1((X + shift) * unit), CASES, ess=500)
    assert_alike(moved, moved["x"] * unit, clean, "x")
    assert_alike(moved, moved["intercept"] + moved["x"] * unit * shift, clean, "intercept")
    assert_alike(moved, moved["tau2"], clean, "tau2")


@pytest.mark.parametrize(
    ("method", "prior"),
    [
        ("auto", {}),
        ("adaptive", {}),
        ("auto", {"square": stats.uniform(-1, 2)}),
        ("auto", {"square": stats.norm(0, 0.1)}),
        ("auto", {"square": 0.02}),
    ],
)
def test_years_and_their_squares(method, prior):
    years = 2015 + np.arange(120) / 52
    clean, raw = (
        fit(models.PoissonAR1({"t": t, "square": t**2}), CASES, prior=prior, method=method, ess=500)
        for t in (years - 2016, years)
    )
    square = raw.record.fixed.get("square") or raw["square"]
    assert_alike(raw, raw["t"] + 2 * 2016 * square, clean, "t", 0.05 * (method != "auto"))


def test_the_default_prior_is_zellners_and_a_users_stays_theirs():
    x = {"a": 2000 + X["x"].to_numpy(), "b": (2000 + X["x"].to_numpy()) ** 2}
    problem, random = models.PoissonAR1(x)._bind(CASES), np.random.default_rng(1)
    space = problem.space(None)
    theta = space.theta(space.sample(4000, random))
    signals = theta["intercept"][:, None] + sum(np.outer(theta[k], x[k]) for k in x)
    # Three orthonormal columns, each with a coefficient of sd 10.
    assert signals.var(axis=0).mean() == pytest.approx(300, rel=0.06)
    space = problem.space({"a": stats.norm(3, 2), "b": stats.expon()})
    theta = space.theta(u := space.sample(4000, random))
    assert stats.kstest(theta["a"], stats.norm(3, 2).cdf).pvalue > 1e-3
    assert stats.kstest(theta["b"], stats.expon().cdf).pvalue > 1e-3
    np.testing.assert_allclose(space.unconstrained(space.natural(u)), u, rtol=1e-6, atol=1e-6)


def test_unlabelled_columns_follow_the_rows_that_they_came_with():
    clean = fit(models.PoissonAR1(X), CASES)
    assert_same(fit(models.PoissonAR1({"x": X["x"].to_numpy()[::-1]}), CASES[::-1]), clean)
    assert_same(fit(models.PoissonAR1(X[::-1]), CASES.to_numpy()[::-1]), clean)
    assert_same(fit(models.PoissonAR1(X.reset_index(drop=True)), CASES), clean)


def test_labels_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match=r"index of the covariates has no row .*2015-01-04"):
        fit(models.PoissonAR1(X.shift(1, "D")), CASES)
    with pytest.raises(ValueError, match="index of offset has no row 'plot 0'"):
        models.PoissonField(
            PLOTS[["east", "north"]], offset=PLOTS["offset"].rename("new {}".format)
        )


def test_row_numbers_are_labels_only_where_they_can_be():
    clean, table = (
        fit(models.PoissonAR1(X), CASES),
        X.assign(y=CASES)[::-1].reset_index().sort_values("index"),
    )
    assert_same(fit(models.PoissonAR1(table[["x"]]), CASES), clean)
    with pytest.warns(mcsabc.McsabcWarning, match="index was reset"):
        mcsabc.fit(models.PoissonAR1(table[["x"]]), table["y"].reset_index(drop=True), ess=50)
    with pytest.raises(ValueError, match="cannot have 118 values"):
        fit(models.PoissonAR1(X.reset_index(drop=True)), CASES[2:].reset_index(drop=True))


def test_a_files_column_pairs_with_pandas_by_date(tmp_path):
    X.assign(y=CASES)[::-1].to_csv(path := tmp_path / "cases.csv", index_label="date")
    clean, x, y = (
        fit(models.PoissonAR1(X), CASES),
        *(mcsabc.read_series(path, column=k) for k in "xy"),
    )
    assert_same(fit(models.PoissonAR1(X[::-1]), y), clean)
    assert_same(fit(models.PoissonAR1({"x": x}), CASES[::-1]), clean)


def test_dated_covariates_serve_absent_dates_and_forecasts():
    posterior = fit(models.PoissonAR1(X), CASES[:110].drop(WEEKS[50]))
    assert_same(
        posterior, fit(models.PoissonAR1(X[:110]), CASES[:110].mask(WEEKS[:110] == WEEKS[50]))
    )
    expected = posterior.forecast(5, covariates={"x": X["x"].to_numpy()[110:115]}, size=4).draws
    for given_x in (X, X[110:115][::-1]):
        np.testing.assert_array_equal(
            posterior.forecast(5, covariates=given_x, size=4).draws, expected
        )
    with pytest.raises(ValueError, match="before the forecast starts"):
        posterior.forecast(5, covariates=X[:5])


def test_a_halt_among_rounded_returns():
    data = np.round(models.StochasticVolatility().simulate(SV, 10_000, seed=2), 2)
    data[500:512] = 0
    assert "positions 500 to 511" in said(fit(models.StochasticVolatility(), data))


def test_absent_weeks_are_gaps_and_absent_weekends_are_not():
    absent = WEEKS[[5, 6, 70]]
    posterior = fit(models.PoissonAR1(X.drop(absent)), CASES.drop(absent))
    np.testing.assert_array_equal(posterior.data, CASES.mask(WEEKS.isin(absent)))
    assert_alike(
        posterior, posterior["x"], fit(models.PoissonAR1(X), CASES.mask(WEEKS.isin(absent))), "x"
    )
    assert "gap" in posterior.record.notes[0]
    assert posterior.smooth(4).draws.shape == (4, 120)
    trading = pd.Series(CASES.to_numpy(), pd.bdate_range("2020-01-01", periods=120))
    assert fit(models.PoissonAR1(), trading).data.size == 120


def test_a_covariate_may_have_a_gap_only_where_the_data_has():
    model = models.PoissonAR1(X.mask(X.index.to_numpy()[:, None] == WEEKS[7]))
    with pytest.raises(ValueError, match="covariate 'x' has a missing value at position 7"):
        fit(model, CASES)
    with pytest.raises(ValueError, match="missing value at position 7"):
        model.simulate(COUNTS | {"x": 0.5})


def test_names_of_coordinates_and_the_time_zone_survive_saving(tmp_path):
    fit(models.PoissonField(PLOTS[["east", "north"]]), PLOTS["count"], ess=50).save(tmp_path / "a")
    field = mcsabc.load(tmp_path / "a")
    np.testing.assert_array_equal(
        field.predict(PLOTS[["north", "x", "east"]], size=2).sites, PLOTS[["east", "north"]]
    )
    np.testing.assert_array_equal(
        field.predict(PLOTS[["north", "east"]].iloc[3], size=2).sites[0],
        PLOTS[["east", "north"]].iloc[3],
    )
    with pytest.raises(ValueError, match="no column 'north'"):
        field.predict(PLOTS[["east", "x"]])
    hours = pd.date_range(end="2024-03-31 05:00", periods=126, freq="h", tz="Europe/Paris")
    fit(models.PoissonAR1(), pd.Series(CASES.to_numpy(), hours[:120])).save(tmp_path / "b")
    np.testing.assert_array_equal(
        mcsabc.load(tmp_path / "b").forecast(6, size=2).dates, hours[120:].tz_localize(None)
    )


def test_a_polars_date_is_no_number():
    frame = pl.DataFrame({"day": list(WEEKS.date), "y": CASES.to_numpy(), "x": X["x"].to_numpy()})
    np.testing.assert_array_equal(fit(models.Equicorrelated(), frame).data, np.c_[CASES, X])


def returns(seed=1):
    return models.StochasticVolatility().simulate(SV, 600, seed=seed)


@pytest.mark.parametrize("demeaned", [False, True])
@pytest.mark.parametrize(
    "places", [np.arange(150, 160), np.arange(0, 600, 5)], ids=["halt", "stale"]
)
def test_zeros_that_rounding_does_not_explain_are_gaps(places, demeaned):
    data = returns()
    data[places] = 0
    data -= demeaned * data.mean()
    posterior = fit(models.StochasticVolatility(), data)
    assert f"{len(places)} returns are zero" in said(posterior)
    data[places] = np.nan
    assert_same(posterior, fit(models.StochasticVolatility(), data))


@pytest.mark.parametrize("demeaned", [False, True])
@pytest.mark.parametrize("tick", [0.02, 0.25, 0.5])
def test_zeros_that_rounding_explains_are_data(tick, demeaned):
    data = tick * np.round(returns() / tick)
    posterior = fit(models.StochasticVolatility(), data - demeaned * data.mean(), ess=1000)
    assert not np.isnan(posterior.data).any()
    clean = fit(models.StochasticVolatility(), returns(), ess=1000)
    # Rounding adds a little noise, and loses a little.
    assert_alike(posterior, posterior["gamma"], clean, "gamma", allowance=0.3 * tick)


@pytest.mark.parametrize(
    ("model", "theta", "n"),
    [
        (models.NoisyAR1(), {"tau2": 1.0, "gamma": 0.6, "sigma2": 0.5}, 300),
        (models.StochasticVolatility(), SV, 300),
        (models.Equicorrelated(), {"sigma2": 1.0, "rho": 0.3}, (60, 4)),
    ],
)
def test_a_level_without_an_intercept_is_named(model, theta, n):
    data = model.simulate(theta, n, seed=1)
    assert "no intercept" in said(fit(model, data + 3))
    assert "no intercept" not in said(fit(model, data))


def test_an_offset_that_was_not_logged_is_named():
    sites, counts = PLOTS[["east", "north"]], PLOTS["count"]
    with pytest.raises(ValueError, match=r"offset runs from .*np\.log"):
        fit(models.PoissonField(sites, offset=1000 * PLOTS["area"]), counts)
    assert "np.log" in said(
        fit(models.PoissonField(sites, offset=PLOTS["area"] + 1), counts, ess=50)
    )
    assert "np.log" not in said(
        fit(models.PoissonField(sites, offset=PLOTS["offset"]), counts, ess=50)
    )


def test_rows_pasted_twice_are_named_and_true_replicates_are_not():
    rows = np.r_[:40, :12]
    sites = PLOTS[["east", "north"]].to_numpy()[rows]
    for model, theta in (
        (models.GaussianField(sites), FIELD | {"nugget": 0.2}),
        (models.PoissonField(sites), FIELD),
    ):
        data = model.simulate(theta, seed=1)
        assert "repeat" not in said(fit(model, data, ess=50))
        pasted = fit(model, data[rows], ess=50)
        assert (
            "12 rows repeat both the site and the value of an earlier row, at positions 40 to 51"
            in said(pasted)
        )
        assert np.isnan(pasted.data).sum() == 12 * ("nugget" in theta)


@pytest.mark.parametrize("again", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
@pytest.mark.parametrize("nested", [False, True])
def test_a_copied_model_keeps_its_priors(again, nested):
    law = stats.Normal(mu=20.0, sigma=2.0)
    model = models.Simulator(np.add, np.mean, {"m": stats.truncate(law, lb=0.0) if nested else law})
    assert again(model)._parameters()[0].guess == pytest.approx(20)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes")
def test_saving_keeps_a_files_mode(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    fit(models.PoissonAR1(), CASES).save(path)
    assert os.stat(path).st_mode & 0o777 == 0o600


def test_small_courtesies():
    posterior = fit(models.PoissonAR1({"a/b": X["x"]}), CASES)
    assert "gamma" in posterior
    assert "rho" not in posterior
    assert "100.00%" not in str(
        fit(models.PoissonAR1(), CASES, prior={"tau2": 0.1, "intercept": 2.0}).diagnose()
    )
    assert len(posterior.to_arviz().posterior.data_vars) == 4
    with pytest.raises(TypeError, match=r"^.{0,200}go to fit\(\)$"):
        models.PoissonAR1(CASES)
    with (
        type("InterpreterPoolExecutor", (ThreadPoolExecutor,), {})() as pool,
        pytest.raises(TypeError, match="ProcessPoolExecutor"),
    ):
        fit(models.PoissonAR1(), CASES, executor=pool)
