"""Tables of maxima as hydrologists have them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from posteriors import posterior_at
from scipy import stats

import mcsabc
from mcsabc import models
from mcsabc._cli import inputs, parser

NAMES = list("abcdefgh")
SITES = pd.DataFrame(np.random.default_rng(3).uniform(0, 90, (8, 2)), NAMES, ["x", "y"])
THETA = {"phi": 30.0, "smoothness": 1.0, "location": 50.0, "scale": 12.0, "shape": 0.1}
MODEL, TREND = models.MaxStable(SITES), models.MaxStable(SITES, trend=True)
PEAKS = pd.DataFrame(
    MODEL.simulate(THETA, 30, seed=1), pd.RangeIndex(1990, 2020, name="year"), NAMES
)
LONG = PEAKS.reset_index().melt("year", var_name="gauge", value_name="flow")


def arranged(data, model=MODEL):
    model, values, _ = model._arrange(data)
    return values, " ".join(model._bind(values).doubts)


def test_sound_tables_draw_no_doubt():
    for shape, phi in ((-0.3, 500), (0, 30), (0.4, 3)):
        sets = MODEL.simulate(THETA | {"shape": shape, "phi": phi}, 25, size=30, seed=2)
        assert sum(bool(arranged(values.round())[1]) for values in sets) <= 1


def test_stations_of_unlike_size():
    sizes = np.geomspace(0.1, 10, 8)
    assert "differ in size" in arranged(PEAKS * sizes)[1]
    assert "differ in spread" in arranged((PEAKS - PEAKS.median()) * sizes)[1]
    assert not arranged(PEAKS * sizes, models.MaxStable(SITES, covariates={"area": sizes}))[1]
    assert not arranged(PEAKS * sizes, models.MaxStable(SITES, margins="ranks"))[1]


@pytest.mark.parametrize("form", [None, "%b %Y", "%Y%m", "%Y-%m-%d"])
def test_months_become_years(form):
    months = pd.date_range("2000-01-01", periods=100, freq="MS")
    monthly = pd.DataFrame(MODEL.simulate(THETA, 100, seed=1), months, NAMES)
    expected = monthly.groupby(months.year).max().to_numpy(copy=True)
    expected[-1] = np.nan
    values, doubts = arranged(monthly.set_axis(months.strftime(form) if form else months)[::-1])
    np.testing.assert_array_equal(values, expected)
    assert "annual maxima of 9 years" in doubts
    with pytest.raises(ValueError, match="only 3 whole years"):
        arranged(monthly[:36])
    assert "counts as a year" in arranged(monthly.set_axis(months.year))[1]


def test_zeros_far_below_the_rest_are_gaps():
    absent = (PEAKS.index < 1996)[:, None] & (PEAKS.columns == "c")
    values, doubts = arranged(PEAKS.mask(absent, 0))
    np.testing.assert_array_equal(values, PEAKS.mask(absent))
    assert "zeros at 'c' (6 in all)" in doubts
    values, doubts = arranged((PEAKS - 60).mask(absent, 0))
    assert not np.isnan(values).any()
    assert "'c' are zero in many years" in doubts


@pytest.mark.parametrize("year", [1990, 2019])
def test_an_incomplete_year_is_named(year):
    short = PEAKS.copy()
    short.loc[year] = PEAKS.min() / 3
    model, values, _ = MODEL._arrange(short[::-1])
    assert f"maxima of {year} are far too low" in model._bind(values).doubts[0]
    assert not arranged(PEAKS, model)[1]


@pytest.mark.parametrize(
    "labels",
    [
        [f"{year}/{(year + 1) % 100:02}" for year in PEAKS.index],
        [f"WY{year}" for year in PEAKS.index],
        pd.to_datetime(PEAKS.index.astype(str)),
    ],
)
def test_seasons_give_a_trend_its_order_and_gaps(labels):
    frame, expected = PEAKS.set_axis(labels).drop(labels[4])[::-1], PEAKS.copy()
    expected.iloc[4] = np.nan
    for given in (frame, frame.reset_index(names="season")):
        np.testing.assert_array_equal(arranged(given, TREND)[0], expected)
    assert "not all years" in arranged(frame.set_axis([f"r{k}" for k in range(29)]), TREND)[1]


def test_long_form():
    mixed = LONG.sample(frac=1, random_state=1).assign(height=lambda t: t["gauge"].map(ord))
    indexed = mixed.set_index(["gauge", "year"])
    for given in (
        mixed,
        indexed,
        indexed["flow"],
        PEAKS.stack(),
        pl.DataFrame(mixed.to_dict("list")),
    ):
        np.testing.assert_array_equal(arranged(given)[0], PEAKS)
    with pytest.raises(ValueError, match=r"long form.*'flow', 'stage'"):
        arranged(LONG.assign(stage=LONG["flow"] / 2))
    with pytest.raises(ValueError, match="'a' more than once for 1990"):
        arranged(pd.concat([LONG, LONG[:1]]))


@pytest.mark.parametrize(
    "frame",
    [
        LONG[::-1],
        LONG.assign(year=LONG["year"].astype(str) + "-06-01").rename(columns={"year": "date"}),
        PEAKS.set_axis([f"{year}/{year + 1}" for year in PEAKS.index])[::-1].reset_index(),
    ],
)
def test_the_command_reads_them_too(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("m.csv", index=False)
    words = "fit max-stable m.csv --stations s.csv --sites x y --trend --lonlat"
    (SITES / 10).to_csv("s.csv", index_label="name")
    arguments = parser.build_parser().parse_args(words.split())
    model, used = inputs.build_model(arguments, table := inputs.read(arguments))
    values, _ = arranged(inputs.pick_data(arguments, table, model, used), model)
    np.testing.assert_array_equal(values, PEAKS)


def test_degrees(tmp_path):
    # At 60 north, across the date line, a degree of longitude is half of 111.2 km.
    sites = pd.DataFrame({"lon": [179.5, -179.5, 179.5], "lat": [60, 60, 61]})
    model = models.MaxStable(sites, coordinates="lonlat")
    posterior_at(model, model.simulate(THETA, 20, seed=1), THETA).save(tmp_path / "fit")
    found = mcsabc.load(tmp_path / "fit")
    assert found.extremal_coefficient().pairs[:2, 0] == pytest.approx([55.6, 111.2], abs=0.05)
    levels = found.return_level(100, [[180, 60.5]])
    assert levels.sites.tolist() == [[180, 60.5]]
    assert levels.mean() == pytest.approx(stats.genextreme(-THETA["shape"], 50, 12).isf(0.01))
    assert "lonlat" in models.MaxStable(sites)._notes({}, np.ones(1))[0]
    with pytest.raises(ValueError, match="before the latitude"):
        models.MaxStable(SITES.set_axis(["siteLat", "siteLon"], axis=1), coordinates="lonlat")
