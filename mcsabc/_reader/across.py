"""Tables whose times run across the top, so that each row is a series."""

import re
from collections.abc import Sequence

import numpy as np

from .._base.dates.periods import times_of
from . import names
from .cells import NUMERIC, Kind, kind
from .errors import ColumnError, listing, option, quote
from .grid import Column, Grid, cell_at, width_of
from .pattern import YEAR

_FEWEST = 3


def header_line(grid: Grid) -> int | None:
    """Find a header of years, which would pass for the first row of numbers."""
    rows = ([cell_at(row, i) for i in range(width_of(row))] for row in grid.head)
    for at, cells in enumerate(rows):
        numbers = [i for i, cell in enumerate(cells) if kind(cell) in (Kind.NUMBER, Kind.DATE)]
        if len(numbers) < _FEWEST:
            # Only titles and details, which are narrower, may stand above it.
            if at > 30 or (numbers and 2 * len(cells) > len(grid.columns)):
                return None
            continue
        steps = _year_steps([cells[i] for i in numbers])
        below = [_years([cell_at(row, i) for i in numbers]) for row in grid.head[at + 1 : at + 4]]
        if steps and below and (not any(below) or (steps in ({1}, {-1}) and len(numbers) > 4)):
            above = grid.head[at - 1] if at else []
            named = all(kind(cell_at(above, i)) is Kind.TEXT for i in numbers)
            if not named or len({cell_at(above, i) for i in numbers}) == 1:
                return int(grid.lines[at])
        return None
    return None


def _years(cells: Sequence[str]) -> list[int] | None:
    cells = [re.sub(r"[.,]0$|\*$", "", cell) for cell in cells]
    return list(map(int, cells)) if all(map(YEAR.fullmatch, cells)) else None


def _year_steps(cells: Sequence[str]) -> set[int]:
    """Return the steps between years that all rise or all fall."""
    steps = set(np.diff(_years(cells) or []).tolist())
    return steps if steps and min(steps) * max(steps) > 0 else set()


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
        )
    wanted = names.fold(key)
    rows = {row for c in labels for row, cell in enumerate(c.cells()) if names.fold(cell) == wanted}
    if len(rows) > 1:
        lines = ", ".join(str(first.lines[row]) for row in sorted(rows)[:5])
        raise ColumnError(f"{quote(key)} names several rows (lines {lines}); keep one in the file")
    return rows.pop() if rows else None
