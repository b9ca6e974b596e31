"""Markers and codes that stand for a missing value."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.codes import codes_in
from .cells import Kind, kind
from .errors import count, quote
from .grid import Grid, Row, width_of

Markers: TypeAlias = str | float | Iterable[str | float]


@dataclass(frozen=True)
class Missing:
    """What the user declared. Codes are guessed only if nothing was."""

    words: frozenset[str] = frozenset()
    numbers: tuple[float, ...] = ()
    guess: bool = True

    @classmethod
    def declared(cls, markers: Markers | None) -> "Missing":
        """Sort markers into numbers, which match however they are spelt, and words."""
        if markers is None:
            return cls()
        words, numbers = set(), []
        several = isinstance(markers, Iterable) and not isinstance(markers, str | bytes)
        for marker in markers if several else [markers]:  # type: ignore[union-attr]
            if isinstance(marker, bool) or not isinstance(marker, str | Real):
                raise TypeError(f"missing must be a list of strings and numbers, not {markers!r}")
            try:
                number = float(marker)
            except ValueError:
                number = math.nan
            if math.isfinite(number):
                numbers.append(number)
            else:
                words.add(str(marker).strip())
        return cls(frozenset(words - {""}), tuple(numbers), guess=False)

    def mark_words(self, grid: Grid) -> Grid:
        """Write NA for each declared word, other than in the row of names."""
        if not self.words:
            return grid

        def marked(cells: Row) -> list[str]:
            return ["NA" if cell.strip() in self.words else cell for cell in cells]

        first = next((i for i, row in enumerate(grid.head) if Kind.NUMBER in map(kind, row)), 0)
        named = (
            i + 1
            for i, row in enumerate(grid.head[:first])
            if width_of(row) >= width_of(grid.head[first])
            and set(map(kind, marked(row))) & {Kind.TEXT, Kind.MEASURE}
        )
        start = next(named, 0)
        columns = (text.split("\n") for text in grid.columns)
        return replace(
            grid,
            columns=["\n".join(cells[:start] + marked(cells[start:])) for cells in columns],
            head=[*grid.head[:start], *map(marked, grid.head[start:])],
            tail=[*map(marked, grid.tail)],
        )

    def mark_numbers(self, values: NDArray[np.float64], name: str, notes: list[str]) -> None:
        """Overwrite declared numbers, or else codes, with NaN."""
        for number in self.numbers:
            values[values == number] = np.nan
        if not (self.guess or self.words or self.numbers):
            return
        for code in codes_in(values):
            rows = values == code
            found = f"{code:.10g} in {count(int(rows.sum()), 'row')} of {quote(name)}"
            if self.guess:
                values[rows] = np.nan
                notes.append(f"{found} is read as a gap, unless you pass missing=[] (--missing '')")
            else:
                notes.append(f"{found} looks like a code for a gap, but is not listed as missing")
