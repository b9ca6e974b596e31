"""Each value of a normal series given earlier ones, from the autocovariance alone.

With L the Cholesky factor of the covariance, the series is ``L e`` for standard normals e. Those up
to the origin are known and give the mean, and the later ones give the variance.
"""

import numpy as np
import scipy

from ..._base.types import Floats, Theta, each_row, rows_in
from .._processes.long_memory import Fractional, LongMemory
from .._processes.precision import root_of
from .signal import Signal

#: Origins are taken this many at a time, each time given this many earlier values.
_BLOCK, _EARLIER = 256, 512


def is_quick(signal: Signal, stop: int) -> bool:
    """ARFIMA(0, r, 0) has a closed form for L, if no value before `stop` is missing."""
    return isinstance(signal.process, LongMemory) and bool(signal.design.observed[:stop].all())


def normal_predictions(
    signal: Signal, data: Floats, theta: Theta, origins: range, horizon: int
) -> Floats:
    """For each row and origin: the log density of the value there, and the process's mean and
    variance at the horizon."""
    found, stop = np.zeros((3, rows_in(theta), len(origins))), origins.stop + horizon - 1
    one = _fractional if is_quick(signal, origins.stop - 1) else _dense
    for k, row in enumerate(each_row(theta)):
        residuals = data[:stop] - signal.means(row, slice(stop))[0]
        found[:, k] = one(signal, residuals, row, origins, horizon)
    found[0] *= signal.design.observed[origins]
    return found


def _fractional(signal: Signal, x: Floats, row: Theta, origins: range, horizon: int) -> Floats:
    innovation = signal.process.local_variance(row, 1.0).item() / signal.signal_units.scale**2
    prior, at = Fractional(row["r"].item(), innovation, len(x)), np.array(origins)
    white, later = prior.innovations(x), at + horizon - 1
    loadings = prior.loadings(later, np.arange(horizon)[:, None])
    errors = (loadings * white[later - np.arange(horizon)[:, None]]).sum(axis=0)
    terms = -0.5 * white[at] ** 2 - np.log(prior.loadings(at, 0 * at))
    return np.array([terms, x[later] - errors, np.square(loadings).sum(axis=0)])


def _dense(signal: Signal, x: Floats, row: Theta, origins: range, horizon: int) -> Floats:
    # The last value may be the one to forecast, and what stands in for it is never used.
    seen = np.flatnonzero(np.append(signal.design.observed[: len(x) - 1], True))
    found, pattern = np.zeros((3, len(origins))), None
    blocks = [origins[k : k + _BLOCK] for k in range(0, len(origins), _BLOCK)]
    spans = np.searchsorted(seen, [[own.start, own.stop + horizon - 1] for own in blocks])
    windows = [seen[max(start - _EARLIER, 0) : stop] for start, stop in spans]
    reach = max(np.ptp(times) for times in windows if len(times))
    covariances = signal.covariance(row, np.arange(reach + 1.0))[0]
    for block, times in zip(blocks, windows, strict=True):
        if not len(times):
            continue
        # Without gaps, one factor serves all the windows.
        if pattern != (pattern := (times - times[0]).tobytes()):
            correlations = covariances[np.abs(times[:, None] - times)] / covariances[0]
            root = np.sqrt(covariances[0]) * root_of(correlations)
        white = scipy.linalg.solve_triangular(root, x[times], lower=True, check_finite=False)
        own = (times >= block.start) & (times < block.stop)
        found[0, times[own] - origins.start] = (-0.5 * white**2 - np.log(np.diag(root)))[own]
        own = times - (horizon - 1) >= block.start
        starts = times[own] - (horizon - 1)
        known = times < starts[:, None]
        found[1, starts - origins.start] = (root[own] * known) @ white
        found[2, starts - origins.start] = np.square(root[own] * ~known).sum(axis=1)
    return found
