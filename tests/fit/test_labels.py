"""Labels that mean the same give the same fit; inputs that are unlike it, or slips, are named."""

import functools
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import quiet_fit
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mcsabc
from mcsabc import models, terms

N, ABSENT = 60, [17, 18, 40]
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=N)
Y = models.NoisyAR1(covariates={"x": X}).simulate(
    {"tau2": 0.5, "gamma": 0.8, "sigma2": 0.2, "x": 2}, seed=1
)
PRIOR = {"tau2": 0.5, "sigma2": 0.2}
DAYS, MONTHS = (pd.date_range("2019-11-01", periods=N, freq=step) for step in ("D", "MS"))
HOURS = pd.date_range("2021-03-27", periods=N, freq="h", tz="Europe/Berlin")
WEEKS, YEARS = pd.date_range("2020-06-01", periods=N, freq="W-MON"), np.arange(1950, 1950 + N)
#: Each list names the same rows.
FORMS = {
    "days": [
        DAYS,
        DAYS.as_unit("s"),
        DAYS.to_period("D"),
        pd.Index(DAYS.date),
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d %b %Y"),
        DAYS.strftime("%d.%m.%Y"),
        pd.Index(DAYS.strftime("%Y%m%d").astype(int), name="date"),
        pd.MultiIndex.from_arrays([DAYS]),
    ],
    "months": [
        MONTHS,
        MONTHS.to_period("M"),
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%Y-%m"),
        pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
    ],
    "weeks": [WEEKS, WEEKS.strftime("%G-W%V"), WEEKS.to_period("W")],
    "hours": [HOURS, HOURS.tz_convert("UTC"), HOURS.tz_convert("Asia/Kolkata"), HOURS.astype(str)],
    "years": [
        pd.Index(YEARS, name="year"),
        pd.Index(YEARS * 1.0, name="year"),
        pd.Index(YEARS.astype(str), name="year"),
        pd.Index([f"{year}/{(year + 1) % 100:02}" for year in YEARS]),
        pd.period_range("1950", periods=N, freq="Y"),
    ],
    "steps": [
        pd.Index(np.arange(1, N + 1), name="week"),
        pd.Index([f"week{k}" for k in range(1, N + 1)]),
    ],
}


def fit(model, data, prior=PRIOR):
    return quiet_fit(model, data, prior=prior, ess=50)


def said(posterior):
    return " ".join(posterior.record.warnings)


@functools.cache
def plain():
    return fit(models.NoisyAR1(covariates={"x": X}), np.where(np.isin(range(N), ABSENT), np.nan, Y))


@pytest.mark.parametrize("kind", FORMS)
@settings(max_examples=12, phases=[Phase.generate], deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_relabelling_rows_changes_nothing(kind, data):
    """The data lack some rows, and both they and the covariate are shuffled."""
    first, second = (data.draw(st.sampled_from(FORMS[kind])) for _ in range(2))
    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    y = pd.Series(Y, first).iloc[random.permutation(np.delete(np.arange(N), ABSENT))]
    found = fit(
        models.NoisyAR1(covariates=pd.DataFrame({"x": X}, second).iloc[random.permutation(N)]), y
    )
    np.testing.assert_array_equal(found.draws, plain().draws)
    assert said(found) == said(plain())


def test_without_labels_the_same_shuffle_is_another_answer():
    found = fit(models.NoisyAR1(covariates={"x": X[::-1]}), Y)
    assert abs(found.weights @ found["x"] - 2) > 1


def test_a_polars_column_of_dates_labels_its_rows():
    kept = np.delete(np.arange(N), ABSENT)[::-1]
    x, y = (pl.DataFrame({"date": list(DAYS.date), key: own}) for key, own in (("x", X), ("y", Y)))
    found = fit(models.NoisyAR1(covariates=x), y[kept])
    np.testing.assert_array_equal(found.draws, plain().draws)


SITES = pd.DataFrame(RANDOM.uniform(10, 20, (N, 2)), 1000 + np.arange(N), ["east", "north"])


@pytest.mark.parametrize("form", ["{:05}".format, float, str, " {} ".format])
def test_sites_pair_by_what_their_codes_mean(form):
    sites, prior = SITES.rename_axis("county"), {"phi": 3, "nugget": 0.5}
    values = pd.Series(Y, sites.index.map(form))[::-1]
    found, clean = (fit(models.GaussianField(sites), own, prior) for own in (values, Y))
    np.testing.assert_array_equal(found.draws, clean.draws)


@pytest.mark.parametrize(("kind", "k"), [("months", 2), ("weeks", 1), ("years", 3), ("steps", 1)])
def test_a_term_in_time_reads_the_same_labels(kind, k):
    kept = np.random.default_rng(1).permutation(np.delete(np.arange(N), ABSENT))
    found, clean = (
        fit(
            models.Additive({"t": np.asarray(own)[kept]}, {"a": terms.AR1("t")}),
            Y[kept],
            {"sigma2": 1},
        )
        for own in (FORMS[kind][k], np.arange(N))
    )
    np.testing.assert_array_equal(found.draws, clean.draws)


def test_a_panel_is_not_one_series():
    panel = pd.DataFrame({"a": Y, "b": -Y}, DAYS).stack()
    assert "several series" in said(fit(models.NoisyAR1(), panel))


TABLE = SITES.assign(
    height=RANDOM.uniform(400, 900, N),
    people=np.log(RANDOM.uniform(1000, 5000, N)),
    soil=RANDOM.integers(1, 4, N),
    kind=RANDOM.choice(["clay", "sand"], N),
    week=np.arange(N),
).reset_index(drop=True)
COUNTS = RANDOM.poisson(np.exp(TABLE["people"] - 5))


def count_model(kind, table, covariates=("height", "kind")):
    if kind == "additive":
        own = {"week": terms.AR1("week")}
        return models.Additive(table, own, law="poisson", covariates=covariates, offset="people")
    known = {"covariates": table[list(covariates)], "offset": table["people"]}
    if kind == "series":
        return models.PoissonAR1(**known)
    return models.PoissonField(table[["east", "north"]], **known)


@functools.cache
def count_fit(kind):
    return fit(count_model(kind, TABLE), COUNTS, None)


def predict(kind, new):
    known = {"covariates": new, "offset": new["people"], "size": 8}
    if kind == "additive":
        return count_fit(kind).predict(new, size=8)
    if kind == "series":
        return count_fit(kind).forecast(len(new), **known)
    return count_fit(kind).predict(new[["east", "north"]], **known)


every_kind = pytest.mark.parametrize("kind", ["series", "field", "additive"])


@every_kind
def test_new_inputs_unlike_the_fitted_ones(kind):
    new = TABLE[:6]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        predict(kind, new)
    with pytest.warns(mcsabc.McsabcWarning, match="'height' is .* same unit"):
        predict(kind, new.assign(height=new["height"] / 1000))
    with pytest.raises(ValueError, match="log scale"):
        predict(kind, new.assign(people=3000))
    with pytest.raises(ValueError, match="'peat'"):
        predict(kind, new.assign(kind="peat"))


def test_new_sites_in_another_unit():
    with pytest.warns(mcsabc.McsabcWarning, match="far outside"):
        predict("field", TABLE[:6].assign(east=TABLE["east"] * 1000))


@every_kind
def test_slips_in_a_table(kind):
    def doubts(table, counts, **options):
        model, values, _ = count_model(kind, table, **options)._arrange(counts)
        return " ".join(model._bind(values).doubts)

    assert not doubts(TABLE, COUNTS, covariates=["height", "soil"])
    coded = TABLE.assign(height=TABLE["height"].mask(TABLE.index == 3, -999))
    assert "'height' is -999" in doubts(coded, COUNTS)
    classed = COUNTS * np.where(TABLE["soil"] == 2, 8, 1)
    assert "codes for classes" in doubts(TABLE, classed, covariates=["soil"])
    assert kind == "field" or "running totals" in doubts(TABLE, COUNTS.cumsum())


def test_a_site_at_the_origin():
    sites = (SITES + 500).mul(np.arange(N) > 0, axis=0)
    assert "far from all the others" in said(fit(models.GaussianField(sites), Y, {"phi": 3}))
