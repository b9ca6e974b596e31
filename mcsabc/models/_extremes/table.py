"""A user's table of maxima, brought to years by stations."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import limits, validate
from ..._base.dates import Dates, dates_of
from ..._base.dates.periods import times_of
from ..._base.types import Floats
from .stations import Stations, index_in, is_counting, listing, name_of

_YEAR_NAME = re.compile(r"((water|hydro\w*)[ _]?)?year|wy|yr|season|date|time")
_DATE = re.compile(r"([12]\d{3})(-\d\d-\d\d.*|(0[1-9]|1[0-2])(\d\d)?)")
#: The share of a station's usual blocks that a year needs, for their maximum to count.
_COMPLETE = 0.8


@dataclass(frozen=True, eq=False)
class Labelled:
    """Maxima from a file, with the stations in order."""

    values: Floats
    dates: Dates | None
    times: Sequence[Any] | Dates | None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)


def years_of(times: Any) -> Floats | None:
    """The year of each label, if they are whole numbers, dates or other times."""
    texts = [str(label[0] if isinstance(label, tuple) else label).strip() for label in times]
    dated = [match[1] for text in texts if (match := _DATE.fullmatch(text))]
    if len(dated) < len(texts) and (found := times_of(texts)) is not None:
        if found.dtype.kind == "M":
            return np.asarray(found.astype("M8[Y]").astype(float) + 1970)
        return found.astype(float)
    try:
        years = np.array(dated if len(dated) == len(texts) else texts, float)
    except ValueError:
        return None
    return years if len(years) and np.isfinite(years).all() and not (years % 1).any() else None


def year_column(stations: Stations, columns: Mapping[Any, Any]) -> Any:
    """One that is named so, or else one that is no station and holds calendar years or dates."""
    others = [key for key in columns if stations.spelt([key])[0] not in (stations.names or ())]
    named = [key for key in others if _YEAR_NAME.fullmatch(name_of(key).lower())]
    if named:
        return min(named, key=lambda key: "year" not in name_of(key).lower())
    if station_column(stations, columns) is None:
        others = (
            others[:1] if len(columns) > len(stations) and next(iter(columns)) in others else []
        )
    return next((key for key in others if _are_years(columns[key])), None)


def _are_years(column: Any) -> bool:
    return (years := years_of(column)) is not None and bool(np.abs(years - 2000).max() < 500)


def station_column(stations: Stations, columns: Mapping[Any, Any]) -> Any:
    """In a table in long form, the column in which the stations' names recur."""
    known = set(stations.names or ())
    if len(known & set(stations.spelt(columns))) > 1:
        return None
    for key, column in columns.items():
        names = set(stations.spelt(set(column)))
        if len(column) >= 2 * len(names) and 2 * len(names & known) > len(names) > 1:
            return key
    return None


def _columns(data: Any) -> dict[Any, Any]:
    """Those of a frame or a series, with the levels of any index that does more than count."""
    found = {key: data[key] for key in data.columns} if hasattr(data, "columns") else {"": data}
    index: Any = getattr(data, "index", None)
    if hasattr(index, "nlevels") and not is_counting(index):
        for k, name in enumerate(index.names):
            level = index.get_level_values(k)
            # Rows keep their old numbers when they are sorted or dropped.
            counts = name is None and index.nlevels == 1 and level.dtype.kind in "iu"
            if not counts or _are_years(level):
                found.setdefault(f"level {k}" if name is None else name, level)
    return found


def widened(stations: Stations, data: Any, known: Collection[str]) -> tuple[Any, Any]:
    """The stations' columns in order, and the rows' labels. `known` columns are not maxima."""
    if isinstance(data, Labelled):
        return data, data.times
    index = index_in(data)
    if not len(getattr(data, "columns", ())) and getattr(index, "nlevels", 1) < 2:
        return data, dates_of(data)
    if station_column(stations, every := _columns(data)) is not None:
        return pivoted(stations, every, known)
    times = None if index is None or is_counting(index) else list(index)
    columns = {key: data[key] for key in getattr(data, "columns", ())}
    if not columns:
        return data, times
    keys = list(data.columns)
    if (own := year_column(stations, columns)) is not None:
        keys, times = [key for key in keys if key != own], list(data[own])
    return data[stations.matched(keys, index)], times


def pivoted(
    stations: Stations, columns: Mapping[Any, Any], known: Collection[str]
) -> tuple[Floats, list[str]]:
    """From a row for each station and time, to a column for each station."""
    where, when = station_column(stations, columns), year_column(stations, columns)
    names = stations.spelt(columns[where])
    found = [
        key
        for key, column in columns.items()
        if key not in (where, when, *known) and _may_be_maxima(column, names)
    ]
    if when is None or len(found) != 1:
        fault = "no year" if when is None else f"maxima in any of {listing(found) or 'no column'}"
        raise ValueError(
            f"the data is in long form, with {fault}; keep only the year, the station and the "
            "maximum, or pivot it to years by stations"
        )
    order = {name: k for k, name in enumerate(stations.matched(list(dict.fromkeys(names)), None))}
    written = list(map(name_of, columns[when]))
    times = {time: k for k, time in enumerate(dict.fromkeys(written))}
    cells = np.array(
        [times[t] * len(order) + order[s] for t, s in zip(written, names, strict=True)]
    )
    if (counts := np.bincount(cells)).max() > 1:
        row = int(np.argmax(counts[cells] > 1))
        raise ValueError(
            f"the data is in long form, and has the station {names[row]!r} more than once for "
            f"{written[row]}; keep each year's largest value"
        )
    validate.result_size(len(times) * len(order), "the table of times by stations")
    values = np.full((len(times), len(order)), np.nan)
    values.flat[cells] = validate.vector(columns[found[0]], "data", gaps=True)
    return values, list(times)


def _may_be_maxima(column: Any, names: list[str]) -> bool:
    """Numbers that vary within some station, as its height or its code does not."""
    try:
        values = np.nan_to_num(validate.vector(column, "data", gaps=True))
    except (TypeError, ValueError):
        return False
    return len(set(zip(names, values.tolist(), strict=True))) > len(set(names))


def in_years(values: Floats, times: Any) -> tuple[Floats, Floats | None, list[str]]:
    """The rows in order, their years if those are known, and any doubt.

    Months and days differ with the season, so it is each year's largest that the model describes.
    """
    if times is None or (years := years_of(times)) is None:
        return values, None, []
    rows, several = len(np.unique(years)), "the data has several rows for each year"
    blocks = "to fit shorter blocks, pass their values alone, and read each 'year' as a block"
    if len(years) <= 1.5 * rows:
        order = np.argsort(years, kind="stable")
        return values[order], years[order], []
    # Labels that repeat may be row numbers, or the years of several runs of a climate model.
    if len(set(map(str, times))) == rows:
        doubt = f"{several}, yet each counts as a year; if they are months, take annual maxima"
        return values, years, [doubt] * bool(years.min() > 1000)
    values, years = _annual(values, years)
    if (fewest := (~np.isnan(values)).sum(axis=0).min()) < limits.FEWEST_YEARS:
        raise ValueError(
            f"{several}, and some station has only {fewest} whole years, where "
            f"{limits.FEWEST_YEARS} are needed; {blocks}"
        )
    taken = f"so the annual maxima of {rows} years were taken, with a gap for any incomplete one"
    return values, years, [f"{several}, {taken}; {blocks}"]


def _annual(values: Floats, years: Floats) -> tuple[Floats, Floats]:
    """Each year's largest value, or NaN where a station has too few of its blocks."""
    distinct, rows = np.unique(years, return_inverse=True)
    found, counts = np.full((2, len(distinct), values.shape[1]), np.nan)
    counts[:] = 0
    np.fmax.at(found, rows, values)
    np.add.at(counts, rows, ~np.isnan(values))
    usual = [np.median(own[own > 0]) if own.any() else 0 for own in counts.T]
    return np.where(counts >= _COMPLETE * np.array(usual), found, np.nan), distinct


def by_year(values: Floats, years: Floats) -> tuple[Floats, Floats]:
    """In order, with a row of NaN for each absent year; and all the years."""
    steps = years - years.min()
    if len(np.unique(steps)) < len(steps) or steps.max() >= limits.YEARS:
        raise ValueError(
            f"a trend needs years that are whole, distinct and within a span of {limits.YEARS:,}"
        )
    spread = np.full((int(steps.max()) + 1, *values.shape[1:]), np.nan)
    spread[steps.astype(int)] = values
    return spread, years.min() + np.arange(len(spread))
