"""What a model offers when its latent values and coefficients are one normal vector.

That vector is made from standard normals z by a normal approximation of its posterior. The other
parameters are few, and are all that a sampler sees besides z.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.kernels import Machine
from .._base.types import Floats, Theta
from .._engine.task import Portable, Task
from .check import Check

#: Of a whole move, of the parameters or of z. A quarter turn would give an independent draw, and
#: the rest makes up for the moves that are rejected.
TURN = 0.62 * math.pi
#: Chains, or likelihoods, that the kernels run together.
LANES = 4


class NormalPrior(NamedTuple):
    """Of the coefficients b, for which ``root @ (b - mean)`` is standard normal.

    One that is fixed has a row and a column of zeros, and its value as its mean.
    """

    mean: Floats
    root: Floats


class Moved(NamedTuple):
    """A row for each chain."""

    chances: Floats
    #: In the basis that the chains use.
    coefficients: Floats


class Chains(ABC):
    """Each has parameters and a z. The log density of the data and z is `excess` less ``z'z / 2``.
    A `power` multiplies the excess."""

    excess: Floats

    @abstractmethod
    def propose(self, theta: Theta, thresholds: Floats, power: float = 1.0) -> Floats:
        """Each takes its row if its excess gains more than its threshold. Returns the gains."""

    @abstractmethod
    def travel(self, steps: int, random: np.random.Generator, power: float = 1.0) -> Moved:
        """Moves z by Hamiltonian Monte Carlo, about a `TURN` in that many steps."""

    @abstractmethod
    def warm_up(self, steps: int, moves: int, random: np.random.Generator) -> int:
        """That many moves of z, with as many more steps as they need. Returns the steps."""

    @abstractmethod
    def positions(self) -> Floats:
        """Their z."""


class Whitening(Portable, ABC):
    """The normal approximation, for any parameters."""

    #: Of z.
    size: int
    #: Of a factorisation and of a step of z, in seconds on a nominal machine; and a factor's bytes.
    factor_cost: float
    step_cost: float
    memory: float

    @abstractmethod
    def coefficients(self, values: Floats) -> Floats:
        """In users' terms, from rows in the chains' basis."""

    @abstractmethod
    def chains(self, theta: Theta, z: Floats, machine: Machine) -> Chains: ...

    @abstractmethod
    def likelihood(self, *, drawn: bool = False) -> Task:
        """Its own, with the latent vector integrated out. If `drawn`, a draw of the coefficients
        follows in each row."""

    @abstractmethod
    def discrepancies(
        self, theta: Theta, z: Floats, each: int, seed: int, machine: Machine
    ) -> dict[str, Floats]:
        """For the latent values of each row, features of `each` simulations less the data's."""


class Integrated(ABC):
    """The model under one prior for its coefficients."""

    @abstractmethod
    def matched(self, row: Theta, machine: Machine) -> Task:
        """A log-likelihood that has the gradient of EP's at `row`, and is cheaper."""

    @abstractmethod
    def around(self, theta: Theta, machine: Machine) -> Whitening:
        """Suited to parameters like these rows."""


class Hierarchy(ABC):
    coefficients: Sequence[str]
    #: Whether the normal approximation is exact.
    gaussian: bool

    @abstractmethod
    def given(self, prior: NormalPrior) -> Integrated: ...

    @abstractmethod
    def overlaps(self, theta: Mapping[str, Floats], weights: Floats) -> list[Check]:
        """Of parts of the model that the data cannot tell apart, by a posterior's draws."""
