"""The marginal likelihood, from the integral that importance sampling finds."""

import math
from typing import Any

import numpy as np

from .._base import weighted
from .plan import Plan
from .sampling.sample import Sample

#: Of the log density. A default prior that is this much too thin is named in a warning.
_VAGUE = 0.7


def evidence(plan: Plan, sample: Sample, log_mass: float, error: float) -> dict[str, Any]:
    """Fields of the `Record`, from the log integral of prior times likelihood as they were
    sampled."""
    problem, space = plan.problem, plan.space
    log_prior_mass, prior_error = space.log_mass()
    found = {
        "log": log_mass + problem.log_constant() - log_prior_mass,
        "error": math.hypot(error, prior_error),
    }
    # What each default prior costs, beside one that holds as much information as one observation.
    count, costs = np.count_nonzero(~np.isnan(problem.data)), {}
    for name, (prior, values) in (
        {} if problem.model._user_code else space.defaults(sample.u)
    ).items():
        low, middle, high = weighted.quantiles(values[:, None], sample.weights, [0.16, 0.5, 0.84])
        unit = math.sqrt(2 * math.pi * count) * (high - low).item() / 2
        costs[name] = float(
            np.nan_to_num(-prior.log_density(middle) - np.log(unit), posinf=0).clip(0).item()
        )
    return {
        "evidence": found | {"vagueness": sum(costs.values())},
        "vague": tuple(name for name, cost in costs.items() if cost > _VAGUE),
    }
