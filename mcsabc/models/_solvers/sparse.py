"""A state whose innovations are ``B x``, for a sparse triangle B. Each latent value is the sum of
a few parts of it, ``A x``, so the precision given the data, ``B'B + A'TA``, is sparse too."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ... import _core
from ..._base import kernels, validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from .solver import DirectSolver, Factor, triangle

#: Stands for no noise at all, as a share of an innovation's variance.
_LEAST_NOISE = 1e-14


class _SparseFactor(Factor):
    def __init__(
        self, pattern: _core.SparsePattern, root: Floats, machine: Machine, precisions: Floats
    ) -> None:
        ones = np.ones(len(root))
        found = pattern.factor(machine, np.append(root, ones), np.append(ones, precisions))
        if found is None:
            raise np.linalg.LinAlgError("the precision is not positive definite")
        self._factor, self._machine = found, machine
        self.size, self._parts = len(root), len(root) // len(precisions)
        self.log_determinant = found.log_determinant() - 2 * float(np.log(root[:, -1]).sum())

    def states(self, normals: Floats) -> Floats:
        found = np.array(normals, order="C")
        self._factor.solve(found.reshape(-1, self.size), True)
        return found

    def latent(self, states: Floats) -> Floats:
        if self._parts == 1:
            return states
        return np.asarray(states.reshape(*states.shape[:-1], -1, self._parts).sum(axis=-1))

    def colour(self, normals: Floats) -> Floats:
        return self.latent(self.states(normals))

    def whiten(self, gradients: Floats) -> Floats:
        found = np.ascontiguousarray(np.repeat(gradients, self._parts, axis=-1))
        self._factor.solve(found.reshape(-1, self.size), False)
        return found

    def variances(self) -> Floats:
        return self._factor.variances(self._machine, self.size)


class Sparse(DirectSolver):
    #: Of the state, in each latent value. They follow one another.
    _parts = 1

    @cached_property
    @abstractmethod
    def members(self) -> kernels.Sites:
        """The columns of each row of B, its own last."""

    @abstractmethod
    def root(self, row: Theta, variance: float, machine: Machine) -> Floats:
        """The values of B there."""

    @property
    def sweep_cost(self) -> float:
        return 2.8 * self.cost

    @cached_property
    def _patterns(self) -> list[_core.SparsePattern]:
        return []

    def _pattern(self, machine: Machine) -> _core.SparsePattern:
        """Of B over A."""
        if not self._patterns:
            (n, width), columns = (
                self.members.shape,
                np.append(self.members, self.members[:, -1]),
            )
            starts = np.append(width * np.arange(n), width * n + np.arange(0, n + 1, self._parts))
            found = _core.SparsePattern(machine, kernels.sites(starts), columns, n)
            validate.room_for(16 * found.entries, f"a sparse factor for {self.sites.size:,} sites")
            self._patterns.append(found)
        return self._patterns[0]

    def prior(self, row: Theta, variance: float, machine: Machine) -> Callable[[Floats], Factor]:
        root = self.root(row, variance, machine)
        return partial(_SparseFactor, self._pattern(machine), root, machine)

    def cross_products(
        self, row: Theta, variance: float, noise: Floats, columns: Floats, machine: Machine
    ) -> tuple[float, Floats]:
        """``c' V^-1 c`` is the least over x of ``|B x|^2 + |c - A x|^2 / noise``. As a sum of
        squares it keeps its digits when the noise is small."""
        root = self.root(row, variance, machine)
        precisions = 1 / np.maximum(noise, _LEAST_NOISE / root[:, -1].max() ** 2)
        factor = _SparseFactor(self._pattern(machine), root, machine, precisions)
        states = factor.states(factor.whiten(precisions * columns.T))
        innovations = sum(root[:, [k]] * states.T[own] for k, own in enumerate(self.members.T))
        latent = factor.latent(states).T
        stacked = np.vstack([innovations, np.sqrt(precisions)[:, None] * (columns - latent)])
        return factor.log_determinant - float(np.log(precisions).sum()), triangle(stacked)
