"""Simulations from a posterior that came from a likelihood: do the data look like them, and would
a further component tell more about the parameters?"""

from dataclasses import dataclass, replace

import numpy as np

from .._base import weighted
from .._base.types import Floats
from .._contract.settings import Estimator
from ..scores import conditional
from .abc.adjustment import saturated
from .abc.change import Change
from .abc.learning import RobustScaling
from .abc.population import Estimate
from .abc.regression import Regression
from .misfit import Finding, direction_finding, findings
from .plan import Plan
from .point import stencil_at
from .sampling.sample import Sample

#: More where the test of information decides the route, and is not only reported.
_SIMULATIONS = {False: 160, True: 256}
#: A summary need not be an accurate score, so a small latent sample serves for the pairs.
_ESTIMATOR = Estimator(draws=48)
#: Of the paper's test. Going on to Algorithm 1 costs minutes, so it needs strong evidence.
_LEVEL = 0.01


@dataclass(frozen=True)
class Checks:
    simulations: int
    misfit: dict[str, Finding]
    #: The least by which the nearest pairs surely lower the log generalised variance.
    information_gain: float


def _held_out_errors(u: Floats, summaries: Floats) -> Floats:
    """Of a regression on the summaries, which wild simulations cannot lever."""
    soft = saturated(RobustScaling.of(summaries)(summaries))
    return Regression(soft, soft[0], weighted.even(len(u)))(u).errors


def _information_gain(plan: Plan, u: Floats, own: Floats, further: Floats) -> float:
    even, numbers = np.full(len(u), 1 / len(u)), np.arange(len(u))
    before, after = (Estimate(_held_out_errors(u, part), even, numbers) for part in (own, further))
    if np.linalg.slogdet(after.covariance)[1] >= np.linalg.slogdet(before.covariance)[1]:
        return 0.0
    change = Change.between(before, after, plan.random, plan.runner.machine)
    return max(change.sure_fall(_LEVEL), 0.0)


def directions(plan: Plan, point: Floats) -> dict[str, Finding]:
    """The test of isotropy, for a field that assumes it."""
    if (task := plan.problem.direction_scores()) is None:
        return {}
    scores = plan.runner.evaluate(task, plan.space.theta(point[None])).reshape(2, -1).T
    return {"anisotropy": direction_finding(scores)}


def run_checks(plan: Plan, sample: Sample, *, thorough: bool) -> Checks | None:
    """None if the data's summaries, or most simulations', are not finite.

    A `thorough` check has the conditional's curvature too, or pairs would seem to add what it
    holds.
    """
    problem, space, runner, mode = plan.problem, plan.space, plan.runner, sample.modes[0]
    stencil = stencil_at(space, mode.point, mode.covariance, step=1.0)
    stencil = replace(stencil, one_sided=not thorough, wide=thorough)
    parts = problem.components(conditional()) + problem.components(problem.near_pairs())[:1]
    summary = replace(plan, estimator=_ESTIMATOR).scores_at(stencil)(parts)
    u = sample.u[weighted.resample(sample.weights, _SIMULATIONS[thorough], plan.random)]
    runner.progress.stage("checks", len(u))
    gaps = runner.spend(summary, space.theta(u)) - summary.observe(runner.machine)
    finite = np.flatnonzero((np.abs(gaps) < 1e100).all(axis=1))
    if len(finite) < _SIMULATIONS[thorough] // 2:
        return None
    u, gaps, ends = u[finite], gaps[finite], np.cumsum(summary.widths)
    widths = {part.name: width for part, width in zip(parts, summary.widths, strict=True)}
    gain = _information_gain(plan, u, gaps[:, : ends[0]], gaps[:, : ends[-1]])
    return Checks(len(u), findings(gaps, widths, summary.checks), gain)
