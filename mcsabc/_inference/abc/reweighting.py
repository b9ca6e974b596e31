"""From simulations that are weighted by a reference to an adjusted sample of the posterior."""

from collections.abc import Sequence

import numpy as np

from ..._base import weighted
from ..._base.space import Space
from ..._base.types import Floats, Ints
from ..sampling.proposals import Proposal
from ..sampling.transport import TransportMap
from .adjustment import Adjusted, Regressors, adjust
from .population import Estimate, Population

#: An error of the regression can throw a draw far into the reference's tail, where the prior would
#: give it a huge weight. So this share of the largest weights is capped.
_CAPPED_SHARE = 0.001
#: A log weight this far above the cap belongs to a lone false match, which could double an sd.
_STRAY = 1.5


def _capped(log_weights: Floats) -> Floats:
    finite = int(np.isfinite(log_weights).sum())
    cap = np.sort(log_weights)[-1 - min(max(8, int(_CAPPED_SHARE * finite)), finite // 2)]
    stray = log_weights > cap + _STRAY
    return weighted.normalised(np.where(stray, -np.inf, np.minimum(log_weights, cap)))


def _error_of_mean(moved: Adjusted, before: Floats, u: Floats, after: Floats) -> Floats:
    """The variance that the regression's error gives each mean of `u` under the weights `after`.

    A shift d of the draws z tilts their density by exp(d' V^-1 z), where V is their covariance
    under the weights `before`. That moves the means by Cov(u, z) V^-1 d.
    """
    cross = ((moved.u - after @ moved.u).T * after) @ u
    slopes = np.linalg.lstsq(weighted.covariance(moved.u, before), cross)[0]
    return np.asarray(np.diag(slopes.T @ moved.noise @ slopes))


def reweighted(
    space: Space,
    reference: Proposal,
    kept: Population,
    regressors: Regressors,
    adjustment: str,
    modes: Ints,
    maps: Sequence[TransportMap] = (),
    masses: Floats | None = None,
) -> Estimate:
    """Adjusts each mode by a regression of its own, in the coordinates of its map if there are
    `maps`, and then puts the prior in the reference's place.

    Such regressions say nothing of the modes' masses. Unless those are given, they are plain ABC's.
    """
    u, fits = kept.u.copy(), {}
    for mode in np.unique(modes):
        rows = modes == mode
        weights = weighted.normalised(kept.log_weights[rows])
        z = maps[mode].straighten(u[rows])[0] if maps else u[rows]
        moved = adjust(adjustment, z, regressors.take(rows), weights)
        u[rows], fits[mode] = maps[mode].bend(moved.u) if maps else moved.u, (moved, weights)

    def weights_at(points: Floats) -> Floats:
        return _capped(kept.log_weights + space.log_prior(points) - reference.log_density(points))

    # Where the data are out of the model's reach, the adjustment may leave the prior's support.
    u = u if np.isfinite(space.log_prior(u)).sum() >= 10 else kept.u
    weights, variances = weights_at(u), np.zeros(space.size)
    own = np.bincount(modes, weights)
    if modes.any():
        plain = weights_at(kept.u)
        wanted = np.bincount(modes, plain) if masses is None else masses[: len(own)]
        weights = weighted.normalised(
            np.log(weights * (wanted + 1e-150)[modes] / (own[modes] + 1e-300))
        )
    for mode, (moved, before) in fits.items():
        rows = modes == mode
        if (mass := weights[rows].sum()) > 1e-100:
            after = weights[rows] / mass
            variances += mass**2 * _error_of_mean(moved, before, u[rows], after)
            if modes.any() and masses is None:
                # The modes' masses come from unadjusted ABC, so they have its Monte Carlo error.
                excess = max(np.sum(plain[rows] ** 2 - weights[rows] ** 2), 0.0)
                variances += excess * (after @ u[rows] - weights @ u) ** 2
    rows = weights > 1e-200
    return Estimate(u[rows], weights[rows], kept.numbers[rows]).with_errors(variances)
