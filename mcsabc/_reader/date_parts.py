"""Dates whose parts have columns of their own, such as year, month and day."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .._base.dates import Dates
from .._base.dates.periods import month_named, times_of
from . import names
from .dates import from_parts, from_weeks, with_century
from .grid import Column
from .numbers import in_digits, plain_floats

_Ints = NDArray[np.int64]

_RANGES = {
    "year": (101, 3000),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "day": (1, 31),
    "yday": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "hhmm": (0, 2400),
}
_CLOCKS = ("hour", "hhmm")
_LETTERS = {"quarter": "q", "month": "m", "week": "w"}


def repeats(dates: Dates) -> int:
    """Count the rows whose date an earlier one has."""
    ticks = dates.view(np.int64)
    steps = np.diff(ticks)
    return int(np.count_nonzero((steps if (steps >= 0).all() else np.diff(np.sort(ticks))) == 0))


class Parts:
    """Combines columns from the year down, until every row has a date of its own.

    A short name may mean something else, as "mm" and "min" do. So its column must be needed, and
    must hold values that the part can have.
    """

    def __init__(self, columns: Iterable[Column]) -> None:
        self._columns = list(columns)
        self.used: list[Column] = []

    def days(self, notes: list[str]) -> Dates | None:
        """Return the days, which may repeat, or None without a year or if one does not exist."""
        if (year := self._take("year")) is None:
            return None
        ones, needed = np.ones_like(year), len(np.unique(year)) < len(year)
        days, valid = from_parts(year, ones, ones)
        if (month := self._take("month", needed)) is not None:
            days, valid = from_parts(year, month, ones)
            if (day := self._take("day", needed := repeats(days) > 0)) is not None:
                days, valid = from_parts(year, month, day)
                return days if valid.all() else None
        if needed and (yday := self._take("yday")) is not None:
            days = from_parts(year, ones, ones)[0] + (yday - 1).astype("m8[D]")
            valid = days < from_parts(year + 1, ones, ones)[0]
        elif needed and (week := self._take("week")) is not None:
            days, valid = from_weeks(year, week, notes)
        elif month is None and (quarter := self._take("quarter", needed)) is not None:
            days, valid = from_parts(year, 3 * quarter - 2, ones)
        return days if valid.all() else None

    def timed(self, days: Dates) -> Dates:
        """Add the time of day, where days repeat."""
        if not any(names.is_named(c, names.PARTS[p]) for c in self._columns for p in _CLOCKS):
            return days
        if days.dtype != "M8[D]" or not repeats(days):
            return days
        before = len(self.used)
        if (hour := self._take("hour")) is not None:
            minute = self._take("minute", repeats(days + hour.astype("m8[h]")) > 0)
            minutes = 60 * hour + (0 if minute is None else minute)
        elif (packed := self._take("hhmm")) is not None:
            minutes = 60 * (packed // 100) + packed % 100
        else:
            return days
        times = np.asarray(days + (60 * minutes).astype("m8[s]"))
        # A column "h" may be a height, if it does not tell the rows apart.
        if repeats(times) > len(days) / 20 and names.words(self.used[before].name) != "hour":
            del self.used[before:]
            return days
        return times

    def _take(self, part: str, needed: bool = True) -> _Ints | None:
        for column in self._columns:
            name = names.words(column.name)
            named = name == part or (needed and names.PARTS[part].fullmatch(name))
            if named and column not in self.used and (values := _values(column, part)) is not None:
                self.used.append(column)
                return values
        return None


def _values(column: Column, part: str) -> _Ints | None:
    """Return a column's numbers, if this part of a date can have them all."""
    name = names.words(column.name)
    values = plain_floats(in_digits(column, ".,") if part == "year" else column)
    if values is None:
        values = _from_words(column, part)
    elif name == "period":  # Only a letter, as in M01, says of what.
        return None
    if values is None or (values % 1).any():
        return None
    if name == "yy" and 0 <= values.min() <= values.max() < 100:
        values = with_century(values.astype(np.int64)).astype(float)
    # A column "time" that counts 1, 2, 3 is not a clock.
    if part == "hhmm" and ((values % 100 > 59).any() or values.max() < 100):
        return None
    low, high = _RANGES[part]
    return values.astype(np.int64) if low <= values.min() <= values.max() <= high else None


def _from_words(column: Column, part: str) -> NDArray[np.float64] | None:
    """Read 1981/82, 2024* (provisional), Jan, M01, Q1, W05 and 18:00."""
    cells = [cell.strip(" *").lower() for cell in column.cells()]
    if part == "year":
        years = times_of(cells)
        return None if years is None or years.dtype.kind == "M" else years.astype(float)
    numbers = {}
    for cell in set(cells):
        if part == "month" and month_named(cell.rstrip(".")):
            numbers[cell] = month_named(cell.rstrip("."))
        elif part in _LETTERS and re.fullmatch(rf"{_LETTERS[part]}[a-z]* ?[0-9]{{1,2}}", cell):
            numbers[cell] = int(re.sub(r"\D", "", cell))
        elif part == "hhmm" and (time := re.fullmatch(r"([0-9]{1,2}):([0-9]{2})(:00)?", cell)):
            numbers[cell] = int(time[1] + time[2])
        else:
            return None
    return np.array([numbers[cell] for cell in cells], float)
