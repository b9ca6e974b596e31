"""The dates of a data set, and those that follow them."""

import datetime
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Dates: TypeAlias = NDArray[np.datetime64]


def dates_of(data: Any) -> Dates | None:
    """The dates of a reader's series or a pandas index, as local times; otherwise None."""
    found = getattr(data, "dates", None)
    if isinstance(found, np.ndarray):
        return found.copy() if found.dtype.kind == "M" else None
    index = getattr(data, "index", None)
    if index is None or not hasattr(index, "to_numpy"):
        return None
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if getattr(index, "tz", None) is not None:
        index = index.tz_localize(None)
    dates = np.array(index.to_numpy())
    if dates.dtype.kind == "O" and all(type(day) is datetime.date for day in dates):
        dates = dates.astype("datetime64[D]")
    return dates if dates.dtype.kind == "M" and not np.isnat(dates).any() else None


def coarsest(dates: Dates) -> Dates:
    """Whole days as days, so that they print without a time."""
    days = dates.astype("datetime64[D]")
    return days if (days == dates).all() else dates


def following(dates: Dates | None, steps: int) -> Dates | None:
    """The next dates at the data's usual spacing: months, weekdays or a fixed interval."""
    if dates is None or len(dates) < 2 or not (dates[1:] > dates[:-1]).all():
        return None
    dates, ahead = coarsest(dates), np.arange(1, steps + 1)
    gaps = np.sort(np.diff(dates))
    step, day = gaps[(len(gaps) - 1) // 2], np.timedelta64(1, "D")
    if dates.dtype == "datetime64[D]":
        months = dates.astype("datetime64[M]")
        apart = np.diff(months).astype(int)
        if step >= 28 * day and apart.min() > 0:
            starts = months[-1] + apart.min() * ahead
            ends = (starts + 1).astype("datetime64[D]") - day
            into = dates - months.astype("datetime64[D]")
            at_end = into.min() >= 25 * day and into.max() > into.min()
            return np.asarray(ends if at_end else np.minimum(starts + into[-1], ends))
        if step == day and np.is_busday(dates).all():
            return np.asarray(np.busday_offset(dates[-1], ahead))
    return np.asarray(dates[-1] + step * ahead)
