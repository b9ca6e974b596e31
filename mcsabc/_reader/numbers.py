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
from .errors import STORED, ReadError, count, listing, option, quote
from .grid import Column, distinct_shapes, pieces, shape

_SETTLE = f"pass {option('decimal', '.')} or {option('decimal', ',')}"
_MULTIPLES = {3: "thousands", 6: "millions", 9: "billions"}
_NOISE = " '\u2019$%\xa3\xa5\u20ac" + STORED


def plain_floats(column: Column) -> NDArray[np.float64] | None:
    """Return the values of a column that has nothing but plain, finite numbers."""
    try:
        values = np.array(column.text.replace(STORED, "").replace(",", ".").split("\n"), np.float64)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def in_digits(column: Column, marks: str = ",") -> Column:
    """Undo what a spreadsheet does to a whole number: 2,024, 202401.0 or 2.02401E+05."""
    if not re.search(r"[^\n0-9]", column.text[:200]):
        return column
    text = plain(column.text)
    grouped = rf"\d{{1,3}}(?:[ '{marks}]\d{{3}}|(?:[.,]\d{{3}}){{2}})(?:[ '.,]\d{{3}})*"
    text = re.sub(rf"(?m)^ *{grouped} *$", lambda cell: re.sub(r"\D", "", cell[0]), text)
    text = re.sub(r"(?m)^ *\d\.\d+[eE]\+?[01]?\d *$", lambda cell: f"{float(cell[0]):.15g}", text)
    return replace(column, text=re.sub(r"(?m)(?<=\d)[.,]0+ *$", "", text))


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
        self,
        decimal: str | None,
        context: Callable[[], str | None],
        notes: list[str],
        *,
        any_scale: bool,
    ) -> NDArray[np.float64]:
        """Return the values, with NaN for gaps.

        `context` supplies the decimal mark from the rest of the file. With `any_scale`, a factor
        common to the whole column does not matter to the caller.
        """
        if self.stray is not None:
            finite = "finite " if is_infinite(self.stray) else ""
            raise self._error([self.stray], f"is not a {finite}number; correct it or empty it")
        mark = decimal or self.mark or (context() if self.unclear else ".")
        if mark is None:
            marks = set(self.unclear.values())
            if not (any_scale and len(marks) == 1 and len(self.unclear) == len(self.forms)):
                raise self._error(self.unclear, f"has a decimal or a thousands mark; {_SETTLE}")
            mark = marks.pop()
        if wrong := [cell for cell, form in self.forms.items() if mark not in form.marks]:
            why = option("decimal", mark) if decimal else f"the decimal mark {mark!r} used above"
            raise self._error(wrong, f"does not fit {why}")
        forms = self._without_flags(mark, notes)
        self._check_units(forms)
        bare = self._bare if mark == "." else None
        values = self._values(forms, mark) if bare is None else bare
        if np.isinf(values).any():
            raise self.column.error(int(np.isinf(values).argmax()), "is not a finite number")
        if not decimal:
            self._check_grouping(mark, np.abs(values))
        return values

    def _without_flags(self, mark: str, notes: list[str]) -> dict[str, NumberForm]:
        """Tell flags from units and multiples: only some values have one, and like the rest."""
        forms, name = self.forms, quote(self.column.name)
        flagged = {cell for cell, form in forms.items() if form.flag}
        lettered = {c for c in flagged if forms[c].flag == forms[c].unit or forms[c].power}
        if lettered and not self._are_flags(lettered, mark):
            flagged -= lettered
        if flagged:
            rows = count(int(self._rows(flagged).sum()), "row")
            flags = listing(sorted({forms[cell].flag for cell in flagged}))
            notes.append(f"{flags} after the values in {rows} of {name} is ignored, as a flag")
            forms = forms | {c: forms[c]._replace(unit="", power=0) for c in flagged & lettered}
        if powers := sorted({form.power for form in forms.values()} - {0}):
            words = " and ".join(_MULTIPLES[power] for power in powers)
            notes.append(f"letters after the values of {name} are read as {words}")
        return forms

    def _are_flags(self, lettered: set[str], mark: str) -> bool:
        if len(lettered) == len(self.forms):
            letters = {form.flag for form in self.forms.values()}
            return len(letters) > 1 and not letters <= set("CFKkMBGTNSEW")
        powers = {self.forms[cell].power for cell in lettered}
        if 0 in powers:
            return True
        rows = self._rows(lettered)
        bare = self.forms | {cell: self.forms[cell]._replace(power=0) for cell in lettered}
        scaled, written = (np.abs(self._values(forms, mark)) for forms in (self.forms, bare))
        others, own = scaled[~rows & (scaled > 0)], rows & (scaled > 0)
        if not own.any() or len(others) < min(10, own.sum() / 3):
            return False
        # Whoever writes 1.2M for large values leaves no great hole below them.
        alike = others.min() / 10 < np.median(written[own]) < 10 * others.max()
        return bool(alike and scaled[own].min() > 100 * others.max())

    def _check_units(self, forms: dict[str, NumberForm]) -> None:
        units = {cell: (form.unit, form.symbol) for cell, form in forms.items()}
        if (
            len({u for u, _ in units.values()}) > 1
            or len({s for _, s in units.values()} - {""}) > 1
        ):
            kinds = {unit: self._rows([c for c in units if units[c] == unit])
                     for unit in list(dict.fromkeys(units.values()))[:10]}  # fmt: skip
            rarest = min(kinds.values(), key=np.count_nonzero)
            problem = "differs in unit from the other rows; if that is a remark, remove it"
            raise self.column.error(int(rarest.argmax()), problem)

    def _check_grouping(self, mark: str, sizes: NDArray[np.float64]) -> None:
        """Catch 1,134 typed among numbers like 1.1343, which would pass as a thousand."""
        grouped = [cell for cell, found in self.unclear.items() if found != mark]
        if grouped and any(form.marks == mark for form in self.forms.values()):
            rows = self._rows(grouped)
            if sizes[rows].min() > 100 * np.nanmax(sizes[~rows]):
                raise self._error(grouped, f"has a decimal or a thousands mark; {_SETTLE}")

    def _values(self, forms: dict[str, NumberForm], mark: str) -> NDArray[np.float64]:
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
        odd = {c for c, form in forms.items() if strip(c).lstrip("+") != spell(c, form)}
        gaps = (
            self.gaps if self._bare is None else filter(is_gap, distinct_shapes(self.column.text))
        )
        special = odd.union(gaps)

        def convert(piece: str) -> NDArray[np.float64]:
            cells = strip(piece).split("\n")
            if special and not special.isdisjoint(shapes := shape(piece).split("\n")):
                written = piece.split("\n")
                for row in compress(range(len(cells)), map(special.__contains__, shapes)):
                    form = forms.get(shapes[row])
                    cells[row] = spell(written[row], form) if form else "nan"
            return np.array(cells, np.float64)

        return np.concatenate([convert(piece) for piece in pieces(self.column.text)])
