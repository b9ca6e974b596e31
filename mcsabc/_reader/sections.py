"""Cut a grid down to one table, where the file holds several."""

from collections.abc import Iterator
from itertools import islice, takewhile

import numpy as np

from .cells import Kind, kind
from .errors import ReadError, option
from .grid import EDGE, Grid, Row, shape, width_of
from .pattern import Pattern, is_hashed, is_remark

_VALUES = {Kind.NUMBER, Kind.DATE}
_WORDS = {Kind.TEXT, Kind.MEASURE}
# Titles, units and further header rows that may stand between two tables.
_MOST_BETWEEN = 20


def one_table(grid: Grid, header: int | None, notes: list[str]) -> Grid:
    """Return the first table, or the one whose header is on this line."""
    if header is None and all(is_hashed(row[0]) for row in grid.head[: EDGE // 2]):
        grid = _below_comments(grid)
    if header:
        row = int(np.searchsorted(grid.lines, header))
        if 0 < row < len(grid.lines) and _table_end(grid, row):
            grid = grid.cut(row, len(grid.lines))
    for row in islice(_headers(grid), _MOST_BETWEEN):
        if grid.lines[row] > (header or 0) and (stop := _table_end(grid, row)):
            # With no title or empty line above them, words are a fault within the table.
            steps = np.diff(grid.lines[stop - 2 : stop + 1])
            if stop < row or steps[1] > steps[0]:
                other = option("header", int(grid.lines[row]))
                notes.append(f"read one of several tables; for the next, pass {other}")
                return grid.cut(0, stop)
            break
    return grid


def _below_comments(grid: Grid) -> Grid:
    """Drop a block of comments that would fill the head, but for lines that may name columns."""
    block = takewhile(is_hashed, grid.columns[0].split("\n"))
    last = max((row for row, cell in enumerate(block) if is_remark(cell)), default=0)
    return grid.cut(max(last - 3, 0), len(grid.lines))


def _headers(grid: Grid) -> Iterator[int]:
    """Find the rows that have a word above each number of the next row of values."""
    wordy = np.ones(len(grid.lines), bool)
    # Most rows have a cell that starts as a number does, which is quick to see.
    for text in grid.columns:
        data = np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)
        first = data[np.flatnonzero(data == ord("\n"))[:-1] + 1]
        wordy &= ((first < ord("0")) | (first > ord("9"))) & (first != ord("-"))
        if not wordy[3:].any():
            return
    worded = np.zeros(len(wordy), bool)
    for text in grid.columns:
        rows = np.flatnonzero(wordy)
        cells = text.split("\n", int(rows.max(initial=0)) + 1)
        shapes = shape("\n".join(cells[row] for row in rows.tolist())).split("\n")[: len(rows)]
        kinds = {cell: kind(cell) for cell in set(shapes)}
        wordy[rows] = [kinds[cell] not in _VALUES for cell in shapes]
        worded[rows] |= np.array([kinds[cell] in _WORDS for cell in shapes], bool)
    wordy &= worded
    ends = np.flatnonzero(wordy[:-1] & ~wordy[1:]) + 1
    if not len(ends := ends[ends > 3]):
        return
    columns = [text.split("\n") for text in grid.columns]
    for end in ends.tolist():
        start = end - 1
        while start > max(3, end - _MOST_BETWEEN) and wordy[start - 1]:
            start -= 1
        *above, below = ([cells[row] for cells in columns] for row in range(start, end + 1))
        found = [row for row, cells in enumerate(above, start) if _names(cells, below)]
        # A title may pass for names too, but it seldom has as many cells as the table.
        if found:
            yield min(found, key=lambda row: width_of(above[row - start]) != width_of(below))


def _names(row: Row, values: Row) -> bool:
    over = [kind(a) for a, b in zip(row, values, strict=True) if kind(b) is Kind.NUMBER]
    words = sum(found in _WORDS for found in over)
    # The column of row labels may have no name.
    return words >= max(1, len(over) - 1) and not row[0].lstrip().startswith("#")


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
    details = labelled and (len(pattern.numbers) < 2 or below.dates)
    if size < 3 or (details and max(size, row - _MOST_BETWEEN) < len(grid.lines) - row - 1):
        return 0
    # Below an empty line, a title with a number in it is not a spoilt row.
    titles = sum(1 for _ in takewhile(lambda cells: not pattern.is_data(cells), above.tail[::-1]))
    spaced = (i for i in range(row - titles, row) if grid.lines[i] > grid.lines[i - 1] + 1)
    return min(row - pattern.footer_length(above), next(spaced, row))
