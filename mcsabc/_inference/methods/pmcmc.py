"""Particle MCMC, with proposals from the conditional likelihood."""

from collections.abc import Callable

import numpy as np

from ..._engine.task import Task
from ..plan import Outcome, Plan
from ..point import approximate
from ..sampling.importance import Sample
from ..sampling.pmcmc import particle_mcmc


def pmcmc(plan: Plan) -> Outcome:
    make: Callable[[int], Task] | None = plan.problem.particle_filter()
    assert make is not None
    mode, pilot = approximate(plan)
    chain = particle_mcmc(make, plan.space, pilot, plan.ess, plan.runner, plan.random)
    details = {
        "particles": chain.particles,
        "log_likelihood_sd": chain.log_likelihood_sd,
        "acceptance": chain.acceptance,
    }
    return Outcome(
        Sample(chain.u, np.full(len(chain.u), 1 / len(chain.u))),
        chain.ess,
        mode.point,
        {"details": details},
    )
