"""A model made of a process, a law and regressors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base import limits, validate
from ..._base.kernels import Machine
from ..._base.space import Parameter
from ..._base.types import Floats, Mask, Theta, rows_in
from ..._contract.model import Model
from ..._contract.paths import Paths
from .._laws import Law, Units
from .._processes.process import Process
from .paths import LatentPaths
from .problem import LatentProblem
from .regressors import Regressors
from .signal import Signal


class LatentModel(Model):
    def __init__(self, process: Process, law: Law, regressors: Regressors | None = None) -> None:
        self._process, self._law = process, law
        self._regressors = Regressors() if regressors is None else regressors
        own = [*process.parameters(1.0), *law.parameters(1.0, Units())]
        self._regressors.check_names(["intercept", *(parameter.name for parameter in own)])

    def _parameters(self, data: Floats | None = None, units: Units = Units()) -> list[Parameter]:  # noqa: B008
        rough = None if data is None else self._law.rough_signal(data, self._regressors.trials)
        gaussian = self._law.gaussian
        regression: list[Parameter] = []
        variance = units.scale**2 if gaussian else 1.0
        if self._law.regression:
            regression, variance = self._regressors.parameters(rough, gaussian=gaussian)
        return [
            *self._process.parameters(variance),
            *self._law.parameters(variance, units),
            *regression,
        ]

    def _admissible(self, theta: Theta) -> Mask | bool:
        return self._process.admissible(theta)

    def _shape(self, n: Any) -> tuple[int, ...]:
        known = self._regressors.length
        if n is None and known is None:
            raise TypeError("n, the length of the series, is needed")
        length = validate.whole(known if n is None else n, "n", 1, limits.OBSERVATIONS)
        if known not in (None, length):
            raise ValueError(
                f"the model has {known} sites or rows of covariates, so the data cannot "
                f"have {length} values"
            )
        return (length,)

    def _signal(self, observed: Mask, units: Units) -> Signal:
        return Signal(self._process, self._law, self._regressors, observed, units)

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        units = self._law.units_at(theta, self._process.covariance(theta, np.zeros(1))[:, 0])
        signal = self._signal(np.ones(shape, dtype=bool), units)
        signal.fixed_range = "phi" in theta and np.ptp(theta["phi"]) == 0
        data = signal.run(theta, np.arange(rows_in(theta), dtype=np.uint64), seed, machine, None)
        return data * units.scale + units.centre

    def _leading(self, theta: Mapping[str, float], count: int, most: int, seed: int) -> Floats:
        known = self._regressors.length
        if known is not None and most > known:
            raise ValueError(
                f"sizes must be at most {known}, the model's sites or rows of covariates"
            )
        data = self.simulate(theta, known or count, seed=seed)
        data[count:] = np.nan
        return data

    def _checked(self, given: Any) -> tuple[Floats, list[Parameter], Signal]:
        data = validate.vector(given, "data", gaps=True)
        validate.informative(data)
        self._shape(len(data))
        self._law.check(data, self._regressors.trials)
        observed = ~np.isnan(data)
        self._regressors.check_rank(observed)
        units = self._law.units(data[observed])
        return data, self._parameters(data, units), self._signal(observed, units)

    def _bind(self, data: Any) -> LatentProblem:
        return LatentProblem(self, *self._checked(data))

    def _paths(self) -> Paths | None:
        return LatentPaths(type(self).__name__, self._process, self._law, self._regressors)
