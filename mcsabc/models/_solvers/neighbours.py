"""Each noisy value of a field given its nearest earlier ones (Vecchia, 1988).

No matrix of all the sites is made, so the cost is linear in them. Noise weakens the screening by
near sites, and then more neighbours are needed.
"""

import math
from functools import cached_property

import numpy as np
import scipy

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from .._processes.matern import Matern
from .._processes.vecchia import conditional_cost, padded
from .sites import Sites
from .solver import NoisySolver, triangle

#: Sites whose residuals, or whose search for neighbours, are held at once.
_BLOCK = 2**15


class Neighbours(NoisySolver):
    neighbours: int

    def __init__(self, sites: Sites, neighbours: int) -> None:
        super().__init__(sites)
        self.neighbours = neighbours

    @property
    def cost(self) -> float:
        return self.sites.size * conditional_cost(self.neighbours)

    def _blocks(self) -> list[kernels.Sites]:
        size = self.sites.size
        return np.array_split(kernels.sites(np.arange(size)), -(-size // _BLOCK))

    def _kernel(self, machine: Machine) -> _core.Vecchia:
        return self.sites.graph.kernel(self.neighbours, machine)

    def whitened(
        self,
        row: Theta,
        variance: float,
        noise: Floats,
        columns: Floats,
        among: kernels.Sites,
        machine: Machine,
    ) -> tuple[Floats, Floats]:
        """At the sites `among`: each column's standardised error of prediction, and the log sd."""
        process = self.sites.process
        assert isinstance(process, Matern)
        given = process.for_kernel(row, noise / variance)
        found = self._kernel(machine).whiten(machine, given, self.neighbours, among, columns)
        return found[:, :-1] / math.sqrt(variance), found[:, -1] + math.log(variance) / 2

    def cross_products(
        self, row: Theta, variance: float, noise: Floats, columns: Floats, machine: Machine
    ) -> tuple[float, Floats]:
        root, logs = columns[:0], 0.0
        for among in self._blocks():
            machine.check_time()
            white, log_sds = self.whitened(row, variance, noise, columns, among, machine)
            root, logs = triangle(np.vstack([root, white])), logs + 2 * log_sds.sum()
        return logs, root


class NearestOthers(Neighbours):
    """The neighbours need not be earlier, so only `whitened` means anything."""

    def __init__(self, sites: Sites, neighbours: int) -> None:
        super().__init__(sites, min(neighbours, sites.size - 1))

    @cached_property
    def _others(self) -> _core.Vecchia:
        points = padded(self.sites.points)
        tree, ranks = scipy.spatial.KDTree(points), list(range(2, self.neighbours + 2))
        sets = [kernels.sites(tree.query(points[rows], k=ranks)[1]) for rows in self._blocks()]
        return _core.Vecchia.among(points, np.vstack(sets))

    def _kernel(self, machine: Machine) -> _core.Vecchia:
        return self._others
