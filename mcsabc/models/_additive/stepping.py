"""Backtests of a sum of terms, along the times of one of them."""

import copy
from typing import Any

import numpy as np

from ..._base import validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from ..._contract.stepping import Advance, Stepping, Window
from .._latent.least_squares import undetermined
from .._terms.clock import Clock
from .held_out import AdditiveHeldOut

#: Nominal seconds for all the draws at one origin.
_SECONDS = 0.3


class AdditiveStepping(Stepping):
    """Each origin solves for the latent values afresh, with the later rows held out."""

    stride = 4

    def __init__(self, model: Any, data: Floats, own: AdditiveHeldOut, time: str | None) -> None:
        times = list(dict.fromkeys(filter(None, (t._roles.time for t in model._terms.values()))))
        if not times:
            raise ValueError("backtest needs a term in time; without one, use cross_validate")
        if time is None and len(times) > 1:
            raise ValueError(f"the terms run along {times}; pass time= to say which is the time")
        validate.one_of(time := time or times[0], "time", times)
        clock = Clock(model._predictor.table[time], time)
        self._model, self._data, self._own = model, data, own
        self.steps, self.times, self.labels = clock.steps, clock.labels, own.labels()
        self.method, self.exposure = own.method, own.exposure
        self.draws = int(np.clip(_SECONDS / own.cost(0), 48, 256))

    def window(self, known: int) -> Window:
        model, given = copy.copy(self._model), self._model._predictor.known
        idle, until = undetermined(given.covariates, ~np.isnan(self._data), self.steps, known)
        model._predictor = copy.copy(model._predictor)
        kept = {name: own for name, own in given.covariates.items() if name not in idle}
        model._predictor.known = given._replace(covariates=kept)
        return Window(model, np.where(self.steps < known, self._data, np.nan), idle, until)

    def advance(
        self,
        theta: Theta,
        origins: range,
        horizon: int,
        random: np.random.Generator,
        machine: Machine,
    ) -> Advance:
        own, steps = self._own, self.steps[self._own.rows]
        wanted = [np.flatnonzero(steps == origin + horizon - 1) for origin in origins]
        # One more solve gives the likelihood at which the last origin's gain ends.
        found = [
            own.given(theta, (steps < origin).astype(float), rows, machine)
            for origin, rows in zip([*origins, origins.stop], [*wanted, steps[:0]], strict=True)
        ]
        gains = np.diff([part.log_likelihood for part in found], axis=0).T
        logs, mean, variance = (np.hstack([part[k] for part in found]) for k in range(3))
        among, places = (
            np.concatenate(wanted),
            np.repeat(np.arange(len(wanted)), [*map(len, wanted)]),
        )
        return Advance(
            gains, own.rows[among], places, own.mixture(theta, mean, variance, among), logs
        )
