"""Algorithm 1 of the paper on Lenormand's ABC-PMC, then importance-sampling ABC up to `ess`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _weighted
from .._record import Cycle
from .._sampling.importance import Pilot, Sample
from .._sampling.proposals import FromPrior, Kernels, Mixture, Proposal
from .._settings import Sampler
from .._types import Floats, Ints
from ..scores._layouts import Component
from ..scores._summary import Summary
from . import distance as distances
from .estimate import Change, Estimate
from .misfit import share_further
from .population import Experiment, Laboratory, Population

Stack = Sequence[Component]

#: Of a proposal's variance over the posterior's.
WIDENING = 2.3
#: A ratio of variances, for each parameter, at which a stage starts afresh.
_OUTGROWN = 30.0
#: A cycle that narrows some parameter's particles by this factor shows that the tolerance is wide.
_CONTRACTION = 0.85
_FINAL_ROUNDS = 30
#: Accepted draws for each column beyond the parameters, which the regression needs whatever `ess`.
_PER_COLUMN = 350
#: Simulations that the last stage holds at once.
_MOST_HELD = 1_000_000
#: The regression's errors grow with the tolerance. While the last stage is further than this from
#: the guide, it doubles its simulations and halves its acceptance, at most `_HALVINGS` times.
_DISCORD, _HALVINGS, _MOST_TIGHTENED = 0.2, 3, 250_000
#: Data are outlying if a smaller share of the accepted simulations lie further out.
_OUTLYING = 0.04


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
    #: The log generalised variance of the draws on which `distance` was scaled.
    log_volume: float = 0.0
    #: After the last stage: the nearest simulations' gaps, false matches too, for testing misfit.
    near: Floats | None = None
    #: Components that were tried and declined. They are still computed, to test for misfit.
    declined: Stack = ()


class AbcSampler:
    """`guide` is an approximation of the posterior, which shapes proposals and bars false
    matches."""

    def __init__(
        self,
        laboratory: Laboratory,
        freeze: Callable[[Stack], Summary],
        settings: Sampler,
        guide: Pilot | None = None,
    ) -> None:
        self._laboratory, self._freeze, self._settings = laboratory, freeze, settings
        self._space, self._runner, self._random = (
            laboratory.space,
            laboratory.runner,
            laboratory.random,
        )
        self._kept = int(settings.particles * settings.keep)
        self._guide = guide
        self.cycles: list[Cycle] = []

    def _experiment(self, stack: Stack, also: Stack = ()) -> tuple[Experiment, Ints]:
        """The experiment for `stack`, and the columns of the components that it `also` computes."""
        components = list(dict.fromkeys([*stack, *also]))
        summary = self._freeze(components)
        observed = summary.observe(self._runner.machine)
        if not np.isfinite(observed).all():
            raise ValueError(
                "the summaries of the observed data are not finite; check the data for "
                "extreme values"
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
        return Estimate.of(
            population, reference, columns, self._space, self._settings.adjustment, self._guide
        )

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
        """A proposal around `sample`, or around the guide while the two agree: the guide's tails
        are free of the regression's errors, which a proposal would feed back."""
        weights = _weighted.tempered(
            np.log(np.maximum(sample.weights, 1e-300)), 30 + 10 * self._space.size
        )
        low, middle, high = _weighted.quantiles(sample.u, weights, [0.005, 0.5, 0.995])
        shape = Sample(np.clip(sample.u, low, high), weights)
        if self._guide is not None:
            low, high = _weighted.quantiles(self._guide.u, self._guide.weights, [0.1, 0.9])
            if ((low < middle) & (middle < high)).all():
                shape = self._guide
        return shape.proposal(WIDENING, self._random, self._runner.machine)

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
        log_volume = float(np.linalg.slogdet(np.atleast_2d(np.cov(population.u.T)))[1])
        state = State(stack, experiment, kept, reference, distance, estimate, log_volume)
        before = (
            self._estimate(kept, reference, old_columns)
            if paired
            else previous.estimate
            if previous
            else None
        )
        return self._record(state, len(kept) / size), before

    def _cycle(self, state: State) -> tuple[State, Estimate]:
        """Lenormand's step: replace the particles that were dropped, and keep the nearest again.

        Also returns the old particles' estimate. One regression adjusts both, so that they differ
        by the tolerance and by sampling, which the bootstrap sees, and not by a refit.
        """
        old, columns = state.kept, state.experiment.columns
        spread = _weighted.covariance(
            old.u, _weighted.tempered(old.log_weights, 5 + 2 * self._space.size)
        )
        proposal = Kernels(old.u, old.weights, 2 * spread, self._runner.machine)
        size = self._settings.particles - self._kept
        self._runner.progress.stage(state.stack[-1].name, size)
        new, size = self._laboratory.draw(state.experiment, proposal, size)
        rows = distances.smallest(state.distance((old + new).gaps[:, columns]), self._kept)
        fresh = new[rows[rows >= len(old)] - len(old)].weighted_by(state.reference, proposal)
        kept = old[rows[rows < len(old)]] + fresh
        both = self._estimate(old + fresh, state.reference, columns)
        after = replace(state, kept=kept, estimate=both.among(kept.numbers))
        return self._record(after, len(fresh) / size), both.among(old.numbers)

    def _improved(self, before: Estimate | None, after: Estimate, new_columns: int) -> bool:
        if before is None:
            return True
        seed = int(self._random.integers(2**63))
        # Even useless columns move the mean a little, through the noise in their coefficients.
        slack = 3 * np.sqrt(new_columns / after.ess)
        return Change.between(before, after, seed, self._runner.machine).improves(
            self._settings, slack
        )

    def _contracting(self, old: Population, new: Population) -> bool:
        """Whether the particles are still closing in. Far from the data the adjusted estimates are
        too noisy to show a change, and that must not pass for equivalence."""
        if self._guide is not None or self._settings.tests != "margins":
            return False
        before, after = (
            np.ptp(np.quantile(part.u, [0.15, 0.85], axis=0), 0) for part in (old, new)
        )
        return bool((after < _CONTRACTION * before).any())

    def _outlying(self, state: State) -> bool:
        """Whether the regression must reach to the edge of the simulations for the observed stack.
        Only a fit that the conditional guides can do without a component."""
        return (
            self._guide is not None
            and share_further(state.kept.gaps[:, state.experiment.columns]) < _OUTLYING
        )

    def discord(self, estimate: Estimate) -> float:
        """How far the estimate is from the guide: the worst shift of a median in sds, or log ratio
        of central 80% intervals times 4/3."""
        if self._guide is None:
            return 0.0
        ours, theirs = (
            _weighted.quantiles(self._space.natural(part.u), part.weights, [0.1, 0.5, 0.9])
            for part in (estimate, self._guide)
        )
        span, other = (np.maximum(part[2] - part[0], 1e-300) for part in (ours, theirs))
        shifts = 2.563 * np.abs(ours[1] - theirs[1]) / other
        return float(np.maximum(shifts, 4 / 3 * np.abs(np.log(span / other))).max())

    def _outgrown(self, state: State) -> bool:
        """Whether the distance was scaled on a region far larger than the posterior now is."""
        shrinkage = state.log_volume - np.linalg.slogdet(state.estimate.covariance)[1]
        return bool(shrinkage > self._space.size * np.log(_OUTGROWN) and state.estimate.ess > 20)

    def adapt(self, stacks: Sequence[Stack], start: Proposal) -> tuple[State, str]:
        """The paper's per-cycle rule. A stack is kept while cycles improve the posterior, and then
        the next one is taken; when that does not improve it either, the run ends.

        Returns the last state, and why it is the last.
        """
        state, before = self._restart(stacks[0], start, None)
        previous = state
        position, improved, just_changed = 0, True, False
        while not self._runner.spent:
            if not improved and just_changed:
                # Useless columns add noise to the regression, and bias under misfit. A narrow stack
                # keeps them all the same, as it may not identify the parameters.
                ample = len(previous.experiment.columns) >= 2 * self._space.size
                nested = set(previous.stack) < set(state.stack)
                if ample and nested and self._settings.tests == "margins":
                    declined = [part for part in state.stack if part not in previous.stack]
                    state = replace(previous, declined=declined)
                return state, "the last component added did not improve the posterior"
            if not improved and position == len(stacks) - 1:
                return state, "the posterior settled with every component in use"
            if len(self.cycles) >= self._settings.cycles:
                return state, "the limit on cycles was reached"
            just_changed, previous = not improved, state
            position += just_changed
            if just_changed or self._outgrown(state):
                state, before = self._restart(
                    stacks[position], self._widened(state.estimate), state
                )
                before = before if just_changed else None
            else:
                state, before = self._cycle(state)
            added = max(len(state.experiment.columns) - len(previous.experiment.columns), 0)
            improved = self._improved(before, state.estimate, added)
            # Under misfit a new component moves the posterior without informing it.
            improved &= not (just_changed and self._outlying(state))
            improved |= not just_changed and self._contracting(previous.kept, state.kept)
        return state, f"the {self._runner.spent} budget ran out"

    def finish(
        self, stack: Stack, start: State | Proposal, ess: int, acceptance: float, accepted: int
    ) -> State:
        """Importance-sampling ABC in rounds, each proposing from the last one's posterior.

        The first round aims to accept `accepted` draws, and more follow until `ess` is reached.

        Every accepted draw is weighted against the mixture of all the proposals, so that a poor
        early one costs its own draws and no more.
        """
        previous = start if isinstance(start, State) else None
        declined = previous.declined if previous else ()
        experiment, _ = self._experiment(stack, declined)
        proposal = self._widened(start.estimate) if isinstance(start, State) else start
        used: list[tuple[int, Proposal]] = []
        if self._settings.adjustment == "auto":
            accepted = max(
                accepted, _PER_COLUMN * min(len(experiment.columns) - self._space.size, 15)
            )
        size, pool = int(accepted / acceptance), None
        halvings = _HALVINGS if self._settings.acceptance is None else 0
        best: tuple[float, tuple[State, Population, int, int]] | None = None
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
            state = State(stack, experiment, kept, reference, distance, estimate, declined=declined)
            finished = (state, pool, count, total)
            discord = self.discord(estimate)
            if estimate.ess >= ess and (best is None or discord < best[0]):
                best = (discord, finished)
            # Few draws stray further by chance.
            tighten = discord > _DISCORD * max(1.0, (5000 / max(count, 1)) ** 0.25)
            tighten &= best is not None and halvings > 0 and 2 * total < _MOST_TIGHTENED
            if (best and not tighten) or self._runner.spent:
                break
            growth = float(np.clip(1.12 * ess / estimate.ess, 1.0 if tighten else 1.1, 3.0))
            if tighten:
                acceptance, growth, halvings = acceptance / 2, 2 * growth, halvings - 1
            elif estimate.ess < count / 20:
                self._guide = None
            if len(pool) > _MOST_HELD // 2:
                pool = pool[distances.smallest(lengths, max(_MOST_HELD // 4, 2 * count))]
            proposal, size = self._widened(estimate), int(total * (growth - 1))
        state, pool, count, total = best[1] if best else finished
        unguarded = distances.Distance(state.distance.matrix)(pool.gaps[:, experiment.columns])
        near = pool.gaps[distances.smallest(unguarded, count)]
        return self._record(replace(state, near=near), len(state.kept) / total)
