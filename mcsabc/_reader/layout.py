"""Find the table in a grid: its header, its first and last rows, and its columns' names."""

import re
from collections import Counter
from itertools import compress, islice

import numpy as np

from . import names
from .cells import Kind, kind, usual_kind
from .errors import STORED, ReadError, count, option, quote
from .grid import Column, Grid, Row

_NUMERIC = (Kind.NUMBER, Kind.MEASURE)
_DECIMAL = re.compile(r"\d[.,]\d")


def _cell(row: Row, index: int) -> str:
    return " ".join(row[index].replace(STORED, "").split()) if index < len(row) else ""


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def _trim(text: str, above: int, below: int) -> str:
    start, end = 0, len(text)
    for _ in range(above):
        start = text.index("\n", start) + 1
    for _ in range(below):
        end = text.rindex("\n", 0, end)
    return text[start:end]


class _Pattern:
    """Which columns hold dates and numbers, judged from the rows that have any."""

    def __init__(self, grid: Grid) -> None:
        # The first rows are enough, unless they are all gaps.
        rows = list(islice((row for row in grid.head if Kind.NUMBER in map(kind, row)), 120))
        rows = rows or [r for r in grid.head + grid.tail if set(map(kind, r)) & {*_NUMERIC}]
        if not rows:
            raise ReadError(
                f"there are no rows of numbers; line {grid.lines[-1]}, the last, is "
                f"{quote((grid.delimiter or ' ').join(grid.tail[-1]))}"
            )
        # Details above the table may outnumber a few rows of data, but not those with a date.
        dated = [row for row in rows if Kind.DATE in map(kind, row)]
        rows = dated if len(dated) > max(1, len(rows) / 10) else rows
        rows = rows[len(rows) // 4 :]
        self.kinds = [
            usual_kind([row[i] for row in rows if i < len(row)]) for i in range(len(grid.columns))
        ]
        self.numbers = [i for i, k in enumerate(self.kinds) if k in _NUMERIC]
        self.dates = [i for i, k in enumerate(self.kinds) if k is Kind.DATE]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]

    def is_data(self, row: Row) -> bool:
        """Tell whether a row belongs to the table, even if one of its cells is spoilt."""
        cells = [_cell(row, i) for i in self.numbers]
        kinds = [kind(cell) for cell in cells]
        if self.dates:
            date = _cell(row, self.dates[0])
            if kind(date) is Kind.DATE:
                return True
            if kind(date) is not Kind.GAP and not re.match(r"\W*\d", date):
                return bool(re.search(r"\d", date)) and Kind.NUMBER in kinds
            return any(map(_DECIMAL.search, cells)) and Kind.NUMBER in kinds
        pairs = zip(kinds, self.numbers, strict=True)
        fits = [k in (Kind.GAP, Kind.NUMBER, self.kinds[i]) for k, i in pairs]
        if all(fits):
            return any(cells)
        return any(_DECIMAL.search(c) and k in _NUMERIC for c, k in zip(cells, kinds, strict=True))

    def is_spoilt(self, row: Row) -> bool:
        """Tell whether a row next to a table without dates is data with a word in it."""
        cells = [_cell(row, i) for i in self.numbers]
        if self.dates or not all(cells):
            return False
        return any(
            kind(c) is Kind.NUMBER or re.fullmatch(r"\D{,12}\d+[.,]\d+\D{,12}", c) for c in cells
        )

    def header_score(self, row: Row) -> tuple[float, ...]:
        """Rank a row above the data as the one that names the columns."""
        row = row[1:] if row[0] == "#" and len(row) > self.width else row
        cells = [_cell(row, i) for i in self.numbers]
        words = [names.words(cell) for cell in row]
        known = (names.DATE, names.KNOWN, names.PREFERRED[0], names.PREFERRED[1])
        return (
            round(2 * sum(map(bool, cells)) / max(len(cells), 1) + 0.01),
            not any(kind(cell) is Kind.DATE for cell in row) and not _cell(row, 0).endswith(":"),
            sum(any(pattern.fullmatch(word) for pattern in known) for word in words),
            not all(names.UNIT.fullmatch(cell) for cell in cells if cell),
            bool(self.dates) and not _cell(row, self.dates[0]),
            _width(row) <= self.width,
            len(set(cells)),
        )


def find_columns(grid: Grid, header: int | None, notes: list[str]) -> list[Column]:
    """Return the table's columns, without the titles above it and the remarks below."""
    pattern = _Pattern(grid)
    start, named = _find_header(grid, pattern, header)
    stop = len(grid.lines) - _footer_length(grid, pattern)
    if stop <= start:
        raise ReadError("there are no rows of numbers below the header")
    keep = np.zeros(len(grid.lines), bool)
    keep[start:stop] = True
    if "#" in grid.columns[0] and "\n#" in grid.columns[0]:
        for row, cell in enumerate(grid.columns[0].split("\n")):
            keep[row] &= not (cell == "#" or cell.startswith("# "))
    lines = grid.lines[keep]
    if not len(lines):
        raise ReadError("there are no rows of numbers below the header")
    if len(lines) == stop - start:
        below = len(keep) - stop
        texts = [_trim(text, start, below) for text in grid.columns]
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
        rows = [_align(grid, pattern, named, texts)]
        rows += [row for row in others if _width(row) > 1 or len(texts) == 1][-10:]
    columns = [
        Column(name, tuple(filter(None, (_cell(row, i) for row in rows))), i + 1, text, lines)
        for i, (name, text) in enumerate(zip(_unique_names(rows, len(texts)), texts, strict=True))
    ]
    _check_widths(grid, pattern, columns, rows[0] if rows else None)
    return [column for column in columns if column.labels or column.text.strip()]


def _find_header(grid: Grid, pattern: _Pattern, header: int | None) -> tuple[int, int | None]:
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
        comment = _cell(row, 0).startswith("# ") or row[0] == "#"
        data.append(i >= first and not comment and pattern.is_data(row))
        if sum(data) > 40:
            break
    start = data.index(True) if True in data else len(head)
    if header is not None:
        return start, named
    # A date or a number among the titles is followed by the real header.
    for i in range(start + 1, min(start + 20, len(head) - 1)):
        cells = [_cell(head[i], j) for j in pattern.numbers + pattern.dates]
        if len(cells) > 1 and not data[i] and all(kind(cell) is Kind.TEXT for cell in cells):
            rows = compress(head[start:i], data[start:i])
            partial = all(
                Kind.NUMBER not in map(kind, row) or _width(row) < _width(head[i]) for row in rows
            )
            if partial and True in data[i:]:
                start = data.index(True, i)
            break
    if start == 0 and _has_numbered_header(grid):
        return 1, 0
    if (
        start > 1
        and pattern.is_spoilt(head[start - 1])
        and _width(head[start - 2]) >= pattern.width
    ):
        start -= 1
    if start == 0:
        return 0, None
    scores = [pattern.header_score(row) for row in head[:start]]
    best = max(scores)
    ties = [i for i, score in enumerate(scores) if score == best]
    # Providers that leave the corner empty put the names first, and descriptions below them.
    named = ties[0] if best[4] else ties[-1]
    if not best[0] and _width(head[start - 1]) < pattern.width - 1 + (pattern.width == 2):
        is_r = pattern.width == 2 and grid.delimiter == " " and _width(head[start - 1]) == 1
        return start, start - 1 if is_r else None
    return start, named


def _has_numbered_header(grid: Grid) -> bool:
    """Recognise the 0, 1, 2 with which pandas heads columns that have no names."""
    cells = [cell.strip() for cell in grid.head[0]]
    indexed = not cells[0]
    if cells[indexed:] != [str(i) for i in range(len(cells) - indexed)]:
        return False
    below = grid.head[1:3]
    fractional = len(below) > 1 and all(_DECIMAL.search(cell) for row in below for cell in row)
    if cells == ["0"] and fractional:
        raise ReadError(
            f"line {grid.lines[0]}: '0' may be the first value or the column's name; pass "
            f"{option('header', 0)} for a value, or {option('header', int(grid.lines[0]))}"
        )
    return indexed or fractional


def _footer_length(grid: Grid, pattern: _Pattern) -> int:
    for length, row in enumerate(reversed(grid.tail)):
        # In a column of text, "Max" is as likely a name as a summary, unless the rows have dates.
        labels = [
            cell
            for cell, usual in zip(row, pattern.kinds, strict=False)
            if usual is not Kind.TEXT or re.search("total|summe|gesamt", cell, re.IGNORECASE)
        ]
        dated = pattern.dates and kind(_cell(row, pattern.dates[0])) is Kind.DATE
        if not dated and any(map(names.SUMMARY.fullmatch, labels)):
            continue
        if pattern.is_data(row) or pattern.is_spoilt(row):
            return length
    return 0


def _align(grid: Grid, pattern: _Pattern, named: int, texts: list[str]) -> Row:
    """Return the row of names, shifted to stand above the columns that it names."""
    row = list(grid.head[named])
    if grid.delimiter == " " and len(row) > pattern.width:
        row = row[row[0] == "#" :]
        for i in range(len(row) - 2, -1, -1):
            if names.words(row[i]) in ("adj", "adjusted"):
                row[i : i + 2] = [f"{row[i]} {row[i + 1]}"]
        if len(row) > pattern.width:
            raise ReadError(
                f"line {grid.lines[named]}: {quote(' '.join(row))} has more words than there are "
                f"columns; put names in quotes, or pass {option('header', 0)} to ignore them"
            )
    row[0] = row[0].removeprefix("# ")
    # pandas names the index in a row of its own, below several rows of names.
    for below in grid.head[named + 1 : named + 4]:
        if _width(below) == 1 < len(row) and names.DATE.fullmatch(names.words(below[0])):
            row[0] = below[0]
    if len(row) != pattern.width - 1 or not texts[len(row)].strip():
        return row
    if pattern.kinds[:2] == [Kind.DATE, Kind.TIME]:
        return [row[0], "", *row[1:]]
    # R gives the column of row names no header cell. Such names never repeat.
    cells = texts[0].split("\n")
    counted = all(map(str.isdigit, cells)) or pattern.kinds[0] is not Kind.NUMBER
    misplaced = pattern.kinds[0] is Kind.DATE and names.TIME_LIKE.fullmatch(names.words(row[0]))
    return ["", *row] if counted and len(set(cells)) == len(cells) and not misplaced else row


def _unique_names(rows: list[Row], width: int) -> list[str]:
    """Name each column, adding its other header cells, then its position, where names repeat."""
    found = [_cell(rows[0], i) if rows else "" for i in range(width)]
    for row in [*rows[1:], [f"({i + 1})" for i in range(width)]]:
        uses = Counter(found)
        extra = {name: {_cell(row, i) for i in range(width) if found[i] == name}
                 for name in uses if name and uses[name] > 1}  # fmt: skip
        found = [
            f"{name} {_cell(row, i)}".strip() if len(extra.get(name, ())) > 1 else name
            for i, name in enumerate(found)
        ]
    return [name or f"column {i + 1}" for i, name in enumerate(found)]


def _check_widths(grid: Grid, pattern: _Pattern, columns: list[Column], header: Row | None) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    if grid.delimiter is None:
        return
    width = pattern.width if header is None else len(header)
    # A delimiter at the end of every row leaves room for a slipped cell.
    if header is not None and _width(header) < width and not columns[width - 1].text[:20].strip():
        width = max(_width(header), width - 1)
    for column in columns[width:]:
        for row, cell in enumerate(column.cells() if column.text.strip() else ()):
            if kind(cell) in _NUMERIC or (cell.strip() and grid.delimiter == " "):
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
