"""The default for a simulator with summaries of its own."""

import numpy as np

from ..._base import weighted
from ..._base.errors import BudgetWarning
from ..._base.stopping import Stop
from ..._contract.record import Cycle, Route
from ..abc.local import LocalSampler, Round
from ..abc.population import Experiment, Simulations
from ..misfit import findings, misfit_warnings
from ..plan import Outcome, Plan
from ..point import stencil_at
from .abc import failure_warnings, tolerance_warning

_ROUNDS = 80
#: Of the simulations so far, those that a round adds. The most is for reaching `ess`.
_GROWTH, _MOST_GROWTH, _LARGEST_ROUND = 0.4, 4.0, 500_000
#: With fewer effective draws the data lie outside what was kept, and more of the same will not do.
_FEWEST = 50


def _experiment(plan: Plan) -> Experiment:
    space, stack = plan.space, plan.stacks[-1]
    stencil = stencil_at(space, space.guess, np.eye(space.size), step=1.0)
    return Experiment.of(plan.scores_at(stencil)(stack), stack, stack, plan.runner.machine)


def _cycle(plan: Plan, sampler: LocalSampler, last: Round) -> Cycle:
    return Cycle(
        components=tuple(part.name for part in plan.stacks[-1]),
        tolerance=last.tolerance,
        acceptance=len(last.kept) / sampler.total,
        log_generalised_variance=last.estimate.log_generalised_variance(plan.space),
        ess=last.estimate.ess,
        simulations=plan.runner.simulations,
        elapsed=plan.runner.elapsed,
    )


def summarised(plan: Plan) -> Outcome:
    runner, experiment = plan.runner, _experiment(plan)
    simulations = Simulations(plan.space, runner, plan.random)
    sampler = LocalSampler(simulations, experiment)
    # Enough for the regressions, and for the check to see what matters.
    count = 1000 + 100 * plan.space.size + 10 * len(experiment.columns)
    # A small budget is better spent on several rounds, and on a tolerance that keeps few.
    count = int(max(min(count, runner.budget / 30), count / 6))
    size, settled, cycles = 3 * count, False, []
    least = size
    for _ in range(_ROUNDS):
        runner.progress.stage("simulations", size)
        last = sampler.step(size, min(count, (sampler.total + size) // 2))
        cycles.append(_cycle(plan, sampler, last))
        # A region far wider than the posterior can hide what happens within it, so once is not
        # enough.
        passed, ess = last.check.excess <= 1, last.estimate.ess
        if (done := passed and settled and ess >= plan.ess) or runner.spent:
            break
        total = (1 + _GROWTH) * sampler.total
        if passed and settled and ess > _FEWEST:
            growth = float(np.clip(1.15 * plan.ess / ess, 1.2, _MOST_GROWTH))
            # A wide tolerance that passes with room to spare shows a nearly linear model.
            linear = last.check.excess < 0.3 and count > sampler.total / 10
            count = int(count * growth)
            total = sampler.total * growth / (2 if linear else 1)
        elif (settled and passed) or weighted.effective_size(last.kept.weights) < least / 10:
            count = int(count * (1 + _GROWTH / 2))
        settled |= passed
        size = int(np.clip(total - sampler.total, least, max(_LARGEST_ROUND, 2 * count)))
        sampler.close_in(last)
    stopped = Stop.TOLERANCE if done else runner.spent or Stop.CYCLES
    outcome = Outcome(last.estimate, ess, None)
    widths = dict(zip(cycles[-1].components, experiment.summary.widths, strict=True))
    found = findings(last.kept.gaps, widths, ())
    route = Route.ABC.format(accepted=len(last.kept), simulations=runner.simulations)
    outcome.record = {
        "components": cycles[-1].components,
        "cycles": tuple(cycles),
        "stopped": stopped.value,
        "route": f"{route}; tolerance checked on held-out simulations",
        "misfit": {name: part.p_value for name, part in found.items()},
        "details": {
            "accepted": len(last.kept),
            "non_finite_simulations": simulations.failures,
            "modes": len(np.unique(last.modes)),
            "tolerance_excess": last.check.excess,
        },
    }
    if not passed:
        outcome.doubts.append(tolerance_warning(last.check, stopped))
    elif not settled:
        message = f"{stopped} before the posterior had settled, so it may be too wide or off centre"
        outcome.doubts.append(BudgetWarning(f"{message}; allow more"))
    outcome.doubts += misfit_warnings(found, plan.problem.model, exact=False)
    outcome.doubts += failure_warnings(simulations, experiment.summary)
    return outcome
