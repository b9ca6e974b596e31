"""Put the times of some rows in order, and find the dates between and after them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import limits
from ..types import Ints
from . import trading_hours, zones
from .index import Dates, Stamps
from .spacing import Fixed, Spacing, Trading, spacing_of, usual_step
from .zones import Ticks

_PER_DAY = {"s": 86400, "ms": 86400 * 10**3, "us": 86400 * 10**6, "ns": 86400 * 10**9}


@dataclass(frozen=True, eq=False)
class Calendar:
    """Every date from a data set's first to its last.

    Attributes
    ----------
    dates : ndarray of datetime64, shape (n,)
        Local clock times, oldest first. An hour repeats where the clocks go back.
    rows : ndarray of int, shape (n,)
        The input's row for each date, or -1 where it has none.
    zone : str or None
        The IANA name of the time zone.
    notes : tuple of str
        What the user should be told, as sentences with no capital or full stop.
    """

    dates: Dates
    rows: Ints
    zone: str | None
    notes: tuple[str, ...]


class Timeline:
    """The times of some rows, put in order.

    Attributes
    ----------
    order : ndarray of int, shape (n,)
        The rows, oldest first.
    direction : int
        1 if the rows came oldest first, -1 if newest first, and 0 if in neither order.
    dates : ndarray of datetime64, shape (n,)
        Their local times, in that order.
    repeated : ndarray of int
        The places in `dates` whose next date is the same moment.
    """

    def __init__(self, stamps: Stamps) -> None:
        unit, _ = np.datetime_data(stamps.local.dtype)
        self._unit = unit if unit in _PER_DAY else "s"
        self._day, self._zone = _PER_DAY[self._unit], stamps.zone
        local = self._ticks(stamps.local)
        utc = local if stamps.utc is None else self._ticks(stamps.utc)
        self.order, self.repeated = np.arange(len(local)), np.empty(0, np.intp)
        self.direction = -1 if len(utc) and utc[-1] < utc[0] else 1
        rows: slice | Ints = slice(None, None, self.direction)
        utc = utc[rows]
        if not (utc[1:] > utc[:-1]).all():
            if stamps.utc is None and (zone := self._zone or zones.explaining(utc, self._day)):
                self._zone, utc = zone, zones.to_instants(utc, self._day, zone)
            if (utc[1:] < utc[:-1]).any():
                utc = utc[rows]
                rows, self.direction = utc.argsort(kind="stable"), 0
                utc = utc[rows]
            self.repeated = np.flatnonzero(utc[1:] == utc[:-1])
        elif stamps.utc is None and self._zone:
            utc = zones.to_instants(utc, self._day, self._zone)
        self.order, self.dates = self.order[rows], stamps.local[rows]
        self._local, self._utc = local[rows], utc
        self._shifts = self._zone is not None or stamps.utc is not None

    def remarks(self) -> tuple[int, list[str]]:
        """How many dates have no row, and what else is irregular about the dates."""
        if len(self.repeated):
            date = plainest(self.dates[self.repeated[:1]])[0]
            return 0, [f"some dates occur more than once (the first is {date})"]
        if len(self.dates) < 2:
            return 0, []
        spacing, _ = self._spacing
        if isinstance(spacing, Trading):
            gaps = np.diff(spacing.ticks)
            if gaps.max() <= trading_hours.LONGEST_CLOSURE * self._day:
                return 0, []
            start, end = plainest(self.dates[gaps.argmax() :][:2])
            return 0, [f"there is no row between {start} and {end}, yet they count as consecutive"]
        notes = []
        if isinstance(spacing, Fixed) and spacing.uneven:
            notes.append(
                f"the dates are unevenly spaced in {spacing.uneven} of {len(spacing.absent)} "
                "intervals, yet the steps count as equal"
            )
        return int(spacing.absent.sum()), notes

    def calendar(self) -> Calendar:
        """Give every date of a regular calendar a place, unless some date is repeated."""
        absent, notes = self.remarks()
        if not absent:
            return Calendar(self.dates, self.order, None, tuple(notes))
        spacing, _ = self._spacing
        assert not isinstance(spacing, Trading)
        size = len(self.dates) + absent
        if size > limits.OBSERVATIONS:
            start, end = plainest(self.dates[spacing.absent.argmax() :][:2])
            raise ValueError(
                f"with the dates that have no row there would be {size:,} values, above the limit "
                f"of {limits.OBSERVATIONS:,}; the longest gap is from {start} to {end}"
            )
        before, steps = trading_hours.runs(spacing.absent)
        added = self._after(before, steps).astype(self.dates.dtype)
        first = plainest(added[:1])[0]
        notes.insert(
            0,
            f"1 date has no row and is a gap ({first})"
            if absent == 1
            else f"{absent} dates have no row and are gaps (the first is {first})",
        )
        dates, rows = (
            np.insert(self.dates, before + 1, added),
            np.insert(self.order, before + 1, -1),
        )
        return Calendar(dates, rows, None, tuple(notes))

    @property
    def is_regular(self) -> bool:
        """Whether later dates can be foreseen, as they cannot with holidays or uneven steps."""
        spacing, _ = self._spacing
        return not (isinstance(spacing, Trading) or (isinstance(spacing, Fixed) and spacing.uneven))

    def following(self, steps: int) -> Dates:
        """The next dates after two or more distinct ones."""
        return self._after(np.full(steps, len(self.dates) - 1), np.arange(1, steps + 1))

    def _after(self, rows: Ticks, steps: Ticks) -> Dates:
        spacing, in_utc = self._spacing
        ticks = spacing.after(rows, steps)
        if in_utc and self._zone:
            ticks += zones.offsets(ticks, self._day, self._zone)
        elif in_utc:
            ticks += self._local[rows] - self._utc[rows]
        return ticks.view(f"M8[{self._unit}]")

    @cached_property
    def _spacing(self) -> tuple[Spacing, bool]:
        """The spacing, and whether it holds in UTC, as hours do, or on the clock, as days do."""
        local, utc, day = self._local, self._utc, self._day
        if not self._shifts:
            return spacing_of(local, day), False
        if (local[1:] <= local[:-1]).any():
            return spacing_of(utc, day), True
        step = usual_step(np.diff(utc))
        grain = day if step >= day - day // 24 else step
        off_clock, off_utc = (np.count_nonzero(np.diff(t) % grain) for t in (local, utc))
        on_clock = spacing_of(local, day)
        if off_clock != off_utc:
            in_utc = bool(off_utc < off_clock)
        else:
            in_utc = step % day != 0 and not isinstance(on_clock, Trading)
        return spacing_of(utc, day) if in_utc else on_clock, in_utc

    def _ticks(self, dates: Dates) -> Ticks:
        return dates.astype(f"M8[{self._unit}]", copy=False).view(np.int64)


def plainest(dates: Dates) -> Dates:
    """The same dates in the longest unit that holds them."""
    for unit in ("D", "s", "us"):
        if ((plain := dates.astype(f"M8[{unit}]")) == dates).all():
            return plain
    return dates
