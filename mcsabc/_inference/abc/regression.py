"""Weighted least squares that leaves out what the simulations cannot tell from noise.

A prediction at the observed summaries has an error of variance about d^2 / n, where d is their
Mahalanobis distance from the n simulated ones. Every feature adds to d^2, useful or not. So the
features are made orthonormal in their given order, and each slope after the leading ones is shrunk
by t^2 / (t^2 + c^2), where t is its own t statistic. Unlike a choice among models, that is smooth
in the simulations, so the delta method gives its error. The shrinkage vanishes as n grows.
"""

from typing import NamedTuple

import numpy as np

from ..._base import weighted
from ..._base.types import Floats

#: c, the t statistic at which a slope is halved: for features that are expected to inform, and for
#: the many that only might.
_HALVED = (1.5, 4.0)
#: In standard deviations: how far a prediction may extrapolate along a later feature.
_FURTHEST = 4.0


class Fit(NamedTuple):
    #: Each from a fit without its own row, so that many features cannot make them too small.
    errors: Floats
    fitted: Floats
    #: At the observed features.
    prediction: Floats
    #: The covariance that the slopes' errors give the predictions.
    noise: Floats


class Regression:
    """On fixed features, for any number of responses. `observed` is a row of features, or one for
    each simulation. The first `expected` features should inform. Past the `leading` ones, an
    observed value far outside the simulated ones shows misfit, and is drawn in."""

    def __init__(
        self,
        features: Floats,
        observed: Floats,
        weights: Floats,
        leading: int | None = None,
        expected: int = 0,
    ) -> None:
        centre, matrix = weights @ features, weighted.orthonormaliser(features, weights)
        self._x, self._observed = (features - centre) @ matrix, (observed - centre) @ matrix
        self._weights, self._squares = weights[:, None], self._x**2
        # A column that repeats earlier ones has no place in the basis.
        origins = (
            len(matrix) - 1 - np.argmax(matrix[::-1] != 0, axis=0) if matrix.size else np.empty(0)
        )
        self._halved = np.where(origins < expected, *_HALVED)[:, None]
        self._halved[: leading or 0] = 0
        if leading is not None and observed.ndim == 1:
            self._observed[leading:] = np.clip(self._observed[leading:], -_FURTHEST, _FURTHEST)

    def __call__(self, responses: Floats, *, plain: bool = False) -> Fit:
        """A `plain` fit shrinks nothing, and holds nothing out."""
        x, weights = self._x, self._weights
        mean = weights[:, 0] @ responses
        centred = responses - mean
        slopes = x.T @ (weights * centred)
        errors, derivatives = centred - x @ slopes, np.ones_like(slopes)
        if not plain:
            variances = self._squares.T @ (weights * errors) ** 2
            factors = slopes**2 / (slopes**2 + self._halved**2 * variances + 1e-300)
            # The derivative of each shrunk slope with respect to the least-squares one.
            slopes, derivatives = factors * slopes, factors * (3 - 2 * factors)
            leverages = weights * (1 + self._squares @ derivatives)
            errors = (centred - x @ slopes) / (1 - np.minimum(leverages, 0.75))
        noise = np.zeros((len(mean), len(mean)))
        if self._observed.ndim == 1:
            influences = weights * errors * (x @ (derivatives * self._observed[:, None]))
            noise = influences.T @ influences
        return Fit(errors, mean + x @ slopes, mean + self._observed @ slopes, noise)
