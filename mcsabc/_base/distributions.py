"""The common families of priors. Importing `scipy.stats` would take longer than a fit."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from scipy import special


class Family(ABC):
    """As the frozen SciPy distribution of the same name, where that has any mass."""

    _name: str
    _ends = (0.0, math.inf)

    def __init__(self, *shapes: float, loc: float = 0.0, scale: float = 1.0) -> None:
        self._shapes, self._loc, self._scale = shapes, loc, scale
        placed = [f"loc={loc}"] * (loc != 0) + [f"scale={scale}"] * (scale != 1)
        self.name = f"{self._name}({', '.join([*map(str, shapes), *placed])})"

    @abstractmethod
    def _logpdf(self, z: Any) -> Any: ...

    @abstractmethod
    def _ppf(self, levels: Any) -> Any: ...

    def support(self) -> tuple[float, ...]:
        return tuple(self._loc + self._scale * end for end in self._ends)

    def logpdf(self, values: Any) -> Any:
        return self._logpdf((values - self._loc) / self._scale) - math.log(self._scale)

    def ppf(self, levels: Any) -> Any:
        return self._loc + self._scale * self._ppf(levels)

    def cdf(self, value: float) -> float:
        """By inverting `ppf`. Only a prior that its parameter's domain cuts short needs this."""
        low, high = self.support()
        if not low < value < high:
            return float(value >= high)
        return float(scipy.optimize.bisect(lambda level: self.ppf(level) - value, 0, 1))

    def median(self) -> Any:
        return self.ppf(0.5)


class Normal(Family):
    _name, _ends = "norm", (-math.inf, math.inf)

    def _logpdf(self, z: Any) -> Any:
        return -0.5 * (z * z + math.log(2 * math.pi))

    def _ppf(self, levels: Any) -> Any:
        return special.ndtri(levels)


class LogNormal(Normal):
    _name, _ends = "lognorm", (0.0, math.inf)

    def _logpdf(self, z: Any) -> Any:
        return super()._logpdf(np.log(z) / self._shapes[0]) - np.log(z * self._shapes[0])

    def _ppf(self, levels: Any) -> Any:
        return np.exp(self._shapes[0] * super()._ppf(levels))


class LogRayleigh(Family):
    """The exponential of the length of a plane normal vector."""

    _name, _ends = "log-Rayleigh", (1.0, math.inf)

    def _logpdf(self, z: Any) -> Any:
        length = np.log(z) / self._shapes[0]
        return np.log(length / (z * self._shapes[0])) - length * length / 2

    def _ppf(self, levels: Any) -> Any:
        return np.exp(self._shapes[0] * np.sqrt(-2 * np.log1p(-levels)))


class Gamma(Family):
    _name = "gamma"

    def _logpdf(self, z: Any) -> Any:
        return (self._shapes[0] - 1) * np.log(z) - z - math.lgamma(self._shapes[0])

    def _ppf(self, levels: Any) -> Any:
        return special.gammaincinv(self._shapes[0], levels)


class Uniform(Family):
    _name, _ends = "uniform", (0.0, 1.0)

    def _logpdf(self, z: Any) -> Any:
        return 0.0 * z

    def _ppf(self, levels: Any) -> Any:
        return levels


class Beta(Family):
    _name, _ends = "beta", (0.0, 1.0)

    def _logpdf(self, z: Any) -> Any:
        a, b = self._shapes
        return (a - 1) * np.log(z) + (b - 1) * np.log1p(-z) - special.betaln(a, b)

    def _ppf(self, levels: Any) -> Any:
        return special.betaincinv(self._shapes[0], self._shapes[1], levels)


class InverseGamma(Gamma):
    _name = "invgamma"

    def _logpdf(self, z: Any) -> Any:
        return super()._logpdf(1 / z) - 2 * np.log(z)

    def _ppf(self, levels: Any) -> Any:
        return 1 / special.gammainccinv(self._shapes[0], levels)


_FAMILIES: dict[str, Callable[..., Family]] = {
    "norm_gen": Normal,
    "lognorm_gen": LogNormal,
    "gamma_gen": Gamma,
    "expon_gen": functools.partial(Gamma, 1.0),
    "invgamma_gen": InverseGamma,
    "uniform_gen": Uniform,
    "beta_gen": Beta,
}


def quick(distribution: Any) -> Any:
    """The same law from a family here, if there is one. SciPy's checks of arguments would take
    a tenth of a fit."""
    kind = type(getattr(distribution, "dist", None))
    if kind.__name__ not in _FAMILIES or not kind.__module__.startswith("scipy."):
        return distribution
    shapes = (distribution.dist.shapes or "").replace(",", " ").split()
    given = (
        dict(zip([*shapes, "loc", "scale"], distribution.args, strict=False)) | distribution.kwds
    )
    values = {name: float(value) for name, value in given.items()}
    return _FAMILIES[kind.__name__](*[values.pop(name) for name in shapes], **values)
