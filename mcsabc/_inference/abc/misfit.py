"""Whether the observed summaries lie among the simulated ones."""

from collections.abc import Sequence

import numpy as np

from ..._base.types import Floats
from .distance import whitener

#: The chance that well-specified data draw a warning, shared among the tests.
LEVEL = 0.02


def share_further(gaps: Floats) -> float:
    """The share of accepted simulations that are further from their centre than the observed data
    is. Ranks need no normality, which scores lack in their tails."""
    values = np.vstack([gaps, np.zeros(gaps.shape[1])])
    weights = np.full(len(values), 1 / len(values))
    white = (values - weights @ values) @ whitener(values, weights)
    lengths = np.einsum("ij,ij->i", white, white)
    return float(np.mean(lengths >= lengths[-1]))


def misfit_p_values(gaps: Floats, names: Sequence[str], widths: Sequence[int]) -> dict[str, float]:
    groups = np.split(gaps, np.cumsum(widths)[:-1], axis=1)
    return dict(zip(names, map(share_further, groups), strict=True))


def at_fault(p_values: dict[str, float], simulations: int) -> list[str]:
    """The groups that fail, the worst first."""
    # With few simulations the smallest possible share is the most that can be asked.
    limit = max(LEVEL / max(len(p_values), 1), 1.01 / (simulations + 1))
    return sorted(
        (name for name, value in p_values.items() if value <= limit), key=p_values.__getitem__
    )


def tolerance_ratio(u: Floats, gaps: Floats) -> float:
    """The widest column's spread over the part of it that the parameters do not explain.

    Near 1 or below, sampling noise sets how closely the column is matched; far above, the
    tolerance.
    """
    centred = gaps - gaps.mean(axis=0)
    white = (u - u.mean(axis=0)) @ whitener(u, np.full(len(u), 1 / len(u)))
    noise = (centred - white @ (white.T @ centred / (len(u) - 1))).std(axis=0)
    return float(np.max(centred.std(axis=0) / np.maximum(noise, 1e-300)))
