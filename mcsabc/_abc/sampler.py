"""Algorithm 1 of the paper on Lenormand's ABC-PMC, then importance-sampling ABC up to `ess`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _weighted
from .._record import Cycle
from .._sampling.importance import Sample
from .._sampling.proposals import FromPrior, Kernels, Mixture, Proposal
from .._settings import Sampler
from .._types import Ints
from ..scores._layouts import Component
from ..scores._summary import Summary
from . import distance as distances
from .estimate import Change, Estimate
from .population import Experiment, Laboratory, Population

Stack = Sequence[Component]

#: Of a proposal's variance over the posterior's.
WIDENING = 2.3
_FINAL_ROUNDS = 30
#: Simulations that the last stage holds at once.
_MOST_HELD = 1_000_000


@dataclass(frozen=True)
class State:
    """Where a cycle leaves the sampler."""

    stack: Stack
    experiment: Experiment
    kept: Population
    #: The density that stands in for the prior in the weights of `kept`.
    reference: Proposal
    distance: distances.Distance
    estimate: Estimate


class AbcSampler:
    def __init__(
        self, laboratory: Laboratory, freeze: Callable[[Stack], Summary], settings: Sampler
    ) -> None:
        self._laboratory, self._freeze, self._settings = laboratory, freeze, settings
        self._space, self._runner, self._random = (
            laboratory.space,
            laboratory.runner,
            laboratory.random,
        )
        self._kept = int(settings.particles * settings.keep)
        self.cycles: list[Cycle] = []

    def _experiment(self, stack: Stack, also: Stack = ()) -> tuple[Experiment, Ints]:
        """The experiment for `stack`, and the columns of the components that it `also` computes."""
        components = list(dict.fromkeys([*stack, *also]))
        summary = self._freeze(components)
        observed = summary.observe(self._runner.machine)
        if not np.isfinite(observed).all():
            raise ValueError(
                "the summaries of the observed data are not finite; check the data for extreme values"
            )
        owners = np.repeat(np.arange(len(components)), summary.widths)
        own, other = (
            np.flatnonzero(np.isin(owners, [components.index(part) for part in parts]))
            for parts in (stack, also)
        )
        return Experiment(summary, observed, own), other

    def _distance(self, population: Population, columns: Ints, share: float) -> distances.Distance:
        if self._settings.distance == "mahalanobis":
            return distances.mahalanobis(population.gaps[:, columns])
        return distances.projected(population.u, population.gaps[:, columns], share)

    def _reference(self, proposal: Proposal) -> Proposal:
        """The paper weights by the prior and then adjusts; see `Estimate.of` for the default."""
        return proposal if self._settings.adjustment == "auto" else FromPrior(self._space)

    def _estimate(self, population: Population, reference: Proposal, columns: Ints) -> Estimate:
        return Estimate.of(population, reference, columns, self._space, self._settings.adjustment)

    def _record(self, state: State, acceptance: float) -> State:
        self.cycles.append(
            Cycle(
                components=tuple(component.name for component in state.stack),
                tolerance=float(state.distance(state.kept.gaps[:, state.experiment.columns]).max()),
                acceptance=acceptance,
                log_generalised_variance=state.estimate.log_generalised_variance(self._space),
                ess=state.estimate.ess,
                simulations=self._runner.simulations,
                elapsed=self._runner.elapsed,
            )
        )
        return state

    def _widened(self, sample: Sample) -> Proposal:
        """A tolerance blurs the posterior, and the proposal must cover the blur."""
        weights = _weighted.tempered(
            np.log(np.maximum(sample.weights, 1e-300)), 30 + 10 * self._space.size
        )
        return Sample(sample.u, weights).proposal(WIDENING, self._random, self._runner.machine)

    def _restart(
        self, stack: Stack, proposal: Proposal, previous: State | None
    ) -> tuple[State, Estimate | None]:
        """A first cycle for `stack`, and what the previous stack makes of the same simulations."""
        paired = previous is not None and self._settings.tests == "margins"
        experiment, old_columns = self._experiment(
            stack, previous.stack if previous and paired else ()
        )
        self._runner.progress.stage(stack[-1].name, self._settings.particles)
        population, size = self._laboratory.draw(experiment, proposal, self._settings.particles)
        if previous and len(population) < self._settings.particles // 4:
            return previous, None
        distance = self._distance(population, experiment.columns, self._settings.keep)
        rows = distances.smallest(
            distance(population.gaps[:, experiment.columns]), int(size * self._settings.keep)
        )
        reference = self._reference(proposal)
        kept = population[rows].weighted_by(reference, proposal)
        estimate = self._estimate(kept, reference, experiment.columns)
        state = State(stack, experiment, kept, reference, distance, estimate)
        before = (
            self._estimate(kept, reference, old_columns)
            if paired
            else previous and previous.estimate
        )
        return self._record(state, len(kept) / size), before

    def _cycle(self, state: State) -> State:
        """Lenormand's step: replace the particles that were dropped, and keep the nearest again."""
        old, weights = state.kept, state.kept.weights
        spread = _weighted.covariance(
            old.u, _weighted.tempered(old.log_weights, 5 + 2 * self._space.size)
        )
        proposal = Kernels(old.u, weights, 2 * spread, self._runner.machine)
        self._runner.progress.stage(state.stack[-1].name, self._settings.particles - self._kept)
        new, size = self._laboratory.draw(
            state.experiment, proposal, self._settings.particles - self._kept
        )
        columns = state.experiment.columns
        rows = distances.smallest(state.distance((old + new).gaps[:, columns]), self._kept)
        fresh = new[rows[rows >= len(old)] - len(old)].weighted_by(state.reference, proposal)
        kept = old[rows[rows < len(old)]] + fresh
        return self._record(
            replace(state, kept=kept, estimate=self._estimate(kept, state.reference, columns)),
            len(fresh) / size,
        )

    def _improved(self, before: Estimate | None, after: Estimate) -> bool:
        seed = int(self._random.integers(2**63))
        return before is None or Change.between(before, after, seed, self._runner.machine).improves(
            self._settings
        )

    def adapt(self, stacks: Sequence[Stack], start: Proposal) -> tuple[State, str]:
        """The paper's per-cycle rule. A stack is kept while cycles improve the posterior, and then
        the next one is taken; when that does not improve it either, the run ends.

        Returns the last state, and why it is the last.
        """
        state, _ = self._restart(stacks[0], start, None)
        position, improved, just_changed = 0, True, False
        while not self._runner.spent:
            if not improved and just_changed:
                return state, "the last component added did not improve the posterior"
            if not improved and position == len(stacks) - 1:
                return state, "the posterior settled with every component in use"
            if len(self.cycles) >= self._settings.cycles:
                return state, "the limit on cycles was reached"
            just_changed = not improved
            if just_changed:
                position += 1
                state, before = self._restart(
                    stacks[position], self._widened(state.estimate), state
                )
            else:
                before, state = state.estimate, self._cycle(state)
            improved = self._improved(before, state.estimate)
        return state, f"the {self._runner.spent} budget ran out"

    def finish(self, stack: Stack, start: State | Proposal, ess: int, acceptance: float) -> State:
        """Importance-sampling ABC in rounds, each proposing from the last one's posterior.

        Every accepted draw is weighted against the mixture of all the proposals, so that a poor
        early one costs its own draws and no more.
        """
        experiment, _ = self._experiment(stack)
        previous = start if isinstance(start, State) else None
        proposal = self._widened(start.estimate) if isinstance(start, State) else start
        used: list[tuple[float, Proposal]] = []
        size, pool = int(max(1.4 * ess, 600) / acceptance), None
        for _ in range(_FINAL_ROUNDS):
            self._runner.progress.stage("last stage", size)
            new, size = self._laboratory.draw(experiment, proposal, min(size, _MOST_HELD))
            used.append((size, proposal))
            pool, total = new if pool is None else pool + new, sum(count for count, _ in used)
            count = int(acceptance * total)
            if self._runner.spent:
                count = max(count, min(2 * ess, len(pool) // 2))
                if previous and count < len(previous.kept):
                    return previous
            distance = self._distance(pool, experiment.columns, min(count / len(pool), 1.0))
            lengths = distance(pool.gaps[:, experiment.columns])
            mixture = Mixture(used)
            reference = self._reference(mixture)
            kept = pool[distances.smallest(lengths, count)].weighted_by(reference, mixture)
            estimate = self._estimate(kept, reference, experiment.columns)
            state = State(stack, experiment, kept, reference, distance, estimate)
            if state.estimate.ess >= ess or self._runner.spent:
                break
            if len(pool) > _MOST_HELD // 2:
                pool = pool[distances.smallest(lengths, max(_MOST_HELD // 4, 2 * count))]
            proposal = self._widened(state.estimate)
            size = int(total * np.clip(1.12 * ess / state.estimate.ess - 1, 0.1, 2.0))
        return self._record(state, len(kept) / total)
