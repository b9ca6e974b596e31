"""What a solver offers. The latent values have a covariance K, and the data add a precision T."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from ..._engine.task import Portable
from .sites import Sites


class Inverse(ABC):
    """``(K^-1 + T)^-1``, the latent values' covariance given the data. Vectors lie along the last
    axis."""

    #: Of ``I + T K``.
    log_determinant: float

    @abstractmethod
    def solve(self, gradients: Floats) -> Floats:
        """Times these."""

    def solve_roughly(self, gradients: Floats) -> Floats:
        return self.solve(gradients)

    @abstractmethod
    def variances(self) -> Floats:
        """Its diagonal."""


class Factor(Inverse):
    """With a root C, for which it is ``C C'``."""

    #: Of z.
    size: int

    @abstractmethod
    def colour(self, normals: Floats) -> Floats:
        """C z."""

    @abstractmethod
    def whiten(self, gradients: Floats) -> Floats:
        """C' g."""

    def solve(self, gradients: Floats) -> Floats:
        return self.colour(self.whiten(gradients))


class Solver(Portable, ABC):
    """In its methods, `row` sets the correlations, and `variance` multiplies them. They may raise
    `LinAlgError`. Costs are in seconds on a nominal machine: no timing enters, so that the choice
    of solver is the same everywhere."""

    #: How many others each latent value is given; None if the solver is exact.
    neighbours: int | None = None

    def __init__(self, sites: Sites) -> None:
        self.sites = sites

    @property
    @abstractmethod
    def cost(self) -> float:
        """Of one factorisation, or of what stands for it."""

    @property
    def memory(self) -> float:
        """The bytes that one thread needs."""
        return 1.0


class NoisySolver(Solver):
    """For data that are the latent values plus normal noise."""

    @abstractmethod
    def cross_products(
        self, row: Theta, variance: float, noise: Floats, columns: Floats, machine: Machine
    ) -> tuple[float, Floats]:
        """With ``V = K + diag(noise)``: its log determinant, and a triangle R for which
        ``R'R = columns' V^-1 columns``."""


class LatentSolver(Solver):
    """For EP, which needs the latent values' means and variances."""

    @property
    def sweep_cost(self) -> float:
        """Of an `Inverse` and its variances."""
        return self.cost

    @abstractmethod
    def prior(self, row: Theta, variance: float, machine: Machine) -> Callable[[Floats], Inverse]:
        """From the diagonal of T."""


class DirectSolver(NoisySolver, LatentSolver):
    """One that can draw the latent values too."""

    @abstractmethod
    def prior(
        self, row: Theta, variance: float, machine: Machine
    ) -> Callable[[Floats], Factor]: ...


def triangle(rows: Floats) -> Floats:
    """A square triangle with the same cross-products."""
    found = np.linalg.qr(rows, "r")
    return np.pad(found, ((0, rows.shape[1] - len(found)), (0, 0)))
