"""The default: the conditional likelihood's posterior, checked and corrected.

Each route is tried only if the cheaper one before it cannot be had or fails its check.
"""

from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.stopping import Stop
from ..._contract.check import Check
from ..._contract.record import Cycle, Route
from ..._engine.task import Task
from ..bias import measure_bias
from ..checks import Checks, report_checks, run_checks
from ..evidence import evidence
from ..plan import Outcome, Plan
from ..sampling.correction import correct
from ..sampling.importance import Evaluated, ImportanceSampler, cheap_size
from ..sampling.mode import Mode, find_modes
from ..sampling.sample import Sample
from ..sampling.target import Target
from .abc import stacked
from .filtered import filtered
from .interpolated import interpolated

#: From this many observations, a polynomial is tried for the conditional's own log density. With
#: fewer it seldom holds, and evaluations are cheap.
_LONG = 500
#: Its two batches of points. The second tests it in the tails that the first has found.
_NORMAL_POINTS = (128, 192)
#: Either would make a standard deviation wrong by about a tenth.
_MOST_INFORMATION_GAP, _MOST_GAIN = 0.2, 0.2


@dataclass(frozen=True)
class _Found:
    sample: Sample
    route: Route
    #: Figures for the record, which the route's description may quote.
    details: dict[str, float]
    #: The draws whose integral is the evidence, or for a `SIMULATED` route the conditional's.
    measured: Evaluated | None = None


def _nearly_normal(plan: Plan, target: Target, mode: Mode, wanted: int) -> Evaluated | None:
    """Laplace's approximation, corrected by a few values of `target`, if that holds."""
    size = plan.space.size
    # A wider proposal leaves the correction room to move the mass.
    spread = 1 + 0.9 / size
    z = spread * plan.random.standard_normal((int(2.2 * wanted), size))
    u, values = mode.point + z @ weighted.square_root(mode.covariance).T, -0.5 * (z * z).sum(axis=1)
    if not np.isfinite(plan.space.log_prior(u)).all():
        return None
    log_mass = mode.log_mass - mode.log_density + size / 2 * np.log(2 * np.pi)
    normal = Evaluated(
        u, weighted.normalised(values * (1 - spread**-2)), values, log_mass, modes=[mode]
    )
    # This error comes on top of the next correction's, so it is held to a third of that.
    correction = correct(normal, target, 10 * plan.ess, plan.random, counts=_NORMAL_POINTS)
    return correction.sample if correction.holds and correction.sample.ess > 0.9 * wanted else None


def _by_likelihood(
    plan: Plan, sample: Evaluated, likelihood: Task, *, exact: bool
) -> _Found | None:
    """None if the likelihood is too noisy an estimate."""
    target = Target(plan.space, likelihood, plan.runner)
    correction = correct(sample, target, plan.ess, plan.random)
    if correction.too_noisy:
        return None
    details = {"points": correction.points, "correction_error": correction.error}
    if correction.holds and (correction.sample.ess >= plan.ess or plan.runner.spent):
        return _Found(
            correction.sample,
            Route.EXACT_POINTS if exact else Route.ESTIMATED_POINTS,
            details,
            correction.sample,
        )
    if plan.runner.spent:
        return _Found(sample, Route.UNCHECKED, {})
    log_weights = np.log(np.maximum(correction.sample.weights, 1e-300))
    pilot = Sample(sample.u, weighted.tempered(log_weights, 200), modes=sample.modes)
    full = ImportanceSampler(target, plan.random).reach(int(1.3 * plan.ess), pilot)
    return _Found(full, Route.EXACT if exact else Route.ESTIMATED, {}, full)


def _by_simulation(plan: Plan, sample: Evaluated, checks: Checks | None) -> _Found | None:
    """None if the conditional is not as good as a likelihood, but for its bias."""
    if plan.runner.spent:
        return _Found(sample, Route.UNCHECKED, {})
    if checks is None or checks.information_gain > _MOST_GAIN:
        return None
    bias = measure_bias(plan, sample.modes[0], max(3 * plan.ess, 512), budgeted=True)
    if bias is None or bias.information_gap > _MOST_INFORMATION_GAP:
        return None
    weights = weighted.normalised(np.log(sample.weights) + bias.log_weights(sample.u))
    corrected = Sample(sample.u, weights, noise=sample.noise + bias.noise)
    if corrected.ess < plan.ess and not plan.runner.spent:
        return None
    details = {"bias_simulations": bias.simulations, "imbalance": bias.information_gap}
    return _Found(corrected, Route.SIMULATED, details, sample)


def _outcome(
    plan: Plan, first: Cycle, conditional: Sample, found: _Found, checks: Checks | None
) -> Outcome:
    sample, details = found.sample, {**found.details, "modes": len(conditional.modes)}
    sds = weighted.sds_of(sample.covariance)
    details["correction_shift"] = float(np.max(np.abs(sample.mean - conditional.mean) / sds))
    outcome = Outcome(sample, sample.ess, conditional.modes[0].point)
    route = found.route.format(**details)
    outcome.record = {
        "route": route,
        "details": details,
        "components": ("conditional",),
        "cycles": (first, plan.stage(sample, "conditional")),
    }
    if measured := found.measured:
        outcome.record |= evidence(plan, sample, measured.log_mass, measured.log_mass_error)
    if found.route is Route.UNCHECKED:
        stop = plan.runner.spent or Stop.GAVE_UP
        outcome.record["stopped"] = stop.value
        outcome.checks.append(
            Check.cut_short("route", stop, "the approximate likelihood was checked")
        )
    else:
        finding = f"{route}; means moved {details['correction_shift']:.2f} sd"
        outcome.checks.append(Check(name="route", finding=finding))
    report_checks(
        plan, outcome, checks, exact=found.route not in (Route.SIMULATED, Route.UNCHECKED)
    )
    return outcome


def auto(plan: Plan) -> Outcome:
    problem, space = plan.problem, plan.space
    if smooth := problem.interpolated():
        return interpolated(plan, smooth)
    if filtering := problem.filtering():
        return filtered(plan, filtering)
    if (likelihood := problem.approximate()) is None:
        return stacked(plan)
    target = Target(space, likelihood, plan.runner)
    modes = find_modes(target, plan.random)
    exact = problem.exact()
    reference = exact or problem.estimated()
    close = problem.conditional_is_close(space.theta(modes[0].point[None]))
    if not (close or reference):
        return stacked(plan)
    wanted = cheap_size(plan.ess, noisy=reference is None)
    long = close and problem.data.size >= _LONG
    sample = _nearly_normal(plan, target, modes[0], wanted) if long and len(modes) == 1 else None
    sampler = ImportanceSampler(target, plan.random)
    pilot = sample or sampler.explore(modes)
    checks = run_checks(plan, pilot, thorough=reference is None)
    found: _Found | None = None
    if sample is None:
        sample = sampler.reach(wanted, pilot)
        if likelihood is exact:
            found = _Found(sample, Route.EXACT, {}, sample)
    first = plan.stage(sample, "conditional")
    if found is None and plan.runner.spent is Stop.TIME:
        found = _Found(sample, Route.UNCHECKED, {})
    if found is None and reference:
        found = _by_likelihood(plan, sample, reference, exact=exact is not None)
    if found is None and close:
        found = _by_simulation(plan, sample, checks)
    return stacked(plan) if found is None else _outcome(plan, first, sample, found, checks)
