"""Observations given others, for any normal latent vector and any law.

The belief about a signal without its own observation is its cavity. For normal data that is exact.
For others it is expectation propagation's (Vehtari and others, 2016, "Bayesian leave-one-out
cross-validation approximations for Gaussian latent variable models").
"""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.kernels import Machine
from ..._base.types import Floats, Ints, Theta, central, rows_in, take
from ..._contract.held_out import HeldOut, Predicted
from ..._engine.task import in_threads
from .propagation import BLOCK, EpSites, LogDensity, Propagation, tilted

#: A quadrature is centred when its mean is this many of its sds from the integrand's.
_CENTRED, _MOST_MOVES = 0.5, 30
#: Seconds for a sweep's calls from Python, and for an observation in it; and EP's sweeps.
OVERHEAD, _QUADRATURE, _SWEEPS = 5e-4, 4e-7, 3


def log_predictive(density: LogDensity, mean: Floats, variance: Floats, sites: EpSites) -> Floats:
    """``log E p(y | s)`` for normal signals s, and one block of observations.

    The quadrature starts around that normal times the EP `sites`, and moves to the integrand.
    """
    narrowed = variance / (1 + variance * sites.precisions)
    move = narrowed * (sites.shifts - sites.precisions * mean)
    for _ in range(_MOST_MOVES):
        # As a function of s - mean, the normal that the nodes follow is the belief times this.
        own = EpSites(1 / narrowed - 1 / variance, move / narrowed)
        logs, moved, matched = tilted(
            lambda rows, steps: density(rows, mean + steps), move, narrowed, own, len(mean)
        )
        logs += (move**2 / narrowed + np.log(narrowed / variance)) / 2
        if not (moved**2 / narrowed + np.log(matched / narrowed) ** 2 > _CENTRED**2).any():
            break
        move, narrowed = move + moved, matched
    return logs


class Cavity(NamedTuple):
    """Of the signals that are predicted, at one row of parameters; as in `Predicted`."""

    mean: Floats
    variance: Floats
    log_likelihood: float
    settled: bool
    #: Of all the observations: where each one's density has its mass.
    sites: EpSites


class Cavities(HeldOut):
    """Signals are in the kernels' units."""

    _gaussian: bool
    #: The observations, and what the kernels leave out of their log densities.
    _values: Floats
    _constants: Floats
    #: The bytes that one thread needs.
    _memory: float
    #: Nominal seconds for the linear algebra of a sweep.
    _sweep_cost: float

    def cost(self, held: int) -> float:
        sweep = self._sweep_cost + OVERHEAD
        return sweep if self._gaussian else _SWEEPS * (sweep + len(self.rows) * _QUADRATURE)

    @abstractmethod
    def _propagation(self, row: Theta, machine: Machine) -> Propagation: ...

    @abstractmethod
    def _first_sites(self, row: Theta, machine: Machine) -> EpSites:
        """From each observation alone. For normal data they are its density."""

    @abstractmethod
    def _density(self, row: Theta, among: Ints, machine: Machine) -> LogDensity:
        """Of these observations, as one block."""

    @abstractmethod
    def _noise(self, row: Theta) -> float:
        """Its variance, for normal data."""

    def _without(self, row: Theta, kept: Floats, machine: Machine) -> Propagation:
        """An observation that is not `kept` has a flat density."""
        whole = self._propagation(row, machine)
        if kept.all():
            return whole
        return replace(
            whole, density=lambda rows, s: np.where(kept[rows], whole.density(rows, s), 0.0)
        )

    def _normal_belief(self, own: Propagation, precisions: Floats) -> tuple[Floats, Floats, float]:
        """The signals' means and variances, and the log-likelihood."""
        layout, residuals = own.layout, self._values - own.trend.base
        inverse = own.prior(layout.summed(precisions))
        latent = layout.spread(inverse.solve(layout.summed(precisions * residuals)))
        logs = np.log(precisions[precisions > 0]).sum() - inverse.log_determinant
        square = (precisions * residuals) @ (residuals - latent)
        return own.trend.base + latent, layout.spread(inverse.variances()), (logs - square) / 2

    def _cavity(
        self, row: Theta, fold: Ints | None, kept: Floats, start: EpSites, machine: Machine
    ) -> Cavity:
        own = self._without(row, kept, machine)
        if self._gaussian:
            sites, settled = self._first_sites(row, machine), True
            mean, variance, rest = self._normal_belief(own, kept * sites.precisions)
        else:
            belief = own.settle(start)
            sites, settled = belief.sites, belief.settled
            mean, variance, rest = belief.mean, belief.variance, belief.constant
        if fold is not None:
            return Cavity(
                mean[fold], variance[fold], rest, settled, self._first_sites(row, machine)
            )
        variance = variance / np.maximum(1 - sites.precisions * variance, 1e-12)
        mean = mean - variance * (sites.shifts - sites.precisions * mean)
        return Cavity(mean, variance, rest, settled, sites)

    def _results(self, row: Theta, fold: Ints, cavity: Cavity, machine: Machine) -> Floats:
        mean, variance, rest, settled, sites = cavity
        if self._gaussian:
            total = variance + self._noise(row)
            logs = -(np.log(total) + (self._values[fold] - mean) ** 2 / total) / 2
        else:
            logs = np.empty(len(fold))
            for part in (slice(k, k + BLOCK) for k in range(0, len(fold), BLOCK)):
                density = self._density(row, fold[part], machine)
                near = EpSites(*(column[fold[part]] for column in sites))
                logs[part] = log_predictive(density, mean[part], variance[part], near)
        return np.concatenate([logs + self._constants[fold], mean, variance, [rest, settled]])

    def predict(self, theta: Theta, fold: Ints | None, machine: Machine) -> Predicted:
        kept = np.ones(len(self.rows))
        if fold is not None:
            kept[fold] = 0.0
        return self.given(theta, kept, fold, machine)

    def given(self, theta: Theta, kept: Floats, fold: Ints | None, machine: Machine) -> Predicted:
        """`kept` is 1 for the observations that are known, and 0 for the others."""
        centre = central(theta)
        start = EpSites(*(kept * part for part in self._first_sites(centre, machine)))
        if not self._gaussian:
            start = self._without(centre, kept, machine).settle(start).improved()
        among = np.arange(len(kept)) if fold is None else fold

        def run(k: int) -> Floats:
            row = take(theta, slice(k, k + 1))
            try:
                cavity = self._cavity(row, fold, kept, start, machine)
            except np.linalg.LinAlgError:
                return np.full((1, 3 * len(among) + 2), math.nan)
            return self._results(row, among, cavity, machine)[None]

        found = in_threads(run, range(rows_in(theta)), machine, self._memory)
        logs, mean, variance = np.split(found[:, :-2], 3, axis=1)
        return Predicted(logs, mean, variance, found[:, -2], found[:, -1])
