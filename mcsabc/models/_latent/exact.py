"""Full likelihoods of the time-series models."""

import numpy as np
import scipy

from ..._base import kernels, limits
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta
from ..._engine.machine import local_machine
from ..._engine.task import Likelihood
from .._processes.long_memory import hosking
from .kernel import KernelLikelihood
from .signal import Signal


class Grid(KernelLikelihood):
    """An AR(1) state, on a grid that follows it."""

    def paths(self, theta: Theta, each: int, seed: int) -> Floats:
        """`each` draws of the state given the data, for every row of `theta`."""
        machine = local_machine()
        paths = self._observed.grid_paths(machine, self._parameters(theta), each, seed)
        if not np.isfinite(paths).all():
            raise ValueError("the data are impossible at some of the posterior's draws")
        return paths.astype(float)

    def _run(
        self, rows: kernels.Parameters, indices: Indices, seed: int, machine: Machine
    ) -> Floats:
        return self._observed.grid(machine, rows)


class Particles(KernelLikelihood):
    grain = 1

    def __init__(self, signal: Signal, data: Floats, count: int) -> None:
        super().__init__(signal, data)
        self._count = count

    def _run(
        self, rows: kernels.Parameters, indices: Indices, seed: int, machine: Machine
    ) -> Floats:
        return self._observed.particles(machine, (rows, indices, seed), self._count)


class FractionalLikelihood(Likelihood):
    """ARFIMA(0, r, 0) by the Durbin-Levinson innovations.

    Their coefficients have a closed form (Hosking, 1981) that makes them one convolution, so the
    cost is O(n log n). A gap is an unknown additive outlier, which is integrated out.
    """

    def __init__(self, signal: Signal, data: Floats) -> None:
        self._signal, self._data = signal, data
        self.grain = int(np.clip(2**14 // len(data), 1, 64))
        self._gaps = np.flatnonzero(~signal.design.observed)

    @staticmethod
    def can_hold(signal: Signal, most: int = limits.GAP_ENTRIES) -> bool:
        """Each gap needs a column as long as the series."""
        observed = signal.design.observed
        return int(np.count_nonzero(~observed)) * len(observed) <= most

    def evaluate(self, theta: Theta) -> Floats:
        n, r = len(self._data), theta["r"][:, None]
        length = scipy.fft.next_fast_len(2 * n, real=True)
        scales, weights, sds = hosking(r, self._signal.covariance(theta, np.zeros(1)), n)
        residuals = self._data - self._signal.means(theta)
        spectrum = scipy.fft.rfft(scales * residuals, length) * scipy.fft.rfft(weights, length)
        errors = scipy.fft.irfft(spectrum, length)[:, :n] / (scales * sds)
        total: Floats = -np.log(sds).sum(axis=1) - 0.5 * np.square(errors).sum(axis=1)
        if len(self._gaps):
            total += [self._freed(*row) for row in zip(scales, weights, sds, errors, strict=True)]
        return total

    def _freed(self, scales: Floats, weights: Floats, sds: Floats, errors: Floats) -> float:
        n = len(errors)
        shifted = np.lib.stride_tricks.sliding_window_view(np.append(np.zeros(n), weights), n)
        impulses = shifted[n - self._gaps] * scales[self._gaps, None] / (scales * sds)
        return over_gaps(impulses @ impulses.T, impulses @ errors)


def over_gaps(gram: Floats, shift: Floats) -> float:
    """What integrating out the gaps adds to a log-likelihood, given their precision, and its
    product with the residuals."""
    if not np.isfinite(gram).all() or not gram[0, 0] > 0:
        return -np.inf
    return float(0.5 * (shift @ np.linalg.solve(gram, shift) - np.linalg.slogdet(gram)[1]))
