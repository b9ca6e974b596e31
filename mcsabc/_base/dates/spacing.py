"""Work out how dates are spaced. Times are rising ticks since 1970, with `day` to a day."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from . import months, trading_hours
from .zones import Ticks


@dataclass(frozen=True)
class Fixed:
    """Steps of one length, which the dates may keep only roughly."""

    ticks: Ticks
    length: float
    grain: int  # new dates lie a whole number of these from the given ones
    absent: Ticks  # how many dates are left out after each but the last
    uneven: int = 0  # how many intervals are no whole number of steps

    def after(self, rows: Ticks, steps: Ticks) -> Ticks:
        """The dates so many steps after these rows."""
        grains = np.rint(steps * (self.length / self.grain)).astype(np.int64)
        found: Ticks = self.ticks[rows] + grains * self.grain
        return found


@dataclass(frozen=True)
class Monthly:
    """Steps of a whole number of months, or of parts of a month."""

    ticks: Ticks
    day: int
    periods: months.Periods
    length: int
    absent: Ticks

    def after(self, rows: Ticks, steps: Ticks) -> Ticks:
        """The dates so many steps after these rows."""
        days = self.periods.rule(self.periods.numbers[rows] + steps * self.length)
        return days * self.day + self.ticks[rows] % self.day


@dataclass(frozen=True)
class Trading:
    """Dates with closing times between them. No date is absent, as any might be a holiday."""

    ticks: Ticks
    day: int

    def after(self, rows: Ticks, steps: Ticks) -> Ticks:
        """The dates so many steps after these rows, if there are no holidays."""
        ticks, day = self.ticks, self.day
        cycle, times = trading_hours.exact_cycle(ticks, day) or (
            7 * day,
            trading_hours.usual_week(ticks, day),
        )
        start = ticks[rows]
        if (np.diff(times // day) > 0).all():  # A day that closed early has had its one date.
            start = start // day * day + day - 1
        turns, place = np.divmod(
            np.searchsorted(times, start % cycle, "right") + steps - 1, len(times)
        )
        found: Ticks = (start // cycle + turns) * cycle + times[place]
        return found


Spacing: TypeAlias = Fixed | Monthly | Trading


def usual_step(gaps: Ticks) -> int:
    """The lower quartile, as absent rows only ever lengthen an interval."""
    place = (len(gaps) - 1) // 4
    return int(np.partition(gaps, place)[place])


def spacing_of(ticks: Ticks, day: int) -> Spacing:
    """Find the calendar of two or more dates, trying exact ones before rough ones."""
    gaps = np.diff(ticks)
    even = gaps.min() == gaps.max()
    step = int(gaps[0]) if even else usual_step(gaps)
    long = step >= 8 * day
    if long and (found := _monthly(ticks, day, months.on_fixed_days(ticks // day))):
        return found
    if even:
        return Fixed(ticks, step, step, np.zeros(len(gaps), np.int64))
    if step < 4 * day and trading_hours.closes(ticks, step, day):
        return Trading(ticks, day)
    if (absent := _absent(gaps, step)) is not None:
        return Fixed(ticks, step, step, absent)
    if long and (found := _monthly(ticks, day, months.on_moving_days(ticks // day))):
        return found
    rough = _rough(ticks, gaps, step)
    return Trading(ticks, day) if rough.uneven and trading_hours.exact_cycle(ticks, day) else rough


def _absent(gaps: Ticks, step: int) -> Ticks | None:
    """The dates left out of each interval, if all are whole steps and the step itself recurs."""
    if step < 1 or np.count_nonzero(gaps == step) < min(2, len(gaps)):
        return None
    steps = gaps // step
    return steps - 1 if (steps * step == gaps).all() else None


def _monthly(ticks: Ticks, day: int, periods: months.Periods | None) -> Monthly | None:
    if periods is None or (gaps := np.diff(periods.numbers)).min() < 1:
        return None
    absent = _absent(gaps, step := usual_step(gaps))
    return None if absent is None else Monthly(ticks, day, periods, step, absent)


def _rough(ticks: Ticks, gaps: Ticks, step: int) -> Fixed:
    """Allow for a logger that is seconds late, a week that ends early, or a few extra rows."""
    single = gaps[(4 * gaps > 3 * step) & (2 * gaps < 3 * step)]
    grain = int(np.median(single))
    length = float(grain)
    if np.mean(single == grain) < 0.75:
        length, grain = float(single.mean()), int(np.gcd.reduce(gaps))
    steps = np.rint(gaps / length).clip(1)
    uneven = int(np.count_nonzero(np.abs(gaps / length - steps) > 0.3))
    # Among few dates, or many that are out of step, a long interval is no sign of an absent row.
    if len(single) < 8 or uneven > len(gaps) / 10:
        middle = int(np.sort(gaps)[(len(gaps) - 1) // 2])
        uneven = int(np.count_nonzero(np.abs(gaps / middle - 1) > 0.3))
        return Fixed(ticks, middle, middle, np.zeros(len(gaps), np.int64), uneven)
    return Fixed(ticks, length, grain, steps.astype(np.int64) - 1, uneven)
