"""What fitting and forecasting ask about dates."""

from typing import Any

import numpy as np

from . import zones
from .index import Dates, Stamps, stamps_of
from .timeline import Timeline, plainest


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
