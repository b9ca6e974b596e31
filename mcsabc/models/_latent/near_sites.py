"""A field's sites given their near neighbours, in time and memory that are linear in the sites.

A count has a normal stand-in, from expectation propagation (Minka, 2001). Each site's cavity comes
from its nearest others, where a small field would use them all.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints, Theta, each_row
from ..._engine.task import Portable
from .. import _anisotropy
from .._processes.matern import Matern
from .._processes.vecchia import NEIGHBOURS, coarse_to_fine, padded
from .density import Density, tilted
from .signal import Signal

#: From the data alone to stand-ins that have settled.
SWEEPS = 6
#: Sites whose quadrature, or whose search for neighbours, is held at once.
_BLOCK = 2**13
#: A stand-in's largest variance, for a count that says next to nothing.
_VAGUEST = 1e5
#: Sites that a score or a test looks at.
_MOST_TESTED = 20_000
#: Of the differences in the log of the ratio.
_STRETCH = 0.01


class StandIns(NamedTuple):
    """Normal observations of the signal, less any offset. Normal data stand for themselves, and
    have no `variances` of their own."""

    values: Floats
    variances: Floats | None


class NearSites(Portable):
    """The observed sites, from coarse to fine."""

    def __init__(self, signal: Signal, process: Matern, data: Floats) -> None:
        seen = np.flatnonzero(signal.design.observed)
        self.order: Ints = seen[coarse_to_fine(process.points[seen])]
        self.signal, self.process, self._data, self.size = signal, process, data, len(seen)
        self.points = padded(process.points[self.order])
        self.design = np.column_stack([np.ones(self.size), signal.covariates[self.order]])

    @cached_property
    def _kernels(self) -> dict[int, _core.Vecchia]:
        return {}

    def _earlier(self, neighbours: int, machine: Machine) -> _core.Vecchia:
        most = max(self._kernels, default=0)
        if most < neighbours:
            self._kernels.clear()
            most = max(neighbours, NEIGHBOURS)
            self._kernels[most] = _core.Vecchia(machine, self.points, 0, most)
        return self._kernels[most]

    @cached_property
    def _others(self) -> _core.Vecchia:
        tree, count = scipy.spatial.KDTree(self.points), min(NEIGHBOURS, self.size - 1)
        sets = np.empty((self.size, count), dtype=np.uint32)
        for rows in self.blocks():
            found = np.asarray(tree.query(self.points[rows], k=count + 1)[1])
            # Among repeated sites, a site need not come first in its own list.
            last = np.argsort(found == rows[:, None], axis=1, kind="stable")
            sets[rows] = np.take_along_axis(found, last[:, :count], axis=1)
        return _core.Vecchia.among(self.points, sets)

    def blocks(self, size: int = _BLOCK) -> list[kernels.Sites]:
        return np.array_split(kernels.sites(np.arange(self.size)), -(-self.size // size))

    def spread(self, count: int = _MOST_TESTED) -> kernels.Sites:
        return kernels.sites(np.linspace(0, self.size - 1, min(count, self.size)).round())

    def covariance(self, row: Theta, stand_ins: StandIns) -> tuple[kernels.Matern, float]:
        """For the kernel, and the sd that makes its variance 1."""
        variance = max(self.signal.covariance(row, np.zeros(1)).item(), 1e-100)
        noise = self.signal.noise(row).item() if stand_ins.variances is None else 1.0
        given = self.process.for_kernel(row, noise / variance, self.size, stand_ins.variances)
        return given, float(np.sqrt(variance))

    def whitened(
        self,
        row: Theta,
        stand_ins: StandIns,
        columns: Floats,
        sites: kernels.Sites,
        neighbours: int | None,
        machine: Machine,
    ) -> tuple[Floats, Floats]:
        """At `sites`: each column's standardised residual, and the log sd. They are given that many
        earlier sites, or with None the nearest of all."""
        kernel = self._others if neighbours is None else self._earlier(neighbours, machine)
        given, sd = self.covariance(row, stand_ins)
        found = kernel.whiten(
            machine, given, neighbours or min(NEIGHBOURS, self.size - 1), sites, columns
        )
        return found[:, :-1] / sd, found[:, -1] + np.log(sd)

    def trend(self, row: Theta) -> Floats:
        return np.asarray(self.design @ self.signal.coefficients(row)[0])

    def cavities(
        self, row: Theta, stand_ins: StandIns, trend: Floats, sites: kernels.Sites, machine: Machine
    ) -> tuple[Floats, Floats]:
        """Each stand-in's error, and its variance, in a prediction from the nearest others."""
        residuals = (stand_ins.values - trend)[:, None]
        white, log_sds = self.whitened(row, stand_ins, residuals, sites, None, machine)
        return white[:, 0] * np.exp(log_sds), np.exp(2 * log_sds)

    def _matched(
        self, row: Theta, own: StandIns, sites: Ints, errors: Floats, totals: Floats
    ) -> tuple[Floats, Floats, Floats]:
        values, variances = own.values, np.asarray(own.variances)
        cavity = np.maximum(totals - variances, 1e-12 * totals)
        gain = cavity / totals
        mean = values - (1 - gain) * errors
        density = Density(self.signal, self._data, self.order[sites]).of_signal(row)
        logs, moved, matched = tilted(
            density, mean, gain * variances, 1 / variances, values / variances
        )
        new = 1 / np.maximum(1 / matched - 1 / cavity, 1 / _VAGUEST)
        return (
            logs + 0.5 * (np.log(variances) + (values - mean) ** 2 / variances),
            values - errors + (gain * errors + moved) * (1 + new / cavity),
            new,
        )

    def _sweep(
        self, row: Theta, stand_ins: StandIns, sites: kernels.Sites, cavities: tuple[Floats, Floats]
    ) -> tuple[Floats, StandIns]:
        values, variances, found = stand_ins.values, np.asarray(stand_ins.variances), []
        for part in np.array_split(np.arange(len(sites)), -(-len(sites) // _BLOCK)):
            rows = sites[part].astype(np.intp)
            own = StandIns(values[rows], variances[rows])
            found.append(self._matched(row, own, rows, cavities[0][part], cavities[1][part]))
        logs, *new = np.hstack(found)
        return logs, StandIns(*new)

    def sweep(
        self, row: Theta, stand_ins: StandIns, trend: Floats, machine: Machine
    ) -> tuple[Floats, StandIns]:
        """What each true density adds to the stand-ins' log-likelihood, and better stand-ins."""
        sites = self.spread(self.size)
        return self._sweep(
            row, stand_ins, sites, self.cavities(row, stand_ins, trend, sites, machine)
        )

    def first(self, row: Theta) -> StandIns:
        """From each observation alone."""
        signal = self.signal
        if signal.law.gaussian:
            return StandIns(self._data[self.order], None)
        rough = signal.law.rough_signal(self._data, signal.trials)
        values = np.zeros(self.size) if rough is None else (rough - signal.offset)[self.order]
        curvature = Density(signal, self._data, self.order).of_signal(row)(values).curvature
        return StandIns(values, 1 / np.maximum(curvature, 1 / _VAGUEST))

    def settled(self, row: Theta, machine: Machine) -> StandIns:
        stand_ins = self.first(row)
        for _ in range(0 if self.signal.law.gaussian else SWEEPS):
            stand_ins = self.sweep(row, stand_ins, self.trend(row), machine)[1]
        return stand_ins

    def held_out(self, stand_ins: StandIns, theta: Theta, machine: Machine) -> Floats:
        """For each row, the log density of some sites, each given its nearest others. They are
        chosen and ordered by the data's rows, which all models share."""
        sites, found = kernels.sites(np.argsort(self.order)[self.spread()]), []
        for row in each_row(theta):
            errors, totals = cavities = self.cavities(
                row, stand_ins, self.trend(row), sites, machine
            )
            found.append(-0.5 * (np.log(totals) + errors**2 / totals))
            if stand_ins.variances is not None:
                found[-1] += self._sweep(row, stand_ins, sites, cavities)[0]
        return np.asarray(found + self.signal.constants(self._data)[self.order[sites]])

    def direction_scores(self, row: Theta, machine: Machine) -> Floats:
        """For each of the two ways of stretching, the slopes of some sites' log densities."""
        stand_ins, logs = self.settled(row, machine), []
        residuals = (stand_ins.values - self.trend(row))[:, None]
        for vector in _STRETCH * np.vstack([np.eye(2), -np.eye(2)]):
            moved = {**row, **_anisotropy.from_vector(vector[None])}
            white, log_sds = self.whitened(
                moved, stand_ins, residuals, self.spread(), NEIGHBOURS, machine
            )
            logs.append(-0.5 * white[:, 0] ** 2 - log_sds)
        return np.asarray(np.subtract(logs[:2], logs[2:]).ravel() / (2 * _STRETCH))
