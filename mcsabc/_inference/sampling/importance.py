"""Adaptive importance sampling of a target whose density can be evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.types import Floats
from .mode import Mode
from .pool import Pool
from .proposals import Mixture, Proposal, Student
from .sample import Sample
from .target import Target

_PILOT_DRAWS, _PILOT_ROUNDS = 512, 8
#: Shares of effective draws: enough for a pilot, and a sign that the mode's curvature says all.
_PILOT_EFFICIENCY, _NEARLY_NORMAL = 0.2, 0.45
#: A share of effective draws below which the proposals look for long tails.
_EVEN = 0.6
_ROUNDS = 40
#: To find tails, the density is raised to the power `1 - _FLATTENING`, down to a log density
#: `_FLATTENED_DEPTH` below its highest.
_FLATTENING, _FLATTENED_DEPTH = 0.4, 14.0


@dataclass(frozen=True)
class Evaluated(Sample):
    #: The log density of the target at each draw.
    log_densities: Floats
    #: The log of its integral.
    log_mass: float

    @property
    def log_mass_error(self) -> float:
        return float(np.sqrt(weighted.mass_variance(self.weights) + self.noise))


def flattened(log_weights: Floats, values: Floats, dimension: int) -> Floats:
    """Log weights for the target raised to a power below 1. A proposal fitted to that learns
    where the tails go, which widening one fitted to the bulk does not."""
    # Each dimension that is widened costs draws.
    flattening = _FLATTENING * min(1.0, 3 / dimension)
    floor = float(values.max()) - _FLATTENED_DEPTH
    return log_weights - flattening * np.maximum(values, floor)


def steady_size(ess: int) -> int:
    """What to aim at for `ess`. Long tails make quantiles noisier than a small size implies."""
    return max(int(np.clip(2.6 * ess, 875, 2600)), ess)


def cheap_size(ess: int, *, noisy: bool = False) -> int:
    """Likewise where draws are cheap. Spare ones pay for a correction's noise, and steady the
    quantiles."""
    return int((3 if noisy else 1.6) * ess) + 500


class ImportanceSampler:
    def __init__(self, target: Target, random: np.random.Generator) -> None:
        self._target, self._random, self._runner = target, random, target.runner
        self._pool, self._values = Pool(target.space.size), np.empty(0)
        self._uneven = False

    def _draw(self, proposal: Proposal, size: int, *, budgeted: bool) -> Floats:
        """Returns the log weights of all the draws."""
        new = proposal.sample(size, self._random)
        values = self._target(new, budgeted=budgeted)
        new, self._values = new[: len(values)], np.append(self._values, values)
        if not np.isfinite(self._values.max()):
            raise ValueError(
                "the likelihood is zero or not finite around the point estimate; check the priors"
            )
        self._pool.add(proposal, new)
        return self._values - self._pool.log_intensities

    def explore(self, modes: Sequence[Mode], *, refine: bool = True) -> Sample:
        """A rough sample, to shape proposals. Its weights are tempered if they are very uneven."""
        proposal: Proposal = Mixture(
            [
                (share, Student(mode.point, widening * mode.covariance))
                for mode in modes
                for share, widening in ((0.8, 1), (0.2, 6))
            ]
        )
        size = _PILOT_DRAWS * (1 + self._target.space.size // 6)
        for number in range(_PILOT_ROUNDS):
            log_weights = self._draw(proposal, size, budgeted=False)
            sample = Sample(self._pool.u, weighted.tempered(log_weights, size / 6), modes=modes)
            sample.keep(self._target.space, self._runner)
            # Far from normal, tails are found only a step at a time.
            self._uneven |= not number and sample.ess < _NEARLY_NORMAL * size
            settled = number >= 2 * self._uneven and sample.ess >= _PILOT_EFFICIENCY * len(
                self._pool.u
            )
            if settled or self._runner.spent or not refine:
                break
            proposal = sample.proposal(2.0, self._random, self._runner.machine)
        return sample

    def _proposal(self, pilot: Sample) -> Proposal:
        return pilot.proposal(2.0 if self._uneven else 1.3, self._random, self._runner.machine)

    def reach(self, goal: int, pilot: Sample, *, budgeted: bool = True) -> Evaluated:
        """Draws up to an effective size. A sampler that has not explored starts from `pilot`."""
        least, modes = int(np.clip(0.6 * goal, 500, 1500)), pilot.modes
        explored = bool(len(self._values))
        if not explored:
            self._runner.progress.stage("importance sampling", least)
            self._draw(self._proposal(pilot), least, budgeted=budgeted)
        reached, size = 0.0, 1
        for number in range(_ROUNDS):
            log_weights = self._values - self._pool.log_intensities
            kept = (weights := weighted.normalised(log_weights)) > 0
            log_mass = float(weighted.log_sum(log_weights))
            sample = Evaluated(
                self._pool.u[kept], weights[kept], self._values[kept], log_mass, modes=modes
            )
            sample.keep(self._target.space, self._runner)
            # Always run one round, since the first proposal may suit only an approximation.
            if (number and sample.ess >= goal) or (self._runner.spent and (number or not explored)):
                break
            # A narrow proposal never finds a long tail, and the weights do not show what it missed.
            self._uneven |= sample.ess < _EVEN * len(weights)
            if self._uneven:
                log_weights = flattened(log_weights, self._values, self._pool.u.shape[1])
            pilot = Sample(self._pool.u, weighted.tempered(log_weights, 200), modes=modes)
            # The last round shows what a draw now yields; the pilot's were poorer than the next.
            gain = (
                (sample.ess - reached) / size if number else max(sample.ess / len(weights), _EVEN)
            )
            # One heavy draw can undo a round's gain, and the next proposal will allow for it.
            wanted, reached = 1.1 * (goal - sample.ess) / max(gain, 0.3), sample.ess
            size = int(
                np.clip(wanted, 0.2 * len(weights), (2 if self._uneven else 6) * len(weights))
            )
            self._runner.progress.stage("importance sampling", size)
            self._draw(self._proposal(pilot), size, budgeted=budgeted)
        return sample
