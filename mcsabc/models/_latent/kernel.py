"""Log-likelihoods that Rust computes."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, take
from ..._engine.task import Task
from .signal import Signal


class KernelLikelihood(Task):
    def __init__(self, signal: Signal, data: Floats) -> None:
        self._signal, self._data = signal, kernels.singles(data)

    @cached_property
    def _observed(self) -> _core.Observed:
        return _core.Observed(self._signal.design, self._data)

    def _parameters(self, theta: Theta) -> kernels.Parameters:
        return self._signal.parameters(theta, self._signal.factors(theta))

    def _most_rows(self, machine: Machine) -> int:
        return self._signal.law.most_rows

    @abstractmethod
    def _run(
        self, rows: kernels.Parameters, indices: Indices, seed: int, machine: Machine
    ) -> Floats: ...

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        step = self._most_rows(machine)
        parts = [slice(start, start + step) for start in range(0, len(indices), step)]
        return np.concatenate(
            [
                self._run(self._parameters(take(theta, rows)), indices[rows], seed, machine)
                for rows in parts
            ]
        )
