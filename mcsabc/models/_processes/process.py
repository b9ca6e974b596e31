"""What a latent process offers."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base import kernels, streams
from ..._base.priors import Parameter
from ..._base.reparametrisation import Reparametriser
from ..._base.types import Floats, Indices, Ints, Mask, Singles, Theta, take
from .precision import SeriesPrior
from .vecchia import Graph

#: One value for each parameter.
Values: TypeAlias = Mapping[str, float]


class Batch(NamedTuple):
    """Rows of parameter values, with what the simulator needs for them."""

    rows: Ints | slice
    columns: kernels.Columns
    cholesky_factors: list[Singles]


class Draws(NamedTuple):
    """What a batch of simulations is run with."""

    seed: int
    indices: Indices
    machine: kernels.Machine
    #: Whether all the rows have the same correlations.
    alike: bool


def drawn(
    draw: Callable[[Theta, list[np.random.Generator]], Floats],
    theta: Theta,
    unit: float,
    draws: Draws,
) -> Iterator[Batch]:
    """For the kernel "given", from a function with a generator for each row."""
    for start in range(0, len(draws.indices), 16):
        rows = np.arange(start, min(start + 16, len(draws.indices)))
        randoms = [
            streams.generator(draws.seed, "process", k) for k in draws.indices[rows].tolist()
        ]
        yield Batch(rows, {"latent": draw(take(theta, rows), randoms) / np.sqrt(unit)}, [])


class Factors(NamedTuple):
    """AR(1) series that sum to the process. Each array is rows by factors."""

    coefficient: Floats
    innovation: Floats
    variance: Floats

    def columns(self, unit: float) -> kernels.Columns:
        """With variances divided by `unit`."""
        return Factors(self.coefficient, self.innovation / unit, self.variance / unit)._asdict()


def along(values: Floats, separations: Floats) -> Floats:
    """Shape a vector of rows to broadcast against `separations`."""
    return values.reshape(-1, *[1] * separations.ndim)


class Form(enum.Enum):
    """The structure of a covariance, which decides the solvers that can serve it."""

    #: A sum of AR(1) factors, or close to one.
    STATE_SPACE = enum.auto()
    #: ARFIMA's, whose innovations are a convolution.
    FRACTIONAL = enum.auto()
    #: A Matern field's, whose conditionals Rust computes.
    FIELD = enum.auto()


class Process(ABC):
    #: Any that it has. The dense and sparse solvers serve a process that has none.
    forms: tuple[Form, ...] = ()
    #: The name of its file in `rust/core/src/processes`.
    kernel: str
    #: The coordinates of a field; None for a series.
    sites: Floats | None = None
    reparametrisers: tuple[Reparametriser, ...] = ()

    @abstractmethod
    def parameters(self, variance: float) -> list[Parameter]:
        """With guesses and default priors for a signal of about this variance."""

    @abstractmethod
    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        """Rows by the shape of `separations`."""

    def rough_covariance(self, theta: Theta, separations: Floats) -> Floats:
        """As `covariance`, for a kernel that will round it to single precision."""
        return self.covariance(theta, separations)

    def correlations(self, theta: Theta, separations: Floats) -> Floats:
        variances = self.covariance(theta, np.zeros(1))[:, 0]
        return self.covariance(theta, separations) / along(variances, separations)

    def places(self, n: int) -> Floats:
        """A point for each of `n` rows of data."""
        return np.arange(float(n))[:, None]

    def between(self, first: Floats, second: Floats) -> Floats:
        """The separations of all pairs of these points."""
        return np.abs(first - second.T)

    def conditionals(
        self, row: Theta, graph: Graph, neighbours: int, machine: kernels.Machine
    ) -> Floats:
        """For each point, at a unit variance: its neighbours' weights in its mean, and its sd."""
        offsets, kinds = graph.offsets(neighbours, machine)
        table = self.correlations(row, np.arange(np.ptp(offsets, axis=1).max() + 1.0))[0]
        own, found = np.eye(neighbours + 1)[-1], []
        for part in np.array_split(offsets, 1 + offsets.size * neighbours // 2**20):
            # Padding is given zero covariance with the real neighbours, and so no weight.
            real = (part != 0) | (own > 0)
            matrices = table[np.abs(part[:, None] - part[:, :, None])]
            matrices *= real[:, None] & real[:, :, None]
            matrices[:, *np.diag_indices(neighbours + 1)] = 1 + 1e-15 * neighbours**2
            # The precision's last column is (-weights, 1) / variance.
            last = np.linalg.solve(matrices, own)
            found.append(np.column_stack([-last[:, :-1], np.sqrt(last[:, -1])]) / last[:, -1:])
        return np.asarray(np.vstack(found)[kinds])

    def coordinates(self, theta: Theta) -> list[Floats]:
        """Columns that settle the correlations, and in which a likelihood is smooth."""
        raise NotImplementedError

    def local_variance(self, theta: Theta, near: float) -> Floats:
        """Of what a value `near` away leaves unknown, roughly."""
        return self.covariance(theta, np.zeros(1))[:, 0]

    @abstractmethod
    def batches(self, theta: Theta, n: int, unit: float, draws: Draws) -> Iterator[Batch]:
        """For simulating `n` values, with variances divided by `unit`."""

    def reach(self, n: int) -> int:
        """How many of `n` sites the simulator must allow to be correlated."""
        return n

    def admissible(self, theta: Theta) -> Mask | bool:
        return True

    def forget(self) -> None:
        """Free caches, which a finished fit need not hold on to."""


class FilteredProcess(Process):
    """A series that is a sum of AR(1) factors, or close to one."""

    forms: tuple[Form, ...] = (Form.STATE_SPACE,)
    #: The number of factors if they are the process itself, and not an approximation.
    order: int | None

    @abstractmethod
    def factors(self, theta: Theta, n: int) -> Factors: ...

    @abstractmethod
    def paths(
        self,
        values: Values,
        seen: Mask,
        sample: Callable[[SeriesPrior], Floats],
        random: np.random.Generator,
    ) -> Floats:
        """Draws given the data, which `sample` makes for the leading times that a prior covers."""
