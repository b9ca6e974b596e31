"""Whether the tolerance still shapes an adjusted sample.

If it does not, the draws no longer depend on how their simulations differed from the data. So each
measure here tries to predict the one from the other, on simulations that it was not fitted to.
"""

import numpy as np
import scipy

from ..._base import weighted
from ..._base.types import Floats, Ints
from .adjustment import saturated
from .learning import RobustScaling, canonical, correlations, quadratic
from .population import Result

#: The share of a summary's variance that the adjusted draws may explain. It would widen a normal
#: posterior by 2.5%.
_MOST_DEPENDENCE = 0.05
#: In its own sds: how far a moment may move, beyond chance, if the tolerance were taken to zero.
_MOST_DRIFT = 0.05
_NEIGHBOURS, _MOST_ROWS = 10, 4000


def _by_quadratics(z: Floats, s: Floats, weights: Floats) -> float:
    """Sees what is smooth, in any number of dimensions."""
    x, even, found = quadratic(z), np.arange(len(z)) % 2 == 0, []
    for half in (even, ~even):
        fitted, held = (weights[rows] / weights[rows].sum() for rows in (half, ~half))
        own, other = (part[:, :1] for part in canonical(x[half], s[half], fitted))
        found.append(correlations(x[~half] @ own, s[~half] @ other, held).max(initial=0))
    return float(np.mean(found) ** 2)


def _by_neighbours(z: Floats, s: Floats, weights: Floats) -> float:
    """Sees curved ridges and separate modes."""
    z, s, weights = z[-_MOST_ROWS:], s[-_MOST_ROWS:], weights[-_MOST_ROWS:]
    weights = weights / weights.sum()
    s = (s - weights @ s) @ weighted.whitener(s, weights)
    if not s.shape[1]:
        return 0.0
    near = np.asarray(scipy.spatial.KDTree(z).query(z, _NEIGHBOURS + 1, eps=0.5)[1])[:, 1:]
    shares = weights[near] / weights[near].sum(axis=1, keepdims=True)
    products = (s.T * weights) @ np.einsum("ij,ijk->ik", shares, s[near])
    noise = np.sqrt(s.shape[1] * weights**2 @ np.square(shares).sum(axis=1))
    return float(np.linalg.eigvalsh((products + products.T) / 2)[-1] - 2 * noise)


def _drift(z: Floats, modes: Ints, squares: Floats, weights: Floats) -> float:
    """The error of a tolerance grows as its square, so a line leads back to none."""
    moments = np.hstack([z, z * z, modes[:, None] == np.unique(modes)[1:]])
    moments, centred = moments - weights @ moments, squares - weights @ squares
    if (variance := weights @ centred**2) <= 1e-12 * (weights @ squares) ** 2:
        return 0.0
    influences = (weights * centred)[:, None] * moments * (weights @ squares) / variance
    sure = np.abs(influences.sum(axis=0)) - 3 * np.linalg.norm(influences, axis=0)
    return float(np.max(sure / np.sqrt(weights @ moments**2 + 1e-300), initial=0))


def tolerance_excess(result: Result) -> float:
    """The worse of the dependence and the drift, over what is safe."""
    rows, u, weights = result.rows, result.estimate.u, result.estimate.weights
    modes, summaries, raw = (
        result.modes[rows],
        np.hstack(result.regressors)[rows],
        result.kept.gaps[rows],
    )
    if weighted.effective_size(weights) < 5 * _NEIGHBOURS:
        return 1 / _MOST_DEPENDENCE
    z = (u - weights @ u) @ weighted.whitener(u, weights)
    if not z.size:
        return 0.0
    z, squares = saturated(z), result.distances[rows] ** 2
    own, raw = np.column_stack([summaries, squares]), RobustScaling.of(raw)(raw)
    own = RobustScaling.of(own)(own)
    # Neighbours are judged within a mode's own width, however far apart the modes lie.
    local = z.copy()
    for mode in np.unique(modes)[: len(np.unique(modes)) * (np.ptp(modes) > 0)]:
        rows = modes == mode
        part, shares = u[rows], weights[rows] / weights[rows].sum()
        root = weighted.square_root(weighted.covariance(part, shares))
        local[rows] = np.linalg.solve(root, (part - shares @ part).T).T
    apart = np.column_stack([np.clip(local, -1e3, 1e3), 1e4 * modes])
    dependence = max(
        _by_quadratics(z, np.hstack([own, raw]), weights), _by_neighbours(apart, own, weights)
    )
    drift = _drift(saturated(local), modes, squares, weights)
    return max(dependence / _MOST_DEPENDENCE, drift / _MOST_DRIFT)
