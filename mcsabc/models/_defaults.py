"""Kinds of parameter, with weakly informative priors that scale with the data."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.basis import VAGUENESS, Regression
from .._base.distributions import Gamma, LogNormal, Normal, Uniform
from .._base.priors import Parameter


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
