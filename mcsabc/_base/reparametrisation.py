"""Coordinates that mix several parameters, so that a posterior is rounder in them."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

from .distributions import Normal
from .priors import Parameter, Prior
from .types import Floats, Theta


def unbounded(name: str, guess: float, unit: float, mean: float, sd: float) -> Prior:
    law = functools.partial(Normal, loc=float(mean), scale=float(sd))
    return Prior(Parameter(name, -math.inf, math.inf, float(guess), law, float(unit)), law())


class Reparametrisation(ABC):
    """Its methods take and give the free parameters along a last axis."""

    #: What maps each of its coordinates, under the name of the parameter that it replaces.
    coordinates: Mapping[str, Prior]
    #: For the coordinates whose own prior holds: what that says of each parameter.
    marginals: Mapping[str, Prior] = {}

    @abstractmethod
    def to_users(self, values: Floats) -> Floats: ...

    @abstractmethod
    def from_users(self, values: Floats) -> Floats: ...

    def log_jacobian(self, theta: Theta) -> Floats | float:
        """Of `to_users`."""
        return 0.0


#: From the free parameters' priors, the fixed values and the names that the user gave priors.
Reparametriser: TypeAlias = Callable[
    [Mapping[str, Prior], Mapping[str, float], Collection[str]], Reparametrisation | None
]
