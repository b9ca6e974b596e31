"""Interpolation between scattered nodes, and the choice of further ones."""

import math

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Ints
from .correction import monomials

#: Draws that stand for a posterior when nodes are chosen, and those of them that may become one.
_POINTS, _CANDIDATES = 400, 160


def squared_distances(first: Floats, second: Floats) -> Floats:
    squares = (first * first).sum(axis=1)[:, None] + (second * second).sum(axis=1)
    return np.asarray(np.maximum(squares - 2 * first @ second.T, 0.0))


class Metric:
    """Whitens points by the spread of some, along the directions in which those vary."""

    def __init__(self, points: Floats, weights: Floats) -> None:
        self._centre, self._matrix = weights @ points, weighted.whitener(points, weights)
        self.rank = self._matrix.shape[1]

    def __call__(self, points: Floats) -> Floats:
        return np.asarray((points - self._centre) @ self._matrix)


class Spline:
    """A polyharmonic spline, ``sum_j a_j |x - node_j|^5`` plus a quadratic, or lower powers for
    few nodes. It needs no length scale, and is exact where the values are quadratic."""

    def __init__(self, nodes: Floats, values: Floats, below: "Spline | None" = None) -> None:
        """One that corrects the spline `below` reaches as far, and so must bend less."""
        self.nodes, count = nodes, len(nodes)
        self._metric = Metric(nodes, weighted.even(count))
        self._cover: Floats = np.vstack([nodes, below._cover]) if below else nodes
        self._own = Metric(self._cover, weighted.even(len(self._cover)))
        #: The radius of an ellipsoid that holds the nodes with room to spare.
        self._reach = float(np.linalg.norm(self._own(self._cover), axis=1).max()) + 1
        self._z, self.rank = self._metric(nodes), self._metric.rank
        quadratic = math.comb(self.rank + 2, 2) * (3 if below else 1)
        self._degree = (count > self.rank + 1) + (count > quadratic)
        terms = self._terms(nodes)
        matrix = np.vstack([terms, np.pad(terms[:, count:].T, ((0, 0), (0, len(terms.T) - count)))])
        # Nodes along a curve do not determine all of the polynomial's terms.
        matrix[np.diag_indices_from(matrix)] += 1e-13
        inverse = np.linalg.inv(matrix)[:, :count]
        self._level = values.mean(axis=0)
        self._coefficients = inverse @ (values - self._level)
        #: Each node's value less what the others predict for it (Rippa, 1999).
        self.errors: Floats = self._coefficients[:count] / np.diag(inverse)[:, None]
        if count == 1:
            self.errors = np.zeros_like(values)

    def _terms(self, points: Floats) -> Floats:
        z = self._metric(points)
        squares = squared_distances(z, self._z)
        return np.hstack([np.sqrt(squares) * squares**self._degree, monomials(z, self._degree)])

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The values, and how far each point lies beyond the nodes' reach, in their own sds. The
        values stay level there."""
        centre, radii = self._cover.mean(axis=0), np.linalg.norm(self._own(points), axis=1)
        radii = np.maximum(radii, self._reach)
        inside = centre + (points - centre) * (self._reach / radii)[:, None]
        return self._terms(inside) @ self._coefficients + self._level, radii - self._reach


def further_nodes(points: Floats, weights: Floats, nodes: Floats, count: int) -> Ints:
    """Rows of the whitened `points`. Each in turn lowers most the mean fourth power of the distance
    to the nearest node, which reaches into the tails."""
    # Rare draws would be lost in a plain resampling.
    rows, shares = weighted.thinned(np.sqrt(weights) / np.sqrt(weights).sum(), _POINTS)
    masses, step = shares * np.sqrt(weights[rows]), max(len(rows) // _CANDIDATES, 1)
    powers = squared_distances(points[rows[::step]], points[rows]) ** 2
    nearest = (squared_distances(points[rows], nodes) ** 2).min(axis=1, initial=1e12)
    chosen: list[int] = []
    for _ in range(count):
        gains = np.maximum(nearest - powers, 0) @ masses
        if not gains[best := int(gains.argmax())] > 1e-12:
            break
        chosen.append(best)
        nearest = np.minimum(nearest, powers[best])
    return rows[::step][chosen]
