"""Particle MCMC, with proposals shaped like a rough posterior."""

from collections.abc import Callable

from ..._base import weighted
from ..._engine.task import Task
from ..plan import Outcome, Plan
from ..point import approximate
from ..sampling.pmcmc import particle_mcmc
from ..sampling.sample import Sample
from ..sampling.tempering import FilterSampler
from .filtered import filter_checks, typical

#: Effective draws that shape the proposals.
_PILOT = 200


def pmcmc(plan: Plan) -> Outcome:
    make: Callable[[int], Task] | None = plan.problem.particle_filter()
    assert make is not None
    found = []
    if filtering := plan.problem.filtering():
        # The chain needs all of the budget's fewest evaluations, so the search has its own count.
        sampler = FilterSampler(filtering, plan.space, plan.runner, plan.random, budgeted=False)
        sampler.explore()
        pilot = sampler.reach(_PILOT)
        found, point = filter_checks(plan, sampler, pilot), typical(plan, pilot)
        if sampler.degenerate:
            raise ValueError(str(found[-1].warning))
    else:
        pilot = approximate(plan)
        point = pilot.modes[0].point
    chain = particle_mcmc(
        make,
        plan.space,
        pilot,
        point if filtering else pilot.mean,
        plan.ess,
        plan.runner,
        plan.random,
    )
    details = {
        "particles": chain.particles,
        "log_likelihood_sd": chain.log_likelihood_sd,
        "acceptance": chain.acceptance,
    }
    return Outcome(
        Sample(chain.u, weighted.even(len(chain.u))),
        chain.ess,
        point,
        {"details": details, "route": f"particle MCMC with {chain.particles} particles"},
        found,
    )
