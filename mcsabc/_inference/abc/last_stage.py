"""Importance-sampling ABC on the chosen stack, until `ess` is reached."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Floats
from ..sampling.proposals import Mixture, Proposal
from . import distance as distances
from .population import FEWEST_FINITE, Experiment, Population
from .steps import Stack, State, Steps

_ROUNDS = 30
#: Accepted draws for each column beyond the parameters, which the regression needs whatever `ess`.
_PER_COLUMN, _MOST_COLUMNS = 350, 15
#: Simulations that are held at once.
_MOST_HELD = 1_000_000
#: The regression's errors grow with the tolerance. While a round is further than `_DISCORD` from
#: the guide, the next has twice the simulations and half the acceptance, within these bounds.
_DISCORD, _HALVINGS, _MOST_TIGHTENED = 0.2, 3, 250_000


@dataclass(frozen=True)
class _Round:
    state: State
    pool: Population
    #: Proposals made so far, and how many of them were to be accepted.
    total: int
    count: int
    discord: Floats

    @property
    def error(self) -> float:
        """Less noisy than the worst discord."""
        return float(np.linalg.norm(self.discord))

    @property
    def strays(self) -> bool:
        """Few draws stray further by chance."""
        return bool(self.discord.max() > _DISCORD * max(1.0, (5000 / max(self.count, 1)) ** 0.25))

    def trimmed(self) -> Population:
        if len(self.pool) <= _MOST_HELD // 2:
            return self.pool
        lengths = self.state.distance(self.pool.gaps[:, self.state.experiment.columns])
        return self.pool[distances.smallest(lengths, max(_MOST_HELD // 4, 2 * self.count))]


def _accept(
    steps: Steps, stack: Stack, experiment: Experiment, pool: Population, used: Mixture, count: int
) -> State:
    """Each draw is weighted against all the proposals, so a poor one costs only its own draws."""
    distance = steps.distance(pool, experiment.columns, min(count / len(pool), 1.0))
    rows = distances.smallest(distance(pool.gaps[:, experiment.columns]), count)
    reference = steps.reference(used)
    kept = pool[rows].weighted_by(reference, used)
    estimate = steps.estimate(kept, reference, experiment.columns)
    return State(stack, experiment, kept, reference, distance, estimate)


def finish(
    steps: Steps, stack: Stack, start: State | Proposal, ess: int, acceptance: float, accepted: int
) -> State:
    """Rounds that each propose from the last one's posterior; the first aims at `accepted` draws.

    Of the rounds that reach `ess`, the one nearest to the guide is returned.
    """
    runner, previous = steps.runner, start if isinstance(start, State) else None
    declined = previous.declined if previous else {}
    experiment, _ = steps.experiment(stack)
    proposal = steps.widened(start.estimate) if isinstance(start, State) else start
    if steps.settings.adjustment == "auto":
        spare = min(len(experiment.columns) - steps.space.size, _MOST_COLUMNS)
        accepted = max(accepted, _PER_COLUMN * spare)
    size, halvings = int(accepted / acceptance), _HALVINGS * (steps.settings.acceptance is None)
    used: dict[Proposal, int] = {}
    last: _Round | None = None
    best: _Round | None = None
    for _ in range(_ROUNDS):
        runner.progress.stage("last stage", size)
        new, size = steps.simulations.draw(experiment, proposal, min(size, _MOST_HELD))
        used[proposal] = used.get(proposal, 0) + size
        pool, total = last.trimmed() + new if last else new, sum(used.values())
        if previous and len(pool) < min(FEWEST_FINITE, total // 4):
            return previous
        count = int(acceptance * total)
        if runner.spent:
            count = max(count, min(2 * ess, len(pool) // 2))
            if previous and count < len(previous.kept):
                return previous
        mixture = Mixture([(share, part) for part, share in used.items()])
        state = _accept(steps, stack, experiment, pool, mixture, count)
        estimate = state.estimate
        last = _Round(
            replace(state, declined=declined), pool, total, count, steps.discord(estimate)
        )
        if estimate.ess >= ess and (best is None or last.error < best.error):
            best = last
        tighten = bool(best and last.strays and halvings and 2 * total < _MOST_TIGHTENED)
        if (best and not tighten) or runner.spent:
            break
        growth = float(np.clip(1.12 * ess / estimate.ess, 1.0 if tighten else 1.1, 3.0))
        if tighten:
            acceptance, growth, halvings = acceptance / 2, 2 * growth, halvings - 1
        elif estimate.ess < count / 20:
            steps.guide = None
        proposal, size = steps.widened(estimate), int(total * (growth - 1))
    chosen = best or last
    assert chosen is not None
    return steps.record(
        chosen.state.with_nearest(chosen.pool), len(chosen.state.kept) / chosen.total
    )
