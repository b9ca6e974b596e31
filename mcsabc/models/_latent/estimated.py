"""Scores of latent models by Fisher's identity (the paper's section 2.4), direct or tabulated.

For tuples y_j with latent values x ~ g, and one sample x_1, ..., x_N from a proposal q,

    score = sum_j  sum_i w_ij [grad log g(x_i) + grad log f(y_j | x_i)] / sum_i w_ij,
    w_ij  = f(y_j | x_i) g(x_i) / q(x_i).

This module draws the sample, and gives its log g / q and grad log g. The kernel `Direct` does the
rest for each data set. The paper takes q = g at the point estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from ... import _core
from ..._base import kernels, streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Ints, Theta
from ...scores._cells import Binning
from ...scores._layouts import Component, Tuples
from ...scores._stencil import Stencil
from ...scores._summary import Piece
from .kernel import KernelLikelihood
from .signal import Signal

#: Irregular pairs of one component share this many latent samples, by distance and by any of
#: this many directions.
_MOST_KINDS, _SECTORS = 12, 4
#: The unconstrained step for the law's own parameters, whose differences are in single precision.
_LAW_STEP = 0.02


@dataclass(frozen=True)
class Draws:
    """The latent sample, as standard normals: independent as in the paper, or quasi-random."""

    count: int
    seed: int
    independent: bool = False

    def normals(self, size: int, label: int) -> tuple[Floats, Floats]:
        """Draws and log weights. Each `label` has a sample of its own."""
        random = streams.generator(self.seed, "latent sample", size, label)
        if self.independent:
            return random.standard_normal((self.count, size)), np.zeros(self.count)
        # A proposal wider than the latent law reaches the values behind extreme observations.
        spread = 1 + 0.8 / size
        uniforms = scipy.stats.qmc.Sobol(size, rng=random).random_base2(
            int(self.count - 1).bit_length()
        )
        plain = special.ndtri(np.clip(uniforms, 1e-10, 1 - 1e-10))
        return spread * plain, -0.5 * (spread**2 - 1) * np.square(plain).sum(axis=1)


def _pooled(offsets: Floats) -> tuple[Ints, Floats]:
    """A few kinds of pair, by distance and by any direction, and their mean separations."""
    directed, distances = np.iscomplexobj(offsets), np.abs(offsets)
    count = _MOST_KINDS // (_SECTORS if directed else 1)
    ends = np.quantile(distances, np.arange(1, count + 1) / count, method="higher")
    angles = np.angle(offsets) % np.pi
    keys = _SECTORS * np.searchsorted(ends, distances) + angles * _SECTORS // np.pi % _SECTORS
    kinds = np.unique(keys, return_inverse=True)[1]
    means, turns = (np.bincount(kinds, part) / np.bincount(kinds) for part in (distances, angles))
    means = means * np.exp(1j * turns) if directed else means
    return kinds, means[:, None, None] * (1 - np.eye(2))


def _by_kind(group: Tuples) -> Iterator[tuple[Ints, Floats]]:
    """The tuples and separations of each kind, pooling irregular pairs by distance."""
    members, kinds = group.listed()
    separations = group.separations
    if group.size == 2 and len(separations) > _MOST_KINDS:
        kinds, separations = _pooled(separations[kinds, 0, 1])
    for kind, separation in enumerate(separations):
        yield members[kinds == kind], separation


def _factors(signal: Signal, theta: Theta, separation: Floats) -> Floats:
    """Cholesky factors of the latent tuple for each row; NaN where there is none."""
    covariances = signal.covariance(theta, separation)
    size = len(separation)
    covariances += 1e-10 * covariances[:, :1, :1] * np.eye(size)
    factors = np.zeros_like(covariances)
    with np.errstate(all="ignore"):
        for a in range(size):
            column = covariances[:, a:, a] - np.einsum(
                "rbk,rk->rb", factors[:, a:, :a], factors[:, a, :a]
            )
            factors[:, a:, a] = column / np.sqrt(column[:, :1])
    return factors


def _label(separation: Floats) -> int:
    return int(np.float32(np.abs(separation).max()).view(np.uint32))


def _latent_sample(
    signal: Signal, stencil: Stencil, draws: Draws, members: Ints, separation: Floats
) -> kernels.LatentSample:
    """x_i = L z_i, where L L' is the tuple's covariance; log g = -|L^-1 x|^2 / 2 - log det L."""
    normals, log_weights = draws.normals(len(separation), _label(separation) * draws.independent)
    factors = _factors(signal, stencil.theta, separation)
    values = normals @ factors[0].T
    whitened = np.linalg.solve(factors, np.broadcast_to(values.T, (len(factors), *values.T.shape)))
    log_determinants = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    log_densities = -0.5 * np.square(whitened).sum(axis=1) - log_determinants[:, None]
    latent_scores = (stencil.gradient @ (log_densities - log_densities[0])).T
    return kernels.LatentSample(
        kernels.sites(members), *map(kernels.singles, (values, log_weights, latent_scores))
    )


def _direct(signal: Signal, stencil: Stencil, samples: list[kernels.LatentSample]) -> Piece:
    """The kernel sums three parts of the joint score: the latent law's, the observations' in the
    signal's coefficients, and their differences in the law's parameters. The matrix adds them."""
    space, size = stencil.space, stencil.space.size
    names = (*signal.law.shape_names, *(signal.location.names if signal.location else ()))
    law_axes = np.eye(size)[[name in names for name in space.names]]
    steps = np.stack([law_axes, -law_axes], axis=1).reshape(-1, size) * _LAW_STEP
    moved = space.theta(stencil.centre + np.vstack([np.zeros(size), steps]))
    coefficients = signal.coefficients(stencil.theta)
    mean_slopes = (stencil.gradient @ (coefficients - coefficients[0])).T
    # The kernel has a column for each covariate, though a location's do not enter the signal.
    mean_slopes = np.pad(
        mean_slopes, ((0, 1 + signal.design.covariates.shape[1] - len(mean_slopes)), (0, 0))
    )
    matrix = np.vstack([np.eye(size), mean_slopes, law_axes / (2 * _LAW_STEP)])
    return Piece(kernels.Direct(signal.parameters(moved, {}), samples, len(matrix)), matrix)


def direct_piece(signal: Signal, stencil: Stencil, component: Component, draws: Draws) -> Piece:
    component.check_listable()
    kinds = [kind for group in component.groups for kind in _by_kind(group)]
    return _direct(
        signal,
        stencil.narrow,
        [_latent_sample(signal, stencil.narrow, draws, *kind) for kind in kinds],
    )


def table_piece(
    signal: Signal,
    stencil: Stencil,
    component: Component,
    draws: Draws,
    binning: Binning,
    machine: Machine,
) -> Piece:
    """The direct estimator run once for every pair of cells, as data sets of two sites."""
    values, count = binning.values, len(binning.values)
    tables = []
    for group in component.groups:
        sample = _latent_sample(
            signal, stencil.narrow, draws, np.arange(group.size)[None], group.separations[0]
        )
        piece = _direct(signal, stencil.narrow, [sample])
        data = np.stack(np.meshgrid(*[values] * group.size, indexing="ij"), axis=-1)
        stack = _core.Stack(kernels.Design.plain(group.size), [piece.statistic])
        scores = (
            stack.summarise(machine, kernels.singles(data.reshape(-1, group.size))) @ piece.matrix
        )
        scores = np.broadcast_to(
            scores.reshape(count, -1, scores.shape[1]), (count, count, scores.shape[1])
        )
        tables.append((int(group.separations.max()), 0, kernels.singles(scores)))
    return Piece(kernels.Tables(binning.cells, tables), np.eye(stencil.space.size))


class EstimatedLikelihood(KernelLikelihood):
    """A component's log-likelihood, smooth in the parameters because its draws are fixed.

    With a `binning`, equal pairs of cells are counted once, so the cost does not grow with n.
    """

    def __init__(
        self,
        signal: Signal,
        data: Floats,
        component: Component,
        draws: Draws,
        binning: Binning | None,
    ) -> None:
        component.check_listable()
        super().__init__(signal, data)
        self._groups: list[kernels.ObservedTuples] = []
        self._separations: list[Floats] = []
        cells = None if binning is None else binning.cell_of(data)
        for members, separation in (kind for group in component.groups for kind in _by_kind(group)):
            values, counts = data[members], np.ones(len(members))
            if binning is not None and cells is not None and len(separation) <= 2:
                codes = cells[members].min(axis=1) * binning.cells.count + cells[members].max(
                    axis=1
                )
                _, first, repeats = np.unique(codes, return_index=True, return_counts=True)
                members, counts = members[first], repeats.astype(float)
                values = binning.values[cells[members]]
            normals = draws.normals(len(separation), _label(separation) * draws.independent)
            arrays = map(kernels.singles, (values, counts, *normals))
            self._groups.append(kernels.ObservedTuples(kernels.sites(members), *arrays))
            self._separations.append(separation)

    def _parameters(self, theta: Theta) -> kernels.Parameters:
        packed = [
            _factors(self._signal, theta, separation)[:, *np.tril_indices(len(separation))]
            for separation in self._separations
        ]
        return self._signal.parameters(theta, {"cholesky": np.hstack(packed)})

    def _run(
        self, rows: kernels.Parameters, indices: Indices, seed: int, machine: Machine
    ) -> Floats:
        return self._observed.tuples(machine, self._groups, rows)
