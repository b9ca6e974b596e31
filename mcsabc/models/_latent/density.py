"""The observations' density as a function of the latent values, from the law's kernel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.types import Floats, Mask, Theta
from ..._engine.machine import local_machine
from .signal import Signal


class Expansion(NamedTuple):
    """The log density of all the observations, and its derivatives in each latent value."""

    value: Floats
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
            return Expansion(values.sum(axis=-1), slopes, np.maximum(-bends, 0.0))

        return expand
