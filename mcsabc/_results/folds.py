"""The folds of a cross-validation."""

from typing import Any

import numpy as np

from .. import _labels as labels
from .._base import columns, limits, validate
from .._base.columns import Labels
from .._base.types import Ints
from .fitted import Fitted


def spatial_blocks(sites: Any, count: int = 10) -> Ints:
    """Folds for `Posterior.cross_validate`: compact blocks that hold about equally many places.

    The region is cut across its longest side, again and again. Rows at one place stay together.

    Parameters
    ----------
    sites
        A row of coordinates for each observation, all in one unit. Degrees will do, away from the
        poles and the date line.
    count
        The number of blocks.

    Returns
    -------
    Each row's block, from 0.

    Examples
    --------
    >>> spatial_blocks([[0, 0], [9, 1], [1, 1], [8, 0], [0, 0]], 2).tolist()
    [0, 1, 0, 1, 0]
    """
    points = validate.numbers_in(sites, "sites")
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or len(points) > limits.FIELD_SITES:
        raise ValueError(
            f"sites must have up to {limits.FIELD_SITES:,} rows of 1 to 3 coordinates, not shape "
            f"{points.shape}"
        )
    places, at = np.unique(points, axis=0, return_inverse=True)
    if (count := validate.whole(count, "count", 2, limits.FOLDS)) > len(places):
        raise ValueError(f"count is {count}, but the sites have {len(places)} distinct places")
    found, parts = np.empty(len(places), dtype=np.intp), [(np.arange(len(places)), 0, count)]
    while parts:
        rows, first, blocks = parts.pop()
        found[rows] = first
        if half := blocks // 2:
            side = places[rows, np.ptp(places[rows], axis=0).argmax()]
            rows, cut = rows[np.argsort(side, kind="stable")], len(rows) * half // blocks
            parts += [(rows[:cut], first, half), (rows[cut:], first + half, blocks - half)]
    return found[at.ravel()]


def _paired(posterior: Fitted, folds: Any, codes: Ints) -> Ints:
    """In the order of the posterior's data, as `fit` would have put data with the same index."""
    times, index = posterior._times(), labels.index_of(folds)
    if times is not None and index is not None and index.times:
        if len(np.unique(labels.rows_of(index, index))) < len(index):
            raise ValueError("the index of folds repeats a time")
        return np.append(codes, -1)[labels.rows_of(times, index)]
    model = posterior._model()
    if hasattr(folds, "iloc") and not model._stepwise:
        arranged = model._arrange(type(folds)(codes.astype(float), index=folds.index)).data
        return np.asarray(np.nan_to_num(np.ravel(arranged), nan=-1), dtype=np.intp)
    return codes


def checked_folds(posterior: Fitted, folds: Any) -> Labels:
    """A row that is a gap, or has no label, is in no fold."""
    if isinstance(folds, str):
        raise TypeError(f"folds must be the labels themselves, as in table[{folds!r}]")
    if isinstance(folds, int | np.integer):
        raise TypeError(
            f"folds must have a label for each row, as in np.arange({len(posterior.data)}) % "
            f"{folds}, or spatial_blocks(sites, {folds})"
        )
    given = columns.as_labels(columns.column_of(folds, "folds"))
    codes, seen = _paired(posterior, folds, given.codes), ~np.isnan(posterior.data)
    if len(codes) != len(seen):
        dated = "; a pandas Series with the data's dates is paired by them"
        raise ValueError(
            f"folds has {len(codes):,} labels, and the posterior's data has {len(seen):,} rows"
            + dated * (posterior.dates is not None)
        )
    found = columns.among(Labels(given.levels, np.where(seen, codes, -1)), np.arange(len(seen)))
    assert isinstance(found, Labels)
    sizes = np.bincount(found.codes + 1)[1:]
    if not sizes.size:
        raise ValueError("no row that has a value has a label in folds")
    if (rest := int(seen.sum() - sizes.max())) < limits.FEWEST_OBSERVATIONS:
        raise ValueError(
            f"fold {found.levels[sizes.argmax()]!r} leaves {rest} values to predict it from; "
            f"at least {limits.FEWEST_OBSERVATIONS} are needed"
        )
    if (groups := int((sizes > 1).sum())) > limits.FOLDS:
        raise ValueError(
            f"{groups:,} folds have several rows; the limit is {limits.FOLDS:,}, so merge some"
        )
    return found
