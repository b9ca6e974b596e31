"""Whether pair scores can serve a user's Markov model."""

from collections.abc import Sequence

import numpy as np

from ..._base.types import Floats, Theta, in_words, take
from .dynamics import Dynamics

STATIONARY = "stationary"
_DRAWS, _STEPS, _SMOOTH_STEPS = 2000, 20, 3
#: Of a change in a bounded measure: far beyond chance, and large enough to bias a score.
_SURE, _MATERIAL = 6.0, 0.05
#: Of a parameter's size. A smooth sampler moves every state by about as much.
_NUDGE = 1e-4


def drifts(
    dynamics: Dynamics, theta: Theta, steps: int, random: np.random.Generator
) -> dict[str, Floats]:
    """For each row, the change in bounded measures of level and spread, which need no moments."""
    before = after = dynamics.initial(theta, random)
    for t in range(1, steps + 1):
        after = dynamics.transition(after, theta, t, random)
    before, after = (states.reshape(len(states), -1).astype(float) for states in (before, after))
    low, centre, high = np.quantile(before, [0.25, 0.5, 0.75], axis=0)
    first, last = (
        np.tanh((states - centre) / np.where(high > low, high - low, 1.0))
        for states in (before, after)
    )
    return {
        f"{STATIONARY} {name}" + (f" of state {k + 1}" if len(centre) > 1 else ""): change
        for name, power in (("level", 1), ("spread", 2))
        for k, change in enumerate((last**power - first**power).round(9).T)
    }


def _is_smooth(dynamics: Dynamics, theta: Theta, name: str) -> bool:
    """A smooth sampler's second difference is far smaller than its first; a jump makes them equal.
    So does chaos, once it has forgotten the nudge."""
    step = _NUDGE * (abs(float(theta[name][0])) or 1.0)
    paths = []
    for multiple in (0, 1, 2, 100):
        moved = {**theta, name: theta[name] - multiple * step}
        paths.append(
            np.array(list(dynamics.states(moved, _SMOOTH_STEPS, np.random.default_rng(0))))
        )
    start, near, next_, far = (path.astype(float) for path in paths)
    first, second = np.nansum(np.abs(near - start)), np.nansum(np.abs(next_ - 2 * near + start))
    # Whole states may move only when the nudge is larger.
    return bool(second <= 0.1 * first) if first else np.array_equal(start, far, equal_nan=True)


def fault(dynamics: Dynamics, point: Theta, free: Sequence[str]) -> str | None:
    """Why pair scores would mislead around the first row of `point`."""
    if asking := [name for name, extras in dynamics.extras.items() if extras]:
        return f"its {asking[0]} depends on {' and '.join(dynamics.extras[asking[0]])}"
    theta = take(point, np.zeros(_DRAWS, dtype=np.intp))
    with np.errstate(all="ignore"):
        for change in drifts(dynamics, theta, _STEPS, np.random.default_rng(0)).values():
            if abs(change.mean()) > max(_SURE * change.std() / np.sqrt(_DRAWS), _MATERIAL):
                return (
                    f"its state is not stationary: at {in_words(theta)}, {_STEPS} transitions "
                    "change the law that initial draws from"
                )
        if rough := [name for name in free if not _is_smooth(dynamics, theta, name)]:
            return (
                f"its states are not smooth in {', '.join(rough)} for fixed random numbers, as "
                "happens with counts, switches, chaos, or random numbers that are not from rng"
            )
    return None
