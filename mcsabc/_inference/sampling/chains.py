"""Markov chains on a few parameters and on the standard normals z behind a latent vector.

The parameters move by Crank-Nicolson steps that keep a Student's t, in coordinates in which their
posterior is nearly normal. A stride is an angle: a quarter turn makes an independent proposal, and
a little more makes up for the moves that are rejected.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._base import streams, weighted
from ..._base.kernels import Machine
from ..._base.space import Space
from ..._base.types import Floats, Indices, Theta
from ..._contract.hierarchy import LANES, Whitening
from ..._engine.task import Task, in_threads
from .transport import TransportMap
from .warping import WarpedMap

CHAINS = 16
#: Of the Student's t.
_FREEDOM = 8.0
#: Seconds of work, on a nominal machine, that hide the cost of a round of calls from Python.
_ENOUGH = 1e-2


class Coordinates:
    """In which draws like those given are nearly standard normal.

    Where the data allow a variance of zero, or a share of 1, the unconstrained scale has a tail as
    long as the prior's, which a short run would not find. So such edges are first drawn in.
    """

    def __init__(self, space: Space, draws: Floats, *, learn: bool = True) -> None:
        # How fast each prior falls, far out on either side.
        far = np.array([-24.0, -20.0, 20.0, 24.0])
        logs = [
            own.log_density(own.natural(far)) + own.log_slope(far) for own in space.priors.values()
        ]
        left, right = (np.abs(np.diff(logs)[:, side]) / 4 < 2 for side in (0, 2))
        self._one, self._both = left & ~right & space.bounded, left & right & space.bounded
        near, even = self._drawn_in(draws)[0], weighted.even(len(draws))
        self._map = WarpedMap(near, even) if learn else TransportMap(near, even, curved=False)

    def _drawn_in(self, u: Floats) -> tuple[Floats, Floats]:
        """A cube root, or an angle; and the log Jacobian."""
        roots, halves = np.exp(u / 3), np.exp(u / 2)
        near = np.where(self._one, roots, np.where(self._both, np.arctan(halves), u))
        slopes = np.where(
            self._one, roots / 3, np.where(self._both, 0.5 / (halves + 1 / halves), 1)
        )
        return near, np.log(slopes).sum(axis=1)

    def straighten(self, u: Floats) -> tuple[Floats, Floats]:
        """With the log Jacobian."""
        near, logs = self._drawn_in(u)
        straight, more = self._map.straighten(near)
        return straight, logs + more

    def bend(self, straight: Floats) -> Floats:
        """NaN beyond an edge."""
        near = self._map.bend(straight)
        angles = np.where((near > 0) & (near < math.pi / 2), near, np.nan)
        return np.where(
            self._one, 3 * np.log(near), np.where(self._both, 2 * np.log(np.tan(angles)), near)
        )


def log_student(straight: Floats) -> Floats:
    """Up to a constant."""
    power = (_FREEDOM + straight.shape[1]) / 2
    return np.asarray(-power * np.log1p(np.square(straight).sum(axis=1) / _FREEDOM))


def _proposed(straight: Floats, stride: float, random: np.random.Generator) -> Floats:
    """The t is a normal of random scale, which is drawn given the point and then kept."""
    count, size = straight.shape
    scales = (_FREEDOM + np.square(straight).sum(axis=1)) / random.chisquare(_FREEDOM + size, count)
    steps = np.sqrt(scales)[:, None] * random.standard_normal(straight.shape)
    return np.asarray(math.cos(stride) * straight + math.sin(stride) * steps)


@dataclass(frozen=True)
class Block:
    """Iterations by chains, and then by columns."""

    u: Floats
    coefficients: Floats
    #: Where each chain ended.
    z: Floats
    #: The mean chances that a move of the parameters, and one of z, was accepted.
    moved: float
    travelled: float
    steps: int


@dataclass(frozen=True)
class Tuning:
    transport: Coordinates
    stride: float
    steps: int
    iterations: int
    #: Moves of z alone that come first, and find how many steps it needs.
    warm_up: int = 0


class Run(Task):
    """A row is a chain. Its result has each iteration's values, and then the last z and steps."""

    def __init__(self, space: Space, whitening: Whitening, tuning: Tuning, z: Floats) -> None:
        self._space, self._whitening, self._tuning, self._z = space, whitening, tuning, z
        cost = whitening.factor_cost + 4 * whitening.step_cost
        self.grain = 2 ** int(
            np.clip(math.log2(_ENOUGH / cost) + 1, math.log2(LANES), math.log2(CHAINS))
        )

    def _group(self, u: Floats, z: Floats, random: np.random.Generator, machine: Machine) -> Floats:
        space, tuning = self._space, self._tuning

        def heights(u: Floats, theta: Theta) -> tuple[Floats, Floats]:
            straight, log_jacobians = tuning.transport.straighten(u)
            return straight, space.log_prior(u, theta) - log_jacobians - log_student(straight)

        chains = self._whitening.chains(theta := space.theta(u), z, machine)
        steps, found = chains.warm_up(tuning.steps, tuning.warm_up, random), []
        straight, logs = heights(u, theta)
        for _ in range(tuning.iterations):
            new = tuning.transport.bend(_proposed(straight, tuning.stride, random))
            inside = np.isfinite(new.sum(axis=1))
            new = np.where(inside[:, None], new, u)
            other, own = heights(new, theta := space.theta(new))
            own[~inside] = -np.inf
            thresholds = np.nan_to_num(
                np.log1p(-random.random(len(u))) + logs - own, nan=np.inf, posinf=np.inf
            )
            taken = chains.propose(theta, thresholds) > thresholds
            u, straight = (
                np.where(taken[:, None], *pair) for pair in ((new, u), (other, straight))
            )
            logs = np.where(taken, own, logs)
            moved = chains.travel(steps, random)
            found += [taken[:, None], moved.chances[:, None], u, moved.coefficients]
        return np.hstack([*found, chains.positions(), np.full((len(u), 1), steps)])

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        chains, *columns = theta.values()

        def run(start: int) -> Floats:
            rows, random = (
                slice(start, start + self.grain),
                streams.generator(seed, "chains", int(indices[start])),
            )
            return self._group(
                np.column_stack(columns)[rows], self._z[chains[rows].astype(int)], random, machine
            )

        memory = self.grain * self._whitening.memory
        return in_threads(run, range(0, len(indices), self.grain), machine, memory)

    @staticmethod
    def rows(u: Floats) -> Theta:
        return {"chain": np.arange(len(u), dtype=float)} | {
            f"u{k}": own for k, own in enumerate(u.T)
        }

    def block(self, results: Floats) -> Block:
        values, z, steps = np.split(results, [-1 - self._whitening.size, -1], axis=1)
        values = values.reshape(len(results), self._tuning.iterations, -1).swapaxes(0, 1)
        chances, u, coefficients = np.split(values, [2, 2 + self._space.size], axis=2)
        moved, travelled = chances.mean(axis=(0, 1)).tolist()
        own = self._whitening.coefficients(coefficients.reshape(u[..., 0].size, -1))
        return Block(u, own.reshape(*u.shape[:2], -1), z, moved, travelled, int(np.median(steps)))


def effective_sizes(values: Floats) -> Floats:
    """For the mean of each column, from iterations by chains. Chains that disagree lower it
    (Vehtari and others, 2021). The autocorrelations are summed in pairs while those fall."""
    length, count = values.shape[:2]
    centred = values - values.mean(axis=(0, 1))
    spectrum = np.abs(np.fft.rfft(centred, 2 * length, axis=0)) ** 2
    sums = np.fft.irfft(spectrum.mean(axis=1), axis=0)[: length // 2 * 2]
    covariances = sums / (length - np.arange(len(sums)))[:, None]
    correlations = covariances / np.maximum(covariances[0], 1e-300)
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2], axis=0).clip(0)
    return np.asarray(length * count / np.maximum(2 * pairs.sum(axis=0) - 1, 1.0))
