"""The default, in three steps.

1. Approximate: sample the posterior of a cheap likelihood, and test the model's fit there.
2. Correct it: by a few values of a better likelihood, or failing that by simulation.
3. If nothing corrects it, run Algorithm 1.

A model whose only likelihood is a particle filter's is sampled with that, and a sum of terms as
`hierarchical.py` says.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base import weighted
from ..._base.stopping import Stop
from ..._contract.check import IN_DOUBT, Check
from ..._contract.model import Reference
from ..._contract.record import Route
from ..bias import measure_bias
from ..checks import report_checks
from ..evidence import evidence
from ..plan import Outcome, Plan
from ..sampling.correction import correct
from ..sampling.importance import Evaluated, ImportanceSampler
from ..sampling.sample import Sample
from ..sampling.target import Target
from .abc import stacked
from .approximation import Approximation
from .conditional import conditional
from .filtered import filtered
from .hierarchical import hierarchical
from .interpolated import interpolated

#: Either would make a standard deviation wrong by about a tenth.
_MOST_INFORMATION_GAP, _MOST_GAIN = 0.2, 0.2
#: Of the effective size, the least that reweighting must keep to be worth going on with.
_LEAST_KEPT = 0.1


@dataclass(frozen=True)
class _Found:
    sample: Sample
    route: str
    #: Figures for the record.
    details: dict[str, float] = field(default_factory=dict)
    #: The draws whose integral is the evidence, or for a `SIMULATED` route the conditional's.
    measured: Evaluated | None = None
    evidence_error: float = 0.0
    #: Of the route, if there is more to say than that it held.
    check: Check | None = None


def _reweighted(plan: Plan, start: Approximation, target: Target) -> Evaluated | None:
    """The approximation itself as the proposal. None if it is a poor one."""
    if start.redraw is None:
        return None
    goal = 0
    for _ in range(3):
        sample = start.redraw(goal) if goal else start.sample
        plan.runner.progress.stage("importance sampling", len(sample.u))
        values = target(sample.u, budgeted=True)
        if len(values) < len(sample.u) or not np.isfinite(values.max()):
            return None
        logs = np.log(sample.weights) + values - sample.log_densities
        log_mass = sample.log_mass + float(weighted.log_sum(logs))
        found = Evaluated(sample.u, weighted.normalised(logs), values, log_mass, modes=sample.modes)
        if found.ess >= plan.ess or plan.runner.spent:
            return found
        if found.ess < _LEAST_KEPT * sample.ess:
            return None
        goal = int(1.3 * sample.ess * plan.ess / found.ess)
    return None


def _by_likelihood(plan: Plan, start: Approximation, reference: Reference) -> _Found | None:
    """None if it is too noisy an estimate, or cannot be had, or if a budget ends first."""
    sample, target = start.sample, Target(plan.space, reference.task, plan.runner)
    name = reference.name
    correction = correct(sample, target, plan.ess, plan.random, trusted=start.alone is not None)
    if correction.too_noisy:
        return None
    if correction.holds and (correction.sample.ess >= plan.ess or plan.runner.spent):
        details = {"points": correction.points, "correction_error": correction.error}
        route = Route.CORRECTED.format(source=start.source, reference=name, **details)
        return _Found(correction.sample, route, details, correction.sample, correction.level_error)
    if plan.runner.spent or (correction.failed and name == Reference.EP):
        return None
    full = _reweighted(plan, start, target)
    if full is None and not plan.runner.spent:
        log_weights = np.log(np.maximum(correction.sample.weights, 1e-300))
        pilot = Sample(sample.u, weighted.tempered(log_weights, 200), modes=sample.modes)
        full = ImportanceSampler(target, plan.random).reach(int(1.3 * plan.ess), pilot)
    return _Found(full, Route.SAMPLED.format(reference=name), {}, full) if full else None


def _by_simulation(plan: Plan, start: Approximation) -> _Found | None:
    """None if the conditional is not as good as a likelihood, but for its bias."""
    sample, checks = start.sample, start.checks
    if not start.has_score or checks is None or checks.information_gain > _MOST_GAIN:
        return None
    bias = measure_bias(plan, sample.modes[0], max(3 * plan.ess, 512), budgeted=True)
    if bias is None or bias.information_gap > _MOST_INFORMATION_GAP:
        return None
    weights = weighted.normalised(np.log(sample.weights) + bias.log_weights(sample.u))
    corrected = Sample(sample.u, weights, noise=sample.noise + bias.noise)
    if corrected.ess < plan.ess and not plan.runner.spent:
        return None
    details = {"bias_simulations": bias.simulations, "imbalance": bias.information_gap}
    return _Found(corrected, Route.SIMULATED.format(**details), details, sample)


def _corrected(plan: Plan, start: Approximation) -> _Found | None:
    for reference in start.references:
        found = None if plan.runner.spent is Stop.TIME else _by_likelihood(plan, start, reference)
        if found and reference.doubt:
            advice = "for long memory use the built-in process, or fit less data"
            return replace(
                found, check=Check(name="route", finding=IN_DOUBT + reference.doubt, advice=advice)
            )
        if found:
            # The correction is to the same neighbours, so their check still stands.
            own = start.alone and start.alone[1]
            if own and own.value is not None and reference.name != Reference.EXACT:
                both = math.hypot(found.evidence_error, start.evidence_error or 0.0)
                return replace(found, check=own, evidence_error=both)
            return found
    if start.alone and not (start.references and plan.runner.spent):
        (route, check), error = start.alone, start.evidence_error
        measured = None if error is None else start.sample
        return _Found(start.sample, route, {}, measured, error or 0.0, check)
    if stop := plan.runner.spent:
        check = Check.cut_short("route", stop, "the approximate likelihood was checked")
        return _Found(start.sample, Route.UNCHECKED.format(source=start.source), check=check)
    return _by_simulation(plan, start)


def _outcome(plan: Plan, start: Approximation, found: _Found) -> Outcome:
    sample, modes = found.sample, start.sample.modes
    shift = float(
        np.max(np.abs(sample.mean - start.sample.mean) / weighted.sds_of(sample.covariance))
    )
    finding = f"{found.route}; means moved {shift:.2f} sd" if start.references else found.route
    check = found.check or Check(name="route", finding=finding)
    outcome = Outcome(sample, sample.ess, modes[0].point if modes else sample.mean, checks=[check])
    outcome.record = {
        "route": found.route,
        "details": {
            **start.details,
            **found.details,
            "modes": len(modes),
            "correction_shift": shift,
        },
        "components": ("conditional",),
        "cycles": (*start.cycles, plan.stage(sample, "conditional")),
    }
    if measured := found.measured:
        error = math.hypot(measured.log_mass_error, found.evidence_error)
        outcome.record |= evidence(plan, sample, measured.log_mass, error)
    if not check.ran:
        outcome.record["stopped"] = (plan.runner.spent or Stop.GAVE_UP).value
    exact = check.passed and "bias_simulations" not in found.details
    report_checks(plan, outcome, start.checks, exact=exact)
    return outcome


def auto(plan: Plan) -> Outcome:
    if hierarchy := plan.problem.hierarchy():
        return hierarchical(plan, hierarchy)
    if filtering := plan.problem.filtering():
        return filtered(plan, filtering)
    start = interpolated(plan) or conditional(plan)
    if start:
        start.sample.keep(plan.space, plan.runner)
    found = start and _corrected(plan, start)
    return _outcome(plan, start, found) if start and found else stacked(plan)
