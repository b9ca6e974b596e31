"""The default for a model whose only likelihood is a particle filter's."""

from typing import Any

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, in_words
from ..._contract.check import IN_DOUBT, Check
from ..._contract.filtering import Filtering
from ..._contract.record import Route
from ..evidence import evidence
from ..plan import Outcome, Plan
from ..sampling.sample import Sample
from ..sampling.tempering import FilterSampler

#: Shares of the posterior that would move a quantile, if they were lost.
_MOST_UNRELIABLE, _MOST_FAULTY = 0.04, 0.01
#: Spare draws steady the quantiles, which noisy weights harm more than the means.
_SPARE = 1.3


def _degeneracy(plan: Plan, sampler: FilterSampler) -> Check:
    name, runs, weights = "particle filter", sampler.runs, sampler.unreliable()
    if plan.runner.spent and not sampler.refined:
        # The search's filters are rough on purpose, so their noise says nothing of the model.
        return Check.cut_short(
            name, plan.runner.spent, "the particle filter had enough particles, or was checked"
        )
    figures: dict[str, Any] = {"value": float(weights.sum()), "limit": _MOST_UNRELIABLE}
    if weights.sum() <= _MOST_UNRELIABLE:
        return Check(
            name=name, finding=f"too noisy in {weights.sum():.1%} of the posterior", **figures
        )
    share, weights = weights.sum(), weights / weights.sum()
    _, _, times, worst, _ = runs.table.T
    blame = np.bincount(times.astype(int), weights * worst / np.maximum(runs.variances, 1e-9))
    cause, advice = (
        (
            f"the observation at position {blame.argmax()} is far from all that the model predicts",
            "check it, or give the observations heavier tails",
        )
        if blame.max() > 0.3
        else (
            "the observations are too precise or too many for the noise in the state, so that "
            "few particles come near them",
            "allow more observation noise, or fit a Simulator",
        )
    )
    point = in_words(plan.space.theta(runs.u), int(weights.argmax()))
    finding = (
        f"{IN_DOUBT}the particle filter degenerates over {share:.0%} of the posterior, as at "
        f"{point}, even with {weights @ runs.particles:.0f} particles. The cause is that {cause}"
    )
    return Check(name=name, finding=finding, advice=advice, **figures)


def _faults(plan: Plan, sampler: FilterSampler, sample: Sample) -> list[Check]:
    """A NaN takes a draw's weight away, so nearness to the posterior must judge it."""
    runs = sampler.runs
    z = (runs.u - sample.mean) @ np.linalg.inv(weighted.square_root(sample.covariance)).T
    squares, times = np.square(z).sum(axis=1), runs.table[:, 4]
    near = squares < 2 * plan.space.size + 10
    if (near & (times >= 0)).sum() <= _MOST_FAULTY * near.sum():
        return []
    row = int(np.argmin(np.where(times >= 0, squares, np.inf)))
    finding = (
        f"the model's log_density, or its state, was NaN in {(times[near] >= 0).mean():.0%} of "
        f"the filters near the posterior, as at position {times[row]:.0f} for "
        f"{in_words(plan.space.theta(runs.u), row)}"
    )
    advice = "that counts as impossible, so write 0 * log(0) with scipy.special.xlogy"
    return [Check(name="density", finding=finding, advice=advice)]


def filter_checks(plan: Plan, sampler: FilterSampler, sample: Sample) -> list[Check]:
    return [*_faults(plan, sampler, sample), _degeneracy(plan, sampler)]


def typical(plan: Plan, sample: Sample) -> Floats:
    """A draw from where they lie thickest; the mean may fall between modes."""
    u = sample.u[weighted.resample(sample.weights, 500, plan.random)]
    return np.asarray(
        u[np.argmax(sample.proposal(1.3, plan.random, plan.runner.machine).log_density(u))]
    )


def filtered(plan: Plan, filtering: Filtering) -> Outcome:
    space, runner = plan.space, plan.runner
    sampler = FilterSampler(filtering, space, runner, plan.random)
    first = plan.stage(sampler.explore(), "particle filter")
    sample = sampler.reach(int(_SPARE * plan.ess) + 100)
    runs, weights = sampler.runs, weighted.normalised(sampler.log_weights())
    details = {
        "particles": round(float(weights @ runs.particles)),
        "log_likelihood_sd": float(np.sqrt(sampler.inflation * weights @ runs.variances)),
    }
    point = typical(plan, sample)
    outcome = Outcome(sample, sample.ess, point, checks=filter_checks(plan, sampler, sample))
    outcome.record = {
        "route": Route.FILTERED.format(**details),
        "components": first.components,
        "cycles": (first, plan.stage(sample, "particle filter")),
        "details": details,
    }
    if sampler.power == 1 and all(check.passed for check in outcome.checks):
        error = np.sqrt(weighted.mass_variance(weights))
        outcome.record |= evidence(
            plan, sample, float(weighted.log_sum(sampler.log_weights())), error
        )
    return outcome
