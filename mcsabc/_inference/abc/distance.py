"""Distances between simulated and observed summaries. Each is scaled on some simulations: their
parameters `u`, and their `gaps` from the observed summaries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Ints

#: A few thousand simulations settle a direction well enough.
_MOST_ROWS = 8000
#: Too small a weight to matter until the tolerance is tight, or a simulation is wild.
_OTHER_DIRECTIONS = 0.3


class Distance(Protocol):
    def __call__(self, gaps: Floats) -> Floats: ...

    def reduced(self, gaps: Floats) -> Floats:
        """The columns on which to adjust the draws."""


#: From `u`, `gaps` and the number of simulations that are to be kept. The newest come last.
Scaling: TypeAlias = Callable[[Floats, Floats, int], Distance]


def smallest(values: Floats, count: int) -> Ints:
    """The rows of the `count` smallest values, in their original order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.sort(np.argpartition(values, count)[:count])


@dataclass(frozen=True)
class Linear:
    """The length of ``gaps @ matrix``."""

    matrix: Floats

    def __post_init__(self) -> None:
        if not self.matrix.any():
            raise ValueError(
                "the summaries are the same in every simulation, so they cannot inform a fit"
            )

    def __call__(self, gaps: Floats) -> Floats:
        return np.asarray(np.linalg.norm(gaps @ self.matrix, axis=1))

    def reduced(self, gaps: Floats) -> Floats:
        return gaps


def mad(u: Floats, gaps: Floats, count: int) -> Linear:
    """Euclidean, with each column over its median absolute deviation."""
    deviations = np.abs(gaps - np.median(gaps, axis=0))
    # A column that mostly takes one value has a median of zero.
    scales = np.where((middle := np.median(deviations, axis=0)) > 0, middle, deviations.mean(0))
    return Linear(np.diag(np.divide(1, scales, out=np.zeros_like(scales), where=scales > 0)))


def _core_rows(gaps: Floats) -> Ints:
    """The rows that are left when the wild simulations of a heavy-tailed proposal are set aside."""
    low, middle, high = np.quantile(gaps[-2000:], [0.1, 0.5, 0.9], axis=0)
    spread = np.where(high > low, high - low, np.inf)
    return smallest(np.abs((gaps - middle) / spread).max(axis=1), int(0.8 * len(gaps)))


def mahalanobis(u: Floats, gaps: Floats, count: int) -> Linear:
    core = gaps[-_MOST_ROWS:][_core_rows(gaps[-_MOST_ROWS:])]
    return Linear(weighted.whitener(core, weighted.even(len(core))))


def projected(u: Floats, gaps: Floats, count: int) -> Linear:
    """Between linear predictions of `u`, in units of their error (after Fearnhead and Prangle,
    2012), which are refitted on ever nearer simulations.

    A simulation can match those predictions falsely, and be unlike the data in all else. So a
    small part of the Mahalanobis distance is added.
    """
    share = count / len(gaps)
    u, gaps = u[-_MOST_ROWS:], gaps[-_MOST_ROWS:]
    rows, distance = _core_rows(gaps), mahalanobis(u, gaps, count)
    for next_share in (max(share, 0.5), share, share):
        near, weights = gaps[rows], weighted.even(len(rows))
        matrix = weighted.whitener(near, weights)
        if not matrix.shape[1]:
            break
        white, centred = (near - weights @ near) @ matrix, u[rows] - weights @ u[rows]
        slopes = white.T @ centred / len(rows)
        errors = weighted.square_root(weighted.covariance(centred - white @ slopes, weights))
        distance = Linear(
            np.hstack([matrix @ slopes @ np.linalg.inv(errors).T, _OTHER_DIRECTIONS * matrix])
        )
        fewest = min(40 * matrix.shape[1], len(gaps) // 2)
        rows = smallest(distance(gaps), max(int(next_share * len(gaps)), fewest))
    return distance


SCALINGS: dict[str, Scaling] = {"projected": projected, "mahalanobis": mahalanobis, "mad": mad}


def tolerance_ratio(u: Floats, gaps: Floats) -> float:
    """The widest column's spread over the part of it that the parameters do not explain.

    Near 1 or below, sampling noise sets how closely the column is matched; far above, the
    tolerance.
    """
    centred = gaps - gaps.mean(axis=0)
    white = (u - u.mean(axis=0)) @ weighted.whitener(u, weighted.even(len(u)))
    noise = (centred - white @ (white.T @ centred / (len(u) - 1))).std(axis=0)
    return float(np.max(centred.std(axis=0) / np.maximum(noise, 1e-300)))
