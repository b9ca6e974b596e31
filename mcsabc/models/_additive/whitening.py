"""A normal approximation whose EP sites follow the parameters, and the chains that correct it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base import kernels, streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, rows_in, take
from ..._contract.hierarchy import LANES, TURN, Chains, Moved, Whitening
from ..._engine.task import Task, in_threads
from .._laws import Units
from .discrepancies import discrepancies
from .system import System

#: Seconds on a nominal machine: for a flop and an entry of a factor, and for a row.
_FLOP, _ENTRY, _ROW = 1 / 15e9, 1.5e-8, 6e-9
#: How far the sites follow, as a multiple of the nodes' own spread; and the share of their
#: precisions that they may lose on the way, since a straight line would soon pass zero.
_REACH, _MOST_LOST = 2.5, 0.7
#: Beyond these steps, a trajectory is cut short; and the finest that a turn is cut.
_MOST_STEPS, FINEST = 128, 4096
#: The chance of acceptance under which a move does not count as warming up.
_LEAST_CHANCE = 0.6


class Tables(NamedTuple):
    """Rows of what the data add to the precision, and to the gradient at zero."""

    matrices: Floats
    vectors: Floats


class Slopes:
    """A linear regression on the parameters, each on a scale on which its edges are near: the root
    of a variance, and the angle whose sine is a correlation."""

    def __init__(self, system: System, nodes: Theta, precisions: Floats) -> None:
        """`precisions` has a row of the sites' for each of the `nodes`."""
        shapes = dict.fromkeys(system.observed.law.shape_names, 0.0)
        bounds = {
            part.name: part.upper for part in system.observed.predictor.parameters(1.0)
        } | shapes
        self._names = [name for name in bounds if np.ptp(nodes[name]) > 0]
        self._bounded = np.array([bounds[name] == 1 for name in self._names], dtype=bool)
        # Counts tend to the Poisson as their size grows.
        self._powers = np.array([-0.5 if name == "size" else 0.5 for name in self._names])
        places = self._places(nodes)
        self._centre, self._units = places[0], np.abs(places - places[0]).max(axis=0)
        offsets = (places - self._centre) / self._units
        #: Gives the slopes from values at the nodes.
        self.solver = np.linalg.pinv(offsets - offsets.mean(axis=0), rcond=1e-3)
        rates = self.solver @ precisions / np.maximum(precisions[0], 1e-300)
        falls = np.quantile(rates, [0.98, 0.02], axis=1) * [[1], [-1]]
        self._ends = _MOST_LOST / np.maximum(falls, _MOST_LOST / _REACH) * [[-1], [1]]

    def _places(self, theta: Theta) -> Floats:
        values = np.column_stack(
            [np.empty((rows_in(theta), 0)), *(theta[name] for name in self._names)]
        )
        angles, roots = np.arcsin(values.clip(-1, 1)), np.abs(values) ** self._powers
        return np.asarray(np.where(self._bounded, angles, roots))

    def weights(self, theta: Theta) -> Floats:
        offsets = (self._places(theta) - self._centre) / self._units
        return np.column_stack([np.ones(len(offsets)), offsets.clip(*self._ends)])


class Interpolated(Whitening):
    """With no `slopes` the one table is held, or for normal data divided by their variance."""

    def __init__(self, system: System, tables: Tables, slopes: Slopes | None) -> None:
        self.system, self._tables, self._slopes, self.size = system, tables, slopes, system.size
        entries, rows = system.pattern.entries, len(system.values)
        self.step_cost = 0.2 * _ENTRY * entries + _ROW * rows * (1 + system.count / 8)
        self.factor_cost = _FLOP * system.pattern.flops + _ENTRY * entries
        self.memory = 8.0 * (3 * entries + 8 * rows)

    @cached_property
    def tables(self) -> _core.LatentTables:
        return _core.LatentTables(*self._tables)

    def _noise(self, theta: Theta) -> Floats:
        observed = self.system.observed
        return observed.law.noise(theta, Units(0.0, observed.scale))

    def points(self, theta: Theta) -> tuple[kernels.Points, Floats]:
        if self._slopes:
            return self.system.points(theta, self._slopes.weights(theta))
        gaussian = self.system.observed.law.gaussian
        weights = 1 / self._noise(theta) if gaussian else np.ones(rows_in(theta))
        return self.system.points(theta, weights[:, None])

    def integrals(self, theta: Theta, z: Floats, count: int, machine: Machine) -> Floats:
        """Rows of the log-likelihood, and of the last `count` latent values that z gives."""
        (points, logs), system = self.points(theta), self.system
        found = system.pattern.integrals(machine, self.tables, points, z, count)
        found[:, 0] += logs
        found[~np.isfinite(found[:, 0])] = np.nan
        if system.observed.law.gaussian:
            noise, values = self._noise(theta), system.values
            found[:, 0] -= (self._squares / noise + len(values) * np.log(noise)) / 2
        return found

    @cached_property
    def _squares(self) -> float:
        return float(self.system.values @ self.system.values)

    def likelihood(self, *, drawn: bool = False) -> Task:
        return _Likelihood(self, drawn)

    def coefficients(self, values: Floats) -> Floats:
        return self.system.coefficients(values)

    def chains(self, theta: Theta, z: Floats, machine: Machine) -> "LatentChains":
        return LatentChains(self, theta, z, machine)

    def discrepancies(
        self, theta: Theta, z: Floats, each: int, seed: int, machine: Machine
    ) -> dict[str, Floats]:
        if self.system.observed.law.gaussian:
            latent = self.integrals(theta, z, self.size, machine)[:, 1:]
        else:
            rows = (slice(k, k + LANES) for k in range(0, len(z), LANES))
            latent = np.vstack([self.chains(take(theta, k), z[k], machine).latent() for k in rows])
        return discrepancies(self.system, theta, latent, each, seed, machine)


class _Likelihood(Task):
    def __init__(self, whitening: Interpolated, drawn: bool) -> None:
        self._whitening, self._drawn = whitening, drawn
        self.grain = (
            32 if whitening.factor_cost < 2e-4 else 8 if whitening.factor_cost < 5e-3 else LANES
        )

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        own, system = self._whitening, self._whitening.system

        def run(start: int) -> Floats:
            rows = take(theta, slice(start, start + self.grain))
            if not self._drawn:
                return own.integrals(rows, np.empty((rows_in(rows), 0)), 0, machine)[:, 0]
            random = streams.generator(seed, "coefficients", int(indices[start]))
            z = random.standard_normal((rows_in(rows), own.size))
            found = own.integrals(rows, z, system.count, machine)
            return np.column_stack([found[:, 0], system.coefficients(found[:, 1:])])

        return in_threads(run, range(0, len(indices), self.grain), machine, LANES * own.memory)


class LatentChains(Chains):
    def __init__(self, whitening: Interpolated, theta: Theta, z: Floats, machine: Machine) -> None:
        system = whitening.system
        self._whitening, self._system, self._machine = whitening, system, machine
        self._chains = _core.Chains(system.pattern, system.design, whitening.tables, len(z))
        self._shared = (
            None
            if system.observed.law.shape_names
            else system.densities(take(theta, slice(1)), machine)
        )
        self.place(theta, z)

    def _densities(self, theta: Theta) -> _core.Densities:
        return self._shared or self._system.densities(theta, self._machine)

    def place(self, theta: Theta, z: Floats) -> None:
        points, self._logs = self._whitening.points(theta)
        found = self._chains.place(self._machine, points, self._densities(theta), z)
        self.excess = found[:, 0] + self._logs

    def propose(self, theta: Theta, thresholds: Floats, power: float = 1.0) -> Floats:
        points, logs = self._whitening.points(theta)
        shifts = power * (logs - self._logs)
        own = np.where(np.isfinite(shifts), thresholds - shifts, np.inf)
        gains = self._chains.propose(
            self._machine, points, self._densities(theta), own.tolist(), power
        )[:, 0]
        taken = gains > own
        self._logs = np.where(taken, logs, self._logs)
        return np.where(
            taken,
            np.maximum(gains + shifts, np.nextafter(thresholds, np.inf)),
            np.fmin(gains + shifts, thresholds),
        )

    def travel(self, steps: int, random: np.random.Generator, power: float = 1.0) -> Moved:
        self._machine.check_time()
        count, system = len(self._logs), self._system
        seed, (lengths, rare, chances) = int(random.integers(2**62)), random.random((3, count))
        momenta = _core.normals(self._machine.instructions, seed, count * system.size)
        # An occasional short step frees a chain where the density is steep.
        angles = TURN / steps * (0.8 + 0.4 * lengths) * np.where(rare < 0.05, 0.25, 1.0)
        moves = min(steps, _MOST_STEPS), angles.tolist(), np.log1p(-chances).tolist()
        found = self._chains.travel(
            self._machine, momenta.reshape(count, -1), moves, power, system.count
        )
        self.excess = found[:, 1] + self._logs
        return Moved(found[:, 0], found[:, 2:])

    def warm_up(self, steps: int, moves: int, random: np.random.Generator) -> int:
        while moves:
            if self.travel(steps, random).chances.mean() >= _LEAST_CHANCE or steps >= FINEST:
                moves -= 1
            else:
                steps = math.ceil(1.4 * steps)
        return steps

    def positions(self) -> Floats:
        return self._chains.positions(self._machine)

    def latent(self) -> Floats:
        zeros = [0.0] * len(self._logs)
        momenta = np.empty((len(zeros), 0))
        return self._chains.travel(
            self._machine, momenta, (0, zeros, zeros), 1.0, self._system.size
        )[:, 2:]
