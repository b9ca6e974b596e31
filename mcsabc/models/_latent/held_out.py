"""Cross-validation of a built-in series or field."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import _core
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Theta, rows_in
from ..._engine.machine import local_machine
from .._processes.process import Batch, Draws, Form, Process
from .._solvers.choice import close_solver
from .cavities import Cavities
from .density import Density
from .observations import Observations
from .propagation import EpSites, LogDensity, Propagation
from .signal import Signal
from .statistics import local_variance

#: A cavity divides by the noise, so it is given at least this share of the local variance.
_LEAST_NOISE = 1e-5
#: The divergence, for each site, that neighbours may leave; it moves a log density by about 0.01.
#: And the seconds for a sweep past which more neighbours are not tried.
_CLOSE, _DEAREST = 1e-4, 1.0
#: Seconds for a sweep's calls from Python, and for an observation in it.
_OVERHEAD, _QUADRATURE = 5e-4, 4e-7


class _Covariance(Process):
    """A process without its special forms. Long memory's factors are too rough where no noise
    hides their error."""

    def __init__(self, process: Process) -> None:
        self._process = process

    def parameters(self, variance: float) -> list[Parameter]:
        return self._process.parameters(variance)

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        return self._process.covariance(theta, separations)

    def local_variance(self, theta: Theta, near: float) -> Floats:
        return self._process.local_variance(theta, near)

    def batches(self, theta: Theta, n: int, unit: float, draws: Draws) -> Iterator[Batch]:
        return self._process.batches(theta, n, unit, draws)


class LatentHeldOut(Cavities):
    def __init__(
        self,
        signal: Signal,
        values: Floats,
        coordinates: Sequence[str],
        centre: Theta,
        machine: Machine,
    ) -> None:
        self._gaussian, self._coordinates = signal.law.gaussian, coordinates
        if self._gaussian and Form.FRACTIONAL in signal.process.forms:
            signal = copy.copy(signal)
            signal.process = _Covariance(signal.process)
        self._signal, self._own = signal, Observations(signal, values)
        sites = self._own.sites
        self.rows, self._values = sites.rows, self._own.values
        self._constants = signal.constants(values)[self.rows]
        self._solver = close_solver(sites, centre, machine, _CLOSE * sites.size, _DEAREST)[0]
        self._memory, self.cost = self._solver.memory, self._solver.sweep_cost + _OVERHEAD
        if not self._gaussian:
            self.cost = 2 * (self.cost + len(self.rows) * _QUADRATURE)
        self.method = "exactly" if self._gaussian else "by expectation propagation"
        if neighbours := self._solver.neighbours:
            self.method = f"{'' if self._gaussian else self.method} with {neighbours} neighbours"
            self.method = self.method.strip()
        self.exposure = signal.trials if isinstance(signal.offset, float) else np.exp(signal.offset)

    def labels(self) -> dict[str, Any]:
        sites = self._signal.process.sites
        return {} if sites is None else dict(zip(self._coordinates or "xyz", sites.T, strict=False))

    def _propagation(self, row: Theta, machine: Machine) -> Propagation:
        return self._own.propagation(self._solver, row, machine)

    def _first_sites(self, row: Theta, machine: Machine) -> EpSites:
        if not self._gaussian:
            return self._own.first_sites(row)
        least = _LEAST_NOISE * local_variance(self._signal, row, self._own.sites.near).item()
        precisions = np.full(len(self.rows), 1 / max(self._noise(row), least))
        return EpSites(precisions, precisions * self._values)

    def _density(self, row: Theta, among: Ints, machine: Machine) -> LogDensity:
        return Density(self._signal, self._own.data, self.rows[among]).logs(row)

    def _noise(self, row: Theta) -> float:
        return float(self._signal.noise(row).item())

    def observe(
        self, theta: Theta, signals: Floats, among: Ints, random: np.random.Generator
    ) -> Floats:
        signal, rows = self._signal, self.rows[among]
        latent = signals - signal.coefficients(theta) @ self._own.design[among].T
        given = {"latent": latent, "shocks": random.standard_normal(latent.shape)}
        indices, seed = np.arange(rows_in(theta), dtype=np.uint64), int(random.integers(2**62))
        work = (signal.parameters(theta, given), indices, seed)
        draws = _core.observe(local_machine(), signal.design.among(rows), work)
        location = signal.location
        centre = location.columns[rows] @ location.baseline if location else signal.units.centre
        return np.asarray(draws * signal.units.scale + centre)
