"""What a model offers when its likelihood is slow in a few coordinates, and normal in its
regression's coefficients."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Floats, Theta, rows_in
from .._engine.task import Task


class Rung(NamedTuple):
    #: How many others each site is given; None if it is given all that matter.
    neighbours: int | None
    #: Of a row of statistics, in seconds on a nominal machine.
    cost: float


class Centre(NamedTuple):
    """Where statistics are wanted, for a likelihood that must be expanded around some point."""

    row: Theta
    #: The coefficients' prior: they are about `mean` plus `loadings` times standard normals.
    mean: Floats
    loadings: Floats


class InterpolatedLikelihood(ABC):
    #: Ever closer approximations.
    ladder: Sequence[Rung]
    #: The parameters in which `coefficients` is linear. No other part depends on them.
    linear: Sequence[str]
    #: Whether the statistics are those of the model itself, but for the neighbours.
    exact: bool
    #: The cost of one value of `Problem.approximate`, which could be sampled instead.
    rival_cost: float
    #: That of one value of the first of `Problem.references`.
    reference_cost: float

    @abstractmethod
    def coordinates(self, theta: Theta) -> Floats:
        """A row of a few numbers for each of `theta`."""

    @abstractmethod
    def coefficients(self, theta: Theta) -> Floats: ...

    @abstractmethod
    def statistics(self, rung: int, centre: Centre, earlier: Task | None) -> Task:
        """They are a smooth function of the coordinates, or NaN where they cannot be had.
        `earlier` is the last such task, whose work may be reused."""

    @abstractmethod
    def quadratic(self, theta: Theta, statistics: Floats) -> tuple[Floats, Floats]:
        """For each row a constant and a matrix R. With the coefficients c, the log-likelihood is
        ``constant - |R (-c, 1)|^2 / 2``."""

    def log_likelihood(self, theta: Theta, statistics: Floats) -> Floats:
        constant, root = self.quadratic(theta, statistics)
        contrast = np.column_stack([-self.coefficients(theta), np.ones(rows_in(theta))])
        return np.asarray(constant - np.square(np.einsum("rij,rj->ri", root, contrast)).sum(1) / 2)
