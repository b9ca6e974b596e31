"""The numeric columns of a file, and the series drawn from them."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.dates import Calendar, Dates, Stamps, Timeline
from .._base.errors import McsabcWarning
from . import across
from .angles import in_degrees
from .cells import NUMERIC, Kind, usual_kind
from .choice import choose, counts_rows, look_up
from .dates import IGNORE
from .dating import find_dates
from .errors import ColumnError, ReadError, count, listing, option, quote
from .grid import Column, distinct_shapes
from .missing import Missing
from .numbers import Numbers
from .series import Series
from .stacks import one_frequency, stacked_by

#: As R, pandas and spreadsheets write a gap. Other such words, as "none" is, may be real labels.
_NO_LABEL = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null")


class Table(Mapping[str, NDArray[np.float64]]):
    """The numeric columns of a file, by name, with rows in date order.

    Made by `read_table`. ``table[name]`` takes a name in any letter case, or a position in the
    file counted from 1, and gives a new float64 array of shape (n,) with NaN for gaps. As with any
    mapping, ``len`` counts the columns. A column is converted when it is asked for, so a fault in
    one that is not used does no harm.
    """

    def __init__(
        self,
        columns: list[Column],
        notes: list[str],
        delimiter: str | None,
        decimal: str | None,
        date_order: str | None,
        missing: Missing,
        insert_gaps: bool,
    ) -> None:
        self._notes, self._delimiter, self._decimal = notes, delimiter, decimal
        self._missing, self._insert_gaps = missing, insert_gaps
        kinds = one_frequency({column: _kind(column) for column in columns}, date_order, notes)
        self._kinds = in_degrees(kinds, notes)
        columns = list(self._kinds)
        dating = find_dates(self._kinds, date_order, notes)
        dates, self._dating, self._parts = dating.dates, dating.columns, dating.parts
        self._times = dating.shared if dates is None else dates
        self._date_order = date_order
        self._numeric = [c for c in columns if self._kinds[c] in NUMERIC and c not in self._dating]
        first = columns[0]
        if first in self._numeric[:-1] and _is_row_label(first, columns):
            self._numeric.remove(first)
        self._timeline = None if dates is None else Timeline(Stamps(dates))
        rows = np.arange(len(first.lines))[:: -1 if dating.backwards else 1]
        self._order = self._timeline.order if self._timeline else rows
        if self._timeline and self._timeline.direction != 1:
            notes.append("sorted by date")
        self._numbers: dict[Column, Numbers] = {}

    @property
    def dates(self) -> Dates | None:
        """The date of each row, shape (n,), or None if the file has none."""
        return self._calendar.dates.copy() if self._calendar else None

    @property
    def inserted(self) -> NDArray[np.bool_]:
        """Which rows stand for a date that the file lacks, shape (n,). They are NaN throughout."""
        return self._calendar.rows < 0 if self._calendar else np.zeros(len(self._order), bool)

    @property
    def note(self) -> str:
        """One line that says which columns, how many rows and which dates the table has."""
        notes = [*self._notes, *(self._calendar.notes if self._calendar else ())]
        for column in self._numeric:
            with suppress(ReadError):
                self._values(column, notes)
        rows = count(len(self.inserted), "row")
        return "; ".join([f"columns {listing(list(self))}: {rows}{_span(self.dates)}", *notes])

    def __getitem__(self, name: str | int) -> NDArray[np.float64]:
        return self._spread(self._values(look_up(name, self._kinds, self._numeric), []))

    def __contains__(self, name: object) -> bool:
        try:
            return isinstance(name, str) and look_up(name, self._kinds, []) in self._numeric
        except ColumnError:
            return False

    def __iter__(self) -> Iterator[str]:
        return (column.name for column in self._numeric)

    def __len__(self) -> int:
        return len(self._numeric)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return f"<Table: {self.note}>"

    def series(
        self,
        column: str | int | None = None,
        *,
        prices: bool = False,
        demean: bool = True,
        exclude: Iterable[str] = (),
    ) -> Series:
        """Return one column, as `read_series` does.

        Parameters
        ----------
        column : str or int, optional
            A name in any letter case, or a position from 1. By default the adjusted close, else
            the close or price, else the only numeric column.
        prices : bool, default False
            Turn prices into demeaned percent log returns, skipping rows with no quote.
        demean : bool, default True
            False leaves the returns their mean, for a model with an intercept.
        exclude : iterable of str, optional
            Columns to leave out of the automatic choice, such as coordinates and covariates.

        Returns
        -------
        Series
            Unless `prices` is set, it has one value for each row of the table.
        """
        notes = list(self._notes)
        try:
            chosen = self._chosen(column, [exclude] if isinstance(exclude, str) else exclude, notes)
        except ColumnError:
            if (row := self._row(column)) is None:
                raise
            return row.series(2, prices=prices, demean=demean)
        values = self._values(chosen, notes, any_scale=prices)
        if prices:
            values, dates, what = self._returns(chosen, values, notes)
            mean = values.mean() * demean
            values, mean = 100 * (values - mean), 100 * float(mean)
        else:
            values, dates, mean = self._spread(values), self.dates, 0.0
            gaps = int(np.isnan(values).sum())
            what = count(len(values), "row") + _span(dates) + (f", {gaps} missing" if gaps else "")
            notes += self._calendar.notes if self._calendar else ()
            self._warn_of_panel(chosen)
        note = "; ".join([f"column {quote(chosen.name)}: {what}", *notes])
        return Series(values, dates, chosen.name, note, mean)

    def _names(self) -> list[str]:
        return [column.name for column in self._kinds]

    def _name(self, key: str) -> str:
        return look_up(key, self._kinds, self._numeric).name

    def _column(self, name: str) -> Any:
        """Any column: as dates, as numbers, or as text with None in its gaps."""
        if len(self._dating) > 1 and name == "date" and name not in self._names():
            return self.dates
        column = look_up(name, self._kinds, list(self._kinds))
        numeric = self._kinds[column] in NUMERIC
        # A year serves as a time and as a covariate.
        if self._dating[:1] == [column] and not (numeric and not re.search(r"\d{5}", column.text)):
            return self.dates
        # A code such as 01001 is a label.
        if numeric and not re.search(r"(?m)^\s*0\d", column.text):
            if column in self._dating:
                return self._spread(
                    self._parsed(column).convert(".", lambda: ".", [], any_scale=False)[self._order]
                )
            return self[name]
        cells = np.array([cell.strip() or None for cell in column.cells()], object)[self._order]
        found = np.full(len(self.inserted), None, object)
        found[~self.inserted] = [None if cell in _NO_LABEL else cell for cell in cells]
        return found

    def _chosen(self, key: str | int | None, exclude: Iterable[str], notes: list[str]) -> Column:
        excluded = [look_up(name, self._kinds, self._numeric) for name in exclude]
        if key is not None:
            return look_up(key, self._kinds, self._numeric)
        if not excluded and (close := self._unnamed_close()):
            notes.append("no header, but the columns behave as open, high, low and close")
            return close
        kinds = {c: k for c, k in self._kinds.items() if c not in excluded + self._dating}
        numeric = [c for c in self._numeric if c in kinds]
        return choose(kinds, [c for c in numeric if c not in self._parts] or numeric)

    def _row(self, key: str | int | None) -> "Table | None":
        """The series in the row of this name, if the times run across the top."""
        columns = across.row_as_columns(self._kinds, key) if isinstance(key, str | None) else None
        if columns is None:
            return None
        notes = [*self._notes, "read from a row, as the times run across the top"]
        decimal = self._decimal or (self._shown_marks[0] if len(self._shown_marks) == 1 else None)
        settings = decimal, self._date_order, self._missing, self._insert_gaps
        return Table(columns, notes, self._delimiter, *settings)

    def _warn_of_panel(self, chosen: Column) -> None:
        # Without gaps the rows are sites or clusters, which may well share their dates.
        if self._times is None or not self._insert_gaps:
            return
        used = [chosen, *self._dating, *self._parts]
        if label := stacked_by(
            self._times, {c: k for c, k in self._kinds.items() if c not in used}
        ):
            message = (
                f"column {quote(chosen.name)} seems to hold several series, as its dates repeat, "
                f"once for each {quote(label.name)}; keep the rows of one, or, if the rows are not "
                "steps in time, pass insert_gaps=False"
            )
            warnings.warn(McsabcWarning(message), stacklevel=3)

    def _texts(self) -> dict[str, list[str]]:
        """Every column as it was written, for those that hold names."""
        return {
            column.name: [cell.strip() for cell in np.array(column.cells(), object)[self._order]]
            for column in self._kinds
        }

    @cached_property
    def _calendar(self) -> Calendar | None:
        if not self._timeline:
            return None
        if not self._insert_gaps:
            return Calendar(self._timeline.dates, self._order, None, ())
        try:
            return self._timeline.calendar()
        except ValueError as error:
            raise ReadError(f"{error}; correct that date, or, {IGNORE}") from None

    def _spread(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Make room for the dates that have no row."""
        if not (inserted := self.inserted).any():
            return values
        spread = np.full(len(inserted), np.nan)
        spread[~inserted] = values
        return spread

    def _returns(
        self, column: Column, prices: NDArray[np.float64], notes: list[str]
    ) -> tuple[NDArray[np.float64], Dates | None, str]:
        """Return the log returns, their dates and their description."""
        gaps = int(np.isnan(prices).sum())
        rows = self._quoted_rows(column, prices, notes)
        dates = self._timeline.dates[rows] if self._timeline else None
        returns = np.diff(np.log(prices[rows]))
        what = f"{count(len(returns), 'return')} from {len(rows)} prices{_span(dates)}"
        what += f", skipping {count(gaps, 'row')} with no quote" if gaps else ""
        if self._timeline and not len(self._timeline.repeated):
            absent, remarks = self._timeline.remarks()
            notes += [f"returns span {count(absent, 'date')} with no row"] * bool(absent) + remarks
        return returns, None if dates is None else dates[1:], what

    def _parsed(self, column: Column) -> Numbers:
        if column not in self._numbers:
            self._numbers[column] = Numbers(column)
        return self._numbers[column]

    def _values(
        self, column: Column, notes: list[str], *, any_scale: bool = False
    ) -> NDArray[np.float64]:
        """Return a value for each of the file's rows, in date order."""
        if self._kinds[column] is Kind.GAP:
            raise ColumnError(f"column {quote(column.name)} has no values")
        if column in self._dating:
            raise ColumnError(
                f"column {quote(column.name)} holds the dates; to read it as numbers, pass "
                f"{option('date_order', 'none')}"
            )
        numbers = self._parsed(column)
        values = numbers.convert(
            self._decimal, lambda: self._mark(numbers, notes), notes, any_scale=any_scale
        )
        values = values[self._order]
        self._missing.mark_numbers(values, column.name, notes)
        return values

    @cached_property
    def _shown_marks(self) -> list[str]:
        return sorted(filter(None, {self._parsed(column).mark for column in self._numeric}))

    def _mark(self, numbers: Numbers, notes: list[str]) -> str | None:
        """Find the decimal mark for a column that does not show it."""
        if self._shown_marks:
            return self._shown_marks[0] if len(self._shown_marks) == 1 else None
        # Semicolons and dotted dates come from the countries where a point groups thousands.
        continental = self._delimiter == ";" or any(
            re.match(r"\s*\d+\.\d+\.\d", column.text) for column in self._dating
        )
        if set(numbers.unclear.values()) != {"."} or (continental and self._delimiter != ","):
            return None
        remark = f"a point is read as the decimal mark, unless you pass {option('decimal', ',')}"
        if self._delimiter != "," and remark not in notes:
            notes.append(remark)
        return "."

    def _unnamed_close(self) -> Column | None:
        """Recognise dated price bars without a header, as MetaTrader and exchanges write them."""
        bars = self._numeric[:4]
        if not self._timeline or len(bars) < 4 or any(column.labels for column in bars):
            return None
        values = np.array([self._values(column, []) for column in bars])
        values = values[:, ~np.isnan(values).any(axis=0)]
        if values.shape[1] < 3:
            return None
        highs, lows = ((values == end(values, 0)).mean(1) > 0.99 for end in (np.max, np.min))
        # The places of the high, the low and the close, in the orders that exchanges use.
        orders = ((1, 2, 3), (2, 3, 1), (1, 0, 3))
        return next((bars[close] for high, low, close in orders if highs[high] and lows[low]), None)

    def _quoted_rows(
        self, column: Column, values: NDArray[np.float64], notes: list[str]
    ) -> NDArray[np.intp]:
        """Return the rows whose prices make one series."""
        if (values <= 0).any():
            raise column.error(
                int(self._order[values <= 0].min()),
                "is not a positive price; empty the cell if there was no quote, or, if the column "
                "holds returns, leave out prices=True (--prices)",
            )
        rows = np.flatnonzero(~np.isnan(values))
        moments = np.ones(len(values), np.intp)
        if self._timeline:
            moments[self._timeline.repeated + 1] = 0
        if (again := np.diff(moments.cumsum()[rows]) == 0).any():
            clash = again & (np.diff(values[rows]) != 0)
            if not clash.any():
                notes.append(f"dropped {count(int(again.sum()), 'repeated row')}")
                rows = rows[np.append(True, ~again)]
            elif self._holds_ticks():
                notes.append("some times occur more than once")
            else:
                earlier, later = self._order[rows[clash.argmax() :][:2]]
                raise column.error(
                    int(later),
                    f"is a second price for the date on line {column.lines[earlier]}; keep one "
                    f"series in the file, or, {IGNORE}",
                )
        if len(rows) < 2:
            raise ReadError(f"column {quote(column.name)} has one price; a return needs two")
        return rows

    def _holds_ticks(self) -> bool:
        """Tell trades that share a time from several instruments in one file."""
        assert self._timeline
        labels = [c for c, kind in self._kinds.items() if kind is Kind.TEXT]
        timed = self._timeline.dates.dtype != np.dtype("M8[D]")
        ordered = self._timeline.direction != 0
        return timed and ordered and all(len(set(c.cells())) == 1 for c in labels)


def _kind(column: Column) -> Kind:
    found = usual_kind(column.sample())
    if found is Kind.GAP:  # A sparse column may have its values anywhere.
        found = usual_kind(distinct_shapes(column.text)[:1000])
    return found


def _is_row_label(first: Column, columns: list[Column]) -> bool:
    """Recognise the row numbers that pandas and R write under an empty header cell."""
    unnamed = first.name in ("column 1", "Unnamed: 0") and any(c.labels for c in columns)
    return unnamed and counts_rows(replace(first, labels=("",)))


def _span(dates: Dates | None) -> str:
    return ", no dates" if dates is None else f", {dates[0]} to {dates[-1]}"
