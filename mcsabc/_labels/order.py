"""Puts the rows of a series in the order of their times, with a gap where one is absent."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import limits
from .._base.dates import Dates, Stamps, Timeline, zones
from .._base.dates.timeline import plainest
from .._base.types import Floats, Ints
from .index import Index
from .times import Times

_SEVERAL = (
    "the data may hold several series; fit one of them, or all with models.Additive, or give each "
    "row a time of its own"
)


@dataclass(frozen=True, eq=False)
class Order:
    #: The given row for each step, or -1 where it has none.
    rows: Ints
    #: The time of each step, if it is known: a local date in the IANA `zone`, or a count.
    dates: Dates | None = None
    zone: str | None = None
    steps: Floats | None = None
    #: For the record; and what may make a fit wrong.
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    #: The dates in UTC, where they came with offsets but no zone.
    utc: Dates | None = None

    def index(self) -> Index | None:
        """Of every step, absent ones too."""
        if self.utc is not None and self.dates is not None:
            return Index.of_times(Times(Stamps(self.dates.astype(self.utc.dtype), self.utc)))
        return index_of_times(self.dates, self.zone, self.steps)

    def without_gaps(self) -> "Order":
        """For rows that are not steps of one series."""
        if (kept := self.rows >= 0).all():
            return replace(self, doubts=())
        dates, steps = (None if own is None else own[kept] for own in (self.dates, self.steps))
        return Order(self.rows[kept], dates, self.zone, steps)  # type: ignore[arg-type]


def index_of_times(
    dates: Dates | None, zone: str | None, steps: Floats | None, periods: bool = False
) -> Index | None:
    """From the times that an `Order` has."""
    if dates is None:
        return None if steps is None else Index.of_times(Times(steps=steps))
    clock = zones.named(zone) if zone else None
    if clock is None:
        return Index.of_times(Times(Stamps(dates), periods=periods))
    ticks = zones.to_instants(dates.astype("M8[us]").view(np.int64), 86400 * 10**6, clock)
    return Index.of_times(Times(Stamps(dates.astype("M8[us]"), ticks.view("M8[us]"), clock)))


def order_of(index: Index | None, *, stepwise: bool = True) -> Order | None:
    """None if the labels say nothing of it. Only rows that are `stepwise` can be absent.

    Raises
    ------
    ValueError
        If a row has no time, the rows have no single order, or there would be too many.
    """
    if index is None or (index.is_counting and not index.titles[0]):
        return None
    times = index.times
    if index.is_ordered:
        return Order(np.arange(len(index)), index.levels[0].copy())
    if not times:
        doubted = stepwise and times.doubt
        return Order(np.arange(len(index)), doubts=(times.doubt,)) if doubted else None
    if times.stamps is None:
        assert times.steps is not None
        found = _by_step(times.steps, index, stepwise)
    elif (dated := _by_date(times, stepwise)) is None:
        return None
    else:
        found = dated
    if times.doubt and (np.diff(found.rows[found.rows >= 0]) < 0).any():
        finding, _, advice = times.doubt.partition("; ")
        doubt = f"{finding}, by which the rows were sorted; {advice}, or pass .to_numpy()"
        found = replace(found, doubts=(*found.doubts, doubt))
    return found if stepwise else found.without_gaps()


def _panel(sorted_times: Dates | Floats, first: str) -> tuple[str, ...]:
    """A few repeated times are slips, or trades in the same second."""
    many = np.mean(sorted_times[1:] == sorted_times[:-1]) > 0.2
    return (f"many times, such as {first}, occur more than once, so {_SEVERAL}",) * bool(many)


def _by_date(times: Times, stepwise: bool) -> Order | None:
    assert times.stamps
    if (undated := np.isnat(times.stamps.local)).any():
        raise ValueError(
            f"the row at position {undated.argmax()} has no date (NaT); date it or drop it"
        )
    timeline, doubts = Timeline(times.stamps), tuple[str, ...]()
    if len(timeline.repeated):
        date = str(plainest(timeline.dates[timeline.repeated[:1]])[0])
        doubts = _panel(timeline.dates, date)
        if not timeline.direction and times.periods and not stepwise:
            return None
        if not timeline.direction:
            raise ValueError(
                f"the date {date} is repeated and the index is not in order; keep one row for each "
                "date, or pass the values without their dates to take the rows as they come"
                + "; for several series, see models.Additive"
                * bool(doubts)
            )
    calendar = timeline.calendar()
    notes = ("the rows were sorted by date",) * (timeline.direction != 1) + calendar.notes
    zone, utc, rows = zones.name_of(times.stamps.zone), None, calendar.rows
    if zone is None and times.stamps.utc is not None:
        # An absent step has the offset of the row before it.
        before = rows[np.maximum.accumulate(np.where(rows < 0, 0, np.arange(len(rows))))]
        utc = calendar.dates - (times.stamps.local - times.stamps.utc)[before]
    return Order(rows, calendar.dates, zone, None, notes, doubts, utc)


def _by_step(steps: Floats, index: Index, stepwise: bool) -> Order:
    if (unknown := ~np.isfinite(steps)).any():
        raise ValueError(
            f"the row at position {unknown.argmax()} has no time; give it one or drop it"
        )
    rows = np.argsort(steps, kind="stable")
    gaps = np.diff(steps := steps[rows])
    if not gaps.all():
        first = repr(index.label(int(rows[gaps.argmin()])))
        doubt = (
            f"the time {first} occurs more than once, so the rows keep their order, and {_SEVERAL}"
        )
        return Order(np.arange(len(rows)), doubts=(doubt,))
    notes = ("the rows were sorted by their labels",) * bool((np.diff(rows) < 0).any())
    if not (len(gaps) and stepwise):
        return Order(rows, steps=steps, notes=notes)
    # Decimal years are rounded, so the step is the mean of the short intervals.
    stride = gaps[gaps < 1.5 * gaps.min()].mean()
    counts = np.rint(gaps / stride)
    if (np.abs(gaps / stride - counts) > 0.3).any() or np.mean(counts == 1) < 0.25:
        uneven = "the times are unevenly spaced, yet the steps count as equal"
        return Order(rows, steps=steps, notes=(*notes, uneven))
    if (size := int(counts.sum()) + 1) > limits.OBSERVATIONS:
        raise ValueError(
            f"with the times that have no row there would be {size:,} values, above the limit of "
            f"{limits.OBSERVATIONS:,}; the longest gap follows {index.label(rows[gaps.argmax()])!r}"
        )
    places, spread = np.append(0, counts.cumsum()).astype(np.intp), np.full(size, -1)
    spread[places] = rows
    if absent := size - len(rows):
        after = index.label(rows[np.argmax(counts > 1)])
        notes += (f"steps with no row are gaps: {absent}, the first after {after!r}",)
    return Order(spread, steps=np.interp(np.arange(size), places, steps), notes=notes)
