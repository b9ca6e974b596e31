"""Summaries of weighted samples."""

import numpy as np
from numpy.typing import ArrayLike

from .types import Floats, Ints

#: Directions with a smaller share of the variance are single-precision rounding of a singular
#: stack.
_RANK_TOLERANCE = 1e-9


def even(count: int) -> Floats:
    return np.full(count, 1 / count)


def normalised(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())


def log_sum(logs: Floats) -> Floats:
    """The log of the sum of exponentials along the first axis."""
    largest = np.maximum(logs.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(largest + np.log(np.exp(logs - largest).sum(axis=0)))


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def effective_shares(log_weights: Floats) -> Floats:
    """Each column's effective size, as a share of the rows; 0 if it cannot be had."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return np.asarray(np.nan_to_num(weights.mean(axis=0) ** 2 / np.square(weights).mean(axis=0)))


def mass_variance(weights: Floats) -> float:
    """Of the log of the mean raw weight, from the weights once they sum to 1."""
    return max(float(weights @ weights) - 1 / len(weights), 0.0)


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
    # NumPy is far quicker along a long last axis.
    centred = np.subtract(values.T, (weights @ values)[:, None], order="C")
    return np.asarray((centred * weights) @ centred.T / max(1 - float(weights @ weights), 1e-12))


def sds_of(matrix: Floats) -> Floats:
    """From a covariance; never zero, so that one can divide by them."""
    return np.asarray(np.sqrt(np.maximum(np.diag(matrix), 1e-280)))


def sds(values: Floats, weights: Floats) -> Floats:
    return sds_of(covariance(values, weights))


def quantiles(values: Floats, weights: Floats, levels: ArrayLike) -> Floats:
    """Quantiles of each column, with shape ``levels.shape + (columns,)``."""
    levels = np.asarray(levels, dtype=float)
    order = np.argsort(values.T, axis=1).T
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


def thinned(weights: Floats, size: int) -> tuple[Ints, Floats]:
    """At most `size` rows that stand for the sample, and their weights."""
    if len(weights) <= size:
        rows = np.flatnonzero(weights > 1e-12)
        return rows, weights[rows] / weights[rows].sum()
    counts = np.diff(np.floor(np.cumsum(weights) * size + 0.5), prepend=0)
    rows = np.flatnonzero(counts)
    return rows, counts[rows] / counts.sum()


def square_root(matrix: Floats) -> Floats:
    """A Cholesky factor, with a nudge that lets a singular covariance have one."""
    sd = sds_of(matrix)
    correlation = matrix / np.outer(sd, sd)
    np.fill_diagonal(correlation, 1 + 1e-10)
    return np.asarray(sd[:, None] * np.linalg.cholesky(correlation))


def whitener(values: Floats, weights: Floats) -> Floats:
    """Columns by rank: maps centred values to uncorrelated ones of unit variance."""
    matrix = covariance(values, weights)
    sds = np.sqrt(np.diag(matrix))
    varying = sds > 1e-12 * np.abs(weights @ values)
    scales = np.where(varying, 1 / np.where(varying, sds, 1.0), 0.0)
    variances, directions = np.linalg.eigh(matrix * np.outer(scales, scales))
    kept = variances > _RANK_TOLERANCE * max(variances[-1], 1.0)
    return np.asarray(scales[:, None] * directions[:, kept] / np.sqrt(variances[kept]))


def orthonormaliser(values: Floats, weights: Floats) -> Floats:
    """As `whitener`, by Gram and Schmidt: each new column is what the next adds to the earlier."""
    centred = values - (mean := weights @ values)
    gram = (centred.T * weights) @ centred
    varying = np.diag(gram) > 1e-24 * mean**2
    # `products` is `gram @ basis`.
    basis, products, rank = np.zeros_like(gram), np.zeros_like(gram), 0
    for k in np.flatnonzero(varying):
        column = -basis[:, :rank] @ products[k, :rank]
        column[k] += 1
        product = gram @ column
        if (rest := column @ product) > 10 * _RANK_TOLERANCE * gram[k, k]:
            basis[:, rank], products[:, rank] = column / np.sqrt(rest), product / np.sqrt(rest)
            rank += 1
    return basis[:, :rank]
