"""Full likelihoods of the time-series models."""

from abc import abstractmethod

import numpy as np
from scipy import fft

from .. import _core
from .._base import kernels
from .._base.kernels import Machine
from .._base.types import Floats, Indices, Theta, take
from .._engine.task import Likelihood, Task
from ._laws import Binomial, Poisson, Volatility
from ._signal import Signal

_MOST_NODES = 2048
#: The grid reaches this many stationary standard deviations, or this far past the data.
_REACH, _MARGIN = 7.0, 8.0


class _ByRow(Task):
    """A Rust filter that gives each parameter row a thread of its own."""

    grain = 1

    def __init__(self, signal: Signal, data: Floats) -> None:
        self._signal, self._data = signal, kernels.singles(data)

    def columns(self, theta: Theta) -> Floats:
        return self._signal.factors(theta)

    def prepare(self, theta: Theta) -> tuple[_core.Observed, Floats]:
        law, rows = self._signal.rows(theta, self.columns(theta))
        return _core.Observed(self._signal.design, law, self._data), rows

    @abstractmethod
    def _run(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats: ...

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        step = self._signal.law.most_rows
        parts = [slice(start, start + step) for start in range(0, len(indices), step)]
        return np.concatenate(
            [self._run(take(theta, rows), indices[rows], seed, machine) for rows in parts]
        )


class Grid(_ByRow):
    """An AR(1) state on a grid. `fineness` divides the spacing that the likelihood needs."""

    def __init__(self, signal: Signal, data: Floats, fineness: float = 1.0) -> None:
        super().__init__(signal, data)
        self._fineness = fineness
        seen, law = data[signal.design.observed], signal.law
        # Where the data put the signal, and how sharply one observation can locate it.
        self._span, self._sharpness = (-np.inf, np.inf), 4.0
        if isinstance(law, Volatility):
            sizes = np.abs(seen[seen != 0])
            self._span = (2 * np.log(np.quantile(sizes, 0.01)), 2 * np.log(sizes.max()))
        elif isinstance(law, Poisson | Binomial):
            low = np.log(seen.min()) if seen.min() > 0 else -_MARGIN
            self._span, self._sharpness = (low, np.log(seen.max())), max(float(seen.max()), 4.0)

    def columns(self, theta: Theta) -> Floats:
        factors, signal = self._signal.factors(theta), self._signal
        gamma, tau2, variance = factors.T
        coefficients = signal.coefficients(theta)
        swing = (np.abs(coefficients[:, 1:]) * np.abs(signal.covariates).max(axis=0)).sum(
            axis=1
        ) + _MARGIN
        with np.errstate(all="ignore"):
            reach = _REACH * np.sqrt(variance)
            low = np.clip(
                self._span[0] - coefficients[:, 0] - swing, -reach, -np.minimum(reach, _MARGIN)
            )
            high = np.clip(
                self._span[1] - coefficients[:, 0] + swing, np.minimum(reach, _MARGIN), reach
            )
            # The trapezoid rule's error falls like exp(-2 pi^2 (sd / spacing)^2): here 1e-8.
            spacing = ((1 + gamma**2) / tau2 + self._sharpness) ** -0.5 / self._fineness
            count = np.clip(
                np.nan_to_num(np.ceil((high - low) / spacing / 16) * 16), 16, _MOST_NODES
            )
        return np.column_stack([factors, low, (high - low) / (count - 1), count])

    def _run(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        observed, rows = self.prepare(theta)
        return observed.grid(machine, rows)


class Particles(_ByRow):
    def __init__(self, signal: Signal, data: Floats, count: int) -> None:
        super().__init__(signal, data)
        self._count = count

    def _run(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        observed, rows = self.prepare(theta)
        return observed.particles(machine, (rows, indices, seed), self._count)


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


class Fractional(Likelihood):
    """ARFIMA(0, r, 0) by the Durbin-Levinson innovations.

    Their coefficients have a closed form (Hosking, 1981) that makes them one convolution, so the
    cost is O(n log n). A gap is an unknown additive outlier, which is integrated out.
    """

    def __init__(self, signal: Signal, data: Floats) -> None:
        self._signal, self._data = signal, data
        self.grain = int(np.clip(2**14 // len(data), 1, 64))
        self._gaps = np.flatnonzero(~signal.design.observed)
        if len(self._gaps) * len(data) > 5e7:
            raise ValueError(
                'method="exact" cannot hold so many gaps in so long a series; use "adaptive"'
            )

    def evaluate(self, theta: Theta) -> Floats:
        n, r = len(self._data), theta["r"][:, None]
        length = fft.next_fast_len(2 * n, real=True)
        scales, weights, sds = hosking(r, self._signal.covariance(theta, np.zeros(1)), n)
        residuals = self._data - self._signal.coefficients(theta)[:, :1]
        spectrum = fft.rfft(scales * residuals, length) * fft.rfft(weights, length)
        errors = fft.irfft(spectrum, length)[:, :n] / (scales * sds)
        total: Floats = -np.log(sds).sum(axis=1) - 0.5 * np.square(errors).sum(axis=1)
        if len(self._gaps):
            total += [self._freed(*row) for row in zip(scales, weights, sds, errors, strict=True)]
        return total

    def _freed(self, scales: Floats, weights: Floats, sds: Floats, errors: Floats) -> float:
        """What integrating out the gaps adds to the log-likelihood."""
        n = len(errors)
        shifted = np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(n), weights), n)
        impulses = shifted[n - self._gaps] * scales[self._gaps, None] / (scales * sds)
        gram, pull = impulses @ impulses.T, impulses @ errors
        if not np.isfinite(gram).all() or not gram[0, 0] > 0:
            return -np.inf
        return float(0.5 * (pull @ np.linalg.solve(gram, pull) - np.linalg.slogdet(gram)[1]))
