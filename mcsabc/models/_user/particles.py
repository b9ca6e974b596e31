"""Bootstrap particle filters for many parameter rows, with their particles end to end in one
batch. The user's functions are called once a step for all of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ... import _core
from ..._base import streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Ints, Mask, Theta, rows_in, take
from ..._contract.filtering import PARTICLES, Filtering
from ..._engine.task import Task, in_threads
from .dynamics import Dynamics, States

#: Particles in one call: enough to hide Python's overhead, and few enough to stay in the cache.
BATCH = 16_384


class Step(NamedTuple):
    #: Drawn from the prediction, so before the observation is used.
    states: States
    #: Which of them go on, and the table of `_core.resample`; None in a gap.
    ancestors: Ints | None
    table: Floats | None


@dataclass(frozen=True, eq=False)
class Filters(Filtering):
    dynamics: Dynamics
    data: Floats
    #: The times at which `log_density` is called.
    observed: Mask

    def steps(
        self, theta: Theta, counts: Ints, random: np.random.Generator, machine: Machine
    ) -> Iterator[Step]:
        wide = {name: np.repeat(values, counts) for name, values in theta.items()}
        x = self.dynamics.initial(wide, random)
        for t, seen in enumerate(self.observed.tolist()):
            machine.check_time()
            x = self.dynamics.transition(x, wide, t, random) if t else x
            if not seen:
                yield Step(x, None, None)
                continue
            y = np.full((len(x), *self.data.shape[1:]), self.data[t])
            logs = np.ascontiguousarray(self.dynamics.log_density(y, x, wide, t))
            found = _core.resample(machine.instructions, logs, counts, random.random(len(counts)))
            yield Step(x, *found)
            x = x.take(found[0], axis=0)

    def estimate(
        self, theta: Theta, counts: Ints, random: np.random.Generator, machine: Machine
    ) -> Floats:
        """The columns of `Filtering.likelihood`."""
        total, variance, worst, most = np.zeros((4, len(counts)))
        fault = np.full(len(counts), -1.0)
        for t, (_, _, table) in enumerate(self.steps(theta, counts, random, machine)):
            if table is not None:
                alive = total > -np.inf
                added = (table[:, 1] - 1 / counts) * alive
                total, variance = total + table[:, 0], variance + added
                # The time at which a filter dies matters more than any before it.
                worst[(added > most) | (alive & (total == -np.inf))] = t
                most = np.maximum(most, added)
                fault[alive & (fault < 0) & (table[:, 2] > 0)] = t
        return np.column_stack([total, variance, worst, most, fault])

    def terms(
        self, particles: int, random: np.random.Generator, theta: Theta, machine: Machine
    ) -> Floats:
        """Each time's log density given the earlier ones, for each row; NaN in the gaps."""
        found = np.full((rows_in(theta), len(self.data)), np.nan)
        for start in range(0, len(found), step := max(1, BATCH // particles)):
            some = take(theta, rows := slice(start, start + step))
            counts = np.full(rows_in(some), particles)
            for t, (_, _, table) in enumerate(self.steps(some, counts, random, machine)):
                found[rows, t] = np.nan if table is None else table[:, 0]
        return found

    def likelihood(self, typical: int) -> Task:
        return _Filtered(self, typical)

    def residuals(self, particles: int) -> Task:
        return _Residuals(self, particles)


class _Filtered(Task):
    """A grain of rows shares a batch, and so a random stream."""

    def __init__(self, filters: Filters, particles: int) -> None:
        self._filters, self._particles = filters, particles
        self.grain = int(np.clip(BATCH // particles, 1, 256))

    def _run(
        self, theta: Theta, counts: Ints, random: np.random.Generator, machine: Machine
    ) -> Floats:
        return self._filters.estimate(theta, counts, random, machine)

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(start: int) -> Floats:
            part = take(theta, slice(start, start + self.grain))
            counts = part.pop(PARTICLES, np.full(rows_in(part), self._particles)).astype(np.intp)
            random = streams.generator(seed, "particles", indices[start])
            return self._run(part, counts, random, machine)

        return in_threads(run, range(0, len(indices), self.grain), machine)


class LogLikelihood(_Filtered):
    """The estimate alone."""

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        return super().__call__(theta, indices, seed, machine)[:, 0]


class _Residuals(_Filtered):
    def __init__(self, filters: Filters, particles: int) -> None:
        super().__init__(filters, particles)
        self.grain = 1

    def _run(
        self, theta: Theta, counts: Ints, random: np.random.Generator, machine: Machine
    ) -> Floats:
        filters, size = self._filters, int(counts[0])
        wide = {name: np.repeat(values, size) for name, values in theta.items()}
        ranks = np.full(filters.data.shape, np.nan)
        for t, step in enumerate(filters.steps(theta, counts, random, machine)):
            if step.table is not None:
                y, predicted = (
                    filters.data[t],
                    filters.dynamics.sample(step.states, wide, t, random),
                )
                # A random place among its ties makes the rank of a count uniform.
                ties = random.random(y.shape) * ((predicted == y).sum(axis=0) + 1)
                ranks[t] = ((predicted < y).sum(axis=0) + ties) / (size + 1)
        return np.where(np.isnan(filters.data), np.nan, special.ndtri(ranks)).reshape(1, -1)
