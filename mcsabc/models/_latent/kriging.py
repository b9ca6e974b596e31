"""Joint draws of a latent field at any sites, given the data."""

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from ..._base.types import Floats, Theta
from .._processes.matern import Matern
from .._processes.precision import Dense
from .density import Density
from .hamiltonian import Chain
from .signal import Signal


def _root(matrix: Floats) -> Floats:
    """Of a matrix of about unit size, which repeated sites or a smooth field make singular."""
    diagonal = np.diag(matrix).copy()
    for nudge in (1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        np.fill_diagonal(matrix, diagonal + nudge)
        try:
            return np.asarray(linalg.cholesky(matrix, lower=True, check_finite=False))
        except linalg.LinAlgError:
            continue
    raise ValueError("the field's covariance is singular at these sites")


class Kriging:
    """Holds the distances, which every parameter value shares."""

    def __init__(self, signal: Signal, process: Matern, data: Floats, sites: Floats) -> None:
        self._signal, self._process, self._data = signal, process, data
        self._seen = signal.design.observed
        self._density = Density(signal, data, self._seen)
        old = process.sites[self._seen]
        self._distances = [
            distance.cdist(*pair) for pair in ((old, old), (old, sites), (sites, sites))
        ]

    def sample(self, row: Theta, count: int, random: np.random.Generator) -> Floats:
        """In the kernels' units."""
        signal = self._signal
        old, cross, new = (self._process.correlation(part / row["phi"]) for part in self._distances)
        sd = np.sqrt(signal.covariance(row, np.zeros(1)).item())
        if signal.law.gaussian:
            root = _root(old + signal.noise(row) / sd**2 * np.eye(len(old)))
            residuals = (self._data - signal.means(row)[0])[self._seen]
            states = linalg.solve_triangular(root, residuals / sd, lower=True)[None]
        else:
            root = _root(old)
            states = Chain(Dense(sd * root), self._density.at(row), random).states(count)
        loadings = linalg.solve_triangular(root, cross, lower=True, check_finite=False)
        rest = random.standard_normal((count, len(new))) @ _root(new - loadings.T @ loadings).T
        return np.asarray(sd * (states @ loadings + rest))
