"""Algorithm 1 of the paper, on Lenormand's ABC-PMC."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base import weighted
from ..._base.stopping import Stop
from ..misfit import Finding, finding
from ..sampling.proposals import Kernels, Proposal
from . import distance as distances
from .estimate import Change, Estimate
from .population import Population
from .steps import Stack, State, Steps

#: A ratio of variances, for each parameter, at which a stage starts afresh.
_OUTGROWN = 30.0
#: A cycle that narrows some parameter's particles by this factor shows that the tolerance is wide.
_CONTRACTION = 0.85


def _misfit_of_new(state: State, old: Stack) -> dict[str, Finding]:
    """Taken at once, so that the last stage need not compute a component that it does not use."""
    assert state.near is not None
    blocks = np.split(state.near, np.cumsum(state.experiment.summary.widths), axis=1)
    parts = zip(state.stack, blocks, strict=False)
    return {part.name: finding(block) for part, block in parts if part not in old}


class AbcSampler(Steps):
    @property
    def _kept(self) -> int:
        return int(self.settings.particles * self.settings.keep)

    def _restart(
        self, stack: Stack, proposal: Proposal, previous: State | None
    ) -> tuple[State, Estimate | None]:
        """A first cycle for `stack`, and what the previous stack makes of the same simulations."""
        paired = previous is not None and self.settings.tests == "margins"
        experiment, old_columns = self.experiment(
            stack, previous.stack if previous and paired else ()
        )
        self.runner.progress.stage(stack[-1].name, self.settings.particles)
        population, size = self.simulations.draw_and_keep(
            experiment, proposal, self.settings.particles
        )
        if previous and len(population) < self.settings.particles // 4:
            return previous, None
        distance = self.distance(population, experiment.columns, self.settings.keep)
        rows = distances.smallest(
            distance(population.gaps[:, experiment.columns]), int(size * self.settings.keep)
        )
        reference = self.reference(proposal)
        kept = population[rows].weighted_by(reference, proposal)
        estimate = self.estimate(kept, reference, experiment.columns)
        log_volume = float(np.linalg.slogdet(np.atleast_2d(np.cov(population.u.T)))[1])
        state = State(stack, experiment, kept, reference, distance, estimate, log_volume)
        before = (
            self.estimate(kept, reference, old_columns)
            if paired
            else previous.estimate
            if previous
            else None
        )
        return self.record(state.with_nearest(population), len(kept) / size), before

    def _cycle(self, state: State) -> tuple[State, Estimate]:
        """Lenormand's step: replace the particles that were dropped, and keep the nearest again.

        Also returns the old particles' estimate. One regression adjusts both, so that they differ
        by the tolerance and by sampling, which the bootstrap sees, and not by a refit.
        """
        old, columns = state.kept, state.experiment.columns
        spread = weighted.covariance(
            old.u, weighted.tempered(old.log_weights, 5 + 2 * self.space.size)
        )
        proposal = Kernels(old.u, old.weights, 2 * spread, self.runner.machine)
        size = self.settings.particles - self._kept
        self.runner.progress.stage(state.stack[-1].name, size)
        new, size = self.simulations.draw_and_keep(state.experiment, proposal, size)
        rows = distances.smallest(state.distance((old + new).gaps[:, columns]), self._kept)
        fresh = new[rows[rows >= len(old)] - len(old)].weighted_by(state.reference, proposal)
        kept = old[rows[rows < len(old)]] + fresh
        both = self.estimate(old + fresh, state.reference, columns)
        after = replace(state, kept=kept, estimate=both.among(kept.numbers), near=None)
        return self.record(after, len(fresh) / size), both.among(old.numbers)

    def _improved(
        self, before: Estimate | None, after: Estimate, old: Stack, new_columns: int
    ) -> bool:
        if before is None:
            return True
        seed = int(self.random.integers(2**63))
        # Even useless columns move the mean a little, through the noise in their coefficients.
        slack = 3 * np.sqrt(new_columns / weighted.effective_size(after.weights))
        change = Change.between(before, after, seed, self.runner.machine)
        # The conditional leaves other components little to tell, so a mean that one moves without
        # lowering the variance is the work of noise or misfit.
        informed = any(part.kind == "conditional" for part in old)
        if new_columns and informed and self.settings.tests == "margins":
            return change.narrows(self.settings)
        return change.improves(self.settings, slack)

    def _contracting(self, old: Population, new: Population) -> bool:
        """Whether the particles are still closing in. Far from the data the adjusted estimates are
        too noisy to show a change, and that must not pass for equivalence."""
        if self.settings.tests != "margins":
            return False
        before, after = (
            np.ptp(np.quantile(part.u, [0.15, 0.85], axis=0), 0) for part in (old, new)
        )
        return bool((after < _CONTRACTION * before).any())

    def _outgrown(self, state: State) -> bool:
        """Whether the distance was scaled on a region far larger than the posterior now is."""
        shrinkage = state.log_volume - np.linalg.slogdet(state.estimate.covariance)[1]
        return bool(shrinkage > self.space.size * np.log(_OUTGROWN) and state.estimate.ess > 20)

    def adapt(self, stacks: Sequence[Stack], start: Proposal) -> tuple[State, Stop]:
        """The paper's per-cycle rule. A stack is kept while cycles improve the posterior, and then
        the next one is taken; when that does not improve it either, the run ends.

        Returns the last state, and why it is the last.
        """
        state, before = self._restart(stacks[0], start, None)
        previous = state
        position, improved, just_changed = 0, True, False
        while not self.runner.spent:
            if not improved and just_changed:
                # Useless columns add noise to the regression, and bias under misfit. A narrow stack
                # keeps them all the same, as it may not identify the parameters.
                ample = len(previous.experiment.columns) >= 2 * self.space.size
                nested = set(previous.stack) < set(state.stack)
                if ample and nested and self.settings.tests == "margins":
                    state = replace(previous, declined=_misfit_of_new(state, previous.stack))
                return state, Stop.NO_GAIN
            if not improved and position == len(stacks) - 1:
                return state, Stop.SETTLED
            if len(self.cycles) >= self.settings.cycles:
                return state, Stop.CYCLES
            just_changed, previous = not improved, state
            position += just_changed
            if just_changed or self._outgrown(state):
                state, before = self._restart(stacks[position], self.widened(state.estimate), state)
                before = before if just_changed else None
            else:
                state, before = self._cycle(state)
            added = max(len(state.experiment.columns) - len(previous.experiment.columns), 0)
            improved = self._improved(before, state.estimate, previous.stack, added)
            improved |= not just_changed and self._contracting(previous.kept, state.kept)
        return state, self.runner.spent
