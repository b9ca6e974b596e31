"""Whether covariates can be told apart, and the rough fit that scales their priors."""

from collections.abc import Mapping

import numpy as np

from ..._base import limits
from ..._base.basis import Regression
from ..._base.types import Floats, Ints, Mask


def _matrix(columns: Mapping[str, Floats], rows: Mask) -> Floats:
    return np.column_stack([np.zeros((len(rows), 0)), *columns.values()])[rows]


def check_rank(
    covariates: Mapping[str, Floats],
    observed: Mask,
    *,
    intercept: bool = True,
    spare: int = limits.FEWEST_OBSERVATIONS // 2,
) -> None:
    columns, names = _matrix(covariates, observed), list(covariates)
    if len(columns) < len(names) + spare:
        raise ValueError(
            f"data is too short for {len(names)} covariates: {len(columns)} observed values"
        )
    for name, column in zip(names, columns.T, strict=True):
        if intercept and np.ptp(column) <= 1e-13 * np.abs(column).max():
            raise ValueError(
                f"the covariate {name!r} is constant, and so collinear with the intercept"
            )
        if not column.any():
            raise ValueError(f"the covariate {name!r} is zero wherever there are data")
    if names:
        standard = columns - intercept * columns.mean(axis=0)
        standard /= np.abs(standard).max(axis=0)
        standard /= np.linalg.norm(standard, axis=0)
        _, values, directions = np.linalg.svd(standard, full_matrices=False)
        if values[-1] < 1e-7 * values[0]:
            involved = [
                name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 1e-3
            ]
            raise ValueError(
                f"the covariates {', '.join(map(repr, involved))} are collinear; drop one, "
                "or centre a variable before taking its powers"
            )


def undetermined(
    covariates: Mapping[str, Floats],
    observed: Mask,
    steps: Ints,
    known: int,
    *,
    intercept: bool = True,
) -> tuple[tuple[str, ...], float]:
    """The covariates that add nothing to earlier ones in the first `known` steps, and how many
    steps must be known for one of them to do so."""
    columns, steps = _matrix(covariates, observed), steps[observed]
    early, idle, until = steps < known, [], np.inf
    if early.sum() <= len(covariates):
        return (), until
    columns = columns - intercept * columns[early][0]
    columns /= np.maximum(np.abs(columns).max(axis=0), 1e-300)
    if intercept:
        columns -= columns[early].mean(axis=0)
    for k, name in enumerate(covariates):
        own, size = columns[early, k], np.abs(columns[:, k]).max()
        if np.abs(own).max() > 1e-8:
            columns[:, k + 1 :] -= np.outer(
                columns[:, k], own @ columns[early, k + 1 :] / (own @ own)
            )
            continue
        idle.append(name)
        until = min(until, steps[np.abs(columns[:, k]) > 1e-6 * size].min(initial=2**62) + 1)
    return tuple(idle), until


def least_squares(
    covariates: Mapping[str, Floats], rough: Floats, *, in_units: bool, intercept: bool = True
) -> tuple[Regression, Floats]:
    """The fit of a `rough` signal, which has gaps, and its residuals where it has none. A signal
    `in_units` is the data's own, and any other is a logarithm."""
    seen = ~np.isnan(rough)
    columns, rough = _matrix(covariates, seen), rough[seen]
    means, level = intercept * columns.mean(axis=0), intercept * float(rough.mean())
    directions, root = np.linalg.qr((columns - means) / np.sqrt(len(rough)))
    fitted = directions.T @ (rough - level)
    residuals, spread = rough - level - directions @ fitted, np.mean((rough - level) ** 2)
    if in_units and np.mean(residuals**2) < 1e-12 * spread:
        raise ValueError("the covariates fit the data exactly, which leaves nothing random")
    names, guess = tuple(covariates), np.linalg.solve(root, fitted / np.sqrt(len(rough)))
    if intercept:
        names, guess = ("intercept", *names), np.append(level - guess @ means, guess)
        root = np.vstack([np.append(1.0, means), np.pad(root, ((0, 0), (1, 0)))])
    unit = float(np.sqrt(spread)) if in_units else 1.0
    return Regression(names, root, guess, level, unit, intercept), residuals
