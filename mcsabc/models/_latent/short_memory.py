"""The likelihood and the paths of ARFIMA with short-memory terms. A gap is an unknown value."""

from functools import cached_property

import numpy as np
import scipy

from ..._base import limits
from ..._base.types import Floats, Theta, each_row, rows_in
from ..._engine.task import Likelihood, Task
from .._processes.short_memory import Factor, ShortMemory
from .._solvers import toeplitz
from .exact import FractionalLikelihood, over_gaps
from .paths import LatentPaths
from .problem import LatentProblem
from .signal import Signal


def _gram(signal: Signal, data: Floats, theta: Theta) -> tuple[Floats, Floats]:
    """The log determinant; and under the precision, the products of the residuals and of an impulse
    at each gap."""
    assert isinstance(signal.process, ShortMemory)
    seen, n = signal.design.observed, len(data)
    gaps = np.flatnonzero(~seen)
    columns = np.zeros((rows_in(theta), 1 + len(gaps), n))
    columns[:, 0] = (data - signal.means(theta)) * seen
    columns[:, 1 + np.arange(len(gaps)), gaps] = 1.0
    logs, gram = Factor(signal.process, theta, n).gram(columns)
    variance = theta["sigma2"] / signal.units.scale**2
    return logs + n * np.log(variance), gram / variance[:, None, None]


def can_hold(signal: Signal) -> bool:
    """A transform needs some five times the room of its column."""
    return FractionalLikelihood.can_hold(signal, limits.GAP_ENTRIES // 5)


class ShortMemoryLikelihood(Likelihood):
    def __init__(self, signal: Signal, data: Floats) -> None:
        self._signal, self._data = signal, data
        columns = 1 + int(np.count_nonzero(~signal.design.observed))
        self.grain = int(np.clip(2**15 // (len(data) * columns), 1, 32))

    def evaluate(self, theta: Theta) -> Floats:
        logs, grams = _gram(self._signal, self._data, theta)
        total: Floats = -0.5 * (logs + grams[:, 0, 0])
        if grams.shape[1] > 1:
            total += [over_gaps(gram[1:, 1:], gram[0, 1:]) for gram in grams]
        return total


class ShortMemoryProblem(LatentProblem):
    @cached_property
    def _exact(self) -> Task | None:
        return ShortMemoryLikelihood(self.signal, self.values) if can_hold(self.signal) else None

    def exact(self) -> Task | None:
        return self._exact

    def approximate(self) -> Task:
        """A few neighbours see too little of long memory, unless gaps leave no choice."""
        return self._exact or super().approximate()

    @property
    def _is_dear(self) -> bool:
        return True

    @property
    def _rival_cost(self) -> float:
        return toeplitz.cost(len(self.data), int(np.count_nonzero(~self.layout.observed)))

    def conditional_is_close(self, theta: Theta) -> bool:
        return self._exact is not None


class ShortMemoryPaths(LatentPaths):
    def _draws(
        self, signal: Signal, values: Floats, theta: Theta, each: int, random: np.random.Generator
    ) -> Floats:
        if not can_hold(signal):
            raise ValueError(
                "with ar or ma terms, the gaps and steps ahead times the whole length are limited "
                f"to {limits.GAP_ENTRIES // 5:,}"
            )
        gaps, found = ~signal.design.observed, []
        for row in each_row(theta):
            gram = _gram(signal, values, row)[1][0]
            lower = np.linalg.cholesky(gram[1:, 1:])
            shift = scipy.linalg.solve_triangular(lower, gram[0, 1:], lower=True)
            normals = random.standard_normal((each, len(shift))) - shift
            paths = np.tile(values - signal.means(row)[0], (each, 1))
            paths[:, gaps] = scipy.linalg.solve_triangular(lower, normals.T, lower=True, trans=1).T
            found.append(paths)
        return np.vstack(found)
