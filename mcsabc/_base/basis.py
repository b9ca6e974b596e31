"""Regression coefficients in an orthogonal basis.

Covariates as they come, such as years and their squares, make a posterior too thin to search or
sample, and independent default priors on their slopes would be far from vague.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .priors import Prior
from .reparametrisation import Reparametrisation, unbounded
from .types import Floats

#: A default prior's standard deviation, in the signal's units.
VAGUENESS = 10.0


@dataclass(frozen=True)
class Regression:
    """Any intercept comes first."""

    names: Sequence[str]
    #: A triangular root of the design's mean cross-products.
    root: Floats
    #: Rough coefficients, and the signal's rough mean and unit.
    guess: Floats
    level: float
    unit: float
    intercept: bool = True
    #: Coefficients that have default priors of their own.
    own: Collection[str] = ()

    def __call__(
        self, priors: Mapping[str, Prior], fixed: Mapping[str, float], given: Collection[str]
    ) -> "Basis":
        return Basis(self, priors, fixed, {*given, *self.own})


class Basis(Reparametrisation):
    """Each mixed coordinate is its coefficient plus multiples of later ones, so the Jacobian is 1.

    Coefficients with default priors come first, and their prior is Zellner's given the rest. Then
    come those with users' priors, and last the bounded and fixed ones, which are not mixed.
    """

    def __init__(
        self,
        regression: Regression,
        priors: Mapping[str, Prior],
        fixed: Mapping[str, float],
        given: Collection[str],
    ) -> None:
        names, places = list(regression.names), list(priors)
        free = sorted(
            (name for name in names if name in priors),
            key=lambda name: (name in given, not priors[name].is_linear),
        )
        order = [names.index(name) for name in (*free, *(name for name in names if name in fixed))]
        mixed, size = sum(priors[name].is_linear for name in free), len(free)
        rotation, root = np.linalg.qr(regression.root[:, order])
        lengths, mixing = np.diag(root), np.eye(len(names))
        mixing[:mixed] = root[:mixed] / lengths[:mixed, None]
        self._columns = [places.index(name) for name in free]
        self._mixing = mixing[:size, :size]
        self._inverse = np.linalg.inv(self._mixing)
        self._shift = mixing[:size, size:] @ [fixed[names[k]] for k in order[size:]]
        # The coordinates that come nearest to the rough fit, and to a flat signal.
        guesses = rotation.T @ (regression.root @ regression.guess) / lengths
        means = rotation.T @ regression.root[:, 0] * regression.level / lengths
        units = regression.unit / np.abs(lengths)
        self.coordinates = {
            name: unbounded(name, guesses[k], units[k], means[k], VAGUENESS * units[k])
            for k, name in enumerate(free[:mixed])
        }
        defaults = sum(name not in given for name in free)
        centre = np.append(means[:defaults], mixing[defaults:size] @ regression.guess[order])
        centre = self._inverse @ (centre - self._shift)
        sds = VAGUENESS * np.linalg.norm(self._inverse[:, :defaults] * units[:defaults], axis=1)
        #: What the joint default prior says of each coefficient, for reports and plots.
        self.marginals = {
            name: unbounded(name, centre[k], sds[k], centre[k], sds[k])
            for k, name in enumerate(free[:defaults])
        }

    def to_users(self, values: Floats) -> Floats:
        values = values.copy()
        with np.errstate(all="ignore"):
            shifted = values[..., self._columns] - self._shift
            values[..., self._columns] = np.einsum("...j,kj->...k", shifted, self._inverse)
        return values

    def from_users(self, values: Floats) -> Floats:
        values = values.copy()
        with np.errstate(all="ignore"):
            mixed = np.einsum("...j,kj->...k", values[..., self._columns], self._mixing)
        values[..., self._columns] = mixed + self._shift
        return values
