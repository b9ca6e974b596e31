"""Short runs of Hamiltonian Monte Carlo, for latent processes that have no exact sampler.

A run starts from Laplace's approximation, and moves in coordinates in which that is standard
normal. The normal part of the motion is a rotation, done exactly (split HMC), so a few steps
reach a nearly independent draw even in thousands of dimensions.
"""

import math

import numpy as np

from .._base.types import Floats
from .densities import Counts, Returns
from .gaussians import Prior

METHOD = "short runs of Hamiltonian Monte Carlo from Laplace's approximation"
_NEWTON_STEPS, _WARM_UP = 100, 8
_FEWEST_STEPS, _MOST_STEPS = 4, 64


class Chain:
    def __init__(
        self, prior: Prior, density: Counts | Returns, random: np.random.Generator
    ) -> None:
        self._prior, self._density, self._random = prior, density, random
        self._mode, self._steps = np.zeros(prior.size), _FEWEST_STEPS
        # The first mode takes outliers for spikes of variance, until their own variances adapt.
        for _ in range(4 if density.augmented else 1):
            self._centre()
            self._position = random.standard_normal(prior.size)
            density.refresh(prior.latent(self._state(self._position)), random)

    def _energy(self, state: Floats) -> tuple[float, Floats]:
        energy, gradient = self._density.energy(self._prior.latent(state))
        pull = self._prior.precision(state)
        return energy + float(state @ pull) / 2, self._prior.pull(gradient) + pull

    def _centre(self) -> None:
        """Damped Newton steps to the mode."""
        energy, gradient = self._energy(self._mode)
        for _ in range(_NEWTON_STEPS):
            self._factor = self._prior.factor(
                self._density.curvature(self._prior.latent(self._mode))
            )
            white = self._factor.whiten(gradient)
            if white @ white < 0.01:
                return
            step = self._factor.colour(white)
            for halvings in range(60):
                trial = self._mode - step / 2**halvings
                trial_energy, trial_gradient = self._energy(trial)
                if trial_energy < energy:
                    self._mode, energy, gradient = trial, trial_energy, trial_gradient
                    break
            else:
                return

    def _state(self, position: Floats) -> Floats:
        return self._mode + self._factor.colour(position)

    def _potential(self, position: Floats) -> tuple[float, Floats]:
        """The energy, and the force that the standard normal does not account for."""
        energy, gradient = self._energy(self._state(position))
        return energy, position - self._factor.whiten(gradient)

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
        if self._density.augmented:
            self._density.refresh(self._prior.latent(self._state(self._position)), self._random)
        return chance

    def states(self, count: int) -> Floats:
        """Successive states, after a warm-up that shortens the steps until moves succeed."""
        moved = 0
        while moved < _WARM_UP * (1 + self._density.augmented):
            if self._move() > 0.3 or self._steps == _MOST_STEPS:
                moved += 1
            else:
                self._steps = min(self._steps * 3 // 2, _MOST_STEPS)
        states = np.empty((count, self._prior.size))
        for state in states:
            self._move()
            state[:] = self._state(self._position)
        return states
