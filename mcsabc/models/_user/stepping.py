"""Backtests of users' models, whose predictions are draws from their own samplers."""

import copy
from typing import Any

import numpy as np
import scipy

from ..._base import weighted
from ..._base.kernels import Machine
from ..._base.mixture import DRAWS, Mixture, cornish_fisher
from ..._base.types import Floats, Theta, rows_in
from ..._contract.stepping import Advance, Stepping, Window
from .._latent.stepping import LatentStepping
from .law import UserLaw
from .particles import Filters

#: For each row of parameters: draws of an observation, and particles.
_EACH, _PARTICLES = 16, 2000
#: Nodes for the signal, and their reach in sds.
_NODES, _REACH = 32, 6.0


class UserLawStepping(LatentStepping):
    draws, stride = 256, 256

    def _mixture(
        self, theta: Theta, cumulants: list[Floats], sites: slice, horizon: int, random: Any
    ) -> tuple[Mixture, Floats | None]:
        law, y = self._signal.law, np.nan_to_num(self._data[None, sites])
        assert isinstance(law, UserLaw)

        def signals(z: Floats) -> tuple[Floats, Theta]:
            """At these normal scores, of which each row of parameters has as many."""
            each = len(z) // rows_in(theta)
            x = cornish_fisher(z, [np.repeat(part, each, axis=0) for part in cumulants])
            return x, {name: np.repeat(own, each) for name, own in theta.items()}

        # The filter's table blurs y, so the density is integrated afresh, by the trapezoid rule.
        nodes = np.arange(_NODES) + random.random((rows_in(theta), 1))
        z = _REACH * (2 * nodes.reshape(-1, 1) / _NODES - 1)
        logs = (
            law.density(y, *signals(z)) + scipy.stats.norm.logpdf(z) + np.log(2 * _REACH / _NODES)
        )
        logs = weighted.log_sum(logs.reshape(*nodes.shape, -1).swapaxes(0, 1))
        z = random.standard_normal((_EACH * rows_in(theta), y.size))
        return Mixture.of(DRAWS, values=law.draw(*signals(z), random)), logs


class ParticleStepping(Stepping):
    """Each `advance` filters from the first step, so it goes as far as it can."""

    draws, stride, method = 128, 4096, "by particle filters"

    def __init__(self, model: Any, filters: Filters) -> None:
        if filters.data.size > len(filters.data):
            raise ValueError("backtest needs one number at each time, for its quantiles")
        self._model, self._filters, self.steps = model, filters, np.arange(len(filters.data))

    def window(self, known: int) -> Window:
        model = copy.copy(self._model)
        if model._regressors:
            model._regressors = model._regressors.at(self.steps[:known])
        return Window(model, self._filters.data[:known])

    def advance(
        self,
        theta: Theta,
        origins: range,
        horizon: int,
        random: np.random.Generator,
        machine: Machine,
    ) -> Advance:
        filters, count = self._filters, rows_in(theta)
        dynamics, wide = (
            filters.dynamics,
            {k: np.repeat(own, _PARTICLES) for k, own in theta.items()},
        )
        some = np.arange(0, count * _PARTICLES, _PARTICLES // _EACH)
        few = {name: own[some] for name, own in wide.items()}
        gains, logs = np.zeros((2, count, len(origins)))
        values = np.zeros((len(some), len(origins)))
        steps = filters.steps(theta, np.full(count, _PARTICLES), random, machine)
        for t, (x, _, table) in zip(range(origins.stop), steps, strict=False):
            if (k := t - origins.start) < 0:
                continue
            gains[:, k] = logs[:, k] = 0.0 if table is None else table[:, 0]
            if not filters.observed[last := t + horizon - 1]:
                continue
            for later in range(t + 1, last + 1):
                x = dynamics.transition(x, wide, later, random)
            values[:, k] = dynamics.sample(x[some], few, last, random).ravel()
            if horizon > 1:
                y = np.full((len(x), *filters.data.shape[1:]), filters.data[last])
                each = dynamics.log_density(y, x, wide, last).reshape(count, -1).T
                logs[:, k] = weighted.log_sum(each) - np.log(_PARTICLES)
        seen = np.flatnonzero(filters.observed[origins.start + horizon - 1 :][: len(origins)])
        mixture = Mixture.of(DRAWS, values=values[:, seen])
        return Advance(gains, origins.start + horizon - 1 + seen, seen, mixture, logs[:, seen])
