"""The regression adjustment (Beaumont, Zhang and Balding, 2002), chosen by held-out error.

Each parameter is modelled as ``warp(u) = mean(s) + sd(s) error``, and its draws are moved to the
observed `s`. The dependence between the errors may change with `s` too. Errors are leave-one-out,
so that many summaries cannot make them too narrow.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._base import weighted
from ..._base.space import Space
from ..._base.types import Floats, Ints
from ..._base.weighted import whitener

#: Yeo-Johnson powers. In [0, 2] they map the line onto itself, so draws stay in the support.
_POWERS = np.array([1.0, 0.75, 1.25, 0.5, 1.5, 0.2, 1.8])
#: A richer model needs this many effective draws for each coefficient.
_DRAWS_PER_TERM = 12
#: Observed summaries further out than this quantile of the simulated ones are drawn in to it.
_FURTHEST = 0.99999
#: The most by which a draw's error may be stretched or shrunk.
_STRETCH = 3.0
#: Errors of another size are likely of another shape too, so their weight falls off at this scale
#: of the log stretch. It depends on the summaries alone, so it is one more ABC kernel.
_TRUSTED_STRETCH = 0.3


class Adjusted(NamedTuple):
    u: Floats
    #: The log of a factor for each draw's weight.
    log_factors: Floats
    #: The most variance that the regression's own error adds to a mean, over that of the draws.
    noise: float


class _Smoother:
    """Weighted least squares on fixed features, for any number of responses."""

    def __init__(self, features: Floats, observed: Floats, weights: Floats) -> None:
        centre = weights @ features
        matrix = whitener(features, weights) if features.size else np.zeros((0, 0))
        self._white, self._observed = (features - centre) @ matrix, (observed - centre) @ matrix
        self._weights, self._scaled = weights, weights / (1 - weights @ weights)
        leverage = weights + self._scaled * np.einsum("ij,ij->i", self._white, self._white)
        self._inflation = 1 / (1 - np.minimum(leverage, 0.75))[:, None]

    def __call__(self, responses: Floats) -> tuple[Floats, Floats]:
        """Held-out errors, and the prediction at the observed summaries."""
        mean = self._weights @ responses
        centred = responses - mean
        slopes = self._white.T @ (centred * self._scaled[:, None])
        return (centred - self._white @ slopes) * self._inflation, mean + self._observed @ slopes

    def noise(self, errors: Floats) -> Floats:
        """The variance that the slopes' errors give the prediction, over that of `errors`."""
        influence = np.square(self._scaled * (self._white @ self._observed))
        return np.asarray(influence @ errors**2 / (self._weights @ errors**2 + 1e-300))


def held_out_errors(u: Floats, summaries: Floats) -> Floats:
    """Of a regression on the summaries, which wild simulations cannot lever."""
    even = np.full(len(u), 1 / len(u))
    low, middle, high = np.quantile(summaries, [0.16, 0.5, 0.84], axis=0)
    soft = _saturated(2 * (summaries - middle) / np.where(high > low, high - low, np.inf))
    return _Smoother(soft, soft[0], even)(u)[0]


def _saturated(values: Floats) -> Floats:
    """For products, so that a stray simulation cannot lever the fit."""
    return 4 * np.tanh(values / 4)


def _warp(z: Floats, power: Floats) -> tuple[Floats, Floats]:
    """The Yeo-Johnson transform and its log derivative."""
    power, logs = np.where(z >= 0, power, 2 - power), np.log1p(np.abs(z))
    return np.sign(z) * np.expm1(power * logs) / power, (power - 1) * logs


def _unwarp(values: Floats, power: Floats) -> Floats:
    power = np.where(values >= 0, power, 2 - power)
    return np.asarray(np.sign(values) * np.expm1(np.log1p(power * np.abs(values)) / power))


@dataclass(frozen=True)
class _Features:
    """Whitened summaries, turned so that the first `leading` predict the parameters linearly.

    The last row is the observed one.
    """

    values: Floats
    leading: int

    @staticmethod
    def of(u: Floats, gaps: Floats, weights: Floats) -> "_Features":
        centre, matrix = weights @ gaps, whitener(gaps, weights)
        white = (np.vstack([gaps, np.zeros_like(centre)]) - centre) @ matrix
        leading = min(u.shape[1], white.shape[1])
        if leading:
            white = white @ np.linalg.svd(white[:-1].T @ (weights[:, None] * u))[0]
        # A regression cannot be trusted far outside its data; the test of misfit reports that.
        rest = white[-1, leading:]
        if rest.size:
            rest *= min(
                1.0, np.sqrt(special.chdtri(rest.size, 1 - _FURTHEST) / max(rest @ rest, 1e-300))
            )
        return _Features(white, leading)

    def smoother(self, values: Floats, weights: Floats) -> _Smoother:
        return _Smoother(values[:-1], values[-1], weights)

    def nested(self, most: float) -> list[Floats]:
        """Linear terms; then curvature in the leading directions; then its interaction with
        the rest."""
        soft = _saturated(self.values)
        a, b = np.triu_indices(self.leading, m=soft.shape[1])
        chosen = [b < self.leading, b >= 0] if soft.shape[1] > self.leading else [b >= 0]
        richer = [
            np.hstack([self.values, soft[:, a[k]] * soft[:, b[k]]])
            for k in chosen
            if k.sum() + soft.shape[1] <= most
        ]
        return [self.values, *richer]


def _log_variances(smoother: _Smoother, squares: Floats) -> tuple[Floats, Floats]:
    """A gamma regression with log link: held-out and observed log variances."""
    fitted = np.zeros_like(squares)
    for _ in range(2):
        working = fitted + np.minimum(squares * np.exp(-fitted), 12.0) - 1
        errors, observed = smoother(working)
        fitted = np.clip(working - errors, -5.0, 5.0)
    return fitted, np.clip(observed, -3.0, 3.0)


def _realigned(errors: Floats, features: _Features, weights: Floats, most: float) -> Floats:
    """Each error, with its slopes on the earlier ones moved to those at the observed summaries.

    A ridge's direction differs between data sets, so without this their ridges blur together.
    """
    errors, soft = errors.copy(), _saturated(features.values)
    gaps = soft[:-1] - soft[-1]
    for k in range(1, errors.shape[1]):
        own, earlier = errors[:, [k]], errors[:, :k]
        earlier = _saturated(earlier / np.sqrt(weights @ earlier**2 + 1e-300))
        best = weights @ _Smoother(earlier, earlier[0], weights)(own)[0] ** 2
        for width in sorted({features.leading, gaps.shape[1]}):
            if k * (width + 1) > most:
                break
            products = (earlier[:, :, None] * gaps[:, None, :width]).reshape(len(gaps), -1)
            terms, observed = (np.hstack([earlier, part]) for part in (products, 0 * products))
            rest, aligned = _Smoother(terms, observed, weights)(own)
            if 0 < (loss := weights @ rest**2) < best:
                # The variance is already that at the observed summaries, so it is kept. Both parts
                # are scaled: the rest alone would vanish when a thin ridge's slope is a little off.
                moved = aligned + rest
                moved *= np.sqrt((weights @ own**2) / (weights @ moved**2))
                best, errors[:, k] = loss, moved[:, 0]
    return errors


def _flexible(u: Floats, gaps: Floats, weights: Floats) -> Adjusted:
    centre, sd = weights @ u, np.sqrt(np.maximum(np.diag(weighted.covariance(u, weights)), 1e-280))
    z, (n, p) = (u - centre) / sd, u.shape
    features = _Features.of(z, gaps, weights)
    effective = weighted.effective_size(weights)
    most = effective / _DRAWS_PER_TERM
    smoothers = [features.smoother(part, weights) for part in features.nested(most)]

    warped, log_slopes = _warp(z[:, None, :], _POWERS[:, None])
    fits = [smoother(warped.reshape(n, -1)) for smoother in smoothers]
    # The held-out log score of a normal error, on the original scale.
    losses = np.array(
        [0.5 * np.log(weights @ errors**2 + 1e-300) for errors, _ in fits]
    ) - weights @ log_slopes.reshape(n, -1)
    model, power = np.divmod(losses.reshape(-1, p).argmin(axis=0), len(_POWERS))
    columns = power * p + np.arange(p)
    errors = np.column_stack(
        [fits[m][0][:, column] for m, column in zip(model, columns, strict=True)]
    )
    means = np.array([fits[m][1][column] for m, column in zip(model, columns, strict=True)])
    noise = np.array([smoothers[m].noise(error) for m, error in zip(model, errors.T, strict=True)])

    squares = errors**2 / (weights @ errors**2 + 1e-300)
    best, stretch = np.ones(p) - 2 / effective, np.ones_like(errors)
    for smoother in (
        features.smoother(features.values[:, : features.leading], weights),
        *smoothers[:2],
    ):
        fitted, observed = _log_variances(smoother, squares)
        loss = weights @ (fitted + squares * np.exp(-fitted))
        better = loss < best
        stretch[:, better] = np.clip(np.exp((observed - fitted) / 2), 1 / _STRETCH, _STRETCH)[
            :, better
        ]
        best = np.minimum(best, loss)
    trust = -0.5 * np.square(np.log(stretch) / _TRUSTED_STRETCH).mean(axis=1)
    trusted = weights * np.exp(trust)
    errors = _realigned(errors * stretch, features, trusted / trusted.sum(), most)
    return Adjusted(
        centre + sd * _unwarp(means + errors, _POWERS[power]), trust, float(noise.max())
    )


def _linear(space: Space, u: Floats, gaps: Floats, weights: Floats) -> Adjusted:
    natural = space.natural(u)
    white = gaps @ whitener(gaps, weights)
    slopes = (white - weights @ white).T @ (weights[:, None] * natural) / (1 - weights @ weights)
    moved, smoother = natural - white @ slopes, _Smoother(gaps, np.zeros(gaps.shape[1]), weights)
    noise = float(smoother.noise(moved - weights @ moved).max())
    return Adjusted(space.unconstrained(moved), np.zeros(len(u)), noise)


def adjust(kind: str, space: Space, u: Floats, gaps: Floats, weights: Floats) -> Adjusted:
    """Only ``"linear"`` can push a draw over a bound, where it becomes NaN."""
    if kind == "none" or weighted.effective_size(weights) < 2 * gaps.shape[1] + 10:
        return Adjusted(u, np.zeros(len(u)), 0.0)
    return _linear(space, u, gaps, weights) if kind == "linear" else _flexible(u, gaps, weights)


def adjust_modes(space: Space, u: Floats, gaps: Floats, weights: Floats, modes: Ints) -> Adjusted:
    """Each mode by a regression of its own, which cannot move mass to another."""
    moved, trust, noise = u.copy(), np.zeros(len(u)), 0.0
    for mode in np.unique(modes):
        rows = modes == mode
        if not (mass := float(weights[rows].sum())) > 1e-100:
            continue
        shares = weights[rows] / mass
        part = adjust("auto", space, u[rows], gaps[rows], shares)
        moved[rows] = part.u
        trust[rows] = part.log_factors - np.log(shares @ np.exp(part.log_factors))
        noise += mass**2 * part.noise
    return Adjusted(moved, trust, noise)
