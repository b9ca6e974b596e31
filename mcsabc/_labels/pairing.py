"""Matches labels that mean the same: 1900.0 and 1900, "01001" and 1001, a month and its date."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base import validate
from .._base.columns import Column, among, as_labels, column_of
from .._base.dates import Dates
from .._base.errors import McsabcWarning
from .._base.types import Floats, Ints
from .index import Index
from .times import Times

_BY_POSITION = "pass .to_numpy() to pair them by position"


def _firsts(wanted: Any, offered: Any) -> Ints:
    """The first place of each of `wanted` among `offered`, or -1."""
    distinct, rows = np.unique(offered, return_index=True)
    if not len(rows):
        return np.full(len(wanted), -1)
    places = np.searchsorted(distinct, wanted).clip(max=len(rows) - 1)
    return np.where(distinct[places] == wanted, rows[places], -1)


def _starts(dates: Dates, anchor: Dates | None) -> Iterator[Dates]:
    """The start of each date's day, week (if `anchor` has weeks), month, quarter and year."""
    days, months = dates.astype("M8[D]"), dates.astype("M8[M]")
    yield days
    if anchor is not None:
        yield days - (days - anchor.astype("M8[D]")[0]) % np.timedelta64(7, "D")
    for length in (1, 3, 12):
        yield (months - months.view(np.int64) % length * np.timedelta64(1, "M")).astype("M8[D]")


def _within(periods: Times, others: Times) -> Iterator[tuple[Dates, Dates]]:
    """Dates that all start a period stand for it, if no two of the others share one."""
    assert periods.stamps
    assert others.stamps
    own, dates = periods.stamps.local, others.stamps.local
    anchor, count = own if periods.periods else None, len(np.unique(dates))
    for starts, coarse in zip(_starts(own, anchor), _starts(dates, anchor), strict=True):
        if (starts == own).all() and len(np.unique(coarse)) == count:
            yield starts, coarse


def _keys(wanted: Index, offered: Index) -> Iterator[tuple[Any, Any]]:
    """Values that are equal where the labels mean the same, the most literal reading first."""
    first, second = wanted.times, offered.times
    if first.stamps and second.stamps:
        zoned = first.stamps.utc is not None and second.stamps.utc is not None
        if zoned:
            yield first.stamps.utc, second.stamps.utc
        else:
            yield first.stamps.local, second.stamps.local
        yield from _within(first, second)
        yield from (keys[::-1] for keys in _within(second, first))
        return
    if first.steps is not None and second.steps is not None:
        yield first.steps, second.steps
    if len(wanted.levels) != len(offered.levels):
        return
    if len(wanted.levels) > 1:
        yield _joint(wanted, offered)
        return
    ours, theirs = (column_of(index.levels[0], "the index") for index in (wanted, offered))
    if isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
        if ours.dtype.kind == theirs.dtype.kind:
            yield ours, theirs
        return
    # "week10" is 10.
    for steps, other, way in ((first.steps, theirs, 1), (second.steps, ours, -1)):
        if steps is not None and isinstance(other, np.ndarray) and other.dtype.kind == "f":
            yield (steps, other) if way == 1 else (other, steps)
    own, known = as_labels(ours), as_labels(theirs)
    places = known.find(own.levels)
    yield own.spread(np.where(places < 0, -2, places), -2), known.codes


def _joint(wanted: Index, offered: Index) -> tuple[Ints, Ints]:
    """A number for each combination of levels, which are taken by name if they have the same."""
    named = sorted(wanted.titles) == sorted(set(offered.titles))
    codes = []
    for k, title in enumerate(wanted.titles):
        j = offered.titles.index(title) if named else k
        own, other = (
            Index([wanted.levels[k]], [title]),
            Index([offered.levels[j]], [offered.titles[j]]),
        )
        codes.append(np.append(rows_of(own, other), rows_of(other, other)))
    joint = np.zeros(len(codes[0]), np.intp)
    for level in codes:
        joint = np.unique(joint * (len(offered) + 1) + level + 1, return_inverse=True)[1]
    return joint[: len(wanted)], joint[len(wanted) :]


def rows_of(wanted: Index, offered: Index) -> Ints:
    """The first row of `offered` that has each label of `wanted`, or -1."""
    best = np.full(len(wanted), -1)
    for keys in _keys(wanted, offered):
        if ((rows := _firsts(*keys)) >= 0).sum() > (best >= 0).sum():
            best = rows
        if (best >= 0).all():
            break
    return best


def _warn(message: str) -> None:
    warnings.warn(message, McsabcWarning, stacklevel=3)


def check_zones(wanted: Index, offered: Index, names: tuple[str, str]) -> None:
    """A time of day with no zone may be local or UTC."""
    both = wanted.times.stamps, offered.times.stamps
    if not (both[0] and both[1]) or (both[0].utc is None) == (both[1].utc is None):
        return
    zoned, naive = both if both[1].utc is None else both[::-1]
    assert zoned
    assert naive
    if np.any(zoned.utc != zoned.local) and (naive.local != naive.local.astype("M8[D]")).any():
        _warn(
            f"of {names[0]} and {names[1]} only one has a time zone, so the times of the other are "
            "read on the same local clock; give both a zone"
        )


def _are_equal(first: Index, second: Index) -> bool:
    """As they are written, which is quick to tell."""
    return first is second or (
        len(first.levels) == len(second.levels)
        and all(
            a.dtype == b.dtype and (a.equals(b) if hasattr(a, "equals") else np.array_equal(a, b))
            for a, b in zip(first.levels, second.levels, strict=True)
        )
    )


def _overlap(wanted: Index, offered: Index) -> bool:
    """Whether they are labels of the same things. Row numbers may pass for codes by chance."""
    shared = rows_of(wanted, offered) >= 0
    if wanted.is_row_numbers != offered.is_row_numbers:
        return bool(shared.all()) and not (wanted.is_counting or offered.is_counting)
    return bool(shared.any())


def pair(wanted: Index | None, offered: Index | None, names: tuple[str, str]) -> Ints | None:
    """The row of `offered` for each label of `wanted`, or None if rows pair by position."""
    if wanted is None or offered is None or _are_equal(wanted, offered):
        return None
    # A frame that has its labels in a column may be known to the other side by its index.
    if (wanted.numbers or offered.numbers) and not _overlap(wanted, offered):
        if wanted.numbers and not offered.numbers and _overlap(wanted.numbers, offered):
            return pair(wanted.numbers, offered, names)
        if offered.numbers and not wanted.numbers and _overlap(wanted, offered.numbers):
            return pair(wanted, offered.numbers, names)
    alike, counted = len(wanted) == len(offered), wanted.is_counting or offered.is_counting
    # Rows that were counted afresh after some were dropped are no longer the same rows.
    if wanted.is_counting and wanted.is_row_numbers and not alike:
        return None
    rows, own = rows_of(wanted, offered), rows_of(offered, offered)
    check_zones(wanted, offered, names)
    if np.array_equal(rows, own):
        return None
    distinct = ((own == np.arange(len(own))) | (own < 0)).all()
    if distinct and (rows >= 0).all():
        if counted and alike and (wanted.is_row_numbers or offered.is_row_numbers):
            _warn(
                f"{names[0]} and {names[1]} have the same row numbers in different orders, and are "
                "paired by number, as in pandas; if one index was reset after sorting, that is "
                f"wrong: {_BY_POSITION}"
            )
        return rows
    plain = any(index.is_counting and not index.times for index in (wanted, offered))
    if plain and (alike or wanted.is_whole != offered.is_whole):
        return None
    unlike = wanted.is_whole != offered.is_whole and not (wanted.times and offered.times)
    if alike and unlike and (rows < 0).all():
        _warn(
            f"{names[0]} and {names[1]} have labels of different kinds, such as "
            f"{wanted.label(0)!r} and {offered.label(0)!r}, so they are paired by position; give "
            "both the same index"
        )
        return None
    fault = f"has no row {wanted.label(int(rows.argmin()))!r}" if distinct else "repeats a label"
    raise ValueError(
        f"the index of {names[1]} {fault}, so it cannot be matched with that of {names[0]}; give "
        f"both the same index, or {_BY_POSITION}"
    )


def placed(data: Any, own: Index | None, index: Index | None, owner: str) -> Any:
    """Data in the order of another's `index`, with a gap for each row that they lack."""
    if index is None or (rows := pair(own, index, ("the data", owner))) is None:
        return data
    if len(np.unique(rows)) < len(rows):
        raise ValueError(f"the index of the data repeats a label, and that of {owner} does not")
    values: Floats = np.full(len(index), np.nan)
    values[rows] = validate.vector(data, "data", gaps=True)
    return values


def in_common(
    columns: Mapping[str, tuple[Column, Index | None]], index: Index | None = None
) -> tuple[dict[str, Column], Index | None]:
    """The columns in one order, and its labels: the sites' if given, or else the first."""
    found, owner = {}, "the sites"
    paired: dict[int, Ints | None] = {}
    for name, (column, own) in columns.items():
        if id(own) not in paired:
            paired[id(own)] = pair(index, own, (owner, name))
        rows = paired[id(own)]
        found[name] = column if rows is None else among(column, rows)
        if own is not None and rows is None and (index is None or index.is_counting):
            index, owner = own, name
    return found, index
