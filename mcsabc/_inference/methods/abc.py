"""ABC on composite scores, stacked or summed."""

from dataclasses import replace

import numpy as np

from ..._base.errors import BudgetWarning, McsabcWarning, MisfitWarning
from ..._base.stopping import EARLY, Stop
from ...scores import Scores
from ...scores._summary import Combined, Summary
from ..abc.last_stage import finish
from ..abc.misfit import at_fault, misfit_p_values, tolerance_ratio
from ..abc.population import Simulations
from ..abc.sampler import AbcSampler
from ..abc.steps import WIDENING, State
from ..plan import Outcome, Plan
from ..point import locate, stencil_at, unbiased
from ..sampling.importance import Sample
from ..sampling.proposals import FromPrior, Mixture, Proposal, Student

_WORRYING_DISCORD = 0.6


def _last_stage(plan: Plan) -> tuple[int, float, int]:
    """The effective size, the share to accept, and how many to accept at first.

    A regression's own noise adds to that of its draws, so it gets several for each effective one.
    Small data sets get more of them and a tighter tolerance: they are cheap and far from normal.
    """
    ratio = plan.problem.data.size / 1000
    if plan.sampler.adjustment != "auto":
        return plan.ess, plan.sampler.acceptance or 0.1, max(2 * plan.ess, 600)
    acceptance = plan.sampler.acceptance or float(np.clip(0.35 * ratio**0.6, 0.12, 0.45))
    return plan.ess, acceptance, max(int(plan.ess * np.clip(5 * ratio**-0.15, 4, 6)), 1500)


def _run_abc(plan: Plan, *, combined: bool) -> Outcome:
    space, settings, runner = plan.space, plan.sampler, plan.runner
    located = locate(plan)
    point, pilot = located or (space.guess, None)
    covariance = np.eye(space.size) if pilot is None else pilot.covariance
    # With the conditional in every stack, its own posterior is a near copy of the one sought.
    guided = (
        not combined
        and (settings.start, settings.adjustment) == ("estimate", "auto")
        and not isinstance(plan.estimator.point, Scores)
        and all(any(part.kind == "conditional" for part in stack) for stack in plan.stacks)
        and plan.problem.conditional_is_close(space.theta(point[None]))
    )
    guide = pilot if guided else None
    stencil = stencil_at(space, point, covariance, wide=not combined)
    if guide:
        stencil = replace(stencil, landmarks=guide.landmarks())
        pilot = guide = unbiased(plan, guide)
    stacked = plan.freezer(stencil)
    stacks, freeze = plan.stacks, stacked
    if combined:
        (parts,) = plan.stacks
        summary = Combined(stacked(parts), [part.weight for part in parts], space.size)
        stacks, freeze = (
            [[replace(parts[0], name=" + ".join(part.name for part in parts))]],
            lambda _: summary,
        )

    simulations = Simulations(space, runner, plan.random)
    sampler = AbcSampler(simulations, freeze, settings, guide)
    start: Proposal = FromPrior(space)
    if pilot and settings.start == "estimate":
        near = (
            sampler.near_guide if guide else pilot.proposal(WIDENING, plan.random, runner.machine)
        )
        start = Mixture([(0.85, near), (0.12, Student(pilot.mean, 9 * covariance)), (0.03, start)])
    if settings.cycles:
        state, stopped = sampler.adapt(stacks, start)
        converged = stopped not in EARLY
        if not runner.spent:
            state = finish(sampler, state.stack, state, *_last_stage(plan))
    else:
        state, stopped, converged = (
            finish(sampler, stacks[-1], start, *_last_stage(plan)),
            Stop.NO_ADAPTATION,
            True,
        )
    outcome = Outcome(state.estimate, state.estimate.ess, None if located is None else point)
    outcome.record = {
        "components": tuple(part.name for part in state.stack),
        "cycles": tuple(sampler.cycles),
        "stopped": stopped.value,
    }
    if not converged:
        outcome.doubts.append(
            BudgetWarning(
                f"{stopped} before the posterior had settled, so it may be too wide or "
                "off centre; allow more"
            )
        )
    if not runner.spent and (discord := sampler.discord(state.estimate).max()) > _WORRYING_DISCORD:
        outcome.doubts.append(
            McsabcWarning(
                f"the posterior differs by about {discord:.1f} sd from that of the conditional "
                "likelihood, so one of the two is off; compare with a smaller "
                'Sampler(acceptance=...), or with method="exact" where there is one'
            )
        )
    _assess(plan, state, simulations.failures, outcome)
    return outcome


def _assess(plan: Plan, state: State, failures: int, outcome: Outcome) -> None:
    """Test for misfit, and note how far the adjustment moved the draws."""
    summary: Summary = state.experiment.summary
    own, checks = len(state.stack), len(summary.checks)
    gaps = state.kept.gaps if state.near is None else state.near
    widths = summary.widths[:own]
    gaps = np.hstack([gaps[:, : sum(widths)], gaps[:, gaps.shape[1] - checks :]])
    names = [*(part.name for part in state.stack), *summary.checks]
    p_values = {**misfit_p_values(gaps, names, [*widths, *[1] * checks]), **state.declined}
    if faults := at_fault(p_values, len(gaps)):
        outcome.doubts.append(
            MisfitWarning(
                "the data are unlike the fitted model's simulations in: "
                f"{', '.join(faults)}. The posterior "
                "may be unreliable: check that the priors allow for the data; "
                f"{plan.problem.advice}"
            )
        )
    if failures > plan.runner.simulations * summary.tolerated_failures:
        message = (
            f"{failures} of {plan.runner.simulations} simulations were not finite, and were "
            "rejected"
        )
        outcome.doubts.append(McsabcWarning(message))
    raw, adjusted = Sample(state.kept.u, state.kept.weights), state.estimate
    sd = np.sqrt(np.maximum(np.diag(adjusted.covariance), 1e-280))
    outcome.record["misfit"] = p_values
    blocks = np.split(state.kept.gaps[:, state.experiment.columns], np.cumsum(widths), axis=1)
    outcome.record["tolerance_ratios"] = {
        part.name: tolerance_ratio(state.kept.u, block)
        for part, block in zip(state.stack, blocks, strict=False)
    }
    outcome.record["details"] = {
        "adjustment_shift": float(np.max(np.abs(adjusted.mean - raw.mean) / sd)),
        "adjustment_narrowing": float(np.max(np.sqrt(np.diag(raw.covariance)) / sd)),
        "accepted": len(gaps),
        "non_finite_simulations": failures,
    }


def stacked(plan: Plan) -> Outcome:
    return _run_abc(plan, combined=False)


def summed(plan: Plan) -> Outcome:
    return _run_abc(plan, combined=True)
