"""Adaptive importance sampling of a target whose density can be evaluated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base import weighted
from ..._base.kernels import Machine
from ..._base.types import Floats, Mask
from .mode import Mode
from .proposals import Mixture, Proposal, Student, around
from .target import Target
from .transport import TransportMap

_PILOT_DRAWS, _PILOT_ROUNDS = 1024, 6
#: Shares of effective draws: enough for a pilot, and a sign that the mode's curvature says all.
_PILOT_EFFICIENCY, _NEARLY_NORMAL = 0.2, 0.45
#: Below the log density that 98% of a pilot exceeds; beyond it lies about 0.1% of a normal.
_FLOOR_MARGIN = 3.5
_ROUNDS = 40
#: One less the power, and how far below the highest log density it applies.
_FLATTENING, _FLATTENED_DEPTH = 0.4, 14.0
#: A normal's outer 7% has its middle 1.9 standard deviations out.
_TAIL, _FAR, _MOST_LANDMARKS = 0.07, 2.7, 4


@dataclass(frozen=True)
class Sample:
    u: Floats
    weights: Floats

    @property
    def mean(self) -> Floats:
        return np.asarray(self.weights @ self.u)

    @property
    def covariance(self) -> Floats:
        return weighted.covariance(self.u, self.weights)

    @property
    def ess(self) -> float:
        return weighted.effective_size(self.weights)

    @cached_property
    def transport(self) -> TransportMap:
        return TransportMap(self.u, self.weights)

    def proposal(self, widening: float, random: np.random.Generator, machine: Machine) -> Proposal:
        return around(self.u, self.weights, self.transport, widening, random, machine)


@dataclass(frozen=True)
class Pilot(Sample):
    """A rough sample of `target`, which is negligible where its log density is below `floor`."""

    target: Target
    floor: float
    mode: Mode
    #: How far the sample has been moved from the target.
    offset: Floats | float = 0.0

    def moved(self, step: Floats) -> "Pilot":
        mode = replace(self.mode, point=self.mode.point + step)
        return replace(self, u=self.u + step, mode=mode, offset=self.offset + step)

    def landmarks(self) -> list[Floats]:
        """The middles of the tails that reach much further than the mode's curvature implies."""
        edges = weighted.quantiles(self.u, self.weights, [_TAIL, 1 - _TAIL])
        masses = self.weights[:, None] * np.hstack([self.u <= edges[0], self.u >= edges[1]])
        middles = (masses / masses.sum(axis=0)).T @ self.u
        whitening = np.linalg.inv(weighted.square_root(self.mode.covariance)).T
        found = [self.mode.point]
        for _ in range(_MOST_LANDMARKS):
            gaps = np.linalg.norm((middles[:, None] - found) @ whitening, axis=2).min(axis=1)
            if not gaps.max() > _FAR:
                break
            found.append(middles[gaps.argmax()])
        return [
            point for point in found[1:] if np.isfinite(self.target.space.log_prior(point[None]))
        ]

    def surrounds(self, point: Floats) -> bool:
        low, high = weighted.quantiles(self.u, self.weights, [0.1, 0.9])
        return bool(((low < point) & (point < high)).all())

    def plausible(self, u: Floats) -> Mask:
        return self.target(u - self.offset) >= self.floor


class _Round(NamedTuple):
    proposal: Proposal
    u: Floats
    #: The target's log density.
    values: Floats


def _draw(
    target: Target, proposal: Proposal, size: int, random: np.random.Generator, *, budgeted: bool
) -> _Round:
    u = proposal.sample(size, random)
    values = target(u, budgeted=budgeted)
    if not np.isfinite(values.max()):
        raise ValueError(
            "the likelihood is zero or not finite around the point estimate; check the priors"
        )
    return _Round(proposal, u[: len(values)], values)


def _pooled(rounds: list[_Round]) -> tuple[Floats, Floats, Floats]:
    """The draws, their log densities, and their log weights against all the proposals together."""
    u, values = np.vstack([part.u for part in rounds]), np.hstack([part.values for part in rounds])
    used = Mixture([(len(part.u), part.proposal) for part in rounds])
    return u, values, values - used.log_density(u)


def _flattened(log_weights: Floats, values: Floats, dimension: int) -> Floats:
    """Log weights for the target raised to a power below 1. A proposal fitted to that learns
    where the tails go, which widening one fitted to the bulk does not."""
    # Each dimension that is widened costs draws.
    flattening = _FLATTENING * min(1.0, 3 / dimension)
    floor = float(values.max()) - _FLATTENED_DEPTH
    return log_weights - flattening * np.maximum(values, floor)


def explore(
    target: Target, mode: Mode, random: np.random.Generator, *, refine: bool = True
) -> Pilot:
    """A rough sample, to shape proposals. Its weights are tempered if they are very uneven."""
    proposal: Proposal = Mixture(
        [
            (0.8, Student(mode.point, mode.covariance)),
            (0.2, Student(mode.point, 6 * mode.covariance)),
        ]
    )
    size = _PILOT_DRAWS * (1 + len(mode.point) // 6) // (1 if refine else 2)
    rounds: list[_Round] = []
    for number in range(_PILOT_ROUNDS):
        rounds = [*rounds[-2:], _draw(target, proposal, size, random, budgeted=False)]
        u, values, log_weights = _pooled(rounds)
        sample = Sample(u, weighted.tempered(log_weights, size / 10))
        if not number:
            # Far from normal, tails are found only a step at a time.
            normal = sample.ess > _NEARLY_NORMAL * size
        settled = number >= (1 if normal else 3) and sample.ess >= _PILOT_EFFICIENCY * len(u)
        if settled or target.runner.spent or not refine:
            break
        proposal = sample.proposal(2.0, random, target.runner.machine)
    levels = np.maximum(values, -1e300)[:, None]
    floor = float(weighted.quantiles(levels, sample.weights, 0.02)[0]) - _FLOOR_MARGIN
    return Pilot(u, sample.weights, target, floor, mode)


def importance_sample(
    target: Target, pilot: Sample, ess: int, random: np.random.Generator
) -> Sample:
    """Draw until `ess` is reached."""
    runner, rounds = target.runner, list[_Round]()
    least = int(np.clip(1.5 * ess, 500, 1500))
    # Uneven weights come with long tails, whose quantiles are the noisiest. So a hard target gets
    # the effective size that an easy one has after its two rounds.
    size, goal = max(least, ess), max(1.75 * least, ess)
    uneven = False
    for _ in range(_ROUNDS):
        proposal = pilot.proposal(2.0 if uneven else 1.3, random, runner.machine)
        runner.progress.stage("importance sampling", size)
        rounds.append(_draw(target, proposal, size, random, budgeted=True))
        u, values, log_weights = _pooled(rounds)
        weights = weighted.normalised(log_weights)
        sample = Sample(u[weights > 0], weights[weights > 0])
        # The first proposal came from an approximation, so a second always follows.
        if runner.spent or (len(rounds) > 1 and sample.ess >= goal):
            break
        # A narrow proposal never finds a long tail, and the weights do not show what it missed.
        uneven |= sample.ess < 0.75 * len(u)
        shape = _flattened(log_weights, values, u.shape[1]) if uneven else log_weights
        pilot = Sample(u, weighted.tempered(shape, 200))
        size = int(
            np.clip(1.1 * len(u) * (goal / sample.ess - 1), least // len(rounds), 2 * len(u))
        )
    return sample
