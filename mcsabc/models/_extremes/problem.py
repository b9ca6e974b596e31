"""A max-stable model bound to its maxima."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ... import scores
from ..._base import validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from ..._contract.model import LikelihoodFree, Model, ScorePoint
from ..._contract.scoring import Pointwise
from ..._contract.settings import Estimator
from ..._engine.task import Task
from ...scores._layouts import Component, Tuples
from ...scores._summary import Summary
from .. import _anisotropy
from .bands import Bands
from .likelihood import Composite
from .setting import Setting
from .summary import BandScores

#: In a year, a component is worth about this many independent values. It only sets ABC's start.
_INDEPENDENT = 3


class MaximaProblem(LikelihoodFree):
    nearly_linear = True

    def __init__(self, model: Model, setting: Setting, data: Floats) -> None:
        self.model, self.data, self._setting = model, data, setting
        self._values, dependence, margins = (
            np.ascontiguousarray(data.T),
            setting.dependence,
            setting.margins,
        )
        self.parameters = dependence.parameters()
        self.reparametrisers = [dependence.range_reparametriser, _anisotropy.reparametriser]
        if margins:
            regressions = margins.regressions(self._values)
            self.parameters += margins.parameters(regressions)
            self.reparametrisers += [part for part in regressions if list(part.names) != ["scale"]]

    def default_scores(self) -> scores.Scores:
        return scores.onewise() + scores.pairwise() if self._setting.margins else scores.pairwise()

    def _components(self, given: scores.Scores | None) -> list[Component]:
        bands = Bands(
            ~np.isnan(self._values), self._setting.sites, margins=bool(self._setting.margins)
        )
        found = bands.components(given or self.default_scores())
        if any(part.kind == "conditional" for part in found):
            raise ValueError(f"scores.conditional() does not apply to {bands.advice}")
        return found

    def initial_components(self, components: Sequence[Component], *, default: bool) -> int:
        """No one band identifies the parameters, and all of them cost little more than a few."""
        return len(components) if default else min(len(components), 2 + bool(self._setting.margins))

    def tempered(self, components: Sequence[Component]) -> list[Component]:
        """A band of far pairs is large, but says no more than one of near pairs."""
        worth = _INDEPENDENT * len(self.data)
        return [
            replace(part, weight=min(worth / part.entries, 1 / len(components)))
            for part in components
        ]

    def check_stack(
        self, stack: Sequence[Component], estimator: Estimator, free: Sequence[str]
    ) -> None:
        validate.one_of(estimator.kind, "Estimator.kind for MaxStable", ("auto", "table"))

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> Task:
        return Composite(self._setting, self._values, components)

    def scores_at(self, at: ScorePoint) -> Callable[[Sequence[Component]], Summary]:
        return BandScores(self._setting, self._values, at)

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        """All the pairs, weighted so that each value counts once."""
        pairs = np.column_stack(np.triu_indices(len(self._values), 1))
        group = Tuples(
            len(pairs), np.zeros((1, 2, 2)), lambda: (pairs, np.zeros(len(pairs), np.intp))
        )
        every = Component("all pairs", "pairwise", (group,), 1 / (len(self._values) - 1))
        likelihood = Composite(self._setting, self._values, [every])
        scale = "maxima" if self._setting.margins else "ranks"
        return Pointwise(likelihood.by_year, f"all pairs of {scale}", likelihood)
