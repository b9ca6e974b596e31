"""The observations' density as a function of the latent values, and Laplace's approximation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.types import Floats, Mask, Theta
from ..._engine.machine import local_machine
from .._processes.precision import Prior
from .signal import Signal

_NEWTON_STEPS = 100


class Expansion(NamedTuple):
    """The log density of each observation, and its derivatives in the latent value."""

    values: Floats
    slope: Floats
    #: The negative second derivative, or zero where that is negative.
    curvature: Floats


class Density:
    """Of the observations at `places`."""

    def __init__(self, signal: Signal, data: Floats, places: slice | Mask) -> None:
        self._signal, self._places, whole = signal, places, signal.design
        trials = whole.trials[places] if len(whole.trials) else whole.trials
        design = kernels.Design(whole.observed[places], whole.covariates[places], trials=trials)
        self._observed = _core.Observed(design, kernels.singles(data[places]))
        self._instructions = local_machine(1).instructions

    def at(self, row: Theta) -> Callable[[Floats], Expansion]:
        """For one parameter value. The function takes latent values, or rows of them."""
        parameters = self._signal.parameters(row, {})
        means = self._signal.means(row)[0, self._places]

        def expand(latent: Floats) -> Expansion:
            signals = np.atleast_2d(means + latent)
            parts = self._observed.expand(self._instructions, parameters, signals)
            values, slopes, bends = parts.reshape(3, *latent.shape)
            return Expansion(values, slopes, np.maximum(-bends, 0.0))

        return expand


class Laplace:
    """The normal approximation of the state given the data, by damped Newton steps to its mode."""

    def __init__(self, prior: Prior, density: Callable[[Floats], Expansion]) -> None:
        self._prior, self._density = prior, density
        self.mode = np.zeros(prior.size)
        energy, gradient, curvature = self.energy(self.mode)
        for _ in range(_NEWTON_STEPS):
            self.factor = prior.factor(curvature)
            white = self.factor.whiten(gradient)
            if not white @ white > 0.01:
                return
            step = self.factor.colour(white)
            for halvings in range(60):
                trial = self.mode - step / 2**halvings
                if (found := self.energy(trial))[0] < energy:
                    self.mode, (energy, gradient, curvature) = trial, found
                    break
            else:
                return

    def energy(self, state: Floats) -> tuple[float, Floats, Floats]:
        """The negative log density, its gradient, and the curvature that the data add."""
        at, pull = self._density(self._prior.latent(state)), self._prior.precision(state)
        return (
            float(state @ pull / 2 - at.values.sum()),
            pull - self._prior.pull(at.slope),
            at.curvature,
        )
