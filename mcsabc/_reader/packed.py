"""Dates packed into one number, such as 202401, 2024013118 or the week 202453."""

import re
from dataclasses import replace
from typing import NamedTuple

from . import names
from .cells import Kind
from .dates import IGNORE
from .grid import Column
from .numbers import in_digits


class _Packing(NamedTuple):
    unit: str
    digits: str  # those after the year
    spelling: str  # put after the year, it makes a known date
    share: float  # of the cells, which must fit; any others are then faults


_WEEK = re.compile("week|woche|semaine|semana|wk|yww")
_YEAR = r"(1[6-9]|2[01])\d\d"
_DAY = r"(0[1-9]|1[0-2])[0-3]\d"
_PACKINGS = (
    _Packing("day", _DAY, "", 0.5),
    # Unix times have as many digits, and some fit by chance.
    _Packing("hour", _DAY + r"([01]\d|2[0-4])([0-5]\d){0,2}", "", 0.9),
    _Packing("month", r"0[1-9]|1[0-2]", "-", 0.8),
    _Packing("week", r"0[1-9]|[1-4]\d|5[0-3]", "-W", 0.8),
    _Packing("day", r"[0-3]\d\d", "-", 0.8),
    _Packing("quarter", r"0?[1-4]", "Q", 0.8),
)


def unpacked(column: Column, kind: Kind, alone: bool) -> Column | None:
    """Return the column in a spelling that `parse_dates` knows, if it holds packed dates."""
    if kind is not Kind.NUMBER:
        if not _WEEK.search(names.words(column.name)):
            return None
        column = _weeks_in_digits(column)
    named = names.is_named(column, names.DATE) or names.is_named(column, names.TIME_LIKE)
    spelt = in_digits if named else lambda same: same
    sample = spelt(replace(column, text="\n".join(column.sample()))).cells()
    sample = list(dict.fromkeys(map(str.strip, sample)))
    for packing in _candidates(column):
        pattern = re.compile(rf"\s*{_YEAR}({packing.digits})\s*")
        fitting = [cell for cell in sample if pattern.fullmatch(cell)]
        if len(fitting) <= packing.share * len(sample):
            continue
        if not (named or _is_evident(column, packing, fitting, len(sample), alone)):
            continue
        column = spelt(column)
        if not packing.spelling:
            return column
        cells = column.cells()
        if (wrong := next((i for i, c in enumerate(cells) if not pattern.fullmatch(c)), -1)) >= 0:
            if named or len(sample) > 24:
                raise column.error(wrong, f"is not a {packing.unit} like the others; {IGNORE}")
            return None
        text = "\n".join(cell[:4] + packing.spelling + cell[4:] for cell in map(str.strip, cells))
        return replace(column, text=text)
    return None


def _weeks_in_digits(column: Column) -> Column:
    """Under the name of a week, 2024-03 is not March."""
    return replace(column, text=re.sub(r"(?m)^( *\d{4})[-_/](\d\d?) *$", _padded, column.text))


def _padded(week: re.Match[str]) -> str:
    return week[1] + week[2].zfill(2)


def _candidates(column: Column) -> list[_Packing]:
    """A name settles whether 202403 is a month, a week or a quarter."""
    name = names.words(column.name)
    if _WEEK.search(name):
        ruled_out = {"month", "quarter"}
    elif re.search("quarter|quartal|qtr", name):
        ruled_out = {"month", "week"}
    else:
        ruled_out = {"quarter", *["month", "week"] * (name in ("day", "data"))}
    return [packing for packing in _PACKINGS if packing.unit not in ruled_out]


def _is_evident(
    column: Column, packing: _Packing, fitting: list[str], size: int, alone: bool
) -> bool:
    """Tell dates from other numbers, where no name says that they are dates."""
    first = not column.labels and column.position == 1
    if first and not packing.spelling and len(fitting) == size:
        return not alone or packing.unit == "day"
    if alone or len(fitting) < 6:  # Too few to rule out chance.
        return False
    # These could be serial numbers, until they pass from 12 to 01.
    carried = len({cell[:-2] for cell in fitting}) > 1
    if packing.unit == "month":
        return carried or not column.labels
    ordered = sorted(fitting) in (fitting, fitting[::-1])
    # Any short run of serial numbers passes for days of the year.
    return carried and ordered and len(fitting) == size >= 12 and len(fitting[0]) != 7
