"""Importance-sampling ABC on the chosen stack, until `ess` is reached."""

import functools
import operator
from collections import Counter
from dataclasses import replace

import numpy as np

from ..._base.types import Floats, Mask
from ..sampling.proposals import Mixture, Proposal
from . import distance as distances
from .population import FEWEST_FINITE, Experiment, Population
from .steps import Stack, State, Steps

_ROUNDS = 30
#: Simulations that are held at once.
_MOST_HELD = 1_000_000
#: The share of a proposal that lies outside its bulk.
_OUTSIDE = 0.05


def _accept(
    steps: Steps, experiment: Experiment, pool: Population, used: Counter[Proposal], count: int
) -> State:
    """Each draw is weighted against all the proposals, so a poor one costs only its own draws."""
    mixture = Mixture([(size, proposal) for proposal, size in used.items()])
    distance = steps.distance(pool, experiment.columns, min(count / max(len(pool), 1), 1.0))
    rows = distances.smallest(distance(pool.gaps[:, experiment.columns]), count)
    reference = steps.reference(mixture)
    kept = pool[rows].weighted_by(reference, mixture)
    estimate = steps.estimate(kept, reference, experiment.columns)
    return State(experiment.components, experiment, kept, reference, distance, estimate)


class _Within(Mixture):
    """Earlier proposals, cut down to the bulk of the present one. Their own tails reach far into
    the prior, where summaries match falsely and each such draw would get a heavy weight."""

    def __init__(self, earlier: Counter[Proposal], present: Proposal, steps: Steps) -> None:
        super().__init__([(size, proposal) for proposal, size in earlier.items()])
        self._present = present
        self._floor = np.quantile(present.log_density(present.sample(1000, steps.random)), _OUTSIDE)

    def holds(self, u: Floats) -> Mask:
        return np.asarray(self._present.log_density(u) >= self._floor)

    def log_density(self, u: Floats) -> Floats:
        return np.where(self.holds(u), super().log_density(u), -np.inf)


def _earlier(
    steps: Steps, experiment: Experiment, present: Proposal
) -> tuple[list[Population], Counter[Proposal]]:
    """The cycles' simulations that have all the experiment's columns, and their proposals."""
    found, used = [], Counter[Proposal]()
    for batch in steps.simulations.batches:
        if set(experiment.components) <= set(batch.experiment.components) and (
            batch.experiment.summary.checks == experiment.summary.checks
        ):
            gaps = batch.population.gaps[:, batch.experiment.places(experiment.components)]
            found.append(replace(batch.population, gaps=gaps))
            used[batch.proposal] += batch.size
    if not found:
        return found, used
    within = _Within(used, present, steps)
    return [part[within.holds(part.u)] for part in found], Counter({within: used.total()})


def finish(
    steps: Steps, stack: Stack, start: State | Proposal, ess: int, acceptance: float, accepted: int
) -> State:
    """Rounds that each propose from the last one's posterior; the first aims at `accepted`
    draws."""
    runner, previous = steps.runner, start if isinstance(start, State) else None
    experiment, _ = steps.experiment(stack)
    proposal = steps.widened(start.estimate) if isinstance(start, State) else start
    parts, used = _earlier(steps, experiment, proposal)
    # The cycles' proposals may have been far too wide, so they never replace most of the first
    # round.
    size = int(max(accepted / acceptance - used.total(), accepted / acceptance / 2))
    # After a pilot that needs no mending, a poor first round is mostly chance.
    most = 1.8 if steps.fallback else 3.0
    for _ in range(_ROUNDS):
        runner.progress.stage("last stage", size)
        new, size = steps.simulations.draw(experiment, proposal, min(size, _MOST_HELD))
        used[proposal] += size
        # The newest come last, where the distance takes the rows that it is scaled on.
        pool, total = functools.reduce(operator.add, [*parts, new]), used.total()
        count = int(acceptance * total)
        if runner.spent:
            count = max(count, min(2 * ess, len(pool) // 2))
        if previous and (
            len(pool) < min(FEWEST_FINITE, total // 4)
            or (runner.spent and count < len(previous.kept))
        ):
            return previous
        state = _accept(steps, experiment, pool, used, count)
        if state.estimate.ess >= ess or runner.spent:
            break
        # Better proposals make later draws worth more, so a long way to go is not taken at once.
        short = ess / state.estimate.ess
        growth = float(np.clip(short * (0.8 if short > 1.5 else 1.08), 1.1, most))
        proposal, size, parts = steps.widened(state.estimate), int(total * (growth - 1)), [pool]
        if len(pool) > _MOST_HELD // 2:
            lengths = state.distance(pool.gaps[:, experiment.columns])
            parts = [pool[distances.smallest(lengths, max(_MOST_HELD // 4, 2 * count))]]
    state = replace(state, declined=previous.declined if previous else {})
    return steps.record(state.with_nearest(pool), len(state.kept) / total)
