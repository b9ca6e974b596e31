"""Each value of a normal series given those before it, from the autocovariance alone."""

import numpy as np
import scipy

from ..._base.kernels import Machine
from ..._base.types import Floats, Theta, each_row, rows_in
from .._processes.precision import root_of
from .signal import Signal

#: Values are taken this many at a time, each time given this many earlier ones.
_BLOCK, _EARLIER = 256, 512


def one_step(signal: Signal, data: Floats, theta: Theta, machine: Machine) -> Floats:
    """Log densities, for each row and time."""
    seen = np.flatnonzero(signal.design.observed)
    found = np.zeros((rows_in(theta), len(data)))
    starts = range(0, len(seen), _BLOCK)
    windows = [seen[max(start - _EARLIER, 0) : start + _BLOCK] for start in starts]
    lags = np.arange(max(times[-1] - times[0] for times in windows) + 1.0)
    for row, terms in zip(each_row(theta), found, strict=True):
        covariances, residuals = signal.covariance(row, lags)[0], data - signal.means(row)[0]
        pattern = None
        for start, times in zip(starts, windows, strict=True):
            # Without gaps, one factor serves all the windows.
            if pattern != (pattern := (times - times[0]).tobytes()):
                correlations = covariances[np.abs(times[:, None] - times)] / covariances[0]
                root = np.sqrt(covariances[0]) * root_of(correlations)
            white = scipy.linalg.solve_triangular(
                root, residuals[times], lower=True, check_finite=False
            )
            fresh = slice(min(start, _EARLIER), None)
            terms[times[fresh]] = (-0.5 * white**2 - np.log(np.diag(root)))[fresh]
    return found
