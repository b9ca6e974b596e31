"""A column of times as whole steps."""

from typing import Any

import numpy as np

from ..._base.columns import Column, Labels, number_in
from ..._base.dates import Dates, Stamps, Timeline, coarsest, following, from_text
from ..._base.dates.periods import times_of
from ..._base.types import Floats, Ints
from ..._labels.times import times_in
from .term import check_size

_KINDS = "times must be whole numbers, dates, text such as 2024-W09, or ordered categories"


def _times(column: Column, name: str) -> Floats | Dates:
    if isinstance(column, Labels):
        numbers = np.array([number_in(text) for text in column.levels])
        if not np.isnan(numbers).any():
            column = column.spread(numbers, np.nan)
        elif (dates := from_text(column.levels)) is not None:
            column = column.spread(dates, np.datetime64("NaT"))
        elif (periods := times_of(column.levels)) is not None:
            dated = periods.dtype.kind == "M"
            column = (
                column.spread(periods, np.datetime64("NaT"))
                if dated
                else column.spread(periods.astype(float), np.nan)
            )
        elif stamps := times_in([np.array(column.levels, object)], [name]).stamps:
            column = column.spread(stamps.local, np.datetime64("NaT"))
        elif column.ordered:
            column = column.spread(np.arange(len(numbers)), np.nan)
        else:
            text = column.levels[np.isnan(numbers).argmax()]
            raise ValueError(
                f"column {name!r} holds text such as {text!r}, which cannot be ordered; {_KINDS}"
            )
    found: Any = column
    # Such numbers may be dates with no separators, as 20240701 is.
    if (
        found.dtype.kind != "M"
        and found.min() > 10**5
        and (stamps := times_in([found], [name]).stamps)
    ):
        found = stamps.local
    if found.dtype.kind != "M" and (odd := found % 1 > 0).any():
        raise ValueError(f"column {name!r} has the time {found[odd.argmax()]:g}; {_KINDS}")
    return np.asarray(found)


def _check_not_packed(times: Floats, name: str) -> None:
    """202052 and 202101 are one step apart, and not 49."""
    for unit, last in ((100, 53), (10_000, 1231)):
        years, parts = np.divmod(times, unit)
        if 1800 <= years[0] < years[-1] <= 2200 and parts.min() > 0 and parts.max() <= last:
            raise ValueError(
                f"column {name!r} looks like years with a month, week or day after them, as in "
                f"{times[-1]:.0f}, so that each new year would be a long gap; give dates, or "
                "count the steps from 0"
            )


class Clock:
    """Step 0 is the table's first time. A time that no row has is a step too."""

    def __init__(self, column: Column, name: str) -> None:
        self._name, times = name, _times(column, name)
        self._order = column if isinstance(column, Labels) and column.ordered else None
        distinct: Any = np.unique(times[~np.isnan(times)])
        if len(distinct) < 2:
            raise ValueError(f"column {name!r} has only one time; a term in time needs more")
        self.notes: tuple[str, ...] = ()
        self.doubts: tuple[str, ...] = ()
        if distinct.dtype.kind == "M":
            timeline = Timeline(Stamps(distinct))
            self._times: Any = timeline.calendar().dates
            advice = "round them to a regular calendar, or count the steps yourself"
            self.doubts = tuple(f"in {name!r} {text}; {advice}" for text in timeline.remarks()[1])
        else:
            _check_not_packed(distinct, name)
            check_size(int(distinct[-1] - distinct[0]) + 1, name)
            self._times = np.arange(distinct[0], distinct[-1] + 1)
        self.size = len(self._times)
        if absent := self.size - len(distinct):
            self.notes = (f"{absent} of the {self.size} steps in {name!r} have no row",)
        self.steps: Ints = np.where(np.isnan(times), -1, np.searchsorted(self._times, times))

    @property
    def labels(self) -> Any:
        if self._times.dtype.kind == "M":
            return coarsest(self._times)
        names = self._order.levels if self._order else ()
        if names and np.isnan(number_in(names[0])) and times_of(names) is None:
            return np.array(names)
        return self._times.astype(int)

    def steps_of(self, column: Column) -> Ints:
        """For another table, which may reach beyond either end."""
        name, own = self._name, self._times
        if self._order and isinstance(column, Labels) and self.labels.dtype.kind == "U":
            if (places := self._order.find(column.levels)).min() < 0:
                raise ValueError(
                    f"the fit never saw {column.levels[places.argmin()]!r} in {name!r}; for new "
                    "times, fit with numbers or dates"
                )
            return np.asarray(places[column.codes])
        times: Any = _times(column, name)
        if (times.dtype.kind == "M") != (own.dtype.kind == "M"):
            kind = "dates" if own.dtype.kind == "M" else "numbers"
            raise ValueError(f"column {name!r} held {kind} in the fit, and must here too")
        if own.dtype.kind != "M":
            check_size(int(np.ptp(np.append(times, own))), name)
            return np.asarray(times - own[0], dtype=np.intp)
        dates = self._reaching(times)
        places = np.searchsorted(dates, times).clip(max=len(dates) - 1)
        if (off := dates[places] != times).any():
            first, second, odd = coarsest(np.append(own[-2:], times[off.argmax()]))
            raise ValueError(
                f"the date {odd} in {name!r} is not on the fit's calendar, which ends with {first} "
                f"and {second}"
            )
        return np.asarray(places - np.searchsorted(dates, own[0]))

    def _reaching(self, times: Dates) -> Dates:
        """The calendar, continued to hold these."""
        dates, step = self._times, np.diff(self._times).min()
        check_size(int(np.ptp(np.append(times, dates)) / step), self._name)
        ahead = int((times.max() - dates[-1]) / step) + 1
        if times.max() > dates[-1] and (later := following(dates, ahead)) is not None:
            dates = np.append(dates, later)
        if times.min() < dates[0]:
            both = Timeline(Stamps(np.union1d(times[times < dates[0]], dates))).calendar().dates
            dates = both if np.array_equal(both[-len(dates) :], dates) else dates
        return np.asarray(dates)
