"""A latent process, a regression and an observation law, in the units that the kernels use."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .. import _core
from .._base import kernels, validate
from .._base.kernels import Machine
from .._base.types import Floats, Indices, Ints, Mask, Singles, Theta, rows_in
from ..scores._summary import Source
from ._laws import Gaussian, Law, Units
from ._matern import Matern
from ._processes import Process, scaled_factors
from ._regressors import Regressors


class Signal(Source):
    """Holds no data, only where data was observed, so it is cheap to send to a worker."""

    def __init__(
        self, process: Process, law: Law, regressors: Regressors, observed: Mask, units: Units
    ) -> None:
        self.process, self.law, self.units = process, law, units
        self.signal_units = law.signal_units(units)
        self._names = list(regressors.covariates)
        columns = regressors.matrix(len(observed))
        # Single precision needs columns near zero and of unit size.
        self._means, self._sds = (
            columns.mean(axis=0),
            np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1.0),
        )
        self.covariates: Floats = (columns - self._means) / self._sds
        extras = (
            kernels.singles([] if part is None else part)
            for part in (regressors.offset, regressors.trials)
        )
        self.design = kernels.Design(observed, kernels.singles(self.covariates), *extras)
        #: Whether a field is factored at each row's own range; worthwhile only if they are equal.
        self.exact_range = False

    def coefficients(self, theta: Theta) -> Floats:
        """Rows of the level and the slopes of `covariates`."""
        level = self.law.level(theta, self.units) - self.signal_units.centre
        level = level + sum(
            theta[name] * mean for name, mean in zip(self._names, self._means, strict=True)
        )
        slopes = [theta[name] * sd for name, sd in zip(self._names, self._sds, strict=True)]
        return np.column_stack([level, *slopes]) / self.signal_units.scale

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        return self.process.covariance(theta, separations) / self.signal_units.scale**2

    def noise(self, theta: Theta) -> Floats:
        """The variance that a Gaussian law adds."""
        return (
            self.law.variance(theta, self.units)
            if isinstance(self.law, Gaussian)
            else np.zeros(rows_in(theta))
        )

    def factors(self, theta: Theta) -> Floats:
        factors = self.process.factors(theta, len(self.covariates))
        if factors is None:
            raise TypeError("the process is not a sum of autoregressions")
        return scaled_factors(factors, self.signal_units.scale**2)

    def rows(self, theta: Theta, process: Floats) -> tuple[kernels.Law, Floats]:
        """The kernel's law and parameter rows, ending in the `process` columns."""
        with np.errstate(all="ignore"):
            coefficients = self.coefficients(theta)
            law, own = self.law.columns(
                theta, self.units, self.covariance(theta, np.zeros(1))[:, 0]
            )
        return law, np.hstack([coefficients[:, :1], own, coefficients[:, 1:], process])

    @cached_property
    def _simulator(self) -> _core.Simulator:
        size = self.process.kernel_size(len(self.covariates))
        return _core.Simulator(self.design, self.process.kernel, size, self.law.kernel)

    def _batches(self, theta: Theta) -> Iterator[tuple[Ints | slice, Floats, list[Singles]]]:
        unit = self.signal_units.scale**2
        if isinstance(self.process, Matern):
            yield from self.process.batches(theta, unit, exact=self.exact_range)
        else:
            yield slice(None), self.process.columns(theta, len(self.covariates), unit), []

    def _common(self, theta: Theta) -> Floats:
        """The simulator's columns before those of the process."""
        return self.rows(theta, np.zeros((rows_in(theta), 0)))[1]

    def run(
        self, theta: Theta, indices: Indices, seed: int, machine: Machine, stack: _core.Stack | None
    ) -> Floats:
        # Each busy thread holds sixteen whole series if they are kept, or made by a transform.
        busy = min(machine.threads, -(-len(indices) // 16))
        site_bytes = 0 if self.process.kernel == "autoregressive" else 500 * busy
        if stack is None:
            site_bytes += 128 * busy + 8 * len(indices)
        validate.room_for(len(self.covariates) * site_bytes, "the simulation")
        common = self._common(theta)
        results = None
        with np.errstate(all="ignore"):
            for rows, columns, factors in self._batches(theta):
                work = (
                    np.hstack([common[rows], columns]),
                    np.ascontiguousarray(indices[rows]),
                    seed,
                )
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
        rows = self.rows(first, np.hstack([0 * variance, variance, variance]))[1]
        simulator = _core.Simulator(
            kernels.Design.plain(1024), "autoregressive", 1, self.law.kernel
        )
        return simulator.run(
            machine, (rows, np.arange(16, dtype=np.uint64), seed), [], None
        ).ravel()
