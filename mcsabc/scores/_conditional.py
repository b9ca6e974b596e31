"""Each observation given earlier ones, by a filter along a series or over near neighbours."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._base import kernels
from .._base.kernels import Machine
from .._base.types import Floats, Indices, Ints, Theta, take
from .._engine.task import Task
from ._layouts import Field, Layout
from ._stencil import Stencil
from ._summary import Piece

if TYPE_CHECKING:
    from ..models._signal import Signal

_NEIGHBOURS = 15


@dataclass(frozen=True, eq=False)
class Neighbours:
    sets: kernels.Neighbourhoods
    #: The distinct distances within the neighbourhoods.
    distances: Floats

    @staticmethod
    def of(layout: Layout) -> "Neighbours":
        seen = np.flatnonzero(layout.observed)
        sites = (
            layout.sites if isinstance(layout, Field) else np.arange(len(layout.observed))[:, None]
        )
        if isinstance(layout, Field):
            sets = _farthest_first(layout.sites, seen)
        else:
            sets = [seen[max(0, k - _NEIGHBOURS) : k + 1][::-1] for k in range(len(seen))]
        triangles = [np.tril_indices(size) for size in range(_NEIGHBOURS + 2)]
        first, second = (
            np.concatenate([members[triangles[len(members)][k]] for members in sets])
            for k in (0, 1)
        )
        distances, entries = np.unique(
            np.linalg.norm(sites[first] - sites[second], axis=1), return_inverse=True
        )
        arrays = (np.array([len(members) for members in sets]), np.concatenate(sets), entries)
        return Neighbours(kernels.Neighbourhoods(*map(kernels.sites, arrays)), distances)


def _farthest_first(sites: Floats, seen: Ints) -> list[Ints]:
    """Max-min ordering (Guinness, 2018): early sites are far apart and carry the long range."""
    points = sites[seen]
    gaps = np.full(len(seen), np.inf)
    order = np.empty(len(seen), dtype=np.intp)
    current, sets = int(np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))), []
    for k in range(len(seen)):
        order[k] = current
        distances = np.linalg.norm(points - points[current], axis=1)
        nearest = order[np.argsort(distances[order[:k]], kind="stable")[:_NEIGHBOURS]]
        sets.append(seen[np.append(current, nearest)])
        gaps = np.minimum(gaps, distances)
        gaps[current] = -1.0
        current = int(np.argmax(gaps))
    return sets


class Conditional(Task):
    """The conditional log-likelihood of the data; with no `neighbours`, by the state's filter."""

    def __init__(self, signal: "Signal", data: Floats, neighbours: Neighbours | None) -> None:
        self._signal, self._data, self._neighbours = signal, kernels.singles(data), neighbours

    def _rows(self, theta: Theta) -> tuple[kernels.Law, Floats]:
        if self._neighbours is None:
            return self._signal.rows(theta, self._signal.factors(theta))
        return self._signal.rows(theta, self._signal.covariance(theta, self._neighbours.distances))

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        step, parts = self._signal.law.most_rows, []
        if self._neighbours is not None:
            step = min(step, max(16 * machine.threads, 2**22 // len(self._neighbours.distances)))
        for start in range(0, len(indices), step):
            law, rows = self._rows(take(theta, slice(start, start + step)))
            observed = _core.Observed(self._signal.design, law, self._data)
            if self._neighbours is None:
                parts.append(observed.filter(machine, rows))
            else:
                parts.append(observed.neighbours(machine, self._neighbours.sets, rows))
        return np.concatenate(parts)

    def piece(self, stencil: Stencil) -> Piece:
        law, rows = self._rows(stencil.theta)
        statistic = kernels.Filter(law, rows)
        if self._neighbours is not None:
            statistic = kernels.NeighbourFilter(law, rows, self._neighbours.sets)
        # The kernel gives each point's excess over the first, between two columns of no use here.
        return Piece(statistic, np.pad(stencil.contrasts.T[1:], ((1, 1), (0, 0))))
