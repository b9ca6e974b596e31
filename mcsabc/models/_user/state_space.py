"""Any Markov model, from its samplers and the density of its observations."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import scores
from ..._base import limits, validate
from ..._base.joint import Priors
from ..._base.kernels import Machine
from ..._base.space import Space
from ..._base.types import Floats, Mask, Theta, take
from ..._contract.model import Arranged, LikelihoodFree, Problem, ScorePoint
from ..._contract.paths import Paths
from ..._contract.scoring import Pointwise
from ..._contract.settings import Estimator
from ..._engine.task import Task
from ...scores._layouts import Component, SeriesLayout
from ...scores._summary import Summary
from .._latent.regressors import Regressors
from . import code as user
from . import slips, suitability
from .code import Function
from .dynamics import Dynamics, extras_of, known_state
from .pairs import PairLikelihood, Series, TableScores
from .particles import Filters, LogLikelihood
from .simulator import PythonModel
from .state_paths import StatePaths
from .stepping import ParticleStepping

#: Those over which `check_sampler` follows a state.
CHECKED_STEPS = 5


class StateSpace(PythonModel):
    """A Markov state with conditionally independent observations, fitted by a particle filter.

    States and observations have one row for each of a batch, and may have a second axis. `theta`
    maps names to vectors along the batch, and `rng` is a NumPy Generator. Any function may also ask
    for `t`, the row of the data that it is drawing or weighing (from 0), and for `covariates`,
    which maps their names to their values in that row.

    Parameters
    ----------
    initial
        ``initial(theta, rng)`` draws the states of the first row. Or that state, if it is known.
    transition
        ``transition(x, theta, rng)`` draws the next states.
    sample
        ``sample(x, theta, rng)`` draws observations.
    log_density
        ``log_density(y, x, theta)``, one value for each row.
    priors
        The default prior, and so the domain, of each parameter.
    covariates
        A dict or a data frame, with a value for every row of the data.

    Examples
    --------
    >>> from scipy import stats
    >>> walk = StateSpace(
    ...     0.0,
    ...     lambda x, theta, rng: rng.normal(x + theta["drift"]),
    ...     lambda x, theta, rng: rng.normal(x),
    ...     lambda y, x, theta: stats.norm.logpdf(y, x),
    ...     {"drift": stats.norm()},
    ... )
    >>> walk.simulate({"drift": 0.5}, 30, seed=1).shape
    (30,)
    """

    _stepwise = True

    def __init__(
        self,
        initial: Function | ArrayLike,
        transition: Function,
        sample: Function,
        log_density: Function,
        priors: Priors,
        *,
        covariates: Any = None,
    ) -> None:
        super().__init__(priors)
        self._first = None
        if not callable(initial):
            validate.numbers_in(initial, "initial, if it is not a function,")
            self._first = np.array(initial)
            initial = functools.partial(known_state, self._first)
        self._functions = {
            "initial": initial,
            "transition": transition,
            "sample": sample,
            "log_density": log_density,
        }
        user.require_callable(**self._functions)
        self._extras = {name: extras_of(name, part) for name, part in self._functions.items()}
        # The user's functions know the covariates by the names that they were given.
        self._regressors, self._as_is = Regressors(covariates, classes=False), dict[int, bool]()
        asking = [name for name, extras in self._extras.items() if "covariates" in extras]
        if asking and not self._regressors:
            raise TypeError(f"{asking[0]} asks for covariates, so pass them: covariates=...")
        if self._regressors and not asking:
            raise TypeError("covariates are given, but no function has an argument of that name")

    def _fingerprint(self) -> list[Any]:
        known = [] if self._first is None else [self._first.astype(float)]
        columns = self._regressors.covariates.values()
        return [*user.identity(*self._functions.values()), *known, *columns]

    def _dynamics(self, n: int, regressors: Regressors | None = None) -> Dynamics:
        """For series of length `n`."""
        columns = (self._regressors if regressors is None else regressors).covariates
        floats = Dynamics(self._functions, self._extras, columns)
        if n not in self._as_is:
            self._as_is[n] = floats.typed(user.off_centre(self._priors), n).as_is
        return replace(floats, as_is=self._as_is[n])

    def _shape(self, n: Any) -> tuple[int, ...]:
        return (self._regressors.checked_length(n[0] if isinstance(n, tuple) else n),)

    def _check_complete(self) -> None:
        self._regressors.check_known(why="a state moves through the data's gaps too")

    def _arrange(self, data: Any) -> Arranged:
        return self._regressors.arranged(self, data)

    def _batch(self, theta: Theta, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        return self._dynamics(shape[0]).simulate(theta, shape[0], random)

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        self._dynamics(shape[0]).observation_shape(theta)
        return super()._simulate(theta, shape, seed, machine)

    def _joint_sample(self, theta: Theta, random: np.random.Generator) -> user.JointSample:
        return self._dynamics(CHECKED_STEPS).joint_sample(theta, random)

    def _observer(self, theta: Theta, n: int) -> slips.Observer:
        """A few steps on, as a known first state could hide a fault."""
        dynamics, t = self._dynamics(n), min(n, self._regressors.length or n, CHECKED_STEPS) - 1
        return slips.Observer(
            theta,
            lambda at, random: list(dynamics.states(at, t + 1, random))[-1],
            lambda x, at, random: dynamics.sample(x, at, t, random),
            lambda y, x, at: dynamics.log_density(y, x, at, t),
        )

    def _try_samplers(self, n: int) -> None:
        dynamics, observer = self._dynamics(n), self._observer(user.off_centre(self._priors), n)
        x, theta = observer.one_state(user.BATCH)
        slips.require_own_numbers("initial", lambda random: dynamics.initial(theta, random))
        if n > 1:
            t = min(n, CHECKED_STEPS) - 1
            step = functools.partial(dynamics.transition, x, theta, t)
            slips.require_own_numbers("transition", step)
        observer.check(user.guesses(self._parameters()))

    def _notes(self, theta: Theta, weights: Floats) -> tuple[str, ...]:
        return self._observer(take(theta, np.argsort(weights)[-1:]), CHECKED_STEPS).notes()

    def _filters(self, data: Floats, regressors: Regressors) -> Filters:
        dynamics, gaps = (
            self._dynamics(len(data), regressors),
            np.isnan(data).reshape(len(data), -1),
        )
        partial = gaps.any(axis=1) & ~gaps.all(axis=1)
        # A known first state, such as none at all, could hide the difference.
        t = min(len(data) - 1, 50)
        if partial.any() and _skips_gaps(dynamics, user.off_centre(self._priors), gaps[partial], t):
            return Filters(dynamics, data, np.asarray(~gaps.all(axis=1)))
        return Filters(dynamics, data, np.asarray(~gaps.any(axis=1)))

    def _paths(self) -> Paths:
        return StatePaths(self._filters, self._regressors)

    def _bind(self, data: Any) -> Problem:
        return _StateSpaceProblem(self, data)


def _skips_gaps(dynamics: Dynamics, theta: Theta, patterns: Mask, t: int) -> bool:
    """Whether `log_density` leaves out the missing parts of an observation. It might instead give
    NaN, or compare one with a number and so take it for a value."""
    random = np.random.default_rng(0)
    states, y, density = dynamics.joint_sample(theta, random, t)
    gaps, whole = patterns[random.integers(len(patterns), size=len(y))], density(y, states, theta)
    try:
        found = density(np.where(gaps, np.nan, y), states, theta)
        mistaken = [density(np.where(gaps, value, y), states, theta) for value in (0.0, 1.0)]
    except Exception:
        return False
    sound = np.isfinite(found) | ~np.isfinite(whole)
    return bool(sound.all()) and not any(np.array_equal(found, part) for part in mistaken)


class _StateSpaceProblem(LikelihoodFree):
    model: StateSpace
    _estimated_kind = "table"

    def __init__(self, model: StateSpace, data: Any) -> None:
        self.model, self.parameters = model, model._parameters()
        self.data = validate.numbers_in(data, "data", gaps=True)
        validate.informative(self.data)
        if self.data.ndim > 2:
            raise ValueError(
                f"data must have a number or a row for each time, not shape {self.data.shape}"
            )
        model._shape(len(self.data))
        model._check_complete()
        self._typical = theta = user.guesses(self.parameters)
        dynamics = model._dynamics(len(self.data))
        shape = dynamics.observation_shape(theta)
        user.require_density(dynamics.joint_sample(theta, np.random.default_rng(0)), theta)
        model._try_samplers(len(self.data))
        if {shape, self.data.shape[1:]} == {(), (1,)}:
            self.data = self.data.reshape(-1, *shape)
        if shape != self.data.shape[1:]:
            raise ValueError(
                f"the model's sample makes observations of shape {shape}, but the data's have "
                f"{self.data.shape[1:]}"
            )
        self._filters = model._filters(self.data, model._regressors)
        validate.informative(self.data[self._filters.observed])
        gaps = np.isnan(self.data).reshape(len(self.data), -1)
        self._series = Series(dynamics, self.data, np.asarray(~gaps.any(axis=1)))
        if (lost := ~gaps.all(axis=1) & ~self._filters.observed).any():
            self.doubts = [
                (
                    f"the rows at {validate.positions(lost)} are partly missing, and are left out "
                    "whole; to use the rest of them, let log_density skip NaN, as numpy.nansum does"
                )
            ]

    def space(self, prior: Priors | None) -> Space:
        space = super().space(prior)
        self._typical = space.theta(space.guess[None])
        return space

    def default_scores(self) -> scores.Scores:
        return scores.pairwise()

    def near_pairs(self) -> scores.Scores:
        return scores.pairwise(lags=range(1, 4))

    def _components(self, given: scores.Scores | None) -> list[Component]:
        components = SeriesLayout(self._series.observed).components(given or self.default_scores())
        if any(part.kind not in ("onewise", "pairwise") for part in components):
            raise ValueError(
                "a StateSpace model takes scores.onewise() and scores.pairwise(lags=...) only"
            )
        return components

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> Task:
        return PairLikelihood(self._series, components, estimator.draws, seed)

    def check_stack(
        self, stack: Sequence[Component], estimator: Estimator, free: Sequence[str]
    ) -> None:
        validate.one_of(estimator.kind, "Estimator.kind for StateSpace", ("auto", "table"))
        if fault := suitability.fault(self._series.dynamics, self._typical, free):
            raise ValueError(
                f"pair scores cannot serve this model, because {fault}; leave out method, scores, "
                "sampler and estimator, and the particle filter will fit it"
            )

    def scores_at(self, at: ScorePoint) -> Callable[[Sequence[Component]], Summary]:
        return TableScores(self._series, at)

    def filtering(self) -> Filters:
        return self._filters

    def stepping(self, time: str | None) -> ParticleStepping:
        return ParticleStepping(self.model, self._filters)

    def particle_filter(self) -> Callable[[int], Task]:
        return functools.partial(LogLikelihood, self._filters)

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        # The filter's own noise would count as the posterior's, so it is made far smaller.
        count = int(np.clip(10 * particles, 1000, limits.PARTICLES))
        terms = functools.partial(self._filters.terms, count, np.random.default_rng(0))
        return Pointwise(terms, "one step ahead")
