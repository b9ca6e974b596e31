"""A field bound to its data."""

import math
from functools import cached_property, partial

import numpy as np

from ... import scores
from ..._base import limits
from ..._base.kernels import Machine
from ..._base.types import Mask, Theta
from ..._contract.model import Model
from ..._contract.scoring import Pointwise
from ..._engine.task import EachRow, Task
from ...scores._layouts import Component, FieldLayout, Layout, Tuples
from .._latent.gaussian import GaussianLikelihood
from .._latent.problem import Checked, LatentProblem
from .._latent.regressors import Regressors
from .._latent.signal import Signal
from .._latent.statistics import EpStatistics, NoisyStatistics, NormalLikelihood, Statistics
from .._processes.matern import Matern
from .._solvers.dense import Dense
from .site_tests import Residuals, SiteTests

#: Up to this many observations, the conditional score of a Gaussian field is the exact one.
_DENSE_SCORE = 300
#: The observations that are simulated to test a field's fit: some from all over it, and patches of
#: neighbours.
_SPREAD, _PATCHES, _PATCH = 400, 4, 50


class FieldProblem(LatentProblem):
    """Under any law. `BuiltInField` adds what needs a law that Rust knows."""

    def __init__(self, model: Model, checked: Checked) -> None:
        super().__init__(model, checked)
        assert isinstance(self.signal.process, Matern)
        self._process = self.signal.process

    @cached_property
    def layout(self) -> Layout:
        return FieldLayout(
            self.signal.design.observed, self._process.points, self._process.anisotropic
        )

    def near_pairs(self) -> scores.Scores:
        return scores.pairwise()

    @cached_property
    def _tests(self) -> SiteTests:
        return SiteTests(self.observations)

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        return Pointwise(partial(self._tests.held_out, centre), "held-out sites")


class BuiltInField(FieldProblem):
    always_interpolated = True

    def __init__(self, model: Model, checked: Checked, regressors: Regressors) -> None:
        super().__init__(model, checked)
        self._regressors, self._has_dense = regressors, len(self.data) <= limits.SITES

    @cached_property
    def _dense(self) -> Tuples | None:
        seen = np.flatnonzero(self.layout.observed)
        if not self.signal.law.gaussian or len(seen) > _DENSE_SCORE:
            return None
        points, kinds = self._process.points[seen], np.zeros(1, dtype=np.intp)
        return Tuples(1, self._process.between(points, points)[None], lambda: (seen[None], kinds))

    @cached_property
    def _thinned(self) -> "BuiltInField":
        sites, signal = self.observations.sites, self.signal
        if max(len(self.data), len(sites.rows)) <= _SPREAD + _PATCHES * _PATCH:
            return self
        rows, points = np.arange(len(sites.rows)), sites.points[sites.at]
        if len(rows) > _SPREAD + _PATCHES * _PATCH:
            spread = np.linspace(0, len(rows) - 1, _SPREAD).round().astype(np.intp)
            patches = [
                np.argpartition(np.square(points - point).sum(axis=1), _PATCH)[:_PATCH]
                for point in points[spread[:: _SPREAD // _PATCHES]]
            ]
            rows = np.union1d(spread, patches)
        rows = np.sort(sites.rows[rows])
        seen, regressors = np.ones(len(rows), dtype=bool), self._regressors.among(rows)
        part = Signal(self._process.among(rows), signal.law, regressors, seen, signal.units)
        checked = Checked(self.data[rows], self.parameters, self._regression, part, [])
        return BuiltInField(self.model, checked, regressors)

    def thinned(self) -> "BuiltInField":
        return self._thinned

    @cached_property
    def _statistics(self) -> Statistics:
        own = self.observations
        if self.signal.law.gaussian:
            return NoisyStatistics(own, math.inf, Dense(own.sites).cost)
        return EpStatistics(own, math.inf, 0.0)

    def interpolated(self) -> Statistics:
        return self._statistics

    def exact(self) -> Task | None:
        if self._dense:
            return GaussianLikelihood(self.signal, self.values, self._dense, "")
        own = self.observations
        if not self.signal.law.gaussian or own.sites.size > limits.SITES:
            return None
        return NormalLikelihood(NoisyStatistics(own, math.inf, 0.0, [Dense(own.sites)]))

    def residuals(self) -> Task:
        return Residuals(self._tests)

    def direction_scores(self) -> Task | None:
        open_ = self._process.has_directions and not self._process.anisotropic
        return EachRow(self._tests.direction_scores) if open_ else None

    def without(self, rows: Mask) -> "BuiltInField":
        checked = Checked(self.data, self.parameters, None, self.signal.without(rows), [])
        return BuiltInField(self.model, checked, self._regressors)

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
