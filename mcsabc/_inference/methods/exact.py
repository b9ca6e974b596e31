"""Importance sampling with the full likelihood."""

from ..plan import Outcome, Plan
from ..point import approximate
from ..sampling.importance import importance_sample
from ..sampling.target import Target


def exact(plan: Plan) -> Outcome:
    likelihood = plan.problem.exact()
    assert likelihood is not None
    mode, pilot = approximate(plan)
    sample = importance_sample(
        Target(plan.space, likelihood, plan.runner), pilot, plan.ess, plan.random
    )
    return Outcome(sample, sample.ess, mode.point)
