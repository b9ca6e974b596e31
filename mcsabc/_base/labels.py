"""Pairs rows by their pandas index or their dates, without importing pandas."""

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .dates import Dates, dates_of
from .dates.index import flat
from .errors import McsabcWarning
from .types import Ints


@dataclass(frozen=True, eq=False)
class DateIndex:
    """What is used of a pandas index, for dates that come without one."""

    dates: Dates

    def __len__(self) -> int:
        return len(self.dates)

    def __getitem__(self, row: int) -> str:
        return str(self.dates[row])

    @property
    def is_unique(self) -> bool:
        return len(np.unique(self.dates)) == len(self.dates)

    def to_numpy(self) -> Dates:
        return self.dates

    def equals(self, other: "DateIndex") -> bool:
        return bool(np.array_equal(self.dates, other.dates))

    def get_indexer(self, wanted: "DateIndex") -> Ints:
        """The row of each of those dates, or -1."""
        order = np.argsort(self.dates)
        rows = order[np.searchsorted(self.dates[order], wanted.dates).clip(max=len(order) - 1)]
        return np.where(self.dates[rows] == wanted.dates, rows, -1)


def index_of(values: Any) -> Any:
    """The index of a pandas object or of a file's dated column; otherwise None."""
    if hasattr(index := getattr(values, "index", None), "get_indexer"):
        return flat(index)
    dates = dates_of(values)
    return None if dates is None else DateIndex(dates)


def dated(index: Any) -> DateIndex | None:
    dates = dates_of(SimpleNamespace(index=index))
    return None if dates is None or not len(dates) else DateIndex(dates)


def column_names(values: Any) -> list[str] | None:
    """Those of a data frame, if they are all text."""
    names = list(getattr(values, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def _is_numbered(index: Any) -> bool:
    return getattr(getattr(index, "dtype", None), "kind", "") in ("i", "u")


def _is_plain(index: Any) -> bool:
    """Whether it only counts the rows, as pandas does when there are no labels."""
    return _is_numbered(index) and bool((index == np.arange(len(index))).all())


def _has_days(index: Any) -> bool:
    """Whether it holds `datetime.date` objects, which pandas no longer matches with timestamps."""
    return bool(len(index)) and type(index[0]) is datetime.date


def pair(wanted: Any, offered: Any, names: tuple[str, str]) -> Ints | None:
    """The row of `offered` for each label of `wanted`, or None if rows pair by position."""
    if wanted is None or offered is None or _is_numbered(wanted) != _is_numbered(offered):
        return None
    if any(isinstance(index, DateIndex) or _has_days(index) for index in (wanted, offered)):
        wanted, offered = dated(wanted), dated(offered)
        if wanted is None or offered is None:
            return None
    # Rows that were counted afresh after some were dropped are no longer the same rows.
    if wanted.equals(offered) or (_is_plain(wanted) and len(wanted) != len(offered)):
        return None
    rows = offered.get_indexer(wanted) if offered.is_unique else np.full(len(wanted), -1)
    counted = len(wanted) == len(offered) and (_is_plain(wanted) or _is_plain(offered))
    if (rows >= 0).all():
        if counted:
            warnings.warn(
                f"{names[0]} and {names[1]} have the same row numbers in different orders, and are "
                "paired by number, as in pandas; if one index was reset after sorting, that is "
                "wrong: pass .to_numpy() to pair them by position",
                McsabcWarning,
                stacklevel=2,
            )
        return np.asarray(rows)
    if counted:
        return None
    fault = (
        f"has no row {wanted[int(np.argmin(rows))]!r}" if offered.is_unique else "repeats a label"
    )
    raise ValueError(
        f"the index of {names[1]} {fault}, so it cannot be matched with that of {names[0]}; give "
        "both the same index, or pass .to_numpy() to pair the rows by position"
    )


def in_common(columns: Mapping[str, Any], index: Any = None) -> tuple[dict[str, Any], Any]:
    """The columns in one order, and its index: the sites' if given, or the first that there is."""
    found, owner = {}, "the sites"
    for name, column in columns.items():
        rows = pair(index, own := index_of(column), (owner, name))
        found[name] = column if rows is None else np.asarray(column)[rows]
        if own is not None and rows is None and (index is None or _is_plain(index)):
            index, owner = own, name
    return found, index
