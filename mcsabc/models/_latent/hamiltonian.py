"""Short runs of Hamiltonian Monte Carlo, for latent processes that have no exact sampler.

A run starts from Laplace's approximation, and moves in coordinates in which that is standard
normal. The normal part of the motion is a rotation, done exactly (split HMC), so a few steps
reach a nearly independent draw even in thousands of dimensions.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._base.types import Floats
from .._processes.precision import Prior
from .density import Expansion, Laplace

METHOD = "short runs of Hamiltonian Monte Carlo from Laplace's approximation"
_WARM_UP = 8
_FEWEST_STEPS, _MOST_STEPS = 4, 64


class Chain:
    def __init__(
        self, prior: Prior, density: Callable[[Floats], Expansion], random: np.random.Generator
    ) -> None:
        self._prior, self._laplace, self._random = prior, Laplace(prior, density), random
        self._position, self._steps = random.standard_normal(prior.size), _FEWEST_STEPS

    def _state(self, position: Floats) -> Floats:
        return self._laplace.mode + self._laplace.factor.colour(position)

    def _potential(self, position: Floats) -> tuple[float, Floats]:
        """The energy, and the force that the standard normal does not account for."""
        energy, gradient, _ = self._laplace.energy(self._state(position))
        return energy, position - self._laplace.factor.whiten(gradient)

    def _move(self) -> float:
        """One trajectory of about a quarter turn; returns its chance of acceptance."""
        position, momentum = self._position, self._random.standard_normal(self._prior.size)
        angle = self._random.uniform(0.8, 1.2) * math.pi / 2 / self._steps
        cos, sin = math.cos(angle), math.sin(angle)
        energy, force = self._potential(position)
        before = energy + momentum @ momentum / 2
        for _ in range(self._steps):
            momentum = momentum + angle / 2 * force
            position, momentum = cos * position + sin * momentum, cos * momentum - sin * position
            energy, force = self._potential(position)
            momentum += angle / 2 * force
        gain = float(before - energy - momentum @ momentum / 2)
        chance = 0.0 if math.isnan(gain) else math.exp(min(gain, 0.0))
        if self._random.random() < chance:
            self._position = position
        return chance

    def states(self, count: int) -> Floats:
        """Successive states, after a warm-up that shortens the steps until moves succeed."""
        moved = 0
        while moved < _WARM_UP:
            if self._move() > 0.3 or self._steps == _MOST_STEPS:
                moved += 1
            else:
                self._steps = min(self._steps * 3 // 2, _MOST_STEPS)
        states = np.empty((count, self._prior.size))
        for state in states:
            self._move()
            state[:] = self._state(self._position)
        return states
