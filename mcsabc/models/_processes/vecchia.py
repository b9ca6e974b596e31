"""A Matern field as a chain of conditionals on near neighbours (Vecchia, 1988)."""

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints

#: For simulations and predictions.
NEIGHBOURS = 30


def padded(points: Floats) -> Floats:
    return np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))


def coarse_to_fine(points: Floats) -> Ints:
    return _core.coarse_to_fine(padded(points)).astype(np.intp)


class Sampler:
    """Joint draws of the field at `new` points, given noisy values at the `old` ones. Each new
    point looks at the nearest of the old and of the new before it."""

    def __init__(self, old: Floats, new: Floats, machine: Machine) -> None:
        self._order = coarse_to_fine(new)
        points = padded(np.vstack([old, new[self._order]]))
        self._kernel = _core.Vecchia(machine, points, len(old), NEIGHBOURS)

    def draw(
        self,
        machine: Machine,
        covariance: kernels.Matern,
        known: Floats,
        count: int,
        random: np.random.Generator,
    ) -> Floats:
        """Draws by new points, for a field of unit variance."""
        draws = random.standard_normal((len(self._order), count))
        self._kernel.colour(machine, covariance, known, draws)
        found = np.empty(draws.T.shape)
        found[:, self._order] = draws.T
        return found
