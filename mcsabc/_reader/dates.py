"""Convert a column of text to dates."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.dates import Dates
from .._base.dates.periods import week_starts
from .cells import plain
from .date_forms import date_form
from .errors import option
from .grid import Column, shape

_Ints = NDArray[np.signedinteger[Any]]

_ORDERS = {
    "dmy": ("day", "month", "year"),
    "mdy": ("month", "day", "year"),
    "ymd": ("year", "month", "day"),
}
_CLOCK = ("hour", "minute", "second", "fraction", "zone_hour", "zone_minute")
IGNORE = f"if the oldest row comes first, {option('date_order', 'none')} ignores the dates"
_SETTLE = f"pass {option('date_order', 'dmy')} or {option('date_order', 'mdy')}"


class _Fields(NamedTuple):
    """Each row's numbers. A field is -1 in rows whose spelling lacks it."""

    values: dict[str, _Ints]
    short_year: NDArray[np.bool_]
    dotted: bool

    def get(self, name: str, default: int | _Ints) -> _Ints:
        if name not in self.values:
            return np.broadcast_to(np.asarray(default, np.int32), self.short_year.shape)
        if self.values[name].min() >= 0:
            return self.values[name]
        return np.where(self.values[name] < 0, default, self.values[name])


def direction(dates: Dates) -> int:
    """Return 1 if the dates never fall, -1 if they never rise, and 0 otherwise."""
    ticks = dates.view(np.int64)
    if (ticks[1:] >= ticks[:-1]).all():
        return 1
    return -1 if (ticks[1:] <= ticks[:-1]).all() else 0


def parse_dates(column: Column, order: str | None, notes: list[str]) -> Dates | None:
    """Return a column's dates, or None if only their sequence is certain."""
    fields = _extract(column)
    clock, valid_clock = _clock(fields, notes)
    if not valid_clock.all():
        raise column.error(int(valid_clock.argmin()), f"is not a valid time; {IGNORE}")
    if "week" in fields.values:
        days, valid = from_weeks(fields.get("year", 1970), fields.values["week"], notes)
        if not valid.all():
            raise column.error(int(valid.argmin()), f"is not a week of its year; {IGNORE}")
        return days
    orders = [order] if order else ["dmy"]
    if not order and "first" in fields.values:
        # Nobody writes the month first with dots, unless the file proves otherwise.
        if not (fields.dotted and _days(fields, "dmy")[1].all()):
            orders.append("mdy")
        if fields.short_year.all():
            orders.append("ymd")
    readings: dict[str, Dates] = {}
    failures = []
    for candidate in orders:
        days, valid = _days(fields, candidate)
        if valid.all():
            readings[candidate] = days if clock is None else _add(days, clock)
        else:
            failures.append(int(valid.argmin()))
    if not readings:
        given = f" under {option('date_order', order)}" if order else " like those before it"
        raise column.error(max(failures), f"is not a valid date{given}; {IGNORE}")
    dates = _settle(column, readings, notes)
    if fields.short_year.any() and dates is not None:
        if not {"day", "first"} & fields.values.keys() and not direction(dates):
            raise column.error(0, f"may be a month and a year, or a day with no year; {IGNORE}")
        notes.append("century inferred from two-digit years")
    return dates


def _add(days: Dates, clock: NDArray[np.timedelta64]) -> Dates:
    """Add times to days as integers, which is several times as fast."""
    unit, _ = np.datetime_data(clock.dtype)
    ticks = days.view(np.int64) * (86400 if unit == "s" else 86400 * 10**6)
    ticks += clock.view(np.int64)
    return ticks.view(f"M8[{unit}]")


def _extract(column: Column) -> _Fields:
    text = plain(column.text)
    size = len(column.lines)
    # One byte a character, so that positions in a shape are positions in the array.
    digits = np.frombuffer(text.encode("ascii", errors="replace"), np.uint8)
    first = text[:100].split("\n")[0]
    groups: list[tuple[str, slice | NDArray[np.intp]]]
    table = _by_position(digits, len(first), size) if text.isascii() else None
    if table is not None:
        groups, starts = [(shape(first), slice(None))], None
    else:
        shapes = shape(text).split("\n")
        index = {cell: code for code, cell in enumerate(dict.fromkeys(shapes))}
        codes = np.fromiter(map(index.__getitem__, shapes), np.intp, size)
        parts = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
        groups = list(zip(index, parts, strict=True))
        starts = np.append(0, np.flatnonzero(digits == ord("\n")) + 1)

    values: dict[str, _Ints] = {}
    short_year = np.zeros(size, bool)
    dotted = True

    def store(name: str, rows: slice | NDArray[np.intp], value: int | _Ints) -> None:
        if isinstance(rows, slice) and not isinstance(value, int):
            values[name] = value
            return
        if name not in values:
            values[name] = np.full(size, -1, np.int32)
        values[name][rows] = value

    for cell, rows in groups:
        if not (form := date_form(cell)):
            row = 0 if isinstance(rows, slice) else int(rows[0])
            raise column.error(row, f"is not a date; {IGNORE}")
        at = None if starts is None else starts[rows]
        for name, (start, end) in form.spans.items():
            small = np.zeros(
                size if at is None else len(at), np.min_scalar_type(10 ** (end - start))
            )
            for i in range(start, end):
                small *= 10
                small += (digits[i:][at] if table is None else table[i]) & 15
            number = small.astype(np.int32)
            if name == "fraction":
                number *= 10 ** (6 - (end - start))
            elif name == "hour" and form.half:
                afternoon = 12 * (form.half == "p")
                number = np.where(number > 12, 99, number % 12 + afternoon).astype(np.int32)
            elif name in ("year", "last"):
                short_year[rows] = end - start == 2
            store(name, rows, number)
        if form.month:
            store("month", rows, form.month)
        if form.east < 0:
            store("west", rows, 1)
        dotted &= form.dotted or "first" not in form.spans
    return _Fields(values, short_year, dotted)


def _by_position(digits: NDArray[np.uint8], width: int, size: int) -> NDArray[np.uint8] | None:
    """Return one row for each position in the cells, if they all have the same shape."""
    if len(digits) != (width + 1) * size - 1 or (digits[width :: width + 1] != ord("\n")).any():
        return None
    rows = np.lib.stride_tricks.sliding_window_view(digits, width)[:: width + 1]
    table = np.empty((width, size), np.uint8)
    for start in range(0, size, 4096):  # By blocks that fit the cache.
        table[:, start : start + 4096] = rows[start : start + 4096].T
    low, high = table.min(axis=1), table.max(axis=1)
    return table if ((low == high) | ((low >= ord("0")) & (high <= ord("9")))).all() else None


def _clock(
    fields: _Fields, notes: list[str]
) -> tuple[NDArray[np.timedelta64] | None, NDArray[np.bool_]]:
    """Return the time to add to each day, or None for daily data, and which times exist."""
    if "hour" not in fields.values:
        return None, np.ones(1, bool)
    hour, minute, second, fraction, zone_hour, zone_minute = (fields.get(f, 0) for f in _CLOCK)
    fractional = "fraction" in fields.values and fraction.any()
    seconds = hour * 60
    seconds += minute
    seconds *= 60
    seconds += second
    valid = (seconds <= 86400) & (minute < 60) & (second <= 60)
    # Midnight in any zone names a day, which a shift to UTC could change.
    if not seconds.any() and not fractional:
        return None, valid
    if "zone_hour" in fields.values and (zone_hour.any() or zone_minute.any()):
        seconds -= (1 - 2 * fields.get("west", 0)) * (zone_hour * 3600 + zone_minute * 60)
        notes.append("times in UTC")
    if fractional:
        return (seconds.astype(np.int64) * 10**6 + fraction).astype("m8[us]"), valid
    return seconds.astype(np.int64).view("m8[s]"), valid


def _days(fields: _Fields, order: str) -> tuple[Dates, NDArray[np.bool_]]:
    """Return each row's day under one order, and whether it exists."""
    loose = dict(zip(_ORDERS[order], ("first", "middle", "last"), strict=True))
    quarter = 3 * fields.get("quarter", 1) - 2 if "quarter" in fields.values else 1
    year = fields.get("year", fields.get(loose["year"], 0))
    month = fields.get("month", fields.get(loose["month"], quarter))
    day = fields.get("day", fields.get(loose["day"], 1))
    if fields.short_year.any():
        year = year.copy()
        year[fields.short_year] = with_century(year[fields.short_year])
    days, valid = from_parts(year, month, day)
    if "yday" in fields.values:
        days = days + (fields.get("yday", 1) - 1).astype("m8[D]")
        valid &= days.astype("M8[Y]").view(np.int64) == year - 1970
    return days, valid


def from_weeks(year: _Ints, week: _Ints, notes: list[str]) -> tuple[Dates, NDArray[np.bool_]]:
    """Return the first days of numbered weeks, and whether each exists."""
    days, valid = week_starts(year, week)
    # A week 53 just before week 1 of the same year was given the year of its last day.
    if direction(year.astype("M8[Y]")) and len(year) > 2:
        valid[1:] &= (np.diff(year) != 0) | (np.abs(np.diff(week)) < 50)
    if valid.all() and not np.is_busday(days, "Mon").all():
        sundays = np.is_busday(days, "Sun").all()
        start = "on Sunday, as in epidemiology" if sundays else "from 1 January"
        notes.append(f"weeks start {start}, as ISO's calendar has week 53 in other years")
    return days, valid


def from_parts(year: _Ints, month: _Ints, day: _Ints) -> tuple[Dates, NDArray[np.bool_]]:
    """Return the days with these numbers, and whether each exists."""
    months = year * 12
    months += month
    months -= 1970 * 12 + 1
    # NumPy's calendar is slow, so it is asked about each month only once.
    starts = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]").view("i8")
    index = np.subtract(months, months.min(), dtype=np.intp)
    days = (starts - 1).take(index)
    days += day
    within = (day >= 1) & (day <= np.diff(starts).astype(np.int8).take(index))
    return days.view("M8[D]"), (year > 0) & (month >= 1) & (month <= 12) & within


def with_century(years: _Ints) -> _Ints:
    """Place two-digit years in the shortest span that ends between 1950 and 2049."""
    seen = np.unique(years)
    last = seen[np.diff(seen, append=seen[0] + 100).argmax()]
    full: _Ints = last + (2000 if last < 50 else 1900) - (last - years) % 100
    return full


def _settle(column: Column, readings: dict[str, Dates], notes: list[str]) -> Dates | None:
    """Choose among the orders under which every date exists."""
    if len(readings) > 1 and "ymd" in readings and not direction(readings["ymd"]):
        del readings["ymd"]
    first, *others = readings.values()
    differ = [int((first != other).argmax()) for other in others if (first != other).any()]
    if not differ:
        return first
    # A wrong order scrambles a calendar, or tears holes in it. A few rows prove neither.
    gaps = {o: np.abs(np.diff(d)).max() for o, d in readings.items() if len(d) > 5 and direction(d)}
    if gaps:
        best = min(gaps, key=gaps.__getitem__)
        rivals = [gap for order, gap in gaps.items() if order != best]
        # Twelve months in a row are also twelve days of January; a year's end tells them apart.
        if all(gap > 10 * gaps[best] for gap in rivals) and (not rivals or len(first) > 12):
            notes.append(f"dates read as {'-'.join(_ORDERS[best])}, which fits their sequence")
            return readings[best]
    if all(direction(dates) == 1 for dates in readings.values()):
        notes.append(f"dates left out, as day and month cannot be told apart: {_SETTLE}")
        return None
    year_first = f" or {option('date_order', 'ymd')}" if "ymd" in readings else ""
    raise column.error(differ[0], f"can be read as more than one date; {_SETTLE}{year_first}")
