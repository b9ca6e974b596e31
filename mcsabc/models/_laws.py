"""Observation laws: their parameters and units. `rust/core/src/laws` has their densities."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base import kernels, validate
from .._base.distributions import Gamma
from .._base.families import skewed_moments
from .._base.priors import Parameter
from .._base.reparametrisation import Reparametriser
from .._base.types import Floats, Mask, Theta, rows_in
from . import _defaults
from ._unchanged import unchanged


@dataclass(frozen=True)
class Units:
    """Kernels work in single precision, so they see ``(y - centre) / scale``."""

    centre: float = 0.0
    scale: float = 1.0


def _normal_constants(values: Floats, units: Units) -> Floats:
    return np.full(values.shape, -0.5 * math.log(2 * math.pi) - math.log(units.scale))


def _poisson_peaks(counts: Floats) -> Floats:
    """The log probability of each count, if that is the mean."""
    return np.asarray(special.xlogy(counts, counts) - counts - special.gammaln(counts + 1))


class Law(ABC):
    #: The name of its file in Rust.
    kernel: str
    #: What users read off the signal, by `natural`.
    quantity: str
    #: What the exponentials of the slopes are, if they mean anything.
    ratios = ""
    #: Parameters that the density depends on other than through the signal.
    shape_names: tuple[str, ...] = ()
    #: Whether it adds normal noise to the signal, so that the data are normal.
    gaussian = False
    #: Whether it gives counts; None if that is not known.
    discrete: bool | None = False
    #: What a field's sites may have besides covariates.
    known: tuple[str, ...] = ()
    #: Whether the signal has an intercept.
    intercept = True
    #: Whether the signal sets an observation's size, and whether its sign is then irrelevant.
    folded = symmetric = False
    #: Features to test for misfit, besides those of any data.
    features: tuple[str, ...] = ()
    #: The most parameter rows that one call of `for_kernel` should get.
    most_rows = 4096
    reparametrisers: tuple[Reparametriser, ...] = ()

    def check(self, data: Floats, trials: Floats | None) -> None:
        """Refuse data that the law cannot produce."""

    def unobserved(self, data: Floats) -> tuple[Mask, str] | None:
        """Values that are really gaps, and a warning that says so."""
        return None

    def bounded(self, data: Floats) -> Floats:
        """The data with no value at which the density has no bound."""
        return data

    def units(self, seen: Floats) -> Units:
        return Units()

    def units_at(self, theta: Theta, variance: Floats) -> Units:
        """Units for simulations at these values. `variance` is the process's."""
        return Units()

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        """`typical` is a rough variance of the signal."""
        return []

    @abstractmethod
    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats | None:
        """The data on the signal's scale, for first guesses."""

    def level(self, theta: Theta, units: Units) -> Floats:
        return theta["intercept"] if self.intercept else np.zeros(rows_in(theta))

    @abstractmethod
    def constants(self, values: Floats, trials: Floats | None, units: Units) -> Floats:
        """What the kernel leaves out of each log density, in users' units."""

    def signal_units(self, units: Units) -> Units:
        return Units()

    def noise(self, theta: Theta, units: Units) -> Floats:
        """The variance that a Gaussian law adds."""
        return np.zeros(rows_in(theta))

    def coordinates(self, theta: Theta) -> list[Floats]:
        """Its own parameters, on a scale on which a likelihood is smooth."""
        return [theta[name] for name in self.shape_names]

    def leverage(self, theta: Theta) -> Floats:
        """The correlation of an observation's shock with the next innovation of the process."""
        return np.zeros(rows_in(theta))

    def for_kernel(self, theta: Theta, units: Units, variance: Floats) -> kernels.Law:
        """`variance` is the process's."""
        return kernels.Law(self.kernel, {name: theta[name] for name in self.shape_names})

    @abstractmethod
    def natural(self, signal: Floats, units: Units) -> Floats:
        """The `quantity` in users' units, from the signal in the kernels'."""

    def comparable(self, data: Floats, trials: Floats | None) -> tuple[str, Floats]:
        """The data on the scale of the `quantity`, and their name there."""
        return "data", data


class Gaussian(Law):
    """`noise` names the variance, if there is noise."""

    kernel, quantity, gaussian = "gaussian", "signal", True

    def __init__(self, noise: str | None, *, intercept: bool = True) -> None:
        self._noise, self.intercept = noise, intercept
        self.shape_names = (noise,) if noise else ()

    def units(self, seen: Floats) -> Units:
        centre = float(seen.mean()) if self.intercept else 0.0
        return Units(centre, math.sqrt(np.mean((seen - centre) ** 2)))

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        return [
            _defaults.variance(name, typical, 0.3 * typical, closed=True)
            for name in self.shape_names
        ]

    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats:
        return data

    def constants(self, values: Floats, trials: Floats | None, units: Units) -> Floats:
        return _normal_constants(values, units)

    def signal_units(self, units: Units) -> Units:
        return units

    def units_at(self, theta: Theta, variance: Floats) -> Units:
        level, total = self.level(theta, Units()), variance + self.noise(theta, Units())
        return Units(float(np.median(level)), float(np.sqrt(np.median(total))))

    def noise(self, theta: Theta, units: Units) -> Floats:
        return theta[self._noise] / units.scale**2 if self._noise else super().noise(theta, units)

    def for_kernel(self, theta: Theta, units: Units, variance: Floats) -> kernels.Law:
        return kernels.Law(self.kernel, {"variance": self.noise(theta, units)})

    def natural(self, signal: Floats, units: Units) -> Floats:
        return signal * units.scale + units.centre


#: The kernel and the parameters of each law of a return's error.
_ERRORS: dict[str, tuple[str, tuple[str, ...]]] = {
    "normal": ("volatility", ()),
    "t": ("student_volatility", ("nu",)),
    "skew-t": ("skew_volatility", ("nu", "skew")),
}


def _skewed_t(theta: Theta) -> dict[str, Floats]:
    """`nu` and `skew` within what single precision can hold, and the `mean` and `sd` of Fernandez
    and Steel's t before it is standardised."""
    nu, skew = theta["nu"].clip(2.001, 1e5), theta["skew"].clip(0.02, 50)
    mean, sd = skewed_moments(nu, skew)
    return {"nu": nu, "skew": skew, "mean": mean, "sd": sd}


class Volatility(Law):
    quantity, intercept, folded = "volatility", False, True
    features = ("autocorrelation", "leverage")

    def __init__(self, errors: str = "normal", *, leverage: bool = False) -> None:
        validate.one_of(errors, "errors", _ERRORS)
        self.errors, self._leverage = errors, leverage
        self.kernel, self.shape_names = _ERRORS[errors]
        self.symmetric = "skew" not in self.shape_names

    def unobserved(self, data: Floats) -> tuple[Mask, str] | None:
        if not (stale := unchanged(data).stale).any():
            return None
        return stale, (
            f"{stale.sum()} returns are zero (or the same once demeaned), more than rounding "
            f"explains, at {validate.positions(stale)}; they look like a halt or stale quotes, "
            "and are taken as gaps"
        )

    def bounded(self, data: Floats) -> Floats:
        """A return that was rounded to zero gets the root mean square of such returns."""
        found = unchanged(data)
        return np.where(found.places, np.maximum(found.ticks / math.sqrt(12), np.abs(data)), data)

    def units(self, seen: Floats) -> Units:
        return Units(0.0, 1.25 * float(np.abs(seen).mean()))

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        nu = Parameter("nu", 2, math.inf, 10, lambda: Gamma(2, loc=2, scale=10))
        rho = _defaults.bounded("rho", -1, 1, 0.0)
        return [
            _defaults.scale("sigma2", units.scale**2),
            *[nu, _defaults.scale("skew", 1.0, 0.5)][: len(self.shape_names)],
            *[rho] * self._leverage,
        ]

    def rough_signal(self, data: Floats, trials: Floats | None) -> None:
        return None

    def constants(self, values: Floats, trials: Floats | None, units: Units) -> Floats:
        return _normal_constants(values, units)

    def level(self, theta: Theta, units: Units) -> Floats:
        return np.log(theta["sigma2"] / units.scale**2)

    def units_at(self, theta: Theta, variance: Floats) -> Units:
        return Units(0.0, float(np.sqrt(np.median(theta["sigma2"]))))

    def for_kernel(self, theta: Theta, units: Units, variance: Floats) -> kernels.Law:
        if self.symmetric:
            return super().for_kernel(theta, units, variance)
        return kernels.Law(self.kernel, _skewed_t(theta))

    def leverage(self, theta: Theta) -> Floats:
        return theta["rho"] if self._leverage else super().leverage(theta)

    def natural(self, signal: Floats, units: Units) -> Floats:
        return np.exp(signal / 2) * units.scale

    def comparable(self, data: Floats, trials: Floats | None) -> tuple[str, Floats]:
        return "size of return", np.abs(data)


class Poisson(Law):
    kernel, quantity, known = "poisson", "expected count", ("offset",)
    ratios = "rate ratios"
    features, discrete = ("zeros",), True

    def check(self, data: Floats, trials: Floats | None) -> None:
        advice = "; for continuous data use NoisyAR1, ARFIMA or GaussianField; a gap must be NaN"
        validate.counts(data, "data", advice)

    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats:
        return np.log(data + min(0.5, float(np.nanmean(data))))

    def constants(self, values: Floats, trials: Floats | None, units: Units) -> Floats:
        """This kernel measures a zero from a mean of 1."""
        return np.asarray(_poisson_peaks(values) - (values == 0) * (self.kernel == "poisson"))

    def natural(self, signal: Floats, units: Units) -> Floats:
        return np.exp(signal)


class NegativeBinomial(Poisson):
    kernel, shape_names = "negative_binomial", ("size",)

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        return [_defaults.scale("size", 10, 1.5)]

    def coordinates(self, theta: Theta) -> list[Floats]:
        return [np.log(theta["size"])]


class ZeroInflatedPoisson(Poisson):
    kernel, shape_names = "zero_inflated_poisson", ("zero_share",)
    quantity = "expected count, extra zeros aside"

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        return [_defaults.bounded("zero_share", 0, 1, 0.2)]


class Binomial(Law):
    kernel, quantity, known = "binomial", "probability", ("trials",)
    ratios = "odds ratios"
    features, discrete = ("zeros",), True

    def check(self, data: Floats, trials: Floats | None) -> None:
        validate.counts(data, "data", "; give the numbers of successes, not proportions")
        if trials is not None and (over := data > trials).any():
            k = int(np.argmax(over))
            raise ValueError(
                f"data has {data[k]:g} successes in {trials[k]:g} trials at position {k}"
            )

    def rough_signal(self, data: Floats, trials: Floats | None) -> Floats:
        return np.log((data + 0.5) / ((1.0 if trials is None else trials) - data + 0.5))

    def constants(self, values: Floats, trials: Floats | None, units: Units) -> Floats:
        total = 1.0 if trials is None else trials
        outcomes = np.array([values, total - values])
        parts = outcomes * np.log((outcomes + 0.5) / (total + 1)) - special.gammaln(outcomes + 1)
        return np.asarray(special.gammaln(total + 1) + parts.sum(axis=0))

    def natural(self, signal: Floats, units: Units) -> Floats:
        return special.expit(signal)

    def comparable(self, data: Floats, trials: Floats | None) -> tuple[str, Floats]:
        return "proportion", data if trials is None else data / np.where(trials > 0, trials, np.nan)
