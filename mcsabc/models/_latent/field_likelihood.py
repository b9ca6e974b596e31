"""The likelihood of a field of counts, by importance sampling.

The proposal comes from expectation propagation (Minka, 2001). Laplace's approximation sits at the
mode, which for small counts is far from the mean, and its weights have very heavy tails.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from ..._base import streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, take
from ..._engine.task import Task, in_threads
from .._processes.precision import Cholesky, Dense, root_of
from .density import Density, Expansion, Laplace, tilted
from .signal import Signal

#: Antithetic pairs in each of the two estimates.
_PAIRS = 64
#: Sweeps from Laplace's approximation, and the share of each step that is taken. The estimate is
#: unbiased however far they get.
_SWEEPS, _DAMPING = 4, 0.75


def _proposal(root: Floats, density: Callable[[Floats], Expansion]) -> tuple[Floats, Cholesky]:
    """The mean and the precision's factor of a normal state, whose latent values are `root` times
    it."""
    prior = Dense(root)
    laplace = Laplace(prior, density)
    state, factor = laplace.mode, laplace.factor
    at = density(mean := root @ state)
    precisions, shifts = at.curvature, at.curvature * mean + at.slope
    for _ in range(_SWEEPS):
        loadings = scipy.linalg.solve_triangular(
            factor.lower, root.T, lower=True, check_finite=False
        )
        variance = np.einsum("ij,ij->j", loadings, loadings)
        _, moved, matched = tilted(density, mean, variance, precisions, shifts)
        gain = np.maximum(_DAMPING * (1 / matched - 1 / variance), -precisions)
        precisions, shifts = precisions + gain, shifts + gain * mean + _DAMPING * moved / matched
        factor = prior.factor(precisions)
        state = factor.colour(factor.whiten(prior.adjoint(shifts)))
        mean = root @ state
    return state, factor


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
        try:
            state, factor = _proposal(root, density)
        except np.linalg.LinAlgError:
            return np.full(2, -np.inf)
        normals = random.standard_normal((2 * _PAIRS, len(root)))
        lower = factor.lower
        steps = scipy.linalg.solve_triangular(
            lower, normals.T, lower=True, trans=1, check_finite=False
        ).T
        signs = np.array([1.0, -1.0])[:, None, None]
        latent = root @ state + signs * (steps @ root.T)
        squares = np.square(state + signs * steps).sum(axis=2) - np.square(normals).sum(axis=1)
        logs = (
            density(latent.reshape(-1, len(root))).values.sum(axis=1).reshape(2, -1) - squares / 2
        )
        halves = scipy.special.logsumexp(logs.reshape(2, 2, _PAIRS), axis=(0, 2))
        return np.asarray(halves - math.log(2 * _PAIRS) - np.log(np.diag(lower)).sum())

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(row: int) -> Floats:
            random = streams.generator(seed, "field", indices[row])
            return self._estimates(take(theta, slice(row, row + 1)), random)[None]

        return in_threads(run, range(len(indices)), machine)
