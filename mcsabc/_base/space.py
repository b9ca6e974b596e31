"""The map from the free parameters to an unconstrained space."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy

from . import validate
from .joint import Elliptical, Priors, Shares, overridden, separated
from .priors import Parameter, Prior
from .reparametrisation import Reparametriser
from .types import Floats, Mask, Theta, rows_in

#: From the prior, to measure its constraints: at a time, and at most.
_DRAWS, _MOST_DRAWS = 2**11, 2**19


class Space:
    """The free parameters. Points `u` have one column each; `Theta` adds the fixed ones."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        prior: Priors | None,
        admissible: Callable[[Theta], Mask | bool] = lambda _: True,
        reparametrisers: Sequence[Reparametriser] = (),
        defaults: Priors | None = None,
    ) -> None:
        """`defaults` holds any of the model's own priors that join parameters."""
        if not isinstance(prior, Mapping | None):
            raise TypeError("prior must map parameter names to distributions or numbers")
        self._made_from = (parameters, prior or {}, reparametrisers, defaults)
        #: What the user passed.
        self.asked: Priors = dict(prior or {})
        prior, self.joints = separated(overridden(defaults or {}, prior or {}))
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
        #: What maps each coordinate, and is its prior unless it is mixed with others.
        self._coordinates = dict(self.priors)
        made = [make(self.priors, self.fixed, set(prior)) for make in reparametrisers]
        self._reparametrisations = [change for change in made if change]
        for change in self._reparametrisations:
            self._coordinates |= change.coordinates
            self.priors |= change.marginals
        self._ellipticals = [part for part in self.joints if isinstance(part, Elliptical)]
        self._shares = [part for part in self.joints if isinstance(part, Shares)]
        for shares in self._shares:
            self._coordinates |= self._gammas(shares)
        #: The names whose prior is that of their coordinate, and those that have one together.
        self._latent = {name for part in self._shares for name in part.names}
        self._latent |= {name for change in self._reparametrisations for name in change.marginals}
        self._joined = {name for part in self._ellipticals for name in part.names}
        self.guess = np.array([prior.guess for prior in self._coordinates.values()])
        #: Whether each one's domain has an end, as a variance's has and a slope's has not.
        ends = {part.name: (part.lower, part.upper) for part in parameters}
        self.bounded = np.array([np.isfinite(ends[name]).any() for name in self.names])
        #: The free parameters whose priors came with a user's model; and all with a user's prior.
        self.declared = [name for name in self.names if name in separated(defaults or {})[0]]
        self.chosen = [name for name in self.names if name in prior or name in self.declared]
        self._admissible, self._given = admissible, set(prior)

    def _gammas(self, shares: Shares) -> dict[str, Prior]:
        gammas = {}
        for name, shape in zip(shares.names, shares.shapes.tolist(), strict=True):
            if (self.priors[name].lower, self.priors[name].upper) != (0, 1):
                raise ValueError(f"{name} is not a share from 0 to 1, as a dirichlet prior needs")
            law = scipy.stats.gamma(shape)
            gammas[name] = Prior(Parameter(name, 0.0, np.inf, shape, lambda: None), law)
        return gammas

    def _columns(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    @property
    def given(self) -> Priors:
        """All the priors, as `fit` takes them."""
        joined = {name for part in self.joints for name in part.names}
        free = {name: part.distribution for name, part in self.priors.items() if name not in joined}
        return {**free, **self.fixed, **{part.names: part.law for part in self.joints}}

    def _by_column(self, method: Callable[[Prior, Floats], Floats], points: Floats) -> Floats:
        found = np.empty(points.shape, order="F")
        for k, prior in enumerate(self._coordinates.values()):
            found[..., k] = method(prior, points[..., k])
        return found

    def natural(self, u: Floats) -> Floats:
        values = self._by_column(Prior.natural, u)
        for shares in self._shares:
            columns = self._columns(shares.names)
            with np.errstate(invalid="ignore"):
                values[..., columns] /= values[..., columns].sum(axis=-1, keepdims=True)
        for change in self._reparametrisations:
            values = change.to_users(values)
        return values

    def unconstrained(self, values: Floats) -> Floats:
        values = values.copy()
        for change in self._reparametrisations[::-1]:
            values = change.from_users(values)
        for shares in self._shares:
            values[..., self._columns(shares.names)] *= shares.total
        return self._by_column(Prior.unconstrained, values)

    def from_theta(self, theta: Theta) -> Floats:
        return self.unconstrained(np.column_stack([theta[name] for name in self.names]))

    def fixing(self, values: Mapping[str, float]) -> "Space":
        """With these free parameters fixed too."""
        parameters, prior, reparametrisers, defaults = self._made_from
        return Space(parameters, {**prior, **values}, self._admissible, reparametrisers, defaults)

    def is_normal(self, name: str) -> bool:
        """Whether it is free, and its prior given the others is normal."""
        return name in self.priors and name not in self._joined and self.priors[name].is_normal

    def standardised(self, theta: Theta, names: Sequence[str]) -> Floats:
        """Columns that are linear in the coefficients, and under normal priors for these `names`
        are independent standard normals. Under others they are roughly of that size."""
        values = np.column_stack([theta[name] for name in self.names])
        mixed = values
        for change in self._reparametrisations[::-1]:
            mixed = change.from_users(mixed)
        found = np.empty((len(values), len(names)))
        for k, (name, column) in enumerate(zip(names, self._columns(names), strict=True)):
            own = name in self._latent
            centre, spread = (self._coordinates if own else self.priors)[name].moments
            found[:, k] = ((mixed if own else values)[:, column] - centre) / spread
        return found

    def slopes(self, u: Floats) -> Floats:
        """The derivatives of `natural`, for a space without reparametrisations or shares."""
        return np.exp(self._by_column(Prior.log_slope, u))

    def theta(self, u: Floats) -> dict[str, Floats]:
        return with_fixed(self.names, self.natural(u), self.fixed)

    def log_prior(self, u: Floats, theta: Theta | None = None) -> Floats:
        """The density of `u`, normalised but for a joint constraint; -inf outside the support.
        `theta` is that of `u`, if it is at hand."""
        theta = theta or self.theta(u)
        total = np.where(np.broadcast_to(self._admissible(theta), rows_in(theta)), 0.0, -np.inf)
        with np.errstate(all="ignore"):
            for (name, coordinate), column in zip(self._coordinates.items(), u.T, strict=True):
                if name in self._latent:
                    total += coordinate.log_density(coordinate.natural(column))
                elif name in self._joined:
                    total[np.isinf(self.priors[name].log_density(theta[name]))] = -np.inf
                else:
                    total += self.priors[name].log_density(theta[name])
                total += coordinate.log_slope(column)
            for change in self._reparametrisations:
                total += change.log_jacobian(theta)
            for joint in self._ellipticals:
                total += joint.log_density(np.column_stack([theta[name] for name in joint.names]))
        return np.where(np.isnan(total), -np.inf, total)

    def log_mass(self) -> tuple[float, float]:
        """The log integral of `log_prior`, which joint constraints lower, and its standard
        error."""
        if self._admissible(self.theta(self.guess[None])) is True and not self._ellipticals:
            return 0.0, 0.0
        random, inside, count = np.random.default_rng(0), 0, 0
        while count < _MOST_DRAWS and inside < _DRAWS / 2:
            inside += int(np.isfinite(self.log_prior(self.sample(_DRAWS, random))).sum())
            count += _DRAWS
        inside = max(inside, 1)
        return math.log(inside / count), math.sqrt(1 / inside - 1 / count)

    def defaults(self, u: Floats) -> dict[str, tuple[Prior, Floats]]:
        """Each default prior, with the values at `u` of the quantity that it is a prior of."""
        own, natural = self._by_column(Prior.natural, u), self.natural(u)
        return {
            name: (self._coordinates[name], own[:, k])
            if name in self._latent
            else (prior, natural[:, k])
            for k, (name, prior) in enumerate(self.priors.items())
            if name not in self._given
        }

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        levels = random.uniform(1e-12, 1 - 1e-12, (size, self.size))
        pairs = zip(self.priors.values(), levels.T, strict=True)
        values = np.column_stack([prior.quantile(column) for prior, column in pairs])
        for joint in self._ellipticals:
            values[:, self._columns(joint.names)] = joint.sample(size, random)
        u = self.unconstrained(values)
        for name in self._latent:
            k, coordinate = self.names.index(name), self._coordinates[name]
            u[:, k] = coordinate.unconstrained(coordinate.quantile(levels[:, k]))
        # A draw that rounds onto a bound lands outside the support, and gets no weight.
        return np.nan_to_num(u, nan=1e15, posinf=1e15, neginf=-1e15)


def with_fixed(
    names: Sequence[str], draws: Floats, fixed: Mapping[str, float]
) -> dict[str, Floats]:
    free = {name: np.ascontiguousarray(column) for name, column in zip(names, draws.T, strict=True)}
    return free | {name: np.full(len(draws), value) for name, value in fixed.items()}
