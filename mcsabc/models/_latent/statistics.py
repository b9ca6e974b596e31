"""A latent model's likelihood, as statistics of the few coordinates in which it is slow.

They are a log determinant, and the triangle R of the whitened design and data. The regression and,
for normal data, the overall scale then cost next to nothing.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy

from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta
from ..._contract.interpolation import Centre, InterpolatedLikelihood, Rung
from ..._engine.task import EachRow, Task
from .._solvers.choice import latent_ladder, noisy_ladder
from .._solvers.sites import Sites
from .._solvers.solver import LatentSolver, NoisySolver, triangle
from .observations import Observations
from .propagated import Propagated
from .propagation import Belief, Propagation, Trend
from .signal import Signal

#: Seconds for one evaluation's calls from Python, and for an observation in a sweep of EP.
_OVERHEAD, _QUADRATURE = 4e-4, 4e-7
#: Noise under this share of the local variance hardly matters, unless sites repeat.
_FAINT = 0.03


def packed(logs: float, root: Floats) -> Floats:
    """In this form an interpolated R stays the root of a positive definite matrix."""
    diagonal = np.diag(root)
    above = (root / diagonal[:, None])[np.triu_indices(len(root), 1)]
    return np.concatenate([[logs], np.log(np.abs(diagonal)), above])


def _unpacked(statistics: Floats, width: int) -> Floats:
    root, start = np.zeros((len(statistics), width, width)), 1 + width
    for k in range(width):
        root[:, k, k], root[:, k, k + 1 :] = 1.0, statistics[:, start : start + width - k - 1]
        start += width - k - 1
    root *= np.exp(statistics[:, 1 : 1 + width, None])
    return root


def local_variance(signal: Signal, theta: Theta, near: float) -> Floats:
    """The data fix this far better than a marginal variance, and nearly apart from the rest."""
    return signal.process.local_variance(theta, near) / signal.signal_units.scale**2


def coordinates_of(signal: Signal, theta: Theta, sites: Sites) -> Floats:
    """For normal data they leave out the overall scale."""
    local = local_variance(signal, theta, sites.near)
    own = [np.log(local), *signal.law.coordinates(theta)]
    if signal.law.gaussian:
        own = [np.log(signal.noise(theta) / local + (0.0 if sites.repeats else _FAINT))]
    return np.column_stack([*signal.process.coordinates(theta), *own])


class Statistics(InterpolatedLikelihood):
    def __init__(
        self, observations: Observations, rival_cost: float, reference_cost: float
    ) -> None:
        self._observations, self._sites = observations, observations.sites
        self._signal = signal = observations.signal
        self.rival_cost, self.reference_cost = rival_cost, reference_cost
        self.linear = [*["intercept"] * signal.law.intercept, *signal.names]
        #: Of R.
        self._width = len(signal.names) + 2

    def coordinates(self, theta: Theta) -> Floats:
        return coordinates_of(self._signal, theta, self._sites)

    def coefficients(self, theta: Theta) -> Floats:
        return self._signal.coefficients(theta)


class NoisyStatistics(Statistics):
    """For normal data, in units of the variance between near values, in which the statistics change
    slowly. Rows that share a site count through their mean, and through their spread about it."""

    exact = True

    def __init__(
        self,
        observations: Observations,
        rival_cost: float,
        reference_cost: float,
        ladder: Sequence[NoisySolver] = (),
    ) -> None:
        super().__init__(observations, rival_cost, reference_cost)
        sites = self._sites
        self._solvers = ladder or noisy_ladder(sites)
        self.ladder = [Rung(part.neighbours, part.cost + _OVERHEAD) for part in self._solvers]
        columns = np.vstack([observations.design.T, observations.values])
        means = sites.summed(columns) / sites.counts
        self._means = np.ascontiguousarray(means.T)
        self._within = triangle((columns - sites.spread(means)).T) if sites.repeats else None

    def _scale(self, theta: Theta) -> Floats:
        return local_variance(self._signal, theta, self._sites.near) + self._signal.noise(theta)

    def _statistics(self, solver: NoisySolver, row: Theta, machine: Machine) -> Floats:
        scale, counts = self._scale(row).item(), self._sites.counts
        variance, noise = self._observations.variance(row) / scale, self._signal.noise(row) / scale
        try:
            logs, root = solver.cross_products(row, variance, noise / counts, self._means, machine)
        except np.linalg.LinAlgError:
            return packed(math.nan, np.eye(self._width))
        if self._within is not None:
            root = triangle(np.vstack([root, self._within / np.sqrt(noise)]))
            logs += float((counts - 1).sum() * np.log(noise).item() + np.log(counts).sum())
        return packed(logs, root)

    def statistics(self, rung: int, centre: Centre | None, earlier: Task | None) -> Task:
        solver = self._solvers[rung]
        return EachRow(partial(self._statistics, solver), solver.memory)

    def quadratic(self, theta: Theta, statistics: Floats) -> tuple[Floats, Floats]:
        scale, root = self._scale(theta), _unpacked(statistics, self._width)
        root /= np.sqrt(scale)[:, None, None]
        return -(statistics[:, 0] + len(self._sites.rows) * np.log(scale)) / 2, root


class NormalLikelihood(Task):
    """The likelihood itself, from the first rung."""

    grain = 1

    def __init__(self, statistics: NoisyStatistics) -> None:
        self._statistics, self._task = statistics, statistics.statistics(0, None, None)

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        return self._statistics.log_likelihood(theta, self._task(theta, indices, seed, machine))


class _EpRows(Propagated):
    def __init__(
        self, observations: Observations, solver: LatentSolver, centre: Centre, earlier: Task | None
    ) -> None:
        trend = Trend(observations.design @ centre.mean, observations.design, centre.loadings)
        before = earlier if isinstance(earlier, Propagated) else None
        super().__init__(observations, solver, centre.row, trend, before)
        self._mean, self._width = centre.mean, len(packed(0.0, np.eye(len(centre.mean) + 1)))

    def _results(self, propagation: Propagation, belief: Belief, seed: int, index: int) -> Floats:
        if not belief.settled:
            return np.full(self._width, np.nan)
        lower = np.linalg.cholesky(belief.curvature)
        white = scipy.linalg.solve_triangular(lower, belief.slope, lower=True, check_finite=False)
        root = np.eye(len(lower) + 1)
        root[:-1] = np.column_stack([lower.T, white + self._mean @ lower])
        return packed(-1 - 2 * belief.constant - white @ white, root)


class EpStatistics(Statistics):
    """The coefficients are among EP's latent values, so its likelihood is normal in them."""

    exact = False

    def __init__(
        self, observations: Observations, rival_cost: float, reference_cost: float
    ) -> None:
        super().__init__(observations, rival_cost, reference_cost)
        self._solvers = latent_ladder(self._sites)
        rest = 2 * _OVERHEAD + len(observations.values) * (_QUADRATURE + 2e-10 * self._width**2)
        self.ladder = [
            Rung(part.neighbours, 2 * (part.sweep_cost + rest)) for part in self._solvers
        ]

    def statistics(self, rung: int, centre: Centre, earlier: Task | None) -> Task:
        return _EpRows(self._observations, self._solvers[rung], centre, earlier)

    def quadratic(self, theta: Theta, statistics: Floats) -> tuple[Floats, Floats]:
        return -statistics[:, 0] / 2, _unpacked(statistics, self._width)
