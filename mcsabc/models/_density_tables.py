"""Derivatives of a user's log density along an even grid of states, for the filters.

The filters extrapolate from a node by Taylor's series. Wherever that could overshoot, and so make
the likelihood soar far from the data, the table holds a cautious parabola instead.
"""

import numpy as np

from .._types import Floats, Mask, Singles

#: A log density below this is taken as impossible, which leaves single precision room to spare.
_IMPOSSIBLE = -1e15


def _possible(values: Floats) -> Floats:
    """Continues each row downwards where its values are impossible."""
    possible = values > _IMPOSSIBLE
    rows = ~possible.all(axis=-1)
    if not rows.any():
        return values
    possible, count = possible[rows], values.shape[-1]
    kept, nodes = np.where(possible, values[rows], np.nan), np.arange(count)
    lowest = np.nan_to_num(np.fmin.reduce(kept, axis=1, keepdims=True), nan=_IMPOSSIBLE)
    fall = 0.5 + np.nan_to_num(np.fmax.reduce(kept, axis=1, keepdims=True) - lowest)
    before = np.maximum.accumulate(np.where(possible, nodes, -count), axis=1)
    after = np.minimum.accumulate(np.where(possible, nodes, 2 * count)[:, ::-1], axis=1)[:, ::-1]
    steps = np.minimum(nodes - before, after - nodes) * possible.any(axis=1, keepdims=True)
    values = values.copy()
    values[rows] = np.where(possible, kept, lowest - fall * steps**2)
    return values


def convex_somewhere(values: Floats) -> Mask:
    return np.asarray((np.diff(values, 2) > 1e-3 + 1e-9 * np.abs(values[..., 1:-1])).any(axis=-1))


def _in_steps(values: Floats) -> Singles:
    """Orders 0 to 4 (the first axis) for a unit spacing, without two nodes at each end."""
    slopes = np.diff(values)
    bends = np.diff(slopes).astype(np.float32)
    down, up = slopes[..., 1:-2].astype(np.float32), slopes[..., 2:-1].astype(np.float32)
    bend, third, fourth = (
        bends[..., 1:-1],
        (bends[..., 2:] - bends[..., :-2]) / 2,
        np.diff(bends, 2),
    )
    found = np.array(
        [values[..., 2:-2], (down + up) / 2 - third / 6, bend - fourth / 12, third, fourth],
        dtype=np.float32,
    )
    # Where the grid is too coarse for the density, take the lesser slope.
    if (rough := np.abs(fourth) > 1 + 0.5 * np.abs(found[2])).any():
        down, up = down[rough], up[rough]
        lesser = np.clip(0, np.minimum(down, up), np.maximum(down, up))
        found[1, rough], found[2, rough] = lesser, np.minimum(bend[rough], -np.abs(lesser))
        found[3:, rough] = 0
    # Newton's method is lost in a convex tail. Such rows bend at least as a parabola with the same
    # slope and peak, as in reweighted least squares.
    if (convex := convex_somewhere(values)).any():
        value, slope, bend = found[:3, convex]
        away = np.abs(np.arange(value.shape[1]) - value.argmax(axis=1, keepdims=True))
        found[2, convex] = np.minimum(bend, -np.abs(slope) / np.maximum(away, 1))
        found[3:, convex] = 0
    # A state beyond the grid is implausible, so the density may only fall there.
    for edge, inward in ((found[..., 0], np.maximum), (found[..., -1], np.minimum)):
        edge[1] = inward(edge[1], 0)
        edge[2], edge[3:] = np.minimum(edge[2], -np.abs(edge[1])), 0
    return found


def derivatives(values: Floats, spacing: Floats) -> Singles:
    """From tables by cells by nodes, to the same with four nodes fewer by orders 0 to 4."""
    found = np.empty((*values.shape[:2], values.shape[2] - 4, 5), dtype=np.float32)
    # A table at a time stays in the cache.
    for out, table, step in zip(found, values, spacing.ravel(), strict=True):
        for order, part in enumerate(_in_steps(_possible(table))):
            np.multiply(part, np.float32(step**-order), out=out[..., order])
    return found
