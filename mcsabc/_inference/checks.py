"""Simulations from a posterior that came from a likelihood: do the data look like them, and would
a further component tell more about the parameters?"""

from dataclasses import dataclass, replace

import numpy as np

from .._base import weighted
from .._base.types import Floats
from .._contract.check import Check
from .._contract.settings import Estimator
from ..scores import conditional
from .abc.adjustment import saturated
from .abc.change import Change
from .abc.learning import RobustScaling
from .abc.population import Estimate
from .abc.regression import Regression
from .misfit import Finding, at_fault, direction_finding, findings, report_misfit, residual_findings
from .plan import Outcome, Plan
from .point import approximate, stencil_at
from .sampling.sample import Sample

#: More where the test of information decides the route, and is not only reported.
_SIMULATIONS = {False: 160, True: 256}
#: A summary need not be an accurate score, so a small latent sample serves for the pairs.
_ESTIMATOR = Estimator(draws=48)
#: Of the paper's test. Going on to Algorithm 1 costs minutes, so it needs strong evidence.
_LEVEL = 0.01
#: The fewest of a filter whose predictions are tested.
_PARTICLES = 4000


@dataclass(frozen=True)
class Checks:
    simulations: int
    misfit: dict[str, Finding]
    #: The least by which the nearest pairs surely lower the log generalised variance.
    information_gain: float

    @property
    def faults(self) -> list[str]:
        return at_fault({name: part.p_value for name, part in self.misfit.items()})


def _held_out_errors(u: Floats, summaries: Floats) -> Floats:
    """Of a regression on the summaries, which wild simulations cannot lever."""
    soft = saturated(RobustScaling.of(summaries)(summaries))
    return Regression(soft, soft[0], weighted.even(len(u)))(u).errors


def _information_gain(plan: Plan, u: Floats, own: Floats, further: Floats) -> float:
    even, numbers = weighted.even(len(u)), np.arange(len(u))
    before, after = (Estimate(_held_out_errors(u, part), even, numbers) for part in (own, further))
    if np.linalg.slogdet(after.covariance)[1] >= np.linalg.slogdet(before.covariance)[1]:
        return 0.0
    change = Change.between(before, after, plan.random, plan.runner.machine)
    return max(change.sure_fall(_LEVEL), 0.0)


def _of_sites(plan: Plan, point: Floats) -> dict[str, Finding]:
    """For a field, tests that need no simulation and so can use all of it: isotropy, and the tails
    of each site's error of prediction."""
    problem, theta, found = plan.problem, plan.space.theta(point[None]), {}
    if task := problem.direction_scores():
        found["anisotropy"] = direction_finding(plan.runner.evaluate(task, theta).reshape(2, -1).T)
    if task := problem.residuals():
        tails = residual_findings(plan.runner.evaluate(task, theta).T, plan.random).get("tails")
        found |= {"least expected value": tails} if tails else {}
    return found


def run_checks(plan: Plan, sample: Sample, *, thorough: bool = False) -> Checks | None:
    """None if a budget ends first, or if most simulations are not finite.

    A `thorough` check has the conditional's curvature too, or pairs would seem to add what it
    holds.
    """
    if plan.runner.spent:
        return None
    problem, space, runner, mode = plan.problem.thinned(), plan.space, plan.runner, sample.modes[0]
    stencil = stencil_at(space, mode.point, mode.covariance, step=1.0)
    if problem.approximate() is None:
        parts, stencil = problem.components(None), replace(stencil, wide=True)
        summary = plan.scores_at(stencil)(parts)
    else:
        stencil = replace(stencil, one_sided=not thorough, wide=thorough)
        parts = problem.components(conditional()) + problem.components(problem.near_pairs())[:1]
        summary = replace(plan, problem=problem, estimator=_ESTIMATOR).scores_at(stencil)(parts)
    u = sample.u[weighted.resample(sample.weights, _SIMULATIONS[thorough], plan.random)]
    runner.progress.stage("checks", len(u))
    gaps = runner.spend(summary, space.theta(u), least=0) - summary.observe(runner.machine)
    finite = np.flatnonzero((np.abs(gaps) < 1e100).all(axis=1))
    if len(finite) < _SIMULATIONS[thorough] // 2:
        return None
    u, gaps, ends = u[finite], gaps[finite], np.cumsum(summary.widths)
    widths = {part.name: width for part, width in zip(parts, summary.widths, strict=True)}
    gain = _information_gain(plan, u, gaps[:, : ends[0]], gaps[:, : ends[-1]])
    matched = gaps[:, : ends[-1]] if ends[0] < space.size else None
    misfit = findings(gaps, widths, summary.checks, matched) | _of_sites(plan, mode.point)
    return Checks(len(u), misfit, gain)


def report_checks(plan: Plan, outcome: Outcome, checks: Checks | None, *, exact: bool) -> None:
    if checks:
        outcome.record["route"] += f"; fit tested on {checks.simulations} simulations"
        details = {"accepted": checks.simulations, "information_gain": checks.information_gain}
        outcome.record["details"] = outcome.record.get("details", {}) | details
        report_misfit(plan, outcome, checks.misfit, exact=exact)
        return
    outcome.record["route"] += "; fit not tested"
    if stop := plan.runner.spent:
        outcome.checks.append(Check.cut_short("misfit", stop, "the test of misfit was run"))
        return
    finding = "the model's fit could not be tested for misfit, because its simulations overflow"
    advice = "look for extreme values in the data, or narrow the priors"
    outcome.checks.append(Check(name="misfit", finding=finding, advice=advice, ran=False))


def test_of_fit(plan: Plan, outcome: Outcome) -> None:
    """For a posterior that came from a likelihood, exact or not."""
    problem, sample = plan.problem, outcome.sample
    quasi = plan.method in ("composite", "calibrated")
    exact = not quasi and all(check.passed for check in outcome.checks)
    if plan.runner.spent:
        report_checks(plan, outcome, None, exact=exact)
    elif filtering := problem.filtering():
        assert outcome.point is not None
        particles = max(_PARTICLES, int(outcome.record.get("details", {}).get("particles", 0)))
        scores = plan.runner.evaluate(
            filtering.residuals(particles), plan.space.theta(outcome.point[None])
        )
        outcome.record["route"] += "; fit tested on its predictions"
        found = residual_findings(scores.reshape(len(problem.data), -1), plan.random)
        report_misfit(plan, outcome, found, exact=exact)
    else:
        # A quasi-posterior can be so far off that a sound model would fail.
        if (quasi or not sample.modes) and problem.thinned().approximate():
            sample = approximate(replace(plan, problem=problem.thinned()))
        report_checks(plan, outcome, run_checks(plan, sample), exact=exact)
