"""Kinds of parameter, with weakly informative priors that scale with the data."""

import math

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
