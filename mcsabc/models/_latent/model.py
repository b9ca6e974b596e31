"""A model made of a process, a law and regressors."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ... import _labels as labels
from ..._base import validate
from ..._base.basis import Regression
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Mask, Theta, rows_in
from ..._contract.model import Arranged, Model
from ..._contract.paths import Paths
from .. import _defaults, _mistakes
from .._laws import Law, Units
from .._processes.matern import Matern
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
        if self._stepwise:
            return self._regressors.arranged(self, data)
        data = labels.placed(*labels.unlabelled(data), self._regressors.index, "the sites")
        return Arranged(self, data, None)

    def _mistakes(self, data: Floats) -> list[str]:
        known, law, observed = self._regressors, self._law, ~np.isnan(data)
        found = known.doubts(observed) + _mistakes.codes_for_gaps({"the data": data}, observed)
        if known.offset is not None:
            found += _mistakes.offset_not_logged(data, known.offset)
        elif not (self._user_code or self._coefficients(None)):
            found += _mistakes.level_without_intercept(data)
        points = None
        if isinstance(process := self._process, Matern):
            found += _mistakes.stray_sites(process.sites, points := process.points, observed)
        else:
            # A covariate that climbs too may be all that makes the data climb.
            climbing = (np.diff(own[observed]) for own in known.covariates.values())
            if law.discrete or not any((own > 0).all() or (own < 0).all() for own in climbing):
                found += _mistakes.running_totals(np.diff(data[observed]))
        if known.covariates:
            rough = law.rough_signal(data, known.trials)
            rough = (data if rough is None else rough) - (
                0 if known.offset is None else known.offset
            )
            pairs = partial(_mistakes.neighbours, ~np.isnan(rough), points)
            found += _mistakes.classes_as_numbers(known.covariates, rough, pairs)
        return found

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
            else _mistakes.repeated_rows(data, sites, counts=not law.gaussian)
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
            doubts += [] if law.intercept else _mistakes.level_without_intercept(left)
        parameters = self._suited(variance, units, regression)
        return Checked(data, parameters, regression, self._signal(observed, units), doubts)

    def _bind(self, data: Any) -> LatentProblem:
        return LatentProblem(self, self._checked(data))

    def _paths(self) -> Paths | None:
        return LatentPaths(
            type(self).__name__, self._coordinates, self._process, self._law, self._regressors
        )
