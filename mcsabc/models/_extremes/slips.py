"""Faults in a table of maxima that are too gross for the test of misfit.

That test simulates from the fit, and a fit can bend its shape far enough to hide them.
"""

import numpy as np
import scipy

from ..._base import limits
from ..._base.types import Floats, Mask
from .margins import Margins
from .stations import Stations, listing

#: Of the tests of the stations, together, and of an end year. Both are conservative.
_LEVEL, _SHORT_LEVEL = 0.001, 0.005


def without_zeros(values: Floats, stations: Stations) -> tuple[Floats, list[str]]:
    """Zeros become gaps where they lie far below a station's other values."""
    zeros, apart, heaped = values == 0, np.zeros(values.shape[1], bool), []
    for k in np.flatnonzero(zeros.any(axis=0)).tolist():
        others = values[~zeros[:, k] & ~np.isnan(values[:, k]), k]
        distinct, ties = np.unique(others, return_counts=True)
        if len(others) >= limits.FEWEST_YEARS and len(distinct) > 1:
            # Rounding can make a zero, but only beside other small values.
            reach = max((np.median(others) - distinct[0]) / 2, 3 * np.diff(distinct).min())
            apart[k] = distinct[0] > reach
        if not apart[k] and zeros[:, k].sum() > 2 * ties.max(initial=0) + 1:
            heaped.append(stations.label(k))
    doubts = []
    if apart.any():
        names = listing([stations.label(k) for k in np.flatnonzero(apart).tolist()])
        doubts.append(
            f"zeros at {names} ({(zeros & apart).sum()} in all) lie far below the other maxima, "
            "and are taken for missing years; write NaN for a year that was not observed"
        )
    if heaped:
        doubts.append(
            f"the maxima at {listing(heaped)} are zero in many years, which the model cannot give; "
            "write NaN for a year that was not observed"
        )
    return np.where(zeros & apart, np.nan, values), doubts


def _detrended(values: Floats) -> Floats:
    """Less the median slope between each station's values that lie half its record apart."""
    slopes = []
    for column in values.T:
        rows = np.flatnonzero(~np.isnan(column))
        early, late = rows[: len(rows) // 2], rows[-(len(rows) // 2) :]
        slopes.append((column[late] - column[early]) / (late - early))
    return np.asarray(values - np.median(np.concatenate(slopes)) * np.arange(len(values))[:, None])


def _spreads(deviations: Floats) -> Floats:
    """Of each station, robustly. Ties can make the median zero."""
    sizes = np.abs(deviations)
    return np.asarray(np.fmax(np.nanmedian(sizes, axis=0), np.nanmean(sizes, axis=0) / 4))


def short_years(values: Floats, years: Floats | None, *, trend: bool) -> list[str]:
    """A record that starts or ends within a year is low there at all the stations together.

    A year's score is the stations' mean standardised value. Its lower tail is no longer than a
    normal one, so it is set against the lower half of the other years by a t test.
    """
    values = _detrended(values) if trend else values
    deviations = values - np.nanmedian(values, axis=0)
    rows = np.flatnonzero(counts := (~np.isnan(values)).sum(axis=1))
    scores = np.nanmean(np.minimum(deviations / _spreads(deviations), 2)[rows], axis=1)
    doubts = []
    for end, word in ((0, "first"), (-1, "last")):
        others = np.delete(scores, end)
        lower = np.sort(others - np.median(others))[: len(others) // 2]
        # A year with fewer stations varies more.
        spread = np.sqrt(np.mean(lower**2) * max(1, np.median(counts[rows]) / counts[rows[end]]))
        limit = scipy.special.stdtrit(len(lower) - 1, _SHORT_LEVEL) * spread
        if scores[end] - np.median(others) < limit < 0:
            year = f"the {word} row" if years is None else f"{years[rows[end]]:.0f}"
            doubts.append(
                f"the maxima of {year} are far too low at the stations together, as if that year "
                "were incomplete; if so, drop it"
            )
    return doubts


def _off_surface(values: Floats, spreads: Floats, design: Floats) -> Mask:
    """The stations whose medians lie two spreads from a surface through them all, and whose
    years fall on one side of it beyond chance (a sign test)."""
    counts, medians = (~np.isnan(values)).sum(axis=0), np.nanmedian(values, axis=0)
    # A short record's spread may be small by chance, and must not get too much weight.
    pooled = np.exp((counts * np.log(spreads) + 5 * np.log(spreads).mean()) / (counts + 5))
    roots = np.sqrt(counts) / pooled
    surface, usual = (
        design @ np.linalg.lstsq(design * roots[:, None], own * roots)[0]
        for own in (medians, spreads)
    )
    unit = np.clip(2 * usual, spreads.min(), spreads)
    fewer = np.minimum((values >= surface).sum(axis=0), (values <= surface).sum(axis=0))
    chances = 2 * scipy.special.bdtr(fewer, counts, 0.5)
    return np.asarray((chances < _LEVEL / len(counts)) & (np.abs(medians - surface) > 2 * unit))


def unlike_stations(values: Floats, margins: Margins, stations: Stations) -> list[str]:
    """The median and the spread of a GEV are linear in the covariates, as its parameters are."""
    values = _detrended(values) if margins.trend else values
    columns = [(part - part.mean()) / part.std() for part in margins.covariates.values()]
    design = np.column_stack([np.ones(values.shape[1]), *columns])
    deviations = values - np.nanmedian(values, axis=0)
    spreads = _spreads(deviations)
    for feature, own in (("size", values), ("spread", np.abs(deviations))):
        if (off := _off_surface(own, spreads, design)).any():
            names = listing([stations.label(k) for k in np.flatnonzero(off).tolist()])
            return [
                f"the stations differ in {feature} far more than the margins allow, above all "
                f"{names}, so the return levels are wrong; give their size as a covariate, such as "
                'the catchment\'s area or the mean maximum, or use margins="ranks"'
            ]
    return []
