"""A latent process, a regression and an observation law, in the units that the kernels use."""

from functools import cached_property

import numpy as np

from ... import _core
from ..._base import kernels, validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Mask, Theta, take
from ...scores._features import MARGINAL, MEMORY
from ...scores._summary import Source
from .._laws import Law, Units
from .._processes.process import Factors, FilteredProcess, Process
from .regressors import Regressors


class Signal(Source):
    """Holds no data, only where data was observed, so it is cheap to send to a worker."""

    def __init__(
        self, process: Process, law: Law, regressors: Regressors, observed: Mask, units: Units
    ) -> None:
        self.process, self.law, self.units = process, law, units
        self.signal_units = law.signal_units(units)
        self._names = list(regressors.covariates)
        columns = regressors.matrix(len(observed))
        # Single precision needs columns that are near zero, of unit size and not alike.
        self._means, root = columns.mean(axis=0), np.sqrt(len(columns))
        directions, lengths = np.linalg.qr(columns - self._means)
        self.covariates: Floats = directions * root
        self._lengths = lengths / root
        extras = (
            kernels.singles([] if part is None else part)
            for part in (regressors.offset, regressors.trials)
        )
        self.design = kernels.Design(observed, kernels.singles(self.covariates), *extras)
        #: Whether a tuple's law depends on its lags alone, so that its score can be tabulated.
        self.stationary = process.sites is None and not regressors
        self.features = (*MARGINAL, *law.features, *(MEMORY if process.sites is None else ()))
        self.folded = law.folded
        self._offset = 0.0 if regressors.offset is None else regressors.offset
        #: Whether a field's range is the same in every row, so that one factor serves them all.
        self.fixed_range = False

    def coefficients(self, theta: Theta) -> Floats:
        """Rows of the level and the slopes of `covariates`."""
        level = self.law.level(theta, self.units) - self.signal_units.centre
        given = np.column_stack([np.zeros((len(level), 0)), *(theta[name] for name in self._names)])
        # einsum adds in one order whatever the batch; BLAS does not.
        level = level + np.einsum("rk,k->r", given, self._means)
        slopes = np.einsum("rk,jk->rj", given, self._lengths)
        return np.asarray(np.column_stack([level, slopes]) / self.signal_units.scale)

    def means(self, theta: Theta) -> Floats:
        """The signal less the latent process: rows by sites."""
        coefficients = self.coefficients(theta)
        slopes = np.einsum("rk,sk->rs", coefficients[:, 1:], self.covariates)
        return np.asarray(coefficients[:, :1] + slopes + self._offset)

    def in_units(self, data: Floats) -> Floats:
        """As the kernels take it, with zeros in the gaps."""
        values = (self.law.bounded(data) - self.units.centre) / self.units.scale
        return np.where(self.design.observed, values, 0.0)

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
        results = None
        with np.errstate(all="ignore"):
            for rows, columns, factors in self.process.batches(
                theta, n, unit, alike=self.fixed_range
            ):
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
