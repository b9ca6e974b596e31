"""Joint draws of a latent field at any sites, given the data."""

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from .._base.types import Floats
from ..models._latent import LatentModel
from ..models._laws import Gaussian
from ..models._matern import Matern
from .densities import Values, density_of, level_of, noise_of
from .gaussians import Dense
from .hamiltonian import Chain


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

    def __init__(self, model: LatentModel, process: Matern, data: Floats, sites: Floats) -> None:
        self._model, self._process, self._data = model, process, data
        self._seen = ~np.isnan(data)
        old = process.sites[self._seen]
        self._distances = [
            distance.cdist(*pair) for pair in ((old, old), (old, sites), (sites, sites))
        ]

    def sample(self, values: Values, count: int, random: np.random.Generator) -> Floats:
        law, regressors, seen = self._model._law, self._model._regressors, self._seen
        old, cross, new = (
            self._process.correlation(part / values["phi"]) for part in self._distances
        )
        data, sd = self._data[seen], np.sqrt(values["sigma2"])
        level = level_of(law, regressors, values, len(seen))[seen]
        if isinstance(law, Gaussian):
            root = _root(old + noise_of(law, values) / sd**2 * np.eye(len(old)))
            states = linalg.solve_triangular(root, (data - level) / sd, lower=True)[None]
        else:
            root = _root(old)
            trials = None if regressors.trials is None else regressors.trials[seen]
            density = density_of(law, values, data, level, trials)
            states = Chain(Dense(sd * root), density, random).states(count)
        loadings = linalg.solve_triangular(root, cross, lower=True, check_finite=False)
        rest = random.standard_normal((count, len(new))) @ _root(new - loadings.T @ loadings).T
        return np.asarray(sd * (states @ loadings + rest))
