"""Likelihoods by expectation propagation."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ..._base import streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, take
from ..._engine.task import Task, in_threads
from .._solvers.solver import LatentSolver
from .observations import Observations
from .propagation import Belief, EpSites, Propagation, Trend

#: Antithetic pairs in each of two unbiased estimates.
PAIRS = 64


class Propagated(Task):
    """Every row starts from the EP sites at `centre`, never from another row's, so that no way of
    splitting a batch changes a result. Those in turn start from any `earlier` task's."""

    grain = 1
    #: Of a row's results.
    _width: int

    def __init__(
        self,
        observations: Observations,
        solver: LatentSolver,
        centre: Theta,
        trend: Trend | None = None,
        earlier: "Propagated | None" = None,
    ) -> None:
        self._observations, self._solver, self._centre = observations, solver, centre
        self._trend, self._earlier = trend, earlier

    def _propagation(self, row: Theta, machine: Machine) -> Propagation:
        return self._observations.propagation(self._solver, row, machine, self._trend)

    @cached_property
    def _known(self) -> list[EpSites]:
        return []

    def central_sites(self, machine: Machine) -> EpSites:
        if not self._known:
            earlier, row = self._earlier, self._centre
            start = (
                earlier.central_sites(machine) if earlier else self._observations.first_sites(row)
            )
            if earlier and earlier._solver is not self._solver:
                # More neighbours hardly change the sites.
                return start
            try:
                belief = self._propagation(row, machine).settle(start)
                self._known.append(belief.stepped() if belief.settled else start)
            except np.linalg.LinAlgError:
                self._known.append(start)
        return self._known[0]

    @abstractmethod
    def _results(self, propagation: Propagation, belief: Belief, seed: int, index: int) -> Floats:
        """Of one row."""

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        start = self.central_sites(machine)

        def run(place: int) -> Floats:
            try:
                propagation = self._propagation(take(theta, slice(place, place + 1)), machine)
                belief = propagation.settle(start)
                return self._results(propagation, belief, seed, int(indices[place]))[None]
            except np.linalg.LinAlgError:
                return np.full((1, self._width), np.nan)

        return in_threads(run, range(len(indices)), machine, self._solver.memory)


class EpLikelihood(Propagated):
    """NaN where the sweeps do not settle."""

    _width = 1

    def _results(self, propagation: Propagation, belief: Belief, seed: int, index: int) -> Floats:
        return np.array([belief.constant if belief.settled else np.nan])


class UnbiasedLikelihood(Propagated):
    """Importance sampling from EP's belief, which is unbiased however far the sweeps get. Each row
    has the logs of two independent estimates, whose gap shows their noise."""

    _width = 2

    def _results(self, propagation: Propagation, belief: Belief, seed: int, index: int) -> Floats:
        return propagation.estimates(belief, PAIRS, streams.generator(seed, "field", index))
