"""Plain descriptions of the Rust kernels; `rust/core` documents what each field means.

They pickle, so a worker can rebuild a kernel from its description.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .types import Floats, Ints, Mask, Singles

Sites: TypeAlias = NDArray[np.uint32]


def singles(values: ArrayLike) -> Singles:
    with np.errstate(over="ignore", under="ignore"):
        return np.ascontiguousarray(values, dtype=np.float32)


def sites(values: ArrayLike) -> Sites:
    return np.ascontiguousarray(values, dtype=np.uint32)


@dataclass(frozen=True)
class Machine:
    threads: int
    instructions: str
    #: By `time.perf_counter`. Work that is still going then raises `TimeoutError`.
    deadline: float = math.inf

    def __reduce__(self) -> tuple[type, tuple[int, str]]:
        """Another process has another clock."""
        return Machine, (self.threads, self.instructions)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def check_time(self) -> None:
        if self.seconds_left < 0:
            raise TimeoutError("the time budget ran out")


@dataclass(frozen=True, eq=False)
class Design:
    observed: Mask
    covariates: Singles
    offset: Singles = field(default_factory=lambda: singles([]))
    trials: Singles = field(default_factory=lambda: singles([]))

    def among(self, rows: Ints | Mask | slice) -> "Design":
        offset, trials = (part[rows] if len(part) else part for part in (self.offset, self.trials))
        return Design(self.observed[rows], self.covariates[rows], offset, trials)

    @staticmethod
    def plain(n: int) -> "Design":
        return Design(np.ones(n, dtype=bool), singles(np.zeros((n, 0))))


@dataclass(frozen=True, eq=False)
class Cells:
    centre: float
    by_key: NDArray[np.uint8]
    count: int


@dataclass(frozen=True, eq=False)
class DensityTables:
    cells: Cells
    densities: Floats
    spacings: Floats


#: Values by name, with a row for each member of a batch.
Columns: TypeAlias = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Law:
    #: That of its file in `rust/core/src/laws`.
    name: str
    values: Columns = field(default_factory=dict)
    tables: DensityTables | None = None


@dataclass(frozen=True, eq=False)
class Parameters:
    #: `level`, `slopes`, `shifts` and `leverage`.
    signal: Columns
    law: Law
    process: Columns

    @staticmethod
    def noiseless(rows: int, process: Columns) -> "Parameters":
        """For the process itself, with nothing added."""
        zeros, none = np.zeros(rows), np.zeros((rows, 0))
        signal = {"level": zeros, "slopes": none, "shifts": none, "leverage": zeros}
        return Parameters(signal, Law("gaussian", {"variance": zeros}), process)


@dataclass(frozen=True, eq=False)
class Features:
    centre: float
    scale: float
    folded: bool
    width = 12


@dataclass(frozen=True, eq=False)
class Filter:
    parameters: Parameters

    @property
    def width(self) -> int:
        return len(self.parameters.signal["level"]) + 2


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    sizes: Sites
    members: Sites
    entries: Sites


@dataclass(frozen=True, eq=False)
class NeighbourFilter(Filter):
    sets: Neighbourhoods

    @property
    def width(self) -> int:
        return super().width - 1


@dataclass(frozen=True, eq=False)
class Terms:
    earlier: Sites
    later: Sites
    coefficients: Singles


@dataclass(frozen=True, eq=False)
class Quadratic:
    centre: Singles
    residuals: Terms
    squares: Terms
    differences: Terms
    clusters: Terms

    @property
    def width(self) -> int:
        return len(self.squares.coefficients)


@dataclass(frozen=True, eq=False)
class LatentSample:
    tuples: Sites
    draws: Singles
    log_weights: Singles
    gradients: Singles


@dataclass(frozen=True, eq=False)
class Direct:
    parameters: Parameters
    samples: list[LatentSample]
    width: int


@dataclass(frozen=True, eq=False)
class Tables:
    cells: Cells
    #: The lag, the first output and the scores of each table.
    tables: list[tuple[int, int, Singles]]

    @property
    def width(self) -> int:
        return max(first + int(scores.shape[2]) for _, first, scores in self.tables)


@dataclass(frozen=True, eq=False)
class ObservedTuples:
    sites: Sites
    values: Singles
    counts: Singles
    normals: Singles
    log_weights: Singles


@dataclass(frozen=True, eq=False)
class Matern:
    order: int
    metric: list[list[float]]
    noise: Floats


#: Rows of the sources, the means and the weights of `rust/sparse/src/latent.rs`.
Points: TypeAlias = tuple[Floats, Floats, Floats]
Statistic: TypeAlias = Features | Filter | Quadratic | Direct | Tables
