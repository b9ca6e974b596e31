"""The regression adjustment (Beaumont, Zhang and Balding, 2002).

The linear one moves each draw to u - B (s - s_obs). The flexible one models each parameter as
warp(u) = mean(s) + sd(s) error (after Blum and Francois, 2010), and moves the draws to s_obs.
"""

from typing import NamedTuple

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Mask
from ..sampling.warping import unwarp, warp
from .regression import Regression

#: Through which a parabola finds the best.
_POWERS = np.array([0.6, 1.0, 1.4])
#: Products are added while each has this many effective draws, up to this many values in all.
_DRAWS_PER_TERM, _MOST_VALUES = 12, 20_000_000
#: The most by which a draw's error may be stretched or shrunk.
_STRETCH = 3.0


class Regressors(NamedTuple):
    """Simulated less observed summaries."""

    #: Those that place the posterior, such as scores.
    primary: Floats
    #: Those that refine it, such as a log-likelihood's curvature.
    secondary: Floats

    def take(self, rows: Mask) -> "Regressors":
        return Regressors(self.primary[rows], self.secondary[rows])


class Adjusted(NamedTuple):
    u: Floats
    #: The covariance of the error with which the regression has placed them all.
    noise: Floats


def saturated(values: Floats) -> Floats:
    """Standard values, levelled off so that a stray simulation cannot lever a fit."""
    return 4 * np.tanh(values / 4)


def _most_terms(weights: Floats) -> int:
    return int(min(weighted.effective_size(weights) / _DRAWS_PER_TERM, _MOST_VALUES / len(weights)))


def _standard(values: Floats, weights: Floats) -> Floats:
    """Orthonormal and saturated. Here and below, the last row is the observed one."""
    matrix = weighted.orthonormaliser(values[:-1], weights)
    return saturated((values - weights @ values[:-1]) @ matrix)


def mean_model(z: Floats, regressors: Regressors, weights: Floats) -> Regression:
    """The primary summaries, and then the secondary ones. After each come the products and cubes
    of the predictions so far, which follow curvature with few terms."""
    size, features = z.shape[1], np.empty((len(z) + 1, 0))
    expected = regressors.primary.shape[1]
    for gaps in regressors:
        features = np.hstack([features, np.pad(gaps, ((0, 1), (0, 0)))])
        fit = Regression(features[:-1], features[-1], weights, size, expected)(z)
        leading = _standard(np.vstack([fit.fitted, fit.prediction]), weights)
        a, b = np.tril_indices(leading.shape[1])
        terms = np.hstack([leading[:, a] * leading[:, b], leading**3])
        features = np.hstack(
            [features, terms[:, : max(_most_terms(weights) - features.shape[1], 0)]]
        )
    return Regression(features[:-1], features[-1], weights, size, expected)


def _powers(regression: Regression, z: Floats, weights: Floats) -> Floats:
    """For each column, the power with the best held-out normal log score."""
    warped, log_slopes = (part.reshape(len(z), -1) for part in warp(z[:, None], _POWERS[:, None]))
    losses = 0.5 * np.log(weights @ regression(warped).errors ** 2 + 1e-300) - weights @ log_slopes
    low, middle, high = losses.reshape(3, -1)
    step = (low - high) / (2 * np.maximum(low - 2 * middle + high, 1e-3))
    return np.asarray(1 + (_POWERS[2] - 1) * np.clip(step, -2, 2))


def _stretches(regression: Regression, errors: Floats, weights: Floats) -> Floats:
    """sd(s_obs) / sd(s), from two scoring steps of a gamma regression with log link."""
    squares = errors**2 / (weights @ errors**2 + 1e-300)
    fitted = np.zeros_like(squares)
    for _ in range(2):
        working = fitted + np.minimum(squares * np.exp(-fitted), 12.0) - 1
        fit = regression(working)
        fitted = np.clip(working - fit.errors, -5.0, 5.0)
    return np.asarray(np.clip(np.exp((fit.prediction - fitted) / 2), 1 / _STRETCH, _STRETCH))


def _realigned(errors: Floats, gaps: Floats, weights: Floats) -> Floats:
    """Each error, with its slopes on the earlier ones moved to those at the observed summaries.

    A ridge's direction differs between data sets, so without this their ridges blur together.
    """
    centre, sds = weights @ errors, weighted.sds(errors, weights)
    z, summaries = (errors - centre) / sds, _standard(np.pad(gaps, ((0, 1), (0, 0))), weights)
    for k in range(1, z.shape[1]):
        earlier = saturated(z[:, :k])
        offsets = (summaries[:-1] - summaries[-1])[:, : _most_terms(weights) // (k * z.shape[1])]
        products = (offsets[:, :, None] * earlier[:, None]).reshape(len(z), -1)
        terms, observed = (np.hstack([earlier, part]) for part in (products, 0 * products))
        fit = Regression(terms, observed, weights, k)(z[:, [k]])
        # The variance is already that at the observed summaries, so it is kept.
        moved = fit.prediction + fit.errors
        z[:, [k]] = (moved - weights @ moved) / weighted.sds(moved, weights)
    return np.asarray(centre + sds * z)


def _flexible(u: Floats, regressors: Regressors, weights: Floats) -> Adjusted:
    # Each coordinate is modelled alone, so the width of a thin ridge must be one of them.
    centre, root = weights @ u, weighted.square_root(weighted.covariance(u, weights))
    z: Floats = (u - centre) @ np.linalg.inv(root).T
    regression = mean_model(z, regressors, weights)
    powers = _powers(regression, z, weights)
    fit = regression(warp(z, powers)[0])
    errors = fit.errors * _stretches(regression, fit.errors, weights)
    moved = unwarp(fit.prediction + _realigned(errors, np.hstack(regressors), weights), powers)
    slopes = root * (weights @ np.exp(-warp(moved, powers)[1]))
    return Adjusted(centre + moved @ root.T, slopes @ fit.noise @ slopes.T)


def adjust(kind: str, u: Floats, regressors: Regressors, weights: Floats) -> Adjusted:
    """Too few draws to carry a regression stay as they are."""
    gaps = np.hstack(regressors)
    if kind == "none" or weighted.effective_size(weights) < 2 * gaps.shape[1] + 10:
        return Adjusted(u, np.zeros((u.shape[1], u.shape[1])))
    if kind == "auto":
        return _flexible(u, regressors, weights)
    fit = Regression(gaps, np.zeros(gaps.shape[1]), weights)(u, plain=True)
    return Adjusted(fit.prediction + fit.errors, fit.noise)
