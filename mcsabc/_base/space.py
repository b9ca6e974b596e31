"""Priors, and the map from the free parameters to an unconstrained space."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from . import validate
from .types import Floats, Mask, Theta, rows_in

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
    return all(hasattr(prior, name) for name in ("support", "cdf", "median"))


def support_of(name: str, prior: Any) -> tuple[float, float]:
    """The support of a continuous scalar SciPy distribution; anything else is refused."""
    if (isinstance(prior, stats.rv_continuous) and prior.shapes) or isinstance(prior, type):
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
        median = prior.median()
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
        self._unit = parameter.unit
        gaps = (self._centre - self.lower, self.upper - self._centre)
        size = gaps[0] if math.isfinite(parameter.lower) else max(self._unit, abs(self._centre))
        self._bounded = (bool(gaps[0] < _FAR * size), bool(gaps[1] < _FAR * size))
        self.guess = float(self.unconstrained(np.array(self._centre)))

    def quantile(self, levels: Floats) -> Floats:
        inverse = getattr(self.distribution, "ppf", None) or self.distribution.icdf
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
            density = self.distribution.logpdf(values) - math.log(self._levels[1] - self._levels[0])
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
        return self._centre + self._unit * u

    def unconstrained(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            match self._bounded:
                case True, True:
                    return np.log((values - self.lower) / (self.upper - values))
                case True, False:
                    return np.log((values - self.lower) / (self._centre - self.lower))
                case False, True:
                    return -np.log((self.upper - values) / (self.upper - self._centre))
        return (values - self._centre) / self._unit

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
        return np.full_like(u, math.log(self._unit))


def describe(prior: Any) -> str:
    if hasattr(prior, "dist"):
        given = [*map(str, prior.args), *(f"{key}={value}" for key, value in prior.kwds.items())]
        return f"{prior.dist.name}({', '.join(given)})"
    return str(getattr(prior, "name", prior))


class Space:
    """The free parameters. Points `u` have one column each; `Theta` adds the fixed ones."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        prior: Mapping[str, Any] | None,
        admissible: Callable[[Theta], Mask | bool] = lambda _: True,
    ) -> None:
        if not isinstance(prior, Mapping | None):
            raise TypeError("prior must map parameter names to distributions or numbers")
        prior = prior or {}
        validate.known_names(prior, [parameter.name for parameter in parameters], "prior")
        self.fixed: dict[str, float] = {}
        self.priors: dict[str, Prior] = {}
        for parameter in parameters:
            given = prior[parameter.name] if parameter.name in prior else parameter.default()
            if isinstance(given, numbers.Real):
                self.fixed[parameter.name] = parameter.checked(given)
            else:
                self.priors[parameter.name] = Prior(parameter, given)
        if not self.priors:
            raise ValueError("every parameter is fixed, so there is nothing to estimate")
        self.names = tuple(self.priors)
        self.size = len(self.names)
        self.guess = np.array([prior.guess for prior in self.priors.values()])
        self._admissible = admissible

    def _by_column(self, method: Callable[[Prior, Floats], Floats], points: Floats) -> Floats:
        columns = zip(self.priors.values(), np.moveaxis(points, -1, 0), strict=True)
        return np.stack([method(prior, column) for prior, column in columns], axis=-1)

    def natural(self, u: Floats) -> Floats:
        return self._by_column(Prior.natural, u)

    def unconstrained(self, values: Floats) -> Floats:
        return self._by_column(Prior.unconstrained, values)

    def slopes(self, u: Floats) -> Floats:
        return np.exp(self._by_column(Prior.log_slope, u))

    def theta(self, u: Floats) -> dict[str, Floats]:
        return with_fixed(self.names, self.natural(u), self.fixed)

    def log_prior(self, u: Floats) -> Floats:
        """The density of `u`, normalised but for a joint constraint; -inf outside the support."""
        theta = self.theta(u)
        total = np.where(np.broadcast_to(self._admissible(theta), rows_in(theta)), 0.0, -np.inf)
        with np.errstate(invalid="ignore"):
            for (name, prior), column in zip(self.priors.items(), u.T, strict=True):
                total += prior.log_density(theta[name]) + prior.log_slope(column)
        return np.where(np.isnan(total), -np.inf, total)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        levels = random.uniform(1e-12, 1 - 1e-12, (size, self.size))
        u = self.unconstrained(self._by_column(Prior.quantile, levels))
        # A draw that rounds onto a bound lands outside the support, and gets no weight.
        return np.nan_to_num(u, nan=1e15, posinf=1e15, neginf=-1e15)


def with_fixed(
    names: Sequence[str], draws: Floats, fixed: Mapping[str, float]
) -> dict[str, Floats]:
    free = {name: np.ascontiguousarray(column) for name, column in zip(names, draws.T, strict=True)}
    return free | {name: np.full(len(draws), value) for name, value in fixed.items()}
