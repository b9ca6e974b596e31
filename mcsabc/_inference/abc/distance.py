"""Distances between simulated and observed summaries."""

from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Ints
from ..._base.weighted import whitener

#: The bulk's squared radius, for each dimension.
_BULK = 3.0
_MOST_ROWS = 8000
#: Added to the distance of a simulation outside the bulk.
_BARRED = 1e3


def smallest(values: Floats, count: int) -> Ints:
    """The rows of the `count` smallest values, in their original order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.sort(np.argpartition(values, count)[:count])


def _even(count: int) -> Floats:
    return np.full(count, 1 / count)


def _core_rows(gaps: Floats) -> Ints:
    """The rows that are left when the wild simulations of a heavy-tailed proposal are set aside."""
    low, middle, high = np.quantile(gaps[:2000], [0.1, 0.5, 0.9], axis=0)
    spread = np.where(high > low, high - low, np.inf)
    return smallest(np.abs((gaps - middle) / spread).max(axis=1), int(0.8 * len(gaps)))


@dataclass(frozen=True)
class Distance:
    """The length of ``gaps @ matrix``."""

    matrix: Floats
    #: The centre and whitener of the simulations near the observed one, and how far out one may
    #: lie. It bars false matches, which agree along `matrix` but are unlike all the rest.
    bulk: tuple[Floats, Floats, float] | None = None

    def with_all_directions(self, weight: float) -> "Distance":
        """Adds the Mahalanobis distance within the bulk, times `weight`."""
        if self.bulk is None:
            return self
        return Distance(np.hstack([self.matrix, weight * self.bulk[1]]), self.bulk)

    def __call__(self, gaps: Floats) -> Floats:
        lengths = np.sqrt(_squares(gaps @ self.matrix))
        if self.bulk is None:
            return lengths
        centre, matrix, radius = self.bulk
        return np.where(_squares((gaps - centre) @ matrix) <= radius, lengths, lengths + _BARRED)


def mahalanobis(gaps: Floats) -> Distance:
    core = gaps[_core_rows(gaps)]
    matrix = whitener(core, _even(len(core)))
    if not matrix.shape[1]:
        raise ValueError(
            "the summaries are the same in every simulation, so they cannot inform a fit"
        )
    return Distance(matrix)


def _squares(values: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", values, values))


def _bulk(near: Floats) -> tuple[Floats, Floats, float]:
    """Twice trimmed, so that false matches cannot hide by inflating the covariance."""
    core = near
    for _ in range(2):
        lengths = _squares((near - core.mean(axis=0)) @ whitener(core, _even(len(core))))
        core = near[smallest(lengths, int(0.95 * len(near)))]
    centre, matrix = core.mean(axis=0), whitener(core, _even(len(core)))
    usual = _BULK * (matrix.shape[1] + 4)
    return centre, matrix, float(np.clip(2 * _squares(centre[None] @ matrix)[0], usual, 2 * usual))


def projected(u: Floats, gaps: Floats, share: float) -> Distance:
    """The distance between predictions of `u`, in units of their error.

    The prediction is linear, and is refitted on ever nearer simulations, down to `share` of them.
    """
    # A few thousand simulations settle a direction well enough.
    u, gaps = u[-_MOST_ROWS:], gaps[-_MOST_ROWS:]
    rows, distance = _core_rows(gaps), mahalanobis(gaps)
    for next_share in (max(share, 0.5), share, None):
        near, weights = gaps[rows], _even(len(rows))
        matrix = whitener(near, weights)
        if not matrix.shape[1]:
            break
        white, centred = (near - weights @ near) @ matrix, u[rows] - weights @ u[rows]
        slopes = white.T @ centred / len(rows)
        errors = weighted.square_root(weighted.covariance(centred - white @ slopes, weights))
        distance = Distance(matrix @ slopes @ np.linalg.inv(errors).T, _bulk(near))
        if next_share is not None:
            fewest = min(40 * matrix.shape[1], len(gaps) // 2)
            rows = smallest(distance(gaps), max(int(next_share * len(gaps)), fewest))
    return distance


def tolerance_ratio(u: Floats, gaps: Floats) -> float:
    """The widest column's spread over the part of it that the parameters do not explain.

    Near 1 or below, sampling noise sets how closely the column is matched; far above, the
    tolerance.
    """
    centred = gaps - gaps.mean(axis=0)
    white = (u - u.mean(axis=0)) @ whitener(u, np.full(len(u), 1 / len(u)))
    noise = (centred - white @ (white.T @ centred / (len(u) - 1))).std(axis=0)
    return float(np.max(centred.std(axis=0) / np.maximum(noise, 1e-300)))
