"""Observation laws: their parameters, units and columns for the kernels of
`rust/core/src/law.rs`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .._base import kernels, validate
from .._base.space import Parameter
from .._base.types import Floats, Theta, rows_in
from . import _defaults


@dataclass(frozen=True)
class Units:
    """Kernels work in single precision, so they see ``(y - centre) / scale``."""

    centre: float = 0.0
    scale: float = 1.0


class Law(ABC):
    kernel: str
    #: Parameters that the density depends on other than through the signal.
    shape_names: tuple[str, ...] = ()
    #: Whether the signal has an intercept and covariates.
    regression = True
    #: Whether the sign of an observation is irrelevant.
    folded = False
    #: The most parameter rows that one call of `columns` should get.
    most_rows = 4096
    advice = "try another model"

    def check(self, data: Floats, trials: Floats | None) -> None:
        """Refuse data that the law cannot produce."""

    def units(self, seen: Floats) -> Units:
        return Units()

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        """`typical` is a rough variance of the signal."""
        return []

    @abstractmethod
    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats | None:
        """The data on the signal's scale, for first guesses."""

    def level(self, theta: Theta, units: Units) -> Floats:
        return theta["intercept"]

    def signal_units(self, units: Units) -> Units:
        return Units()

    def columns(self, theta: Theta, units: Units, variance: Floats) -> tuple[kernels.Law, Floats]:
        """The kernel's law, and rows of shape, constant and leverage; `variance` is the
        latent's."""
        return self.kernel, np.zeros((rows_in(theta), 3))


class Gaussian(Law):
    """`noise` names the variance, if there is noise; `centred` data has no intercept."""

    kernel = "gaussian"
    advice = "look for outliers, a trend, or a transform that makes the data normal"

    def __init__(self, noise: str | None, *, centred: bool = False) -> None:
        self.noise, self.regression = noise, not centred
        self.shape_names = (noise,) if noise else ()

    def units(self, seen: Floats) -> Units:
        centre = float(seen.mean()) if self.regression else 0.0
        return Units(centre, math.sqrt(np.mean((seen - centre) ** 2)))

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        return [
            _defaults.variance(name, typical, 0.3 * typical, closed=True)
            for name in self.shape_names
        ]

    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats:
        return data

    def level(self, theta: Theta, units: Units) -> Floats:
        return theta["intercept"] if self.regression else np.zeros(rows_in(theta))

    def signal_units(self, units: Units) -> Units:
        return units

    def variance(self, theta: Theta, units: Units) -> Floats:
        return theta[self.noise] / units.scale**2 if self.noise else np.zeros(rows_in(theta))

    def columns(self, theta: Theta, units: Units, variance: Floats) -> tuple[str, Floats]:
        noise = self.variance(theta, units)
        return self.kernel, np.column_stack(
            [noise, -0.5 * np.log(np.maximum(noise, 1e-30)), 0 * noise]
        )


class Volatility(Law):
    regression, folded = False, True

    def __init__(self, *, student: bool = False, leverage: bool = False) -> None:
        self.student, self.leverage = student, leverage
        self.kernel = "student_volatility" if student else "volatility"
        self.shape_names = ("nu",) if student else ()
        better = (
            "TwoFactorSV() or LongMemorySV()" if student else 'StochasticVolatility(errors="t")'
        )
        self.advice = (
            "check that the data are demeaned returns, not prices, and free of errors; "
            f"then try {better}"
        )

    def units(self, seen: Floats) -> Units:
        return Units(0.0, 1.25 * float(np.abs(seen).mean()))

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        nu = Parameter("nu", 2, math.inf, 10, lambda: stats.gamma(2, loc=2, scale=10))
        rho = _defaults.bounded("rho", -1, 1, 0.0)
        return [
            _defaults.scale("sigma2", units.scale**2),
            *[nu] * self.student,
            *[rho] * self.leverage,
        ]

    def rough_signal(self, data: Floats, trials: Floats | None) -> None:
        return None

    def level(self, theta: Theta, units: Units) -> Floats:
        return np.log(theta["sigma2"] / units.scale**2)

    def columns(self, theta: Theta, units: Units, variance: Floats) -> tuple[str, Floats]:
        columns = np.zeros((rows_in(theta), 3))
        if self.student:
            # Single precision must still tell nu from 2, or the constant would not match the
            # kernel.
            nu = columns[:, 0] = np.clip(theta["nu"], 2.001, 1e5)
            columns[:, 1] = np.log(special.poch(nu / 2, 0.5)) - 0.5 * np.log(nu / 2 - 1)
        if self.leverage:
            columns[:, 2] = theta["rho"]
        return self.kernel, columns


class Poisson(Law):
    kernel = "poisson"
    advice = "look for outliers or a missing covariate; for a series, try NegativeBinomialAR1()"

    def check(self, data: Floats, trials: Floats | None) -> None:
        validate.counts(data, "data", "; for continuous data use NoisyAR1, ARFIMA or GaussianField")

    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats:
        return np.log(data + min(0.5, float(np.nanmean(data))))


class NegativeBinomial(Poisson):
    kernel, shape_names = "negative_binomial", ("size",)
    advice = "look for outliers or a missing covariate"

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        return [_defaults.scale("size", 10, 1.5)]

    def columns(self, theta: Theta, units: Units, variance: Floats) -> tuple[str, Floats]:
        return self.kernel, np.pad(np.clip(theta["size"], 1e-6, 1e9)[:, None], ((0, 0), (0, 2)))


class Binomial(Law):
    kernel = "binomial"
    advice = "look for outliers or a missing covariate"

    def check(self, data: Floats, trials: Floats | None) -> None:
        validate.counts(data, "data", "; give the numbers of successes, not proportions")
        if trials is not None and (over := data > trials).any():
            k = int(np.argmax(over))
            raise ValueError(
                f"data has {data[k]:g} successes in {trials[k]:g} trials at position {k}"
            )

    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats:
        return np.log((data + 0.5) / ((1.0 if trials is None else trials) - data + 0.5))
