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
from ..audit import audit
from ..bias import measure_bias
from ..contradiction import contradiction
from ..misfit import LEVEL
from ..plan import Outcome, Plan
from ..point import landmarks, locate, stencil_at
from ..sampling.proposals import FromPrior, Proposal
from ..sampling.sample import Sample

#: The conditional's bias grows as the root of the size; at this one it reaches about 0.2 sd.
_BIASED_SIZE = 10_000
#: Simulations that measure it, to within 0.045 sd.
_BIAS_SETS = 512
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


def _centred(plan: Plan, guide: Sample) -> Sample:
    """The guide, moved to where ABC will find the posterior of a long series."""
    if plan.problem.data.size < _BIASED_SIZE:
        return guide
    bias = measure_bias(plan, guide.modes[0], _BIAS_SETS, budgeted=False)
    return (
        guide if bias is None else replace(guide, u=guide.u + bias.mode.covariance @ bias.gradient)
    )


def _scores(
    plan: Plan, point: Floats, pilot: Sample | None, *, guided: bool
) -> Callable[[Stack], Summary]:
    space = plan.space
    if pilot is None:
        return plan.scores_at(stencil_at(space, point, np.eye(space.size), step=1.0))
    if not guided:
        stencil = stencil_at(space, point, pilot.covariance, step=1.0)
        others = [mode.point for mode in pilot.modes[1:]]
        return plan.scores_at(replace(stencil, wide=True, landmarks=others))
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
            roomy_share=_SHARE,
        )
    else:
        design = Design(
            scaling=scaling,
            size=settings.particles,
            share=_UNADJUSTED_SHARE if settings.adjustment == "none" else _SHARE,
            pilot=pilot if settings.start == "estimate" else None,
            guided=guided,
            # Skip the test of the tolerance where the conditional's posterior checks the result.
            most_excess=np.inf if guided else _CLEAR_EXCESS,
            least_share=_UNADJUSTED_SHARE,
        )
    if plan.problem.nearly_linear and settings.adjustment != "none":
        # Where the regression is nearly right, it needs draws and range more than closeness.
        design = replace(design, share=0.97, widening=5.0)
    elif plan.problem.users_components and settings.adjustment != "none":
        # Users' simulations are slow, so start with the tolerance that suits linear scores.
        design = replace(design, share=0.9, widening=3.0)
    if settings.acceptance:
        return replace(design, share=settings.acceptance, least_share=1.0, roomy_share=0.0)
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
    last = replace(last, excess=tolerance_excess(last))
    return assess(plan, simulations, last, stop, _CLEAR_EXCESS)


def _sum_of(plan: Plan, parts: Stack, point: Floats, pilot: Sample) -> tuple[Stack, Summary]:
    stencil = stencil_at(plan.space, point, pilot.covariance, step=0.2)
    weights = [part.weight for part in parts]
    summary = Combined(plan.scores_at(stencil)(parts), weights, plan.space.size)
    return [replace(parts[0], name=" + ".join(part.name for part in parts))], summary


def _by_pool(
    plan: Plan, simulations: Simulations, point: Floats, pilot: Sample | None, *, guided: bool
) -> Outcome:
    design, stacks, known = _design(plan, simulations, pilot, guided=guided), plan.stacks, {}
    sampler = PooledAbc(simulations, design, plan.sampler)
    if pilot and plan.problem.users_components and plan.method in ("auto", "adaptive"):
        # The best weights take differences of like scores, and magnify any contradiction between
        # them. So that is tested first, with every component, on simulations that are used again.
        every = list(dict.fromkeys(part for stack in stacks[::-1] for part in stack))
        tests, level = map(contradiction, sampler.settling(every)), LEVEL / (len(every) + 1)
        found = next((test for test in tests if any(t.p_value <= level for t in test.values())), {})
        simulations.cycles.clear()
        if found:
            total, summary = _sum_of(plan, [p for p in every if p.kind != "summary"], point, pilot)
            simulations = Simulations(plan.space, plan.runner, plan.random, lambda _: summary)
            sampler, stacks, known = PooledAbc(simulations, design, plan.sampler), [total], found
    last, stop = sampler.run(stacks, plan.ess)
    guide = pilot if guided else None
    outcome = assess(
        plan, simulations, last, stop, design.most_excess, guide, sampler.declined, known
    )
    if known:
        outcome.record["route"] += "; the scores were summed, as they contradict one another"
    return outcome


def _run(plan: Plan, *, combined: bool) -> Outcome:
    point, pilot = locate(plan) or (plan.space.guess, None)
    checks = []
    if pilot and plan.problem.users_components:
        found = audit(plan, plan.stacks[-1], point, pilot.covariance)
        checks.append(found.check)
        # Algorithm 1 must not stop at a stack that cannot identify the parameters.
        *earlier, whole = plan.stacks
        enough = set([part for part in whole if part.kind != "summary"][: found.identifying])
        stacks = [
            stack for stack in earlier if not set(stack) <= set(whole) or enough <= set(stack)
        ]
        plan = replace(plan, stacks=[*stacks, whole])
    guided = pilot is not None and not combined and _is_guided(plan, point)
    if combined:
        assert pilot is not None
        total, summary = _sum_of(plan, plan.stacks[0], point, pilot)
        plan = replace(plan, stacks=[total])
    summaries = (lambda _: summary) if combined else _scores(plan, point, pilot, guided=guided)
    simulations = Simulations(plan.space, plan.runner, plan.random, summaries)
    pilot = _centred(plan, pilot) if pilot and guided else pilot
    if plan.sampler.scheme == "pmc":
        outcome = _by_pmc(plan, simulations, pilot)
    else:
        outcome = _by_pool(plan, simulations, point, pilot, guided=guided)
    return replace(outcome, point=None if pilot is None else point, checks=checks + outcome.checks)


def stacked(plan: Plan) -> Outcome:
    return _run(plan, combined=False)


def summed(plan: Plan) -> Outcome:
    return _run(plan, combined=True)
