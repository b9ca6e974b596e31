"""Whether labels are times: dates, periods, or counted steps."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.columns import Labels, as_labels, column_of, is_missing, text_of
from .._base.dates import Dates, Stamps
from .._base.dates.index import stamps_of
from .._base.dates.periods import month_named, times_of
from .._base.types import Floats
from .._reader import names
from .._reader.row_labels import dates_in, is_date

_STEP = re.compile(rf"{names.COUNTED.pattern}|t|hour|(time|day|week) ?(step|no|number|index)")
_YEAR = re.compile(rf".*\byears?\b.*|.*year|[wf]y|season|{names.PARTS['year'].pattern}")
#: Counts of these units may start again.
_CYCLES = {"quarter": (4,), "month": (12,), "week": (52,), "day": (7, 31, 365), "hour": (24,)}
#: From here on, a whole number may be a packed date, such as 160001.
_PACKED = 160_000


class Times(NamedTuple):
    """Dates or steps, one for each row; or neither."""

    stamps: Stamps | None = None
    steps: Floats | None = None
    #: Whether the labels name periods, which the stamps start.
    periods: bool = False
    #: Why they may not be times after all; or, if there are none, why they may be.
    doubt: str = ""

    def __bool__(self) -> bool:
        return self.stamps is not None or self.steps is not None


def times_in(levels: Sequence[Any], titles: Sequence[str]) -> Times:
    """Of the levels of an index, which have these names or empty ones."""
    if len(levels) == 1:
        return _of_level(levels[0], names.words(titles[0])) if len(levels[0]) else Times()
    columns = [as_labels(column_of(level, "the index")) for level in levels]
    varied = [k for k, own in enumerate(columns) if len(own.levels) > 1]
    for k in varied:
        alone = len(varied) == 1 or len(columns[k].levels) == len(columns[k])
        if alone and (found := times_in([levels[k]], [titles[k]])):
            return found
    parts = dict(zip(_part_names(columns, titles), columns, strict=True))
    parts = {name: own for name, own in parts.items() if name}
    if sum(len(own.levels) > 1 for own in parts.values()) == len(varied) and parts:
        texts = {name: own.spread(np.array(own.levels), "").tolist() for name, own in parts.items()}
        if (dates := dates_in(texts)) is not None:
            return Times(Stamps(dates), periods=True)
    crossed = len(varied) > 1 and all(len(columns[k].levels) < len(columns[k]) for k in varied)
    return Times(
        doubt=crossed
        * (
            "the labels repeat in each level of the index, so the data may hold several series; "
            "fit one of them, or all with models.Additive, or label the rows by date"
        )
    )


def _part_names(columns: Sequence[Labels], titles: Sequence[str]) -> list[str]:
    """Empty for a level that is no part of a date. Grouping by year and month names both alike."""
    found = []
    for own, title in zip(columns, map(names.words, titles), strict=True):
        if any(part.fullmatch(title) for part in names.PARTS.values()) and titles.count(title) < 2:
            found.append(title)
        elif not own.levels or (title and not names.TIME_LIKE.fullmatch(title)):
            found.append("")
        elif own.levels == tuple(map(str, range(1, 13))) or all(map(month_named, own.levels)):
            found.append("month")
        else:
            year = re.fullmatch(r"[12]\d{3}", own.levels[0])
            found.append("year" if year else "date" * is_date(own.levels[0]))
    return found


def _of_level(level: Any, name: str) -> Times:
    if level.dtype.kind == "M" or hasattr(level, "to_timestamp"):
        return Times(stamps_of(level), periods=level.dtype.kind != "M")
    values = np.asarray(level)
    if values.dtype.kind == "m":
        return Times(steps=values / np.timedelta64(1, "s"))
    if values.dtype.kind in "iuf":
        return _of_numbers(values.astype(float), name)
    first = text_of(next((own for own in values if not is_missing(own)), ""))
    if not (is_date(first) or times_of([first]) is not None or first.isdecimal()):
        return Times(stamps_of(values) if hasattr(values[0], "year") else None)
    if not isinstance(column := column_of(values, "the index"), Labels):
        dated = column.dtype.kind == "M"
        return Times(stamps_of(values)) if dated else _of_numbers(column.astype(float), name)
    return _of_text(values, column, name)


def _of_text(values: Any, column: Labels, name: str) -> Times:
    texts = column.levels
    if all(text.isdecimal() for text in texts):
        return _of_numbers(column.spread(np.array(texts, float), np.nan), name)
    # Under the name of a week, 2024-03 is not March.
    found: Any = None if "week" in name and texts[0][0].isdecimal() else times_of(texts)
    if found is not None and found.dtype.kind != "M":
        steps = column.spread(found, np.nan)
        return _of_numbers(steps, "year" if found.min() >= 1000 else _unit(texts[0]))
    if found is not None:
        return Times(Stamps(column.spread(found, np.datetime64("NaT"))), periods=True)
    if not ("week" in name and len(texts[0]) < 10) and (stamps := stamps_of(values)) is not None:
        return Times(stamps)
    # The rows' own order may be what tells the day from the month.
    rows = np.sort(np.unique(column.codes, return_index=True)[1])
    met = column.codes[rows][column.codes[rows] >= 0]
    if (dates := dates_in({name: [texts[k] for k in met]})) is not None:
        dates = column.spread(dates[np.argsort(met)], np.datetime64("NaT"))
        return Times(Stamps(dates), periods="w" in texts[0].lower() or "week" in name)
    return Times(
        doubt=(not texts[0].isdecimal() or times_of(texts[:1]) is not None)
        * (
            f"labels such as {text_of(values[0])!r} look like times, but not all can be read in "
            "one way, so the rows are taken as consecutive and oldest first; label them by date"
        )
    )


def _unit(label: str) -> str:
    return re.sub(r"[^a-z]", "", label.lower()).replace("wk", "week")


def _of_numbers(values: Floats, name: str) -> Times:
    yearly, whole = bool(_YEAR.fullmatch(name)), not (values % 1 > 0).any()
    named = yearly or any(p.fullmatch(name) for p in (_STEP, names.DATE, names.TIME_LIKE))
    if (name and not named) or np.isnan(values).all():
        return Times()
    low, high = np.nanmin(values), np.nanmax(values)
    if (low >= 1000 and high <= 3000) if yearly else (low >= 1700 and high <= 2200):
        doubt = "" if name else 'the index has no name, and was read as years; name it "year"'
        return (
            Times(Stamps(_new_years(values)), None, True, doubt) if whole else Times(None, values)
        )
    if whole and low >= _PACKED and (dates := _unpacked(values, name)) is not None:
        return Times(Stamps(dates), periods=bool(high < 10**6))
    cycles = next((own for unit, own in _CYCLES.items() if unit in name), ())
    steps = np.diff(values)
    # Weeks that run on from 52 to 1 are in order already.
    for cycle in cycles:
        if high <= cycle + 1 and (steps < 0).any() and (steps % cycle <= cycle / 4).all():
            return Times()
    return Times(steps=values) if named else Times()


def _new_years(years: Floats) -> Dates:
    return np.asarray((years - 1970).astype("m8[Y]") + np.datetime64("1970"), "M8[D]")


def _unpacked(values: Floats, name: str) -> Dates | None:
    if not np.isfinite(values).all():
        return None
    distinct, places = np.unique(values, return_inverse=True)
    dates = dates_in({name: [f"{value:.0f}" for value in distinct.tolist()]})
    return None if dates is None else dates[places]
