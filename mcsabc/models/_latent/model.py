"""A model made of a process, a law and regressors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base import labels, validate
from ..._base.basis import Regression
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Mask, Theta, rows_in
from ..._contract.model import Arranged, Model
from ..._contract.paths import Paths
from .. import _defaults
from .._laws import Law, Units
from .._mistakes import level_without_intercept, offset_not_logged, repeated_rows
from .._processes.process import Process
from .least_squares import check_rank, least_squares
from .paths import LatentPaths
from .problem import Checked, LatentProblem
from .regressors import Regressors
from .signal import Signal


class LatentModel(Model):
    def __init__(self, process: Process, law: Law, regressors: Regressors | None = None) -> None:
        self._process, self._law, self._stepwise = process, law, process.sites is None
        self._discrete = law.discrete
        self._regressors = Regressors() if regressors is None else regressors
        own = [*process.parameters(1.0), *law.parameters(1.0, Units())]
        self._regressors.check_names(["intercept", *(parameter.name for parameter in own)])

    def _parameters(self) -> list[Parameter]:
        return self._suited(1.0, Units(), None)

    def _suited(
        self, variance: float, units: Units, regression: Regression | None
    ) -> list[Parameter]:
        """The parameters, with defaults for a signal of this variance."""
        return [
            *self._process.parameters(variance),
            *self._law.parameters(variance, units),
            *self._coefficients(regression),
        ]

    def _coefficients(self, regression: Regression | None) -> list[Parameter]:
        names = [*["intercept"] * self._law.intercept, *self._regressors.covariates]
        return _defaults.coefficients(names, regression)

    def _ratios(self) -> tuple[str, list[str]]:
        return self._law.ratios, list(self._regressors.covariates) if self._law.ratios else []

    def _admissible(self, theta: Theta) -> Mask | bool:
        return self._process.admissible(theta)

    def _check_complete(self) -> None:
        self._regressors.check_known()

    def _shape(self, n: Any) -> tuple[int, ...]:
        return (self._regressors.checked_length(n),)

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

    def _arrange(self, data: Any) -> Arranged:
        if not self._stepwise:
            return Arranged(self, self._at_sites(data, labels.index_of(data)), None)
        return self._regressors.arranged(self, data)

    def _at_sites(self, data: Any, index: Any) -> Any:
        """A field's data in the order of its sites, with a gap at each site that has none."""
        rows = labels.pair(index, self._regressors.index, ("the data", "the sites"))
        if rows is None:
            return data
        if not index.is_unique:
            raise ValueError(
                "the index of the data repeats a label, and that of the sites does not"
            )
        values = np.full(len(self._regressors.index), np.nan)
        values[rows] = validate.vector(data, "data", gaps=True)
        return values

    def _mistakes(self, data: Floats) -> list[str]:
        if self._regressors.offset is not None:
            return offset_not_logged(data, self._regressors.offset)
        plain = not (self._user_code or self._coefficients(None))
        return level_without_intercept(data) if plain else []

    def _checked(self, given: Any) -> Checked:
        law, known, sites = self._law, self._regressors, self._process.sites
        data = validate.vector(given, "data", gaps=True)
        validate.informative(data)
        self._shape(len(data))
        known.check_known(~np.isnan(data))
        law.check(data, known.trials)
        doubts = self._mistakes(data)
        if (
            found := law.unobserved(data)
            if sites is None
            else repeated_rows(data, sites, counts=not law.gaussian)
        ):
            data[found[0]] = np.nan
            doubts.append(found[1])
            try:
                validate.informative(data)
            except ValueError as error:
                raise ValueError(f"{found[1]}; after that, {error}") from None
        return self._described(data, doubts)

    def _described(self, data: Floats, doubts: list[str]) -> Checked:
        law, known, observed = self._law, self._regressors, ~np.isnan(data)
        check_rank(known.covariates, observed, intercept=law.intercept)
        units = law.units(data[observed])
        regression, variance = None, units.scale**2 if law.gaussian else 1.0
        if self._coefficients(None) and (rough := law.rough_signal(data, known.trials)) is not None:
            rough = rough if known.offset is None else rough - known.offset
            regression, left = least_squares(
                known.covariates, rough, in_units=law.gaussian, intercept=law.intercept
            )
            variance = float(np.mean(left**2)) if law.gaussian else 1.0
            doubts += [] if law.intercept else level_without_intercept(left)
        parameters = self._suited(variance, units, regression)
        return Checked(data, parameters, regression, self._signal(observed, units), doubts)

    def _bind(self, data: Any) -> LatentProblem:
        return LatentProblem(self, self._checked(data))

    def _paths(self) -> Paths | None:
        return LatentPaths(
            type(self).__name__, self._coordinates, self._process, self._law, self._regressors
        )
