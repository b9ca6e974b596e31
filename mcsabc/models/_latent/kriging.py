"""Joint draws of a latent field at any sites, given the data."""

import numpy as np
import scipy

from ..._base.types import Floats, Theta
from .._processes.matern import Matern
from .._processes.precision import Dense, root_of
from .density import Density
from .hamiltonian import Chain
from .signal import Signal


class Kriging:
    """Holds the distances, which every parameter value shares."""

    def __init__(self, signal: Signal, process: Matern, data: Floats, sites: Floats) -> None:
        self._signal, self._process, self._data = signal, process, data
        self._seen = signal.design.observed
        self._density = Density(signal, data, self._seen)
        old, sites = process.points[self._seen], process.embedded(sites)
        self._distances = [
            process.between(*pair) for pair in ((old, old), (old, sites), (sites, sites))
        ]

    def sample(self, row: Theta, count: int, random: np.random.Generator) -> Floats:
        """In the kernels' units."""
        signal = self._signal
        old, cross, new = (self._process.correlations(row, part)[0] for part in self._distances)
        sd = np.sqrt(signal.covariance(row, np.zeros(1)).item())
        if signal.law.gaussian:
            root = root_of(old + signal.noise(row) / sd**2 * np.eye(len(old)))
            residuals = (self._data - signal.means(row)[0])[self._seen]
            states = scipy.linalg.solve_triangular(root, residuals / sd, lower=True)[None]
        else:
            root = root_of(old)
            states = Chain(Dense(sd * root), self._density.at(row), random).states(count)
        loadings = scipy.linalg.solve_triangular(root, cross, lower=True, check_finite=False)
        rest = random.standard_normal((count, len(new))) @ root_of(new - loadings.T @ loadings).T
        return np.asarray(sd * (states @ loadings + rest))
