"""Calendars with closing times, as markets have. Times are ticks, with `day` to a day."""

from collections import Counter

import numpy as np

from .zones import Ticks

#: No weekend or holiday lasts longer than this many days.
LONGEST_CLOSURE = 14

# Weekdays count from Monday, and the first day of 1970 was a Thursday.
_THURSDAY, _FRIDAY, _SATURDAY, _SUNDAY = 3, 4, 5, 6


def runs(lengths: Ticks) -> tuple[Ticks, Ticks]:
    """Lay runs of these lengths end to end. Give each item's run, and its place in it from 1."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(1, len(run) + 1) - (lengths.cumsum() - lengths)[run]


def closes(ticks: Ticks, step: int, day: int) -> bool:
    """Tell whether the dates are absent at set times of the day or the week, not at random."""
    hour = day // 24
    if step < hour:
        ticks, step = ticks // hour * hour, hour
        ticks = ticks[np.append(True, ticks[1:] != ticks[:-1])]
    gaps = np.diff(ticks)
    lost = np.where(gaps > LONGEST_CLOSURE * day, 0, (gaps + step // 2) // step - 1).clip(0)
    row, place = runs(lost)
    absent = ticks[row] + place * step
    cell = hour if step <= day // 2 else day
    if _skips_weekends(ticks, absent, day, cell):
        return True
    for cycle in (day, 7 * day) if cell == hour else (7 * day,):
        size = cycle // cell
        seen, missed = (np.bincount(t % cycle // cell, minlength=size) for t in (ticks, absent))
        # A market may open on the odd Saturday.
        closed = missed > 9 * seen
        # One night is proof enough. Other closures must recur more often than chance explains.
        if cycle == day and closed.sum() * step >= day // 2:
            return True
        rate = (missed[~closed].sum() + 1) / ((missed + seen)[~closed].sum() + 2)
        if np.minimum(size * rate ** missed[closed & (missed > 1)], 1).prod() < 0.05:
            return True
    return False


def _skips_weekends(ticks: Ticks, absent: Ticks, day: int, cell: int) -> bool:
    """Recognise a weekend, even a single one. By the hour, some markets close only on Saturday."""
    seen, missed = (np.bincount(_weekday(t // day), minlength=7) > 0 for t in (ticks, absent))
    closed = missed & ~seen
    return bool(closed[_SATURDAY] and (cell < day or closed[_FRIDAY] or closed[_SUNDAY]))


def exact_cycle(ticks: Ticks, day: int) -> tuple[int, Ticks] | None:
    """The length of a cycle of whole weeks that the dates repeat, and their places in it."""
    for cycle in range(7 * day, 13 * 7 * day, 7 * day):
        size = int(np.searchsorted(ticks, ticks[0] + cycle))
        if len(ticks) >= 2 * size and (ticks[size:] - ticks[:-size] == cycle).all():
            return cycle, np.sort(ticks[:size] % cycle)
    return None


def usual_week(ticks: Ticks, day: int) -> Ticks:
    """The times of an ordinary recent week, from its start on Thursday."""
    ticks = ticks[ticks // day > ticks[-1] // day - 8 * 7]
    days, starts = np.unique(ticks // day, return_index=True)
    times = [tuple(part.tolist()) for part in np.split(ticks % day, starts[1:])]
    passed = np.bincount(_weekday(np.arange(days[0], days[-1] + 1)), minlength=7)
    week = []
    for weekday in range(7):
        rows = np.flatnonzero(_weekday(days) == weekday)
        if 2 * len(rows) < passed[weekday] or (not passed[weekday] and weekday > _FRIDAY):
            continue
        # The first and the last day may be cut short, so any full day is a better guide.
        found = [times[row] for row in rows if 0 < row < len(days) - 1]
        counts = Counter(found[::-1] or [max(times, key=len)])
        usual = max((count, len(one), -age, one) for age, (one, count) in enumerate(counts.items()))
        week.append((weekday - _THURSDAY) % 7 * day + np.array(usual[-1], np.int64))
    return np.sort(np.concatenate(week)) if week else np.unique(ticks % (7 * day))


def _weekday(days: Ticks) -> Ticks:
    return (days + _THURSDAY) % 7
