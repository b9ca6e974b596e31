"""Markers, codes and absent dates."""

import io

import numpy as np
import pandas as pd
import pytest

from mcsabc._reader import read_series, read_table

RNG = np.random.default_rng(2)
LEVELS, RETURNS = RNG.uniform(300, 420, 40).round(2), RNG.uniform(-30, 38, 40).round(2)
FLOWS, SMALL = RNG.uniform(0, 50_000, 40).round(), RNG.uniform(0.1, 1.3, 40).round(2)


def column(cells, **settings):
    return read_series(io.StringIO("x\n" + "\n".join(map(str, cells))), **settings)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (LEVELS, ["-99.99"]),
        (LEVELS, ["999.9", "-9999", "-999.25"]),
        (RETURNS, ["-99.990", "-999"]),
        (FLOWS, ["-99", "-32768"]),
        (SMALL, ["-9.99", "99.0"]),
        (SMALL, ["-1.0E+21", "9.96921e36"]),
    ],
)
def test_codes_are_gaps(values, codes):
    found = column([*values, *codes])
    np.testing.assert_array_equal(found, [*values, *[np.nan] * len(codes)])
    assert found.note.count("is read as a gap") == len(codes)
    kept = column([*values, *codes], missing=[])
    assert kept.values.tolist() == [*values, *map(float, codes)]
    assert "gap" not in kept.note


@pytest.mark.parametrize(
    "values",
    [
        [*RETURNS / 10, -9.99],
        [*RETURNS * 3, -99.99],
        [*LEVELS, 99.99],
        [0, 1, 3, 20, 55, 99, 60, 7],
        [0, 0, 1, 0, 9],
        [*FLOWS, 9999],
        [*LEVELS, 5000],
        [9.99, 99.99, 999.99],
        10 ** np.linspace(15, 25, 30),
    ],
)
def test_values_that_resemble_codes(values):
    assert column(values).values.tolist() == list(values)


def test_declared_markers():
    cells = ["M", 1.5, "-1.0", "***", "n.b.", 2.5, 0, "inf"]
    found = column(cells, missing=["M", -1, "n.b.", "0", np.inf])
    np.testing.assert_array_equal(
        found, np.where(np.isin(range(8), [1, 5]), cells, "nan").astype(float)
    )
    np.testing.assert_array_equal(column([1, 2, "lost"], missing="lost"), [1, 2, np.nan])
    found = column([*LEVELS, -9999], missing=["M"])
    assert found.values[-1] == -9999
    assert "-9999 in 1 row of 'x' looks like a code" in found.note


def test_a_marker_may_also_be_a_name():
    table = read_table(io.StringIO("Weather\nrain,T\nT,T\nT,3.5\nT,4.5\n0.2,5\n"), missing=["T"])
    np.testing.assert_array_equal(table["rain"], [np.nan, np.nan, np.nan, 0.2])
    np.testing.assert_array_equal(table["T"], [np.nan, 3.5, 4.5, 5])


@pytest.mark.parametrize("missing", [True, [None], [[1]], b"NA"])
def test_bad_markers(missing):
    with pytest.raises(TypeError, match="missing must be"):
        column([1, 2], missing=missing)


def test_a_table_notes_its_codes():
    table = read_table(io.StringIO("a;b\n1,5;-99,99\n2,5;3,5\n3,5;4,5\n"))
    assert "-99.99 in 1 row of 'b'" in table.note
    np.testing.assert_array_equal(table["b"], [np.nan, 3.5, 4.5])
    assert "gap" not in table.series("a").note


def dated(dates, rows=slice(None)):
    frame = pd.DataFrame({"date": dates, "x": np.arange(len(dates)) + 100.5, "u": 1.5})
    return io.StringIO(frame.iloc[rows].to_csv(index=False))


@pytest.mark.parametrize("step", ["15min", "h", "D", "W", "2W", "MS", "ME", "QE", "YS"])
def test_absent_dates_are_gaps(step):
    dates = pd.date_range("1990-01-01", periods=60, freq=step)
    absent = np.isin(range(60), [3, 20, 21, 22, 50])
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~absent))
    table = read_table(dated(dates, rows))
    np.testing.assert_array_equal(table.dates, dates)
    np.testing.assert_array_equal(table.inserted, absent)
    np.testing.assert_array_equal(np.isnan(table["u"]), absent)
    np.testing.assert_array_equal(
        table.series("x"), np.where(absent, np.nan, np.arange(60) + 100.5)
    )
    assert "5 dates have no row" in table.series("x").note
    returns = table.series("x", prices=True)
    np.testing.assert_array_equal(returns.dates, dates[~absent][1:])
    assert "returns span 5 dates" in returns.note
    table = read_table(dated(dates, rows), insert_gaps=False)
    assert table["x"].tolist() == (np.sort(rows) + 100.5).tolist()
    assert not table.inserted.any()


def test_trading_days_and_repeated_dates_get_no_gaps():
    days = pd.bdate_range("2024-01-01", periods=60).delete([7, 30])
    assert len(read_series(dated(days), column="x")) == 58
    found = read_series(dated(pd.date_range("2024", periods=9)[[0, 1, 1, 2, 3, 8]]), column="x")
    assert len(found) == 6
    assert "more than once" in found.note


def test_the_hour_that_the_clock_repeats_keeps_its_order():
    times = pd.date_range("2023-10-28", periods=200, freq="15min", tz="Europe/Paris")
    table = read_table(dated(times.tz_localize(None), slice(None, None, -1)))
    assert table["x"].tolist() == (np.arange(200) + 100.5).tolist()
    assert len(table.series("x", prices=True)) == 199


def test_a_stray_date_is_refused_before_it_fills_the_memory():
    times = pd.date_range("2020", periods=20, freq="s").insert(20, pd.Timestamp("2200"))
    with pytest.raises(ValueError, match=r"limit.*to 2200-01-01"):
        read_series(dated(times), column="x")
