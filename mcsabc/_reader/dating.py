"""Find the columns that date the rows."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.dates import Dates
from . import names
from .cells import Kind
from .dates import IGNORE, direction, from_parts, parse_dates
from .errors import STORED, ReadError, option
from .grid import Column

_PARTS = {
    "year": (101, 3000),
    "quarter": (1, 4),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
}
_SERIAL = re.compile(rf"\s*{STORED}?\d+([.,]\d+)?\s*")


def find_dates(
    kinds: dict[Column, Kind], order: str | None, notes: list[str]
) -> tuple[Dates | None, list[Column]]:
    """Return the rows' dates, if any, and the columns that are nothing but dates."""
    if order == "none":
        _note_ignored(kinds, notes)
        return None, []

    def rank(column: Column) -> tuple[bool, bool]:
        return not is_named(column, names.DATE), kinds[column] is not Kind.DATE

    for column in sorted(kinds, key=rank):
        kind, named = kinds[column], is_named(column, names.DATE)
        if kind is Kind.DATE or (kind is Kind.NUMBER and _is_compact(column)):
            time = _time_column(kinds, column)
            return parse_dates(_with_time(column, time), order, notes), [column, time or column]
        if kind is Kind.NUMBER and (dates := _months(column, len(kinds) < 2)) is not None:
            return dates, [column]
        if kind is Kind.NUMBER and (named or is_named(column, names.TIME_LIKE)):
            if (dates := _from_numbers(column, named, notes)) is not None:
                return dates, [column]
            unix = re.search(r"(?m)^\W?\d{10}", column.text[:200]) and column.name.lower() != "data"
            if (named or unix) and _floats(column) is None:
                row = next((i for i, c in enumerate(column.cells()) if not _SERIAL.fullmatch(c)), 0)
                raise column.error(row, f"is not a date; {IGNORE}")
        elif named and kind in (Kind.TEXT, Kind.MEASURE) and Kind.DATE not in kinds.values():
            # Passing over these would turn a newest-first file round without a word.
            return parse_dates(column, order, notes), [column]
    first = next(iter(kinds))
    if len(kinds) > 1 and (dates := _unnamed_unix_times(first, notes)) is not None:
        return dates, [first]
    dates = _from_calendar_columns([c for c in kinds if kinds[c] is Kind.NUMBER])
    if dates is None and (numbers := [c for c in kinds if is_named(c, names.DATE)]):
        ignored = option("date_order", "none")
        notes.append(f"column {numbers[0].name!r} holds no known dates, as with {ignored}")
    if dates is None and (falling := next(filter(_falls, kinds), None)):
        notes.append(f"column {falling.name!r} runs newest first, but the rows keep that order")
    return dates, []


def _falls(column: Column) -> bool:
    """Tell whether a column of times that are not dates, such as 2024.5, runs backwards."""
    named = names.words(column.name) in ("year", "jahr", "time") or is_named(column, names.DATE)
    values = _floats(column) if named else None
    return values is not None and values[0] > values[-1] and bool((np.diff(values) <= 0).all())


def _note_ignored(kinds: dict[Column, Kind], notes: list[str]) -> None:
    """Say so if ignoring the dates turns time round, or may."""
    try:
        dates, _ = find_dates(kinds, None, [])
    except ReadError:
        notes.append("dates ignored, so the first row counts as the oldest")
        return
    if dates is not None and direction(dates) < 0:
        notes.append("dates ignored, although they run newest first, so time is reversed")


def is_named(column: Column, pattern: re.Pattern[str]) -> bool:
    """Tell whether any of a column's header cells matches."""
    return any(pattern.fullmatch(names.words(label)) for label in column.labels)


def _is_compact(column: Column) -> bool:
    """Recognise 20240131, where a name or the first place suggests a date."""
    likely = is_named(column, names.DATE) or is_named(column, names.TIME_LIKE)
    if not likely and (column.labels or column.position > 1):
        return False
    day = re.compile(r"\s*(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d\s*")
    matches = [day.fullmatch(cell) is not None for cell in column.sample()]
    return sum(matches) > len(matches) / 2 if likely else all(matches)


def _months(column: Column, alone: bool) -> Dates | None:
    """Read 202401 as a month."""
    named = is_named(column, names.DATE) or is_named(column, names.TIME_LIKE)
    if names.words(column.name) in ("week", "day", "quarter", "data") or (alone and not named):
        return None
    month = re.compile(r"\s*(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])\s*")
    sample = set(column.sample())
    if sum(month.fullmatch(cell) is not None for cell in sample) <= 0.8 * len(sample):
        return None
    if not named and len(sample) < 6:  # Too few to rule out chance.
        return None
    cells = column.cells()
    if (wrong := next((i for i, c in enumerate(cells) if not month.fullmatch(c)), -1)) >= 0:
        if named or len(sample) > 24:
            raise column.error(wrong, f"is not a month like the others; {IGNORE}")
        return None
    year, number = np.divmod(np.array(cells, np.int64), 100)
    # Under any other name these could be serial numbers, until they pass from 12 to 01.
    if not named and column.labels and year.min() == year.max():
        return None
    return from_parts(year, number, np.ones_like(year))[0]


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


def _floats(column: Column) -> NDArray[np.float64] | None:
    try:
        values = np.array(column.text.replace(STORED, "").replace(",", ".").split("\n"), np.float64)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _from_numbers(column: Column, named: bool, notes: list[str]) -> Dates | None:
    """Read Unix times and, under a name that promises dates, serial days and years."""
    if (values := _floats(column)) is None:
        return None
    low, high = values.min(), values.max()
    if column.name.lower() != "data" and (dates := _unix_times(values)) is not None:
        notes.append("dates read as Unix times")
        return dates
    if not named:
        return None
    if low >= 1 and 3000 < high < 80_000:
        notes.append("dates read as spreadsheet serial numbers")
        seconds = np.rint(values * 86400).astype(np.int64).astype("m8[s]")
        return _coarsest(np.datetime64("1899-12-30") + seconds)
    if low < 1000 or high > 220_000 or (values % 1).any():
        return None
    whole = values.astype(np.int64)
    ones = np.ones_like(whole)
    year, month = (whole, ones) if high <= 3000 else (whole // 100, whole % 100)
    days, valid = from_parts(year, month, ones)
    return days if valid.all() else None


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
    values = _floats(column)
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


def _from_calendar_columns(columns: list[Column]) -> Dates | None:
    """Combine columns named year, month, day and so on, if they give each row its own date."""
    found = {names.words(column.name): column for column in columns}
    if "year" not in found:
        return None
    parts = {}
    for name, (low, high) in _PARTS.items():
        values = _floats(found[name]) if name in found else np.full(len(found["year"].lines), low)
        if (
            values is not None
            and not (values % 1).any()
            and low <= values.min() <= values.max() <= high
        ):
            parts[name] = values.astype(np.int64)
        elif name in ("year", "month", "day"):
            return None
    month = parts["month"] if "month" in found else 3 * parts.get("quarter", parts["month"]) - 2
    dates, valid = from_parts(parts["year"], month, parts["day"])
    if "day" in found and "hour" in parts and len(np.unique(dates)) < len(dates):
        dates = dates + (3600 * parts["hour"] + 60 * parts.get("minute", 0)).astype("m8[s]")
    return dates if valid.all() and len(np.unique(dates)) == len(dates) else None
