"""ABC on composite scores, stacked or summed."""

from dataclasses import replace

import numpy as np

from ..._base import weighted
from ..._base.errors import BudgetWarning, McsabcWarning
from ..._base.stopping import EARLY, Stop
from ..._base.types import Floats
from ..._contract.record import Route
from ...scores import Scores
from ...scores._summary import Combined, Summary
from ..abc.distance import tolerance_ratio
from ..abc.last_stage import finish
from ..abc.linear import refined
from ..abc.population import Simulations
from ..abc.sampler import AbcSampler
from ..abc.steps import WIDENING, State
from ..abc.tolerance import ToleranceCheck, check_tolerance
from ..bias import measure_bias
from ..misfit import findings, misfit_warnings
from ..plan import Outcome, Plan
from ..point import landmarks, locate, stencil_at
from ..sampling.clusters import modes_of
from ..sampling.proposals import FromPrior, Mixture, Normal, Proposal, Student
from ..sampling.sample import Sample

#: The conditional's bias grows as the root of the size; at this one it reaches about 0.2 sd.
_BIASED_SIZE = 10_000
#: Simulations that measure it, to within 0.045 sd.
_BIAS_SETS = 512
#: From this size a log-likelihood with no long tails is quadratic, and needs no curvature columns.
_QUADRATIC_SIZE = 3000
#: In standard deviations: twice what either approximation misses by on real data.
_WORRYING_GAP = 0.6
#: Where the regression is nearly right, it needs draws more than closeness.
_LINEAR_SHARE = 0.93
#: A normal proposal has no heavy tails, and so needs more width.
_NORMAL_WIDENING = 3.0
#: Algorithm 1 does not aim at the check of its tolerance, so only a clear failure is reported.
_UNSAFE = 2.0


def _last_stage(plan: Plan) -> tuple[int, float, int]:
    """The effective size, the share to accept, and how many to accept at first.

    A regression's own noise adds to that of its draws, so it gets several for each effective one.
    Small data sets get a tighter tolerance: they are cheap and far from normal.
    """
    if plan.sampler.adjustment != "auto":
        return plan.ess, plan.sampler.acceptance or 0.1, max(2 * plan.ess, 600)
    share = float(np.clip(0.35 * (plan.problem.data.size / 1000) ** 0.6, 0.2, 0.45))
    share = _LINEAR_SHARE if plan.problem.nearly_linear else share
    return plan.ess, plan.sampler.acceptance or share, max(4 * plan.ess, 2000)


def _centred(plan: Plan, guide: Sample) -> Sample:
    """The guide, moved to where ABC will find the posterior of a long series."""
    if plan.problem.data.size < _BIASED_SIZE:
        return guide
    bias = measure_bias(plan, guide.modes[0], _BIAS_SETS, budgeted=False)
    return (
        guide if bias is None else replace(guide, u=guide.u + bias.mode.covariance @ bias.gradient)
    )


def _gap(plan: Plan, first: Sample, second: Sample) -> float:
    """The largest shift of a median in sds, or 4/3 of the log ratio of central 80% intervals."""
    ours, theirs = (
        weighted.quantiles(plan.space.natural(part.u), part.weights, [0.1, 0.5, 0.9])
        for part in (first, second)
    )
    span, other = (np.maximum(part[2] - part[0], 1e-300) for part in (ours, theirs))
    return float(
        np.abs([2.563 * (ours[1] - theirs[1]) / other, 4 / 3 * np.log(span / other)]).max()
    )


def _is_guided(plan: Plan, point: Floats) -> bool:
    """With the conditional in every stack, its own posterior is a near copy of the one sought."""
    return (
        (plan.sampler.start, plan.sampler.adjustment) == ("estimate", "auto")
        and not isinstance(plan.estimator.point, Scores)
        and all(any(part.kind == "conditional" for part in stack) for stack in plan.stacks)
        and plan.problem.conditional_is_close(plan.space.theta(point[None]))
    )


def _sampler(plan: Plan, point: Floats, pilot: Sample | None, *, combined: bool) -> AbcSampler:
    space, covariance = plan.space, np.eye(plan.space.size) if pilot is None else pilot.covariance
    simulations = Simulations(space, plan.runner, plan.random)
    stencil = stencil_at(space, point, covariance, step=0.2 if combined else 1.0)
    if combined:
        (parts,) = plan.stacks
        summary = Combined(
            plan.scores_at(stencil)(parts), [part.weight for part in parts], space.size
        )
        return AbcSampler(simulations, lambda _: summary, plan.sampler)
    if pilot is None or not _is_guided(plan, point):
        return AbcSampler(simulations, plan.scores_at(replace(stencil, wide=True)), plan.sampler)
    if len(pilot.modes) == 1:
        # Steps along a sample's axes would give each seed other summaries, and so another target.
        stencil = stencil_at(space, point, pilot.modes[0].covariance, step=1.0)
    tails = landmarks(space, pilot)
    quadratic = not tails and plan.problem.data.size >= _QUADRATIC_SIZE
    stencil = replace(stencil, wide=not quadratic, one_sided=quadratic, landmarks=tails)
    return AbcSampler(simulations, plan.scores_at(stencil), plan.sampler, _centred(plan, pilot))


def _run(plan: Plan, *, combined: bool) -> Outcome:
    settings, runner, stacks = plan.sampler, plan.runner, plan.stacks
    point, pilot = locate(plan) or (plan.space.guess, None)
    sampler = _sampler(plan, point, pilot, combined=combined)
    if combined:
        stacks = [[replace(stacks[0][0], name=" + ".join(part.name for part in stacks[0]))]]
    if pilot and plan.problem.nearly_linear and settings.start == "estimate":
        pilot = refined(sampler.simulations, sampler.experiment(stacks[0])[0], pilot)
        sampler.fallback = Normal(pilot.mean, _NORMAL_WIDENING * pilot.covariance)
    start: Proposal = FromPrior(plan.space)
    if sampler.fallback:
        start = sampler.fallback
    elif (shape := sampler.guide or pilot) and settings.start == "estimate":
        near = (
            sampler.near_guide
            if sampler.guide
            else shape.proposal(WIDENING, plan.random, runner.machine)
        )
        start = Mixture(
            [(0.85, near), (0.12, Student(shape.mean, 9 * shape.covariance)), (0.03, start)]
        )
    if settings.cycles:
        state, stopped = sampler.adapt(stacks, start)
        if not runner.spent:
            state = finish(sampler, state.stack, state, *_last_stage(plan))
    else:
        state, stopped = finish(sampler, stacks[-1], start, *_last_stage(plan)), Stop.NO_ADAPTATION
    outcome = Outcome(state.estimate, state.estimate.ess, None if pilot is None else point)
    outcome.record = {
        "components": tuple(part.name for part in state.stack),
        "cycles": tuple(sampler.cycles),
        "stopped": stopped.value,
        "route": Route.ABC.format(accepted=len(state.kept), simulations=runner.simulations),
    }
    if stopped in EARLY:
        message = f"{stopped} before the posterior had settled, so it may be too wide or off centre"
        outcome.doubts.append(BudgetWarning(f"{message}; allow more"))
    elif (
        not plan.problem.default_scores()
        and (left := _tolerance_check(plan, state)).excess > _UNSAFE
    ):
        outcome.record["stopped"] = Stop.TOO_WIDE.value
        outcome.doubts.append(tolerance_warning(left, Stop.TOO_WIDE))
    elif sampler.guide and (gap := _gap(plan, state.estimate, sampler.guide)) > _WORRYING_GAP:
        outcome.doubts.append(
            McsabcWarning(
                f"the computation is in doubt: the posterior differs by about {gap:.1f} "
                "sd from that of the "
                "conditional likelihood, so one of the two is off; compare with a smaller "
                'Sampler(acceptance=...), or with method="exact" where there is one'
            )
        )
    _assess(plan, state, sampler.simulations, outcome)
    return outcome


def tolerance_warning(left: ToleranceCheck, stopped: Stop) -> McsabcWarning:
    cause, advice = (
        ("", "use the default method, or a smaller Sampler(acceptance=...)")
        if stopped is Stop.TOO_WIDE
        else (f"{stopped} while ", "allow more with budget=Budget(...), or give better summaries")
    )
    return (BudgetWarning if cause else McsabcWarning)(
        f"the computation is in doubt: {cause}the tolerance, and not only the data, still shapes "
        "the posterior. On held-out simulations the draws depend on their distance from the data "
        f"{left.excess:.1f} times as much as is safe, so they may be too wide or off centre; "
        f"{advice}"
    )


def failure_warnings(simulations: Simulations, summary: Summary) -> list[McsabcWarning]:
    failures, count = simulations.failures, simulations.runner.simulations
    if failures <= count * summary.tolerated_failures:
        return []
    return [
        McsabcWarning(
            f"{failures} of {count} simulations were not finite, and were rejected; the last was "
            f"at {simulations.failed_at}"
        )
    ]


def _tolerance_check(plan: Plan, state: State) -> ToleranceCheck:
    """Scores near a point estimate make ABC's model nearly linear. A user's summaries need not."""
    estimate, kept = state.estimate, state.kept
    order = np.argsort(kept.numbers)
    rows = order[np.searchsorted(kept.numbers[order], estimate.numbers)]
    gaps = kept.gaps[rows][:, state.experiment.columns]
    modes, summaries = modes_of(estimate, plan.random), gaps @ state.distance.matrix
    distances = np.linalg.norm(summaries, axis=1)
    return check_tolerance(estimate.u, estimate.weights, modes, summaries, gaps, distances)


def _assess(plan: Plan, state: State, simulations: Simulations, outcome: Outcome) -> None:
    """Test for misfit, and note how far the adjustment moved the draws."""
    summary, gaps = state.experiment.summary, state.kept.gaps if state.near is None else state.near
    widths = summary.widths[: len(state.stack)]
    blocks = np.split(state.kept.gaps[:, state.experiment.columns], np.cumsum(widths), axis=1)
    # A name may repeat, as when the same scores are stacked twice.
    names = [part.name for part in state.stack]
    names = [name if name not in names[:k] else f"{name} ({k + 1})" for k, name in enumerate(names)]
    # A first component that is narrower than the parameters cannot stand for the fit.
    narrow = widths[0] < plan.space.size
    matched = gaps[:, state.experiment.columns] @ state.distance.matrix if narrow else None
    found = findings(gaps, dict(zip(names, widths, strict=True)), summary.checks, matched)
    found |= state.declined
    outcome.doubts += misfit_warnings(found, plan.problem.model, exact=False)
    outcome.doubts += failure_warnings(simulations, summary)
    raw, adjusted = Sample(state.kept.u, state.kept.weights), state.estimate
    sd = np.sqrt(np.maximum(np.diag(adjusted.covariance), 1e-280))
    outcome.record["misfit"] = {name: part.p_value for name, part in found.items()}
    outcome.record["tolerance_ratios"] = {
        part.name: tolerance_ratio(state.kept.u, block)
        for part, block in zip(state.stack, blocks, strict=False)
    }
    outcome.record["details"] = {
        "adjustment_shift": float(np.max(np.abs(adjusted.mean - raw.mean) / sd)),
        "adjustment_narrowing": float(np.max(np.sqrt(np.diag(raw.covariance)) / sd)),
        "accepted": len(gaps),
        "non_finite_simulations": simulations.failures,
    }


def stacked(plan: Plan) -> Outcome:
    return _run(plan, combined=False)


def summed(plan: Plan) -> Outcome:
    return _run(plan, combined=True)
