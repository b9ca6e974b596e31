"""ARFIMA(0, r, 0)."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Mask, Theta
from .. import _defaults
from .precision import Cholesky, SeriesPrior, banded
from .process import Batch, Draws, Factors, FilteredProcess, Form, Values, along


class LongMemory(FilteredProcess):
    """ARFIMA(0, r, 0), whose innovation variance has the name `innovation`."""

    kernel, order, forms = "long_memory", None, (Form.STATE_SPACE, Form.FRACTIONAL)
    #: The ratio of neighbouring factors' decay rates, and the fastest rate.
    _RATIO, _FASTEST = 6.0, 1.5

    def __init__(self, innovation: str) -> None:
        self.innovation = innovation

    def parameters(self, variance: float) -> list[Parameter]:
        # An observed series fixes its innovation variance well; a latent one may have none.
        if self.innovation == "sigma2":
            second = _defaults.scale("sigma2", variance)
        else:
            second = _defaults.variance(self.innovation, variance, 0.3 * variance)
        return [_defaults.bounded("r", 0, 0.5, 0.3), second]

    def _variance(self, theta: Theta) -> Floats:
        return marginal_variance(theta["r"], theta[self.innovation])

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        r = along(theta["r"], separations)
        ratio = special.poch(separations + 1 - r, 2 * r - 1) / special.poch(1 - r, 2 * r - 1)
        return np.asarray(along(self._variance(theta), separations) * ratio)

    def factors(self, theta: Theta, n: int) -> Factors:
        """The process is a continuous mixture of AR(1) series over their coefficient x.

        The mixing density is sin(pi r) / pi x^(r - 1) (1 - x)^(-2r). The trapezoid rule in the log
        of the decay rate gives the factors. Faster ones are white noise, and slower ones, which
        the series is too short to tell apart, become one.
        """
        r, step = theta["r"][:, None], math.log(self._RATIO)
        count = min(math.ceil(math.log(self._FASTEST * n / 3) / step), 7) + 1
        rates = self._FASTEST * self._RATIO ** -np.arange(count + 1.0)
        weights = (
            np.sin(np.pi * r)
            / np.pi
            * step
            * rates
            * np.exp(-r * rates)
            * (-np.expm1(-rates)) ** (-2 * r)
        )
        # The weights of the slow tail form a geometric series.
        decay = self._RATIO ** (2 * r[:, 0] - 1)
        weights[:, -1] /= 1 - decay
        rates = np.tile(rates, (len(r), 1))
        rates[:, -1] *= (1 - decay) / (1 - decay / self._RATIO)
        variances = theta[self.innovation][:, None] * weights
        white = np.maximum(
            self._variance(theta) - variances.sum(axis=1), 1e-3 * theta[self.innovation]
        )
        return Factors(
            np.column_stack([0 * white, np.exp(-rates)]),
            np.column_stack([white, -np.expm1(-2 * rates) * variances]),
            np.column_stack([white, variances]),
        )

    def coordinates(self, theta: Theta) -> list[Floats]:
        return [np.log(0.5 - theta["r"])]

    def local_variance(self, theta: Theta, near: float) -> Floats:
        return theta[self.innovation]

    def batches(self, theta: Theta, n: int, unit: float, draws: Draws) -> Iterator[Batch]:
        yield Batch(slice(None), {"r": theta["r"], "variance": self._variance(theta) / unit}, [])

    def paths(
        self,
        values: Values,
        seen: Mask,
        sample: Callable[[SeriesPrior], Floats],
        random: np.random.Generator,
    ) -> Floats:
        """Samples up to the last observation, and goes on from there with fresh innovations."""
        n = np.flatnonzero(seen)[-1] + 1
        past, whole = (Fractional(values["r"], values[self.innovation], k) for k in (n, len(seen)))
        paths = sample(past)
        later = random.standard_normal((len(paths), len(seen) - n))
        return np.array(
            [
                whole.from_innovations(np.append(past.innovations(path), innovations))
                for path, innovations in zip(paths, later, strict=True)
            ]
        )


def marginal_variance(r: Floats | float, innovation: Floats | float) -> Floats:
    return np.asarray(innovation * special.gamma(1 - 2 * r) / special.gamma(1 - r) ** 2)


def hosking(r: Floats, variance: Floats, n: int) -> tuple[Floats, Floats, Floats]:
    """Innovations of ARFIMA(0, r, 0) are ``convolve(scales * x, weights) / scales``, of sd `sds`.

    `r` and the marginal `variance` have a last axis of length one, which becomes time.
    """
    steps = np.arange(1.0, n)
    scales, weights, shares = (
        np.cumprod(np.concatenate([np.ones_like(r), ratios], axis=-1), axis=-1)
        for ratios in (1 - r / steps, 1 - (1 + r) / steps, 1 - np.square(r / (steps - r)))
    )
    return scales, weights, np.sqrt(variance * shares)


def responses(r: Floats, n: int) -> Floats:
    """To an impulse: the convolution that undoes `hosking`'s weights."""
    steps = np.arange(1.0, n)
    return np.asarray(
        np.cumprod(np.concatenate([np.ones_like(r), (steps - 1 + r) / steps], -1), -1)
    )


class Fractional(SeriesPrior):
    """ARFIMA(0, r, 0), whose innovations are one convolution of it (Hosking, 1981)."""

    _BANDS = 12

    def __init__(self, r: float, innovation: float, n: int) -> None:
        self.size = self.length = n
        self._r, self._innovation = r, innovation
        self._padded = scipy.fft.next_fast_len(2 * n, real=True)
        variance = marginal_variance(r, innovation)
        self._scales, weights, sds = hosking(np.array([r]), np.array([variance]), n)
        self._divisors: Floats = self._scales * sds
        self._filter = scipy.fft.rfft(weights, self._padded)
        self._inverse = scipy.fft.rfft(responses(np.array([r]), n), self._padded)

    def _convolve(self, values: Floats, spectrum: NDArray[np.complexfloating]) -> Floats:
        whole = scipy.fft.irfft(scipy.fft.rfft(values, self._padded) * spectrum, self._padded)
        return np.asarray(whole[: self.size])

    def innovations(self, state: Floats) -> Floats:
        """Standardised; each depends on the values up to its own."""
        return self._convolve(self._scales * state, self._filter) / self._divisors

    def loadings(self, times: Ints, lags: Ints) -> Floats:
        """Of the values at `times`, on the innovations that are `lags` before them."""
        own = responses(np.array([self._r]), int(lags.max()) + 1)[lags]
        return np.asarray(own * self._divisors[times - lags] / self._scales[times])

    def from_innovations(self, innovations: Floats) -> Floats:
        return self._convolve(self._divisors * innovations, self._inverse) / self._scales

    def innovations_adjoint(self, innovations: Floats) -> Floats:
        filtered = self._convolve(innovations / self._divisors, self._filter.conj())
        return np.asarray(self._scales * filtered)

    def precision(self, state: Floats) -> Floats:
        return self.innovations_adjoint(self.innovations(state))

    def factor(self, curvature: Floats) -> Cholesky:
        """Only near the precision: its bands are those of ARFIMA(0, -r, 0), cut short.

        They are negative off the diagonal and sum to zero, so the cut is positive definite.
        """
        r, lags = self._r, np.arange(1.0, min(self._BANDS, self.size))
        first = special.gamma(1 + 2 * r) / special.gamma(1 + r) ** 2 / self._innovation
        column = np.cumprod(np.append(first, (lags - 1 - r) / (lags + r))).astype(np.float64)
        bands = np.tile(column, (self.size, 1)).T
        bands[0] += curvature
        return banded(bands)

    def given(self, data: Floats, noise: float, count: int, random: np.random.Generator) -> Floats:
        if noise:
            raise NotImplementedError("long memory is sampled exactly only without noise")
        gaps, known = np.isnan(data), np.nan_to_num(data)
        paths, size = np.tile(known, (count, 1)), int(gaps.sum())

        def among_gaps(values: Floats) -> Floats:
            spread = np.zeros(len(data))
            spread[gaps] = values
            return self.precision(spread)[gaps]

        for path in paths if size else ():
            shift = self.innovations_adjoint(
                random.standard_normal(len(data)) - self.innovations(known)
            )[gaps]
            operator = scipy.sparse.linalg.LinearOperator((size, size), among_gaps, dtype=float)
            path[gaps] = scipy.sparse.linalg.cg(operator, shift, rtol=1e-8)[0]
        return paths
