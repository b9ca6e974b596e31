"""More neighbours than a sparse factor can afford, with the factor for a few as the preconditioner.

With C that factor's root and P the precision that is wanted, ``M = C' P C`` is near the identity.
So conjugate gradients need a few steps, and ``log |M| = E z' log(M) z`` needs a few vectors z of
signs (Ubaru, Chen and Saad, 2017). They are always the same, so their error hardly changes with
the parameters. The variances are the preconditioner's, to which EP's likelihood is insensitive.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy

from ..._base import streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from .._processes.vecchia import conditional_cost
from .latent_neighbours import LatentNeighbours
from .solver import Factor, Inverse, LatentSolver

#: Vectors of signs. Lanczos steps end when one changes the log determinant by this little.
_PROBES, _SETTLED, _MOST_STEPS = 24, 0.3, 30
#: Of the residual, over the right-hand side.
_TOLERANCE, _MOST_ITERATIONS = 1e-7, 300
#: Seconds for each neighbour of a site, in all the products with B.
_NEIGHBOUR = 1.5e-7


def _dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second)[:, None])


class _Preconditioned(Inverse):
    def __init__(
        self,
        root: "scipy.sparse.csr_array",
        change: float,
        probes: Floats,
        coarse: Callable[[Floats], Factor],
        machine: Machine,
        precisions: Floats,
    ) -> None:
        self._root, self._precisions, self._machine = root, precisions, machine
        self._factor = coarse(precisions)
        self.log_determinant = self._factor.log_determinant + change + self._log_determinant(probes)

    def _times(self, vectors: Floats) -> Floats:
        """By M."""
        self._machine.check_time()
        latent = self._factor.colour(vectors)
        prior = self._root.T @ (self._root @ np.ascontiguousarray(latent.T))
        return self._factor.whiten(prior.T + self._precisions * latent)

    def _log_determinant(self, probes: Floats) -> float:
        """Of M, by Gauss's rule on each probe's tridiagonal matrix."""
        bands, size, found = (
            np.zeros((len(probes), _MOST_STEPS + 1, _MOST_STEPS + 1)),
            probes.shape[1],
            np.inf,
        )
        last, vectors = np.zeros((len(probes), 1)), probes / np.sqrt(size)
        for k in range(_MOST_STEPS):
            product = self._times(vectors) - bands[:, k, [k - 1]] * last
            bands[:, k, [k]] = _dots(product, vectors)
            values, axes = np.linalg.eigh(bands[:, : k + 1, : k + 1])
            before, found = (
                found,
                float(size * (axes[:, 0] ** 2 * np.log(values)).sum(axis=1).mean()),
            )
            if not abs(found - before) > _SETTLED:
                return found
            product -= bands[:, k, [k]] * vectors
            bands[:, k + 1, [k]] = np.sqrt(_dots(product, product))
            last, vectors = vectors, product / np.maximum(bands[:, k + 1, [k]], 1e-100)
        raise np.linalg.LinAlgError("the log determinant did not converge")

    def solve(self, gradients: Floats) -> Floats:
        residuals = self._factor.whiten(np.atleast_2d(gradients))
        found, directions = np.zeros_like(residuals), residuals.copy()
        goal = _TOLERANCE**2 * (squares := _dots(residuals, residuals))
        for _ in range(_MOST_ITERATIONS):
            if not (squares > goal).any():
                return self._factor.colour(found).reshape(gradients.shape)
            product = self._times(directions)
            lengths = squares / np.maximum(_dots(directions, product), 1e-300)
            found += lengths * directions
            residuals -= lengths * product
            before, squares = squares, _dots(residuals, residuals)
            directions = residuals + squares / np.maximum(before, 1e-300) * directions
        raise np.linalg.LinAlgError("conjugate gradients did not converge")

    def solve_roughly(self, gradients: Floats) -> Floats:
        return self._factor.solve(gradients)

    def variances(self) -> Floats:
        return self._factor.variances()


class Iterative(LatentSolver):
    def __init__(self, coarse: LatentNeighbours, fine: LatentNeighbours) -> None:
        super().__init__(fine.sites)
        self._coarse, self._fine, self.neighbours = coarse, fine, fine.neighbours

    @property
    def cost(self) -> float:
        count = self._fine.neighbours
        return 6 * self._coarse.cost + self.sites.size * (
            count * _NEIGHBOUR + conditional_cost(count)
        )

    @property
    def memory(self) -> float:
        return self._coarse.memory + self.sites.size * (24 * self._fine.neighbours + 64 * _PROBES)

    @cached_property
    def _probes(self) -> Floats:
        signs = streams.generator(0, "probes").integers(2, size=(_PROBES, self.sites.size))
        return 2.0 * signs - 1

    def prior(self, row: Theta, variance: float, machine: Machine) -> Callable[[Floats], Inverse]:
        coarse, fine = self._coarse, self._fine
        values, n = fine.root(row, variance, machine), self.sites.size
        starts = values.shape[1] * np.arange(n + 1, dtype=np.int32)
        root = scipy.sparse.csr_array(
            (values.ravel(), fine.members.ravel().view(np.int32), starts), (n, n)
        )
        # What the finer model changes in log |K|.
        change = -2 * float(
            np.log(values[:, -1] / coarse.root(row, variance, machine)[:, -1]).sum()
        )
        return partial(
            _Preconditioned,
            root,
            change,
            self._probes,
            coarse.prior(row, variance, machine),
            machine,
        )
