"""The likelihood of a field of counts, by importance sampling around Laplace's approximation."""

import math
from functools import cached_property

import numpy as np
import scipy

from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, take
from ..._engine.task import Task, in_threads
from .._processes.precision import Dense, root_of
from .density import Density, Laplace
from .signal import Signal

#: Antithetic pairs in each of the two estimates.
_PAIRS = 64


class FieldLikelihood(Task):
    """Each row has the logs of two independent unbiased estimates, whose gap shows their noise."""

    grain = 1

    def __init__(self, signal: Signal, data: Floats, distances: Floats) -> None:
        seen = signal.design.observed
        self._signal, self._data, self._distances = signal, data, distances[np.ix_(seen, seen)]

    @cached_property
    def _density(self) -> Density:
        return Density(self._signal, self._data, self._signal.design.observed)

    def _estimates(self, row: Theta, random: np.random.Generator) -> Floats:
        covariance = self._signal.covariance(row, self._distances)[0]
        if not 0 < (variance := covariance[0, 0]) < math.inf:
            return np.full(2, -np.inf)
        root, density = math.sqrt(variance) * root_of(covariance / variance), self._density.at(row)
        laplace = Laplace(Dense(root), density)
        normals = random.standard_normal((2 * _PAIRS, len(root)))
        lower = laplace.factor.lower
        steps = scipy.linalg.solve_triangular(
            lower, normals.T, lower=True, trans=1, check_finite=False
        ).T
        signs = np.array([1.0, -1.0])[:, None, None]
        latent = root @ laplace.mode + signs * (steps @ root.T)
        squares = np.square(laplace.mode + signs * steps).sum(axis=2) - np.square(normals).sum(
            axis=1
        )
        logs = density(latent.reshape(-1, len(root))).value.reshape(2, -1) - squares / 2
        halves = scipy.special.logsumexp(logs.reshape(2, 2, _PAIRS), axis=(0, 2))
        return np.asarray(halves - math.log(2 * _PAIRS) - np.log(np.diag(lower)).sum())

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(row: int) -> Floats:
            random = np.random.default_rng([seed, int(indices[row])])
            return self._estimates(take(theta, slice(row, row + 1)), random)[None]

        return in_threads(run, range(len(indices)), machine)
