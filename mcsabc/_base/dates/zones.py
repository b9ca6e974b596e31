"""Convert between local clock times and UTC. Both are ticks since 1970, with `day` to a day."""

import datetime
import zoneinfo
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Ticks: TypeAlias = NDArray[np.int64]

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
# The days that `datetime` can hold, less a margin.
_FIRST_DAY, _LAST_DAY = -719_000, 2_932_000
# One zone for each common rule. Zones that share a rule change at the same local time.
_COMMON = (
    "America/New_York",
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def named(name: str) -> datetime.tzinfo | None:
    """The zone of this IANA name, if the machine knows it."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def name_of(zone: datetime.tzinfo | None) -> str | None:
    """The IANA name of a zone from zoneinfo, pytz or dateutil. A bare offset has none."""
    if zone is datetime.UTC:
        return "UTC"
    for attribute in ("key", "zone", "_filename"):
        name = str(getattr(zone, attribute, "")).rpartition("zoneinfo/")[2]
        if name and named(name):
            return name
    return None


def offsets(instants: Ticks, day: int, zone: datetime.tzinfo) -> Ticks:
    """How far the zone's clocks are ahead of UTC at each instant."""

    def at(second: int) -> int:
        moment = (_EPOCH + datetime.timedelta(seconds=second)).astimezone(zone)
        return int((moment.utcoffset() or datetime.timedelta()).total_seconds())

    # The zone is asked about each day once, and a change within a day is found by bisection.
    seconds = (instants // (day // 86400)).clip(_FIRST_DAY * 86400, _LAST_DAY * 86400)
    starts, values = [], []
    for start in (np.unique(seconds // 86400) * 86400).tolist():
        low, high = start, start + 86400
        before, after = at(low), at(high)
        while before != after and high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if at(middle) == before else (low, middle)
        starts += [start, high]
        values += [before, after]
    found: Ticks = np.array(values, np.int64)[np.searchsorted(starts, seconds, "right") - 1]
    return found * (day // 86400)


def to_instants(local: Ticks, day: int, zone: datetime.tzinfo) -> Ticks:
    """Convert clock times, given in the order in which they happened, to UTC."""
    early, late = (local - offsets(local + shift, day, zone) for shift in (-day, day))
    early_exists, late_exists = (t + offsets(t, day, zone) == local for t in (early, late))
    instants = np.where(late_exists & ~early_exists, late, early)
    # A time that the clock shows twice is the second one if the first would come too soon, or
    # if only the second keeps up the spacing.
    for row in np.flatnonzero(early_exists & late_exists & (early != late)):
        too_soon = row > 0 and early[row] <= instants[row - 1]
        in_step = row > 1 and late[row] - instants[row - 1] == instants[row - 1] - instants[row - 2]
        if too_soon or in_step:
            instants[row] = late[row]
    return instants


def explaining(local: Ticks, day: int) -> datetime.tzinfo | None:
    """A zone whose clock changes account for every place where these times fail to advance."""
    stalls = local[1:][local[1:] <= local[:-1]]
    # Clocks go back early on a Sunday, which rules out most data at no cost.
    if not len(stalls) or ((stalls - 3 * day) % (7 * day) >= day // 6).any():
        return None
    for zone in filter(None, map(named, _COMMON)):
        instants = to_instants(local, day, zone)
        exist = (instants + offsets(instants, day, zone) == local).all()
        if exist and (instants[1:] > instants[:-1]).all():
            return zone
    return None
