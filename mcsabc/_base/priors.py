"""A model's parameters, and their priors on an unconstrained scale."""

import copyreg
import functools
import math
import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from . import validate
from .distributions import Family, Normal, quick
from .types import Floats

#: A bound this many typical sizes away is left to the prior's density: a logit over so wide an
#: interval would lose the digits that matter.
_FAR = 1e6
_TAILS = np.geomspace(1e-6, 0.005, 12)


@dataclass(frozen=True)
class Parameter:
    """A model's parameter, with values suited to the data in hand."""

    name: str
    lower: float
    upper: float
    guess: float
    #: Makes the default prior; called only if the user gives none.
    default: Callable[[], Any]
    #: The size of a large change, for a parameter without bounds.
    unit: float = 1.0
    #: Whether it may be fixed at its lower bound.
    closed: bool = False

    def checked(self, value: object) -> float:
        if self.closed and isinstance(value, numbers.Real) and value == self.lower:
            return self.lower
        return validate.real(value, self.name, self.lower, self.upper)


def is_distribution(prior: Any) -> bool:
    needed = ("support", "cdf", "median")
    return isinstance(prior, Family) or all(hasattr(prior, name) for name in needed)


def _keep_normals_when_copied() -> None:
    """SciPy's `Normal(mu=..., sigma=...)` comes back from a pickle or a deep copy as the standard
    one, alone or inside another distribution. Users' priors travel to workers in both ways."""
    if kind := getattr(sys.modules.get("scipy.stats"), "Normal", None):

        def rebuilt(law: Any) -> Any:
            return functools.partial(kind, mu=law.mu, sigma=law.sigma), ()

        copyreg.pickle(kind, rebuilt)


def support_of(name: str, prior: Any) -> tuple[float, float]:
    """The support of a continuous scalar SciPy distribution; anything else is refused."""
    _keep_normals_when_copied()
    continuous = any(kind.__name__ == "rv_continuous" for kind in type(prior).__mro__)
    if (continuous and prior.shapes) or isinstance(prior, type):
        raise TypeError(f"the prior of {name} needs its arguments, as in stats.gamma(2)")
    if not is_distribution(prior):
        raise TypeError(
            f"the prior of {name} must be a continuous SciPy distribution or a number, "
            f"not {prior!r}"
        )
    family = type(getattr(prior, "dist", prior)).__mro__
    if any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in family):
        raise TypeError(f"the prior of {name} is discrete; it must be continuous")
    with np.errstate(all="ignore"):
        lower, upper = prior.support()
        # SciPy gives invalid arguments a support of NaN.
        median = quick(prior).median() if np.ndim(lower) == 0 and lower < upper else lower
    if np.ndim(median) or np.ndim(lower):
        raise ValueError(f"the prior of {name} has array arguments; it must be one distribution")
    if not (lower < upper and np.isfinite(median)):
        raise ValueError(f"the prior of {name} is invalid: check its scale and shape arguments")
    return float(lower), float(upper)


class Prior:
    """One parameter's prior, truncated to its domain, on the unconstrained scale."""

    def __init__(self, parameter: Parameter, distribution: Any) -> None:
        self.distribution = distribution
        lower, upper = support_of(parameter.name, distribution)
        self._quick = quick(distribution)
        self.lower, self.upper = max(lower, parameter.lower), min(upper, parameter.upper)
        self._levels, self._domain = (0.0, 1.0), (parameter.lower, parameter.upper)
        if (self.lower, self.upper) != (lower, upper):
            with np.errstate(all="ignore"):
                self._levels = (distribution.cdf(self.lower), distribution.cdf(self.upper))
        if not (self.lower < self.upper and self._levels[1] - self._levels[0] > 1e-9):
            raise ValueError(
                f"the prior of {parameter.name} lies outside its domain, "
                f"({parameter.lower:g}, {parameter.upper:g})"
            )
        inside = self.lower < parameter.guess < self.upper
        self._centre = parameter.guess if inside else float(self.quantile(np.array(0.5)))
        self.unit = parameter.unit
        gaps = (self._centre - self.lower, self.upper - self._centre)
        size = gaps[0] if math.isfinite(parameter.lower) else max(self.unit, abs(self._centre))
        self._bounded = (bool(gaps[0] < _FAR * size), bool(gaps[1] < _FAR * size))
        self.guess = float(self.unconstrained(np.array(self._centre)))

    @property
    def is_linear(self) -> bool:
        """Whether the unconstrained scale is only a change of unit."""
        return not any(self._bounded)

    @property
    def is_normal(self) -> bool:
        return type(self._quick) is Normal and self._levels == (0.0, 1.0)

    @functools.cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the sd of a normal that has the same 16% and 84% points."""
        low, high = self.quantile(special.ndtr(np.array([-1.0, 1.0]))).tolist()
        return (low + high) / 2, (high - low) / 2

    def quantile(self, levels: Floats) -> Floats:
        inverse = getattr(self._quick, "ppf", None) or self._quick.icdf
        low, high = self._levels
        return np.asarray(inverse(low + (high - low) * levels))

    def level(self, value: float) -> float:
        """The probability of values at which the prior's density is no higher than at `value`.

        It is small only in a real tail: the end of a flat prior is as good as its middle.
        """
        typical = self.quantile(
            np.concatenate([_TAILS, np.linspace(0.01, 0.99, 50), 1 - _TAILS[::-1]])
        )
        shares = np.concatenate(
            [
                np.diff(_TAILS, prepend=0),
                np.full(50, (1 - 2 * _TAILS[-1]) / 50),
                np.diff(_TAILS, prepend=0)[::-1],
            ]
        )
        return float(
            shares @ (self.log_density(typical) <= self.log_density(np.array(value)) + 1e-9)
        )

    def pressed(self, quantiles: Floats) -> bool:
        """Whether a posterior with these 10%, 50% and 90% points leans on a bound of the prior.

        An exponential tail from the bound has its median 0.32 of the central 80% away, a
        half-normal 0.44 and a flat posterior 0.625.
        """
        low, middle, high = quantiles
        gaps = [
            abs(middle - bound) for bound in (self.lower, self.upper) if bound not in self._domain
        ]
        return any(gap < 0.4 * (high - low) for gap in gaps)

    def log_density(self, values: Floats) -> Floats:
        """On the natural scale."""
        with np.errstate(all="ignore"):
            density = self._quick.logpdf(values) - math.log(self._levels[1] - self._levels[0])
        inside = (self.lower < values) & (values < self.upper) & (density < np.inf)
        return np.where(inside, density, -np.inf)

    def natural(self, u: Floats) -> Floats:
        with np.errstate(over="ignore"):
            match self._bounded:
                case True, True:
                    return np.asarray(self.lower + (self.upper - self.lower) * special.expit(u))
                case True, False:
                    return self.lower + (self._centre - self.lower) * np.exp(u)
                case False, True:
                    return self.upper - (self.upper - self._centre) * np.exp(-u)
        return self._centre + self.unit * u

    def unconstrained(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            match self._bounded:
                case True, True:
                    return np.log((values - self.lower) / (self.upper - values))
                case True, False:
                    return np.log((values - self.lower) / (self._centre - self.lower))
                case False, True:
                    return -np.log((self.upper - values) / (self.upper - self._centre))
        return (values - self._centre) / self.unit

    def log_slope(self, u: Floats) -> Floats:
        """The log derivative of `natural`."""
        match self._bounded:
            case True, True:
                size = np.abs(u)
                return np.asarray(
                    math.log(self.upper - self.lower) - size - 2 * np.log1p(np.exp(-size))
                )
            case True, False:
                return math.log(self._centre - self.lower) + u
            case False, True:
                return math.log(self.upper - self._centre) - u
        return np.full_like(u, math.log(self.unit))


def describe(prior: Any) -> str:
    if hasattr(prior, "dist"):
        given = [*map(str, prior.args), *(f"{key}={value}" for key, value in prior.kwds.items())]
        return f"{prior.dist.name}({', '.join(given)})"
    return str(getattr(prior, "name", prior))
