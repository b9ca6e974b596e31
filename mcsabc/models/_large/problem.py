"""Built-in fields, and those that are too large for a dense factor in the default fit."""

from functools import cached_property

import numpy as np

from ... import scores
from ..._base import limits
from ..._contract.model import Model
from ..._engine.task import Task
from ...scores._layouts import Component
from .._latent.problem import Checked, LatentProblem
from .._latent.regressors import Regressors
from .._latent.signal import Signal
from .counts import CountConditionals
from .likelihood import Conditionals, GaussianConditionals

#: The sites that are simulated to test a large field's fit: some from all over it, and patches of
#: neighbours.
_SPREAD, _PATCHES, _PATCH = 700, 4, 75


class FieldProblem(LatentProblem):
    def __init__(self, model: Model, checked: Checked, regressors: Regressors) -> None:
        super().__init__(model, checked)
        self._regressors, self._has_dense = regressors, len(self.data) <= limits.SITES

    @cached_property
    def _conditionals(self) -> Conditionals:
        if self.signal.law.gaussian:
            return GaussianConditionals(self._near_sites)
        return CountConditionals(self._near_sites, self._regressors, self.values)

    def residuals(self) -> Task:
        return self._conditionals.residuals()


class LargeProblem(FieldProblem):
    def thinned(self) -> LatentProblem:
        signal, near = self.signal, self._near_sites
        spread = near.spread(_SPREAD)
        patches = [
            np.argpartition(
                np.square(near.points - near.points[k]).sum(axis=1), min(_PATCH, near.size - 1)
            )[:_PATCH]
            for k in spread[:: -(-len(spread) // _PATCHES)]
        ]
        rows = np.sort(near.order[np.union1d(spread, patches)])
        seen, regressors = np.ones(len(rows), dtype=bool), self._regressors.among(rows)
        part = Signal(near.process.among(rows), signal.law, regressors, seen, signal.units)
        return LatentProblem(self.model, Checked(self.data[rows], self.parameters, None, part, []))

    def interpolated(self) -> Conditionals:
        return self._conditionals

    def default_scores(self) -> scores.Scores:
        return super().default_scores() if self._has_dense else scores.pairwise()

    def _components(self, given: scores.Scores | None) -> list[Component]:
        found = super()._components(given)
        if not self._has_dense and any(part.kind == "conditional" for part in found):
            raise ValueError(
                f"above {limits.SITES:,} sites, scores.conditional() is no summary; the default "
                "method uses that likelihood itself"
            )
        return found

    def exact(self) -> Task | None:
        return super().exact() if self._has_dense else None
