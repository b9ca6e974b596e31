"""Labels that are plainly times."""

import datetime

import numpy as np
import pytest

from mcsabc._base.dates.periods import times_of, week_starts


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ([1901, 1900.0, " 1899", "1898.0", "FY1897"], [1901, 1900, 1899, 1898, 1897]),
        (["1999/00", "1981/82", "2001-02", "2002/2003"], [1999, 1981, 2001, 2002]),
        (["week10", "Week 9"], [10, 9]),
        (["Apr 2015", "déc. 2014"], ["2015-04-01", "2014-12-01"]),
        (["2001-02", "2001-03", "2001M4"], ["2001-02-01", "2001-03-01", "2001-04-01"]),
        (["2015Q3", "2014-Q4"], ["2015-07-01", "2014-10-01"]),
        (["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
    ],
)
def test_times(labels, times):
    assert times_of(labels).astype(str).tolist() == list(map(str, times))


@pytest.mark.parametrize(
    "labels",
    [[], [0, 1], [1900.5], ["s1"], ["1981/84"], [201504], ["Lot 2015"], ["week1", "day2"]],
)
def test_other_labels_are_not_times(labels):
    assert times_of(labels) is None


def test_weeks_are_consecutive_under_either_numbering():
    mondays = [datetime.date(2013, 1, 7) + datetime.timedelta(7 * k) for k in range(200)]
    years, weeks, _ = np.array([tuple(day.isocalendar()) for day in mondays]).T
    assert week_starts(years, weeks)[0].tolist() == mondays
    # The CDC gives a week 53 to 2014, and none to 2015.
    days, valid = week_starts(np.array([2014, 2015]), np.array([53, 1]))
    assert valid.all()
    assert days.astype(str).tolist() == ["2014-12-28", "2015-01-04"]
    assert np.ptp(week_starts(np.array([2015, 2016]), np.array([52, 1]))[0]).item().days == 7
