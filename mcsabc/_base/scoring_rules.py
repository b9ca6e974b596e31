"""Scores of predictions that are given as weighted draws."""

import numpy as np

from .types import Floats


def ordered(draws: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Each column of `draws` sorted, with weights that sum to 1. `weights` has one for each row,
    or for each entry; by default they are equal."""
    if weights is None:
        return np.sort(draws, axis=0), np.broadcast_to(1 / len(draws), draws.shape)
    order = np.argsort(draws, axis=0)
    shares = np.broadcast_to((weights / weights.sum(axis=0)).reshape(len(draws), -1), draws.shape)
    return np.take_along_axis(draws, order, axis=0), np.take_along_axis(shares, order, axis=0)


def crps(draws: Floats, weights: Floats, observed: Floats) -> Floats:
    """The continuous ranked probability score of each column, ``E|X - y| - E|X - X'| / 2``, from
    what `ordered` gives. Lower is better.

    It is twice the quantile loss, averaged over the levels (Laio and Tamea, 2007).
    """
    levels, errors = np.cumsum(weights, axis=0) - weights / 2, draws - observed
    return np.asarray(2 * (weights * errors * ((errors > 0) - levels)).sum(axis=0))
