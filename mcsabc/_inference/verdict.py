"""The checks that every fit gets, whatever its method."""

from .._base.stopping import Stop
from .._contract.check import Check
from .checks import test_of_fit
from .plan import Outcome, Plan
from .prior_checks import prior_checks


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


def conclude(plan: Plan, outcome: Outcome) -> None:
    """A route that has not tested the model's fit itself has that done here."""
    size = _of_size(plan, outcome)
    if all(check.name != "misfit" for check in outcome.checks):
        test_of_fit(plan, outcome)
    priors, fields = prior_checks(plan, outcome.sample)
    outcome.record |= fields
    outcome.checks = [*map(_of_data, plan.problem.doubts), *priors, *outcome.checks, size]
