"""What fitting and forecasting ask about dates."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import zones
from .index import Dates, Stamps, stamps_of
from .timeline import Calendar, Timeline, plainest


def calendar_of(data: Any) -> Calendar | None:
    """The calendar of a reader's series, or of pandas data indexed by date; otherwise None.

    Raises
    ------
    ValueError
        If a row has no date, the rows have no single order, or the calendar is too long.
    """
    found = getattr(data, "dates", None)
    if isinstance(found, np.ndarray):
        # The reader has already ordered the rows, and left gaps where they belong.
        dated = found.dtype.kind == "M"
        return Calendar(found.copy(), np.arange(len(found)), None, ()) if dated else None
    if (stamps := stamps_of(getattr(data, "index", None))) is None:
        return None
    if (undated := np.isnat(stamps.local)).any():
        raise ValueError(
            f"the row at position {undated.argmax()} has no date (NaT); date it or drop it"
        )
    timeline = Timeline(stamps)
    if len(timeline.repeated) and not timeline.direction:
        date = plainest(timeline.dates[timeline.repeated[:1]])[0]
        raise ValueError(
            f"the date {date} is repeated and the index is not in order; keep one row for each "
            "date, or pass the values without their dates to take the rows as they come"
        )
    calendar = timeline.calendar()
    notes = ("the rows were sorted by date",) * (timeline.direction != 1) + calendar.notes
    return replace(calendar, zone=zones.name_of(stamps.zone), notes=notes)


def dates_of(data: Any) -> Dates | None:
    """The dates of a reader's series or a pandas index, as local times in the order given."""
    found = getattr(data, "dates", None)
    if isinstance(found, np.ndarray):
        return found.copy() if found.dtype.kind == "M" else None
    stamps = stamps_of(getattr(data, "index", None))
    return None if stamps is None or np.isnat(stamps.local).any() else stamps.local


def coarsest(dates: Dates) -> Dates:
    """Whole days as days, so that they print without a time."""
    days = dates.astype("datetime64[D]")
    return days if (days == dates).all() else dates


def following(dates: Dates | None, steps: int, zone: str | None = None) -> Dates | None:
    """The next dates of a calendar, as local times in `zone`, or None if they cannot be known."""
    if dates is None or len(dates) < 2 or np.isnat(dates).any():
        return None
    clock = zones.named(zone) if zone else None
    # The plainest unit also reaches furthest: nanoseconds end in the year 2262.
    timeline = Timeline(Stamps(dates := plainest(dates), None, clock))
    if timeline.direction != 1 or len(timeline.repeated) or (zone and not clock):
        return None
    future = timeline.following(steps)
    return coarsest(future) if dates.dtype == "M8[D]" else future
