"""Mistakes in preparing data, which a fit would otherwise absorb into its parameters."""

import numpy as np
from scipy import special

from .._base import validate, weighted
from .._base.types import Floats, Mask

#: Counts within their limit cannot tell apart exposures that differ by e to this power.
_WIDEST_OFFSET = 40.0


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
    advice = "it must be on the log scale, as in offset=np.log(exposure)"
    if np.ptp(offset) > _WIDEST_OFFSET:
        raise ValueError(f"the offset runs from {offset.min():g} to {offset.max():g}; {advice}")
    if offset.min() <= 0:
        return []

    def deviance(logs: Floats) -> float:
        means, some = counts.sum() * weighted.normalised(logs), counts > 0
        return 2 * float(counts[some] @ np.log(counts[some] / means[some]))

    if deviance(offset) < 1.5 * deviance(np.log(offset)) + 20:
        return []
    return [f"the counts follow the offset's logarithm far better than the offset itself; {advice}"]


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
