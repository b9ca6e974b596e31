"""Two variances as their log sum and their log ratio.

Data that are nearly white noise fix only the sum. In the variances' own logs that is an L-shaped
ridge, whose far arm a sampler finds late.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base.priors import Prior
from .._base.reparametrisation import Reparametrisation, unbounded
from .._base.types import Floats, Theta


@dataclass(frozen=True)
class VarianceShares:
    names: tuple[str, str]

    def __call__(
        self, priors: Mapping[str, Prior], fixed: Mapping[str, float], given: Collection[str]
    ) -> Reparametrisation | None:
        """Only if both are free to take any positive value."""
        own = [priors[name] for name in self.names if name in priors]
        if [(prior.lower, prior.upper) for prior in own] != [(0, math.inf)] * 2:
            return None
        return _Shares(self.names, priors)


class _Shares(Reparametrisation):
    def __init__(self, names: tuple[str, str], priors: Mapping[str, Prior]) -> None:
        self._names, self._places = names, [list(priors).index(name) for name in names]
        a, b = (float(priors[name].natural(np.array(priors[name].guess))) for name in names)
        guesses = zip(names, (math.log(a + b), math.log(a / b)), strict=True)
        self.coordinates = {name: unbounded(name, guess, 1, guess, 1) for name, guess in guesses}

    def to_users(self, values: Floats) -> Floats:
        total, ratio = (values[..., place] for place in self._places)
        values = values.copy()
        with np.errstate(all="ignore"):
            shares = special.expit(np.stack([ratio, -ratio], axis=-1))
            values[..., self._places] = np.exp(total)[..., None] * shares
        return values

    def from_users(self, values: Floats) -> Floats:
        a, b = (values[..., place] for place in self._places)
        values = values.copy()
        with np.errstate(all="ignore"):
            values[..., self._places] = np.log(np.stack([a + b, a / b], axis=-1))
        return values

    def log_jacobian(self, theta: Theta) -> Floats:
        return np.asarray(sum(np.log(theta[name]) for name in self._names))
