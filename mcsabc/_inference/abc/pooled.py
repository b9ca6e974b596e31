"""ABC on one growing pool of simulations.

A round proposes, simulates, keeps the nearest of the whole pool, adjusts them, and checks the
result. The first of these that applies then decides the next round:

1. The next stack improves the posterior: take it (Algorithm 1).
2. The tolerance still shapes the posterior: simulate more, and keep no more.
3. The reference does not suit the posterior: make a new one.
4. The effective size is short: simulate more, at the same tolerance.
"""

import math
from collections.abc import Sequence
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
        self._count = int(design.share * design.size)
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
        count = max(min(self._count, int(design.share * len(pool))), min(FEWEST_FINITE, len(pool)))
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
            result = Result(experiment, kept, distances[rows], reweighted(*given), modes)
            if math.isinf(design.most_excess):
                return result
            return replace(result, excess=tolerance_excess(result, np.hstack(regressors)))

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

    def _close_in(self, last: Result, *, narrow: bool) -> None:
        """A new reference. With a `narrow` tolerance, propose where its draws are accepted."""
        u, rows = last.kept.u, last.rows
        shape = Sample(last.estimate.u, self._steady(np.log(last.estimate.weights)))
        accepted = last.kept.log_weights - self._reference.density.log_density(u)
        self._reference = self._around(shape, last.modes[rows])
        self._proposal = density = self._reference.density
        if narrow:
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

    def run(self, stacks: Sequence[Stack], ess: int) -> tuple[Result, Stop]:
        design, simulations, cycles = self._design, self._simulations, self._settings.cycles
        stack, *later = stacks if cycles else stacks[-1:]
        stop = Stop.SETTLED if cycles else Stop.NO_ADAPTATION
        # The share of a round's simulations by which the kept ones grow.
        size, gain, narrow = design.size, 0.0, False
        while True:
            both = simulations.experiment(
                list(dict.fromkeys([*stack, *(later[0] if later else ())]))
            )
            new, size = simulations.draw(both, self._proposal, min(size, _LARGEST_ROUND))
            self._pool.add(both, self._proposal, new, size)
            self._count += int(gain * size)
            last = self._posterior(stack)
            if later and not self._runner.spent:
                improved = self._improves(last, both, later[0])
                # As in the paper, the last stack tried stays, unless the guide leaves it no use.
                if improved or (self._suits(last) and not design.guided):
                    stack, self.declined = later.pop(0), None
                    last = self._posterior(stack)
                if not improved and self._suits(last):
                    later, stop = [], Stop.NO_GAIN
            acceptance = max(int(np.isin(new.numbers, last.kept.numbers).sum()), 1) / size
            simulations.record(last, acceptance)
            wide = last.excess > design.most_excess and acceptance > design.least_share
            unsettled = wide or not self._suits(last)
            narrow |= wide
            gain = acceptance if narrow else design.share
            if self._runner.spent:
                return last, self._runner.spent if unsettled or later else stop
            if (unsettled or later) and len(simulations.cycles) < cycles:
                size = design.size
                if unsettled:
                    self._close_in(last, narrow=narrow)
                    size = max(size, int(_SEARCH * simulations.drawn))
                    # More draws steady the next reference; too few cannot show a wide tolerance.
                    few = weighted.effective_size(last.kept.weights) < design.size / 10
                    gain *= (few or not wide) / 2
            elif (short := ess / last.estimate.ess) > 1:
                later, stop = [], Stop.CYCLES if later else stop
                # An early effective size is rough, so a long way is not taken at once.
                growth = np.clip(short * (0.85 if short > 2 else 1.03), 1.05, _MOST_GROWTH)
                size = math.ceil(len(last.kept) * (growth - 1) / gain)
            else:
                return last, Stop.CYCLES if unsettled or later else stop
