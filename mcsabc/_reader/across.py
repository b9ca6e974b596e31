"""Tables whose times run across the top, so that each row is a series."""

import re

import numpy as np

from .._base.dates.periods import times_of
from . import names
from .cells import NUMERIC, Kind, kind
from .errors import ColumnError, listing, option, quote
from .grid import Column, Grid, cell_at, width_of
from .pattern import YEAR

_FEWEST = 3
_MONTH = re.compile(r"((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])")


def header_line(grid: Grid) -> int | None:
    """Find a header of years or months, which would pass for the first row of numbers."""
    for at, row in enumerate(grid.head[:30]):
        numbers = [i for i in range(len(row)) if kind(row[i]) in (Kind.NUMBER, Kind.DATE)]
        # Only titles and details, which are narrower, may stand above it.
        if not numbers or (len(numbers) < _FEWEST and 2 * width_of(row) <= len(grid.columns)):
            continue
        # Next to a row of names, it is data or a detail such as "Period,1961,1990".
        for other in grid.head[max(at - 1, 0) : at + 2]:
            cells = [cell_at(other, i) for i in numbers]
            if len(set(cells)) > 1 and all(kind(cell) is Kind.TEXT for cell in cells):
                return None
        own, *below = ([_count(cell_at(r, i)) for i in numbers] for r in grid.head[at : at + 6])
        return int(grid.lines[at]) if below and _are_times(own, below) else None
    return None


def _count(cell: str) -> int:
    """Return a year's number, or that of a month such as 202401, or else 0."""
    if month := _MONTH.fullmatch(cell):
        return 12 * int(month[1]) + int(month[2])
    return int(cell[:4]) if YEAR.fullmatch(re.sub(r"[.,]0$|\*$", "", cell)) else 0


def _are_times(own: list[int], below: list[list[int]]) -> bool:
    """They must be in order; and the more the rows below resemble them, the more regular."""
    steps = set(np.diff(own).tolist())
    if not (all(own) and steps and min(steps) * max(steps) > 0):
        return False
    if steps in ({1}, {-1}) and len(own) > 4:
        return True
    if len(steps) == 1 and len(own) >= _FEWEST:
        return not any(map(all, below))
    return not any(map(any, below))


def row_as_columns(kinds: dict[Column, Kind], key: str | None) -> list[Column] | None:
    """Return the times, and the values of the row with this label or else of the only row."""
    times = {column: time for column in kinds if (time := _time(column.name))}
    others = [column for column in kinds if column not in times]
    if len(times) < _FEWEST or any(kinds[column] is Kind.DATE for column in others):
        return None
    labels = [c for c in others if kinds[c] not in (Kind.GAP, Kind.NUMBER)] or others
    # Stations may have numbers like years, but then the rows have the times.
    if any(names.is_named(c, names.TIME_LIKE) and kinds[c] in NUMERIC for c in others):
        return None
    if (row := _row_of(labels, key, next(iter(times)))) is None:
        return None
    name = labels[0].cells()[row].strip() if labels else ""
    lines = np.full(len(times), next(iter(times)).lines[row])
    values = "\n".join(column.cells()[row] for column in times)
    return [
        Column("date", ("date",), 1, "\n".join(times.values()), lines),
        Column(name or "row", (), 2, values, lines),
    ]


def _time(name: str) -> str | None:
    """Return a header cell as a date is written, if it is a time such as X1990."""
    if kind(name) is Kind.DATE:
        return name
    if month := _MONTH.fullmatch(name):
        return f"{month[1]}-{month[2]}"
    bare = re.sub(r" ?\[.*|\*$", "", name)
    found = times_of([bare]) if re.search(r"\d{4}", bare) else None
    return None if found is None else str(found[0])


def _row_of(labels: list[Column], key: str | None, first: Column) -> int | None:
    if key is None and len(first.lines) == 1:
        return 0
    known = [cell.strip() for cell in labels[0].cells()] if labels else []
    if key is None:
        if not known:
            return None
        raise ColumnError(
            f"the times run across the top, so the series could be any of the rows "
            f"{listing(known)}; choose one, as in {option('column', known[0])}"
        ) from None
    wanted = names.fold(key)
    rows = {row for c in labels for row, cell in enumerate(c.cells()) if names.fold(cell) == wanted}
    if len(rows) > 1:
        lines = ", ".join(str(first.lines[row]) for row in sorted(rows)[:5])
        raise ColumnError(f"{quote(key)} names several rows (lines {lines}); keep one in the file")
    return rows.pop() if rows else None
