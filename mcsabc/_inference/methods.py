"""Each method of `fit`, from a checked plan to weighted draws."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base import validate, weighted
from .._base.errors import BudgetWarning, McsabcWarning, MisfitWarning
from .._contract.model import Problem
from .._engine.task import Task
from ..scores import Scores, conditional
from ..scores._summary import Combined, Summary
from .abc.last_stage import finish
from .abc.misfit import at_fault, misfit_p_values, tolerance_ratio
from .abc.population import Laboratory
from .abc.sampler import AbcSampler
from .abc.steps import WIDENING, State
from .plan import Outcome, Plan
from .point import locate, simulated_scores, stencil_at, unbiased
from .sampling.importance import Sample, explore, importance_sample
from .sampling.mode import Mode, find_mode
from .sampling.pmcmc import particle_mcmc
from .sampling.proposals import FromPrior, Mixture, Proposal, Student
from .sampling.target import Target

#: Simulations at the point estimate for Pauli's adjustment.
_CALIBRATION_SETS = 4000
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

    laboratory = Laboratory(space, runner, plan.random)
    sampler = AbcSampler(laboratory, freeze, settings, guide)
    start: Proposal = FromPrior(space)
    if pilot and settings.start == "estimate":
        near = (
            sampler.near_guide if guide else pilot.proposal(WIDENING, plan.random, runner.machine)
        )
        start = Mixture([(0.85, near), (0.12, Student(pilot.mean, 9 * covariance)), (0.03, start)])
    if settings.cycles:
        state, stopped = sampler.adapt(stacks, start)
        converged = not runner.spent and "limit" not in stopped
        if not runner.spent:
            state = finish(sampler, state.stack, state, *_last_stage(plan))
    else:
        state, stopped, converged = (
            finish(sampler, stacks[-1], start, *_last_stage(plan)),
            "there was no adaptation",
            True,
        )
    outcome = Outcome(state.estimate, state.estimate.ess, None if located is None else point)
    outcome.record = {
        "components": tuple(part.name for part in state.stack),
        "cycles": tuple(sampler.cycles),
        "stopped": stopped,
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
    _assess(plan, state, laboratory.failures, outcome)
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


def _sample(plan: Plan, target: Target, mode: Mode, pilot: Sample) -> Outcome:
    sample = importance_sample(target, pilot, plan.ess, plan.random)
    return Outcome(sample, sample.ess, mode.point)


def _pauli_factor(plan: Plan, target: Target) -> float:
    """tr(H^-1 J) / p at the maximum composite likelihood estimate, from simulated scores."""
    mode = find_mode(replace(target, penalised=False), plan.random)
    scores = simulated_scores(plan, plan.stacks[0], mode, _CALIBRATION_SETS)
    variability = weighted.covariance(scores, np.full(len(scores), 1 / max(len(scores), 1)))
    factor = float(np.trace(mode.covariance @ variability)) / plan.space.size
    if not factor > 0:
        raise ValueError(
            "the scores do not vary at the estimate, so there is nothing to calibrate; "
            'use "composite"'
        )
    return factor


def _run_quasi(plan: Plan, *, calibrated: bool) -> Outcome:
    target = plan.target(plan.stacks[0])
    assert target is not None
    factor = _pauli_factor(plan, target) if calibrated else 1.0
    target = replace(target, power=1 / factor)
    mode = find_mode(target, plan.random)
    outcome = _sample(plan, target, mode, explore(target, mode, plan.random))
    outcome.record = {
        "components": tuple(part.name for part in plan.stacks[0]),
        "details": {"calibration_factor": factor} if calibrated else {},
    }
    return outcome


def _approximate(plan: Plan) -> tuple[Mode, Sample]:
    """The conditional likelihood is cheap and close to the full one, so it shapes the proposals."""
    target = plan.target(plan.problem.components(conditional()))
    assert target is not None
    mode = find_mode(target, plan.random)
    return mode, explore(target, mode, plan.random)


def _run_exact(plan: Plan) -> Outcome:
    likelihood = plan.problem.exact()
    assert likelihood is not None
    return _sample(plan, Target(plan.space, likelihood, plan.runner), *_approximate(plan))


def _run_pmcmc(plan: Plan) -> Outcome:
    make: Callable[[int], Task] | None = plan.problem.particle_filter()
    assert make is not None
    mode, pilot = _approximate(plan)
    chain = particle_mcmc(make, plan.space, pilot, plan.ess, plan.runner, plan.random)
    details = {
        "particles": chain.particles,
        "log_likelihood_sd": chain.log_likelihood_sd,
        "acceptance": chain.acceptance,
    }
    return Outcome(
        Sample(chain.u, np.full(len(chain.u), 1 / len(chain.u))),
        chain.ess,
        mode.point,
        {"details": details},
    )


METHODS: dict[str, Callable[[Plan], Outcome]] = {
    "adaptive": lambda plan: _run_abc(plan, combined=False),
    "mcs": lambda plan: _run_abc(plan, combined=False),
    "ics": lambda plan: _run_abc(plan, combined=True),
    "composite": lambda plan: _run_quasi(plan, calibrated=False),
    "calibrated": lambda plan: _run_quasi(plan, calibrated=True),
    "exact": _run_exact,
    "pmcmc": _run_pmcmc,
}


def check_method(problem: Problem, method: str) -> None:
    """Refuse a method that the model cannot serve, and list those that it can."""
    validate.one_of(method, "method", METHODS)

    def works(name: str) -> bool:
        if name in ("exact", "pmcmc"):
            return (problem.exact() if name == "exact" else problem.particle_filter()) is not None
        return name in ("adaptive", "mcs") or problem.default_scores() is not None

    if not works(method):
        lack = {"exact": "no likelihood that can be computed", "pmcmc": "no particle filter"}.get(
            method, "no composite likelihood"
        )
        raise ValueError(
            f"method={method!r} does not work for {problem.model!r}, which has {lack}; "
            f"use {', '.join(map(repr, filter(works, METHODS)))}"
        )
