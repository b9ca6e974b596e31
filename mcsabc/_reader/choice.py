"""Find a column by name, or choose the one that a file is about."""

import re
from collections.abc import Collection

import numpy as np

from . import names
from .cells import Kind
from .errors import ColumnError, listing, option, quote
from .grid import Column
from .names import is_named


def look_up(key: str | int, columns: Collection[Column], numeric: list[Column]) -> Column:
    """Find a column by its name in any letter case, by a header cell, or by position from 1."""
    if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
        raise TypeError(f"a column is a name or a position, not {type(key).__name__}")
    folded = names.fold(str(key))
    bare = names.words(folded)
    by_name = (
        lambda c: c.name == key,
        lambda c: names.fold(c.name) == folded,
        lambda c: folded in map(names.fold, c.labels),
        lambda c: bare and names.words(c.name) == bare,
    )
    for matches in (
        *(by_name if isinstance(key, str) else ()),
        lambda c: str(c.position) == folded,
    ):
        found = [column for column in columns if matches(column)]
        if len(found) == 1:
            return found[0]
        if found:
            raise ColumnError(f"{quote(str(key))} matches {_ask(found)}")
    known = listing([column.name for column in numeric]) or "none"
    raise ColumnError(f"there is no column {quote(str(key))}; the numeric columns are {known}")


def _ask(columns: list[Column]) -> str:
    found = [column.name for column in columns]
    return f"the columns {listing(found)}; choose one, as in {option('column', found[0])}"


def counts_rows(column: Column) -> bool:
    """Tell whether a column only numbers the rows."""
    start = column.text[:20].split("\n")[0].strip()
    if not re.fullmatch("[0-9]+", start) or not re.fullmatch(r"[0-9\s]+", column.text):
        return False
    cells = column.text.split()
    if len(cells) != len(column.lines) or len(cells) < 2 or max(map(len, cells)) > 15:
        return False
    numbers = np.array(cells, np.int64)
    # Row labels keep their old numbers when rows are dropped or sorted.
    if column.position == 1 and is_named(column, names.ROW_NUMBER):
        return len(np.unique(numbers)) == len(numbers)
    return bool((np.diff(numbers) == 1).all())


def choose(kinds: dict[Column, Kind], numeric: list[Column]) -> Column:
    """Prefer the adjusted close, then the close or price, then the only numeric column."""
    empty = None
    for pattern in names.PREFERRED:
        # Text counts too: a spoilt column of prices is an error, not a reason to take another.
        named = [c for c in kinds if pattern.fullmatch(names.words(c.name))]
        named = named or [c for c in numeric if is_named(c, pattern) and len(c.labels) < 4]
        found = [c for c in named if c in numeric]
        found = found or [c for c in named if kinds[c] is Kind.TEXT and re.search(r"\d", c.text)]
        if len(found) == 1:
            return found[0]
        if found:
            raise ColumnError(f"the series could be any of {_ask(found)}")
        empty = empty or next((c for c in named if kinds[c] is Kind.GAP), None)
    if empty:
        return empty
    if not numeric:
        held = listing([column.name for column in kinds])
        raise ColumnError("there is no numeric column to use" + (f" among {held}" if held else ""))
    found = [c for c in numeric if not is_named(c, names.TIME_LIKE) or c.name.lower() == "data"]
    found = found or numeric
    if len(found) > 1:
        found = [column for column in found if not counts_rows(column)] or found
    if len(found) > 1:
        raise ColumnError(f"the series could be any of {_ask(found)}")
    return found[0]
