"""A posterior or quasi-posterior density on the unconstrained scale."""

from dataclasses import dataclass

import numpy as np

from ..._base.space import Space
from ..._base.types import Floats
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
        log_prior = self.space.log_prior(u)
        inside = np.flatnonzero(np.isfinite(log_prior))
        total = np.full(len(u), -np.inf)
        if not len(inside):
            return total
        run = self.runner.spend if budgeted else self.runner.evaluate
        values = run(self.likelihood, self.space.theta(u[inside]))
        done = inside[: len(values)]
        with np.errstate(invalid="ignore"):
            total[done] = self.power * values + log_prior[done] * (
                1.0 if self.penalised else _TRACE_OF_PRIOR
            )
        total[~np.isfinite(total)] = -np.inf
        return total if len(done) == len(inside) else total[: done[-1] + 1]
