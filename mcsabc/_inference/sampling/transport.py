"""A triangular map that makes a weighted sample look more like a standard normal."""

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Mask

#: Effective draws needed for each coefficient.
_DRAWS_PER_TERM = 15
#: More draws than this hardly improve the map.
_MOST_DRAWS = 1000
_ITERATIONS = 3


def _regress(terms: Floats, used: Mask, responses: Floats, weights: Floats) -> Floats:
    """A regression for each row of `responses` and `weights`, on its `used` rows of `terms`."""
    weighted_terms = terms * (weights / weights.sum(axis=1, keepdims=True))[:, None]
    grams = weighted_terms @ terms.T * (used[:, None] & used[:, :, None]) + 1e-9 * np.eye(
        len(terms)
    )
    return np.linalg.solve(grams, weighted_terms @ responses[:, :, None] * used[:, :, None])[..., 0]


def _soft(z: Floats) -> Floats:
    """Terms that level off stay tame far outside the sample."""
    return np.asarray(z / np.sqrt(1 + z * z / 9))


class TransportMap:
    """Standardises each coordinate given the earlier ones, by regressions of its mean and log
    variance on them. That straightens ridges and funnels, as where a level is known less and
    less as persistence nears 1."""

    def __init__(self, u: Floats, weights: Floats, *, curved: bool = True) -> None:
        """If not `curved`, the map is linear."""
        most = curved * weighted.effective_size(weights) / _DRAWS_PER_TERM
        rows, weights = weighted.thinned(weights, _MOST_DRAWS)
        u, size = u[rows], u.shape[1]
        self._centre = weights @ u
        self._sd = weighted.sds(u, weights)
        z = self._standard(u)
        means, spreads = self._terms(z)
        order, ones = np.arange(size)[:, None], np.ones((size, 1), dtype=bool)
        earlier = np.arange(size) < order
        for_means = np.hstack([ones, earlier, earlier & (2 * order < most)])
        for_spreads = np.hstack([ones, earlier & (order < most)])
        log_variances = np.zeros_like(z)
        for _ in range(_ITERATIONS):
            precisions = np.exp(-log_variances)
            self._slopes = _regress(means, for_means, z, weights * precisions)
            squares = ((z - self._slopes @ means) ** 2 + 1e-12) * precisions
            scales = (squares @ weights)[:, None]
            working = log_variances + np.log(scales) + np.minimum(squares / scales, 10) - 1
            self._rates = _regress(spreads, for_spreads, working, weights[None])
            log_variances = np.clip(self._rates @ spreads, -60, 60)

    def _standard(self, u: Floats) -> Floats:
        """One coordinate to a row."""
        return np.ascontiguousarray(((u - self._centre) / self._sd).clip(-1e15, 1e15).T)

    @staticmethod
    def _terms(z: Floats) -> tuple[Floats, Floats]:
        ones, soft = np.ones((1, z.shape[1])), _soft(z)
        return np.concatenate([ones, z, soft * soft]), np.concatenate([ones, soft])

    def straighten(self, u: Floats) -> tuple[Floats, Floats]:
        """The standardised points, and the log Jacobian."""
        z = self._standard(u)
        means, spreads = self._terms(z)
        log_sds = (self._rates @ spreads / 2).clip(-30, 30)
        straight = (z - self._slopes @ means) * np.exp(-log_sds)
        return straight.T, -log_sds.sum(axis=0) - np.log(self._sd).sum()

    def bend(self, straight: Floats) -> Floats:
        size = straight.shape[1]
        means, spreads = self._terms(np.zeros(straight.T.shape))
        for k in range(size):
            log_sd = (self._rates[k] @ spreads / 2).clip(-30, 30)
            means[1 + k] = self._slopes[k] @ means + np.exp(log_sd) * straight[:, k]
            spreads[1 + k] = _soft(means[1 + k])
            means[1 + size + k] = spreads[1 + k] ** 2
        return np.asarray(self._centre + self._sd * means[1 : 1 + size].T)
