"""A field that is too large for a dense factor in the default fit."""

from functools import cached_property

from ... import scores
from ..._base import limits
from ..._contract.model import Model
from ..._engine.task import Task
from ...scores._layouts import Component
from .._latent.problem import Checked, LatentProblem
from .._latent.regressors import Regressors
from .counts import CountConditionals
from .likelihood import Conditionals, GaussianConditionals


class LargeProblem(LatentProblem):
    def __init__(self, model: Model, checked: Checked, regressors: Regressors) -> None:
        super().__init__(model, checked)
        self._regressors, self._has_dense = regressors, len(self.data) <= limits.SITES

    @cached_property
    def _conditionals(self) -> Conditionals:
        if self.signal.law.gaussian:
            return GaussianConditionals(self._near_sites)
        return CountConditionals(self._near_sites, self._regressors, self.values)

    def interpolated(self) -> Conditionals:
        return self._conditionals

    def default_scores(self) -> scores.Scores:
        return super().default_scores() if self._has_dense else scores.pairwise()

    def components(self, given: scores.Scores | None) -> list[Component]:
        found = super().components(given)
        if not self._has_dense and any(part.kind == "conditional" for part in found):
            raise ValueError(
                f"above {limits.SITES:,} sites, scores.conditional() is no summary; the default "
                "method uses that likelihood itself"
            )
        return found

    def exact(self) -> Task | None:
        return super().exact() if self._has_dense else None
