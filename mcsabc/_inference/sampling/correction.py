"""Corrects a sample of an approximate density, from a few values of the true one.

The log of their ratio is small and smooth, so a polynomial describes it. The polynomial's held-out
error shows whether that is so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Ints
from .importance import Evaluated, flattened
from .target import Target

#: Points at first, and at least for each coefficient.
_FEWEST_POINTS, _PER_TERM = 16, 2.5
#: Beyond this many, importance sampling with the true density costs little more.
_MOST_POINTS = 512
#: The held-out error allowed, in Monte Carlo errors of the effective size asked for, and at most.
#: A density that is off by this much is off by far less in any mean or quantile.
#: It grows as the fourth root of the points, since a richer polynomial leaves an error that matters
#: less.
_ERRORS, _LARGEST_ERROR = 2.0, 0.07
#: Of the Monte Carlo variance that the effective size asked for allows, the polynomial's share.
_NOISE_SHARE = 0.3
#: A correction that keeps less of the effective size has moved the mass to where draws are few.
_LEAST_KEPT = 0.5
#: With set batches, an error this many times too large ends the attempt.
_HOPELESS = 4.0
#: The fall in the held-out sum of squares, over its mean, that chance gives once in a hundred.
_SIGNIFICANT = 5.0
#: Above this noise, the mean log of an unbiased estimate is too far below the true log.
_LARGEST_NOISE = 0.5


@dataclass(frozen=True)
class Correction:
    sample: Evaluated
    points: int
    #: The sd of what the polynomial misses of the log ratio, and of the true density's own noise.
    error: float
    noise: float
    #: Whether the sample can stand for the true density.
    holds: bool
    #: Whether the true density was not finite at some point.
    failed: bool = False

    @property
    def level_error(self) -> float:
        """Of the log of the mean ratio."""
        return self.noise / math.sqrt(max(self.points, 1))

    @property
    def too_noisy(self) -> bool:
        return self.noise > _LARGEST_NOISE


def monomials(z: Floats, degree: int) -> Floats:
    """In order of their degree."""
    size, axes = z.shape[1], np.ascontiguousarray(z.T)
    found, starts, end = np.empty((math.comb(size + degree, size), len(z))), [0] * size, 1
    found[0] = 1
    for _ in range(degree):
        last = end
        # Each axis multiplies the terms of the degree below that hold no earlier axis.
        for k, start in enumerate(starts):
            np.multiply(found[start:last], axes[k], out=found[end : end + last - start])
            starts[k], end = end, end + last - start
    return found.T


def _regress(terms: Floats, values: Floats, weights: Floats) -> tuple[Floats, float]:
    """Coefficients, and the mean square of the held-out errors."""
    scaled = terms.T * weights
    inverse = np.linalg.inv(scaled @ terms + 1e-12 * np.eye(len(scaled))) @ scaled
    coefficients, leverages = inverse @ values, np.einsum("ij,ji->i", terms, inverse)
    errors = (values - terms @ coefficients) / np.maximum(1 - leverages, 1e-3)
    return coefficients, float(weights @ errors**2)


def _batches(size: int, draws: int) -> list[int]:
    """The first is enough for a quadratic if that is cheap, and for a plane twice over in any case.
    Each later one doubles the points."""
    first = _PER_TERM * max(min(math.comb(size + 2, 2), 12), 2 * (size + 1))
    totals = max(math.ceil(first), _FEWEST_POINTS) * 2 ** np.arange(6)
    return list(np.diff(totals[totals <= min(_MOST_POINTS, draws // 2)], prepend=0).tolist())


def _polynomial(z: Floats, rows: Ints, ratios: Floats, weights: Floats) -> tuple[Floats, float]:
    """The best one for the `ratios` at `rows`, evaluated at all of `z`; and its squared error."""
    size = z.shape[1]
    degrees = [d for d in range(1, 5) if _PER_TERM * math.comb(size + d, d) <= len(rows)]
    terms = monomials(z[rows], degrees[-1])
    fits = [_regress(terms[:, : math.comb(size + d, d)], ratios, weights) for d in degrees]
    best = int(np.argmin([square for _, square in fits]))
    # Clip it, since a polynomial extrapolates badly.
    margin, values = np.ptp(ratios) / 2, monomials(z, degrees[best]) @ fits[best][0]
    return values.clip(ratios.min() - margin, ratios.max() + margin), fits[best][1]


def correct(
    sample: Evaluated,
    target: Target,
    ess: int,
    random: np.random.Generator,
    *,
    counts: Sequence[int] = (),
    trusted: bool = False,
) -> Correction:
    """Adds points until the error is small enough. Each batch is drawn from the sample as corrected
    so far, and reaches into its tails. `counts` sets the batches, of which only the last can
    hold. A `trusted` sample is left as it is while noise explains the ratios, since a polynomial
    would then add more error than it removes."""
    size, least = sample.u.shape[1], _LEAST_KEPT * weighted.effective_size(sample.weights)
    z = (sample.u - sample.mean) @ np.linalg.inv(weighted.square_root(sample.covariance)).T
    tolerance = min(_ERRORS / math.sqrt(ess), _LARGEST_ERROR)
    rows, estimates = np.empty(0, dtype=np.intp), list[Floats]()
    result = Correction(sample, 0, math.inf, 0.0, holds=False)
    for count in counts or _batches(size, len(z)):
        densities = result.sample.log_densities
        # The largest keys are a weighted sample without replacement.
        keys = flattened(np.log(result.sample.weights), densities, size)
        keys += random.gumbel(size=len(z))
        keys[rows] = -np.inf
        new = np.argpartition(-keys, count)[:count]
        target.runner.progress.stage("correction", count)
        estimates.append(target.estimates(sample.u[new], budgeted=bool(len(rows))))
        rows, logs = np.append(rows, new[: len(estimates[-1])]), np.vstack(estimates)
        if not np.isfinite(logs).all():
            return replace(result, failed=True)
        # Weight the points back to the posterior, since the tails were oversampled.
        weights = weighted.normalised(-flattened(np.zeros(len(rows)), densities[rows], size))
        # The log of an unbiased estimate is low by half its variance.
        variances = logs.var(axis=1) / max(logs.shape[1] - 1, 1)
        ratios = np.logaddexp.reduce(logs, axis=1) + variances / 2 - sample.log_densities[rows]
        if trusted:
            # One wild estimate moves a mean of logs just as much as it moves their variance.
            plain = logs.mean(axis=1) - sample.log_densities[rows]
            ratios = plain + weights @ (ratios - plain)
        change, square = _polynomial(z, rows, ratios, weights)
        noise, points = float(weights @ variances), weighted.effective_size(weights)
        added, level = square / points, float(weights @ ratios)
        spread = float(weights @ (ratios - level) ** 2)
        if trusted and noise > tolerance**2 and points * (spread - square) < _SIGNIFICANT * square:
            change, square, added = np.full(len(z), level), spread, 0.0
        # The ratios are of the estimates' sum, and not their mean.
        log_weights, excess = np.log(sample.weights) + change, math.log(logs.shape[1])
        corrected = Evaluated(
            sample.u,
            weighted.normalised(log_weights),
            sample.log_densities + change - excess,
            sample.log_mass + float(weighted.log_sum(log_weights)) - excess,
            modes=sample.modes,
            noise=sample.noise + added,
        )
        # The noise is itself estimated from these points.
        error = math.sqrt(max(square - noise * (1 + 4 / math.sqrt(len(rows))), 0.0))
        covered = weighted.effective_size(corrected.weights) >= least
        close = error <= tolerance * (len(rows) / len(estimates[0])) ** 0.25
        holds = covered and close and added * ess <= _NOISE_SHARE and len(estimates) >= len(counts)
        result = Correction(corrected, len(rows), error, math.sqrt(noise), holds)
        hopeless = bool(counts) and error > _HOPELESS * tolerance
        if holds or hopeless or not covered or result.too_noisy or target.runner.spent:
            break
    return result
