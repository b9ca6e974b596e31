"""Find the table in a grid: its header, its first and last rows, and its columns' names."""

import re
from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from .._base.dates.periods import times_of
from . import across, names
from .cells import NUMERIC, Kind, kind
from .errors import ReadError, count, option, quote
from .grid import Column, Grid, Row, cell_at, trim, width_of
from .pattern import DECIMAL, Pattern
from .sections import one_table

# Words that make one name with the next, where spaces divide the cells.
_JOINED = ("adj", "adjusted")


def find_columns(grid: Grid, header: int | None, notes: list[str]) -> list[Column]:
    """Return the table's columns, without the titles above it and the remarks below."""
    if header is None and (gslib := _from_gslib(grid)):
        grid, header = gslib, int(gslib.lines[0])
        notes.append("GSLIB format")
    if header is None and (header := across.header_line(grid)):
        notes.append(f"line {header} is a header of times, unless you pass {option('header', 0)}")
    if labels := _only_labels(grid, header):
        return labels
    grid = one_table(grid, header, notes)
    pattern = Pattern(grid)
    start, named = _find_header(grid, pattern, header)
    stop = len(grid.lines) - pattern.footer_length(grid)
    if stop <= start:
        raise ReadError("there are no rows of numbers below the header")
    keep = np.zeros(len(grid.lines), bool)
    keep[start:stop] = True
    if "#" in grid.columns[0] and "#" in trim(grid.columns[0], start, 0):
        for row, cell in enumerate(grid.columns[0].split("\n")):
            if "#" in cell and pattern.is_comment(cell):
                keep[row] = False
    lines = grid.lines[keep]
    if not len(lines):
        raise ReadError("there are no rows of numbers below the header")
    if len(lines) == stop - start:
        below = len(keep) - stop
        texts = [trim(text, start, below) for text in grid.columns]
    else:
        texts = ["\n".join(compress(text.split("\n"), keep)) for text in grid.columns]
    if stop < len(keep):
        notes.append(f"ignored {count(len(keep) - stop, 'line')} from line {grid.lines[stop]} on")
    if start > (named is not None):
        notes.append(f"data start on line {lines[0]}")
    if not pattern.dates and (empty := int(lines[-1] - lines[0]) + 1 - len(lines)):
        notes.append(f"skipped {count(empty, 'line')} without data")

    rows: list[Row] = []
    if named is not None:
        others = [row for i, row in enumerate(grid.head[:start]) if i != named]
        others = [row for row in others if _may_name(grid, pattern, row)]
        rows = [_align(grid, pattern, named, texts)]
        rows += [row for row in others if width_of(row) > 1 or len(texts) == 1][-10:]
    columns = [
        Column(name, tuple(filter(None, (cell_at(row, i) for row in rows))), i + 1, text, lines)
        for i, (name, text) in enumerate(zip(_unique_names(rows, len(texts)), texts, strict=True))
    ]
    columns = _within_width(grid, pattern, columns, rows[0] if rows else None)
    return [column for column in columns if column.labels or column.text.strip()]


def _only_labels(grid: Grid, header: int | None) -> list[Column]:
    """The columns of a table without numbers, such as pairs of neighbours. No type marks its
    header, so that is the first row, unless one of its cells recurs below."""
    rows = [*grid.head, *grid.tail]
    if (
        len(grid.lines) < 2
        or header not in (None, 0, grid.lines[0])
        or any(kind(cell) in NUMERIC for row in rows for cell in row)
        or not any(kind(cell) is not Kind.GAP for row in grid.head[1:] for cell in row)
        or width_of(rows[0]) < max(map(width_of, rows))
    ):
        return []
    below = [trim(text, 1, 0) for text in grid.columns[: width_of(rows[0])]]
    cells = {cell.strip() for text in below for cell in text.split("\n")}
    named = bool(header) if header is not None else not cells & {*map(str.strip, rows[0])}
    titles = [rows[0]] * named
    return [
        Column(name, (name,) * named, i + 1, trim(grid.columns[i], named, 0), grid.lines[named:])
        for i, name in enumerate(_unique_names(titles, len(below)))
    ]


def _find_header(grid: Grid, pattern: Pattern, header: int | None) -> tuple[int, int | None]:
    """Return the index of the first row of data, and that of the row of names."""
    head = grid.head
    named = None
    if header:
        named = int(np.searchsorted(grid.lines, header))
        if named >= len(head) or grid.lines[named] != header:
            raise ReadError(f"{option('header', header)}: that line is empty or too far down")
    first = 0 if named is None else named + 1
    data: list[bool] = []
    for i, row in enumerate(head):
        units = i > 0 and True not in data and (pattern.is_units(row) or _is_filler(grid, i))
        data.append(i >= first and not units and pattern.is_data(row))
        if sum(data) > 40:
            break
    start = data.index(True) if True in data else len(head)
    if header is not None:
        return start, named
    # A date or a number among the titles is followed by the real header.
    for i in range(start + 1, min(start + 20, len(head) - 1)):
        cells = [cell_at(head[i], j) for j in pattern.numbers + pattern.dates]
        if len(cells) > 1 and not data[i] and all(kind(cell) is Kind.TEXT for cell in cells):
            rows = compress(head[start:i], data[start:i])
            partial = all(
                Kind.NUMBER not in map(kind, row) or width_of(row) < width_of(head[i])
                for row in rows
            )
            if partial and True in data[i:]:
                start = data.index(True, i)
            break
    if start == 0 and _has_numbered_header(grid):
        return 1, 0
    if (
        start > 1
        and (pattern.is_spoilt(head[start - 1]) or _is_worded(pattern, head[start - 1 : start + 1]))
        and width_of(head[start - 2]) >= pattern.width
    ):
        start -= 1
    scores = {
        i: pattern.header_score(row)
        for i, row in enumerate(head[:start])
        if _may_name(grid, pattern, row) and (i >= start - 4 or not pattern.is_comment(row[0]))
    }
    if not scores:
        return start, None
    best = max(scores.values())
    ties = [i for i, score in scores.items() if score == best]
    # Providers that leave the corner empty put the names first, and descriptions below them.
    named = ties[0] if best[5] else ties[-1]
    if not best[0] and width_of(head[start - 1]) < pattern.width - 1 + (pattern.width == 2):
        is_r = pattern.width == 2 and grid.delimiter == " " and width_of(head[start - 1]) == 1
        return start, start - 1 if is_r else None
    return start, named


def _is_filler(grid: Grid, at: int) -> bool:
    """In a single column, a gap above the header is none, nor is a lone dash below it."""
    if len(grid.columns) > 1 or kind(cell := grid.head[at][0]) is not Kind.GAP:
        return False
    if cell.strip() == "-":
        return f"{grid.columns[0]}\n".count("-\n") == 1
    return any(kind(row[0]) is Kind.TEXT for row in grid.head[at + 1 : at + 2])


def _is_worded(pattern: Pattern, rows: list[Row]) -> bool:
    """Tell "about 1157" above 1088 from a name that has a number in it."""
    if pattern.dates or len(rows) < 2:
        return False
    for i in pattern.numbers:
        worded = re.fullmatch(r"[a-z~<>.]{1,12} (\d{1,15})", cell_at(rows[0], i))
        below = re.fullmatch(r"\d{1,15}", cell_at(rows[1], i))
        if worded and below and int(below[0]) / 3 < int(worded[1]) < 3 * int(below[0]):
            return True
    return False


def _from_gslib(grid: Grid) -> Grid | None:
    """Turn a title, a count of variables and one name to a line into a row of names."""
    for at, row in enumerate(grid.head[:2]):
        if grid.lines[at] < 2 or not cell_at(row, 0).isdecimal() or len(cell_at(row, 0)) > 3:
            continue
        start = at + 1 + int(cell_at(row, 0))
        listed = grid.head[at + 1 : start]
        if not listed or start >= len(grid.head) or width_of(grid.head[start]) != len(listed):
            continue
        named = all(kind(cell_at(row, 0)) in (Kind.TEXT, Kind.MEASURE) for row in listed)
        if named and Kind.NUMBER in map(kind, grid.head[start]):
            table = grid.cut(start - 1, len(grid.lines))
            # A description may follow the name.
            found = [" ".join(" ".join(row).split()).partition(" :")[0] for row in listed]
            return replace(table, head=[found, *table.head[1:]])
    return None


def _may_name(grid: Grid, pattern: Pattern, row: Row) -> bool:
    """Rule out a comment that has too many or too few cells to name the columns."""
    if not pattern.is_comment(row[0]):
        return True
    size = width_of(row)
    if grid.delimiter == " ":
        size -= (row[0] == "#") + sum(names.words(cell) in _JOINED for cell in row[:-1])
    return max(pattern.numbers, default=0) < size <= pattern.width and list(row) != ["#"]


def _has_numbered_header(grid: Grid) -> bool:
    """Recognise the 0, 1, 2 with which pandas heads columns that have no names."""
    cells = [cell.strip() for cell in grid.head[0]]
    indexed = not cells[0]
    if cells[indexed:] != [str(i) for i in range(len(cells) - indexed)]:
        return False
    below = grid.head[1:3]
    fractional = len(below) > 1 and all(DECIMAL.search(cell) for row in below for cell in row)
    if cells == ["0"] and fractional:
        raise ReadError(
            f"line {grid.lines[0]}: '0' may be the first value or the column's name; pass "
            f"{option('header', 0)} for a value, or {option('header', int(grid.lines[0]))}"
        )
    return indexed or fractional


def _align(grid: Grid, pattern: Pattern, named: int, texts: list[str]) -> Row:
    """Return the row of names, shifted to stand above the columns that it names."""
    row = list(grid.head[named])
    if grid.delimiter == " " and len(row) > pattern.width:
        row = row[row[0] == "#" :]
        for i in range(len(row) - 2, -1, -1):
            if names.words(row[i]) in _JOINED:
                row[i : i + 2] = [f"{row[i]} {row[i + 1]}"]
        if len(row) > pattern.width:
            raise ReadError(
                f"line {grid.lines[named]}: {quote(' '.join(row))} has more words than there are "
                f"columns; put names in quotes, or pass {option('header', 0)} to ignore them"
            )
    row[0] = row[0].strip().removeprefix("#").strip() or row[0]
    # pandas names the index in a row of its own, below several rows of names.
    for below in grid.head[named + 1 : named + 4]:
        if width_of(below) == 1 < len(row) and names.DATE.fullmatch(names.words(below[0])):
            row[0] = below[0]
    if len(row) != pattern.width - 1 or not texts[len(row)].strip():
        return row
    if pattern.kinds[:2] == [Kind.DATE, Kind.TIME]:
        return [row[0], "", *row[1:]]
    # R gives the column of row names no header cell. Such names never repeat.
    cells = texts[0].split("\n")
    counted = all(map(str.isdigit, cells)) or pattern.kinds[0] is not Kind.NUMBER
    timed = pattern.kinds[0] is Kind.DATE or times_of(cells) is not None
    misplaced = timed and names.TIME_LIKE.fullmatch(names.words(row[0]))
    return ["", *row] if counted and len(set(cells)) == len(cells) and not misplaced else row


def _unique_names(rows: list[Row], width: int) -> list[str]:
    """Name each column, adding its other header cells, then its position, where names repeat."""
    found = [cell_at(rows[0], i) if rows else "" for i in range(width)]
    for row in [*rows[1:], [f"({i + 1})" for i in range(width)]]:
        uses = Counter(found)
        extra = {name: {cell_at(row, i) for i in range(width) if found[i] == name}
                 for name in uses if name and uses[name] > 1}  # fmt: skip
        found = [
            f"{name} {cell_at(row, i)}".strip() if len(extra.get(name, ())) > 1 else name
            for i, name in enumerate(found)
        ]
    return [name or f"column {i + 1}" for i, name in enumerate(found)]


def _within_width(
    grid: Grid, pattern: Pattern, columns: list[Column], header: Row | None
) -> list[Column]:
    """Refuse rows whose cells may have slipped into the wrong columns, and drop remarks."""
    if grid.delimiter is None:
        return columns
    width = pattern.width if header is None else len(header)
    # A delimiter at the end of every row leaves room for a slipped cell.
    if header is not None and width_of(header) < width and not columns[width - 1].text[:20].strip():
        width = max(width_of(header), width - 1)
    spaced = grid.delimiter == " " and len(columns) > width
    remarks = _remarks(pattern, columns, width) if spaced else set()
    for column in columns[width:]:
        for row, cell in enumerate(column.cells() if column.text.strip() else ()):
            if row not in remarks and (kind(cell) in NUMERIC or (spaced and cell.strip())):
                raise ReadError(
                    f"line {column.lines[row]}: {quote(cell)} lies beyond the table's "
                    f"{count(width, 'column')}; put quotes round any cell that holds "
                    f"{grid.delimiter!r}, or name another, as in {option('delimiter', ';')}"
                )
    if grid.delimiter == " " and width > 2 and "" in (cells := columns[width - 1].cells()):
        line = columns[0].lines[cells.index("")]
        raise ReadError(
            f"line {line} lacks a cell, and spaces do not show which; write NA for a gap"
        )
    return columns[:width] if spaced else columns


def _remarks(pattern: Pattern, columns: list[Column], width: int) -> set[int]:
    """Find the rows in which words follow a full set of values, so that nothing has slipped."""
    rows = {row for row, cell in enumerate(columns[width].cells()) if kind(cell) is Kind.TEXT}
    for i in (i for i in pattern.numbers + pattern.dates if i < width):
        cells = columns[i].cells()
        rows = {row for row in rows if kind(cells[row]) is not Kind.TEXT}
    return rows
