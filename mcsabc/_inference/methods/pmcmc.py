"""Particle MCMC, with proposals from the conditional likelihood."""

from collections.abc import Callable

import numpy as np

from ..._engine.task import Task
from ..plan import Outcome, Plan
from ..point import approximate
from ..sampling.pmcmc import particle_mcmc
from ..sampling.sample import Sample


def pmcmc(plan: Plan) -> Outcome:
    make: Callable[[int], Task] | None = plan.problem.particle_filter()
    assert make is not None
    pilot = approximate(plan)
    chain = particle_mcmc(make, plan.space, pilot, plan.ess, plan.runner, plan.random)
    details = {
        "particles": chain.particles,
        "log_likelihood_sd": chain.log_likelihood_sd,
        "acceptance": chain.acceptance,
    }
    return Outcome(
        Sample(chain.u, np.full(len(chain.u), 1 / len(chain.u))),
        chain.ess,
        pilot.modes[0].point,
        {"details": details, "route": f"particle MCMC with {chain.particles} particles"},
    )
