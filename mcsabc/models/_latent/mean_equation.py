"""Returns whose mean is a regression on an intercept, covariates and earlier returns.

To a fit, earlier returns are covariates like any other. That is the same likelihood, given the
returns that have too few before them; and its simulations keep the observed ones as regressors.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import _core
from ..._base import limits, validate
from ..._base.basis import Regression
from ..._base.distributions import Normal
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Mask, Theta, rows_in
from ..._contract.paths import PathDraws, Paths, Request
from ..._labels import Index
from .. import _defaults
from .._laws import Law, Units
from .._mistakes import level_without_intercept
from .._processes.process import Process
from .least_squares import check_rank, least_squares
from .model import LatentModel
from .paths import LatentPaths
from .problem import Checked
from .regressors import Regressors
from .signal import Location, Signal

#: Of the default prior of an earlier return's coefficient.
_LAG_SD = 0.5


@dataclass(frozen=True)
class _Equation:
    intercept: bool
    lags: tuple[str, ...]

    def extend(self, theta: Theta, known: Regressors, shocks: Floats, series: Floats) -> Floats:
        """For each row, `series` with its gaps drawn in turn. Its first values are the lags of the
        first of the `shocks`, and if they are NaN the mean stands in."""
        order, rows = len(self.lags), rows_in(theta)
        means = sum(
            (theta[name][:, None] * column for name, column in known.covariates.items()),
            theta["intercept"][:, None] if self.intercept else np.zeros((rows, 1)),
        )
        if not order:
            return np.asarray(means + shocks)
        weights = np.column_stack([theta[name] for name in self.lags])
        rest = 1 - weights.sum(axis=1, keepdims=True)
        level = means[:, :1] / np.where(rest > 0, rest, np.inf)
        found = np.hstack([np.tile(level, order), means + shocks])
        found[:, ~np.isnan(series)] = series[~np.isnan(series)]
        edges = np.flatnonzero(np.diff(np.isnan(series[order:]), prepend=False, append=False))
        for start, end in (edges + order).reshape(-1, 2).tolist():
            for k in range(min(order, end - start)):
                earlier = found[:, start - order + k : start][:, ::-1]
                found[:, start + k] += (weights[:, k:] * earlier).sum(axis=1)
            _core.recur(weights, found[:, start:end])
        return found[:, order:]

    def signal(
        self, process: Process, law: Law, data: Floats, known: Regressors
    ) -> tuple[Signal, Regression, Floats]:
        """Around the least-squares fit, whose residuals are NaN where a value, or one of its lags,
        is."""
        columns, observed = dict(known.covariates), ~np.isnan(data)
        for lag, name in enumerate(self.lags, 1):
            columns[name] = np.append(np.full(lag, np.nan), data)[: len(data)]
            observed &= ~np.isnan(columns[name])
        if observed.sum() < limits.FEWEST_OBSERVATIONS:
            raise ValueError(
                f"only {observed.sum()} values have the {len(self.lags)} before them that ar needs"
            )
        check_rank(columns, observed, intercept=self.intercept)
        residuals = np.where(observed, data, np.nan)
        regression, residuals[observed] = least_squares(
            columns, residuals, in_units=True, intercept=self.intercept
        )
        matrix = np.column_stack([*[observed] * self.intercept, *columns.values()])
        location = Location(
            tuple(regression.names), np.where(observed[:, None], matrix, 0.0), regression.guess
        )
        signal = Signal(
            process, law, Regressors(), observed, law.units(residuals[observed]), location
        )
        return signal, replace(regression, own=self.lags), residuals


class WithMeanEquation(LatentModel):
    """The regressors move the observations, and not the signal."""

    def __init__(
        self, process: Process, law: Law, covariates: Any, intercept: bool, ar: int
    ) -> None:
        validate.one_of(intercept, "intercept", (False, True))
        lags = range(1, validate.whole(ar, "ar", 0, limits.RETURN_LAGS) + 1)
        self._equation = _Equation(bool(intercept), tuple(f"ar{lag}" for lag in lags))
        super().__init__(process, law, Regressors(covariates))
        self._regressors.check_names(self._equation.lags)

    def _arguments(self) -> dict[str, Any]:
        given = {
            "intercept": self._equation.intercept,
            "covariates": self._regressors.covariates,
            "ar": len(self._equation.lags),
        }
        return {key: value for key, value in given.items() if value}

    def _coefficients(self, regression: Regression | None) -> list[Parameter]:
        lags, law = self._equation.lags, partial(Normal, scale=_LAG_SD)
        names = [*["intercept"] * self._equation.intercept, *self._regressors.covariates, *lags]
        return [
            Parameter(part.name, -math.inf, math.inf, part.guess, law)
            if part.name in lags
            else part
            for part in _defaults.coefficients(names, regression)
        ]

    def _signal(self, observed: Mask, units: Units) -> Signal:
        return Signal(self._process, self._law, Regressors(), observed, units)

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        shocks = super()._simulate(theta, shape, seed, machine)
        if not self._coefficients(None):
            return shocks
        unknown = np.full(len(self._equation.lags) + shape[0], np.nan)
        return self._equation.extend(theta, self._regressors, shocks, unknown)

    def _described(self, data: Floats, doubts: list[str]) -> Checked:
        if not self._coefficients(None):
            return super()._described(data, doubts)
        signal, regression, residuals = self._equation.signal(
            self._process, self._law, data, self._regressors
        )
        doubts += [] if self._equation.intercept else level_without_intercept(residuals)
        return Checked(
            data, self._suited(1.0, signal.units, regression), regression, signal, doubts
        )

    def _paths(self) -> Paths | None:
        if not self._coefficients(None):
            return super()._paths()
        return _LocatedPaths(
            type(self).__name__, self._process, self._law, self._regressors, self._equation
        )


class _LocatedPaths(LatentPaths):
    latent_covariates = False

    def __init__(
        self, name: str, process: Process, law: Law, known: Regressors, equation: _Equation
    ) -> None:
        super().__init__(name, (), process, law, Regressors())
        self._known, self._equation, self.covariates = known, equation, known.names

    def comparable(self, data: Floats) -> tuple[str, Floats]:
        return "size of residual", np.abs(
            self._equation.signal(self._process, self._law, data, self._known)[2]
        )

    def _continued(self, request: Request, data: Floats, future: Regressors) -> Signal:
        later = len(data) - len(request.data)
        known = self._known.followed_by(self._known.zeros(later)) if later else self._known
        return self._equation.signal(self._process, self._law, data, known)[0]

    def forecast(
        self, request: Request, steps: int, known: Mapping[str, Any], past: Index | None
    ) -> PathDraws:
        idle = request.latent and known["covariates"] is None and known["offset"] is None
        later = self._known.zeros(steps) if idle else self._known.ahead(steps, known, past)
        n, order = len(request.data), len(self._equation.lags)
        # Gaps at the end are forecast too, where later values need them as lags.
        observed = self._continued(request, request.data, Regressors()).design.observed
        start = int(np.flatnonzero(observed)[-1]) + 1 if order else n
        found, theta = self._beyond(request, start, steps, Regressors())
        draws, first = found.draws, found.first
        if not request.latent:
            series = np.append(request.data[start - order :], np.full(steps, np.nan))
            regressors = self._known.followed_by(later).at(np.arange(start, n + steps))
            draws = self._equation.extend(theta, regressors, draws, series)
            if not np.isfinite(draws).all():
                raise ValueError(
                    "the forecasts overflow, as some draws of the ar terms are explosive"
                )
            if first:
                count, known_first = first.shape[0], regressors.at(np.arange(1))
                means = self._equation.extend(
                    request.parameters(count),
                    known_first,
                    np.zeros((count, 1)),
                    series[: order + 1],
                )
                first = replace(first, parts=first.parts | {"location": means})
        return found._replace(draws=draws[:, -steps:], first=first)
