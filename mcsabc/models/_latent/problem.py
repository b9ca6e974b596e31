"""A latent model bound to its data: the likelihoods and scores that it can offer."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ... import scores
from ..._base import limits
from ..._base.basis import Regression
from ..._base.joint import Priors
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.space import Space
from ..._base.types import Floats, Mask, Theta
from ..._contract.model import Model, Problem, ScorePoint
from ..._contract.scoring import Pointwise
from ..._contract.settings import Estimator
from ..._engine.task import EachRow, Sum, Task
from ...scores._cells import Binning
from ...scores._layouts import Component, FieldLayout, Layout, SeriesLayout, Tuples
from ...scores._stencil import Stencil
from ...scores._summary import Piece, Summary
from .._processes.long_memory import LongMemory
from .._processes.matern import Matern
from .._processes.process import FilteredProcess
from .at_point import ScoresAtPoint, estimator_kind
from .conditional import Conditional, Neighbours
from .estimated import Draws, EstimatedLikelihood
from .exact import FractionalLikelihood, Grid, Particles
from .field_likelihood import FieldLikelihood
from .gaussian import GaussianLikelihood, quadratic_piece
from .near_sites import NearSites
from .one_step import one_step
from .signal import Signal
from .spectral import SpectralLikelihood

#: Up to this many sites, a Gaussian field conditions on all earlier ones.
_DENSE_SITES = 300
#: Up to this many, some thirty eigendecompositions cost less than correcting near neighbours.
SPECTRAL_SITES = 1000
#: Cells and quasi-random draws for composite likelihoods of the observed data.
_LIKELIHOOD_CELLS, _LIKELIHOOD_DRAWS = 64, 256


class Checked(NamedTuple):
    """What a model makes of its data."""

    data: Floats
    parameters: Sequence[Parameter]
    regression: Regression | None
    signal: Signal
    doubts: list[str]


class LatentProblem(Problem):
    def __init__(self, model: Model, checked: Checked) -> None:
        self.data, self.parameters, regression, signal, doubts = checked
        self.reparametrisers = [
            *signal.process.reparametrisers,
            *([regression] if regression else []),
        ]
        self.model, self.signal, self.values = model, signal, signal.in_units(self.data)
        self.doubts = doubts
        observed, process = signal.design.observed, signal.process
        self.layout: Layout = (
            FieldLayout(observed, process.points, process.anisotropic)
            if isinstance(process, Matern)
            else SeriesLayout(observed)
        )

    def space(self, prior: Priors | None) -> Space:
        space = super().space(prior)
        self.model._check(space.fixed, self.data.shape)
        self.signal.fixed_range = "phi" in space.fixed
        return space

    def check_stack(
        self, stack: Sequence[Component], estimator: Estimator, free: Sequence[str]
    ) -> None:
        tuples = [component for component in stack if component.kind != "conditional"]
        for component in tuples:
            estimator_kind(self.signal, component, estimator)
        if "rho" in free and self.signal.law.folded and len(tuples) == len(stack):
            raise ValueError(
                "only scores.conditional() sees the sign of returns, which leverage needs; "
                "add it to the scores, or fix rho"
            )

    def release(self) -> None:
        self.signal.process.forget()

    def default_scores(self) -> scores.Scores:
        return scores.conditional() + scores.pairwise()

    def near_pairs(self) -> scores.Scores:
        if not isinstance(self.layout, SeriesLayout):
            return scores.pairwise()
        # The three shortest lags that the gaps leave.
        times = np.flatnonzero(self.layout.observed)
        lags = np.concatenate([times[k:] - times[:-k] for k in (1, 2, 3)])
        found = np.flatnonzero(np.bincount(lags[lags <= limits.LAG]))[:3].tolist()
        return scores.pairwise(lags=found) if found else scores.onewise()

    def _components(self, given: scores.Scores | None) -> list[Component]:
        components = self.layout.components(given or self.default_scores())
        if not self.signal.law.gaussian and any(
            component.kind == "differences" for component in components
        ):
            raise ValueError(
                f"scores.differences() needs a Gaussian model, which {self.model!r} is not; use "
                "onewise(), pairwise(), consecutive(k) or conditional()"
            )
        return components

    @cached_property
    def _all_sites(self) -> Tuples | None:
        """For a Gaussian field, the observed sites as one tuple."""
        process = self.signal.process
        if not (self.signal.law.gaussian and isinstance(process, Matern)):
            return None
        seen = np.flatnonzero(self.layout.observed)
        return Tuples(
            1,
            process.distances[np.ix_(seen, seen)][None],
            lambda: (seen[None], np.zeros(1, dtype=np.intp)),
        )

    @property
    def _dense(self) -> Tuples | None:
        return self._all_sites if self.layout.observed.sum() <= _DENSE_SITES else None

    @cached_property
    def _conditional(self) -> Conditional:
        filtered = isinstance(self.signal.process, FilteredProcess)
        return Conditional(
            self.signal, self.values, None if filtered else Neighbours.of(self.layout)
        )

    def _conditional_piece(self, stencil: Stencil) -> Piece:
        if self._dense:
            return quadratic_piece(self.signal, stencil, [self._dense], "conditional")
        return self._conditional.piece(stencil)

    def _likelihoods(self, component: Component, estimator: Estimator, seed: int) -> list[Task]:
        if component.kind == "conditional":
            return [
                GaussianLikelihood(self.signal, self.values, self._dense, "")
                if self._dense
                else self._conditional
            ]
        if self.signal.law.gaussian:
            component.check_listable()
            return [
                GaussianLikelihood(self.signal, self.values, group, component.kind)
                for group in component.groups
            ]
        draws = Draws(estimator.draws or _LIKELIHOOD_DRAWS, seed, estimator.draws is not None)
        binning = None
        if self.signal.stationary and estimator.kind != "direct":
            binning = Binning.of(
                self.values[self.layout.observed], _LIKELIHOOD_CELLS, folded=self.signal.law.folded
            )
        return [EstimatedLikelihood(self.signal, self.values, component, draws, binning)]

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> Task:
        return Sum(
            [
                (part.weight, task)
                for part in components
                for task in self._likelihoods(part, estimator, seed)
            ]
        )

    def scores_at(self, at: ScorePoint) -> Callable[[Sequence[Component]], Summary]:
        return ScoresAtPoint(self.signal, self.values, self._conditional_piece, at)

    @property
    def _order(self) -> int | None:
        """The number of AR(1) factors, if the process is their sum."""
        process = self.signal.process
        return process.order if isinstance(process, FilteredProcess) else None

    def approximate(self) -> Task:
        process, small = self.signal.process, self.layout.observed.sum() <= SPECTRAL_SITES
        if (
            self.signal.law.gaussian
            and isinstance(process, Matern)
            and small
            and not process.anisotropic
        ):
            return SpectralLikelihood(self.signal, process, self.values)
        return self._conditional

    def estimated(self) -> Task | None:
        process, seen = self.signal.process, np.count_nonzero(self.layout.observed)
        if isinstance(process, Matern) and seen <= limits.ESTIMATED_SITES:
            return FieldLikelihood(self.signal, self.values, process.distances)
        return None

    def exact(self) -> Task | None:
        if self._all_sites:
            return GaussianLikelihood(self.signal, self.values, self._all_sites, "")
        if not self.signal.law.gaussian:
            return Grid(self.signal, self.values) if self._order == 1 else None
        if isinstance(self.signal.process, LongMemory):
            fits = FractionalLikelihood.can_hold(self.signal)
            return FractionalLikelihood(self.signal, self.values) if fits else None
        return self._conditional if self._order else None

    def particle_filter(self) -> Callable[[int], Task] | None:
        return partial(Particles, self.signal, self.values) if self._order else None

    def factor_filter(self) -> Callable[[int], Task] | None:
        filtered = isinstance(self.signal.process, FilteredProcess) and not self.model._user_code
        return (
            partial(Particles, self.signal, self.values)
            if filtered and not self.signal.law.gaussian
            else None
        )

    def log_constant(self) -> float:
        return float(np.nansum(self.signal.constants(self.values)))

    @cached_property
    def _near_sites(self) -> NearSites:
        assert isinstance(self.signal.process, Matern)
        return NearSites(self.signal, self.signal.process, self.values)

    def direction_scores(self) -> Task | None:
        process = self.signal.process
        open_ = isinstance(process, Matern) and process.has_directions and not process.anisotropic
        return (
            EachRow(self._near_sites.direction_scores)
            if open_ and not self.model._user_code
            else None
        )

    def without(self, rows: Mask) -> "LatentProblem":
        return LatentProblem(
            self.model, Checked(self.data, self.parameters, None, self.signal.without(rows), [])
        )

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        signal = self.signal
        if isinstance(signal.process, Matern):
            near = self._near_sites
            return Pointwise(
                partial(near.held_out, near.settled(centre, machine)), "held-out sites"
            )
        terms: Callable[[Theta, Machine], Floats]
        if isinstance(exact := self.exact(), Grid):
            terms = exact.terms
        elif signal.law.gaussian and not self._order:
            terms = partial(one_step, signal, self.values)
        elif isinstance(signal.process, FilteredProcess):
            terms = self._conditional.terms
        else:
            raise ValueError("a model with an autocovariance of your own has no predictive score")
        constants = signal.constants(self.values)
        return Pointwise(lambda theta, machine: terms(theta, machine) + constants, "one step ahead")
