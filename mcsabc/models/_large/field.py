"""A Matern field as a chain of conditionals on near neighbours (Vecchia, 1988)."""

import math

import numpy as np

from ... import _core
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints
from .._processes.matern import Matern

#: For simulations and predictions.
NEIGHBOURS = 30


def padded(points: Floats) -> Floats:
    return np.ascontiguousarray(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))


def coarse_to_fine(points: Floats) -> Ints:
    return _core.coarse_to_fine(padded(points)).astype(np.intp)


def covariance(
    process: Matern, phi: float, noise: float, noisy: int
) -> tuple[int, float, float, int]:
    """As the kernel takes it: a unit variance, and `noise` at the first `noisy` points."""
    rate = math.sqrt(2 * process.smoothness) / max(phi, 1e-30 * process.extent)
    return int(process.smoothness), rate, min(noise, 1e30), noisy


class Sampler:
    """Joint draws of the field at `new` points, given noisy values at the `old` ones. Each new
    point looks at the nearest of the old and of the new before it."""

    def __init__(self, process: Matern, old: Floats, new: Floats, machine: Machine) -> None:
        self._process, self._machine, self._order = process, machine, coarse_to_fine(new)
        points = padded(np.vstack([old, new[self._order]]))
        self._kernel = _core.Vecchia(machine, points, len(old), NEIGHBOURS)

    def fill(
        self,
        out: Floats,
        phi: float,
        variance: float,
        noise: float,
        known: Floats,
        random: np.random.Generator,
    ) -> None:
        """`out` is draws by new points."""
        draws, sd = random.standard_normal(out.T.shape), math.sqrt(variance)
        given = covariance(self._process, phi, noise / variance, len(known))
        self._kernel.colour(self._machine, given, known / sd, draws)
        draws *= sd
        out[:, self._order] = draws.T
