"""Cross-validation of a sum of terms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.kernels import Machine
from ..._base.mixture import Mixture
from ..._base.types import Floats, Ints, Theta
from ..._engine.machine import local_machine
from .._latent.cavities import Cavities
from .._latent.propagation import EpSites, LogDensity, Propagation
from .._laws import Units
from .predictor import observe
from .propagation import expansion, first_sites, propagation
from .system import Observed, System

#: Seconds for a flop of the sparse factor and its variances, and for an entry of it.
_FLOP, _ENTRY = 4e-10, 3e-8


class AdditiveHeldOut(Cavities):
    def __init__(
        self, observed: Observed, constants: Floats, labels: Callable[[], dict[str, Any]]
    ) -> None:
        self._system, self._observed, self._labels = System(observed, None), observed, labels
        self.rows, self._gaussian = np.flatnonzero(observed.rows), observed.law.gaussian
        self._values, self._constants = self._system.values, constants
        pattern, known = self._system.pattern, observed.predictor.known
        self._memory = 48.0 * pattern.entries
        self._sweep_cost = _FLOP * pattern.flops + _ENTRY * pattern.entries
        self.method = "exactly" if self._gaussian else "by expectation propagation"
        counts = not self._gaussian and "offset" in observed.law.known and known.offset.any()
        self.exposure = np.exp(known.offset) if counts else known.trials

    def labels(self) -> dict[str, Any]:
        return self._labels()

    def _propagation(self, row: Theta, machine: Machine) -> Propagation:
        return propagation(self._system, row, machine)

    def _first_sites(self, row: Theta, machine: Machine) -> EpSites:
        return first_sites(self._system, row, machine)

    def _density(self, row: Theta, among: Ints, machine: Machine) -> LogDensity:
        expand = expansion(self._system, row, machine)
        return lambda _, signals: expand(among, signals)[0]

    def _noise(self, row: Theta) -> float:
        return float(self._observed.law.noise(row, Units(0.0, self._observed.scale)).item())

    def _in_units(self, signals: Floats, among: Ints) -> Floats:
        """Normal data are fitted as residuals, in a unit of their own."""
        own = self._observed
        return own.values[among] + (signals - self._values[among]) * own.scale

    def mixture(self, theta: Theta, mean: Floats, variance: Floats, among: Ints) -> Mixture:
        own, law = self._observed, self._observed.law
        if self._gaussian:
            variance = variance * own.scale**2 + law.noise(theta, Units())[:, None]
            return Mixture.of(law.kernel, mean=self._in_units(mean, among), variance=variance)
        parts = {name: theta[name][:, None] for name in law.shape_names}
        if law.kernel == "binomial":
            parts["trials"] = np.ones(1) if own.trials is None else own.trials[among]
        return Mixture.of(law.kernel, mean=mean, variance=variance, **parts)

    def observe(
        self, theta: Theta, signals: Floats, among: Ints, random: np.random.Generator
    ) -> Floats:
        own = self._observed
        if self._gaussian:
            signals = self._in_units(signals, among)
        trials = None if own.trials is None else own.trials[among]
        return observe(own.law, theta, signals, trials, random, local_machine())
