"""Each latent value given its nearest earlier ones (Vecchia, 1988). Unlike a noisy value, it is
well screened by a few, however little each observation says."""

import math
from functools import cached_property

import numpy as np

from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from ..._engine.machine import local_machine
from .sites import Sites
from .sparse import Sparse

#: Seconds for a flop, for an entry of the factor, and for a pair of neighbours.
_FLOP, _ENTRY, _PAIR = 1 / 25e9, 8e-9, 2.5e-9


class LatentNeighbours(Sparse):
    neighbours: int

    def __init__(self, sites: Sites, neighbours: int) -> None:
        super().__init__(sites)
        self.neighbours = neighbours

    @cached_property
    def members(self) -> kernels.Sites:
        own = kernels.sites(np.arange(self.sites.size))
        return np.column_stack([self.sites.graph.sets(self.neighbours, local_machine(1)), own])

    @property
    def _fill(self) -> tuple[float, float]:
        """The factor's flops and entries, roughly. In d dimensions a cut through the sites touches
        about ``m^(1/d) n^(1 - 1/d)`` of them, and their block of the factor is dense."""
        n, m, axes = self.sites.size, self.neighbours, max(self.sites.graph.axes, 1)
        block = min(n, m ** (1 / axes) * n ** (1 - 1 / axes))
        entries = n * m * (3.5 + (axes - 1) * 1.4 * math.log2(max(n / m, 1)))
        return 10 * n * m * m + 20 * block**3 / max(axes - 1, 1) ** 2, min(entries, n * n / 2)

    @property
    def cost(self) -> float:
        flops, entries = self._fill
        return (
            flops * _FLOP + entries * _ENTRY + self.sites.size * (self.neighbours + 4) ** 2 * _PAIR
        )

    @property
    def memory(self) -> float:
        return 20.0 * self._fill[1]

    def root(self, row: Theta, variance: float, machine: Machine) -> Floats:
        table = self.sites.process.conditionals(row, self.sites.graph, self.neighbours, machine)
        precisions = 1 / (table[:, -1:] * math.sqrt(variance))
        table[:, -1] = -1
        return np.asarray(-table * precisions)

    def entropy(self, row: Theta, machine: Machine) -> float:
        """Up to a constant. Its fall with more neighbours is the Kullback-Leibler divergence that
        they remove."""
        return -float(np.log(self.root(row, 1.0, machine)[:, -1]).sum())
