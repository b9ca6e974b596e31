"""Cells as text, stored by column."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, zip_longest

import numpy as np
from numpy.typing import NDArray

from .errors import ReadError, quote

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


def build_grid(batches: Iterable[tuple[list[Row], range]], delimiter: str | None) -> Grid:
    """Collect batches of rows, each with the range of lines that it spans."""
    pieces: list[list[str]] = []
    numbers: list[NDArray[np.int64]] = []
    head: list[Row] = []
    tail: list[Row] = []
    total = 0
    for rows, span in batches:
        lines = np.arange(span.start, span.start + len(rows), dtype=np.int64)
        if len(span) != len(rows):
            lines[1:] += np.cumsum(["".join(row).count("\n") for row in rows[:-1]], dtype=np.int64)
        check_extent(total + len(rows), max(len(pieces), *map(len, rows)))
        columns = list(zip_longest(*rows, fillvalue=""))
        if not (columns and all(map(str.strip, columns[0]))):
            filled = [bool("".join(row).strip()) for row in rows]
            rows, lines = list(compress(rows, filled)), lines[np.array(filled)]
            columns = list(zip_longest(*rows, fillvalue=""))
        if not rows:
            continue
        while len(pieces) < len(columns):
            pieces.append(["\n" * (total - 1)] if total else [])
        for piece, cells in zip_longest(pieces, columns):
            piece.append(_join(cells) if cells else "\n" * (len(rows) - 1))
        total += len(rows)
        numbers.append(lines)
        head += rows[: EDGE - len(head)]
        tail = (tail + rows)[-EDGE:]
    if not total:
        raise ReadError("the file is empty")
    return Grid(["\n".join(p) for p in pieces], np.concatenate(numbers), head, tail, delimiter)


def _join(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    if text.count("\n") == len(cells) - 1:
        return text
    return "\n".join(cell.replace("\n", " ") for cell in cells)
