"""Chooses the rows of future covariates that go with the steps of a forecast."""

import warnings
from typing import Any

import numpy as np

from .._base.dates import Timeline, following, zones
from .._base.dates.trading_hours import LONGEST_CLOSURE
from .._base.errors import McsabcWarning
from .._base.types import Ints
from .index import Index
from .order import index_of_times
from .pairing import check_zones, rows_of

_NAMES = ("the data", "the covariates")


def _continued(past: Index, steps: int) -> Index | None:
    """With the times of the forecast, if those can be known."""
    stamps, counts = past.times[:2]
    if stamps is None:
        assert counts is not None
        later = counts[-1] + np.median(np.diff(counts)) * np.arange(1, steps + 1)
        return index_of_times(None, None, np.append(counts, later))
    zone = zones.name_of(stamps.zone)
    dates = following(stamps.local, steps, zone)
    return None if dates is None else index_of_times(np.append(stamps.local, dates), zone, None)


def _moments(index: Index, *, utc: bool) -> Any:
    stamps, steps = index.times[:2]
    if stamps is None:
        return steps
    return stamps.utc if utc and stamps.utc is not None else stamps.local


def rows_ahead(past: Index | None, steps: int, offered: Index | None) -> Ints | None:
    """The row of `offered` for each step after the times `past`, or None to take them as given."""
    if offered is None or (offered.is_counting and offered.is_row_numbers):
        return None
    whole = None if past is None else _continued(past, steps)
    if whole is not None and (rows := rows_of(whole, offered)[-steps:]).min() >= 0:
        check_zones(whole, offered, _NAMES)
        return rows
    if past is None or not offered.times or bool(past.times.stamps) != bool(offered.times.stamps):
        if past is not None and not offered.is_row_numbers:
            message = (
                f"the covariates' labels, such as {offered.label(0)!r}, cannot be matched with the "
                "data's times, so their rows are taken in order; label them as the data were"
            )
            warnings.warn(McsabcWarning(message), stacklevel=5)
        return np.argsort(_moments(offered, utc=True), kind="stable") if offered.times else None
    check_zones(past, offered, _NAMES)
    return _nearest(past, whole, steps, offered)


def _nearest(past: Index, whole: Index | None, steps: int, offered: Index) -> Ints:
    """The rows that follow the data, where the calendar may rightly differ from the forecast's."""
    stamps = past.times.stamps
    utc = all(own and own.utc is not None for own in (stamps, offered.times.stamps))
    times, last = _moments(offered, utc=utc), _moments(past, utc=utc)[-1]
    rows = np.argsort(times, kind="stable")
    if times[rows[-1]] <= last:
        raise ValueError(
            f"the covariates end on the date {offered.label(rows[-1])}, before the forecast starts"
        )
    if whole is not None and (stamps is None or Timeline(stamps).is_regular):
        wanted = _moments(whole, utc=utc)[-steps - 1 :]
        reach, wanted = np.diff(wanted) / 4, wanted[1:]
        rows = rows[np.searchsorted(times[rows], wanted - reach).clip(max=len(rows) - 1)]
        if (off := np.abs(times[rows] - wanted) > reach).any():
            raise ValueError(
                f"the covariates have no row for the date {whole.label(len(past) + off.argmax())}, "
                f"which is step {off.argmax() + 1} of the forecast; the data end on "
                f"{past.label(-1)}"
            )
        return np.asarray(rows)
    # A forecast's dates know of no holidays.
    rows, longest = rows[times[rows] > last][:steps], np.diff(_moments(past, utc=utc)).max()
    if len(rows) < steps or times[rows[0]] - last > max(
        longest, np.timedelta64(LONGEST_CLOSURE, "D")
    ):
        raise ValueError(
            f"the covariates must have the {steps} dates after {past.label(-1)}, where the data "
            f"end, but have {len(rows)} from {offered.label(rows[0])}"
        )
    return np.asarray(rows)
