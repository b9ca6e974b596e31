"""Closed forms for Gaussian models: composite likelihoods, and their scores as quadratic forms."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..._base import kernels
from ..._base.types import Floats, Ints, Singles, Theta, rows_in, take
from ..._engine.task import Likelihood
from ...scores._layouts import Component, Tuples
from ...scores._stencil import Stencil
from ...scores._summary import Piece
from .signal import Signal

_DIFFERENCE = np.array([[1.0, -1.0]])
#: Up to this size, loops over a matrix's entries beat one LAPACK call for each matrix.
_SMALL = 8


def _contrast(kind: str, size: int) -> Floats | None:
    return _DIFFERENCE if kind == "differences" and size == 2 else None


def _covariances(
    signal: Signal, theta: Theta, separations: Floats, contrast: Floats | None
) -> Floats:
    """Rows by kinds by size by size."""
    covariances = signal.covariance(theta, separations)
    diagonal = np.arange(separations.shape[1])
    covariances[..., diagonal, diagonal] += signal.noise(theta)[:, None, None]
    return covariances if contrast is None else contrast @ covariances @ contrast.T


def _log_densities(covariances: Floats, residuals: Floats, kinds: Ints, counts: Floats) -> Floats:
    """For each row, the normal log density of all the tuples; `counts` is by kind."""
    size = residuals.shape[-1]
    if size > _SMALL:
        return np.array(
            [_by_lapack(*row, kinds, counts) for row in zip(covariances, residuals, strict=True)]
        )
    total = np.zeros(len(residuals))
    for a in range(size):
        pivot = covariances[..., a, a]
        total -= 0.5 * (
            (np.log(pivot) * counts).sum(1) + (residuals[..., a] ** 2 / pivot[:, kinds]).sum(1)
        )
        for b in range(a + 1, size):
            slope = covariances[..., b, a] / pivot
            residuals[..., b] -= slope[:, kinds] * residuals[..., a]
            covariances[..., b, a + 1 :] -= slope[..., None] * covariances[..., a, a + 1 :]
    return total


def _by_lapack(covariances: Floats, residuals: Floats, kinds: Ints, counts: Floats) -> float:
    total = 0.0
    for kind, covariance in enumerate(covariances):
        factor, failed = scipy.linalg.lapack.dpotrf(covariance.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            return -np.inf
        whitened, _ = scipy.linalg.lapack.dtrtrs(factor, residuals[kinds == kind].T, lower=1)
        total -= counts[kind] * np.log(np.diag(factor)).sum() + 0.5 * np.square(whitened).sum()
    return total


class GaussianLikelihood(Likelihood):
    """The sum of the log densities of a group of tuples."""

    def __init__(self, signal: Signal, data: Floats, group: Tuples, kind: str) -> None:
        self._signal, self._separations = signal, group.separations
        self._contrast = _contrast(kind, group.size)
        members, kinds = group.listed()
        self._counts = np.bincount(kinds).astype(float)
        # A residual is linear in these columns, so a kind's many tuples reduce to a few.
        columns = np.column_stack([data, np.ones(len(data)), signal.covariates])[members]
        if self._contrast is not None:
            columns = self._contrast @ columns
        shape, length = columns.shape[1:], columns[0].size
        crowded = np.flatnonzero(self._counts > length)
        reduced = [np.linalg.qr(columns[kinds == k].reshape(-1, length), mode="r") for k in crowded]
        rest = ~np.isin(kinds, crowded)
        self._columns = np.concatenate(
            [columns[rest], *(np.reshape(np.asarray(part), (-1, *shape)) for part in reduced)]
        )
        self._kinds = np.concatenate([kinds[rest], np.repeat(crowded, length)])
        self._rows = int(np.clip(2**18 // self._separations.size, 1, 64))
        self.grain = 4 if self._separations.size > 2**16 else 16 if self._rows < 64 else 64

    def evaluate(self, theta: Theta) -> Floats:
        starts = range(0, rows_in(theta), self._rows)
        return np.concatenate([self._few(take(theta, slice(k, k + self._rows))) for k in starts])

    def _few(self, theta: Theta) -> Floats:
        weights = np.column_stack([np.ones(rows_in(theta)), -self._signal.coefficients(theta)])
        residuals = np.einsum("tac,rc->rta", self._columns, weights)
        covariances = _covariances(self._signal, theta, self._separations, self._contrast)
        return _log_densities(covariances, residuals, self._kinds, self._counts)


def terms(earlier: Ints, later: Ints, coefficients: Floats | Singles) -> kernels.Terms:
    """Terms in the kernel's order, without those that are zero in every output."""
    order = np.flatnonzero(coefficients.any(axis=0))
    order = order[np.argsort(later[order], kind="stable")]
    return kernels.Terms(
        kernels.sites(earlier[order]),
        kernels.sites(later[order]),
        kernels.singles(coefficients[:, order]),
    )


def no_terms(width: int) -> kernels.Terms:
    return kernels.Terms(
        kernels.sites([]), kernels.sites([]), kernels.singles(np.zeros((width, 0)))
    )


def quadratic_piece(signal: Signal, stencil: Stencil, groups: Sequence[Tuples], kind: str) -> Piece:
    """The stencil's contrasts of the groups' log densities, as a function of the data."""
    contrasts, n = stencil.contrasts, len(signal.covariates)
    coefficients = signal.coefficients(stencil.theta)
    columns = np.column_stack([np.ones(n), signal.covariates])
    moves = coefficients - coefficients[0]
    width = len(contrasts)
    linear, squares, constant = np.zeros((width, n)), np.zeros((width, n)), np.zeros(width)
    edges = []
    for group in groups:
        (members, kinds), contrast = group.listed(), _contrast(kind, group.size)
        covariances = _covariances(signal, stencil.theta, group.separations, contrast)
        size = covariances.shape[-1]
        # Coincident sites or a very smooth field can be singular in double precision.
        covariances += 1e-12 * covariances[..., :1, :1] * np.eye(size) + 1e-300 * np.eye(size)
        precisions = np.linalg.inv(covariances)
        if contrast is not None:
            precisions = contrast.T @ precisions @ contrast
        constant -= 0.5 * contrasts @ (np.linalg.slogdet(covariances)[1] @ np.bincount(kinds))
        for point in np.flatnonzero(moves.any(axis=1)):
            shift = (columns @ moves[point])[members]
            pulled = np.einsum("tab,tb->ta", precisions[point][kinds], shift)
            linear += np.outer(contrasts[:, point], np.bincount(members.ravel(), pulled.ravel(), n))
            constant -= 0.5 * contrasts[:, point] * np.vdot(pulled, shift)
        combined = np.tensordot(contrasts, precisions, 1)
        for output, sums in enumerate(combined.sum(axis=-1)):
            squares[output] -= 0.5 * np.bincount(members.ravel(), sums[kinds].ravel(), n)
        a, b = np.triu_indices(group.size, 1)
        halves = kernels.singles(0.5 * combined[:, :, a, b])[:, kinds].reshape(width, -1)
        edges.append((members[:, a].ravel(), members[:, b].ravel(), halves))
    sites = np.arange(n)
    earlier, later, halves = (np.concatenate(part, axis=-1) for part in zip(*edges, strict=True))
    statistic = kernels.Quadratic(
        kernels.singles(columns @ coefficients[0]),
        terms(sites, sites, linear),
        terms(sites, sites, squares),
        terms(earlier, later, halves),
        no_terms(width),
    )
    return Piece(statistic, np.eye(width), constant)


def analytic_piece(signal: Signal, stencil: Stencil, component: Component) -> Piece:
    component.check_listable()
    return quadratic_piece(signal, stencil.narrow, component.groups, component.kind)
