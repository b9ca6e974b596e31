"""A small Gaussian field's likelihood, without a factorisation for each parameter value.

At a given range, one eigendecomposition serves every variance, nugget and coefficient. The ranges
lie on a ladder, and the determinant and the quadratic form are interpolated between its rungs.
"""

from functools import cached_property

import numpy as np

from ..._base.types import Floats, Theta
from ..._engine.task import Likelihood
from .._processes.matern import Matern
from .signal import Signal

#: Of the rungs in log(phi), for the roughest field.
_SPACING = 0.4
#: The ladder ends where the closest sites are this many ranges apart, and so independent, and
#: where the log of the range over the sites' extent is this.
_INDEPENDENT, _LONGEST = 10.0, 7.0


def _sum_of_logs(values: Floats) -> Floats:
    """Along each row. A logarithm costs far more than a product."""
    products = np.multiply.reduceat(values, np.arange(0, values.shape[1], 12), axis=1)
    return np.asarray(np.log(products).sum(axis=1))


class SpectralLikelihood(Likelihood):
    grain = 512

    def __init__(self, signal: Signal, process: Matern, data: Floats) -> None:
        seen = signal.design.observed
        self._signal, self._process = signal, process
        self._distances = process.distances[np.ix_(seen, seen)]
        self._columns = np.column_stack([data, np.ones(len(data)), signal.covariates])[seen]
        closest = self._distances[self._distances > 0].min(initial=process.extent)
        self._shortest = max(np.log(closest / _INDEPENDENT / process.extent), -12.0)
        self._spacing = _SPACING / np.sqrt(2 * process.smoothness)

    @cached_property
    def _rungs(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def _rung(self, number: int) -> tuple[Floats, Floats]:
        """The correlation's eigenvalues, and the data and covariates along its eigenvectors."""
        if number not in self._rungs:
            phi = self._process.extent * np.exp(number * self._spacing)
            values, vectors = np.linalg.eigh(self._process.correlation(self._distances / phi))
            self._rungs[number] = np.maximum(values, 1e-13), self._columns.T @ vectors
        return self._rungs[number]

    def evaluate(self, theta: Theta) -> Floats:
        signal = self._signal
        place = (
            np.log(theta["phi"] / self._process.extent).clip(self._shortest, _LONGEST)
            / self._spacing
        )
        below = np.floor(place).astype(int)
        t = place - below
        # Lagrange's weights for the two rungs on each side.
        shares = (
            np.array(
                [
                    -t * (t - 1) * (t - 2),
                    3 * (t * t - 1) * (t - 2),
                    -3 * t * (t + 1) * (t - 2),
                    t * (t * t - 1),
                ]
            )
            / 6
        )
        variance, noise = signal.covariance(theta, np.zeros(1)), signal.noise(theta)[:, None]
        weights = np.column_stack([np.ones(len(t)), -signal.coefficients(theta)])
        log_determinant, log_square = np.zeros(len(t)), np.zeros(len(t))
        for number in sorted({k + step for k in set(below.tolist()) for step in range(-1, 3)}):
            rows = np.flatnonzero((below >= number - 2) & (below <= number + 1))
            values, columns = self._rung(number)
            variances, share = (
                variance[rows] * values + noise[rows],
                shares[number - below[rows] + 1, rows],
            )
            residuals = weights[rows] @ columns
            log_determinant[rows] += share * _sum_of_logs(variances)
            log_square[rows] += share * np.log(
                np.einsum("rs,rs->r", residuals, residuals / variances)
            )
        return np.asarray(-0.5 * (log_determinant + np.exp(log_square)))
