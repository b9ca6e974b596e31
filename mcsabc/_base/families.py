"""The laws of an observation given its signal, as distribution functions.

Their arrays broadcast. Filters use the densities in `rust/core/src/laws`; these serve the tails of
predictions, which need double precision.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import special

from .types import Floats


class Family(ABC):
    #: Whether its values are whole numbers.
    discrete = False

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def cdf(self, y: Floats) -> Floats: ...

    @abstractmethod
    def partial_mean(self, y: Floats) -> Floats:
        """``E[Y; Y <= y]``."""

    @abstractmethod
    def log_density(self, y: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Floats: ...


def skewed_moments(nu: Floats, skew: Floats) -> tuple[Floats, Floats]:
    """The mean and sd of Fernandez and Steel's (1998) law: a t of unit variance, stretched by
    `skew` above zero and by its inverse below."""
    size = 2 * np.sqrt((nu - 2) / math.pi) / (nu - 1) * special.poch(nu / 2, 0.5)
    mean = size * (skew - 1 / skew)
    return mean, np.sqrt(skew**2 + skew**-2 - 1 - mean**2)


@dataclass(frozen=True)
class Normal(Family):
    location: Floats
    scale: Floats

    def mean(self) -> Floats:
        return self.location + 0 * self.scale

    def cdf(self, y: Floats) -> Floats:
        return special.ndtr((y - self.location) / self.scale)

    def partial_mean(self, y: Floats) -> Floats:
        return self.location * self.cdf(y) - self.scale**2 * np.exp(self.log_density(y))

    def log_density(self, y: Floats) -> Floats:
        squares = np.square((y - self.location) / self.scale)
        return np.asarray(-(squares + math.log(2 * math.pi)) / 2 - np.log(self.scale))

    def draw(self, random: np.random.Generator) -> Floats:
        return random.normal(self.location, self.scale)


class SkewedT(Family):
    """With this mean and sd. On either side of its mode it is a multiple of Student's t."""

    def __init__(self, mean: Floats, sd: Floats, nu: Floats, skew: Floats) -> None:
        shift, spread = skewed_moments(nu, skew)
        self._mean, self._nu, self._mode = mean + 0 * sd, nu, mean - sd * shift / spread
        scale = sd / spread * np.sqrt(1 - 2 / nu)
        self._scales, self._below = (scale / skew, scale * skew), 1 / (1 + skew**2)

    def _side(self, y: Floats) -> tuple[Any, Floats, Floats, Floats]:
        """Whether y is below the mode; that side's scale and twice its mass; and y as minus |t|."""
        low = y < self._mode
        scale, mass = np.where(low, *self._scales), np.where(low, self._below, 1 - self._below)
        return low, scale, 2 * mass, -np.abs(y - self._mode) / scale

    def _log_t(self, t: Floats) -> Floats:
        nu = self._nu
        constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
        return np.asarray(constant - (nu + 1) / 2 * np.log1p(t * t / nu))

    def mean(self) -> Floats:
        return self._mean

    def cdf(self, y: Floats) -> Floats:
        low, _, mass, t = self._side(y)
        tail = mass * special.stdtr(self._nu, t)
        return np.where(low, tail, 1 - tail)

    def partial_mean(self, y: Floats) -> Floats:
        """``E[T; T > |t|] = (nu + t^2) / (nu - 1) f(t)``."""
        (low, scale, mass, t), nu = self._side(y), self._nu
        at_mode = self._mode * mass * special.stdtr(nu, t)
        beyond = scale * mass * (nu + t * t) / (nu - 1) * np.exp(self._log_t(t))
        return np.where(low, at_mode - beyond, self._mean - at_mode - beyond)

    def log_density(self, y: Floats) -> Floats:
        _, scale, mass, t = self._side(y)
        return np.asarray(np.log(mass / scale) + self._log_t(t))

    def draw(self, random: np.random.Generator) -> Floats:
        shape, (below, above) = self._mode.shape, self._scales
        sides = np.where(random.random(shape) < self._below, -below, above)
        return np.asarray(self._mode + sides * np.abs(random.standard_t(self._nu, shape)))


def _of_counts(y: Floats, cdf: Any) -> Floats:
    return np.where(y < 0, 0.0, cdf)


@dataclass(frozen=True)
class Poisson(Family):
    rate: Floats
    zero_share: Floats | float = 0.0
    discrete = True

    def mean(self) -> Floats:
        return (1 - self.zero_share) * self.rate

    def cdf(self, y: Floats) -> Floats:
        return _of_counts(y, 1 - (1 - self.zero_share) * special.gammainc(y + 1, self.rate))

    def partial_mean(self, y: Floats) -> Floats:
        return self.mean() * Poisson(self.rate).cdf(y - 1)

    def log_density(self, y: Floats) -> Floats:
        rest = np.log1p(-self.zero_share) + scipy.stats.poisson.logpmf(y, self.rate)
        return np.asarray(np.logaddexp(rest, np.log(self.zero_share * (y == 0))))

    def draw(self, random: np.random.Generator) -> Floats:
        kept = random.random(self.rate.shape) >= self.zero_share
        return np.asarray(random.poisson(np.minimum(self.rate, 1e18)) * kept, dtype=float)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    rate: Floats
    size: Floats
    discrete = True

    @property
    def _chance(self) -> Floats:
        return self.size / (self.size + self.rate)

    def mean(self) -> Floats:
        return self.rate

    def cdf(self, y: Floats) -> Floats:
        return _of_counts(y, special.betainc(self.size, y + 1, self._chance))

    def partial_mean(self, y: Floats) -> Floats:
        return self.rate * _of_counts(y - 1, special.betainc(self.size + 1, y, self._chance))

    def log_density(self, y: Floats) -> Floats:
        return np.asarray(scipy.stats.nbinom.logpmf(y, self.size, self._chance))

    def draw(self, random: np.random.Generator) -> Floats:
        return Poisson(random.gamma(self.size, self.rate / self.size)).draw(random)


@dataclass(frozen=True)
class Binomial(Family):
    chance: Floats
    trials: Floats
    discrete = True

    def mean(self) -> Floats:
        return self.chance * self.trials

    def cdf(self, y: Floats) -> Floats:
        inside = 1 - special.betainc(y + 1, self.trials - y, self.chance)
        return _of_counts(y, np.where(y < self.trials, inside, 1.0))

    def partial_mean(self, y: Floats) -> Floats:
        return self.mean() * Binomial(self.chance, self.trials - 1).cdf(y - 1)

    def log_density(self, y: Floats) -> Floats:
        return np.asarray(scipy.stats.binom.logpmf(y, self.trials, self.chance))

    def draw(self, random: np.random.Generator) -> Floats:
        return np.asarray(random.binomial(self.trials.astype(np.int64), self.chance), dtype=float)


@dataclass(frozen=True)
class Values(Family):
    """Draws from a law that is known only by its sampler."""

    values: Floats

    def mean(self) -> Floats:
        return self.values

    def cdf(self, y: Floats) -> Floats:
        return (self.values <= y).astype(float)

    def partial_mean(self, y: Floats) -> Floats:
        return self.values * self.cdf(y)

    def log_density(self, y: Floats) -> Floats:
        raise AssertionError("draws have no density")

    def draw(self, random: np.random.Generator) -> Floats:
        return self.values
