"""The precision matrix Q of a stationary series, without forming it.

With u its first column, v = (0, u[n-1], ..., u[1]), and L(.) the lower triangular Toeplitz matrix,
``u[0] Q = L(u) L(u)' - L(v) L(v)'`` (Gohberg and Semencul, 1972).
"""

import numpy as np
import scipy

from ..._base.types import Floats

#: Of the residual, in conjugate gradients.
_TOLERANCE, _MOST_ITERATIONS = 1e-11, 1000


def _first_column(covariances: Floats) -> Floats:
    """By conjugate gradients, with T. Chan's (1988) circulant as the preconditioner."""
    n, fft = len(covariances), scipy.fft
    shares, length = np.arange(n) / n, fft.next_fast_len(2 * n, real=True)
    circulant = fft.rfft((1 - shares) * covariances + shares * np.roll(covariances[::-1], 1)).real
    whole = 2 * fft.rfft(covariances, length).real - covariances[0]
    matrix, inverse = (
        scipy.sparse.linalg.LinearOperator((n, n), product, dtype=float)
        for product in (
            lambda x: fft.irfft(whole * fft.rfft(x, length), length)[:n],
            lambda x: fft.irfft(fft.rfft(x) / circulant, n),
        )
    )
    found, failed = scipy.sparse.linalg.cg(
        matrix, np.eye(1, n)[0], rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=inverse
    )
    if failed or not found[0] > 0:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(found)


class ToeplitzInverse:
    def __init__(self, covariances: Floats) -> None:
        first = _first_column(covariances)
        u = first / np.sqrt(first[0])
        v = np.append(0.0, u[:0:-1])
        self.diagonal: Floats = np.cumsum(u * u - v * v)
        self._length = scipy.fft.next_fast_len(2 * len(u), real=True)
        self._spectra = scipy.fft.rfft([u, v], self._length)

    def times(self, vectors: Floats) -> Floats:
        """Q times each row."""
        n, length, fft = len(self.diagonal), self._length, scipy.fft
        spectrum = fft.rfft(vectors, length)
        u, v = (
            own * fft.rfft(fft.irfft(own.conj() * spectrum, length)[..., :n], length)
            for own in self._spectra
        )
        return np.asarray(fft.irfft(u - v, length)[..., :n])
