"""Convert a column of text to numbers."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from .cells import NumberForm, is_gap, is_infinite, number_form, plain
from .decimals import bare_decimals
from .errors import STORED, ReadError, option
from .grid import Column, distinct_shapes, pieces, shape

_SETTLE = f"pass {option('decimal', '.')} or {option('decimal', ',')}"
_NOISE = " '\u2019$%\xa3\xa5\u20ac" + STORED


class Numbers:
    """A column's ways of writing numbers, and what they say about its decimal mark."""

    def __init__(self, column: Column) -> None:
        self.column = replace(column, text=plain(column.text))
        self.forms: dict[str, NumberForm] = {}
        self.gaps: set[str] = set()
        self.stray: str | None = None
        bare = bare_decimals(self.column.text)
        self._bare = bare[0] if bare else None
        for cell in bare[1] if bare else distinct_shapes(self.column.text):
            if form := number_form(cell):
                self.forms[cell] = form
            elif is_gap(cell):
                self.gaps.add(cell)
            else:
                self.stray = cell
                break
        # Shapes such as 0,000, whose one mark may be either a decimal or a thousands mark.
        self.unclear = {
            cell: found[0]
            for cell, form in self.forms.items()
            if form.marks == ".," and STORED not in cell and (found := re.search("[.,]", cell))
        }

    def _shapes(self) -> list[str]:
        return shape(self.column.text).split("\n")

    def _rows(self, shapes: Collection[str]) -> NDArray[np.bool_]:
        cells = self._shapes() if self._bare is None else [c.lstrip("-") for c in self._shapes()]
        return np.fromiter(map(set(shapes).__contains__, cells), bool)

    def _error(self, shapes: Collection[str], problem: str) -> ReadError:
        return self.column.error(int(self._rows(shapes).argmax()), problem)

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark, if some cell can be read in only one way."""
        for form in self.forms.values():
            if len(form.marks) == 1:
                return form.marks
        # No grouped number starts with a zero.
        found = re.search(r"0(?<!\d0)([.,])\d", self.column.text) if self.unclear else None
        return found[1] if found else None

    def convert(
        self, decimal: str | None, context: Callable[[], str | None], *, any_scale: bool
    ) -> NDArray[np.float64]:
        """Return the values, with NaN for gaps.

        `context` supplies the decimal mark from the rest of the file. With `any_scale`, a factor
        common to the whole column does not matter to the caller.
        """
        self._check_text()
        mark = decimal or self.mark or (context() if self.unclear else ".")
        if mark is None:
            marks = set(self.unclear.values())
            if not (any_scale and len(marks) == 1 and len(self.unclear) == len(self.forms)):
                raise self._error(self.unclear, f"has a decimal or a thousands mark; {_SETTLE}")
            mark = marks.pop()
        if wrong := [cell for cell, form in self.forms.items() if mark not in form.marks]:
            why = option("decimal", mark) if decimal else f"the decimal mark {mark!r} used above"
            raise self._error(wrong, f"does not fit {why}")
        values = self._bare if self._bare is not None and mark == "." else self._values(mark)
        if np.isinf(values).any():
            raise self.column.error(int(np.isinf(values).argmax()), "is not a finite number")
        if not decimal:
            self._check_grouping(mark, np.abs(values))
        return values

    def _check_text(self) -> None:
        if self.stray is not None:
            finite = "finite " if is_infinite(self.stray) else ""
            raise self._error([self.stray], f"is not a {finite}number; correct it or empty it")
        forms = self.forms.values()
        if len({f.unit for f in forms}) > 1 or len({f.symbol for f in forms} - {""}) > 1:
            units = {cell: (form.unit, form.symbol) for cell, form in self.forms.items()}
            kinds = {unit: self._rows([c for c in units if units[c] == unit])
                     for unit in list(dict.fromkeys(units.values()))[:10]}  # fmt: skip
            rarest = min(kinds.values(), key=np.count_nonzero)
            raise self.column.error(int(rarest.argmax()), "differs in unit from the other rows")

    def _check_grouping(self, mark: str, sizes: NDArray[np.float64]) -> None:
        """Catch 1,134 typed among numbers like 1.1343, which would pass as a thousand."""
        grouped = [cell for cell, found in self.unclear.items() if found != mark]
        if grouped and any(form.marks == mark for form in self.forms.values()):
            rows = self._rows(grouped)
            if sizes[rows].min() > 100 * np.nanmax(sizes[~rows]):
                raise self._error(grouped, f"has a decimal or a thousands mark; {_SETTLE}")

    def _values(self, mark: str) -> NDArray[np.float64]:
        def spell(cell: str, form: NumberForm) -> str:
            if cell.startswith(STORED):
                return cell[1:]
            digits = re.sub(rf"[^0-9{mark}]", "", cell[form.digits]).replace(mark, ".")
            exponent = f"e{form.power}" if form.power else cell[form.exponent]
            return "-" * form.negative + digits + exponent

        def strip(text: str) -> str:
            for noise in _NOISE + ("," if mark == "." else "."):
                text = text.replace(noise, "")
            return text.replace(",", ".")

        # Most cells need only lose some characters, which is done to many cells at once.
        odd = {c for c, form in self.forms.items() if strip(c).lstrip("+") != spell(c, form)}
        gaps = (
            self.gaps if self._bare is None else filter(is_gap, distinct_shapes(self.column.text))
        )
        special = odd.union(gaps)

        def convert(piece: str) -> NDArray[np.float64]:
            cells = strip(piece).split("\n")
            if special and not special.isdisjoint(shapes := shape(piece).split("\n")):
                written = piece.split("\n")
                for row in compress(range(len(cells)), map(special.__contains__, shapes)):
                    form = self.forms.get(shapes[row])
                    cells[row] = spell(written[row], form) if form else "nan"
            return np.array(cells, np.float64)

        return np.concatenate([convert(piece) for piece in pieces(self.column.text)])
