"""What an ABC run leaves for the record, and whether it can be trusted."""

import math

import numpy as np
from scipy import special

from .._base import weighted
from .._base.stopping import EARLY, Stop
from .._contract.check import IN_DOUBT, Check
from .._contract.record import Route
from .abc.adjustment import adjust
from .abc.distance import tolerance_ratio
from .abc.population import Experiment, Population, Result, Simulations
from .contradiction import contradiction
from .misfit import Finding, finding, findings, report_misfit
from .plan import Outcome, Plan
from .sampling.sample import Sample

#: In standard deviations: twice what either approximation misses by on real data.
_WORRYING_GAP = 0.6
#: With fewer effective draws, the test of the tolerance can miss a posterior many times too wide.
_FEWEST_TESTED = 400
#: The factor by which the linear adjustment may misjudge a standard deviation, beyond chance.
_MOST_STRETCH = 1.25


def _gap(plan: Plan, first: Sample, second: Sample) -> float:
    """The shift of a normal, in sds, that would misplace as much mass as `first` does about the
    deciles and the median of `second`. Unlike a distance between medians, it suits two modes."""
    levels = np.array([0.1, 0.5, 0.9])
    ours, theirs = plan.space.natural(first.u), plan.space.natural(second.u)
    marks = weighted.quantiles(theirs, second.weights, levels)
    below = np.array([first.weights @ (ours < mark) for mark in marks])
    return float(np.abs(special.ndtri(below.clip(1e-4, 1 - 1e-4)).T - special.ndtri(levels)).max())


def _misfit(
    plan: Plan, last: Result, declined: tuple[Experiment, Population] | None
) -> dict[str, Finding]:
    experiment, kept = last.experiment, last.kept
    # A name may repeat, as when the same scores are stacked twice.
    names = [part.name for part in experiment.stack]
    names = [name if name not in names[:k] else f"{name} ({k + 1})" for k, name in enumerate(names)]
    widths = dict(zip(names, experiment.summary.widths, strict=True))
    # A first component that is narrower than the parameters cannot stand for the fit.
    matched = kept.gaps if experiment.summary.widths[0] < plan.space.size else None
    found = findings(
        np.hstack([kept.gaps, kept.features]), widths, experiment.summary.checks, matched
    )
    if plan.problem.users_components:
        found |= contradiction(last)
    if declined:
        both, tried = declined
        left_out = [part for part in both.stack if part not in experiment.stack]
        found |= {part.name: finding(tried.gaps[:, both.columns([part])]) for part in left_out}
    return found


def _of_tolerance(excess: float, most: float, stop: Stop) -> Check:
    cut = stop in EARLY
    return Check.of(
        "tolerance",
        excess,
        most,
        fine="the adjusted draws do not depend on their distance from the data",
        fault=f"{IN_DOUBT}{f'{stop} while ' * cut}the tolerance, and not only the data, still "
        "shapes the posterior. On held-out simulations the draws depend on their distance from the "
        f"data {excess:.1f} times as much as is safe, so they may be too wide or off centre",
        advice=f"{stop.advice}, or give better summaries"
        if cut
        else "use a smaller Sampler(acceptance=...), or the default sampler",
        kind="budget" if cut else "doubt",
    )


def _of_linear_adjustment(last: Result) -> Check:
    """The linear adjustment takes the spread to be the same at all the accepted summaries. The
    flexible one does not, so their widths are compared, in the mode that has the most draws."""
    kept, rows = last.kept, last.modes == np.bincount(last.modes).argmax()
    regressors = last.regressors.take(rows)
    weights = weighted.normalised(kept.log_weights[rows])
    linear, flexible = (
        weighted.sds(adjust(kind, kept.u[rows], regressors, weights).u, weights)
        for kind in ("linear", "auto")
    )
    errors = np.log(linear / flexible)
    worst = errors[np.abs(errors).argmax()]
    return Check.of(
        "adjustment",
        float(abs(worst)),
        # Two standard errors of a log sd are added.
        math.log(_MOST_STRETCH) + math.sqrt(2 / last.estimate.ess),
        fine="the linear adjustment gives the widths that the flexible one does",
        fault=f"{IN_DOUBT}the linear adjustment leaves the posterior {np.exp(worst):.2g} times as "
        "wide as the flexible one does, which follows how the spread varies with the summaries",
        advice='use Sampler(adjustment="auto"), the default',
    )


def _of_guide(gap: float, ess: float) -> Check:
    differs = f"the posterior differs by about {gap:.1f} sd from that of the conditional likelihood"
    return Check.of(
        "guide",
        gap,
        # Two standard errors of a decile.
        _WORRYING_GAP + 3.4 / ess**0.5,
        fine=differs,
        fault=f"{IN_DOUBT}{differs}, so one of the two is off",
        advice='compare with a smaller Sampler(acceptance=...), or with method="exact" where '
        "there is one",
    )


def assess(
    plan: Plan,
    simulations: Simulations,
    last: Result,
    stop: Stop,
    most_excess: float,
    guide: Sample | None = None,
    declined: tuple[Experiment, Population] | None = None,
    known: dict[str, Finding] | None = None,
) -> Outcome:
    """`known` holds any misfit that an earlier stage found."""
    experiment, kept, estimate, count = (
        last.experiment,
        last.kept,
        last.estimate,
        plan.runner.simulations,
    )
    outcome, found = Outcome(estimate, estimate.ess, None), _misfit(plan, last, declined)
    raw, sds = Sample(kept.u, kept.weights), weighted.sds_of(estimate.covariance)
    details = {
        "accepted": len(kept),
        "non_finite_simulations": simulations.failures,
        "modes": len(np.unique(last.modes)),
        "adjustment_shift": float(np.max(np.abs(estimate.mean - raw.mean) / sds)),
        "adjustment_narrowing": float(np.max(weighted.sds(raw.u, raw.weights) / sds)),
    }
    route = Route.ABC.format(accepted=len(kept), simulations=count)
    if guide:
        details["guide_gap"] = _gap(plan, estimate, guide)
        outcome.checks.append(_of_guide(details["guide_gap"], estimate.ess))
        route += "; checked against the conditional likelihood"
    elif (
        plan.runner.spent
        and last.excess <= most_excess
        and estimate.ess < min(plan.ess, _FEWEST_TESTED)
    ):
        what = "there were enough draws to test whether the tolerance, and not only the data, "
        outcome.checks.append(
            Check.cut_short("tolerance", plan.runner.spent, what + "still shapes the posterior")
        )
    else:
        details["tolerance_excess"] = last.excess
        outcome.checks.append(_of_tolerance(last.excess, most_excess, stop))
        route += "; tolerance checked on held-out simulations"
    if plan.sampler.adjustment == "linear":
        outcome.checks.append(_of_linear_adjustment(last))
    if last.excess > most_excess:
        stop = stop if stop in EARLY else Stop.TOO_WIDE
    elif stop in EARLY:
        finding = f"{stop} before the posterior had settled, so it may be too wide or off centre"
        outcome.checks.append(
            Check(name="settling", finding=finding, advice=stop.advice, kind="budget")
        )
    if simulations.failures > count * experiment.summary.tolerated_failures:
        finding = (
            f"{simulations.failures} of {count} simulations were not finite, and were rejected"
        )
        outcome.checks.append(
            Check(
                name="simulations",
                finding=finding,
                advice=f"the last was at {simulations.failed_at}",
            )
        )
    if estimate.ess < plan.ess:
        stop = plan.runner.spent or Stop.CYCLES
    outcome.record = {
        "components": tuple(part.name for part in experiment.stack),
        "cycles": tuple(simulations.cycles),
        "stopped": stop.value,
        "route": route,
        "tolerance_ratios": {
            part.name: tolerance_ratio(kept.u, kept.gaps[:, experiment.columns([part])])
            for part in experiment.stack
        },
        "details": details,
    }
    report_misfit(plan, outcome, found | (known or {}), exact=False)
    return outcome
