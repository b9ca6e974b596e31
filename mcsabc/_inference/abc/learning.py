"""Summaries learned from simulations: the functions of a user's summaries that move with the
parameters, found by canonical correlation between quadratics of each."""

from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.types import Floats
from ..._base.weighted import whitener
from .distance import smallest

#: Up to this many columns, all their products are terms.
_MOST_CROSSED = 12
#: Each raw summary keeps a little weight, in case it informs in a way that no quadratic shows.
_FLOOR = 0.3
#: A variate with less of its variance left than this is noise, and would lever a regression.
_FAINT = 0.2
#: In the log generalised variance.
_LEAST_GAIN = 0.1
#: Of the terms that are learned from.
_MOST_VALUES = 10_000_000
#: Rows of terms that are held at once.
_BLOCK = 8192
#: Simulations that teach the distance, at most; and their least multiple of those that are kept.
_MOST_LEARNED, _NEAR = 30_000, 6


@dataclass(frozen=True)
class RobustScaling:
    """Standardises columns robustly, and draws in their tails."""

    centre: Floats
    scale: Floats

    @staticmethod
    def of(values: Floats) -> "RobustScaling":
        low, middle, high = np.quantile(values[:4000], [0.16, 0.5, 0.84], axis=0)
        spread = np.where(high > low, (high - low) / 2, values.std(axis=0))
        return RobustScaling(middle, np.where(spread > 0, spread, np.maximum(np.abs(middle), 1.0)))

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(5 * np.arcsinh((values - self.centre) / (5 * self.scale)))


def quadratic(z: Floats, crossed: Floats | None = None) -> Floats:
    """The columns and their products; for many columns, their squares and those of `crossed`."""
    if z.shape[1] > _MOST_CROSSED:
        return np.hstack([z, z * z, *([] if crossed is None else [quadratic(z @ crossed)])])
    a, b = np.triu_indices(z.shape[1])
    return np.hstack([z, z[:, a] * z[:, b]])


def canonical(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Maps of each to its canonical variates, the most correlated first."""
    first, second = whitener(x, weights), whitener(y, weights)
    cross = first.T @ ((x - weights @ x).T * weights @ (y - weights @ y)) @ second
    if not cross.size:
        return first[:, :0], second[:, :0]
    left, _, right = np.linalg.svd(cross, full_matrices=False)
    return first @ left, second @ right.T


def correlations(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Of each column of `x` with the same one of `y`."""
    x, y = x - weights @ x, y - weights @ y
    return np.asarray(weights @ (x * y) / np.sqrt((weights @ x**2) * (weights @ y**2) + 1e-300))


def _variates(terms: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The map to those that correlate on held-out rows, and their correlations there."""
    held = np.arange(len(terms)) % 5 == 0
    own, other = canonical(terms[~held], targets[~held], weighted.even(int((~held).sum())))
    found = correlations(terms[held] @ own, targets[held] @ other, weighted.even(int(held.sum())))
    real = found > 3 / np.sqrt(held.sum())
    return own[:, real], np.minimum(found[real], 1 - 1e-7)


def _predictors(terms: Floats, width: int, z: Floats) -> Floats:
    """The map to the variates that predict `z`. Every term adds noise, so the first `width` serve
    unless the rest do clearly better."""
    (few, plain), (many, curved) = _variates(terms[:, :width], z), _variates(terms, z)
    gain = np.log1p(-(plain**2)).sum() - np.log1p(-(curved**2)).sum()
    return many if gain > _LEAST_GAIN else np.pad(few, ((0, terms.shape[1] - width), (0, 0)))


class _Variates:
    """Made from simulations around the posterior. All its methods take gaps from the observed."""

    def __init__(self, u: Floats, gaps: Floats) -> None:
        width = gaps.shape[1]
        most = _MOST_VALUES // (2 * width + _MOST_CROSSED**2)
        u, gaps = u[-most:], gaps[-most:]
        self._scaling, self._z = RobustScaling.of(gaps), RobustScaling.of(u)(u)
        s, targets = self._scaling(gaps), quadratic(self._z)
        self._crossed = None
        if width > _MOST_CROSSED:
            self._crossed = canonical(s, targets, weighted.even(len(s)))[0][:, :_MOST_CROSSED]
        self._width, self._learned_on = width, quadratic(s, self._crossed)
        self._variates, found = _variates(self._learned_on, targets)
        # In units of each variate's noise given the parameters, times the share that is signal.
        strengths = found / np.sqrt(1 - found**2)
        floor = np.eye(len(self._variates), width) * _FLOOR / width**0.25
        self._metric = np.hstack([self._variates * strengths, floor])
        # Beyond the simulations a quadratic may fold back, and make the furthest seem the nearest.
        reached = np.clip(self._scaling(np.zeros((1, width))), s.min(axis=0), s.max(axis=0))
        self._observed = quadratic(reached, self._crossed)

    def _terms(self, gaps: Floats) -> Floats:
        return np.asarray(quadratic(self._scaling(gaps), self._crossed) - self._observed)

    def __call__(self, gaps: Floats) -> Floats:
        blocks = np.split(gaps, range(_BLOCK, len(gaps), _BLOCK))
        mapped = (self._terms(block) @ self._metric for block in blocks)
        return np.concatenate([np.sqrt(np.einsum("ij,ij->i", part, part)) for part in mapped])

    def reduced(self, gaps: Floats) -> Floats:
        """The few on which to adjust: those that predict the parameters, and what the strongest
        variates add to them."""
        terms, size = self._learned_on, self._z.shape[1]
        if self._width <= size + 2 or not self._variates.size:
            return self._terms(gaps)[:, : self._width]
        first, strongest = _predictors(terms, self._width, self._z), self._variates[:, :size]
        predicted = terms @ first
        overlap = (predicted - predicted.mean(axis=0)).T @ (terms @ strongest) / len(terms)
        rest = strongest - first @ overlap
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov((terms @ rest).T)))
        return self._terms(gaps) @ np.hstack([first, rest @ directions[:, variances > _FAINT]])


class Learned:
    """A distance that is learned twice, since what informs near the data may differ from what does
    over all the simulations."""

    def __init__(self, u: Floats, gaps: Floats, count: int) -> None:
        recent = int(np.clip(0.3 * len(u), 3000, _MOST_LEARNED))
        self._wide = _Variates(u[-recent:], gaps[-recent:])
        distances = self._wide(gaps)
        rows = smallest(distances, max(_NEAR * count, min(len(u) // 5, _MOST_LEARNED)))
        self._radius = distances[rows].max()
        self._near = _Variates(u[rows], gaps[rows])
        self.reduced = self._near.reduced

    def __call__(self, gaps: Floats) -> Floats:
        """Beyond the second lesson's simulations, all are further than those."""
        wide = self._wide(gaps)
        inside = wide <= self._radius
        near = np.hypot(self._near(gaps[inside]), wide[inside] / 2)
        distances = wide + near.max(initial=0)
        distances[inside] = near
        return np.asarray(distances)
