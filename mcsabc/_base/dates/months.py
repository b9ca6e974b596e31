"""Calendars that follow the months, whose steps differ in length. Days count from 1970."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from .zones import Ticks

#: Gives the day on which each numbered period is dated.
Rule: TypeAlias = Callable[[Ticks], Ticks]

_MEAN_LENGTH = 365.2425 / 12
# The usual ways to date halves and thirds of a month. Day 31 stands for the last.
_PARTS = ((1, 15), (1, 16), (15, 31), (1, 11, 21), (10, 20, 31))


@dataclass(frozen=True)
class Periods:
    """Months, or equal parts of months, numbered from 1970."""

    numbers: Ticks  # the period of each date
    rule: Rule


def on_fixed_days(days: Ticks) -> Periods | None:
    """Recognise dates that keep exactly to the same day, or days, of the month."""
    months = _months(days)
    into = days - _first(months) + 1
    for anchors in ((31,), (int(into.max()),), *_PARTS):
        part = np.searchsorted(anchors, into).clip(max=len(anchors) - 1)
        periods = Periods(months * len(anchors) + part, partial(_on, anchors))
        if (periods.rule(periods.numbers) == days).all():
            return periods
    return None


def on_moving_days(days: Ticks) -> Periods | None:
    """Recognise dates near one place in the month, such as its last trading day."""
    months = _months(days)
    if (np.abs(np.diff(days) / _MEAN_LENGTH - np.diff(months)) > 0.4).any():
        return None
    # Holidays move some dates, so the rule that fits most of them is taken.
    return Periods(months, max(_rules(days), key=lambda rule: int((rule(months) == days).sum())))


def _rules(days: Ticks) -> Iterator[Rule]:
    into = days - _first(_months(days)) + 1
    usual, weekday = int(np.bincount(into).argmax()), int(np.bincount((days + 3) % 7).argmax())
    workdays, one_day = "1111100", "0" * weekday + "1" + "0" * (6 - weekday)
    for anchor in (31, 1, usual):
        yield partial(_on, (anchor,))
        yield partial(_rolled, anchor, workdays, anchor == 31)
    yield partial(_rolled, usual, workdays, True)
    for anchor in (1, 8, 15, 22, 31):
        yield partial(_rolled, anchor, one_day, anchor == 31)


def _on(anchors: tuple[int, ...], periods: Ticks) -> Ticks:
    months, part = np.divmod(periods, len(anchors))
    days: Ticks = np.minimum(_first(months) + np.take(anchors, part), _first(months + 1)) - 1
    return days


def _rolled(anchor: int, weekmask: str, back: bool, months: Ticks) -> Ticks:
    """The nearest of some weekdays, on or after a day of the month, or on or before it."""
    days = _on((anchor,), months).view("M8[D]")
    return np.busday_offset(days, 0, "backward" if back else "forward", weekmask).view(np.int64)


def _months(days: Ticks) -> Ticks:
    return days.view("M8[D]").astype("M8[M]").view(np.int64)


def _first(months: Ticks) -> Ticks:
    return months.view("M8[M]").astype("M8[D]").view(np.int64)
