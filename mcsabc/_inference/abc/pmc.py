"""The sampler of Li, White and Prangle: Algorithm 1, on the ABC-PMC of their supplement (Lenormand,
Jabot and Deffuant, 2013), followed by the linear adjustment. Steps are numbered as there.

The paper leaves these open, so they are our choices:

- Parameters are perturbed and adjusted on the unconstrained scale.
- The distance is Euclidean, with each score over its median absolute deviation in the first cycle
  of its summary.
- Algorithm 1's proposal q is Student's t on 4 degrees of freedom, with the scale matrix 2 V.
- The bootstrap is Rubin's, with 199 replicates.
- Once the tolerance is settled, further cycles add particles until `ess` is met, or the
  cycles run out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base import limits, weighted
from ..._base.stopping import Stop
from ..._contract.settings import Sampler
from ...scores._layouts import Stack
from ..sampling.proposals import Kernels, Proposal, Student
from .adjustment import adjust
from .change import Change
from .distance import Distance, Scaling, smallest
from .population import FEWEST_FINITE, Estimate, Experiment, Population, Result, Simulations

#: Lenormand's least share of new particles that a cycle must keep.
_LEAST_ACCEPTANCE = 0.05
#: The centres of a kernel mixture, whose density costs their number times that of the proposals.
_MOST_CENTRES = 2000


@dataclass(frozen=True)
class State(Result):
    distance: Distance
    #: The share of the cycle's proposals that it kept.
    acceptance: float


class AbcPmc:
    def __init__(
        self, simulations: Simulations, scaling: Scaling, settings: Sampler, ess: int
    ) -> None:
        self._simulations, self._scaling, self._settings = simulations, scaling, settings
        self._space, self._runner, self._ess = simulations.space, simulations.runner, ess
        #: N and N_alpha.
        self._size = max(settings.particles, min(int(ess / settings.keep), limits.PARTICLES))
        self._kept = int(self._size * settings.keep)

    def _draw(
        self, experiment: Experiment, proposal: Proposal, size: int
    ) -> tuple[Population, int]:
        """With the weights w = prior / proposal."""
        new, size = self._simulations.draw(experiment, proposal, size)
        log_weights = self._space.log_prior(new.u) - proposal.log_density(new.u)
        return replace(new, log_weights=log_weights), size

    def _state(
        self, experiment: Experiment, kept: Population, distance: Distance, acceptance: float
    ) -> State:
        """The adjusted sample. A draw that breaks a constraint between parameters is dropped."""
        regressors = experiment.regressors(kept.gaps, self._space.size)
        moved = adjust(self._settings.adjustment, kept.u, regressors, kept.weights)
        valid = np.isfinite(self._space.log_prior(moved.u))
        u, rows = (moved.u, valid) if valid.sum() >= 10 else (kept.u, np.ones_like(valid))
        weights = weighted.normalised(kept.log_weights[rows])
        estimate = Estimate(u[rows], weights, kept.numbers[rows]).with_errors(np.diag(moved.noise))
        modes = np.zeros(len(kept), dtype=np.intp)
        state = State(
            experiment, kept, distance(kept.gaps), estimate, modes, regressors, distance, acceptance
        )
        self._simulations.record(state, acceptance)
        return state

    def first_cycle(self, stack: Stack, proposal: Proposal) -> State | None:
        """Steps 1 and 2: simulate N, and keep the share alpha that lies nearest. None if a budget,
        or failures, left too few."""
        experiment = self._simulations.experiment(stack)
        new, size = self._draw(experiment, proposal, self._size)
        if self._simulations.cycles and len(new) < max(self._size // 4, FEWEST_FINITE):
            return None
        count = int(size * self._settings.keep)
        distance = self._scaling(new.u, new.gaps, count)
        kept = new[smallest(distance(new.gaps), count)]
        return self._state(experiment, kept, distance, len(kept) / size)

    def _perturbed(self, state: State, size: int) -> tuple[Population, int]:
        """Step 3: draw kept particles by weight, and add normal noise of twice their covariance."""
        kept = state.kept
        covariance = weighted.covariance(
            kept.u, weighted.tempered(kept.log_weights, 2 * kept.u.shape[1])
        )
        rows, weights = weighted.thinned(kept.weights, _MOST_CENTRES)
        kernels = Kernels(kept.u[rows], weights, 2 * covariance, self._runner.machine)
        return self._draw(state.experiment, kernels, size)

    def next_cycle(self, state: State) -> State:
        """Steps 3 and 4: simulate N - N_alpha more, and keep the nearest N_alpha of all."""
        new, size = self._perturbed(state, self._size - self._kept)
        both = Population.joined(state.kept, new)
        rows = smallest(state.distance(both.gaps), self._kept)
        acceptance = float(np.count_nonzero(rows >= len(state.kept))) / size
        return self._state(state.experiment, both[rows], state.distance, acceptance)

    def _improved(self, before: Estimate, after: Estimate) -> bool:
        """Step 3 of Algorithm 1: the adjusted mean has changed, or the variance has fallen."""
        change = Change.between(before, after, self._simulations.random, self._runner.machine)
        return change.improves(self._settings)

    def _halted(self) -> Stop | None:
        out_of_cycles = len(self._simulations.cycles) >= self._settings.cycles
        return self._runner.spent or (Stop.CYCLES if out_of_cycles else None)

    def converge(self, state: State) -> tuple[State, Stop]:
        """Lenormand's rule, for a fixed stack: stop when a cycle keeps few of its proposals."""
        while state.acceptance >= (self._settings.acceptance or _LEAST_ACCEPTANCE):
            if stop := self._halted():
                return state, stop
            state = self.next_cycle(state)
        return state, Stop.ACCEPTANCE

    def adapt(self, state: State, later: Sequence[Stack]) -> tuple[State, Stop]:
        """Algorithm 1. A summary serves while its cycles improve the posterior. Then the next is
        taken, and if that does not improve it either, the run ends."""
        stacks, improved = list(later), True
        while not (stop := self._halted()):
            if improved:
                after = self.next_cycle(state)
            elif not stacks:
                return state, Stop.SETTLED
            else:
                q = Student(state.estimate.mean, 2 * state.estimate.covariance)
                after = self.first_cycle(stacks.pop(0), q) or state
            adapted, improved = not improved, self._improved(state.estimate, after.estimate)
            state = after
            if adapted and not improved:
                return state, self._runner.spent or Stop.NO_GAIN
        return state, stop

    def grow(self, state: State) -> State:
        """Cycles at the last tolerance, each of which keeps all its new particles within that.
        Several are run as one."""
        tolerance, simulations = state.distances.max(), self._simulations
        most = self._size + self._settings.cycles * (self._size - self._kept)
        while (
            state.estimate.ess < self._ess and simulations.drawn < most and not self._runner.spent
        ):
            wanted = len(state.kept) * np.clip(1.05 * self._ess / state.estimate.ess - 1, 0.1, 2)
            size = min(int(wanted / max(state.acceptance, 1e-3)), most - simulations.drawn, 10**6)
            new, size = self._perturbed(state, size)
            new = new[state.distance(new.gaps) <= tolerance]
            kept = Population.joined(state.kept, new)
            state = self._state(state.experiment, kept, state.distance, len(new) / size)
        return state

    def run(self, stacks: Sequence[Stack], start: Proposal) -> tuple[State, Stop]:
        first, *later = stacks if self._settings.cycles else stacks[-1:]
        state = self.first_cycle(first, start)
        assert state is not None
        if not self._settings.cycles:
            return state, Stop.NO_ADAPTATION
        state, stop = self.adapt(state, later) if later else self.converge(state)
        return self.grow(state), stop
