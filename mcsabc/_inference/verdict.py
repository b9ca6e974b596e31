"""The checks that every fit gets, whatever its method."""

import numpy as np

from .._base import weighted
from .._base.stopping import Stop
from .._contract.check import Check
from .._contract.record import Route
from .checks import test_of_fit
from .plan import Outcome, Plan
from .prior_checks import prior_checks
from .sampling.sample import Sample


def _of_data(text: str) -> Check:
    finding, _, advice = text.rpartition("; ")
    return Check(
        name="data", finding=finding or text, advice=advice if finding else "check the data"
    )


def _of_size(plan: Plan, outcome: Outcome) -> Check:
    name, figures = "effective sample size", (outcome.ess, float(plan.ess))
    if outcome.ess >= plan.ess:
        return Check(name=name, finding=f"{outcome.ess:.0f}", value=figures[0], limit=figures[1])
    limited = outcome.record.get("stopped") == Stop.CYCLES
    stop = plan.runner.spent or (Stop.CYCLES if limited else Stop.GAVE_UP)
    outcome.record.setdefault("stopped", stop.value)
    return Check(
        name=name,
        finding=f"{stop} at an effective sample size of {outcome.ess:.0f}, short of {plan.ess}",
        advice=stop.advice,
        value=figures[0],
        limit=figures[1],
        kind="budget",
    )


def broken_off(plan: Plan) -> Outcome:
    """For a method that had nothing to return when its time was up: its latest rough draws, or
    else the prior's. Their error is unknown, so they count as one draw."""
    space, source = plan.space, "the prior"
    u, weights = space.sample(500, plan.random), weighted.even(500)
    if plan.runner.so_far:
        theta, own = plan.runner.so_far()
        points = space.from_theta(theta)
        if (own := own * np.isfinite(space.log_prior(points))).any():
            u, weights, source = points[own > 0], own[own > 0] / own.sum(), "an unfinished stage"
    sample = Sample(u, weights, noise=1.0)
    check = Check.cut_short(
        "route", Stop.TIME, f"there was a posterior, so these draws are only those of {source}"
    )
    record = {"route": Route.UNCHECKED.format(source=source), "stopped": Stop.TIME.value}
    return Outcome(sample, 1.0, None, record, [check])


def conclude(plan: Plan, outcome: Outcome) -> None:
    """A route that has not tested the model's fit itself has that done here."""
    size = _of_size(plan, outcome)
    if all(check.name != "misfit" for check in outcome.checks):
        test_of_fit(plan, outcome)
    priors, fields = prior_checks(plan, outcome.sample)
    outcome.record |= fields
    outcome.checks = [*map(_of_data, plan.problem.doubts), *priors, *outcome.checks, size]
