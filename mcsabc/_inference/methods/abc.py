"""ABC on composite scores, stacked or summed, or on a user's own summaries."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.types import Floats
from ...scores import Scores
from ...scores._layouts import Stack
from ...scores._summary import Combined, Summary
from ..abc.distance import SCALINGS
from ..abc.learning import Learned
from ..abc.pmc import AbcPmc
from ..abc.pooled import Design, PooledAbc
from ..abc.population import Result, Simulations
from ..abc.reference import Reference
from ..abc.tolerance import tolerance_excess
from ..assessment import assess
from ..plan import Outcome, Plan
from ..point import landmarks, locate, stencil_at
from ..sampling.proposals import FromPrior, Proposal
from ..sampling.sample import Sample

#: From this size a log-likelihood with no long tails is quadratic, and needs no curvature columns.
_QUADRATIC_SIZE = 3000
#: The share of simulations to keep: for scores, for a user's summaries, and with no regression.
_SHARE, _SUMMARY_SHARE, _UNADJUSTED_SHARE = 0.75, 1 / 3, 0.1
#: With many scores a lower tolerance gains slowly, so only a clear failure of its check counts.
_CLEAR_EXCESS = 2.0


def _is_guided(plan: Plan, point: Floats) -> bool:
    """With the conditional in every stack, its own posterior is a near copy of the one sought."""
    return (
        (plan.sampler.scheme, plan.sampler.start, plan.sampler.adjustment)
        == ("pooled", "estimate", "auto")
        and not isinstance(plan.estimator.point, Scores)
        and all(any(part.kind == "conditional" for part in stack) for stack in plan.stacks)
        and plan.problem.conditional_is_close(plan.space.theta(point[None]))
    )


def _scores(
    plan: Plan, point: Floats, pilot: Sample | None, *, guided: bool
) -> Callable[[Stack], Summary]:
    space = plan.space
    if pilot is None:
        return plan.scores_at(stencil_at(space, point, np.eye(space.size), step=1.0))
    if not guided:
        stencil = stencil_at(space, point, pilot.covariance, step=1.0)
        return plan.scores_at(replace(stencil, wide=True))
    covariance = pilot.modes[0].covariance if len(pilot.modes) == 1 else pilot.covariance
    stencil, tails = stencil_at(space, point, covariance, step=1.0), landmarks(space, pilot)
    quadratic = not tails and plan.problem.data.size >= _QUADRATIC_SIZE
    return plan.scores_at(
        replace(stencil, wide=not quadratic, one_sided=quadratic, landmarks=tails)
    )


def _design(plan: Plan, simulations: Simulations, pilot: Sample | None, *, guided: bool) -> Design:
    settings, scaling = plan.sampler, SCALINGS[plan.sampler.distance]
    if pilot is None:
        width = sum(simulations.experiment(plan.stacks[-1]).summary.widths)
        # Enough for the regressions, and for the check to see what matters. A small budget is
        # better spent on several rounds.
        count = settings.particles + 100 * plan.space.size + 10 * width
        count = int(np.clip(plan.runner.budget / 30, count / 6, count))
        design = Design(
            scaling=Learned if settings.distance == "projected" else scaling,
            size=int(count / _SUMMARY_SHARE),
            share=_SUMMARY_SHARE,
            most_excess=1.0,
        )
    else:
        design = Design(
            scaling=scaling,
            size=settings.particles,
            share=_UNADJUSTED_SHARE if settings.adjustment == "none" else _SHARE,
            pilot=pilot if settings.start == "estimate" else None,
            guided=guided,
            # The guide is a more direct check.
            most_excess=np.inf if guided else _CLEAR_EXCESS,
            least_share=_UNADJUSTED_SHARE,
        )
    if plan.problem.nearly_linear and settings.adjustment != "none":
        # Where the regression is nearly right, it needs draws and range more than closeness.
        design = replace(design, share=0.97, widening=5.0)
    if settings.acceptance:
        return replace(design, share=settings.acceptance, least_share=1.0)
    return design


def _by_pmc(plan: Plan, simulations: Simulations, pilot: Sample | None) -> Outcome:
    start: Proposal = FromPrior(plan.space)
    if pilot and plan.sampler.start == "estimate":
        start = Reference.around(
            pilot, pilot.nearest_modes(), Design.widening, curved=False
        ).density
    sampler = AbcPmc(simulations, SCALINGS[plan.sampler.distance], plan.sampler, plan.ess)
    last: Result
    last, stop = sampler.run(plan.stacks, start)
    last = replace(last, excess=tolerance_excess(last, last.kept.gaps))
    return assess(plan, simulations, last, stop, _CLEAR_EXCESS)


def _run(
    plan: Plan, summaries: Callable[[Stack], Summary], pilot: Sample | None, *, guided: bool
) -> Outcome:
    simulations = Simulations(plan.space, plan.runner, plan.random, summaries)
    if plan.sampler.scheme == "pmc":
        return _by_pmc(plan, simulations, pilot)
    design = _design(plan, simulations, pilot, guided=guided)
    sampler = PooledAbc(simulations, design, plan.sampler)
    last, stop = sampler.run(plan.stacks, plan.ess)
    guide = pilot if guided else None
    return assess(plan, simulations, last, stop, design.most_excess, guide, sampler.declined)


def stacked(plan: Plan) -> Outcome:
    point, pilot = locate(plan) or (plan.space.guess, None)
    guided = pilot is not None and _is_guided(plan, point)
    outcome = _run(plan, _scores(plan, point, pilot, guided=guided), pilot, guided=guided)
    return replace(outcome, point=None if pilot is None else point)


def summed(plan: Plan) -> Outcome:
    located, (parts,) = locate(plan), plan.stacks
    assert located is not None
    point, pilot = located
    stencil = stencil_at(plan.space, point, pilot.covariance, step=0.2)
    summary = Combined(
        plan.scores_at(stencil)(parts), [part.weight for part in parts], plan.space.size
    )
    total = replace(parts[0], name=" + ".join(part.name for part in parts))
    outcome = _run(replace(plan, stacks=[[total]]), lambda _: summary, pilot, guided=False)
    return replace(outcome, point=point)
