"""The observations' density as a function of the latent values, and Laplace's approximation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.types import Floats, Ints, Mask, Theta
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

    def __init__(self, signal: Signal, data: Floats, places: slice | Mask | Ints) -> None:
        self._signal, self._places = signal, places
        self._observed = _core.Observed(signal.design.among(places), kernels.singles(data[places]))
        self._instructions = local_machine(1).instructions

    def at(self, row: Theta) -> Callable[[Floats], Expansion]:
        """For one parameter value. The function takes latent values, or rows of them."""
        return self._around(row, self._signal.means(row)[0, self._places])

    def of_signal(self, row: Theta) -> Callable[[Floats], Expansion]:
        """As `at`, for values that include the regression, though not the offset."""
        offset = self._signal.offset
        return self._around(row, offset if isinstance(offset, float) else offset[self._places])

    def logs(self, row: Theta) -> Callable[[slice, Floats], Floats]:
        """The values of `of_signal`, with the observations as one block."""
        expand = self.of_signal(row)
        return lambda _, signals: expand(signals).values

    def _around(self, row: Theta, means: Floats | float) -> Callable[[Floats], Expansion]:
        parameters = self._signal.parameters(row, {})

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
        at, prior_gradient = self._density(self._prior.latent(state)), self._prior.precision(state)
        return (
            float(state @ prior_gradient / 2 - at.values.sum()),
            prior_gradient - self._prior.adjoint(at.slope),
            at.curvature,
        )
