"""A Gaussian field that is too large for a dense factor in the default fit."""

from functools import cached_property

from ... import scores
from ..._base import limits
from ..._engine.task import Task
from ...scores._layouts import Component
from .._latent.problem import LatentProblem
from .._processes.matern import Matern
from .likelihood import Conditionals


class LargeProblem(LatentProblem):
    @cached_property
    def _conditionals(self) -> Conditionals:
        assert isinstance(self.signal.process, Matern)
        return Conditionals(self.signal, self.signal.process, self.values)

    def reduced(self) -> Conditionals:
        return self._conditionals

    def _refuse_dense_work(self) -> None:
        if len(self.data) > limits.SITES:
            raise ValueError(
                f"above {limits.SITES:,} sites a field has only the default method, with no "
                f"scores, sampler or estimator; this one has {len(self.data):,}"
            )

    def components(self, given: scores.Scores | None) -> list[Component]:
        self._refuse_dense_work()
        return super().components(given)

    def exact(self) -> Task | None:
        self._refuse_dense_work()
        return super().exact()
