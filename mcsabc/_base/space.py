"""The map from the free parameters to an unconstrained space."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from . import validate
from .basis import Basis, Regression
from .priors import Parameter, Prior
from .types import Floats, Mask, Theta, rows_in


class Space:
    """The free parameters. Points `u` have one column each; `Theta` adds the fixed ones."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        prior: Mapping[str, Any] | None,
        admissible: Callable[[Theta], Mask | bool] = lambda _: True,
        regression: Regression | None = None,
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
        #: What maps each coordinate, and is its prior unless `_basis` mixes it with others.
        self._coordinates = dict(self.priors)
        self._basis = regression and Basis(regression, self.priors, self.fixed, set(prior))
        if self._basis:
            self._coordinates |= self._basis.coordinates
            self.priors |= self._basis.marginals
        self.guess = np.array([prior.guess for prior in self._coordinates.values()])
        #: Whether each one's domain has an end, as a variance's has and a slope's has not.
        ends = {part.name: (part.lower, part.upper) for part in parameters}
        self.bounded = np.array([np.isfinite(ends[name]).any() for name in self.names])
        self._admissible = admissible

    def _by_column(self, method: Callable[[Prior, Floats], Floats], points: Floats) -> Floats:
        found = np.empty(points.shape)
        for k, prior in enumerate(self._coordinates.values()):
            found[..., k] = method(prior, points[..., k])
        return found

    def natural(self, u: Floats) -> Floats:
        values = self._by_column(Prior.natural, u)
        return self._basis.to_users(values) if self._basis else values

    def unconstrained(self, values: Floats) -> Floats:
        values = self._basis.from_users(values) if self._basis else values
        return self._by_column(Prior.unconstrained, values)

    def slopes(self, u: Floats) -> Floats:
        """The derivatives of `natural`, for a space without a `regression`."""
        return np.exp(self._by_column(Prior.log_slope, u))

    def theta(self, u: Floats) -> dict[str, Floats]:
        return with_fixed(self.names, self.natural(u), self.fixed)

    def log_prior(self, u: Floats, theta: Theta | None = None) -> Floats:
        """The density of `u`, normalised but for a joint constraint; -inf outside the support.
        `theta` is that of `u`, if it is at hand."""
        theta = theta or self.theta(u)
        total = np.where(np.broadcast_to(self._admissible(theta), rows_in(theta)), 0.0, -np.inf)
        with np.errstate(invalid="ignore"):
            for (name, coordinate), column in zip(self._coordinates.items(), u.T, strict=True):
                if self._basis and name in self._basis.marginals:
                    total += coordinate.log_density(coordinate.natural(column))
                else:
                    total += self.priors[name].log_density(theta[name])
                total += coordinate.log_slope(column)
        return np.where(np.isnan(total), -np.inf, total)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        levels = random.uniform(1e-12, 1 - 1e-12, (size, self.size))
        pairs = zip(self.priors.values(), levels.T, strict=True)
        u = self.unconstrained(np.column_stack([prior.quantile(column) for prior, column in pairs]))
        for name in self._basis.marginals if self._basis else ():
            k, coordinate = self.names.index(name), self._coordinates[name]
            u[:, k] = coordinate.unconstrained(coordinate.quantile(levels[:, k]))
        # A draw that rounds onto a bound lands outside the support, and gets no weight.
        return np.nan_to_num(u, nan=1e15, posinf=1e15, neginf=-1e15)


def with_fixed(
    names: Sequence[str], draws: Floats, fixed: Mapping[str, float]
) -> dict[str, Floats]:
    free = {name: np.ascontiguousarray(column) for name, column in zip(names, draws.T, strict=True)}
    return free | {name: np.full(len(draws), value) for name, value in fixed.items()}
