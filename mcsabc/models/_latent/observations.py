"""The observed rows of a latent model, in the order that solvers take them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from ..._engine.task import Portable
from .._solvers.sites import Sites
from .._solvers.solver import LatentSolver
from .density import Density, Expansion
from .propagation import BLOCK, EpSites, LogDensity, Propagation, Trend
from .signal import Signal


class Observations(Portable):
    """Here a signal includes the regression, though not the offset."""

    def __init__(self, signal: Signal, data: Floats) -> None:
        self.signal, self.data = signal, data
        self.sites = Sites(signal.process, signal.design.observed)
        self.values = data[self.sites.rows]
        self.design = np.column_stack(
            [np.ones(len(self.values)), signal.covariates[self.sites.rows]]
        )

    def trend(self, theta: Theta) -> Floats:
        """For each row of `theta`, the regression at each observation."""
        return np.asarray(self.signal.coefficients(theta) @ self.design.T)

    def variance(self, row: Theta) -> float:
        """Of a latent value."""
        return max(self.signal.covariance(row, np.zeros(1)).item(), 1e-100)

    @cached_property
    def _blocks(self) -> list[Density]:
        rows = self.sites.rows
        starts = range(0, len(rows), BLOCK)
        return [Density(self.signal, self.data, rows[start : start + BLOCK]) for start in starts]

    def log_density(self, row: Theta) -> LogDensity:
        parts = [block.logs(row) for block in self._blocks]
        return lambda rows, signals: parts[rows.start // BLOCK](rows, signals)

    def expansion(self, row: Theta) -> Callable[[Floats], Expansion]:
        return Density(self.signal, self.data, self.sites.rows).of_signal(row)

    def first_sites(self, row: Theta) -> EpSites:
        """From each observation alone."""
        signal = self.signal
        rough = signal.law.rough_signal(self.data, signal.trials)
        signals = self.trend(row)[0] if rough is None else (rough - signal.offset)[self.sites.rows]
        at = self.expansion(row)(signals)
        return EpSites.around(signals, at.slope, at.curvature)

    def propagation(
        self, solver: LatentSolver, row: Theta, machine: Machine, trend: Trend | None = None
    ) -> Propagation:
        """By default the trend is that of `row`."""
        prior = solver.prior(row, self.variance(row), machine)
        trend = trend or Trend.known(self.trend(row)[0])
        return Propagation(self.sites, prior, self.log_density(row), trend, machine)
