"""Find the columns that date the rows."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from . import names
from .cells import Kind
from .dates import Dates, from_parts, parse_dates
from .errors import STORED, option
from .grid import Column

_SERIAL = re.compile(rf"\s*{STORED}?\d+([.,]\d+)?\s*")


def find_dates(
    kinds: dict[Column, Kind], order: str | None, notes: list[str]
) -> tuple[Dates | None, list[Column]]:
    """Return the rows' dates, if any, and the columns that are nothing but dates."""
    if order == "none":
        return None, []

    def rank(column: Column) -> tuple[bool, bool]:
        return not is_named(column, names.DATE), kinds[column] is not Kind.DATE

    for column in sorted(kinds, key=rank):
        kind, named = kinds[column], is_named(column, names.DATE)
        if kind is Kind.DATE or (kind is Kind.NUMBER and _is_compact(column)):
            time = _time_column(kinds, column)
            return parse_dates(_with_time(column, time), order, notes), [column, time or column]
        if kind is Kind.NUMBER and (named or is_named(column, names.TIME_LIKE)):
            if (dates := _from_numbers(column, named, notes)) is not None:
                return dates, [column]
            if named and _floats(column) is None:
                row = next((i for i, c in enumerate(column.cells()) if not _SERIAL.fullmatch(c)), 0)
                ignore = option("date_order", "none")
                raise column.error(row, f"is not a date; {ignore} ignores the dates")
        elif named and kind in (Kind.TEXT, Kind.MEASURE) and Kind.DATE not in kinds.values():
            # Passing over these would turn a newest-first file round without a word.
            return parse_dates(column, order, notes), [column]
    dates = _from_calendar_columns([c for c in kinds if kinds[c] is Kind.NUMBER])
    if dates is None and (numbers := [c for c in kinds if is_named(c, names.DATE)]):
        ignored = option("date_order", "none")
        notes.append(f"column {numbers[0].name!r} holds no known dates, as with {ignored}")
    return dates, []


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
    """Read Unix times and, under a name that promises dates, serial days, years and months."""
    if (values := _floats(column)) is None:
        return None
    low, high = values.min(), values.max()
    for per_second in (1, 1e3, 1e6, 1e9):
        if low >= 1e8 * per_second and high < 4e9 * per_second and column.name.lower() != "data":
            notes.append("dates read as Unix times")
            return _coarsest(np.rint(values * (1e6 / per_second)).astype(np.int64).astype("M8[us]"))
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


def _coarsest(dates: Dates) -> Dates:
    for unit in ("M8[D]", "M8[s]"):
        if (dates.astype(unit) == dates).all():
            return dates.astype(unit)
    return dates


def _from_calendar_columns(columns: list[Column]) -> Dates | None:
    """Combine columns named year, month and day, if they give each row a date of its own."""
    found = {names.words(column.name): column for column in columns}
    if "year" not in found:
        return None
    parts = []
    for name, high in (("year", 3000), ("month", 12), ("day", 31)):
        values = _floats(found[name]) if name in found else np.ones(len(found["year"].lines))
        if values is None or (values % 1).any() or values.min() < 1 or values.max() > high:
            return None
        parts.append(values.astype(np.int64))
    days, valid = from_parts(parts[0], parts[1], parts[2])
    dated = valid.all() and parts[0].min() > 100 and len(np.unique(days)) == len(days)
    return days if dated else None
