"""The whole covariance matrix, which is exact for any process."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy

from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from .._processes.precision import root_of
from .solver import DirectSolver, Factor, triangle

#: Seconds for a flop, and for an entry of the matrix.
_FLOP, _ENTRY = 1 / 25e9, 1.2e-8


def dense_cost(size: int) -> float:
    """Of filling a matrix and factoring it."""
    return size**2 * (_ENTRY + size / 3 * _FLOP)


class _DenseFactor(Factor):
    """With ``K = R R'`` and ``L L' = I + R' T R``, the root is ``R L'^-1``."""

    def __init__(self, root: Floats, precisions: Floats) -> None:
        matrix = scipy.linalg.lapack.dlauum(np.sqrt(precisions)[:, None] * root, lower=1)[0]
        matrix[np.diag_indices_from(matrix)] += 1
        lower = scipy.linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        self.size = len(root)
        self.log_determinant = 2 * float(np.log(np.diag(lower)).sum())
        self._root: Floats = scipy.linalg.blas.dtrsm(1.0, lower, root, side=1, lower=1, trans_a=1)

    def colour(self, normals: Floats) -> Floats:
        return normals @ self._root.T

    def whiten(self, gradients: Floats) -> Floats:
        return gradients @ self._root

    def variances(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self._root, self._root))


class Dense(DirectSolver):
    @property
    def cost(self) -> float:
        return dense_cost(self.sites.size)

    @property
    def sweep_cost(self) -> float:
        return self.sites.size**2 * (2 * _ENTRY + 2 * self.sites.size * _FLOP)

    @property
    def memory(self) -> float:
        return 32.0 * self.sites.size**2

    @cached_property
    def _separations(self) -> Floats:
        return self.sites.process.between(self.sites.points, self.sites.points)

    def _correlations(self, row: Theta) -> Floats:
        return np.asarray(self.sites.process.correlations(row, self._separations)[0])

    def cross_products(
        self, row: Theta, variance: float, noise: Floats, columns: Floats, machine: Machine
    ) -> tuple[float, Floats]:
        matrix = self._correlations(row)
        matrix[np.diag_indices_from(matrix)] += noise / variance
        root = root_of(matrix)
        white = scipy.linalg.solve_triangular(root, columns, lower=True, check_finite=False)
        logs = 2 * np.log(np.diag(root)).sum() + len(root) * math.log(variance)
        return float(logs), triangle(white) / math.sqrt(variance)

    def prior(self, row: Theta, variance: float, machine: Machine) -> Callable[[Floats], Factor]:
        return partial(_DenseFactor, math.sqrt(variance) * root_of(self._correlations(row)))
