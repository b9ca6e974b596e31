"""Numbers such as -999, which stand for a missing value."""

import re

import numpy as np

from .types import Floats

# The usual codes, each with how many times as far from zero as the other values it must lie. The
# short ones are common as data, and the fill values of binary formats could be data in tiny units.
_CODES = (
    (re.compile(r"-9(\.9+)?|99"), 5),
    (re.compile(r"-?9{2,}(\.9+)?|-(9{2,}[78]|7{3,}|8{3,}|999\.25|9966699|3276[678])|32767"), 2),
    (re.compile(r".*e\+([2-9]\d|\d{3})"), 1e6),
)


def codes_in(values: Floats) -> list[float]:
    """Return the usual codes that lie far outside the other values."""
    if not any(_factor(end.reduce(values)) for end in (np.fmin, np.fmax)):
        return []
    distinct = np.unique(values[~np.isnan(values)])
    low, high = 0, len(distinct) - 1
    while low <= high and _factor(distinct[low]):
        low += 1
    while low <= high and _factor(distinct[high]):
        high -= 1
    if np.count_nonzero(np.isin(values, distinct[low : high + 1])) < 2:
        return []
    found = []
    for code in np.append(distinct[:low], distinct[high + 1 :]).tolist():
        # A large negative code need only clear the negative values: -99 among flows up to 5,000.
        reach = -distinct[low] if code <= -99 else max(-distinct[low], distinct[high])
        if abs(code) / _factor(code) > reach:
            found.append(code)
    return found


def _factor(value: float) -> float:
    return next((factor for code, factor in _CODES if code.fullmatch(f"{value:.10g}")), 0)
