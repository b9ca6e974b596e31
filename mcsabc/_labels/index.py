"""Finds the labels of rows: an index, a coordinate, a file's dates, or a frame's column."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base import validate
from .._base.columns import is_missing, text_of
from .._base.dates import Dates, Stamps
from .._base.dates.timeline import plainest
from .._base.types import Ints
from .._reader import Series, Table, names
from .times import Times, times_in

_NAMING = re.compile(rf"{names.CODE.pattern}|.*(name|label)|plot|location")


class Index:
    """The labels of some rows. Each of its `levels` is an array or a pandas index."""

    #: The reader has ordered its rows already, and left gaps where they belong.
    is_ordered = False

    def __init__(
        self, levels: Sequence[Any], titles: Sequence[Any] = ("",), numbers: "Index | None" = None
    ) -> None:
        self.levels = list(levels)
        self.titles = ["" if title is None else str(title) for title in titles]
        #: The frame's own index, where the labels are one of its columns.
        self.numbers = numbers

    @staticmethod
    def of_times(times: Times) -> "Index":
        index = Index([times.steps if times.stamps is None else times.stamps.local])
        index.times = times
        return index

    @staticmethod
    def of_dates(dates: Dates | None) -> "Index | None":
        return None if dates is None else Index([dates])

    def __len__(self) -> int:
        return len(self.levels[0])

    def __iter__(self) -> Iterator[str]:
        return map(self.label, range(len(self)))

    def label(self, row: int) -> str:
        parts = (level[row] for level in self.levels)
        return ", ".join(
            text_of(plainest(np.array([part]))[0] if isinstance(part, np.datetime64) else part)
            for part in parts
        )

    def at(self, rows: Ints) -> "Index":
        found = Index([level[rows] for level in self.levels], self.titles)
        stamps, steps, *rest = self.times
        if stamps is not None:
            utc = None if stamps.utc is None else stamps.utc[rows]
            stamps = Stamps(stamps.local[rows], utc, stamps.zone)
        found.times = Times(stamps, None if steps is None else steps[rows], *rest)  # type: ignore[arg-type]
        return found

    @cached_property
    def times(self) -> Times:
        return times_in(self.levels, self.titles)

    @property
    def is_whole(self) -> bool:
        return len(self.levels) == 1 and getattr(self.levels[0].dtype, "kind", "") in ("i", "u")

    @cached_property
    def is_counting(self) -> bool:
        """Whether it only counts the rows, as pandas does when there are no labels."""
        return self.is_whole and np.array_equal(self.levels[0], np.arange(len(self)))

    @property
    def is_row_numbers(self) -> bool:
        """Rows keep their old numbers when they are sorted or dropped."""
        return self.is_whole and not self.titles[0] and not self.times


@dataclass(frozen=True, eq=False)
class Labelled:
    """A column, with labels that it does not carry itself."""

    values: Any
    labels: Index | None


def framed(values: Any) -> Any:
    """With xarray's labelled arrays as pandas has them, and what Dask holds computed."""
    if hasattr(values, "data_vars"):
        if len(values.dims) == 1:
            return values.reset_coords(drop=True).to_dataframe()
    elif hasattr(values, "coords") and hasattr(values, "to_pandas"):
        if values.ndim in (1, 2):
            validate.check_size(values, "the array")
            return values.to_pandas()
    elif hasattr(values, "dask"):
        validate.check_size(values, "the array")
        return values.compute()
    return values


def _own_index(values: Any) -> Index | None:
    if isinstance(values, Labelled):
        return values.labels
    if isinstance(values, Series | Table):
        if (found := Index.of_dates(values.dates)) is not None:
            found.is_ordered = True
        return found
    if hasattr(values, "coords") and len(dims := list(getattr(values, "dims", ()))):
        index = values.indexes.get(dims[0])
    else:
        index = getattr(framed(values), "index", None)
    if not hasattr(index, "get_level_values"):
        return None
    return Index([index.get_level_values(k) for k in range(index.nlevels)], index.names)


def _as_level(column: Any) -> Any:
    if hasattr(column, "set_axis"):
        return column.set_axis(column).index
    # NumPy would lose the zone of a polars column.
    if getattr(column.dtype, "time_zone", None):
        return np.array(column.to_list(), object)
    return np.asarray(column)


def _label_column(frame: Any, values: Collection[str] | None) -> tuple[str, Index] | None:
    """A frame's column of times, or else of names, if it has other columns too.

    Numbers may be what was measured, so they count only if the columns of `values` are known.
    """
    keys = column_names(frame) or []
    found = None
    for key in keys if len(set(keys)) == len(keys) > 1 else ():
        column = frame[key]
        if key in (values or ()) or not len(column):
            continue
        first = next(iter(column))
        worded = isinstance(first, str) or hasattr(first, "year")
        if not worded and (values is None or is_missing(first)):
            continue
        index = Index([_as_level(column)], [key])
        if index.times and (hasattr(first, "year") or len(set(column)) == len(column)):
            return key, index
        named = worded and _NAMING.fullmatch(names.words(key))
        if found is None and named and len(set(column)) == len(column):
            found = key, index
    return found


def _found(given: Any, values: Collection[str] | None) -> tuple[str | None, Index | None]:
    """The column that holds labels, if one does, and the labels."""
    own = _own_index(given)
    if (column := _label_column(given, values)) is None:
        return None, own
    key, index = column
    if own is not None and not own.is_row_numbers and (own.times or not index.times):
        return key, own
    index.numbers = own
    return key, index


def index_of(given: Any, values: Collection[str] | None = None) -> Index | None:
    """`values` are the columns of a frame that are known to be no labels."""
    return _found(given, values)[1]


def unlabelled(given: Any) -> tuple[Any, Index | None]:
    """The values without any column of labels, and the labels."""
    key, index = _found(given := framed(given), None)
    if key is not None:
        given = given[[name for name in given.columns if name != key]]
    return given.values if isinstance(given, Labelled) else given, index


def columns_of(table: Any, wanted: Sequence[str] | None = None) -> dict[Any, Any]:
    """Those of a frame or a mapping, each with its labels. Any of `wanted` may be absent."""
    if isinstance(table, Table):
        keys = list(table) if wanted is None else [k for k in wanted if k in table._names()]
        return {key: Labelled(table._column(key), index_of(table)) for key in keys}
    if not hasattr(table := framed(table), "columns"):
        return {key: table[key] for key in wanted or table.keys() if key in table}
    label, index = _found(table, wanted)
    keys = [key for key in wanted or table.columns if key != label and key in table.columns]
    return {key: Labelled(table[key], index) for key in keys}


def column_names(values: Any) -> list[str] | None:
    """Those of a data frame, if they are all text."""
    found = list(getattr(values, "columns", ()))
    return found if found and all(isinstance(name, str) for name in found) else None
