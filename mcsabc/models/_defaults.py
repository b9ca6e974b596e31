"""Kinds of parameter, with weakly informative priors that scale with the data."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.basis import VAGUENESS, Regression
from .._base.distributions import Gamma, LogNormal, Normal, Uniform
from .._base.priors import Parameter
from .._base.types import Floats

#: Between surveys, over all the axes. More than these are the design of one survey.
_MOST_GAPS = 8


def variance(name: str, typical: float, guess: float, *, closed: bool = False) -> Parameter:
    """A variance that may be near zero: its root is half-normal, of scale ``sqrt(typical)``."""
    return Parameter(name, 0, math.inf, guess, lambda: Gamma(0.5, scale=2 * typical), closed=closed)


def scale(name: str, typical: float, spread: float = 3.0) -> Parameter:
    """A positive quantity known to a few orders of magnitude."""
    return Parameter(name, 0, math.inf, typical, lambda: LogNormal(spread, scale=typical))


def bounded(name: str, lower: float, upper: float, guess: float) -> Parameter:
    return Parameter(name, lower, upper, guess, lambda: Uniform(loc=lower, scale=upper - lower))


def coefficient(name: str, guess: float, unit: float, centre: float, spread: float) -> Parameter:
    return Parameter(
        name, -math.inf, math.inf, guess, lambda: Normal(loc=centre, scale=spread), unit
    )


def coefficients(names: Sequence[str], regression: Regression | None) -> list[Parameter]:
    """Any intercept, and slopes. With a `regression`, its basis replaces their default priors."""
    if regression is None:
        return [coefficient(name, 0, 1, 0, VAGUENESS) for name in names]
    # With an intercept, a slope's unit comes from its column's spread about the mean.
    first = int(regression.intercept)
    sizes = np.linalg.norm(regression.root[first:, first:], axis=0)
    units = regression.unit / np.append(np.ones(first), sizes)
    return [
        coefficient(name, guess, unit, guess, VAGUENESS * unit)
        for name, guess, unit in zip(names, regression.guess.tolist(), units.tolist(), strict=True)
    ]


def closed_up(points: Floats) -> Floats:
    """The sites, with distant surveys drawn together, so that a range's prior follows their size
    and not the space between them.

    Along each axis, the few widest gaps are cut to twice the extent that is left without them.
    """
    order = np.argsort(points, axis=0)
    gaps = np.diff(np.take_along_axis(points, order, axis=0), axis=0)
    for widest in np.sort(gaps, axis=None)[-_MOST_GAPS:]:
        rest = float(np.linalg.norm(np.where(gaps < widest, gaps, 0).sum(axis=0)))
        if 0 < 2 * rest < widest:
            places = np.cumsum(np.pad(np.minimum(gaps, 2 * rest), ((1, 0), (0, 0))), axis=0)
            return np.take_along_axis(places, np.argsort(order, axis=0), axis=0)
    return points
