"""How well a field predicts each of its sites, in time and memory that are linear in them."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from ... import _core
from ..._base import kernels, streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Ints, Theta, each_row
from ..._engine.task import Portable, Task
from .. import _anisotropy
from .._latent.cavities import log_predictive
from .._latent.density import Density
from .._latent.observations import Observations
from .._latent.propagation import EpSites
from .._processes.vecchia import NEIGHBOURS
from .._solvers.choice import latent_ladder
from .._solvers.neighbours import NearestOthers, Neighbours

#: Sites that a score or a test looks at; counts that are ranked, and predictions of each.
_MOST_TESTED, _RANKED, _PREDICTIONS = 20_000, 4000, 400
#: Of the differences in the log of the ratio.
_STRETCH = 0.01


class SiteTests(Portable):
    """An observation stands as a normal one: itself, or its EP site. Each is then predicted from
    its near neighbours alone."""

    def __init__(self, observations: Observations) -> None:
        self._observations, self._sites = observations, observations.sites
        self._signal = observations.signal
        self._earlier = Neighbours(self._sites, NEIGHBOURS)
        self._others = NearestOthers(self._sites, NEIGHBOURS)

    @cached_property
    def _known(self) -> dict[bytes, EpSites]:
        return {}

    def _ep_sites(self, row: Theta, machine: Machine) -> EpSites:
        own = self._observations
        if (key := np.array([*row.values()]).tobytes()) not in self._known:
            propagation = own.propagation(latent_ladder(self._sites)[0], row, machine)
            self._known[key] = propagation.settle(own.first_sites(row)).stepped()
        return self._known[key]

    def _as_normal(self, row: Theta, centre: Theta, machine: Machine) -> tuple[Floats, Floats]:
        """Each observation's precision, and its residual from the trend."""
        own = self._observations
        if self._signal.law.gaussian:
            noise = max(self._signal.noise(row).item(), 1e-14 * own.variance(row))
            return np.full(len(own.values), 1 / noise), own.values - own.trend(row)[0]
        precisions, shifts = self._ep_sites(centre, machine)
        return precisions, shifts / precisions - own.trend(row)[0]

    def _predicted(
        self,
        solver: Neighbours,
        row: Theta,
        normal: tuple[Floats, Floats],
        among: kernels.Sites,
        machine: Machine,
    ) -> tuple[Floats, Floats]:
        """The standardised error of the mean at each of those sites, and the log of its sd."""
        (precisions, residuals), variance = normal, self._observations.variance(row)
        totals = self._sites.summed(precisions)
        means = (self._sites.summed(precisions * residuals) / totals)[:, None]
        white, log_sds = solver.whitened(row, variance, 1 / totals, means, among, machine)
        return white[:, 0], log_sds

    def _cavities(
        self, row: Theta, normal: tuple[Floats, Floats], rows: Ints, machine: Machine
    ) -> tuple[Floats, Floats]:
        """The mean and the variance of these observations' latent values, each given the nearest
        other sites and the other observations at its own."""
        (precisions, residuals), at = normal, self._sites.at[rows]
        among, places = np.unique(at, return_inverse=True)
        white, log_sds = self._predicted(self._others, row, normal, kernels.sites(among), machine)
        total, shift = (
            self._sites.summed(part)[at] for part in (precisions, precisions * residuals)
        )
        sds = np.exp(log_sds[places])
        mean, variance = (
            shift / total - white[places] * sds,
            np.maximum(sds**2 - 1 / total, 1e-12 * sds**2),
        )
        rest, shift = total - precisions[rows], shift - (precisions * residuals)[rows]
        return (mean + variance * shift) / (1 + variance * rest), variance / (1 + variance * rest)

    def _rows(self, count: int) -> Ints:
        """Observations that are chosen and ordered by the data's rows, which all models share."""
        order = np.argsort(self._sites.rows)
        return order[np.linspace(0, len(order) - 1, min(count, len(order))).round().astype(np.intp)]

    def held_out(self, centre: Theta, theta: Theta, machine: Machine) -> Floats:
        """For each row of `theta`, the log density of some observations, each given the others."""
        own, rows, found = self._observations, self._rows(_MOST_TESTED), []
        density = Density(self._signal, own.data, self._sites.rows[rows])
        for row in each_row(theta):
            normal = self._as_normal(row, centre, machine)
            mean, variance = self._cavities(row, normal, rows, machine)
            precisions, residuals = (part[rows] for part in normal)
            total = variance + 1 / precisions
            if self._signal.law.gaussian:
                found.append(-(np.log(total) + (residuals - mean) ** 2 / total) / 2)
                continue
            sites = EpSites(*(part[rows] for part in self._ep_sites(centre, machine)))
            mean = mean + own.trend(row)[0, rows]
            found.append(log_predictive(density.logs(row), mean, variance, sites))
        return np.asarray(found + self._signal.constants(own.data)[self._sites.rows[rows]])

    def direction_scores(self, row: Theta, machine: Machine) -> Floats:
        """For each of the two ways of stretching, the slopes of some sites' log densities."""
        normal, among, logs = self._as_normal(row, row, machine), self._sites.some(_MOST_TESTED), []
        for vector in _STRETCH * np.vstack([np.eye(2), -np.eye(2)]):
            moved = {**row, **_anisotropy.from_vector(vector[None])}
            white, log_sds = self._predicted(self._earlier, moved, normal, among, machine)
            logs.append(-0.5 * white**2 - log_sds)
        return np.asarray(np.subtract(logs[:2], logs[2:]).ravel() / (2 * _STRETCH))

    def _innovations(self, row: Theta, machine: Machine) -> Floats:
        """Of the sites' means; and of each later value at a site, given the earlier ones there."""
        sites, normal = self._sites, self._as_normal(row, row, machine)
        between = self._predicted(self._earlier, row, normal, sites.some(_MOST_TESTED), machine)[0]
        (precisions, residuals), firsts = normal, (np.cumsum(sites.counts) - sites.counts)[sites.at]
        earlier, sums = np.arange(len(firsts)) - firsts, np.cumsum(residuals) - residuals
        within = (earlier * residuals - sums + sums[firsts])[earlier > 0] * math.sqrt(precisions[0])
        within /= np.sqrt((earlier * (earlier + 1))[earlier > 0])
        return np.append(between, within[:: 1 + len(within) // _MOST_TESTED])

    def _ranks(self, row: Theta, seed: int, machine: Machine) -> Floats:
        own, rows, random = (
            self._observations,
            self._rows(_RANKED),
            streams.generator(seed, "ranks"),
        )
        mean, variance = self._cavities(row, self._as_normal(row, row, machine), rows, machine)
        latent = mean + np.sqrt(variance) * random.standard_normal((_PREDICTIONS, len(rows)))
        theta = {name: np.repeat(values, _PREDICTIONS) for name, values in row.items()}
        given = self._signal.parameters(theta, {"latent": latent, "shocks": latent})
        design = self._signal.design.among(self._sites.rows[rows])
        drawn = _core.observe(
            machine, design, (given, np.arange(_PREDICTIONS, dtype=np.uint64), seed)
        )
        # A random place among its ties makes the rank of a count uniform.
        ties = random.random(len(rows)) * ((drawn == own.values[rows]).sum(axis=0) + 1)
        below = (drawn < own.values[rows]).sum(axis=0)
        return np.asarray(special.ndtri((below + ties) / (_PREDICTIONS + 1)))

    def normal_scores(self, row: Theta, seed: int, machine: Machine) -> Floats:
        """Of some observations, each among its predictions from others."""
        if self._signal.law.gaussian:
            return self._innovations(row, machine)
        return self._ranks(row, seed, machine)


class Residuals(Task):
    grain = 1

    def __init__(self, tests: SiteTests) -> None:
        self._tests = tests

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        return np.array([self._tests.normal_scores(row, seed, machine) for row in each_row(theta)])
