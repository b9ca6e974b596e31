"""A sum of AR(1) factors. Each factor's innovation needs only its value at the last observed time,
so the sparse factor is a band."""

from functools import cached_property

import numpy as np

from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from .._processes.process import FilteredProcess
from .sites import Sites
from .sparse import Sparse

#: Seconds for a value of the state.
_VALUE = 6e-7


class StateSpace(Sparse):
    def __init__(self, sites: Sites, process: FilteredProcess) -> None:
        super().__init__(sites)
        self._process, self._length = process, int(np.ptp(sites.points)) + 1
        guess = {part.name: np.array([part.guess]) for part in process.parameters(1.0)}
        self._parts = process.factors(guess, self._length).variance.shape[1]

    @property
    def cost(self) -> float:
        return self.sites.size * self._parts * _VALUE

    @cached_property
    def members(self) -> kernels.Sites:
        own = np.arange(self.sites.size * self._parts)
        return kernels.sites(np.column_stack([np.maximum(own - self._parts, 0), own]))

    def root(self, row: Theta, variance: float, machine: Machine) -> Floats:
        factors, steps = (
            self._process.factors(row, self._length),
            np.diff(self.sites.points, axis=0),
        )
        slopes = np.pad(factors.coefficient**steps, ((1, 0), (0, 0)))
        variances = factors.variance * variance / self._process.covariance(row, np.zeros(1))
        sds = np.sqrt(variances * (1 - slopes) * (1 + slopes))
        return np.column_stack([(-slopes / sds).ravel(), 1 / sds.ravel()])
