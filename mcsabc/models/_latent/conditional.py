"""Each observation given earlier ones, by a filter along a series or over near neighbours."""

from dataclasses import dataclass

import numpy as np

from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta
from ..._engine.machine import local_machine
from ...scores._layouts import FieldLayout, Layout
from ...scores._stencil import Stencil
from ...scores._summary import Piece
from .._processes.vecchia import Graph, coarse_to_fine
from .kernel import KernelLikelihood
from .signal import Signal

_NEIGHBOURS = 15


@dataclass(frozen=True, eq=False)
class Neighbours:
    sets: kernels.Neighbourhoods
    #: The distinct distances within the neighbourhoods.
    distances: Floats

    @staticmethod
    def of(layout: Layout) -> "Neighbours":
        seen = np.flatnonzero(layout.observed)
        graph = Graph(seen[:, None].astype(float))
        if isinstance(layout, FieldLayout):
            seen = seen[coarse_to_fine(layout.sites[seen])]
            graph = Graph(layout.sites[seen])
        sets = np.column_stack([seen, seen[graph.sets(_NEIGHBOURS, local_machine(1))]])
        sizes, (later, earlier) = (
            np.minimum(np.arange(len(seen)), _NEIGHBOURS) + 1,
            np.tril_indices(_NEIGHBOURS + 1),
        )
        first, second = (sets[:, part][later < sizes[:, None]] for part in (later, earlier))
        separations = (
            layout.separations(first, second)
            if isinstance(layout, FieldLayout)
            else np.abs(first - second).astype(float)
        )
        distances, entries = np.unique(separations, return_inverse=True)
        arrays = (sizes, sets[np.arange(_NEIGHBOURS + 1) < sizes[:, None]], entries)
        return Neighbours(kernels.Neighbourhoods(*map(kernels.sites, arrays)), distances)


class Conditional(KernelLikelihood):
    """The conditional log-likelihood of the data; with no `neighbours`, by the state's filter."""

    def __init__(self, signal: Signal, data: Floats, neighbours: Neighbours | None) -> None:
        super().__init__(signal, data)
        self._neighbours = neighbours

    def _parameters(self, theta: Theta) -> kernels.Parameters:
        if self._neighbours is None:
            return super()._parameters(theta)
        covariances = self._signal.process.rough_covariance(theta, self._neighbours.distances)
        covariances /= self._signal.signal_units.scale**2
        return self._signal.parameters(theta, {"covariances": covariances})

    def _most_rows(self, machine: Machine) -> int:
        most = super()._most_rows(machine)
        if self._neighbours is None:
            return most
        return min(most, max(16 * machine.threads, 2**22 // len(self._neighbours.distances)))

    def _run(
        self, rows: kernels.Parameters, indices: Indices, seed: int, machine: Machine
    ) -> Floats:
        if self._neighbours is None:
            return self._observed.filter(machine, rows)
        return self._observed.neighbours(machine, self._neighbours.sets, rows)

    def piece(self, stencil: Stencil) -> Piece:
        rows = self._parameters(stencil.theta)
        statistic = kernels.Filter(rows)
        if self._neighbours is not None:
            statistic = kernels.NeighbourFilter(rows, self._neighbours.sets)
        # The kernel gives each point's excess over the first, between columns of no use here.
        return Piece(statistic, np.pad(stencil.contrasts.T[1:], ((1, 0), (0, 0))))
