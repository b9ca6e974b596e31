"""The mode of a target, by Newton's method in batches.

SciPy's optimisers ask for one point at a time and assume double precision. Here a batch of
sixteen costs the same as one, and differences must span the target's own width to rise above
single-precision noise.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Floats
from .target import Target

_ITERATIONS = 60
_STEP_LENGTHS = 2.0 ** np.array([3, 2, 1, 0, -1, -2, -4, -6])
#: The search ends when a step gains less log density than this.
_GAIN = 0.01
#: Differences span this many standard deviations, and at most `_WIDEST` on the unconstrained scale.
_SPAN, _WIDEST = 0.4, 0.7


@dataclass(frozen=True)
class Mode:
    point: Floats
    #: The inverse curvature there.
    covariance: Floats


def _start(target: Target, random: np.random.Generator) -> tuple[Floats, float]:
    """The best of the model's guess, its surroundings and some draws from the prior."""
    space = target.space
    moved = random.random((159, space.size)) < min(1.0, 2.5 / space.size)
    spread = (
        moved
        * random.standard_normal(moved.shape)
        * random.choice([0.5, 1.5, 3.0], (len(moved), 1))
    )
    candidates = np.vstack([space.guess, space.guess + spread, space.sample(32, random)])
    values = target(candidates)
    if not np.isfinite(values.max()):
        raise ValueError(
            "the likelihood is zero or not finite wherever the prior was tried: check that the "
            "priors and any fixed values suit the data's scale and one another"
        )
    return candidates[np.argmax(values)], float(values.max())


def _derivatives(
    target: Target, point: Floats, value: float, axes: Floats
) -> tuple[Floats, Floats] | None:
    """The gradient and negative Hessian in the coordinates whose unit steps are `axes`."""
    a, b = np.triu_indices(len(point), 1)
    steps = np.vstack([axes, axes[a] + axes[b]])
    up, down = (target(point + np.vstack([steps, -steps])) - value).reshape(2, -1)
    if not np.isfinite(up + down).all():
        return None
    bends, p = -(up + down), len(point)
    curvature = np.diag(bends[:p])
    curvature[a, b] = curvature[b, a] = (bends[p:] - bends[a] - bends[b]) / 2
    return (up - down)[:p] / 2, curvature


def find_mode(target: Target, random: np.random.Generator) -> Mode:
    point, value = _start(target, random)
    axes = 0.05 * np.eye(len(point))
    covariance = np.eye(len(point))
    for _ in range(_ITERATIONS):
        found = _derivatives(target, point, value, axes)
        if found is None:
            axes = axes / 4
            continue
        bends, directions = np.linalg.eigh(found[1])
        slopes, axes = directions.T @ found[0], directions.T @ axes
        # Where the target is flat or convex, pretend a width that the next steps can test.
        widest = _WIDEST / _SPAN / np.maximum(np.linalg.norm(axes, axis=1), 1e-150)
        sds = np.minimum(np.maximum(np.abs(bends), _SPAN**2 / 25) ** -0.5, 2 * widest)
        covariance = (axes.T * sds**2) @ axes
        newton, cautious = (
            (slopes * sds**2) @ axes,
            (slopes * sds**2 / np.maximum(1, np.abs(slopes * sds))) @ axes,
        )
        candidates = point + np.vstack(
            [np.outer(_STEP_LENGTHS, newton), np.outer(_STEP_LENGTHS, cautious)]
        )
        values = target(candidates)
        gain = values.max() - value
        if gain > 0:
            point, value = candidates[np.argmax(values)], float(values.max())
        resize = _SPAN * np.minimum(sds, widest)
        axes = axes * resize[:, None]
        if gain < _GAIN and np.abs(np.log(resize)).max() < 0.7:
            break
    return Mode(point, covariance)
