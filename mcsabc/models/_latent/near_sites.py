"""A field's sites given their near neighbours, in time and memory that are linear in the sites.

A count has a normal EP site, from expectation propagation (Minka, 2001). Each site's cavity comes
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

#: From the data alone to EP sites that have settled.
SWEEPS = 6
#: Sites whose quadrature, or whose search for neighbours, is held at once.
_BLOCK = 2**13
#: An EP site's largest variance, for a count that says next to nothing.
_VAGUEST = 1e5
#: Sites that a score or a test looks at.
_MOST_TESTED = 20_000
#: Of the differences in the log of the ratio.
_STRETCH = 0.01


class EpSites(NamedTuple):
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

    def covariance(self, row: Theta, ep_sites: EpSites) -> tuple[kernels.Matern, float]:
        """For the kernel, and the sd that makes its variance 1."""
        variance = max(self.signal.covariance(row, np.zeros(1)).item(), 1e-100)
        noise = self.signal.noise(row).item() if ep_sites.variances is None else 1.0
        given = self.process.for_kernel(row, noise / variance, self.size, ep_sites.variances)
        return given, float(np.sqrt(variance))

    def whitened(
        self,
        row: Theta,
        ep_sites: EpSites,
        columns: Floats,
        sites: kernels.Sites,
        neighbours: int | None,
        machine: Machine,
    ) -> tuple[Floats, Floats]:
        """At `sites`: each column's standardised residual, and the log sd. They are given that many
        earlier sites, or with None the nearest of all."""
        kernel = self._others if neighbours is None else self._earlier(neighbours, machine)
        given, sd = self.covariance(row, ep_sites)
        found = kernel.whiten(
            machine, given, neighbours or min(NEIGHBOURS, self.size - 1), sites, columns
        )
        return found[:, :-1] / sd, found[:, -1] + np.log(sd)

    def trend(self, row: Theta) -> Floats:
        return np.asarray(self.design @ self.signal.coefficients(row)[0])

    def cavities(
        self, row: Theta, ep_sites: EpSites, trend: Floats, sites: kernels.Sites, machine: Machine
    ) -> tuple[Floats, Floats]:
        """Each EP site's error, and its variance, in a prediction from the nearest others."""
        residuals = (ep_sites.values - trend)[:, None]
        white, log_sds = self.whitened(row, ep_sites, residuals, sites, None, machine)
        return white[:, 0] * np.exp(log_sds), np.exp(2 * log_sds)

    def _matched(
        self, row: Theta, own: EpSites, sites: Ints, errors: Floats, totals: Floats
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
        self, row: Theta, ep_sites: EpSites, sites: kernels.Sites, cavities: tuple[Floats, Floats]
    ) -> tuple[Floats, EpSites]:
        values, variances, found = ep_sites.values, np.asarray(ep_sites.variances), []
        for part in np.array_split(np.arange(len(sites)), -(-len(sites) // _BLOCK)):
            rows = sites[part].astype(np.intp)
            own = EpSites(values[rows], variances[rows])
            found.append(self._matched(row, own, rows, cavities[0][part], cavities[1][part]))
        logs, *new = np.hstack(found)
        return logs, EpSites(*new)

    def sweep(
        self, row: Theta, ep_sites: EpSites, trend: Floats, machine: Machine
    ) -> tuple[Floats, EpSites]:
        """What each true density adds to the EP sites' log-likelihood, and better EP sites."""
        sites = self.spread(self.size)
        return self._sweep(
            row, ep_sites, sites, self.cavities(row, ep_sites, trend, sites, machine)
        )

    def first(self, row: Theta) -> EpSites:
        """From each observation alone."""
        signal = self.signal
        if signal.law.gaussian:
            return EpSites(self._data[self.order], None)
        rough = signal.law.rough_signal(self._data, signal.trials)
        values = np.zeros(self.size) if rough is None else (rough - signal.offset)[self.order]
        curvature = Density(signal, self._data, self.order).of_signal(row)(values).curvature
        return EpSites(values, 1 / np.maximum(curvature, 1 / _VAGUEST))

    def settled(self, row: Theta, machine: Machine) -> EpSites:
        ep_sites = self.first(row)
        for _ in range(0 if self.signal.law.gaussian else SWEEPS):
            ep_sites = self.sweep(row, ep_sites, self.trend(row), machine)[1]
        return ep_sites

    def held_out(self, ep_sites: EpSites, theta: Theta, machine: Machine) -> Floats:
        """For each row, the log density of some sites, each given its nearest others. They are
        chosen and ordered by the data's rows, which all models share."""
        sites, found = kernels.sites(np.argsort(self.order)[self.spread()]), []
        for row in each_row(theta):
            errors, totals = cavities = self.cavities(
                row, ep_sites, self.trend(row), sites, machine
            )
            found.append(-0.5 * (np.log(totals) + errors**2 / totals))
            if ep_sites.variances is not None:
                found[-1] += self._sweep(row, ep_sites, sites, cavities)[0]
        return np.asarray(found + self.signal.constants(self._data)[self.order[sites]])

    def direction_scores(self, row: Theta, machine: Machine) -> Floats:
        """For each of the two ways of stretching, the slopes of some sites' log densities."""
        ep_sites, logs = self.settled(row, machine), []
        residuals = (ep_sites.values - self.trend(row))[:, None]
        for vector in _STRETCH * np.vstack([np.eye(2), -np.eye(2)]):
            moved = {**row, **_anisotropy.from_vector(vector[None])}
            white, log_sds = self.whitened(
                moved, ep_sites, residuals, self.spread(), NEIGHBOURS, machine
            )
            logs.append(-0.5 * white[:, 0] ** 2 - log_sds)
        return np.asarray(np.subtract(logs[:2], logs[2:]).ravel() / (2 * _STRETCH))
