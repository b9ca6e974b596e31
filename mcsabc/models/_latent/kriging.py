"""Joint draws of a latent field at any sites, given the data.

The field is drawn first at the sites of the data, and then at the others given those. Each draw has
its own coefficients, and for normal data its own scale. Draws whose other parameters are alike
share a factorisation.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..._base.kernels import Machine
from ..._base.types import Floats, Ints, Theta, central, rows_in, take
from .._new_sites import compact_parts
from .._processes.matern import Matern
from .._processes.precision import root_of
from .._processes.vecchia import NEIGHBOURS, Sampler, conditional_cost, distinct
from .._solvers.choice import direct_ladder, latent_ladder
from .._solvers.dense import dense_cost
from .._solvers.solver import Factor
from . import hamiltonian
from .observations import Observations
from .propagation import EpSites
from .statistics import coordinates_of, local_variance

#: The fewest groups of draws, and the fewest draws in one. Between those, groups cost a second.
_FEWEST_GROUPS, _FEWEST_DRAWS = 16, 8
#: In seconds for each group, what an exact answer may cost whatever the alternative.
_FREE = 0.005
#: Likewise for the first stage: past which it is left out if the data have little noise, and the
#: most for it in any case.
_DEAR, _MOST_FIRST_STAGE = 0.25, 4.0
#: Values of the first stage that are kept for the next part of a map.
_MOST_KEPT = 10**8
#: Trajectories from each draw of EP's belief.
_MOVES = 2


class _Group(NamedTuple):
    #: Its draws, the one that stands for them, and each one's sd of the field.
    rows: Ints
    row: Theta
    sds: Floats


class Kriging:
    """In the kernels' units, and without the trend."""

    def __init__(
        self,
        observations: Observations,
        theta: Theta,
        random: np.random.Generator,
        machine: Machine,
    ) -> None:
        self._own, self._sites, self._signal = observations, observations.sites, observations.signal
        self._theta, self._random, self._machine = theta, random, machine
        ladder, signal, row = direct_ladder(self._sites)[:2], self._signal, central(theta)
        self._solver = ladder[-1] if ladder[-1].cost <= _MOST_FIRST_STAGE else ladder[0]
        # A few neighbours cannot average away noise that exceeds the field's own local variation.
        local = local_variance(signal, row, self._sites.near)
        precise = signal.law.gaussian and bool(signal.noise(row) <= local)
        #: Whether new sites are given the data themselves, or their EP sites; and at a loss.
        self._noisy = ladder[-1].cost > _DEAR if precise else self._solver.cost > _MOST_FIRST_STAGE
        self.wasteful = self._noisy and not precise
        self._groups: list[_Group] = []
        self._kept: dict[int, Floats] = {}
        self._start: EpSites | None = None

    def _grouped(self, cost: float) -> Iterator[_Group]:
        theta, signal, near = self._theta, self._signal, self._sites.near
        count, places = rows_in(theta), coordinates_of(signal, theta, self._sites)
        ranks = np.argsort(np.argsort(places, axis=0), axis=0) * (np.ptp(places, axis=0) > 0)
        fewest = min(_FEWEST_DRAWS, count // _FEWEST_GROUPS)
        most = max(math.ceil(count * min(cost, 1 / _FEWEST_GROUPS)), fewest)
        for rows in compact_parts(ranks.astype(float), most) if ranks.any() else [np.arange(count)]:
            middle = int(np.square(ranks[rows] - ranks[rows].mean(axis=0)).sum(axis=1).argmin())
            own, scales = take(theta, rows), np.ones(len(rows))
            if signal.law.gaussian:
                scales = local_variance(signal, own, near) + signal.noise(own)
            row = take(own, slice(middle, middle + 1))
            yield _Group(rows, row, np.sqrt(self._own.variance(row) * scales / scales[middle]))

    @cached_property
    def _as_normal(self) -> tuple[Floats, Floats]:
        """For each site, the total precision of its observations, and their weighted means: of the
        design, and last of the values. For normal data a precision is in units of the noise's."""
        own, sites = self._own, self._sites
        precisions, values = np.ones(len(own.values)), own.values
        if not self._signal.law.gaussian:
            row = central(self._theta)
            propagation = own.propagation(latent_ladder(sites)[0], row, self._machine)
            precisions, shifts = propagation.settle(own.first_sites(row)).stepped()
            values = shifts / precisions
        totals = sites.summed(precisions)
        return totals, sites.summed(precisions * np.vstack([own.design.T, values])) / totals

    def _site_means(self, group: _Group, among: Ints | slice) -> Floats:
        """Of the residuals, for each draw and in units of its sd."""
        columns = self._as_normal[1][:, among]
        coefficients = self._signal.coefficients(take(self._theta, group.rows))
        return np.asarray((columns[-1] - coefficients @ columns[:-1]) / group.sds[:, None])

    def _noise(self, group: _Group) -> Floats:
        """Of those means."""
        unit = self._signal.noise(group.row) if self._signal.law.gaussian else 1.0
        return np.asarray(unit / self._own.variance(group.row) / self._as_normal[0])

    def _of_normal_data(self, group: _Group) -> Floats:
        means, noise = self._site_means(group, slice(None)), self._noise(group)
        if not noise.max() > 1e-12:
            return means
        factor = self._solver.prior(group.row, 1.0, self._machine)(1 / noise)
        return factor.colour(
            factor.whiten(means / noise) + self._random.standard_normal(means.shape)
        )

    def _by_chain(self, group: _Group, factor: Factor, ep_sites: EpSites) -> Floats:
        """EP's belief is normal, and a few moves give each draw the skew that it lacks."""
        sites, expand = self._sites, self._own.expansion(group.row)
        trends = self._own.trend(take(self._theta, group.rows))
        centres = factor.whiten(sites.summed(ep_sites.shifts - ep_sites.precisions * trends))

        def potential(positions: Floats) -> hamiltonian.Point:
            latent = factor.colour(centres + positions)
            at = expand(signals := trends + sites.spread(latent))
            slopes = at.slope - ep_sites.shifts + ep_sites.precisions * signals
            energy = np.square(positions).sum(axis=1) / 2 - (
                at.values - ep_sites.logs(signals)
            ).sum(axis=1)
            return hamiltonian.Point(positions, latent, energy, factor.whiten(sites.summed(slopes)))

        chain = hamiltonian.Chain(potential, centres.shape, self._random)
        return chain.warmed_up(_MOVES) / group.sds[:, None]

    def _at_data(self, number: int) -> Floats:
        """A group's draws at the sites of the data, each in units of its sd."""
        if number in self._kept:
            return self._kept[number]
        group = self._groups[number]
        if self._signal.law.gaussian:
            found = self._of_normal_data(group)
        else:
            propagation = self._own.propagation(self._solver, group.row, self._machine)
            belief = propagation.settle(self._start or self._own.first_sites(group.row))
            self._start = belief.stepped() if belief.settled else None
            assert isinstance(belief.inverse, Factor)
            found = self._by_chain(group, belief.inverse, belief.sites)
        if rows_in(self._theta) * self._sites.size <= _MOST_KEPT:
            self._kept[number] = found
        return found

    def _densely(self, process: Matern, row: Theta, apart: list[Floats], known: Floats) -> Floats:
        old, cross, new = (process.correlations(row, part)[0] for part in apart)
        root = root_of(old)
        loadings, white = (
            scipy.linalg.solve_triangular(root, part, lower=True, check_finite=False)
            for part in (cross, known.T)
        )
        normals = self._random.standard_normal((len(known), len(new)))
        return np.asarray(white.T @ loadings + normals @ root_of(new - loadings.T @ loadings).T)

    def draw(self, points: Floats) -> Iterator[tuple[Ints, Floats, bool]]:
        """Some rows of `theta` at a time: those, their draws at `points`, and whether every site
        was given all the others."""
        process, old = self._sites.process, self._sites.points
        assert isinstance(process, Matern)
        known = old[: 0 if self._noisy else None]
        places = distinct(np.vstack([known, points]))[1]
        # Each point's column among the known sites and then the fresh ones.
        firsts = np.sort(np.unique(places, return_index=True)[1])
        columns = np.argsort(places[firsts])[places[len(known) :]]
        fresh = points[firsts[len(known) :] - len(known)]
        costs = dense_cost(len(old) + len(fresh)), len(fresh) * conditional_cost(NEIGHBOURS)
        dense = not self._noisy and costs[0] <= max(costs[1], _FREE)
        if not self._groups:
            first_stage = 0.0 if self._noisy else self._solver.sweep_cost
            self._groups = list(self._grouped(first_stage + costs[not dense] + 0.002))
        apart = (
            [process.between(*pair) for pair in ((old, old), (old, fresh), (fresh, fresh))]
            if dense
            else []
        )
        sampler = Sampler(old, fresh, self._machine) if len(fresh) and not dense else None
        exact = sampler is None and self._solver.neighbours is None
        for number, group in enumerate(self._groups):
            if sampler and self._noisy:
                given, values = self._noise(group), self._site_means(group, sampler.needed)
                found = sampler.draw(
                    self._machine, process.for_kernel(group.row, given), values, self._random
                )
            elif sampler:
                found = self._at_data(number)
                kernel, values = process.for_kernel(group.row), found[:, sampler.needed]
                found = np.hstack(
                    [found, sampler.draw(self._machine, kernel, values, self._random)]
                )
            else:
                found = self._at_data(number)
                if len(fresh):
                    found = np.hstack([found, self._densely(process, group.row, apart, found)])
            yield group.rows, found[:, columns] * group.sds[:, None], exact
