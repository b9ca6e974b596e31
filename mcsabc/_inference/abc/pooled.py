"""ABC on one growing pool of simulations.

A round proposes, simulates, keeps the nearest of the whole pool, adjusts them, and checks the
result. The first of these that applies then decides the next round:

1. The next stack improves the posterior: take it (Algorithm 1).
2. The tolerance still shapes the posterior: simulate more, and keep no more.
3. The reference does not suit the posterior: make a new one.
4. The effective size is short: simulate more, at the same tolerance.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base import weighted
from ..._base.stopping import Stop
from ..._base.types import Floats, Ints
from ..._contract.settings import Sampler
from ...scores._layouts import Stack
from ..sampling.clusters import local, modes_of
from ..sampling.proposals import FromPrior, Mixture, Proposal
from ..sampling.sample import Sample
from .adjustment import mean_model
from .change import Change
from .distance import Scaling, smallest
from .pool import Pool
from .population import FEWEST_FINITE, Estimate, Experiment, Population, Result, Simulations
from .reference import Reference
from .reweighting import reweighted
from .tolerance import tolerance_excess

#: Of the simulations so far, those that a round adds while the posterior is not settled.
_SEARCH = 0.4
#: A check of the tolerance that passes by this much shows a nearly linear model.
_ROOMY = 0.3
#: A fall in the log prior density that leaves a proposal no weight. So far out in a tail, a user's
#: simulator might need all the memory there is.
_IMPLAUSIBLE = 25.0
#: The most by which a round may multiply the draws; and its most simulations.
_MOST_GROWTH, _LARGEST_ROUND = 3.0, 500_000
#: Of summaries in the pool, past which the furthest simulations are forgotten.
_MOST_VALUES = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Design:
    """What tells one use of the loop from another."""

    scaling: Scaling
    #: The simulations of the first round, and the share of them to keep.
    size: int
    share: float
    #: A rough posterior, with the modes of its density. Without one the loop starts from the prior,
    #: and looks for modes itself.
    pilot: Sample | None = None
    #: Whether the pilot is a near copy of the posterior, so that its shape and masses hold.
    guided: bool = False
    #: Of the reference's variance over the posterior's.
    widening: float = 2.5
    #: The tolerance is lowered while its check exceeds this, down to `least_share`.
    most_excess: float = math.inf
    least_share: float = 0.0
    #: The share that is kept once the check passes with room to spare, if that is more.
    roomy_share: float = 0.0


class PooledAbc:
    def __init__(self, simulations: Simulations, design: Design, settings: Sampler) -> None:
        self._simulations, self._design, self._settings = simulations, design, settings
        self._space, self._random = simulations.space, simulations.random
        self._runner, self._pool = simulations.runner, Pool()
        self._reference = (
            self._around(design.pilot, design.pilot.nearest_modes())
            if design.pilot
            else Reference.prior(self._space, self._random)
        )
        #: A reference whose shape is surer than that of a first few adjusted draws.
        self._guide = self._reference if design.guided else None
        self._proposal: Proposal = self._reference.density
        #: How many of the pool to keep.
        self._count = 0
        #: The last round's usable simulations, its size, and the share of it that was kept.
        self._newest, self._acceptance = (np.empty(0, dtype=np.intp), 1), design.share
        #: Whether the tolerance has had to be lowered.
        self._narrow = False
        self._share = design.share
        #: The simulations on which a stack was tried and left out.
        self.declined: tuple[Experiment, Population] | None = None

    def _around(self, sample: Sample, modes: Ints) -> Reference:
        return Reference.around(sample, modes, self._design.widening, curved=self._design.guided)

    def _steady(self, log_weights: Floats) -> Floats:
        return weighted.tempered(log_weights, 100 + 30 * self._space.size)

    def _weighted(self, near: Population, proposals: Proposal) -> Population:
        log_weights = self._reference.density.log_density(near.u) - proposals.log_density(near.u)
        return replace(near, log_weights=log_weights)

    def _posterior(self, stack: Stack) -> Result:
        """Keep, adjust and check."""
        design, experiment = self._design, self._simulations.experiment(stack)
        pool, proposals = self._pool.gather(experiment)
        count = max(min(self._count, int(self._share * len(pool))), min(FEWEST_FINITE, len(pool)))
        distance = design.scaling(pool.u, pool.gaps, count)
        distances = distance(pool.gaps)
        if pool.gaps.size > _MOST_VALUES:
            most = max(_MOST_VALUES // pool.gaps.shape[1], 4 * count)
            self._pool.retain(pool.numbers[smallest(distances, most)])
        # Ties are all kept: to choose among them would favour some rounds' proposals.
        rows = distances <= distances[smallest(distances, count)].max()
        kept, reference = self._weighted(pool[rows], proposals), self._reference
        regressors = experiment.regressors(distance.reduced(kept.gaps), self._space.size)
        if design.pilot:
            modes, maps = reference.modes(kept.u), reference.maps
        else:
            modes, maps = modes_of(Sample(kept.u, self._steady(kept.log_weights)), self._random), []
        masses = None
        if design.pilot and design.guided:
            own = reference.modes(design.pilot.u)[:, None] == np.arange(len(maps))
            masses = design.pilot.weights @ own

        def adjusted(kind: str) -> Result:
            given = (self._space, reference.density, kept, regressors, kind, modes, maps, masses)
            result = Result(
                experiment, kept, distances[rows], reweighted(*given), modes, regressors
            )
            if math.isinf(design.most_excess):
                return result
            return replace(result, excess=tolerance_excess(result))

        result = adjusted(self._settings.adjustment)
        if result.excess > design.most_excess and self._settings.adjustment == "auto":
            # A regression's own noise can be enough to blur a thin ridge.
            plain = adjusted("none")
            return plain if plain.excess <= design.most_excess else result
        return result

    def _improves(self, last: Result, both: Experiment, following: Stack) -> bool:
        """Step 3 of Algorithm 1. The two stacks predict the same draws, each held
        out, and so differ by their information and hardly by chance."""
        pool, proposals = self._pool.gather(both)
        kept = self._weighted(pool[np.isin(pool.numbers, last.kept.numbers)], proposals)
        if len(kept) < FEWEST_FINITE:
            return False
        weights, settings, size = self._steady(kept.log_weights), self._settings, self._space.size
        z, samples, noises = self._reference.maps[0].straighten(kept.u)[0], [], []
        for stack in (last.experiment.stack, following):
            gaps = kept.gaps[:, both.columns(stack)]
            regressors = self._simulations.experiment(stack).regressors(gaps, size)
            fit = mean_model(z, regressors, weights)(z)
            samples.append(Estimate(fit.prediction + fit.errors, weights, kept.numbers))
            noises.append(np.diag(fit.noise) / weighted.sds(fit.errors, weights) ** 2)
        self.declined = both, kept
        change = Change.between(samples[0], samples[1], self._random, self._runner.machine)
        if self._design.guided:
            # After a near copy of the likelihood, a mean that moves alone shows noise or misfit.
            return change.narrows(settings)
        return change.improves(settings, 2 * np.sqrt(np.abs(noises[1] - noises[0]).max()))

    def _close_in(self, last: Result) -> None:
        """A new reference. With a narrow tolerance, propose where its draws are accepted."""
        u, rows = last.kept.u, last.rows
        shape = Sample(last.estimate.u, self._steady(np.log(last.estimate.weights)))
        accepted = last.kept.log_weights - self._reference.density.log_density(u)
        self._reference = self._around(shape, last.modes[rows])
        self._proposal = density = self._reference.density
        if self._narrow:
            # The regression needs draws within the reference, the posterior needs them in its
            # tails, and the masses of modes need them wherever the prior's would be accepted.
            shares = self._steady(accepted + density.log_density(u))
            shares[rows] += shape.weights
            if last.modes.any():
                shares += self._steady(accepted + self._space.log_prior(u))
            near = local(Sample(u, shares / shares.sum()), 1.2, self._random)
            self._proposal = Mixture([(0.77, near), (0.2, density), (0.03, FromPrior(self._space))])

    def _suits(self, last: Result) -> bool:
        reference, estimate = self._reference, last.estimate
        sized = reference is self._guide or reference.is_sized_for(estimate)
        return sized and reference.is_centred_on(estimate)

    def _simulate(self, experiment: Experiment, size: int, *, keeping: float = 1.0) -> None:
        """`keeping` is 1 to hold the tolerance, and 0 to hold the number that is kept."""
        new, size = self._simulations.draw(
            experiment, self._proposal, min(size, _LARGEST_ROUND), _IMPLAUSIBLE
        )
        self._pool.add(experiment, self._proposal, new, size)
        self._count += int(keeping * self._rate * size)
        self._newest = new.numbers, size

    def _cycle(self, stack: Stack) -> Result:
        last, (numbers, size) = self._posterior(stack), self._newest
        self._acceptance = max(int(np.isin(numbers, last.kept.numbers).sum()), 1) / size
        self._narrow |= self._is_too_wide(last)
        self._simulations.record(last, self._acceptance)
        return last

    @property
    def _rate(self) -> float:
        """The share of new simulations that the present tolerance accepts."""
        return self._acceptance if self._narrow else self._share

    def _is_too_wide(self, last: Result) -> bool:
        design = self._design
        return last.excess > design.most_excess and self._acceptance > design.least_share

    def _is_settled(self, last: Result) -> bool:
        return not self._is_too_wide(last) and self._suits(last)

    @property
    def _may_adapt(self) -> bool:
        return not self._runner.spent and len(self._simulations.cycles) < self._settings.cycles

    def _search(self, last: Result, experiment: Experiment) -> None:
        """A round for a posterior that has not settled. More draws steady the next reference, and
        too few cannot show what a tolerance does."""
        few = weighted.effective_size(last.kept.weights) < self._design.size / 10
        self._close_in(last)
        size = max(self._design.size, int(_SEARCH * self._simulations.drawn))
        self._simulate(experiment, size, keeping=0.5 * (few or not self._is_too_wide(last)))

    def _choose(self, stacks: Sequence[Stack]) -> tuple[Result, Stop]:
        """Algorithm 1. Each round computes the next stack too, so that both can be judged on it."""
        (stack, *later), experiment = stacks, self._simulations.experiment
        while True:
            both = experiment(list(dict.fromkeys([*stack, *(later[0] if later else ())])))
            if not self._pool.serves(both):
                self._simulate(both, self._design.size)
            last = self._cycle(stack)
            if not later:
                return last, Stop.SETTLED
            if not self._may_adapt:
                return last, self._runner.spent or Stop.CYCLES
            if self._improves(last, both, later[0]):
                stack, self.declined = later.pop(0), None
            elif not self._suits(last):
                # A component's gain may not show until the proposal is near the posterior.
                self._search(last, both)
            elif self._design.guided:
                return last, Stop.NO_GAIN
            else:
                # As in the paper, the stack that ended the adaptation stays.
                self.declined = None
                return self._cycle(later[0]), Stop.NO_GAIN

    def settling(self, stack: Stack) -> Iterator[Result]:
        """The rounds up to the first whose reference suits it."""
        experiment = self._simulations.experiment(stack)
        self._simulate(experiment, self._design.size)
        yield (last := self._cycle(stack))
        while not self._suits(last) and self._may_adapt:
            self._search(last, experiment)
            yield (last := self._cycle(stack))

    def run(self, stacks: Sequence[Stack], ess: int) -> tuple[Result, Stop]:
        """Goes on from any earlier simulations."""
        cycles = self._settings.cycles
        last, stop = self._choose(stacks if cycles else stacks[-1:])
        while not self._runner.spent:
            if not self._is_settled(last) and self._may_adapt:
                self._search(last, last.experiment)
            elif (short := ess / last.estimate.ess) > 1:
                if not self._narrow and last.excess < _ROOMY:
                    self._share = max(self._share, self._design.roomy_share)
                # An early effective size is noisy, so cap the growth of the next batch.
                growth = np.clip(short * (0.85 if short > 2 else 1.03), 1.05, _MOST_GROWTH)
                self._simulate(
                    last.experiment, math.ceil(len(last.kept) * (growth - 1) / self._rate)
                )
            else:
                break
            last = self._cycle(last.experiment.stack)
        if not self._is_settled(last):
            return last, self._runner.spent or Stop.CYCLES
        return last, stop if cycles else Stop.NO_ADAPTATION
