"""Latent Gaussian processes at one parameter value, in coordinates that make solves cheap."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from ..._base.types import Floats


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The lower Cholesky factor L of a precision, whole or as LAPACK's bands."""

    lower: Floats
    banded: bool

    def _solve(self, vector: Floats, transposed: Literal[0, 1]) -> Floats:
        if self.banded:
            width = len(self.lower) - 1
            return np.asarray(
                scipy.linalg.blas.dtbsv(width, self.lower, vector, lower=1, trans=transposed)
            )
        return np.asarray(scipy.linalg.blas.dtrsv(self.lower, vector, lower=1, trans=transposed))

    def colour(self, normals: Floats) -> Floats:
        """L^-T z, which has this precision if z is standard normal."""
        return self._solve(normals, 1)

    def whiten(self, gradient: Floats) -> Floats:
        """L^-1 g, the adjoint of `colour`."""
        return self._solve(gradient, 0)


class Prior(ABC):
    """A zero-mean normal state, of which the latent values are a linear function."""

    size: int

    def latent(self, state: Floats) -> Floats:
        return state

    def adjoint(self, gradient: Floats) -> Floats:
        """The adjoint of `latent`."""
        return gradient

    @abstractmethod
    def precision(self, state: Floats) -> Floats:
        """The precision matrix times `state`."""

    @abstractmethod
    def factor(self, curvature: Floats) -> Cholesky:
        """Of the precision, once the data add this curvature in each latent value."""


class SeriesPrior(Prior):
    #: The number of times.
    length: int

    @abstractmethod
    def given(self, data: Floats, noise: float, count: int, random: np.random.Generator) -> Floats:
        """Exact draws of the series, seen with normal noise of this variance. NaN is a gap."""


def banded(bands: Floats) -> Cholesky:
    return Cholesky(scipy.linalg.cholesky_banded(bands, lower=True, check_finite=False), True)


def root_of(matrix: Floats) -> Floats:
    """Of a matrix of about unit size, which repeated sites or a smooth field make singular."""
    diagonal = np.diag(matrix).copy()
    for nudge in (1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        np.fill_diagonal(matrix, diagonal + nudge)
        try:
            return np.asarray(scipy.linalg.cholesky(matrix, lower=True, check_finite=False))
        except scipy.linalg.LinAlgError:
            continue
    raise ValueError("the field's covariance is singular at these sites")


class Dense(Prior):
    """The latent values are `root` times a standard normal state."""

    def __init__(self, root: Floats) -> None:
        self.size, self._root = len(root), root

    def latent(self, state: Floats) -> Floats:
        return self._root @ state

    def adjoint(self, gradient: Floats) -> Floats:
        return gradient @ self._root

    def precision(self, state: Floats) -> Floats:
        return state

    def factor(self, curvature: Floats) -> Cholesky:
        scaled = np.sqrt(curvature)[:, None] * self._root
        matrix = scaled.T @ scaled + np.eye(self.size)
        return Cholesky(scipy.linalg.cholesky(matrix, lower=True, check_finite=False), False)
