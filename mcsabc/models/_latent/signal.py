"""A latent process, a regression and an observation law, in the units that the kernels use."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._base import kernels, validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Mask, Theta, rows_in, take
from ...scores._features import MARGINAL, MEMORY
from ...scores._summary import Source
from .._laws import Law, Units
from .._processes.process import Draws, Factors, FilteredProcess, Process
from .regressors import Regressors


@dataclass(frozen=True, eq=False)
class Location:
    """A regression of the observations themselves. The kernels see what its `baseline` leaves."""

    names: tuple[str, ...]
    #: Sites by `names`.
    columns: Floats
    baseline: Floats


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """Single precision needs columns that are of unit size and not alike. With their lengths."""
    directions, lengths = np.linalg.qr(columns)
    return directions * np.sqrt(len(columns)), lengths / np.sqrt(len(columns))


def _given(theta: Theta, names: Sequence[str]) -> Floats:
    return np.column_stack([np.zeros((rows_in(theta), 0)), *(theta[name] for name in names)])


class Signal(Source):
    """Holds where data was observed, and not the data, so it is cheap to send to a worker."""

    def __init__(
        self,
        process: Process,
        law: Law,
        regressors: Regressors,
        observed: Mask,
        units: Units,
        location: Location | None = None,
    ) -> None:
        self.process, self.law, self.units = process, law, units
        self.signal_units = law.signal_units(units)
        self.names = list(regressors.covariates)
        columns = regressors.matrix(len(observed))
        self._means = columns.mean(axis=0)
        self.covariates, self._lengths = _orthonormal(columns - self._means)
        self.location = location
        columns, self._shift_lengths = (
            _orthonormal(location.columns) if location else (self.covariates, np.empty((0, 0)))
        )
        extras = (
            kernels.singles([] if part is None else part)
            for part in (regressors.offset, regressors.trials)
        )
        self.design = kernels.Design(observed, kernels.singles(columns), *extras)
        #: Whether a tuple's law depends on its lags alone, so that its score can be tabulated.
        self.stationary = process.sites is None and not (regressors or location)
        self.features = (*MARGINAL, *law.features, *(MEMORY if process.sites is None else ()))
        self.folded = law.folded
        self.trials = regressors.trials
        self.offset: Floats | float = 0.0 if regressors.offset is None else regressors.offset
        #: Whether a field's range is the same in every row, so that one factor serves them all.
        self.fixed_range = False

    def without(self, sites: Mask) -> "Signal":
        signal = copy.copy(self)
        signal.design = replace(self.design, observed=self.design.observed & ~sites)
        return signal

    def coefficients(self, theta: Theta) -> Floats:
        """Rows of the level and the slopes of `covariates`."""
        level = self.law.level(theta, self.units) - self.signal_units.centre
        given = _given(theta, self.names)
        # einsum adds in one order whatever the batch; BLAS does not.
        level = level + np.einsum("rk,k->r", given, self._means)
        slopes = np.einsum("rk,jk->rj", given, self._lengths)
        return np.asarray(np.column_stack([level, slopes]) / self.signal_units.scale)

    def means(self, theta: Theta, sites: slice = slice(None)) -> Floats:
        """The signal less the latent process: rows by sites."""
        coefficients = self.coefficients(theta)
        slopes = np.einsum("rk,sk->rs", coefficients[:, 1:], self.covariates[sites])
        offset = self.offset if isinstance(self.offset, float) else self.offset[sites]
        return np.asarray(coefficients[:, :1] + slopes + offset)

    def locations(self, theta: Theta, sites: slice) -> Floats:
        """The means of returns, in users' units: rows by sites."""
        if self.location is None:
            return np.zeros((rows_in(theta), 1))
        return _given(theta, self.location.names) @ self.location.columns[sites].T

    def in_units(self, data: Floats) -> Floats:
        """As the kernels take it, with zeros in the gaps."""
        location = self.location
        centre = location.columns @ location.baseline if location else self.units.centre
        values = (self.law.bounded(data) - centre) / self.units.scale
        return np.where(self.design.observed, values, 0.0)

    def constants(self, values: Floats) -> Floats:
        """What the kernels leave out of each log density; NaN in the gaps."""
        return np.where(
            self.design.observed, self.law.constants(values, self.trials, self.units), np.nan
        )

    def _shifts(self, theta: Theta) -> Floats:
        if self.location is None:
            return np.empty((rows_in(theta), 0))
        moves = (_given(theta, self.location.names) - self.location.baseline) / self.units.scale
        return np.asarray(np.einsum("rk,jk->rj", moves, self._shift_lengths))

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        return self.process.covariance(theta, separations) / self.signal_units.scale**2

    def noise(self, theta: Theta) -> Floats:
        return self.law.noise(theta, self.units)

    def factors(self, theta: Theta) -> kernels.Columns:
        assert isinstance(self.process, FilteredProcess)
        return self.process.factors(theta, len(self.covariates)).columns(self.signal_units.scale**2)

    def parameters(self, theta: Theta, process: kernels.Columns) -> kernels.Parameters:
        """`process` is what the kernel in hand needs to know of the latent process."""
        with np.errstate(all="ignore"):
            coefficients = self.coefficients(theta)
            law = self.law.for_kernel(theta, self.units, self.covariance(theta, np.zeros(1))[:, 0])
        signal = {"level": coefficients[:, 0], "slopes": coefficients[:, 1:]}
        signal["shifts"] = self._shifts(theta)
        return kernels.Parameters(signal | {"leverage": self.law.leverage(theta)}, law, process)

    def _for_simulator(self, theta: Theta, process: kernels.Columns) -> kernels.Parameters:
        return self.parameters(theta, process)

    @cached_property
    def _simulator(self) -> _core.Simulator:
        reach = self.process.reach(len(self.covariates))
        return _core.Simulator(self.design, self.process.kernel, reach)

    def run(
        self, theta: Theta, indices: Indices, seed: int, machine: Machine, stack: _core.Stack | None
    ) -> Floats:
        n, unit = len(self.covariates), self.signal_units.scale**2
        # Each busy thread holds sixteen whole series if they are kept, or made by a transform.
        busy = min(machine.threads, -(-len(indices) // 16))
        size = 500 * busy * self.process.reach(n)
        size += n * (128 * busy + 8 * len(indices)) if stack is None else 0
        validate.room_for(size, "the simulation")
        results, draws = None, Draws(seed, indices, machine, self.fixed_range)
        with np.errstate(all="ignore"):
            for rows, columns, factors in self.process.batches(theta, n, unit, draws):
                parameters = self._for_simulator(take(theta, rows), columns)
                work = (parameters, np.ascontiguousarray(indices[rows]), seed)
                part = self._simulator.run(machine, work, factors, stack)
                if isinstance(rows, slice):
                    return part
                results = np.empty((len(indices), part.shape[1])) if results is None else results
                results[rows] = part
        return np.asarray(results)

    def marginal_sample(self, theta: Theta, seed: int, machine: Machine) -> Floats:
        """Independent observations at the first row of `theta`, for a signal without covariates."""
        first = {name: np.repeat(values[:1], 16) for name, values in theta.items()}
        variance = self.covariance(first, np.zeros(1))
        rows = self.parameters(first, Factors(0 * variance, variance, variance).columns(1.0))
        simulator = _core.Simulator(kernels.Design.plain(1024), "autoregressive", 1)
        work = (rows, np.arange(16, dtype=np.uint64), seed)
        return simulator.run(machine, work, [], None).ravel()
