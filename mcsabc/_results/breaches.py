"""Tests of the days on which a quantile was breached.

Breaches are few, so the likelihood ratios are far from chi-squared. Each is ranked in its exact
law instead, with half of the probability of a tie.
"""

import numpy as np
from scipy import special

from .._base.types import Floats, Ints, Mask


def _log_choose(n: Ints | int, k: Ints | int) -> Floats:
    return np.asarray(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1))


def _best(hits: Ints, misses: Ints) -> Floats:
    """The greatest log-likelihood of such trials."""
    return np.asarray(
        sum(special.xlogy(k, k / np.maximum(hits + misses, 1)) for k in (hits, misses))
    )


def _mid_p(ratios: Floats, log_chances: Floats, found: int) -> float:
    gaps = ratios - ratios[found]
    return float(special.softmax(log_chances) @ np.where(np.abs(gaps) < 1e-9, 0.5, gaps > 0))


def kupiec(breaches: Mask, level: float) -> float:
    """The p-value of their number (Kupiec, 1995)."""
    n, k = len(breaches), np.arange(len(breaches) + 1)
    logs = k * np.log(level) + (n - k) * np.log1p(-level)
    return _mid_p(_best(k, n - k) - logs, _log_choose(n, k) + logs, int(breaches.sum()))


def christoffersen(breaches: Mask) -> float:
    """The p-value of their independence, against a Markov chain (Christoffersen, 1998).

    Given k breaches in n days, the ratio depends on their number of runs r, which arises in
    ``C(k - 1, r - 1) C(n - k + 1, r)`` ways.
    """
    n, k = len(breaches), int(breaches.sum())
    if k in (0, n):
        return 1.0
    runs, found = (
        np.arange(1, min(k, n - k + 1) + 1),
        np.count_nonzero(np.diff(breaches * 1, prepend=0) > 0),
    )
    ratios = _best(k - runs, runs) + _best(runs, n - k + 1 - runs)
    return _mid_p(
        ratios, _log_choose(k - 1, runs - 1) + _log_choose(n - k + 1, runs), int(found) - 1
    )
