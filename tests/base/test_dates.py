"""Absent dates and forecast dates, against pandas' calendars."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcsabc import read_series
from mcsabc._base.dates import following
from mcsabc._labels import index_of, order_of

quick = settings(derandomize=True, deadline=None, database=None, max_examples=200)

FIXED = [
    "250ms",
    "s",
    "min",
    "7min",
    "15min",
    "h",
    "2h",
    "6h",
    "36h",
    "D",
    "2D",
    "3D",
    "10D",
    "30D",
]
FIXED += ["45D", "365D", "W", "2W-WED", "4W", "6W"]
MONTHLY = ["MS", "ME", "2MS", "QS", "QE", "QS-FEB", "6ME", "YS", "YE-JUN", "5YS", "SMS", "SME"]
MONTHLY += [
    "BMS",
    "BME",
    "BQE",
    "BYS",
    "WOM-3FRI",
    pd.offsets.LastWeekOfMonth(weekday=3),
    pd.DateOffset(months=1),
]
TRADING = ["B", "2B", "bh", pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")]
TRADING += [pd.offsets.CDay(weekmask=days) for days in ("Mon Wed Fri", "Tue Fri", "1111110")]
ZONES = [None, "America/New_York", "Europe/London", "Australia/Sydney", "Asia/Kolkata"]
# Some starts are shortly before a clock change.
STARTS = st.dates(datetime.date(1975, 1, 1), datetime.date(2030, 1, 1)).map(
    lambda day: day.replace(day=min(day.day, 28))
) | st.sampled_from(["2021-03-12", "2021-10-29", "2021-11-05", "2021-04-02"])


def calendar_of(data):
    return order_of(index_of(data))


def calendar(index):
    return calendar_of(pd.Series(np.zeros(len(index)), index))


def dates_from(start, time, step, zone, size):
    size = min(size, 40) if step == "5YS" else size
    # Past 2037 pytz, which pandas 2 uses, knows of no clock changes.
    dates = pd.date_range(f"{start} {time}", periods=size, freq=step, tz=zone, unit="us")
    return dates if dates[-1].year < 2037 else dates.tz_localize(None)


def local(index):
    return index.tz_localize(None).to_numpy()


@quick
@given(
    STARTS,
    st.sampled_from(["00:00", "12:00", "16:00"]),
    st.sampled_from(FIXED + MONTHLY + TRADING),
    st.sampled_from(ZONES),
    st.integers(45, 90),
)
def test_forecast_dates_continue_the_range(start, time, step, zone, size):
    dates = dates_from(start, time, step, zone, size)
    found = calendar(dates[:-15])
    assert found.notes == ()
    np.testing.assert_array_equal(following(found.dates, 15, found.zone), local(dates[-15:]))


@quick
@given(
    STARTS,
    st.sampled_from(["00:00", "12:00"]),
    st.sampled_from(FIXED + MONTHLY),
    st.sampled_from(ZONES),
    st.integers(0, 2**32),
)
def test_absent_dates_come_back_in_any_order(start, time, step, zone, seed):
    dates, rng = dates_from(start, time, step, zone, 100), np.random.default_rng(seed)
    kept = rng.random(len(dates)) > 0.2
    kept[[0, -1]] = True
    rows = rng.permutation(np.flatnonzero(kept))
    found = calendar(dates[rows])
    np.testing.assert_array_equal(found.dates, local(dates))
    np.testing.assert_array_equal(found.rows >= 0, kept)
    np.testing.assert_array_equal(rows[found.rows[kept]], np.flatnonzero(kept))


def test_notes():
    days = pd.date_range("2024-01-01", periods=30)
    assert calendar(days.delete([3, 4, 15])[::-1]).notes == (
        "the rows were sorted by date",
        "3 dates have no row and are gaps (the first is 2024-01-04)",
    )
    weekdays = pd.bdate_range("2024-01-01", periods=100).delete(slice(30, 60))
    assert "between 2024-02-09 and 2024-03-25" in calendar(weekdays).notes[0]
    visits = days[0] + pd.to_timedelta(np.random.default_rng(0).integers(3, 60, 40).cumsum(), "D")
    found = calendar(visits)
    assert len(found.dates) == 40
    assert "unevenly spaced" in found.notes[0]


def bars(days, first, last, zone=None):
    times = pd.date_range("2024-02-26", periods=days * 288, freq="5min", tz=zone)
    times = times[times.day_of_week < 5]
    return times[times.indexer_between_time(first, last)]


def currency_hours():
    hours = pd.date_range("2024-01-08", periods=24 * 40, freq="h")
    into_week = hours.day_of_week * 24 + hours.hour
    return hours[(into_week < 4 * 24 + 22) | (into_week >= 6 * 24 + 22)]


WEEKDAYS = pd.bdate_range("2023-01-02", periods=300)
SUNDAY_TO_THURSDAY = pd.date_range("2022-01-02", periods=200, freq=TRADING[3])
MARKETS = {
    "holidays": WEEKDAYS.delete([10, 35, 69, 70, 200]),
    "one weekend": WEEKDAYS[:10],
    "thin trading": WEEKDAYS[np.random.default_rng(0).random(300) < 0.6],
    "one Saturday": WEEKDAYS.union(pd.DatetimeIndex(["2023-02-04"])),
    "Sunday to Thursday": SUNDAY_TO_THURSDAY.delete([7, 50, 51]),
    "a new weekend": SUNDAY_TO_THURSDAY.union(pd.bdate_range("2022-10-10", periods=200)),
    "one night": bars(2, "09:30", "15:55"),
    "bars": bars(30, "09:30", "15:55").delete([5, 300]),
    "bars in UTC": bars(30, "09:30", "15:55", zone="America/New_York").tz_convert(None),
    "currencies": currency_hours(),
    "currencies for ten days": currency_hours()[:200],
}


@pytest.mark.parametrize("name", MARKETS)
def test_trading_times_stay_consecutive(name):
    found = calendar(MARKETS[name])
    np.testing.assert_array_equal(found.rows, np.arange(len(MARKETS[name])))
    assert found.notes == ()


@pytest.mark.parametrize(
    "times",
    [
        bars(25, "09:30", "15:55", zone="America/New_York"),
        bars(25, "09:00", "17:00"),
        currency_hours(),
        WEEKDAYS[:100] + pd.Timedelta(hours=16),
    ],
)
def test_forecasts_keep_opening_times_despite_holidays(times):
    past = times[: len(times) * 2 // 5]
    past = past[past.normalize() != past.normalize().unique()[1]]
    found, future = calendar(past), times[len(times) * 2 // 5 :]
    np.testing.assert_array_equal(following(found.dates, len(future), found.zone), local(future))


def test_outages_are_not_closing_times():
    hours = pd.date_range("2024-01-01", periods=240, freq="h")
    assert len(calendar(hours.delete(slice(60, 110))).dates) == 240
    days = pd.date_range("2020-01-01", "2023-12-31")
    summers = days[(days.month > 4) & (days.month < 10)]
    assert len(calendar(summers).dates) == (summers[-1] - summers[0]).days + 1


def test_dates_that_keep_their_step_only_roughly():
    hours = pd.date_range("2024-01-01", periods=100, freq="h")
    late = hours + pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, 100), "s")
    fridays = pd.date_range("2024-01-05", periods=100, freq="W-FRI")
    short_weeks = fridays - pd.to_timedelta((np.arange(100) % 17 == 3) * 1, "D")
    last_days = pd.bdate_range("2010-01-01", periods=2300).delete(slice(None, None, 23))
    last_days = last_days[:-1][np.diff(last_days.month) != 0][:100]
    for dates in (late, short_weeks, last_days):
        rows = calendar(dates.delete([20, 21, 70])).rows
        assert np.flatnonzero(rows < 0).tolist() == [20, 21, 70]


MONTHS = np.arange("1659-01", "1661-01", dtype="M8[M]").astype("M8[D]")


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1659-01", periods=24, freq="M"),
        pd.Index(MONTHS.tolist()),
        pd.Index(MONTHS.astype(str)),
        pd.Index([day[:7] for day in MONTHS.astype(str)]),
        pd.DatetimeIndex(MONTHS.astype("M8[s]")),
    ],
)
def test_kinds_of_index(index):
    found = calendar_of(pd.DataFrame({"x": np.zeros(23)}, index.delete(5)[::-1]))
    np.testing.assert_array_equal(found.dates, MONTHS)
    assert found.rows[4:7].tolist() == [18, -1, 17]
    assert str(following(found.dates, 1)[0]) == "1661-01-01"


def test_repeated_dates_keep_their_order():
    found = calendar(WEEKDAYS[[3, 1, 1, 0]])
    assert found.rows.tolist() == [3, 2, 1, 0]
    assert "more than once (the first is 2023-01-03)" in found.notes[1]


def test_data_without_dates():
    for index in (pd.RangeIndex(2), pd.Index(["a", "b"])):
        assert calendar(index) is None
    assert calendar_of([1.0, 2.0]) is None
    assert calendar_of(np.zeros(3)) is None


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/Paris", "dateutil/Europe/London"])
def test_an_hour_that_the_clock_repeats(step, zone):
    if zone.startswith("dateutil") and pd.__version__ < "3":
        pytest.skip("pandas 2 cannot read every zone file through dateutil")
    times = pd.date_range("2023-10-28", "2023-11-07", freq=step, tz=zone)
    assert calendar(times).zone == zone.removeprefix("dateutil/")
    for index in (times, times.astype(str), times.tz_localize(None)):
        found = calendar(index.delete(7)[::-1])
        np.testing.assert_array_equal(found.dates, local(times))
        assert (np.diff(np.delete(found.rows, 7)) == -1).all()
        assert following(found.dates, 1, found.zone) == local(times.shift(1))[-1]


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (WEEKDAYS[[0, 1, 2, 1]], "2023-01-03 is repeated"),
        (WEEKDAYS[:4].insert(2, pd.NaT), "position 2 has no date"),
        (pd.PeriodIndex(["2020-01", None], freq="M"), "position 1 has no date"),
        (pd.Index(["2020-01-01", None]), "position 1 has no date"),
        (pd.Index(["2020-01-01", "Total"]), "'Total' is not one"),
        (
            pd.date_range("2020", periods=20, freq="s").insert(20, pd.Timestamp("2200")),
            "limit.*to 2200-01-01",
        ),
    ],
)
def test_refusal(index, message):
    with pytest.raises(ValueError, match=message):
        calendar(index)


def test_forecasts_reach_past_the_range_of_nanoseconds():
    years = pd.date_range("2200-01-01 12:00", periods=50, freq="YS", unit="ns").to_numpy()
    assert str(following(years, 100)[-1]) == "2349-01-01T12:00:00"
    assert following(years[::-1], 1) is None


def test_series_from_the_reader():
    text = "date,x\n" + "".join(f"2024-01-{day:02},{day}\n" for day in range(1, 21) if day != 9)
    assert calendar_of(read_series(io.StringIO(text))).rows.tolist() == list(range(20))
    returns = read_series(io.StringIO(text), prices=True)
    assert calendar_of(returns).rows.tolist() == list(range(18))
