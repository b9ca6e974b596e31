"""A large Gaussian field's likelihood, as statistics of its range and its nugget's share.

The coordinates are the log range, and the log of the variance between near sites over what it would
be with no nugget. In units of that variance the statistics change slowly.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, rows_in, take
from ..._contract.reduced import Reduced
from ..._engine.task import Portable, Task
from .._latent.signal import Signal
from .._processes.matern import Matern
from .field import coarse_to_fine, covariance, padded

_LADDER = (15, 30, 60, 120)
#: Sites times the cube of the neighbours, which is what a factor costs. Two rungs are always tried.
_MOST_WORK = 4e10
#: Conditionals in the rough likelihood, and in the test of misfit.
_ROUGH, _TESTED = 800, 20_000
#: Sites whose residuals are held at once.
_BLOCK = 2**17


class _Rows(Task):
    grain = 1

    def __init__(self, one: Callable[[Theta, Machine], Floats]) -> None:
        self._one = one

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        rows = range(rows_in(theta))
        return np.array([self._one(take(theta, slice(k, k + 1)), machine) for k in rows])


class Conditionals(Reduced, Portable):
    lowest = np.array([-np.inf, 0.0])

    def __init__(self, signal: Signal, process: Matern, data: Floats) -> None:
        seen = np.flatnonzero(signal.design.observed)
        seen = seen[coarse_to_fine(process.points[seen])]
        self._signal, self._process, self.size = signal, process, len(seen)
        self._points = padded(process.points[seen])
        self._columns = np.column_stack([np.ones(len(seen)), signal.covariates[seen], data[seen]])
        self.ladder = [m for k, m in enumerate(_LADDER) if k < 2 or len(seen) * m**3 <= _MOST_WORK]
        # Late in the order, sites that follow one another are neighbours.
        steps = np.linalg.norm(np.diff(self._points[len(seen) // 2 :], axis=0), axis=1)
        self._near = float(np.median(steps[steps > 0])) / 2 if steps.any() else process.extent

    @cached_property
    def _kernels(self) -> dict[int, _core.Vecchia]:
        return {}

    def _kernel(self, neighbours: int, machine: Machine) -> _core.Vecchia:
        most = max(self._kernels, default=0)
        if most < neighbours:
            self._kernels.clear()
            most = max(neighbours, self.ladder[1])
            self._kernels[most] = _core.Vecchia(machine, self._points, 0, most)
        return self._kernels[most]

    def _roughness(self, phi: Floats) -> Floats:
        """The semivariogram between near sites, for a unit variance."""
        return np.asarray(1 - self._process.correlation(self._near / phi) + 1e-9)

    def coordinates(self, theta: Theta) -> Floats:
        ratio = theta["nugget"] / theta["sigma2"] / self._roughness(theta["phi"])
        return np.column_stack([np.log(theta["phi"]), np.log1p(ratio)])

    def _whitened(
        self, place: Floats, neighbours: int, sites: kernels.Sites, machine: Machine
    ) -> Floats:
        """In units of the variance between near sites."""
        roughness = float(self._roughness(phi := np.exp(place[0])))
        given = covariance(self._process, phi, roughness * np.expm1(place[1]), self.size)
        found = self._kernel(neighbours, machine).whiten(
            machine, given, neighbours, sites, self._columns
        )
        unit = np.sqrt(roughness * np.exp(place[1]))
        found[:, :-1] *= unit
        found[:, -1] -= np.log(unit)
        return found

    def _statistics(self, neighbours: int, place: Theta, machine: Machine) -> Floats:
        """The log determinant, and the cross-products' triangular root, with a log diagonal."""
        point, width = np.array([place["0"][0], place["1"][0]]), self._columns.shape[1]
        root, logs = np.empty((0, width)), 0.0
        for start in range(0, self.size, _BLOCK):
            sites = np.arange(start, min(start + _BLOCK, self.size), dtype=np.uint32)
            found = self._whitened(point, neighbours, sites, machine)
            root, logs = (
                np.asarray(np.linalg.qr(np.vstack([root, found[:, :-1]]), "r")),
                logs + found[:, -1].sum(),
            )
        diagonal = np.diag(root)
        return np.concatenate(
            [
                [2 * logs],
                np.log(np.abs(diagonal)),
                (root / diagonal[:, None])[np.triu_indices(width, 1)],
            ]
        )

    def statistics(self, neighbours: int) -> Task:
        return _Rows(partial(self._statistics, neighbours))

    def _contrast(self, theta: Theta) -> tuple[Floats, Floats]:
        """What makes a residual of the columns, and the variance between near sites."""
        variance = theta["sigma2"] * self._roughness(theta["phi"]) + theta["nugget"]
        contrast = np.column_stack([-self._signal.coefficients(theta), np.ones(rows_in(theta))])
        return contrast, variance / self._signal.signal_units.scale**2

    def log_likelihood(self, theta: Theta, statistics: Floats) -> Floats:
        (contrast, variance), width = self._contrast(theta), self._columns.shape[1]
        residuals = contrast.copy()
        for k, (i, j) in enumerate(zip(*np.triu_indices(width, 1), strict=True), 1 + width):
            residuals[:, i] += statistics[:, k] * contrast[:, j]
        squares = np.square(residuals * np.exp(statistics[:, 1 : 1 + width])).sum(axis=1)
        return np.asarray(
            -0.5 * (statistics[:, 0] + self.size * np.log(variance) + squares / variance)
        )

    def _some(self, sites: kernels.Sites, row: Theta, machine: Machine) -> tuple[Floats, Floats]:
        """The standardised residuals of `sites`, and their log sds."""
        (contrast, variance), place = self._contrast(row), self.coordinates(row)[0]
        if not np.isfinite(place).all():
            return np.full(len(sites), np.nan), np.zeros(len(sites))
        found = self._whitened(place, self.ladder[0], sites, machine)
        return found[:, :-1] @ contrast[0] / np.sqrt(variance), found[:, -1] + np.log(variance) / 2

    def _rough(self, sites: kernels.Sites, row: Theta, machine: Machine) -> Floats:
        residuals, log_sds = self._some(sites, row, machine)
        return np.asarray(-0.5 * residuals @ residuals - log_sds.sum())

    def _spread(self, count: int) -> kernels.Sites:
        return kernels.sites(np.linspace(0, self.size - 1, min(count, self.size)).round())

    def rough(self) -> Task:
        """The coarsest sites tell the range and the trend, and the rest the roughness."""
        sites = np.union1d(np.arange(min(_ROUGH // 4, self.size)), self._spread(3 * _ROUGH // 4))
        return _Rows(partial(self._rough, kernels.sites(sites)))

    def _residuals(self, row: Theta, machine: Machine) -> Floats:
        return self._some(self._spread(_TESTED), row, machine)[0]

    def residuals(self) -> Task:
        return _Rows(self._residuals)
