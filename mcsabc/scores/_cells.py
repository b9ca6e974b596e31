"""Cells of observations for look-up tables."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base import kernels
from .._base.types import Floats, Ints

#: Edges are evenly spaced normal scores up to this one, so the tails keep their detail.
_OUTERMOST = 3.6


def _keys(values: Floats, centre: float) -> Ints:
    shifted = kernels.singles(values) - np.float32(centre)
    return (shifted.view(np.uint32) >> 16).astype(np.intp)


@functools.cache
def _values_of_keys(folded: bool) -> tuple[Floats, Ints, Floats]:
    """The value that each key stands for, their order, and the values in that order."""
    with np.errstate(invalid="ignore"):
        values = (np.arange(2**16, dtype=np.uint32) << 16).view(np.float32).astype(float)
    values = np.abs(values) if folded else values
    order = np.argsort(values)
    return values, order, values[order]


@dataclass(frozen=True, eq=False)
class Binning:
    cells: kernels.Cells
    #: The value that stands for each cell.
    values: Floats

    def cell_of(self, values: Floats) -> Ints:
        return self.cells.by_key[_keys(values, self.cells.centre)].astype(np.intp)

    @staticmethod
    def of(sample: Floats, count: int, *, folded: bool = False) -> "Binning":
        """Up to `count` cells suited to `sample`; `folded` ones ignore the sign."""
        sample = np.sort(np.abs(sample) if folded else sample)
        low, middle, high = sample[(np.array([0.01, 0.5, 0.99]) * (len(sample) - 1)).astype(int)]
        # Keys are truncated floats, so centre values that lie far from zero.
        centre = float(middle) if min(abs(low), abs(high)) > high - low and not folded else 0.0
        by_key, order, ascending = _values_of_keys(folded)
        rounded = by_key[_keys(sample, centre)]
        edges = np.unique(rounded)
        if len(edges) > count:
            # Returns near zero have nearly the same likelihood, so they need few cells.
            levels = special.ndtr(
                np.linspace(-1.6 if folded else -_OUTERMOST, _OUTERMOST, count - 1)
            )
            edges = np.unique(np.append(rounded[(levels * len(sample)).astype(int)], edges[0]))
        cells, ends = np.empty(len(order), dtype=np.uint8), np.searchsorted(ascending, edges[1:])
        cells[order] = np.repeat(
            np.arange(len(edges), dtype=np.uint8), np.diff(ends, prepend=0, append=len(order))
        )
        starts = np.searchsorted(rounded, edges)
        medians = sample[(starts + np.append(starts[1:], len(sample)) - 1) // 2]
        return Binning(kernels.Cells(centre, cells, len(edges)), medians)
