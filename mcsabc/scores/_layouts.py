"""How the observations are arranged, and which of them each component joins."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from .._base import limits
from .._base.types import Floats, Ints, Mask
from ._terms import Scores, Term

_DEFAULT_BANDS = ((1,), (2,), (3, 4), tuple(range(5, 9)), tuple(range(9, 17)), tuple(range(17, 33)))
#: A field with more distances than this, or with few pairs at each, is binned.
_MOST_DISTANCES = 40
#: Upper ends of the bins as shares of the pairs: near pairs say the most, so they get narrow bins.
_BIN_SHARES = (1 / 8, 1 / 4, 1 / 2, 1.0)


@dataclass(frozen=True, eq=False)
class Tuples:
    """Tuples of observed sites. Those of one kind have the same separations, hence the same law."""

    count: int
    #: Distances between the members: kinds by size by size.
    separations: Floats
    #: Lists the sites (tuples by size) and each tuple's kind. Late, as tables never need it.
    listing: Callable[[], tuple[Ints, Ints]]

    @property
    def size(self) -> int:
        return int(self.separations.shape[1])

    def listed(self) -> tuple[Ints, Ints]:
        """Each tuple ascending, and the tuples in order of their last site."""
        return self.listing()


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    kind: str
    groups: tuple[Tuples, ...] = ()
    weight: float = 1.0

    @property
    def entries(self) -> int:
        return sum(group.count * group.size for group in self.groups)

    def check_listable(self) -> None:
        if sum(group.count * group.size**2 for group in self.groups) > 2 * limits.TUPLE_ENTRIES:
            raise ValueError(
                f"the component {self.name!r} joins too many observations (the limit is "
                f"{limits.TUPLE_ENTRIES:,} in pairs); use fewer lags or a shorter distance"
            )


Stack: TypeAlias = Sequence[Component]


class Layout(ABC):
    """`observed` has one entry for each site."""

    #: Completes "... does not apply to".
    advice: str

    def __init__(self, observed: Mask) -> None:
        self.observed = observed

    @abstractmethod
    def _resolve(self, term: Term) -> list[Component] | None:
        """None if the term makes no sense here. Components without tuples are dropped."""

    def components(self, scores: Scores) -> list[Component]:
        found = []
        for term in scores._terms:
            parts = (
                [Component("conditional", term.kind)]
                if term.kind == "conditional"
                else self._resolve(term)
            )
            if parts is None:
                raise ValueError(
                    f"scores.{replace(term, weight=1.0)} does not apply to {self.advice}"
                )
            found += [replace(part, weight=term.weight) for part in parts]
        if len(found) > limits.COMPONENTS:
            raise ValueError(
                f"scores has {len(found)} components; the limit is {limits.COMPONENTS}"
            )
        return found


def _nothing(term: Term, why: str) -> ValueError:
    return ValueError(f"scores.{term} finds no observations to join: {why}")


class SeriesLayout(Layout):
    advice = (
        "a time series; use onewise(), pairwise(lags=...), differences(lags=...), "
        "consecutive(k) or conditional()"
    )

    def _tuples(self, offsets: Sequence[int]) -> Tuples:
        steps = np.array(offsets)

        def complete() -> Mask:
            length = max(len(self.observed) - offsets[-1], 0)
            return np.asarray(
                np.logical_and.reduce([self.observed[k : k + length] for k in offsets])
            )

        def listing() -> tuple[Ints, Ints]:
            first = np.flatnonzero(complete())
            return first[:, None] + steps, np.zeros_like(first)

        separations = np.abs(steps[:, None] - steps).astype(float)[None]
        return Tuples(int(np.count_nonzero(complete())), separations, listing)

    def _resolve(self, term: Term) -> list[Component] | None:
        if term.max_distance is not None:
            return None
        if term.kind == "onewise":
            named = [("onewise", [[0]])]
        elif term.order is not None:
            named = [(f"consecutive({term.order})", [list(range(term.order + 1))])]
        else:
            bands = term.lags or [
                band for band in _DEFAULT_BANDS if 4 * band[-1] <= len(self.observed)
            ]
            prefix = "differences at " if term.kind == "differences" else ""
            named = [(prefix + _band_name(band), [[0, lag] for lag in band]) for band in bands]
        found = []
        for name, patterns in named:
            groups = tuple(group for group in map(self._tuples, patterns) if group.count)
            if groups:
                found.append(Component(name, term.kind, groups))
            elif term.lags or term.order:
                raise _nothing(term, f"the series is too short, or has too many gaps, for {name}")
        return found


def _band_name(band: Sequence[int]) -> str:
    if len(band) == 1:
        return f"lag {band[0]}"
    whole = band[-1] - band[0] + 1 == len(band)
    return f"lags {band[0]}-{band[-1]}" if whole else f"lags {','.join(map(str, band))}"


def separations_between(first: Floats, second: Floats, *, directed: bool) -> Floats:
    """Of points along a last axis: distances, or if `directed` their offsets as complex numbers."""
    offsets = first - second
    return np.asarray(offsets @ np.array([1, 1j]) if directed else np.linalg.norm(offsets, axis=-1))


class FieldLayout(Layout):
    advice = (
        "a field; use onewise(), pairwise(max_distance=...), differences(max_distance=...), "
        "consecutive(k) or conditional()"
    )

    def __init__(self, observed: Mask, sites: Floats, directed: bool = False) -> None:
        super().__init__(observed)
        self.sites, self.directed = sites, directed
        self.seen = np.flatnonzero(observed)

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.sites[self.seen])

    def separations(self, first: Ints, second: Ints) -> Floats:
        return separations_between(self.sites[first], self.sites[second], directed=self.directed)

    def tuples(self, members: Ints) -> Tuples:
        members = np.sort(members, axis=1)
        members = members[np.argsort(members[:, -1], kind="stable")]
        separations = self.separations(members[:, :, None], members[:, None, :])
        # Equal distances on a grid differ in their last bits.
        keys = np.round(
            separations.reshape(len(members), -1) / (np.abs(separations).max() or 1.0), 10
        )
        _, first, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return Tuples(len(members), separations[first], lambda: (members, kinds.ravel()))

    def _nearest(self, count: int) -> tuple[Floats, Ints]:
        distances, rows = self._tree.query(self._tree.data, k=min(count, len(self.seen)))
        return np.asarray(distances), np.asarray(rows)

    def _resolve(self, term: Term) -> list[Component] | None:
        if term.lags is not None:
            return None
        if term.kind == "onewise":
            return [Component("onewise", term.kind, (self.tuples(self.seen[:, None]),))]
        if term.order is not None:
            members = self.seen[self._nearest(term.order + 1)[1]]
            return [Component(f"consecutive({term.order})", term.kind, (self.tuples(members),))]
        limit = term.max_distance
        if limit is None:
            # Far enough for about a dozen neighbours.
            reach = self._nearest(13)[0][:, -1]
            limit = 1.001 * float(np.median(reach) or reach.max()) or math.inf
        # A sample of the sites tells the number of pairs, without a list of them.
        some = self._tree.data[:: -(-len(self.seen) // 200)]
        near = self._tree.query_ball_point(some, limit, return_length=True).mean()
        if near * len(self.seen) > 2 * limits.TUPLE_ENTRIES:
            raise ValueError(
                f"scores.{term} joins too many sites (the limit is {limits.TUPLE_ENTRIES:,} "
                "pairs); use a shorter distance"
            )
        pairs = self.seen[self._tree.query_pairs(limit * (1 - 1e-9), output_type="ndarray")]
        if not len(pairs):
            raise _nothing(term, f"the nearest sites are {self._nearest(2)[0][:, 1].min():g} apart")
        pairs = pairs[np.lexsort(pairs.T)]
        distances = np.abs(self.separations(pairs[:, 0], pairs[:, 1]))
        keys = np.round(distances / (distances.max() or 1.0), 9)
        ends = np.unique(keys)
        if len(ends) > min(_MOST_DISTANCES, len(pairs) / 4):
            ends = np.unique(np.quantile(keys, _BIN_SHARES, method="higher"))
        bins, found = np.searchsorted(ends, keys), []
        for number in range(len(ends)):
            low, high = (f"{end(distances[bins == number]):.3g}" for end in (np.min, np.max))
            name = f"distance {low}" if low == high else f"distances {low} to {high}"
            prefix = "differences at " if term.kind == "differences" else ""
            found.append(Component(prefix + name, term.kind, (self.tuples(pairs[bins == number]),)))
        return found


class ClusterLayout(Layout):
    advice = "exchangeable data; use onewise(), pairwise(), differences() or conditional()"

    def _resolve(self, term: Term) -> list[Component] | None:
        if (term.lags, term.max_distance, term.order) != (None, None, None):
            return None
        return [Component("all pairs" if term.kind == "pairwise" else term.kind, term.kind)]
