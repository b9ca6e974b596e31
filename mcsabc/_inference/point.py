"""The point estimate, the rough posterior around it, and the scores there."""

from dataclasses import replace

import numpy as np

from .._base import streams, validate, weighted
from .._base.space import Space
from .._base.types import Floats
from .._contract.settings import Estimator
from ..scores import Scores
from ..scores._stencil import Stencil
from .plan import Plan
from .sampling.importance import ImportanceSampler
from .sampling.mode import find_mode, find_modes
from .sampling.sample import Sample
from .sampling.target import Target

#: Without a conditional, the point estimate comes from this many leading components. One lag
#: does not identify a state-space model, and distant ones only add noise to an equal-weight sum.
_POINT_COMPONENTS = 2
#: Effective draws from which the shape of a posterior can be learned.
_GUIDE_DRAWS = 1500
#: A normal's outer 7% has its middle 1.9 standard deviations out.
_TAIL, _FAR, _MOST_LANDMARKS = 0.07, 2.7, 4


def locate(plan: Plan) -> tuple[Floats, Sample] | None:
    """The point estimate and a rough posterior, from the best of the fit's composite likelihoods.

    They define the summaries, and so the posterior that ABC aims at. That should not change with
    the seed, so they have a random stream of their own.
    """
    problem, space, given = plan.problem, plan.space, plan.estimator.point
    penalised = plan.estimator.penalised
    # A small N suits the summaries, where its error cancels, but would distort a maximisation.
    plan = replace(plan, estimator=Estimator(), random=streams.generator(0, "pilot"))
    if isinstance(given, Scores):
        components = problem.components(given)
    else:
        every = plan.components
        count = max(
            _POINT_COMPONENTS, space.size - 1, problem.initial_components(every, default=True)
        )
        components = [part for part in every if part.kind == "conditional"][:1] or every[:count]
    equal = plan.target([replace(part, weight=1.0) for part in components])
    if equal is None:
        return None
    # Only the conditional's posterior is close enough to the real one to be worth refining.
    close = [part.kind for part in components] == ["conditional"]
    if close and (likelihood := problem.approximate()):
        target: Target | None = Target(space, likelihood, plan.runner)
    else:
        # A composite likelihood counts each observation many times, and is too sharp by as much.
        target = plan.target(problem.tempered(components))
    assert target is not None
    point = _given_point(space, given) if isinstance(given, dict) else None
    modes = (
        [find_mode(target, plan.random)]
        if problem.nearly_linear
        else find_modes(target, plan.random)
    )
    if point is None and not penalised:
        point = find_mode(replace(equal, penalised=False), plan.random).point
    sampler = ImportanceSampler(target, plan.random)
    pilot = sampler.explore(modes, refine=close)
    if close:
        pilot = sampler.reach(_GUIDE_DRAWS, pilot, budgeted=False)
    return modes[0].point if point is None else point, pilot


def _given_point(space: Space, given: dict[str, float]) -> Floats:
    validate.known_names(given, [*space.names, *space.fixed], "Estimator.point")
    point = space.unconstrained(np.array([given.get(name, np.nan) for name in space.names]))
    if not np.isfinite(space.log_prior(point[None])[0]):
        raise ValueError(
            f"Estimator.point needs a value inside the prior for each of {', '.join(space.names)}"
        )
    return point


def stencil_at(space: Space, point: Floats, covariance: Floats, *, step: float) -> Stencil:
    """Steps of `step` standard deviations along the posterior's principal axes."""
    sd = weighted.sds_of(covariance)
    variances, directions = np.linalg.eigh(covariance / np.outer(sd, sd))
    axes = (directions * np.sqrt(np.maximum(variances, 1e-10))).T * sd * step
    axes /= np.maximum(1.0, np.abs(axes).max(axis=1, keepdims=True) / 1.5)
    for _ in range(20):
        outside = ~np.isfinite(space.log_prior(np.vstack([point + axes, point - axes]))).reshape(
            2, -1
        ).all(axis=0)
        if not outside.any():
            break
        axes[outside] /= 2
    return Stencil(space, point, axes)


def landmarks(space: Space, pilot: Sample) -> list[Floats]:
    """The middles of the tails that reach much further than the mode's curvature implies."""
    edges, mode = weighted.quantiles(pilot.u, pilot.weights, [_TAIL, 1 - _TAIL]), pilot.modes[0]
    masses = pilot.weights[:, None] * np.hstack([pilot.u <= edges[0], pilot.u >= edges[1]])
    middles, found = (masses / masses.sum(axis=0)).T @ pilot.u, [mode.point]
    for _ in range(_MOST_LANDMARKS):
        gaps = np.linalg.norm((middles[:, None] - found) @ mode.whitening, axis=2).min(axis=1)
        if not gaps.max() > _FAR:
            break
        found.append(middles[gaps.argmax()])
    return [point for point in found[1:] if np.isfinite(space.log_prior(point[None]))]


def approximate(plan: Plan) -> Sample:
    """A rough sample from the cheap likelihood that is close to the full one."""
    likelihood = plan.problem.approximate()
    assert likelihood is not None
    target = Target(plan.space, likelihood, plan.runner)
    return ImportanceSampler(target, plan.random).explore(find_modes(target, plan.random))
