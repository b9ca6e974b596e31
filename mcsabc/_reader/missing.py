"""Markers and codes that stand for a missing value."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .cells import Kind, kind
from .errors import count, quote
from .grid import Grid, Row, width_of

Markers: TypeAlias = str | float | Iterable[str | float]

# The usual codes, each with how many times as far from zero as the other values it must lie. The
# short ones are common as data, and the fill values of binary formats could be data in tiny units.
_CODES = (
    (re.compile(r"-9(\.9+)?|99"), 5),
    (re.compile(r"-?9{2,}(\.9+)?|-(9{2,}[78]|7{3,}|8{3,}|999\.25|9966699|3276[678])|32767"), 2),
    (re.compile(r".*e\+([2-9]\d|\d{3})"), 1e6),
)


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
        for code in _codes(values):
            rows = values == code
            found = f"{code:.10g} in {count(int(rows.sum()), 'row')} of {quote(name)}"
            if self.guess:
                values[rows] = np.nan
                notes.append(f"{found} is read as a gap, unless you pass missing=[] (--missing '')")
            else:
                notes.append(f"{found} looks like a code for a gap, but is not listed as missing")


def _codes(values: NDArray[np.float64]) -> list[float]:
    """Return the usual codes that lie far outside the other values."""
    if not any(_factor(end.reduce(values)) for end in (np.fmin, np.fmax)):
        return []
    distinct = np.unique(values[~np.isnan(values)])
    low, high = 0, len(distinct) - 1
    while low <= high and _factor(distinct[low]):
        low += 1
    while low <= high and _factor(distinct[high]):
        high -= 1
    if np.count_nonzero(np.isin(values, distinct[low : high + 1])) < 2:
        return []
    found = []
    for code in np.append(distinct[:low], distinct[high + 1 :]).tolist():
        # A large negative code need only clear the negative values: -99 among flows up to 5,000.
        reach = -distinct[low] if code <= -99 else max(-distinct[low], distinct[high])
        if abs(code) / _factor(code) > reach:
            found.append(code)
    return found


def _factor(value: float) -> float:
    return next((factor for code, factor in _CODES if code.fullmatch(f"{value:.10g}")), 0)
