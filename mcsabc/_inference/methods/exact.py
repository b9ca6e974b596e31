"""Importance sampling with the full likelihood."""

from ..._contract.record import Route
from ..evidence import evidence
from ..plan import Outcome, Plan
from ..point import approximate
from ..sampling.importance import ImportanceSampler, steady_size
from ..sampling.target import Target
from .hierarchical import hierarchical


def exact(plan: Plan) -> Outcome:
    if hierarchy := plan.problem.hierarchy():
        return hierarchical(plan, hierarchy)
    likelihood = plan.problem.exact()
    assert likelihood is not None
    pilot = approximate(plan)
    target = Target(plan.space, likelihood, plan.runner)
    sample = ImportanceSampler(target, plan.random).reach(steady_size(plan.ess), pilot)
    record = evidence(plan, sample, sample.log_mass, sample.log_mass_error)
    return Outcome(sample, sample.ess, pilot.modes[0].point, record | {"route": Route.EXACT.value})
