"""The columns that a model needs, from a frame, a mapping or a file's table."""

import difflib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _labels as labels
from ..._base import limits
from ..._base.columns import Column, column_of, gaps_in, plainly
from ..._base.contrasts import listed
from ..._base.types import Mask
from ..._reader import Table


def names_in(table: Any) -> list[Any]:
    if isinstance(table, Table):
        return table._names()
    if hasattr(table, "collect_schema") and not hasattr(table, "height"):
        raise TypeError("table is a lazy frame; collect() it first")
    if hasattr(table, "columns"):
        return list(table.columns)
    if hasattr(table, "keys") and not hasattr(table, "index"):
        return list(table.keys())
    raise TypeError(
        "table must be a pandas or polars frame, a mapping of names to columns, or what read_table "
        f"gives, not {type(table).__name__}"
    )


def _taken(table: Any, name: str) -> Any:
    if isinstance(table, Table):
        return table._column(name)
    if (count := (names := names_in(table)).count(name)) > 1:
        raise ValueError(f"table has {count} columns named {name!r}")
    if count:
        return table[name]
    if name in getattr(index := getattr(table, "index", None), "names", ()):
        return index.get_level_values(name)  # type: ignore[union-attr]
    texts = list(map(str, names))
    close = difflib.get_close_matches(name, texts, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise ValueError(f"table has no column {name!r}{hint}; it has {listed(texts, 12)}")


def columns_in(
    table: Any, names: Sequence[str]
) -> tuple[dict[str, Column], int | None, labels.Index | None]:
    """With the number of rows, if that can be told, and any index."""
    offered = names_in(table := labels.framed(table))
    given = {name: _taken(table, name) for name in names}
    # In a mapping, one value may stand for a whole column.
    single = [
        name
        for name, values in given.items()
        if not hasattr(values, "__len__") or isinstance(values, str)
    ]
    whole = {name: values for name, values in given.items() if name not in single}
    found = {name: column_of(values, f"column {name!r}") for name, values in whole.items()}
    index = labels.index_of(table) if hasattr(table, "columns") else None
    if not (isinstance(table, Table) or hasattr(table, "columns")):
        found, index = labels.in_common({k: (found[k], labels.index_of(whole[k])) for k in whole})
    lengths = {name: len(column) for name, column in found.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the table's columns differ in length: {lengths}")
    length = next(iter(lengths.values()), 1 if single else None)
    if length is None and offered:
        length = len(_taken(table, offered[0]))
    if length is not None and not 0 < length <= limits.ROWS:
        raise ValueError(f"table has {length:,} rows; it must have from 1 to {limits.ROWS:,}")
    found |= {name: column_of([given[name]] * (length or 1), f"column {name!r}") for name in single}
    return {name: found[name] for name in given}, length, index


def rows_named(table: dict[str, Column], index: labels.Index | None) -> labels.Index | None:
    """The table's labels in any columns that a response's `index` is named after."""
    if index is None or not set(index.titles) <= set(table):
        return None
    return labels.Index([plainly(table[name]) for name in index.titles], index.titles)


def complete_rows(table: dict[str, Column], needed: Mask, why: str) -> Mask:
    """Refuses a gap in a row that is `needed`."""
    complete = np.ones(len(needed), dtype=bool)
    for name, column in table.items():
        if (bad := (gaps := gaps_in(column)) & needed).any():
            more = f" and {bad.sum() - 1} more" * bool(bad.sum() > 1)
            raise ValueError(
                f"column {name!r} has a missing value at position {bad.argmax()}{more}; {why}"
            )
        complete &= ~gaps
    return complete
