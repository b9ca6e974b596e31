"""A triangular map that makes a weighted sample look more like a standard normal."""

import numpy as np

from ..._base import weighted
from ..._base.types import Floats

#: Effective draws needed for each coefficient.
_DRAWS_PER_TERM = 15


class TransportMap:
    """Standardises each coordinate given the earlier ones, by regressions of its mean and log
    variance on them. That straightens ridges and funnels, as where a level is known less and
    less as persistence nears 1."""

    def __init__(self, u: Floats, weights: Floats) -> None:
        u, weights = u[weights > 1e-12], weights[weights > 1e-12] / weights[weights > 1e-12].sum()
        self._centre = weights @ u
        self._sd = np.sqrt(np.maximum(np.diag(weighted.covariance(u, weights)), 1e-280))
        self._most = weighted.effective_size(weights) / _DRAWS_PER_TERM
        self._slopes: list[tuple[Floats, Floats]] = []
        z = (u - self._centre) / self._sd
        for k in range(u.shape[1]):
            means, spreads = self._terms(z[:, :k])
            log_variance = np.zeros(len(z))
            for _ in range(4):
                slopes = self._regress(means, z[:, k], weights * np.exp(-log_variance))
                squares = (z[:, k] - means @ slopes) ** 2 + 1e-12
                log_variance += np.log(weights @ (squares * np.exp(-log_variance)))
                working = log_variance + np.minimum(squares * np.exp(-log_variance), 10) - 1
                rates = self._regress(spreads, working, weights)
                log_variance = spreads @ rates
            self._slopes.append((slopes, rates))

    @staticmethod
    def _regress(terms: Floats, response: Floats, weights: Floats) -> Floats:
        weighted = terms.T * (weights / weights.sum())
        return np.linalg.solve(weighted @ terms + 1e-9 * np.eye(len(weighted)), weighted @ response)

    def _terms(self, earlier: Floats) -> tuple[Floats, Floats]:
        # Saturating terms stay tame far outside the sample.
        ones, soft, k = np.ones((len(earlier), 1)), 3 * np.tanh(earlier / 3), earlier.shape[1]
        means = [ones, earlier, soft**2] if 2 * k < self._most else [ones, earlier]
        return np.hstack(means), np.hstack([ones, soft]) if k < self._most else ones

    def _moments(self, z: Floats, k: int) -> tuple[Floats, Floats]:
        (means, spreads), (slopes, rates) = self._terms(z[:, :k]), self._slopes[k]
        return means @ slopes, np.clip(spreads @ rates / 2, -30, 30)

    def straighten(self, u: Floats) -> tuple[Floats, Floats]:
        """The standardised points, and the log Jacobian."""
        z = np.clip((u - self._centre) / self._sd, -1e15, 1e15)
        means, log_sds = np.stack([self._moments(z, k) for k in range(z.shape[1])], axis=-1)
        return (z - means) * np.exp(-log_sds), -log_sds.sum(axis=1) - np.log(self._sd).sum()

    def bend(self, straight: Floats) -> Floats:
        z = np.zeros_like(straight)
        for k in range(z.shape[1]):
            mean, log_sd = self._moments(z, k)
            z[:, k] = mean + np.exp(log_sd) * straight[:, k]
        return np.asarray(self._centre + self._sd * z)
