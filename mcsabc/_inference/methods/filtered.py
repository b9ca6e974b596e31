"""The default for a model whose only likelihood is a particle filter's."""

import numpy as np

from ..._base import weighted
from ..._base.errors import McsabcWarning
from ..._base.types import Floats, in_words
from ..._contract.filtering import Filtering
from ..._contract.record import Route
from ..evidence import evidence
from ..misfit import misfit_warnings, residual_findings
from ..plan import Outcome, Plan
from ..sampling.sample import Sample
from ..sampling.tempering import FilterSampler

#: Shares of the posterior that would move a quantile, if they were lost.
_MOST_UNRELIABLE, _MOST_FAULTY = 0.04, 0.01
#: Spare draws steady the quantiles, which noisy weights harm more than the means.
_SPARE = 1.3
_CHECK_PARTICLES = 4000


def _degeneracy(plan: Plan, sampler: FilterSampler) -> list[McsabcWarning]:
    runs, weights = sampler.runs, sampler.unreliable()
    if weights.sum() <= _MOST_UNRELIABLE:
        return []
    share, weights = weights.sum(), weights / weights.sum()
    _, _, times, worst, _ = runs.table.T
    blame = np.bincount(times.astype(int), weights * worst / np.maximum(runs.variances, 1e-9))
    cause = (
        f"the observation at position {blame.argmax()} is far from all that the model predicts: "
        "check it, or give the observations heavier tails"
        if blame.max() > 0.3
        else "the observations are too precise or too many for the noise in the state, so that "
        "few particles come near them: allow more observation noise, or fit a Simulator"
    )
    point = in_words(plan.space.theta(runs.u), int(weights.argmax()))
    return [
        McsabcWarning(
            f"the computation is in doubt: the particle filter degenerates over {share:.0%} of the "
            f"posterior, as at {point}, even with {weights @ runs.particles:.0f} particles. The "
            f"cause is that {cause}"
        )
    ]


def _faults(plan: Plan, sampler: FilterSampler, sample: Sample) -> list[McsabcWarning]:
    """A NaN takes a draw's weight away, so nearness to the posterior must judge it."""
    runs = sampler.runs
    z = (runs.u - sample.mean) @ np.linalg.inv(weighted.square_root(sample.covariance)).T
    squares, times = np.square(z).sum(axis=1), runs.table[:, 4]
    near = squares < 2 * plan.space.size + 10
    if (near & (times >= 0)).sum() <= _MOST_FAULTY * near.sum():
        return []
    row = int(np.argmin(np.where(times >= 0, squares, np.inf)))
    return [
        McsabcWarning(
            f"the model's log_density, or its state, was NaN in {(times[near] >= 0).mean():.0%} of "
            f"the filters near the posterior, as at position {times[row]:.0f} for "
            f"{in_words(plan.space.theta(runs.u), row)}. That counts as impossible, which is wrong "
            "if it stands for 0 * log(0): use scipy.special.xlogy"
        )
    ]


def doubts(plan: Plan, sampler: FilterSampler, sample: Sample) -> list[McsabcWarning]:
    return _faults(plan, sampler, sample) + _degeneracy(plan, sampler)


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
    outcome = Outcome(sample, sample.ess, point, doubts=doubts(plan, sampler, sample))
    outcome.record = {
        "route": Route.FILTERED.format(**details),
        "components": first.components,
        "cycles": (first, plan.stage(sample, "particle filter")),
        "details": details,
    }
    if sampler.power == 1 and not outcome.doubts:
        error = np.sqrt(weighted.mass_variance(weights))
        outcome.record |= evidence(
            plan, sample, float(weighted.log_sum(sampler.log_weights())), error
        )
    if not runner.spent:
        task = filtering.residuals(max(_CHECK_PARTICLES, int(details["particles"])))
        scores = runner.evaluate(task, space.theta(point[None]))
        found = residual_findings(scores.reshape(len(plan.problem.data), -1), plan.random)
        outcome.record["misfit"] = {name: part.p_value for name, part in found.items()}
        outcome.record["route"] += "; fit tested on its predictions"
        outcome.doubts += misfit_warnings(found, plan.problem.model, exact=not outcome.doubts)
    return outcome
