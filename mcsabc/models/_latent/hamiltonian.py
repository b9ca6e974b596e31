"""Short runs of Hamiltonian Monte Carlo, for latent processes that have no exact sampler.

A run starts from a normal approximation, and moves in coordinates in which that is standard. The
normal part of the motion is a rotation, done exactly (split HMC), so a few steps reach a nearly
independent draw even in thousands of dimensions.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.types import Floats
from .._processes.precision import Prior
from .density import Expansion, Laplace

METHOD = "short runs of Hamiltonian Monte Carlo from a normal approximation"
#: Moves from Laplace's approximation before the first draw.
_WARM_UP = 8
_FEWEST_STEPS, _MOST_STEPS = 3, 64


class Point(NamedTuple):
    """A row for each of several chains."""

    position: Floats
    latent: Floats
    energy: Floats
    #: What the standard normal does not account for.
    force: Floats


class Chain:
    def __init__(
        self,
        potential: Callable[[Floats], Point],
        shape: tuple[int, ...],
        random: np.random.Generator,
    ) -> None:
        self._potential, self._random, self._steps = potential, random, _FEWEST_STEPS
        self.point = potential(random.standard_normal(shape))

    def move(self) -> float:
        """One trajectory of about a quarter turn; returns its mean chance of acceptance."""
        point, momentum = self.point, self._random.standard_normal(self.point.position.shape)
        angle = self._random.uniform(0.8, 1.2) * math.pi / 2 / self._steps
        cos, sin = math.cos(angle), math.sin(angle)
        before = point.energy + np.square(momentum).sum(axis=1) / 2
        with np.errstate(all="ignore"):
            for _ in range(self._steps):
                position, momentum = point.position, momentum + angle / 2 * point.force
                point = self._potential(cos * position + sin * momentum)
                momentum = cos * momentum - sin * position + angle / 2 * point.force
            gains = before - point.energy - np.square(momentum).sum(axis=1) / 2
        chances = np.nan_to_num(np.exp(np.minimum(gains, 0.0)))
        accepted = self._random.random(len(chances)) < chances
        for old, new in zip(self.point, point, strict=True):
            old[accepted] = new[accepted]
        return float(chances.mean())

    def warmed_up(self, moves: int, least: float = 0.7) -> Floats:
        """The latent values after that many moves. One whose chance is under `least` does not
        count, and shortens the steps."""
        while moves:
            if self.move() > least or self._steps == _MOST_STEPS:
                moves -= 1
            else:
                self._steps = min(self._steps * 3 // 2, _MOST_STEPS)
        return self.point.latent


def series(
    prior: Prior, density: Callable[[Floats], Expansion], count: int, random: np.random.Generator
) -> Floats:
    """Successive latent series of one chain, from Laplace's approximation."""
    laplace = Laplace(prior, density)

    def potential(positions: Floats) -> Point:
        state = laplace.mode + laplace.factor.colour(positions[0])
        energy, gradient, _ = laplace.energy(state)
        force = positions - laplace.factor.whiten(gradient)
        return Point(positions, prior.latent(state)[None], np.array([energy]), force)

    chain = Chain(potential, (1, prior.size), random)
    found = np.empty((count, chain.warmed_up(_WARM_UP, 0.3).size))
    for path in found:
        chain.move()
        path[:] = chain.point.latent
    return found
