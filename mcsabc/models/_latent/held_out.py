"""Cross-validation of a built-in series or field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ... import _core
from ..._base import limits
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints, Theta, rows_in
from ..._engine.machine import local_machine
from .._solvers import toeplitz
from .._solvers.choice import close_solver
from .._solvers.toeplitz_inverse import ToeplitzInverse
from .cavities import OVERHEAD, Cavities, Cavity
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
        self._signal, self._own = signal, Observations(signal, values)
        sites = self._own.sites
        self.rows, self._values = sites.rows, self._own.values
        self._constants = signal.constants(values)[self.rows]
        self.exposure = signal.trials if isinstance(signal.offset, float) else np.exp(signal.offset)
        self._choose(centre, machine)

    def _choose(self, centre: Theta, machine: Machine) -> None:
        sites = self._own.sites
        self._solver = close_solver(sites, centre, machine, _CLOSE * sites.size, _DEAREST)[0]
        self._memory, self._sweep_cost = self._solver.memory, self._solver.sweep_cost
        ways = [] if self._gaussian else ["by expectation propagation"]
        ways += [f"with {self._solver.neighbours} neighbours"] * bool(self._solver.neighbours)
        self.method = " ".join(ways) or "exactly"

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


class FractionalHeldOut(LatentHeldOut):
    """Long memory without noise, for which factors and neighbours are too rough.

    With Q the whole series' precision and r its residuals, zero at the unknown times m, those have
    the covariance ``Q[m, m]^-1`` and the mean ``-Q[m, m]^-1 (Q r)[m]``.
    """

    def _choose(self, centre: Theta, machine: Machine) -> None:
        self._times = self.rows - self.rows.min()
        self._length, self.method = int(self._times.max()) + 1, "exactly"
        self._gaps = np.setdiff1d(np.arange(self._length), self._times)
        self._memory = 80.0 * min(self._length**2, limits.HELD_ENTRIES)
        # Too many gaps are refused at once.
        self.cost(0)

    def cost(self, held: int) -> float:
        unknown = held + len(self._gaps)
        if unknown * self._length > limits.HELD_ENTRIES:
            raise ValueError(
                f"for ARFIMA, the gaps and a fold's rows ({unknown:,}) times the series' length "
                f"must be at most {limits.HELD_ENTRIES:,}; use smaller folds, or mcsabc.backtest"
            )
        return 4 * OVERHEAD + 3 * toeplitz.cost(self._length, unknown)

    def _cavity(
        self, row: Theta, fold: Ints | None, kept: Floats, start: EpSites, machine: Machine
    ) -> Cavity:
        lags, times = np.arange(float(self._length)), self._times
        precision = ToeplitzInverse(self._signal.covariance(row, lags)[0])
        trend, unknown = self._own.trend(row)[0], self._gaps
        unknown = unknown if fold is None else np.append(unknown, times[fold])
        series = np.zeros((1 + len(unknown), self._length))
        series[0, times], series[1 + np.arange(len(unknown)), unknown] = (
            kept * (self._values - trend),
            1.0,
        )
        slopes, columns = np.split(precision.times(series), [1])
        root = np.linalg.cholesky(columns[:, unknown])
        white = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        pull = white @ slopes[0, unknown]
        # The whole series' determinant is left out: it is the same with any fold, or with none.
        rest = (pull @ pull - series[0] @ slopes[0]) / 2 - np.log(np.diag(root)).sum()
        if fold is not None:
            own = white[:, len(self._gaps) :]
            return Cavity(trend[fold] - pull @ own, np.square(own).sum(axis=0), rest, True, start)
        columns = white @ columns[:, times]
        variance = 1 / (precision.diagonal[times] - np.square(columns).sum(axis=0))
        mean = self._values - variance * (slopes[0, times] - pull @ columns)
        return Cavity(mean, variance, rest, True, start)
