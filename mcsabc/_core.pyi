from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._base import kernels as k
from ._base.types import Floats, Indices, Ints, Singles

#: Parameter rows, their simulation indices and the seed.
_Work: TypeAlias = tuple[k.Parameters, Indices, int]
#: Particle numbers, weights and values.
_Sample: TypeAlias = tuple[NDArray[np.uint32], Floats, Floats]

VERSION: str

class Stack:
    def __init__(self, design: k.Design, statistics: Sequence[k.Statistic]) -> None: ...
    def summarise(self, machine: k.Machine, data: Singles) -> Floats: ...

class Simulator:
    def __init__(self, design: k.Design, process: str, reach: int) -> None: ...
    def run(
        self, machine: k.Machine, work: _Work, factors: Sequence[Singles], stack: Stack | None
    ) -> Floats:
        """The statistics of `stack`, or with None the data sets themselves."""

class Observed:
    def __init__(self, design: k.Design, values: Singles) -> None: ...
    def filter(self, machine: k.Machine, rows: k.Parameters) -> Floats: ...
    def neighbours(
        self, machine: k.Machine, sets: k.Neighbourhoods, rows: k.Parameters
    ) -> Floats: ...
    def tuples(
        self, machine: k.Machine, groups: Sequence[k.ObservedTuples], rows: k.Parameters
    ) -> Floats: ...
    def grid(self, machine: k.Machine, rows: k.Parameters) -> Floats: ...
    def grid_predictions(
        self, machine: k.Machine, rows: k.Parameters, first: int, beliefs: bool
    ) -> Floats:
        """For each site from `first` on, side by side: its log density and, with `beliefs`, its
        state's first four cumulants, given the earlier sites."""

    def filter_predictions(
        self, machine: k.Machine, rows: k.Parameters, first: int, beliefs: bool
    ) -> Floats:
        """Likewise, with the normal filter's state in place of the cumulants."""

    def grid_paths(
        self, machine: k.Machine, rows: k.Parameters, paths: int, seed: int
    ) -> Singles: ...
    def expand(self, instructions: str, row: k.Parameters, signals: Floats) -> Floats:
        """The log density at each of `signals` (draws by sites) and its first two derivatives."""

    def particles(self, machine: k.Machine, work: _Work, particles: int) -> Floats: ...

def observe(machine: k.Machine, design: k.Design, work: _Work) -> Floats:
    """Observations, given the process's `latent` values and their standard normal `shocks`."""

def bootstrap_changes(
    machine: k.Machine, before: _Sample, after: _Sample, replicates: int, seed: int
) -> Floats: ...
def log_kernel_sums(
    machine: k.Machine, points: Singles, centres: Singles, log_weights: Singles
) -> Floats: ...
def resample(
    instructions: str, log_weights: Floats, counts: Ints, uniforms: Floats
) -> tuple[Ints, Floats]:
    """For filters of `counts` particles, end to end: the ancestors, and rows of the log mean
    weight, the sum of squared normalised weights, and the number of log weights that were NaN."""

def extremal_fields(
    instructions: str,
    semivariograms: Floats,
    freedoms: Floats,
    streams: tuple[int, Indices],
    shape: tuple[int, int],
) -> Singles:
    """Rows by sites by years, on the Gumbel scale. Each row has the pairs i < j in order."""

def pair_log_densities(
    instructions: str, tail: Floats, semivariogram: float, first: Singles, second: Singles
) -> Singles: ...
def pair_log_likelihood(
    instructions: str,
    tail: Floats,
    semivariograms: Floats,
    values: Singles,
    pairs: tuple[k.Sites, Singles],
) -> float:
    """`values` is sites by years, with NaN in the gaps; `pairs` has their sites and weights."""

class PairTables:
    def __init__(self, tables: Singles, pairs: k.Sites) -> None:
        """Tables by 64 by 64 by 4, and rows of two sites and a table."""

    def sums(self, cells: NDArray[np.uint8]) -> Singles: ...
    def site_sums(self, cells: NDArray[np.uint8]) -> Singles: ...

def coarse_to_fine(points: Floats) -> k.Sites: ...

class Vecchia:
    def __init__(self, machine: k.Machine, points: Floats, first: int, count: int) -> None:
        """Each point from `first` on gets its `count` nearest earlier ones."""

    @staticmethod
    def among(points: Floats, sets: k.Sites) -> Vecchia:
        """Each point has a row of neighbours, which need not be earlier."""

    def whiten(
        self, machine: k.Machine, given: k.Matern, neighbours: int, sites: k.Sites, values: Floats
    ) -> Floats:
        """For each of `sites`: each column's standardised residual, and last the log sd."""

    def sets(self, neighbours: int) -> k.Sites:
        """A row for each point. A spare place has the point itself."""

    def conditionals(self, machine: k.Machine, given: k.Matern, neighbours: int) -> Floats:
        """A row for each point: its neighbours' weights, and last its sd."""

    def colour(self, machine: k.Machine, given: k.Matern, draws: Floats) -> None:
        """Points by draws. In place, standard normals from `first` on become joint draws given the
        rows before them."""

class SparsePattern:
    """Of a matrix W in compressed rows, for precisions ``P = W' diag(weights) W``."""

    flops: float
    entries: int

    def __init__(
        self, machine: k.Machine, starts: k.Sites, columns: k.Sites, size: int
    ) -> None: ...
    def factor(self, machine: k.Machine, values: Floats, weights: Floats) -> SparseFactor | None:
        """None if P is not positive definite."""

class SparseFactor:
    """``L L' = P``."""

    def log_determinant(self) -> float: ...
    def solve(self, vectors: Floats, colour: bool) -> None:
        """In place, on each row: by L, or if `colour` by its transpose."""

    def variances(self, machine: k.Machine, first: int) -> Floats:
        """``w P^-1 w'`` for each row w of W from `first` on."""

class LatentTables:
    """Rows of versions of H, at the pattern's `data` entries, and of b."""

    def __init__(self, matrices: Floats, vectors: Floats) -> None: ...

class LatentPattern:
    """`rust/sparse/src/latent.rs` defines the symbols. A row of `prior` has an entry's two places
    and its source, and a row of `data` has two places."""

    flops: float
    entries: int

    def __init__(
        self,
        machine: k.Machine,
        prior: k.Sites,
        multiples: Floats,
        data: k.Sites,
        constraints: Floats,
        largest: tuple[int, int],
    ) -> None: ...
    def normal(
        self, machine: k.Machine, tables: LatentTables, point: k.Points
    ) -> LatentNormal | None:
        """None if the precision is not positive definite."""

    def integrals(
        self,
        machine: k.Machine,
        tables: LatentTables,
        points: k.Points,
        normals: Floats,
        count: int,
    ) -> Floats:
        """For each point the log integral, and the last `count` values of a draw."""

class LatentNormal:
    def log_determinant(self) -> float: ...
    def solve(self, vector: Floats) -> Floats: ...
    def covariances(self, machine: k.Machine) -> Floats:
        """At the pattern's `data` entries."""

class LatentDesign:
    """Each array has a row for each observation."""

    def __init__(
        self, pattern: LatentPattern, base: Floats, columns: k.Sites, values: Floats, full: Floats
    ) -> None: ...

class Densities:
    """One for each chain, or one for them all."""

    def __init__(self, instructions: str, observed: Observed, rows: k.Parameters) -> None: ...

class Chains:
    """As in `rust/sparse/src/chain.rs`. Results have a row for each chain."""

    def __init__(
        self, pattern: LatentPattern, design: LatentDesign, tables: LatentTables, count: int
    ) -> None: ...
    def place(
        self, machine: k.Machine, points: k.Points, densities: Densities, z: Floats
    ) -> Floats:
        """The excess."""

    def propose(
        self,
        machine: k.Machine,
        points: k.Points,
        densities: Densities,
        thresholds: Sequence[float],
        power: float,
    ) -> Floats:
        """The gain in the excess. A chain moves if that is above its threshold."""

    def travel(
        self,
        machine: k.Machine,
        momenta: Floats,
        moves: tuple[int, Sequence[float], Sequence[float]],
        power: float,
        count: int,
    ) -> Floats:
        """From the steps, angles and thresholds: the chance of acceptance, the excess, and the
        last `count` latent values."""

    def positions(self, machine: k.Machine) -> Floats: ...

def normals(instructions: str, seed: int, count: int) -> Floats:
    """Standard, in single precision: several times quicker than NumPy's."""

def recur(coefficients: Floats, values: Floats) -> None:
    """In place, each value gains its row's coefficients times the values before it."""

def is_convex_somewhere(row: Sequence[float]) -> bool: ...
def instruction_sets() -> list[str]: ...
def embedding_lags(lags: int) -> int: ...
