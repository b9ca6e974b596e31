"""Backtests of a series that is a latent process seen through a law."""

import copy
from typing import Any

import numpy as np

from ... import _core
from ..._base.kernels import Machine
from ..._base.mixture import Mixture
from ..._base.types import Floats, Theta, rows_in
from ..._contract.stepping import Advance, Stepping, Window
from .ahead import Ahead
from .least_squares import undetermined
from .one_step import is_quick
from .signal import Signal


class LatentStepping(Stepping):
    def __init__(self, model: Any, signal: Signal, data: Floats) -> None:
        self._model, self._signal, self._data = model, signal, data
        values = signal.in_units(data)
        self._ahead, self._constants = Ahead(signal, values), signal.constants(values)
        self.steps = np.arange(len(data))
        self.method = "exactly" if self._ahead.exact else "by a normal filter"
        if model._user_code:
            self.method = "by a filter on a table of your density"
        if not (self._ahead.filtered or is_quick(signal, len(data))):
            self.draws, self.stride = 128, 256
        if signal.law.discrete and not isinstance(signal.offset, float):
            self.exposure = np.exp(signal.offset)

    def window(self, known: int) -> Window:
        model, regressors = copy.copy(self._model), self._model._regressors
        observed = self._signal.design.observed
        idle, until = undetermined(
            regressors.covariates, observed, self.steps, known, intercept="intercept" in model.names
        )
        if regressors:
            model._regressors = regressors.at(self.steps[:known]).without(idle)
        return Window(model, self._data[:known], idle, until)

    def _location(self, theta: Theta, sites: slice, horizon: int) -> tuple[Floats, Floats]:
        """Of returns; and the log of the factor by which unknown lags widen their variance."""
        signal, widening = self._signal, np.zeros((rows_in(theta), 1))
        lags = [theta[f"ar{k + 1}"] for k in range(self._model._arguments().get("ar", 0))]
        if horizon == 1 or not lags:
            return signal.locations(theta, sites), widening
        responses = np.tile(np.eye(1, horizon), (rows_in(theta), 1))
        _core.recur(np.column_stack(lags), responses)
        wider = slice(sites.start - horizon + 1, sites.stop)
        means = signal.locations(theta, wider)
        errors = np.where(signal.design.observed[wider], self._data[wider] - means, 0.0)
        unknown = sum(
            responses[:, [k]] * errors[:, horizon - 1 - k : -k] for k in range(1, horizon)
        )
        return means[:, horizon - 1 :] - unknown, np.log(np.square(responses).sum(axis=1))[:, None]

    def _mixture(
        self, theta: Theta, cumulants: list[Floats], sites: slice, horizon: int, random: Any
    ) -> tuple[Mixture, Floats | None]:
        """With any log densities that it cannot give itself."""
        location: Floats | float = 0.0
        if self._signal.law.folded:
            location, widening = self._location(theta, sites, horizon)
            cumulants = [cumulants[0] + widening, *cumulants[1:]]
        return self._ahead.mixture(theta, cumulants, sites, location), None

    def advance(
        self,
        theta: Theta,
        origins: range,
        horizon: int,
        random: np.random.Generator,
        machine: Machine,
    ) -> Advance:
        terms, cumulants = self._ahead.beliefs(theta, origins, horizon, machine)
        sites = slice(origins.start + horizon - 1, origins.stop + horizon - 1)
        mixture, logs = self._mixture(theta, cumulants, sites, horizon, random)
        if horizon == 1 and logs is None:
            logs = terms + self._constants[sites]
        seen = np.flatnonzero(self._signal.design.observed[sites])
        logs = None if logs is None else logs[:, seen]
        return Advance(terms, sites.start + seen, seen, mixture.among(seen), logs)
