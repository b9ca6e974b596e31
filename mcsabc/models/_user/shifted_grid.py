"""The likelihood of an AR(1) state under a user's own density, with no table.

The state is summed over an even grid that is shifted at random at each time. That is unbiased, and
all but exact once the grid resolves the density; two such estimates show whether it does.
"""

import math

import numpy as np

from ..._base import streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, take
from ..._engine.task import Task, in_threads
from .law import UserLaw

#: In the state's standard deviations, and in its innovation's.
_REACH, _SPACING = 7.0, 0.9
_FEWEST_NODES, _MOST_NODES = 24, 800
#: Estimates that differ by more are made again, on a grid twice as fine.
_AGREEMENT = 0.05
#: Densities that are held at once.
_BLOCK = 2**16


class ShiftedGrid(Task):
    grain = 1

    def __init__(self, law: UserLaw, data: Floats) -> None:
        self._law, self._data = law, data

    def _densities(self, row: Theta, data: Floats, states: Floats) -> Floats:
        logs, seen = np.zeros(states.shape), ~np.isnan(data)
        if seen.any():
            shape = (1, int(seen.sum()), -1)
            found = self._law.density(data[seen][None, :, None], states[seen].reshape(shape), row)
            logs[seen] = np.where(found < np.inf, found, -np.inf).reshape(-1, *states.shape[1:])
        return logs

    def _estimates(self, row: Theta, count: int, random: np.random.Generator) -> Floats:
        gamma, tau2 = float(row["gamma"][0]), float(row["tau2"][0])
        variance = tau2 / (1 - gamma**2)
        spacing = 2 * _REACH * math.sqrt(variance) / (count - 1)
        nodes = spacing * (np.arange(count) - (count - 1) / 2)
        moves = np.exp(-0.5 * (nodes - gamma * nodes[:, None]) ** 2 / tau2)
        moves[moves < 1e-150] = 0.0
        shifts = spacing * (random.random((len(self._data), 2, 1)) - 0.5)
        # A shift multiplies the one matrix of moves by a factor for each row and for each column.
        slips = np.concatenate([0 * shifts[:1], shifts[1:] - gamma * shifts[:-1]]) / tau2
        total = np.full(2, len(self._data) * math.log(spacing / math.sqrt(2 * math.pi * tau2)))
        total, masses = total + 0.5 * math.log(tau2 / variance), np.ones((2, count))
        for start in range(0, len(self._data), step := max(1, _BLOCK // count)):
            times = slice(start, start + step)
            logs = self._densities(row, self._data[times], nodes + shifts[times])
            if not start:
                logs[0] -= 0.5 * (nodes + shifts[0]) ** 2 / variance
            logs -= slips[times] * (nodes + slips[times] * tau2 / 2)
            tops = logs.max(axis=2, keepdims=True)
            total = total + tops.sum(axis=(0, 2))
            pairs = zip(np.exp(gamma * nodes * slips[times]), np.exp(logs - tops), strict=True)
            for t, (before, after) in enumerate(pairs, start):
                masses = (masses * before) @ moves * after if t else after
                sums = masses.sum(axis=1, keepdims=True)
                masses, total = masses / sums, total + np.log(sums[:, 0])
        return np.where(np.isfinite(total), total, -np.inf)

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(place: int) -> Floats:
            row = take(theta, slice(place, place + 1))
            random = streams.generator(seed, "grid", indices[place])
            wanted = 2 * _REACH / _SPACING / math.sqrt(1 - float(row["gamma"][0]) ** 2)
            count = int(np.clip(wanted, _FEWEST_NODES, _MOST_NODES))
            while not np.ptp(found := self._estimates(row, count, random)) < _AGREEMENT:
                if count == _MOST_NODES:
                    break
                count = min(2 * count, _MOST_NODES)
            return found[None]

        return in_threads(run, range(len(indices)), machine)
