"""A process as a chain of conditionals on near neighbours (Vecchia, 1988)."""

import threading
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints
from ..._engine.task import Portable

#: For simulations and predictions.
NEIGHBOURS = 30

_Number = TypeVar("_Number", np.float64, np.intp)


def conditional_cost(neighbours: int) -> float:
    """Of one site's conditional, in seconds on a nominal machine."""
    return 2e-7 + neighbours**2 * (2.8e-9 + 1.1e-11 * neighbours)


def distinct(points: NDArray[_Number]) -> tuple[NDArray[_Number], Ints]:
    """The distinct rows, sorted, and the place of each given row among them."""
    order = np.lexsort(points.T)
    new = np.append(True, (np.diff(points[order], axis=0) != 0).any(axis=1))
    places = np.empty(len(points), dtype=np.intp)
    places[order] = np.cumsum(new) - 1
    return points[order[new]], places


def padded(points: Floats) -> Floats:
    return np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))


def coarse_to_fine(points: Floats) -> Ints:
    """Early sites are far apart, and carry the long range (Guinness, 2018)."""
    return _core.coarse_to_fine(padded(points)).astype(np.intp)


class Graph(Portable):
    """Points in order, each with its nearest earlier ones."""

    def __init__(self, points: Floats) -> None:
        self.points = points

    @cached_property
    def axes(self) -> int:
        """Those along which the points spread. On a sphere they hardly do along the third."""
        some = self.points[:1000]
        lengths = np.linalg.svd(some - some.mean(axis=0), compute_uv=False)
        return int(
            np.count_nonzero(lengths > lengths[0] * np.array([0, 0.01, 0.2])[: len(lengths)])
        )

    @cached_property
    def _kernels(self) -> tuple[threading.Lock, dict[int, _core.Vecchia]]:
        return threading.Lock(), {}

    def kernel(self, neighbours: int, machine: Machine) -> _core.Vecchia:
        """One search serves any smaller number of neighbours too."""
        lock, known = self._kernels
        with lock:
            if max(known, default=0) < neighbours:
                known.clear()
                count = max(neighbours, 40)
                known[count] = _core.Vecchia(machine, padded(self.points), 0, count)
            return known[max(known)]

    def sets(self, neighbours: int, machine: Machine) -> kernels.Sites:
        """A row for each point, the nearest first. A spare place has the point itself."""
        return self.kernel(neighbours, machine).sets(neighbours)

    @cached_property
    def _offsets(self) -> dict[int, tuple[Ints, Ints]]:
        return {}

    def offsets(self, neighbours: int, machine: Machine) -> tuple[Ints, Ints]:
        """For a series, most of whose neighbourhoods are alike: each kind's times less its own,
        which comes last; and the kind of each time."""
        if neighbours not in self._offsets:
            times = self.points.astype(np.intp)
            offsets = np.pad(times[self.sets(neighbours, machine), 0] - times, ((0, 0), (0, 1)))
            self._offsets[neighbours] = distinct(offsets)
        return self._offsets[neighbours]


class Sampler:
    """Joint draws of a field at `new` points, given noisy values at the `old` ones. Each new
    point looks at the nearest of the old and of the new before it."""

    def __init__(self, old: Floats, new: Floats, machine: Machine) -> None:
        self._order, self._first = coarse_to_fine(new), len(old)
        points = padded(np.vstack([old, new[self._order]]))
        self._kernel = _core.Vecchia(machine, points, len(old), NEIGHBOURS)
        looked_at = np.zeros(len(points), dtype=bool)
        looked_at[self._kernel.sets(NEIGHBOURS)] = True
        #: The old points that matter.
        self.needed = np.flatnonzero(looked_at[: len(old)])

    def draw(
        self, machine: Machine, given: kernels.Matern, known: Floats, random: np.random.Generator
    ) -> Floats:
        """Draws by new points, for a field of unit variance. `known` is draws by `needed`."""
        draws = np.empty((self._first + len(self._order), len(known)))
        draws[self.needed] = known.T
        random.standard_normal(out=draws[self._first :])
        self._kernel.colour(machine, given, draws)
        return draws[self._first + np.argsort(self._order)].T
