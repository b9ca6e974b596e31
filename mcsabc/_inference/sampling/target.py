"""A posterior or quasi-posterior density on the unconstrained scale."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.space import Space
from ..._base.types import Floats, take
from ..._engine.runner import Runner
from ..._engine.task import Task

#: Keeps an unpenalised estimate finite when the likelihood peaks on a boundary.
_TRACE_OF_PRIOR = 1e-3


@dataclass(frozen=True)
class Target:
    space: Space
    likelihood: Task
    runner: Runner
    power: float = 1.0
    penalised: bool = True

    def __call__(self, u: Floats, *, budgeted: bool = False) -> Floats:
        """The log density, -inf where it is not finite. A budget may cut the rows short."""
        values = self.estimates(u, budgeted=budgeted)
        if values.shape[1] == 1:
            return values[:, 0]
        return weighted.log_sum(values.T) - math.log(values.shape[1])

    def estimates(self, u: Floats, *, budgeted: bool = False) -> Floats:
        """As a call, with a column for each estimate that the likelihood gives."""
        theta = self.space.theta(u)
        log_prior = self.space.log_prior(u, theta) * (1.0 if self.penalised else _TRACE_OF_PRIOR)
        inside = np.flatnonzero(np.isfinite(log_prior))
        if not len(inside):
            return np.full((len(u), 1), -np.inf)
        run = self.runner.spend if budgeted else self.runner.evaluate
        values = run(self.likelihood, theta if len(inside) == len(u) else take(theta, inside))
        done, values = inside[: len(values)], values.reshape(len(values), -1)
        total = np.full((len(u), values.shape[1]), -np.inf)
        with np.errstate(invalid="ignore"):
            total[done] = self.power * values + log_prior[done, None]
        total[~np.isfinite(total)] = -np.inf
        return total if len(done) == len(inside) else total[: done[-1] + 1]
