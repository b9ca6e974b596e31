"""Weighted draws on the unconstrained scale, and proposals shaped like them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._base import weighted
from ..._base.kernels import Machine
from ..._base.space import Space
from ..._base.types import Floats, Ints
from ..._engine.runner import Runner
from .mode import Mode
from .proposals import Mixture, Proposal, Student, around
from .transport import TransportMap

#: Each mode gets at least this share of a proposal, so that its mass can be measured.
_LEAST_SHARE = 0.08
#: Effective draws near a mode from which its shape can be learned.
_FEWEST_DRAWS = 40


@dataclass(frozen=True)
class Sample:
    u: Floats
    weights: Floats
    #: Those of the density that was sampled, where they are known.
    modes: Sequence[Mode] = field(default=(), kw_only=True)
    #: The variance that a fitted regression adds to a mean, in units of the sample's own.
    noise: float = field(default=0.0, kw_only=True)

    @property
    def mean(self) -> Floats:
        return np.asarray(self.weights @ self.u)

    @cached_property
    def covariance(self) -> Floats:
        return weighted.covariance(self.u, self.weights)

    @cached_property
    def mean_variances(self) -> Floats:
        """What the weights give each mean, in units of the sample's own variance. Kish's figure is
        too low where the heavy weights lie in a tail."""
        squares = np.square(self.u - self.mean) / np.maximum(np.diag(self.covariance), 1e-280)
        return np.asarray(np.maximum(self.weights @ self.weights, self.weights**2 @ squares))

    @property
    def ess(self) -> float:
        """The number of independent draws whose means would be as noisy as the worst one here."""
        return float(1 / (self.mean_variances.max() + self.noise))

    def keep(self, space: Space, runner: Runner) -> None:
        """As what to return if the time runs out before there is anything better."""
        runner.so_far = lambda: (space.theta(self.u), self.weights)

    def log_generalised_variance(self, space: Space) -> float:
        """On the natural scale, as the paper reports it."""
        with np.errstate(all="ignore"):
            return float(
                np.linalg.slogdet(weighted.covariance(space.natural(self.u), self.weights))[1]
            )

    @cached_property
    def transport(self) -> TransportMap:
        return TransportMap(self.u, self.weights)

    def nearest_modes(self) -> Ints:
        """The number of each draw's."""
        if len(self.modes) < 2:
            return np.zeros(len(self.u), dtype=np.intp)
        densities = [
            Student(mode.point, mode.covariance).log_density(self.u) for mode in self.modes
        ]
        return np.asarray(np.argmax(densities, axis=0))

    def proposal(self, widening: float, random: np.random.Generator, machine: Machine) -> Proposal:
        """With `widening` times the variance, around each mode apart."""
        if len(self.modes) < 2:
            return around(self.u, self.weights, self.transport, widening, random, machine)
        students = [Student(mode.point, mode.covariance) for mode in self.modes]
        nearest = self.nearest_modes()
        parts: list[tuple[float, Proposal]] = []
        for number, student in enumerate(students):
            rows = (nearest == number) & (self.weights > 1e-150)
            mass = float(self.weights[rows].sum())
            if mass and weighted.effective_size(self.weights[rows]) > _FEWEST_DRAWS:
                part = Sample(self.u[rows], self.weights[rows] / mass)
                parts.append((max(mass, _LEAST_SHARE), part.proposal(widening, random, machine)))
            else:
                parts.append((max(mass, _LEAST_SHARE), student))
        return Mixture(parts)
