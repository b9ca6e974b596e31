"""Find the columns that date the rows."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.dates import Dates
from .._base.dates.periods import times_of
from . import names
from .cells import Kind
from .date_parts import Parts, repeats
from .dates import IGNORE, direction, parse_dates
from .errors import STORED, ReadError, listing, option
from .grid import Column
from .names import is_named
from .numbers import plain_floats
from .packed import unpacked

_SERIAL = re.compile(rf"\s*{STORED}?\d+([.,]\d+)?\s*")


class Dating(NamedTuple):
    """What a table says of the times of its rows."""

    dates: Dates | None
    columns: list[Column]  # those that are nothing but dates
    parts: list[Column]  # those of years, months and so on, which are also numbers
    shared: Dates | None = None  # what the parts give, if too many rows share it to be dated by it
    backwards: bool = False  # whether times that are not dates run newest first


def find_dates(kinds: dict[Column, Kind], order: str | None, notes: list[str]) -> Dating:
    """Date the rows by one column, or else by the columns of a date's parts."""
    if order == "none":
        _note_ignored(kinds, notes)
        return Dating(None, [], [])
    dates, own = _from_one_column(kinds, order, notes)
    parts = Parts(column for column in kinds if column not in own)
    if own:
        return Dating(None if dates is None else parts.timed(dates), own, parts.used)
    if (dates := parts.days(notes)) is not None:
        again = repeats(dates := parts.timed(dates))
        if not again or (direction(dates) and again < len(dates) / 20):
            return Dating(dates, [], parts.used)
    if parts.used:
        used = listing([column.name for column in parts.used])
        notes.append(f"not every row has a date of its own in {used}, so they keep their order")
    elif numbers := [c for c in kinds if is_named(c, names.DATE)]:
        ignored = option("date_order", "none")
        notes.append(f"column {numbers[0].name!r} holds no known dates, as with {ignored}")
    steps = {c: np.diff(found) for c in kinds if (found := _counted(c)) is not None}
    falling = next((c for c, own in steps.items() if own.max(initial=0) == 0 > own.sum()), None)
    # A "time" that is not the first column may be what was measured.
    measured = falling and names.words(falling.name) == "time" and falling.position > 1
    if falling and steps[falling].all() and len(kinds) > 1 and not measured:
        notes.append(f"sorted by {falling.name!r}")
        return Dating(None, [], parts.used, backwards=True)
    if falling:
        notes.append(f"column {falling.name!r} runs newest first, but the rows keep that order")
    return Dating(None, [], parts.used, dates)


def _from_one_column(
    kinds: dict[Column, Kind], order: str | None, notes: list[str]
) -> tuple[Dates | None, list[Column]]:
    def rank(column: Column) -> tuple[bool, bool]:
        return not is_named(column, names.DATE), kinds[column] is not Kind.DATE

    for column in sorted(kinds, key=rank):
        kind, named = kinds[column], is_named(column, names.DATE)
        spelt = unpacked(column, kind, len(kinds) < 2)
        if not spelt and (dates := _periods(column, kind)) is not None:
            return dates, [column]
        if kind is Kind.DATE or spelt:
            time = _time_column(kinds, column)
            dates = parse_dates(_with_time(spelt or column, time), order, notes)
            return dates, [column, time] if time else [column]
        if kind is Kind.NUMBER and (named or is_named(column, names.TIME_LIKE)):
            if (dates := _from_numbers(column, named, notes)) is not None:
                return dates, [column]
            unix = re.search(r"(?m)^\W?\d{10}", column.text[:200]) and column.name.lower() != "data"
            if (named or unix) and plain_floats(column) is None:
                row = next((i for i, c in enumerate(column.cells()) if not _SERIAL.fullmatch(c)), 0)
                raise column.error(row, f"is not a date; {IGNORE}")
        elif named and kind in (Kind.TEXT, Kind.MEASURE) and Kind.DATE not in kinds.values():
            # Passing over these would turn a newest-first file round without a word.
            return parse_dates(column, order, notes), [column]
    first = next(iter(kinds))
    if len(kinds) > 1 and (dates := _unnamed_unix_times(first, notes)) is not None:
        return dates, [first]
    return None, []


def _periods(column: Column, kind: Kind) -> Dates | None:
    """Date labels such as 1981/82, by the first year, and Week 3 2020."""
    split = re.match(r"\s*\d{4} ?[-/\u2013] ?(\d\d){1,2} *\n", column.text)
    worded = kind is Kind.TEXT and (
        is_named(column, names.TIME_LIKE) or is_named(column, names.DATE)
    )
    if not (split or worded) or (times := times_of(cells := column.cells())) is None:
        return None
    if times.dtype.kind == "M":
        return times.astype("M8[D]") if worded else None
    return _new_years(times) if times.min() > 1000 and len(set(cells)) > 1 else None


def _counted(column: Column) -> NDArray[Any] | None:
    """Return times that are not dates, such as 2024.5 or week 10."""
    counting = (names.DATE, names.PARTS["year"], names.COUNTED)
    if not any(is_named(column, pattern) for pattern in counting):
        return None
    if (values := plain_floats(column)) is not None:
        return values
    return None if (times := times_of(column.cells())) is None else times.astype(np.int64)


def _note_ignored(kinds: dict[Column, Kind], notes: list[str]) -> None:
    """Say so if ignoring the dates turns time round, or may."""
    try:
        found = find_dates(kinds, None, [])
    except ReadError:
        notes.append("dates ignored, so the first row counts as the oldest")
        return
    if found.backwards or (found.dates is not None and direction(found.dates) < 0):
        notes.append("dates ignored, although they run newest first, so time is reversed")


def _time_column(kinds: dict[Column, Kind], date: Column) -> Column | None:
    if ":" in date.text[:100]:
        return None
    for column, kind in kinds.items():
        named = names.words(column.name) in ("time", "zeit", "uhrzeit")
        if kind is Kind.TIME and (named or column.position == date.position + 1):
            return column
        compact = re.compile(r"\d{4}|\d{6}")
        if named and kind is Kind.NUMBER and all(map(compact.fullmatch, column.sample())):
            return column
    return None


def _with_time(date: Column, time: Column | None) -> Column:
    if time is None:
        return date
    cells = map(
        " ".join, zip(date.text.replace(" \n", "\n").split("\n"), time.cells(), strict=True)
    )
    return replace(date, text="\n".join(cells))


def _from_numbers(column: Column, named: bool, notes: list[str]) -> Dates | None:
    """Read Unix times and, under a name that promises dates, serial days and years."""
    if (values := plain_floats(column)) is None:
        return None
    low, high = values.min(), values.max()
    if column.name.lower() != "data" and (dates := _unix_times(values)) is not None:
        notes.append("dates read as Unix times")
        return dates
    if not named:
        return None
    if low > -110_000 and 3000 < high < 80_000:
        notes.append("dates read as spreadsheet serial numbers")
        seconds = np.rint(values * 86400).astype(np.int64).astype("m8[s]")
        return _coarsest(np.datetime64("1899-12-30") + seconds)
    return _new_years(values) if low >= 1000 and high <= 3000 and not (values % 1).any() else None


def _new_years(years: NDArray[Any]) -> Dates:
    return (years.astype(np.int64) - 1970).astype("M8[Y]").astype("M8[D]")


def _unix_times(values: NDArray[np.float64]) -> Dates | None:
    """Read seconds to nanoseconds, row by row, as exchanges have changed unit within a file."""
    per_second = 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], values, "right")
    seconds = values / per_second
    if seconds.min() < 1e8 or seconds.max() >= 4e9:
        return None
    return _coarsest(np.rint(values * (1e6 / per_second)).astype(np.int64).astype("M8[us]"))


def _unnamed_unix_times(column: Column, notes: list[str]) -> Dates | None:
    """Recognise the times of an exchange's bars, which lie whole minutes or equal steps apart."""
    if column.labels or not re.match(rf"\s*{STORED}?\d{{9}}", column.text):
        return None
    values = plain_floats(column)
    if values is None or len(values) < 3 or (dates := _unix_times(values)) is None:
        return None
    steps = np.abs(np.diff(dates.astype("M8[us]").view(np.int64)))
    if max(np.mean(steps % 60_000_000 == 0), np.mean(steps == np.median(steps))) < 0.75:
        return None
    notes.append("dates read as Unix times")
    return dates


def _coarsest(dates: Dates) -> Dates:
    for unit in ("M8[D]", "M8[s]"):
        if (dates.astype(unit) == dates).all():
            return dates.astype(unit)
    return dates
