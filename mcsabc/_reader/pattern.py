"""Tell a table's rows of data from the rows round them."""

import re
from collections import Counter
from itertools import islice

from . import names
from .cells import NUMERIC, Kind, kind, number_form, usual_kind
from .errors import ReadError, quote
from .grid import Grid, Row, cell_at, shape, width_of

YEAR = re.compile(r"\s*(1[6-9]|2[01])\d\d\s*")
DECIMAL = re.compile(r"\d[.,]\d")


def is_hashed(cell: str) -> bool:
    """Tell whether a first cell starts with #, as a comment or a label may."""
    return cell.lstrip().startswith("#") and kind(cell) is not Kind.GAP


def is_remark(cell: str) -> bool:
    """Tell whether a first cell can only start a comment."""
    return re.match(r"\s*#([\s#]|$)", cell) is not None


def _is_flagged(cell: str) -> bool:
    form = number_form(shape(cell))
    return bool(form and form.flag)


class Pattern:
    """Which columns hold dates and numbers, judged from the rows that have any."""

    def __init__(self, grid: Grid) -> None:
        # The first rows are enough, unless they are all gaps.
        head, tail = ([r for r in rows if not is_remark(r[0])] for rows in (grid.head, grid.tail))
        rows = list(islice((row for row in head if Kind.NUMBER in map(kind, row)), 120))
        rows = rows or [row for row in head + tail if set(map(kind, row)) & {*NUMERIC}]
        if not rows:
            raise ReadError(
                f"there are no rows of numbers; line {grid.lines[-1]}, the last, is "
                f"{quote((grid.delimiter or ' ').join(grid.tail[-1]))}"
            )
        # Details above the table may outnumber a few rows of data, but not those with a date.
        dated = [row for row in rows if Kind.DATE in map(kind, row)]
        rows = dated if len(dated) > max(1, len(rows) / 10) else rows
        rows = [row for row in rows if not is_hashed(row[0])] or rows
        rows = rows[len(rows) // 4 :]
        self.kinds = [
            usual_kind([row[i] for row in rows if i < len(row)]) for i in range(len(grid.columns))
        ]
        self.numbers = [i for i, k in enumerate(self.kinds) if k in NUMERIC]
        self.dates = [i for i, k in enumerate(self.kinds) if k is Kind.DATE]
        self.width = Counter(map(len, rows)).most_common(1)[0][0]

    def is_comment(self, first: str) -> bool:
        """Judge a row by its first cell. In a column of text, "#7" is a label."""
        return is_remark(first) if self.kinds[0] is Kind.TEXT else is_hashed(first)

    def is_data(self, row: Row) -> bool:
        """Tell whether a row belongs to the table, even if one of its cells is spoilt."""
        rule = r"\s*([-*]+\s*)?" if width_of(row) == 1 < self.width else r"\s*(-{3,}\s*)?"
        if self.is_comment(row[0]) or all(re.fullmatch(rule, cell) for cell in row):
            return False
        cells = [cell_at(row, i) for i in self.numbers]
        kinds = [kind(cell) for cell in cells]
        if self.dates:
            date = cell_at(row, self.dates[0])
            if kind(date) is Kind.DATE or (YEAR.fullmatch(date) and Kind.NUMBER in kinds):
                return True
            if kind(date) is not Kind.GAP and not re.match(r"\W*\d", date):
                return bool(re.search(r"\d", date)) and Kind.NUMBER in kinds
            return any(map(DECIMAL.search, cells)) and Kind.NUMBER in kinds
        if width_of(row) > self.width and 2 * kinds.count(Kind.TEXT) > len(kinds):
            return False  # A title that spaces have cut into cells.
        # Among angles, 05:15:00 is one too.
        pairs = zip(
            (Kind.MEASURE if k is Kind.TIME else k for k in kinds), self.numbers, strict=True
        )
        fits = [
            k in (Kind.GAP, Kind.NUMBER, self.kinds[i]) or _is_flagged(cell_at(row, i))
            for k, i in pairs
        ]
        if all(fits):
            return any(cells)
        return any(DECIMAL.search(c) and k in NUMERIC for c, k in zip(cells, kinds, strict=True))

    def is_units(self, row: Row) -> bool:
        """Tell dashes that mean "no unit" from the gaps of a row that has a label or a date."""
        cells = [cell_at(row, i) for i in {0, *self.numbers, *self.dates}]
        return len(cells) > 1 and all(
            names.UNIT.fullmatch(cell) and kind(cell) not in NUMERIC for cell in cells if cell
        )

    def is_spoilt(self, row: Row) -> bool:
        """Tell whether a row next to a table without dates is data with a word in it."""
        cells = [cell_at(row, i) for i in self.numbers]
        if self.dates or not all(cells) or self.is_comment(row[0]):
            return False
        return any(
            kind(c) is Kind.NUMBER or re.fullmatch(r"\D{,12}\d+[.,]\d+\D{,12}", c) for c in cells
        )

    def header_score(self, row: Row) -> tuple[float, ...]:
        """Rank a row above the data as the one that names the columns."""
        comment = self.is_comment(row[0])
        row = row[1:] if row[0] == "#" and len(row) > self.width else row
        cells = [cell_at(row, i).lstrip("# ") for i in self.numbers]
        words = [names.words(cell) for cell in row]
        known = (names.DATE, names.KNOWN, names.PREFERRED[0], names.PREFERRED[1])
        return (
            round(2 * sum(map(bool, cells)) / max(len(cells), 1) + 0.01),
            not any(kind(cell) is Kind.DATE for cell in row) and not cell_at(row, 0).endswith(":"),
            sum(any(pattern.fullmatch(word) for pattern in known) for word in words),
            not all(names.UNIT.fullmatch(cell) for cell in cells if cell),
            not comment,
            bool(self.dates) and not cell_at(row, self.dates[0]),
            width_of(row) <= self.width,
            -comment * sum(bool(names.UNIT.fullmatch(cell)) for cell in cells),
            len(set(cells)),
        )

    def footer_length(self, grid: Grid) -> int:
        """Count the totals and remarks below the data."""
        for length, row in enumerate(reversed(grid.tail)):
            # In a column of text, "Max" is as likely a name as a summary, unless rows have dates.
            labels = [
                cell
                for cell, usual in zip(row, self.kinds, strict=False)
                if usual is not Kind.TEXT or re.search("total|summe|gesamt", cell, re.IGNORECASE)
            ]
            dated = self.dates and kind(cell_at(row, self.dates[0])) is Kind.DATE
            if not dated and any(map(names.SUMMARY.fullmatch, labels)):
                continue
            if self.is_data(row) or self.is_spoilt(row):
                return length
        return 0
