"""A latent model bound to its data: the likelihoods and scores that it can offer."""

import math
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
from ..._contract.held_out import HeldOut
from ..._contract.interpolation import Rung
from ..._contract.model import Model, Problem, Reference, ScorePoint
from ..._contract.scoring import Pointwise
from ..._contract.settings import Estimator
from ..._contract.stepping import Stepping
from ..._engine.machine import local_machine
from ..._engine.task import Sum, Task
from ...scores._cells import Binning
from ...scores._layouts import Component, Layout, SeriesLayout, Tuples
from ...scores._stencil import Stencil
from ...scores._summary import Piece, Summary
from .._processes.process import FilteredProcess, Form
from .._solvers import toeplitz
from .._solvers.choice import close_solver, direct_ladder
from .ahead import Ahead
from .at_point import ScoresAtPoint, estimator_kind
from .conditional import Conditional, Neighbours
from .estimated import Draws, EstimatedLikelihood
from .exact import FractionalLikelihood, Grid, Particles
from .gaussian import GaussianLikelihood, quadratic_piece
from .held_out import FractionalHeldOut, LatentHeldOut
from .observations import Observations
from .propagated import PAIRS, EpLikelihood, UnbiasedLikelihood
from .signal import Signal
from .statistics import EpStatistics, NoisyStatistics, Statistics
from .stepping import LatentStepping

#: In seconds on a nominal machine: the most for an unbiased estimate and for a sweep of EP, where
#: those are to correct a fit; and an observation's share of a draw, and of the conditional.
_MOST_ESTIMATE, _MOST_SWEEP, _DRAW, _CONDITIONAL = 0.04, 0.25, 3e-8, 8e-9
#: Between the last two rungs of neighbours. This much has moved a posterior by a fifth of an sd.
_MOST_DIVERGENCE = 0.5
_FAR_NEIGHBOURS = "the process depends on more than the {} nearest values that each is given"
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
    _stepping = LatentStepping

    def __init__(self, model: Model, checked: Checked) -> None:
        self.data, self.parameters, regression, signal, doubts = checked
        self.reparametrisers = [
            *signal.process.reparametrisers,
            *signal.law.reparametrisers,
            *([regression] if regression else []),
        ]
        self.model, self.signal, self.values = model, signal, signal.in_units(self.data)
        self.doubts, self._regression = doubts, regression

    @cached_property
    def layout(self) -> Layout:
        return SeriesLayout(self.signal.design.observed)

    @cached_property
    def observations(self) -> Observations:
        return Observations(self.signal, self.values)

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
    def _dense(self) -> Tuples | None:
        """The observations as one tuple, where the conditional score is to be the exact one."""
        return None

    @cached_property
    def _conditional(self) -> Conditional:
        filtered = Form.STATE_SPACE in self.signal.process.forms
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
                self.values[self.layout.observed],
                _LIKELIHOOD_CELLS,
                folded=self.signal.law.symmetric,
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
        return self._conditional

    def rough(self) -> Task:
        thinned = self.thinned()
        assert isinstance(thinned, LatentProblem)
        return thinned._conditional

    @property
    def _rival_cost(self) -> float:
        """The conditional's, with a share of the exact likelihood that corrects it."""
        n, gaps = len(self.data), int(np.count_nonzero(~self.layout.observed))
        exact = 0.0 if self._order else toeplitz.cost(n, gaps, each_gap=4e-9)
        return n * _CONDITIONAL * (1 + len(self.signal.names) / 20) + exact / 50

    @property
    def _is_dear(self) -> bool:
        """Whether each value of the likelihood is, as when long memory must solve for gaps."""
        return self.signal.law.gaussian and not self._order and not self.layout.observed.all()

    def interpolated(self) -> Statistics | None:
        if not (self.signal.names or self._is_dear):
            return None
        gaussian = self.signal.law.gaussian
        found = (NoisyStatistics if gaussian else EpStatistics)(
            self.observations, self._rival_cost, 0.0
        )
        return found if math.isfinite(found.ladder[0].cost) else None

    def references(self, centre: Theta, rung: Rung | None = None) -> list[Reference]:
        if exact := self.exact():
            return [Reference(Reference.EXACT, exact)]
        if self.signal.law.gaussian:
            return []
        own, found = self.observations, []
        if rung:
            same = [part for part in direct_ladder(own.sites) if part.neighbours == rung.neighbours]
            solver, divergence = (same or direct_ladder(own.sites))[0], 0.0
        else:
            solver, divergence = close_solver(own.sites, centre, local_machine())
        doubt = _FAR_NEIGHBOURS.format(solver.neighbours) * (divergence > _MOST_DIVERGENCE)
        # An estimate's variance grows with the observations, and in a series it is soon too large.
        draws = 4 * PAIRS * len(own.values) * _DRAW
        if self.signal.process.sites is not None and solver.sweep_cost + draws <= _MOST_ESTIMATE:
            task = UnbiasedLikelihood(own, solver, centre)
            found.append(Reference(Reference.ESTIMATED, task, doubt))
        if not rung and (solver.sweep_cost <= _MOST_SWEEP or self.model._user_code):
            found.append(Reference(Reference.EP, EpLikelihood(own, solver, centre), doubt))
        return found

    def exact(self) -> Task | None:
        if not self.signal.law.gaussian:
            return Grid(self.signal, self.values) if self._order == 1 else None
        if Form.FRACTIONAL in self.signal.process.forms:
            fits = FractionalLikelihood.can_hold(self.signal)
            return FractionalLikelihood(self.signal, self.values) if fits else None
        return self._conditional if self._order else None

    def particle_filter(self) -> Callable[[int], Task] | None:
        return partial(Particles, self.signal, self.values) if self._order else None

    def factor_filter(self) -> Callable[[int], Task] | None:
        filtered = Form.STATE_SPACE in self.signal.process.forms and not self.model._user_code
        return (
            partial(Particles, self.signal, self.values)
            if filtered and not self.signal.law.gaussian
            else None
        )

    def log_constant(self) -> float:
        return float(np.nansum(self.signal.constants(self.values)))

    def without(self, rows: Mask) -> "LatentProblem":
        return LatentProblem(
            self.model, Checked(self.data, self.parameters, None, self.signal.without(rows), [])
        )

    def held_out(self, centre: Theta, machine: Machine) -> HeldOut:
        if self.model._user_code:
            return super().held_out(centre, machine)
        if not self.signal.law.gaussian and {"leverage", "ar"} & {*self.model._arguments()}:
            raise ValueError(
                "with leverage or ar terms each return drives later ones, so it cannot be held "
                "out from among them; use mcsabc.backtest"
            )
        fractional = self.signal.law.gaussian and Form.FRACTIONAL in self.signal.process.forms
        kind = FractionalHeldOut if fractional else LatentHeldOut
        return kind(self.signal, self.values, self.model._coordinates, centre, machine)

    def stepping(self, time: str | None) -> Stepping:
        if not self.model._stepwise:
            return super().stepping(time)
        return self._stepping(self.model, self.signal, self.data)

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        ahead, constants = Ahead(self.signal, self.values), self.signal.constants(self.values)
        return Pointwise(lambda theta, own: ahead.terms(theta, own) + constants, "one step ahead")
