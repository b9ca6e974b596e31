"""Latent Gaussian processes at one parameter value, in coordinates that make solves cheap."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, special
from scipy.linalg import blas

from .._base.types import Floats
from ..models._exact import hosking


@dataclass(frozen=True, eq=False)
class Factor:
    """The lower Cholesky factor L of a precision, whole or as LAPACK's bands."""

    lower: Floats
    banded: bool

    def _solve(self, vector: Floats, transposed: Literal[0, 1]) -> Floats:
        if self.banded:
            width = len(self.lower) - 1
            return np.asarray(blas.dtbsv(width, self.lower, vector, lower=1, trans=transposed))
        return np.asarray(blas.dtrsv(self.lower, vector, lower=1, trans=transposed))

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

    def pull(self, gradient: Floats) -> Floats:
        """The adjoint of `latent`."""
        return gradient

    @abstractmethod
    def precision(self, state: Floats) -> Floats:
        """The precision matrix times `state`."""

    @abstractmethod
    def factor(self, curvature: list[Floats]) -> Factor:
        """Of the precision, once the data add these bands in the latent values."""


def _banded(bands: Floats) -> Factor:
    return Factor(linalg.cholesky_banded(bands, lower=True, check_finite=False), True)


class Autoregressions(Prior):
    """A sum of AR(1) factors, given as rows of (coefficient, innovation, variance).

    The state interleaves the factors, which makes its precision banded.
    """

    def __init__(self, factors: Floats, n: int) -> None:
        self._count, self.size = len(factors), n * len(factors)
        gamma, tau2 = factors[:, 0], factors[:, 1]
        diagonal = np.tile((1 + gamma**2) / tau2, (n, 1))
        diagonal[[0, -1]] = 1 / tau2
        self._bands = np.zeros((self._count + 1, self.size), order="F")
        self._bands[0], self._bands[-1] = diagonal.ravel(), np.tile(-gamma / tau2, n)

    def latent(self, state: Floats) -> Floats:
        return np.asarray(sum(state[k :: self._count] for k in range(self._count)))

    def pull(self, gradient: Floats) -> Floats:
        return np.repeat(gradient, self._count)

    def precision(self, state: Floats) -> Floats:
        return np.asarray(blas.dsbmv(self._count, 1.0, self._bands, state, lower=1))

    def factor(self, curvature: list[Floats]) -> Factor:
        bands = self._bands.copy(order="F")
        for first in range(self._count):
            bands[: self._count - first, first :: self._count] += curvature[0]
        if len(curvature) > 1:  # leverage, which only the model of one factor has
            bands[1] += curvature[1]
        return _banded(bands)


class Fractional(Prior):
    """ARFIMA(0, r, 0), whose innovations are one convolution of it (Hosking, 1981)."""

    _BANDS = 12

    def __init__(self, r: float, innovation: float, n: int) -> None:
        self.size, self._r, self._innovation = n, r, innovation
        self._length, steps = fft.next_fast_len(2 * n, real=True), np.arange(1.0, n)
        variance = innovation * special.gamma(1 - 2 * r) / special.gamma(1 - r) ** 2
        self._scales, weights, sds = hosking(np.array([r]), np.array([variance]), n)
        self._divisors: Floats = self._scales * sds
        self._filter = fft.rfft(weights, self._length)
        self._inverse = fft.rfft(np.cumprod(np.append(1.0, (steps - 1 + r) / steps)), self._length)

    def _convolve(self, values: Floats, spectrum: NDArray[np.complexfloating]) -> Floats:
        whole = fft.irfft(fft.rfft(values, self._length) * spectrum, self._length)
        return np.asarray(whole[: self.size])

    def innovations(self, state: Floats) -> Floats:
        """Standardised; each depends on the values up to its own."""
        return self._convolve(self._scales * state, self._filter) / self._divisors

    def from_innovations(self, innovations: Floats) -> Floats:
        return self._convolve(self._divisors * innovations, self._inverse) / self._scales

    def adjoint(self, innovations: Floats) -> Floats:
        filtered = self._convolve(innovations / self._divisors, self._filter.conj())
        return np.asarray(self._scales * filtered)

    def precision(self, state: Floats) -> Floats:
        return self.adjoint(self.innovations(state))

    def factor(self, curvature: list[Floats]) -> Factor:
        """Only near the precision: its bands are those of ARFIMA(0, -r, 0), cut short.

        They are negative off the diagonal and sum to zero, so the cut is positive definite.
        """
        r, lags = self._r, np.arange(1.0, min(self._BANDS, self.size))
        first = special.gamma(1 + 2 * r) / special.gamma(1 + r) ** 2 / self._innovation
        column = np.cumprod(np.append(first, (lags - 1 - r) / (lags + r))).astype(np.float64)
        bands = np.tile(column, (self.size, 1)).T
        bands[0] += curvature[0]
        return _banded(bands)


class Dense(Prior):
    """The latent values are `root` times a standard normal state."""

    def __init__(self, root: Floats) -> None:
        self.size, self._root = len(root), root

    def latent(self, state: Floats) -> Floats:
        return self._root @ state

    def pull(self, gradient: Floats) -> Floats:
        return gradient @ self._root

    def precision(self, state: Floats) -> Floats:
        return state

    def factor(self, curvature: list[Floats]) -> Factor:
        scaled = np.sqrt(curvature[0])[:, None] * self._root
        matrix = scaled.T @ scaled + np.eye(self.size)
        return Factor(linalg.cholesky(matrix, lower=True, check_finite=False), False)
