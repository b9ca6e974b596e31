"""Pairs the rows of pandas objects by their index, without importing pandas."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .types import Ints


def index_of(values: Any) -> Any:
    """The pandas index of `values`, or None."""
    index = getattr(values, "index", None)
    return index if hasattr(index, "get_indexer") else None


def column_names(values: Any) -> list[str] | None:
    """Those of a data frame, if they are all text."""
    names = list(getattr(values, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def _is_plain(index: Any) -> bool:
    """Whether it only numbers the rows, as pandas does when there are no labels."""
    return bool(getattr(index.dtype, "kind", "") in "iu" and (index == np.arange(len(index))).all())


def pair(wanted: Any, offered: Any, names: tuple[str, str]) -> Ints | None:
    """The row of `offered` for each label of `wanted`, or None if rows pair by position."""
    if wanted is None or offered is None or wanted.equals(offered):
        return None
    rows = offered.get_indexer(wanted) if offered.is_unique else np.full(len(wanted), -1)
    if (rows >= 0).all():
        return np.asarray(rows)
    if len(wanted) == len(offered) and (_is_plain(wanted) or _is_plain(offered)):
        return None
    fault = f"has no row {wanted[np.argmin(rows)]!r}" if offered.is_unique else "repeats a label"
    raise ValueError(
        f"the index of {names[1]} {fault}, so it cannot be matched with that of {names[0]}; give "
        "both the same index, or pass .to_numpy() to pair the rows by position"
    )


def in_common(
    columns: Mapping[str, Any], index: Any = None, owner: str = "the sites"
) -> tuple[dict[str, Any], Any]:
    """The columns in one order, and its index: the given one, or else the first that there is."""
    found = {}
    for name, column in columns.items():
        if index is None:
            index, owner = index_of(column), name
        rows = pair(index, index_of(column), (owner, name))
        found[name] = column if rows is None else column.iloc[rows]
        if index is not None and rows is None and index_of(column) is not None and _is_plain(index):
            index, owner = index_of(column), name
    return found, index
