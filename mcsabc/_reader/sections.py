"""Cut a grid down to one table, where the file holds several."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
from numpy.typing import NDArray

from .._base import limits
from .cells import Kind, kind, usual_kind
from .errors import ReadError, option
from .grid import EDGE, Grid, Row, cell_at, shape, width_of
from .pattern import Pattern, is_hashed, is_remark

_VALUES = {Kind.NUMBER, Kind.DATE}
_WORDS = {Kind.TEXT, Kind.MEASURE}
# Titles, units and further header rows that may stand between two tables.
_MOST_BETWEEN = 20


def one_table(grid: Grid, header: int | None, notes: list[str]) -> Grid:
    """Return the first table, or the one whose header is on this line."""
    if header:
        row = int(np.searchsorted(grid.lines, header))
        if 0 < row < len(grid.lines) and (row >= EDGE // 2 or _table_end(grid, row)):
            grid = grid.cut(row, len(grid.lines))
    elif all(is_hashed(row[0]) for row in grid.head[: EDGE // 2]):
        grid = _below_comments(grid)
    return _leftmost(_topmost(grid, header or 0, notes), notes)


def _below_comments(grid: Grid) -> Grid:
    """Drop a block of comments that would fill the head, but for lines that may name columns."""
    block = takewhile(is_hashed, grid.columns[0].split("\n"))
    last = max((row for row, cell in enumerate(block) if is_remark(cell)), default=0)
    return grid.cut(max(last - 3, 0), len(grid.lines))


def _topmost(grid: Grid, header: int, notes: list[str]) -> Grid:
    """End the table at a second header. Words alone could be a fault within the table."""
    first = next((i for i, row in enumerate(grid.head) if _VALUES & set(map(kind, row))), 0)
    # A header of numbers, such as "Year,1,2,3", stands above rows that start with a value.
    starts = [kind(row[0]) for row in grid.head[first : first + 2]]
    numbered = starts[0] is Kind.TEXT and starts[-1] in _VALUES
    top = [_cells(row) for row in grid.head[: first + numbered]]
    for row, cells in islice(_headers(grid, top[-1] if numbered else None), _MOST_BETWEEN):
        if (line := int(grid.lines[row])) <= header or not (stop := _table_end(grid, row)):
            continue
        spaced = np.diff(grid.lines[stop - 1 : row + 1]).max() > np.diff(grid.lines[:stop])[-1]
        if is_hashed(cells[0]):
            if not (spaced and is_hashed(grid.head[0][0])):
                continue
        elif not spaced and stop == row:
            if cells in top:
                raise ReadError(
                    f"line {line} repeats the header; delete it to join the two parts, or put an "
                    "empty line above it to read only the first"
                )
            if not any(found[0] == cells[0] != "" for found in top):
                break
        notes.append(f"read one of several tables; for the next, pass {option('header', line)}")
        return grid.cut(0, stop)
    return grid


def _leftmost(grid: Grid, notes: list[str]) -> Grid:
    """Drop the columns beyond an empty one, if they have dates of their own that differ."""
    empty = [i for i, text in enumerate(grid.columns) if not text.strip()]
    if not empty:
        return grid
    columns = [[cell_at(row, i) for row in grid.head] for i in range(len(grid.columns))]
    dates = {
        i: [cell for cell in cells if kind(cell) is Kind.DATE]
        for i, cells in enumerate(columns)
        if usual_kind(cells[-20:]) is Kind.DATE
    }
    for end in empty:
        if end + 1 in dates and min(dates) < end and dates[end + 1] != dates[min(dates)]:
            notes.append(f"ignored another table, from column {end + 2} on")
            head, tail = ([row[:end] for row in rows] for rows in (grid.head, grid.tail))
            return replace(grid, columns=grid.columns[:end], head=head, tail=tail)
    return grid


def _cells(row: Row) -> list[str]:
    return [cell_at(row, i) for i in range(width_of(row))] or [""]


def _headers(grid: Grid, numbered: Row | None) -> Iterator[tuple[int, list[str]]]:
    """Find the rows that name the numbers of the next row of values, or that repeat a header."""
    wordy = _wordy(grid)
    if numbered and grid.columns[0].count(numbered[0]) > 1:
        wordy |= [cell.strip() == numbered[0] for cell in grid.columns[0].split("\n")]
    ends = np.flatnonzero(wordy[:-1] & ~wordy[1:]) + 1
    if not len(ends := ends[ends > 3]):
        return
    columns = [text.split("\n") for text in grid.columns]
    for end in ends.tolist():
        start = end - 1
        while start > max(3, end - _MOST_BETWEEN) and wordy[start - 1]:
            start -= 1
        *above, below = (_cells([cells[row] for cells in columns]) for row in range(start, end + 1))
        found = [
            (row, cells)
            for row, cells in enumerate(above, start)
            if cells == numbered or _names(cells, below)
        ]
        # A title may pass for names too, but it seldom has as many cells as the table.
        if found:
            yield min(found, key=lambda one: abs(len(one[1]) - len(below)))


def _wordy(grid: Grid) -> NDArray[np.bool_]:
    """Mark the rows that hold words, and no number or date."""
    wordy, worded = np.ones(len(grid.lines), bool), np.zeros(len(grid.lines), bool)
    # Most rows have a cell that starts as a number does, which is quick to see.
    for text in grid.columns:
        data = np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)
        first = data[np.flatnonzero(data == ord("\n"))[:-1] + 1]
        wordy &= ((first < ord("0")) | (first > ord("9"))) & (first != ord("-"))
        if not wordy[3:].any():
            return worded
    for text in grid.columns:
        rows = np.flatnonzero(wordy)
        cells = text.split("\n", int(rows.max(initial=0)) + 1)
        shapes = shape("\n".join(cells[row] for row in rows.tolist())).split("\n")[: len(rows)]
        kinds = {cell: kind(cell) for cell in set(shapes)}
        wordy[rows] = [kinds[cell] not in _VALUES for cell in shapes]
        worded[rows] |= np.array([kinds[cell] in _WORDS for cell in shapes], bool)
    return wordy & worded


def _names(row: Row, values: Row) -> bool:
    if is_hashed(row[0]) and not 1 < len(values) == len(row := row[row[0] == "#" :]):
        return False
    over = [kind(cell_at(row, i)) for i, cell in enumerate(values) if kind(cell) is Kind.NUMBER]
    # The column of row labels may have no name.
    return sum(found in _WORDS for found in over) >= max(1, len(over) - 1)


def _table_end(grid: Grid, row: int) -> int:
    """Return where the table above a row ends, or 0 if only titles and details are above it."""
    above = grid.cut(0, row)
    try:
        pattern, below = Pattern(above), Pattern(grid.cut(row, len(grid.lines)))
    except ReadError:
        return 0
    size = sum(Kind.NUMBER in map(kind, cells) and pattern.is_data(cells) for cells in above.tail)
    # Lines such as "Latitude,52.1" describe the longer table below them.
    labelled = pattern.kinds[0] is Kind.TEXT and not pattern.dates
    signs = (len(pattern.numbers) < 2) + (size < limits.FEWEST_OBSERVATIONS) + bool(below.dates)
    if size < 3 or (labelled and signs > 1 and size < min(len(grid.lines) - row - 1, EDGE // 2)):
        return 0
    # Below an empty line, a title with a number in it is not a spoilt row.
    titles = sum(1 for _ in takewhile(lambda cells: not pattern.is_data(cells), above.tail[::-1]))
    spaced = (i for i in range(row - titles, row) if grid.lines[i] > grid.lines[i - 1] + 1)
    return min(row - pattern.footer_length(above), next(spaced, row))
