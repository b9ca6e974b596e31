"""Latent Gaussian processes in time. Variances are in the signal's own units."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special, stats

from .._base.space import Parameter
from .._base.types import Floats, Mask, Theta
from . import _defaults


def along(values: Floats, separations: Floats) -> Floats:
    """Shape a vector of rows to broadcast against `separations`."""
    return values.reshape(-1, *[1] * separations.ndim)


class Process(ABC):
    #: The name of its simulator in Rust.
    kernel: str
    #: Whether `factors` is the process itself, and not an approximation.
    markov = False

    @abstractmethod
    def parameters(self, variance: float) -> list[Parameter]:
        """With guesses and default priors for a signal of about this variance."""

    @abstractmethod
    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        """Rows by the shape of `separations`."""

    def factors(self, theta: Theta, n: int) -> Floats | None:
        """As a sum of AR(1) factors: rows by factors by (coefficient, innovation, variance)."""
        return None

    def kernel_size(self, n: int) -> int:
        return n

    def columns(self, theta: Theta, n: int, unit: float) -> Floats:
        """The simulator's parameters, with variances divided by `unit`."""
        raise NotImplementedError

    def admissible(self, theta: Theta) -> Mask | bool:
        return True


def scaled_factors(factors: Floats, unit: float) -> Floats:
    return np.asarray((factors / [1.0, unit, unit]).reshape(len(factors), -1))


class AR1(Process):
    kernel, markov = "autoregressive", True
    suffixes: tuple[str, ...] = ("",)

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            _defaults.variance("tau2", variance, 0.1 * variance),
            _defaults.bounded("gamma", -1, 1, 0.8),
        ]

    def factors(self, theta: Theta, n: int) -> Floats:
        pairs = [(theta[f"gamma{suffix}"], theta[f"tau2{suffix}"]) for suffix in self.suffixes]
        return np.array(
            [(gamma, tau2, tau2 / ((1 - gamma) * (1 + gamma))) for gamma, tau2 in pairs]
        ).transpose(2, 0, 1)

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        parts = self.factors(theta, 0).transpose(1, 2, 0)
        return np.asarray(
            sum(
                along(variance, separations) * along(gamma, separations) ** separations
                for gamma, _, variance in parts
            )
        )

    def kernel_size(self, n: int) -> int:
        return len(self.suffixes)

    def columns(self, theta: Theta, n: int, unit: float) -> Floats:
        return scaled_factors(self.factors(theta, n), unit)


class TwoFactor(AR1):
    suffixes = ("_slow", "_fast")

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            _defaults.variance("tau2_slow", 0.1 * variance, 0.01 * variance),
            Parameter("gamma_slow", -1, 1, 0.98, lambda: stats.beta(20, 1.5, loc=-1, scale=2)),
            _defaults.variance("tau2_fast", variance, 0.2 * variance),
            _defaults.bounded("gamma_fast", -1, 1, 0.4),
        ]

    def admissible(self, theta: Theta) -> Mask:
        return theta["gamma_fast"] < theta["gamma_slow"]


class LongMemory(Process):
    """ARFIMA(0, r, 0), whose innovation variance has the name `innovation`."""

    kernel = "long_memory"
    #: The ratio of neighbouring factors' decay rates, and the fastest rate.
    _RATIO, _FASTEST = 6.0, 1.5

    def __init__(self, innovation: str) -> None:
        self.innovation = innovation

    def parameters(self, variance: float) -> list[Parameter]:
        # An observed series fixes its innovation variance well; a latent one may have none.
        if self.innovation == "sigma2":
            second = _defaults.scale("sigma2", variance)
        else:
            second = _defaults.variance(self.innovation, variance, 0.3 * variance)
        return [_defaults.bounded("r", 0, 0.5, 0.3), second]

    def _variance(self, theta: Theta) -> Floats:
        return np.asarray(
            theta[self.innovation]
            * special.gamma(1 - 2 * theta["r"])
            / special.gamma(1 - theta["r"]) ** 2
        )

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        r = along(theta["r"], separations)
        ratio = special.poch(separations + 1 - r, 2 * r - 1) / special.poch(1 - r, 2 * r - 1)
        return np.asarray(along(self._variance(theta), separations) * ratio)

    def factors(self, theta: Theta, n: int) -> Floats:
        """The process is a continuous mixture of AR(1) series over their coefficient x.

        The mixing density is sin(pi r) / pi x^(r - 1) (1 - x)^(-2r). The trapezoid rule in the log
        of the decay rate gives the factors. Faster ones are white noise, and slower ones, which
        the series is too short to tell apart, become one.
        """
        r, step = theta["r"][:, None], math.log(self._RATIO)
        count = min(math.ceil(math.log(self._FASTEST * n / 3) / step), 7) + 1
        rates = self._FASTEST * self._RATIO ** -np.arange(count + 1.0)
        weights = (
            np.sin(np.pi * r)
            / np.pi
            * step
            * rates
            * np.exp(-r * rates)
            * (-np.expm1(-rates)) ** (-2 * r)
        )
        # The weights of the slow tail form a geometric series.
        decay = self._RATIO ** (2 * r[:, 0] - 1)
        weights[:, -1] /= 1 - decay
        rates = np.tile(rates, (len(r), 1))
        rates[:, -1] *= (1 - decay) / (1 - decay / self._RATIO)
        variances = theta[self.innovation][:, None] * weights
        white = np.maximum(
            self._variance(theta) - variances.sum(axis=1), 1e-3 * theta[self.innovation]
        )
        factors = np.stack([np.exp(-rates), -np.expm1(-2 * rates) * variances, variances], axis=-1)
        return np.concatenate(
            [np.column_stack([0 * white, white, white])[:, None], factors], axis=1
        )

    def columns(self, theta: Theta, n: int, unit: float) -> Floats:
        return np.column_stack([theta["r"], self._variance(theta) / unit])
