"""Pairs of stations, in bands of distance."""

import numpy as np

from ..._base.types import Floats, Ints, Mask
from ...scores._layouts import Component, Layout, Tuples
from ...scores._terms import Term
from .dependence import offsets_of

_BANDS = 4


def _tuples(members: Ints, years: int) -> tuple[Tuples]:
    size = members.shape[1]
    return (Tuples(years, np.zeros((1, size, size)), lambda: (members, 0 * members[:, 0])),)


def pairs_of(component: Component) -> Ints:
    return component.groups[0].listed()[0]


class Bands(Layout):
    """`observed` is sites by years."""

    advice = "annual maxima; use pairwise(max_distance=...), and with GEV margins onewise()"

    def __init__(self, observed: Mask, sites: Floats, *, margins: bool) -> None:
        super().__init__(observed)
        self._sites, self._margins = sites, margins

    def _resolve(self, term: Term) -> list[Component] | None:
        count, seen = len(self._sites), self.observed.astype(float)
        if term.kind == "onewise" and self._margins:
            return [
                Component("onewise", term.kind, _tuples(np.arange(count)[:, None], int(seen.sum())))
            ]
        if term.kind != "pairwise" or term.lags is not None:
            return None
        pairs = np.column_stack(np.triu_indices(count, 1))
        distances, years = np.hypot(*offsets_of(self._sites).T), (seen @ seen.T)[*pairs.T]
        kept = (distances < (term.max_distance or np.inf)) & (years > 0)
        if not kept.any():
            raise ValueError(
                f"scores.{term} finds no stations with a year in common; the nearest are "
                f"{distances.min():g} apart"
            )
        pairs, distances, years = pairs[kept], distances[kept], years[kept]
        # The bands are even in log distance. Their start leaves out a few chance neighbours.
        keys = np.round(distances / distances.max(), 9)
        start = max(np.sort(keys)[min(count // 16, len(keys) - 1)], 1e-9)
        ends = np.geomspace(start, 1, _BANDS + 1)[1:] * (1 + 1e-10)
        bands, found = np.searchsorted(ends, keys), []
        for rows in bands == np.unique(bands)[:, None]:
            low, high = (f"{end(distances[rows]):.3g}" for end in (np.min, np.max))
            name = f"distance {low}" if low == high else f"distances {low} to {high}"
            found.append(Component(name, term.kind, _tuples(pairs[rows], int(years[rows].sum()))))
        return found
