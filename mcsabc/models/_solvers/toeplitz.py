"""ARFIMA without noise, whose innovations are a convolution. A gap is an unknown additive outlier,
which is integrated out, and so costs as much as a covariate."""

import math

import numpy as np
import scipy

from ..._base import limits
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from .._processes.short_memory import Factor, ShortMemory
from .sites import Sites
from .solver import NoisySolver


def cost(length: int, gaps: int, each_gap: float = 4e-8) -> float:
    """Of one likelihood, in seconds on a nominal machine."""
    return length * (8 * each_gap + gaps * (each_gap + 5e-11 * gaps))


class Toeplitz(NoisySolver):
    def __init__(self, sites: Sites) -> None:
        super().__init__(sites)
        self._process = (
            sites.process if isinstance(sites.process, ShortMemory) else ShortMemory(0, 0)
        )
        self._times = (sites.points[:, 0] - sites.points.min()).astype(np.intp)
        self._length = int(self._times.max()) + 1
        self._gaps = np.setdiff1d(np.arange(self._length), self._times)

    @property
    def cost(self) -> float:
        gaps = len(self._gaps)
        return (
            cost(self._length, gaps) if gaps * self._length <= limits.GAP_ENTRIES // 5 else math.inf
        )

    @property
    def memory(self) -> float:
        return 80.0 * self._length * (1 + len(self._gaps))

    def cross_products(
        self, row: Theta, variance: float, noise: Floats, columns: Floats, machine: Machine
    ) -> tuple[float, Floats]:
        gaps, process = len(self._gaps), self.sites.process
        series = np.zeros((1, gaps + columns.shape[1], self._length))
        series[0, np.arange(gaps), self._gaps], series[0][gaps:, self._times] = 1.0, columns.T
        logs, gram = Factor(self._process, row, self._length).gram(series)
        if not np.isfinite(gram).all():
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        root = scipy.linalg.cholesky(gram[0], check_finite=False)
        innovation = (
            variance
            * (process.local_variance(row, 1) / process.covariance(row, np.zeros(1))).item()
        )
        logs = (
            logs[0]
            + 2 * np.log(np.diag(root)[:gaps]).sum()
            + self.sites.size * math.log(innovation)
        )
        return float(logs), root[gaps:, gaps:] / math.sqrt(innovation)
