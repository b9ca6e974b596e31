"""Expectation propagation for a sum of terms, and the normal approximations that it gives."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Ints, Theta, each_row, take
from ..._contract.hierarchy import Integrated
from ..._engine.task import Sum, Task
from .._latent.propagation import (
    BLOCK,
    Belief,
    EpSites,
    LogDensity,
    Propagation,
    Trend,
    tilted,
)
from .._laws import Units
from .._solvers.solver import Inverse
from .predictor import design_of, for_kernel
from .system import System
from .whitening import Interpolated, Slopes, Tables

#: From a start that is near. Since Hamiltonian Monte Carlo follows, the sweeps need not settle.
_FEW_SWEEPS = 2
#: Sites that show how the others change with the parameters.
_SAMPLED = 5000


class _Inverse(Inverse):
    """Of the signals."""

    def __init__(
        self,
        system: System,
        points: kernels.Points,
        log: float,
        machine: Machine,
        precisions: Floats,
    ) -> None:
        tables = _core.LatentTables(
            system.information(precisions)[None], np.zeros((1, system.size))
        )
        found = system.pattern.normal(machine, tables, points)
        if found is None:
            raise np.linalg.LinAlgError("the precision is not positive definite")
        self._system, self._normal, self._machine = system, found, machine
        self.log_determinant = found.log_determinant() - 2 * log

    def solve(self, gradients: Floats) -> Floats:
        system = self._system
        found = [
            system.signals(self._normal.solve(system.adjoint(row)))
            for row in np.atleast_2d(gradients)
        ]
        return np.reshape(found, gradients.shape)

    def variances(self) -> Floats:
        return np.maximum(self._system.variances(self._normal.covariances(self._machine)), 1e-20)


class _Rows:
    """Each has a signal of its own."""

    def summed(self, values: Floats) -> Floats:
        return values

    spread = summed


def expansion(
    system: System, row: Theta, machine: Machine
) -> Callable[[slice | Ints, Floats], Floats]:
    """For a block of observations at rows of signals: the log densities and two derivatives."""
    values, trials = system.values, system.observed.trials
    parameters = for_kernel(system.observed.law, row, {})

    def expand(rows: slice | Ints, signals: Floats) -> Floats:
        own = kernels.singles(values[rows])
        design = design_of(len(own), None if trials is None else trials[rows])
        return _core.Observed(design, own).expand(machine.instructions, parameters, signals)

    return expand


def _log_density(system: System, row: Theta, machine: Machine) -> LogDensity:
    expand = expansion(system, row, machine)
    return lambda rows, signals: expand(rows, signals)[0]


def propagation(system: System, row: Theta, machine: Machine) -> Propagation:
    points, logs = system.points(row, np.ones((1, 1)))
    trend = Trend.known(system.base + points[1][0] @ system.full)
    prior = partial(_Inverse, system, points, float(logs[0]), machine)
    return Propagation(_Rows(), prior, _log_density(system, row, machine), trend, machine)


def first_sites(system: System, row: Theta, machine: Machine) -> EpSites:
    """From each observation alone."""
    law = system.observed.law
    if law.gaussian:
        precision = 1 / law.noise(row, Units(0.0, system.observed.scale))
        return EpSites(np.full(len(system.values), precision), precision * system.values)
    rough = law.rough_signal(system.values, system.observed.trials)
    assert rough is not None
    _, slopes, bends = expansion(system, row, machine)(slice(None), rough[None])[:, 0]
    return EpSites.around(rough, slopes, -bends)


def _tables(system: System, sites: EpSites) -> Tables:
    vector = system.adjoint(sites.shifts - sites.precisions * system.base)
    return Tables(system.information(sites.precisions)[None], vector[None])


def _exact(system: System) -> Interpolated:
    """For normal data."""
    return Interpolated(
        system, _tables(system, EpSites(np.ones(len(system.values)), system.values)), None
    )


class _LawsShare(Task):
    """How the likelihood follows the law's own parameter, while the belief is held."""

    grain = 64

    def __init__(self, system: System, belief: Belief) -> None:
        self._system, self._held = system, (belief.mean, belief.variance, belief.sites)

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        (name,) = self._system.observed.law.shape_names
        _, firsts, places = np.unique(theta[name], return_index=True, return_inverse=True)
        found = []
        for row in each_row(take(theta, firsts)):
            machine.check_time()
            found.append(
                tilted(_log_density(self._system, row, machine), *self._held, BLOCK)[0].sum()
            )
        return np.asarray(np.array(found)[places])


class Approximations(Integrated):
    def __init__(self, system: System) -> None:
        self._system = system
        #: The latest, from which the next sweeps start.
        self._sites: EpSites | None = None

    def _belief(self, row: Theta, machine: Machine) -> Belief:
        own = propagation(self._system, row, machine)
        if self._sites is None:
            return own.settle(first_sites(self._system, row, machine), 4 * _FEW_SWEEPS)
        return own.settle(self._sites, _FEW_SWEEPS)

    def matched(self, row: Theta, machine: Machine) -> Task:
        """EP's likelihood is stationary in its sites, so they can be held."""
        if self._system.observed.law.gaussian:
            return _exact(self._system).likelihood()
        belief = self._belief(row, machine)
        self._sites = belief.improved()
        held = Interpolated(self._system, _tables(self._system, self._sites), None).likelihood()
        if not self._system.observed.law.shape_names:
            return held
        return Sum([(1.0, held), (1.0, _LawsShare(self._system, belief))])

    def around(self, theta: Theta, machine: Machine, system: System | None = None) -> Interpolated:
        """The first row is to be central. The sites may serve another `system` of the same data."""
        system = system or self._system
        if system.observed.law.gaussian:
            return _exact(system)
        self._sites = self._belief(take(theta, slice(1)), machine).improved()
        sides = (
            self._belief(row, machine).improved() for row in each_row(take(theta, slice(1, None)))
        )
        nodes, precisions = [], []
        for sites in itertools.chain([self._sites], sides):
            nodes.append(_tables(system, sites))
            precisions.append(sites.precisions[:: 1 + len(system.values) // _SAMPLED].copy())
        slopes = Slopes(system, theta, np.array(precisions))
        parts = (
            np.vstack([own[0], slopes.solver @ np.vstack(own)]) for own in zip(*nodes, strict=True)
        )
        return Interpolated(system, Tables(*parts), slopes)
