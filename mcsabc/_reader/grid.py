"""Cells as text, stored by column."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, zip_longest

import numpy as np
from numpy.typing import NDArray

from .errors import STORED, ReadError, quote

MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000

# Rows of the head and the tail that are kept apart, to find the layout from.
EDGE = 500

Row = Sequence[str]

_ZEROS = bytes.maketrans(b"123456789", b"000000000")


def shape(text: str) -> str:
    """Turn every digit into 0. A long column has few shapes, and each is parsed only once."""
    return text.encode(errors="replace").translate(_ZEROS).decode()


def pieces(text: str) -> Iterator[str]:
    """Cut a column between cells, so that the cells of only one piece need exist at a time."""
    start = 0
    while (end := text.find("\n", start + 2**17)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def distinct_shapes(text: str) -> list[str]:
    """Return the shapes of a column's cells, in order of appearance."""
    found: dict[str, None] = {}
    for piece in pieces(text):
        shapes = shape(piece).split("\n")
        if not found.keys() >= set(shapes):
            found.update(dict.fromkeys(shapes))
    return list(found)


def cell_at(row: Row, index: int) -> str:
    """Return a cell as plain words, or nothing if the row is too short."""
    return " ".join(row[index].replace(STORED, "").split()) if index < len(row) else ""


def width_of(row: Row) -> int:
    """Count a row's cells up to the last that is not empty."""
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def trim(text: str, above: int, below: int) -> str:
    """Drop so many cells from each end of a column."""
    start, end = 0, len(text)
    for _ in range(above):
        start = text.index("\n", start) + 1
    for _ in range(below):
        end = text.rindex("\n", 0, end)
    return text[start:end]


def check_extent(rows: int, columns: int) -> None:
    """Refuse a table above the limits."""
    for size, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise ReadError(f"the table exceeds the reader's limit of {limit:,} {unit}")


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, joined by newlines: compact, and open to whole-column string methods."""

    name: str
    labels: tuple[str, ...]  # its cells in every header row
    position: int  # from 1
    text: str
    lines: NDArray[np.int64]

    def cells(self) -> list[str]:
        return self.text.split("\n")

    def sample(self) -> list[str]:
        """Return cells from the start, the middle and the end."""
        if len(self.text) < 6000:
            return self.cells()
        middle = len(self.text) // 2
        parts = self.text[:2000], self.text[middle : middle + 2000], self.text[-2000:]
        return [cell for part in parts for cell in part.split("\n")[1:-1]]

    def error(self, row: int, problem: str) -> ReadError:
        """Describe what is wrong with one cell."""
        cell = quote(self.cells()[row])
        return ReadError(f"line {self.lines[row]}, column {quote(self.name)}: {cell} {problem}")


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a file that are not empty, with their line numbers."""

    columns: list[str]
    lines: NDArray[np.int64]
    head: list[Row]
    tail: list[Row]
    delimiter: str | None  # None for a workbook or a single column

    def cut(self, start: int, stop: int) -> "Grid":
        """Return these rows, without the columns that only other rows reach."""
        columns = [trim(text, start, len(self.lines) - stop) for text in self.columns]
        head = self.head[start:stop]
        used = max(width_of(columns), 1)
        if start:
            rows = zip(*(text.split("\n", EDGE)[:EDGE] for text in columns[:used]), strict=True)
            head = [row[: width_of(row)] if self.delimiter == " " else row for row in rows]
        columns, head = columns[:used], [row[:used] for row in head]
        return Grid(columns, self.lines[start:stop], head, _tail(columns), self.delimiter)


class GridBuilder:
    """Collects rows, or whole blocks of columns, into a grid."""

    def __init__(self) -> None:
        self.head: list[Row] = []
        self._pieces: list[list[str]] = []
        self._lines: list[NDArray[np.int64]] = []
        self._total = 0

    def add_rows(self, rows: list[Row], lines: Sequence[int]) -> None:
        """Add the rows that are not empty."""
        filled = [bool("".join(row).strip()) for row in rows]
        if rows := list(compress(rows, filled)):
            check_extent(self._total + len(rows), max(map(len, rows)))
            self.head += rows[: EDGE - len(self.head)]
            columns = [_join(cells) for cells in zip_longest(*rows, fillvalue="")]
            self.add_columns(columns, np.array(lines, np.int64)[filled])

    def add_columns(self, columns: list[str], lines: NDArray[np.int64]) -> None:
        """Add rows that come after the head, given as columns."""
        check_extent(self._total + len(lines), max(len(self._pieces), len(columns)))
        while len(self._pieces) < len(columns):
            self._pieces.append(["\n" * (self._total - 1)] if self._total else [])
        for i, piece in enumerate(self._pieces):
            piece.append(columns[i] if i < len(columns) else "\n" * (len(lines) - 1))
        self._total += len(lines)
        self._lines.append(lines)

    def finish(self, delimiter: str | None) -> Grid:
        """Return the grid."""
        if not self._total:
            raise ReadError("the file is empty")
        columns = ["\n".join(piece) for piece in self._pieces]
        return Grid(columns, np.concatenate(self._lines), self.head, _tail(columns), delimiter)


def _tail(columns: list[str]) -> list[Row]:
    return list(zip(*map(_last_cells, columns), strict=True))


def _last_cells(text: str) -> list[str]:
    cells = text[-100 * EDGE :].rsplit("\n", EDGE)
    return (cells if len(cells) > EDGE else text.rsplit("\n", EDGE))[-EDGE:]


def _join(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    if text.count("\n") == len(cells) - 1:
        return text
    return "\n".join(cell.replace("\n", " ") for cell in cells)
