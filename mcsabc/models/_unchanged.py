"""Returns of prices that did not change. Their density has no bound as the variance falls.

Rounding explains some, and those are data. A halt or a stale quote is no observation at all.
"""

from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Mask

#: Returns in a stretch over which the tick, as a share of the price, and the volatility are steady.
_STRETCH = 250
#: Once demeaned, an unchanged price is a repeated value within this share of the mean size.
_NEAR_ZERO = 0.25
#: The chance that rounding alone gives what is called a halt.
_LEVEL = 0.002


class Unchanged(NamedTuple):
    places: Mask
    #: The size of the smallest change in each one's stretch.
    ticks: Floats
    #: Those that rounding does not explain.
    stale: Mask


def _value(returns: Floats) -> float:
    """That of an unchanged price. Rounding repeats other values too, so the nearest to zero of the
    commonest is taken."""
    small = returns[np.abs(returns) < _NEAR_ZERO * np.nanmean(np.abs(returns))]
    values, counts = np.unique(small, return_counts=True)
    common = values[counts > max(2, counts.max(initial=0) / 3)]
    return float(common[np.abs(common).argmin()]) if len(common) else 0.0


def _run_lengths(places: Mask) -> Floats:
    """Of the run that each place is in."""
    runs = np.cumsum(np.append(True, places[1:] != places[:-1]))
    return np.asarray(np.bincount(runs)[runs] * places, dtype=float)


def unchanged(returns: Floats) -> Unchanged:
    sizes = np.abs(returns - _value(returns))
    places, n = sizes == 0, len(returns)
    ticks, stale = np.zeros(n), np.zeros(n, dtype=bool)
    if not places.any():
        return Unchanged(places, ticks, stale)
    lengths = _run_lengths(places)
    for rows in np.array_split(np.arange(n), max(1, n // _STRETCH)):
        moved, zeros = sizes[rows][sizes[rows] > 0], rows[places[rows]]
        if not len(moved):
            stale[zeros] = True
            continue
        ticks[rows] = moved.min()
        # The share that a peaked (Laplace) law rounds to zero, if its moves have this mean size.
        # It overstates, because zeros that are kept do less harm than calm days that are lost.
        excess = max(moved.mean() / moved.min() - 1, 0.1)
        share = 1 - np.sqrt(excess / (1 + excess))
        halted = len(rows) * min(2 * share, (1 + share) / 2) ** lengths[zeros] < _LEVEL
        halted &= lengths[zeros] > 2
        expected = len(moved) * share / (1 - share)
        stale[zeros] = halted | (np.sum(~halted) > 1.5 * expected + 3 * np.sqrt(expected) + 3)
    return Unchanged(places, ticks, stale)
