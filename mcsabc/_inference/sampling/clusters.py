"""Mixtures of normals fitted to a weighted sample, for local proposals and to tell modes apart."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..._base import weighted
from ..._base.types import Floats, Ints
from .proposals import Mixture, Proposal, Student, Transformed
from .sample import Sample

_COUNTS, _ITERATIONS, _MOST_DRAWS = (2, 3, 4, 6, 9, 13), 12, 1000
#: Effective draws that a cluster needs for each dimension, on average.
_DRAWS_PER_DIMENSION = 8
#: Clusters that share more than this much of the smaller one's mass belong to one mode.
_OVERLAP = 0.03
#: The share of a proposal that spans all its clusters.
_BROAD = 0.06


@dataclass(frozen=True)
class Clusters:
    shares: Floats
    means: Floats
    covariances: Floats

    def log_terms(self, u: Floats) -> Floats:
        """Clusters by draws: the log of the share times the density, less a constant."""
        factors = np.linalg.cholesky(self.covariances)
        z = np.linalg.inv(factors) @ (u.T - self.means[:, :, None])
        scales = np.log(self.shares) - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(scales[:, None] - 0.5 * np.einsum("kji,kji->ki", z, z))

    def memberships(self, u: Floats) -> Floats:
        terms = self.log_terms(u)
        relative = np.exp(np.maximum(terms - terms.max(axis=0), -200.0))
        return np.asarray(relative / relative.sum(axis=0))

    @staticmethod
    def _of(u: Floats, masses: Floats, ess: float) -> "Clusters":
        """`masses` is clusters by draws. One more draw, spread as within the average cluster,
        keeps a small one from collapsing."""
        masses = masses[masses.sum(axis=1) * ess > 1.5] if len(masses) > 1 else masses
        shares = masses.sum(axis=1)
        means = masses @ u / shares[:, None]
        centred = u.T - means[:, :, None]
        scatters = centred * masses[:, None] @ centred.transpose(0, 2, 1)
        typical = scatters.sum(axis=0) + 1e-12 * np.eye(u.shape[1])
        counts = shares[:, None, None] * ess
        return Clusters(shares / shares.sum(), means, (scatters * ess + typical) / (counts + 1))

    @staticmethod
    def fitted(z: Floats, weights: Floats, random: np.random.Generator) -> "Clusters":
        """By EM, for standardised draws. Akaike's criterion chooses the number."""
        ess, size = min(weighted.effective_size(weights), _MOST_DRAWS), z.shape[1]
        rows, weights = weighted.thinned(weights, _MOST_DRAWS)
        z = z[rows]

        def score(clusters: Clusters) -> float:
            fit = weights @ weighted.log_sum(clusters.log_terms(z))
            return float(ess * fit - len(clusters.shares) * (size + 1) * (size + 2) / 2)

        tried = [Clusters._of(z, weights[None], ess)]
        scores = [score(tried[0])]
        for count in _COUNTS:
            if count * size * _DRAWS_PER_DIMENSION > ess or np.argmax(scores) < len(scores) - 2:
                break
            clusters = Clusters._of(z, weights * _seeds(z, weights, count, random), ess)
            for _ in range(_ITERATIONS):
                clusters = Clusters._of(z, weights * clusters.memberships(z), ess)
            tried.append(clusters)
            scores.append(score(clusters))
        return tried[int(np.argmax(scores))]


def _seeds(z: Floats, weights: Floats, count: int, random: np.random.Generator) -> Floats:
    """Memberships from the starts of k-means++."""
    squares, chances = list[Floats](), weights
    for _ in range(count):
        centre = z[random.choice(len(z), p=chances / chances.sum())]
        squares.append(np.square(z - centre).sum(axis=1))
        chances = weights * (np.min(squares, axis=0) + 1e-12)
    return np.asarray(np.argmin(squares, axis=0) == np.arange(count)[:, None], dtype=float)


def local(sample: Sample, widening: float, random: np.random.Generator) -> Proposal:
    """A proposal that follows several modes and curved ridges: a Student on each cluster."""
    z = np.clip(sample.transport.straighten(sample.u)[0], -1e3, 1e3)
    clusters, size = Clusters.fitted(z, sample.weights, random), z.shape[1]
    parts: list[tuple[float, Proposal]] = [
        ((1 - _BROAD) * share, Student(mean, widening * covariance))
        for share, mean, covariance in zip(
            clusters.shares.tolist(), clusters.means, clusters.covariances, strict=True
        )
    ]
    parts.append((_BROAD, Student(np.zeros(size), 3 * widening * np.eye(size))))
    return Transformed(sample.transport, Mixture(parts))


def modes_of(sample: Sample, random: np.random.Generator) -> Ints:
    """The number of each draw's mode: a chain of clusters that overlap."""
    z = (sample.u - sample.mean) / weighted.sds_of(sample.covariance)
    z = np.clip(z, -1e3, 1e3)
    memberships = Clusters.fitted(z, sample.weights, random).memberships(z)
    shared, masses = memberships * sample.weights @ memberships.T, memberships @ sample.weights
    linked = shared > _OVERLAP * np.minimum.outer(masses, masses)
    modes = scipy.sparse.csgraph.connected_components(linked, directed=False)[1]
    return np.unique(modes[memberships.argmax(axis=0)], return_inverse=True)[1]
