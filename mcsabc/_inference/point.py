"""The point estimate, the rough posterior around it, and the scores there."""

from dataclasses import replace

import numpy as np

from .._base import validate
from .._base.space import Space
from .._base.types import Floats
from .._contract.settings import Estimator
from ..scores import Scores, conditional
from ..scores._stencil import Stencil
from ..scores._summary import Combined
from .abc.steps import Stack
from .plan import Plan
from .sampling.importance import Pilot, explore
from .sampling.mode import Mode, find_mode

#: Without a conditional, the point estimate comes from this many leading components. One lag
#: does not identify a state-space model, and distant ones only add noise to an equal-weight sum.
_POINT_COMPONENTS = 2
#: The conditional's bias grows as the root of the size; at this one it reaches about 0.2 sd.
_BIASED_SIZE = 10_000
#: Simulations that measure it, to within 0.045 sd.
_BIAS_SETS = 512


def locate(plan: Plan) -> tuple[Floats, Pilot] | None:
    """The point estimate and a rough posterior, from the best of the fit's composite
    likelihoods."""
    problem, space, given = plan.problem, plan.space, plan.estimator.point
    if isinstance(given, Scores):
        components = problem.components(given)
    else:
        every = list(dict.fromkeys(part for stack in plan.stacks for part in stack))
        components = [part for part in every if part.kind == "conditional"][:1] or every[
            : max(_POINT_COMPONENTS, space.size - 1)
        ]
    # A small N suits the summaries, where its error cancels, but would distort a maximisation.
    accurate = replace(plan, estimator=Estimator())
    target = accurate.target([replace(part, weight=1.0) for part in components])
    if target is None:
        return None
    # A composite likelihood counts each observation many times, and is too sharp by about as much.
    target = replace(target, power=1 / sum(map(problem.multiplicity, components)))
    point = _given_point(space, given) if isinstance(given, dict) else None
    mode = find_mode(target, plan.random)
    if point is None and not plan.estimator.penalised:
        point = find_mode(replace(target, power=1.0, penalised=False), plan.random).point
    # Only the conditional's posterior is close enough to the real one to be worth refining.
    pilot = explore(target, mode, plan.random, refine=components[0].kind == "conditional")
    return mode.point if point is None else point, pilot


def _given_point(space: Space, given: dict[str, float]) -> Floats:
    validate.known_names(given, [*space.names, *space.fixed], "Estimator.point")
    point = space.unconstrained(np.array([given.get(name, np.nan) for name in space.names]))
    if not np.isfinite(space.log_prior(point[None])[0]):
        raise ValueError(
            f"Estimator.point needs a value inside the prior for each of {', '.join(space.names)}"
        )
    return point


def stencil_at(space: Space, point: Floats, covariance: Floats, *, wide: bool) -> Stencil:
    """Steps of one standard deviation along the posterior's principal axes."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-280))
    variances, directions = np.linalg.eigh(covariance / np.outer(sd, sd))
    axes = (directions * np.sqrt(np.maximum(variances, 1e-10))).T * sd * (1.0 if wide else 0.2)
    axes /= np.maximum(1.0, np.abs(axes).max(axis=1, keepdims=True) / 1.5)
    for _ in range(20):
        outside = ~np.isfinite(space.log_prior(np.vstack([point + axes, point - axes]))).reshape(
            2, -1
        ).all(axis=0)
        if not outside.any():
            break
        axes[outside] /= 2
    return Stencil(space, point, axes, wide)


def _summed_score(plan: Plan, parts: Stack, mode: Mode) -> tuple[Stencil, Combined]:
    stencil = stencil_at(plan.space, mode.point, mode.covariance, wide=False)
    stacked = plan.freezer(stencil)(parts)
    return stencil, Combined(stacked, [part.weight for part in parts], plan.space.size)


def _simulated(plan: Plan, summary: Combined, point: Floats, count: int) -> Floats:
    rows = plan.runner.evaluate(summary, plan.space.theta(np.tile(point, (count, 1))))
    scores = rows[:, : plan.space.size]
    return np.asarray(scores[np.isfinite(scores).all(axis=1)])


def simulated_scores(plan: Plan, parts: Stack, mode: Mode, count: int) -> Floats:
    """The finite values of the components' summed score, at the mode and for data from it."""
    return _simulated(plan, _summed_score(plan, parts, mode)[1], mode.point, count)


def unbiased(plan: Plan, pilot: Pilot) -> Pilot:
    """The conditional's posterior, moved so that it is centred on the truth on average.

    An approximate filter's score does not have mean zero. ABC allows for that, so in long series
    it would disagree with the unmoved posterior however small its tolerance.
    """
    if plan.problem.data.size < _BIASED_SIZE:
        return pilot
    stencil, summary = _summed_score(plan, plan.problem.components(conditional()), pilot.mode)
    scores = _simulated(plan, summary, stencil.centre, _BIAS_SETS)
    if len(scores) < _BIAS_SETS // 2:
        return pilot
    # The summary's points share one search for each peak, so it is not quite the gradient of the
    # guide's likelihood. The observed data show the difference, which also grows with their size.
    gradient = stencil.gradient @ plan.runner.evaluate(pilot.target.likelihood, stencil.theta)
    excess = summary.observe(plan.runner.machine)[: plan.space.size] - gradient
    step = pilot.mode.covariance @ (excess - scores.mean(axis=0))
    return pilot.moved(step) if np.isfinite(step).all() else pilot


def approximate(plan: Plan) -> tuple[Mode, Pilot]:
    """The conditional likelihood is cheap and close to the full one, so it shapes the proposals."""
    target = plan.target(plan.problem.components(conditional()))
    assert target is not None
    mode = find_mode(target, plan.random)
    return mode, explore(target, mode, plan.random)
