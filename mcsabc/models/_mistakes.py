"""Mistakes in preparing data, which a fit would otherwise absorb into its parameters."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy
from scipy import special

from .._base import validate, weighted
from .._base.codes import codes_in
from .._base.types import Floats, Ints, Mask

#: Counts within their limit cannot tell apart exposures that differ by e to this power.
WIDEST_OFFSET = 40.0
#: Enough to tell a covariate's classes from a slope.
MOST_PAIRS = 5000
LOG_ADVICE = "it must be on the log scale, as in offset=np.log(exposure)"


def level_without_intercept(data: Floats) -> list[str]:
    """The standard error comes from eight stretches, so that persistence alone does not alarm."""
    seen = data[~np.isnan(data)]
    means = np.array([part.mean() for part in np.array_split(seen, 8)])
    if abs(seen.mean()) < max(0.5 * seen.std(), 8 * means.std(ddof=1) / np.sqrt(8)):
        return []
    return [
        f"the data's mean is {seen.mean():.4g}, far from zero, but the model has no intercept; "
        "add one, or subtract the mean; and for volatility give returns, not prices"
    ]


def offset_not_logged(counts: Floats, offset: Floats) -> list[str]:
    """Whether the counts follow the offset's logarithm far better than the offset."""
    seen = ~np.isnan(counts)
    counts, offset = counts[seen], offset[seen]
    if np.ptp(offset) > WIDEST_OFFSET:
        raise ValueError(f"the offset runs from {offset.min():g} to {offset.max():g}; {LOG_ADVICE}")
    if offset.min() <= 0:
        return []

    def deviance(logs: Floats) -> float:
        means, some = counts.sum() * weighted.normalised(logs), counts > 0
        return 2 * float(counts[some] @ np.log(counts[some] / means[some]))

    if deviance(offset) < 1.5 * deviance(np.log(offset)) + 20:
        return []
    return [
        f"the counts follow the offset's logarithm far better than the offset itself; {LOG_ADVICE}"
    ]


def repeated_rows(data: Floats, sites: Floats, *, counts: bool) -> tuple[Mask, str] | None:
    """Rows with the site and the value of an earlier one, if chance does not explain them."""
    seen = np.flatnonzero(~np.isnan(data))
    distinct = len(np.unique(sites[seen], axis=0))
    if distinct == len(seen):
        return None
    firsts = np.unique(np.column_stack([sites, data])[seen], axis=0, return_index=True)[1]
    repeated = np.zeros(len(data), dtype=bool)
    repeated[np.delete(seen, firsts)] = True
    # Two values at one site agree more often than two at random, so this is generous.
    shares = np.unique(data[seen[firsts]], return_counts=True)[1] / len(firsts)
    sizes = np.unique(sites[seen], axis=0, return_counts=True)[1]
    chance = np.sqrt(shares @ shares)
    expected = sum(np.sum(1 - (1 - chance) ** np.arange(size)) for size in sizes[sizes > 1])
    trials, found = len(seen) - distinct, int(repeated.sum())
    untied = len(shares) == len(firsts)
    if not found or not (untied or special.bdtrc(found - 1, trials, expected / trials) < 1e-3):
        return None
    action = "remove them if they were pasted twice" if counts else "they are taken as gaps"
    message = f"{found} rows repeat both the site and the value of an earlier row, at "
    return repeated & (not counts), f"{message}{validate.positions(repeated)}; {action}"


def codes_for_gaps(columns: Mapping[str, Floats | None], rows: Mask) -> list[str]:
    """Numbers such as -999 in these rows, as the reader would find them in a file."""
    return [
        f"{name} is {code:.10g} in {count} row{'s' * (count > 1)}, far from its other values, and "
        "is taken as it is; if that is a code for a missing value, put NaN in its place"
        + ", and in the data of those rows"
        * name.startswith(("covariate", "offset", "column"))
        for name, values in columns.items()
        if values is not None and values.size
        for code in codes_in(values.ravel())
        if (count := int(np.count_nonzero((values == code) & rows)))
    ]


def running_totals(changes: Floats) -> list[str]:
    """From each value of a series to the next. Totals fall only when corrected or started anew."""
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if falls > rises / 9 or special.bdtr(falls, rises + falls or 1, 0.5) > 1e-3 or not rises:
        return []
    return [
        f"the data rise {rises} times and fall {falls or 'no'} time{'s' * (falls != 1)}, as "
        "running totals do; if they are cumulative, fit their differences"
    ]


def stray_sites(sites: Floats, points: Floats, used: Mask) -> list[str]:
    """A few of the `used` sites far from all the rest. Distances are between `points`."""
    # (0, 0) often marks an unknown place, so it is reported at a shorter distance.
    zeros = used & ~sites[:, :2].any(axis=1) & (sites.shape[1] > 1)
    others = used & ~zeros
    if others.sum() < 5:
        return []
    distances = np.linalg.norm(points - np.median(points[others], axis=0), axis=1)
    ordered = np.unique(distances[others])
    ordered = ordered[-1 - max(len(ordered) // 10, 1) :] if len(ordered) > 4 else ordered[-1:]
    reach = ordered[np.append(ordered[1:] > 10 * ordered[:-1], True).argmax()]
    far = used & (distances > np.where(zeros, 2 * reach, reach))
    if not far.any():
        return []
    return [
        f"the sites at {validate.positions(far)}, such as {sites[far.argmax()].tolist()}, "
        "lie far from all the others; correct or drop any whose coordinates are mistyped or unknown"
    ]


def neighbours(observed: Mask, points: Floats | None) -> tuple[Ints, Ints]:
    """Some pairs of observed rows that are next to each other, in time or in space."""
    rows = np.flatnonzero(observed)
    if points is None:
        return rows[:-1][:MOST_PAIRS], rows[1:][:MOST_PAIRS]
    rows = rows[:: -(-len(rows) // MOST_PAIRS)]
    nearest = scipy.spatial.KDTree(points[rows]).query(points[rows], 2)[1]
    first, second = np.unique(np.sort(rows[nearest], axis=1), axis=0).T
    return first, second


def classes_as_numbers(
    covariates: Mapping[str, Floats], rough: Floats, pairs: Callable[[], tuple[Ints, Ints]]
) -> list[str]:
    """Whether a level for each of a covariate's few whole values fits far better than a slope.

    It is an F test on the differences between neighbours, from which the latent process has nearly
    gone.
    """
    few = {
        name: own
        for name, own in covariates.items()
        if not (own[:MOST_PAIRS] % 1).any() and 2 < len(np.unique(own)) <= 20
    }
    if not few:
        return []
    first, second = pairs()
    changes = rough[first] - rough[second]
    slopes = np.column_stack([own[first] - own[second] for own in covariates.values()])

    def left(design: Floats) -> tuple[float, int]:
        design = design / np.abs(design).max(axis=0).clip(1e-300)
        weights, _, rank, _ = np.linalg.lstsq(design, changes)
        return float(np.square(changes - design @ weights).sum()), len(changes) - int(rank)

    found, (plain, free) = [], left(slopes)
    for name, own in few.items():
        values = np.unique(own)
        steps = 1.0 * (own[first, None] == values) - (own[second, None] == values)
        classed, rest = left(np.hstack([slopes, steps]))
        gains = free > rest > 0 and classed < 0.85 * plain
        if gains and special.betainc(rest / 2, (free - rest) / 2, classed / plain) < 1e-5:
            found.append(
                f"covariate {name!r} has {len(values)} whole values, whose effects lie far from "
                "one line; if they are codes for classes, make the column categorical, or text"
            )
    return found
