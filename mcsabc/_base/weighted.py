"""Summaries of weighted samples."""

import numpy as np
from numpy.typing import ArrayLike

from .types import Floats, Ints


def normalised(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(log_weights: Floats, size: float) -> Floats:
    """The weights, flattened by a power just enough to have an effective size of `size`."""
    finite = np.isfinite(log_weights)
    gaps = np.where(finite, log_weights - log_weights[finite].max(), 0.0)
    power, weights = 1.0, finite * np.exp(gaps)
    while effective_size(weights) < min(size, finite.sum() / 2) and power > 1e-30:
        power *= 0.7
        weights = finite * np.exp(power * gaps)
    return np.asarray(weights / weights.sum())


def covariance(values: Floats, weights: Floats) -> Floats:
    """For weights that sum to 1, corrected for the effective size."""
    centred = values - weights @ values
    return np.asarray((centred.T * weights) @ centred / max(1 - float(weights @ weights), 1e-12))


def quantiles(values: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    """Quantiles of each column, with shape ``levels.shape + (columns,)``."""
    levels = np.asarray(levels, dtype=float)
    order = np.argsort(values, axis=0, kind="stable")
    columns = [
        np.interp(levels, np.cumsum(weights[rank]) - weights[rank] / 2, column[rank])
        for column, rank in zip(values.T, order.T, strict=True)
    ]
    return np.stack(columns, axis=-1)


def resample(weights: Floats, size: int, random: np.random.Generator) -> Ints:
    """Systematic resampling, in random order."""
    places = (np.arange(size) + random.random()) / size
    rows = np.minimum(np.searchsorted(np.cumsum(weights), places), len(weights) - 1)
    return random.permutation(rows)


def square_root(matrix: Floats) -> Floats:
    """A Cholesky factor, with a nudge that lets a singular covariance have one."""
    sd = np.sqrt(np.maximum(np.diag(matrix), 1e-280))
    correlation = matrix / np.outer(sd, sd)
    np.fill_diagonal(correlation, 1 + 1e-10)
    return np.asarray(sd[:, None] * np.linalg.cholesky(correlation))
