"""The families: how a pair's dependence follows from its separation."""

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ... import _core
from ..._base.distributions import LogNormal
from ..._base.kernels import Machine
from ..._base.priors import Parameter, Prior
from ..._base.reparametrisation import Reparametrisation, unbounded
from ..._base.types import Floats, Indices, Singles, Theta, rows_in
from .. import _anisotropy, _defaults

FAMILIES = ("brown-resnick", "schlather", "extremal-t", "smith")
_NODES = np.cos(np.pi * (np.arange(12) + 0.5) / 12)
_FROM_NODES = np.linalg.inv(np.vander(_NODES))


@functools.lru_cache(maxsize=16)
def tail(freedom: float) -> Floats:
    """What `rust/core/src/extremes/density.rs` needs of the normal or Student distribution."""
    s, n = (_NODES + 1) / 2, freedom + 1
    t = 3 * (1 / s - 1)
    if math.isinf(freedom):
        peak, ratios = 1 / math.sqrt(2 * math.pi), special.erfcx(t / math.sqrt(2)) / 2
    else:
        peak, kernel = (
            float(special.poch(n / 2, 0.5)) / math.sqrt(n * math.pi),
            np.exp(-freedom / 2 * np.log1p(t * t / n)),
        )
        # Where the tail underflows, t is large enough for the start of its series.
        series = peak / t * (1 - n / (n + 2) / t**2)
        ratios = np.where(
            kernel > 1e-250, special.stdtr(n, -t) / np.maximum(kernel, 1e-250), series
        )
    return np.array([freedom, peak, *_FROM_NODES @ (ratios / s)])


def extremal_coefficient(semivariogram: Floats, freedom: Floats | float) -> Floats:
    with np.errstate(all="ignore"):
        student = special.stdtr(freedom + 1, np.sqrt((freedom + 1) * np.tanh(semivariogram / 2)))
    return np.asarray(
        2 * np.where(np.isinf(freedom), special.ndtr(np.sqrt(semivariogram / 2)), student)
    )


def offsets_of(sites: Floats) -> Floats:
    """Between the pairs i < j, in order."""
    first, second = np.triu_indices(len(sites), 1)
    return np.asarray(sites[second] - sites[first])


@dataclass(frozen=True)
class Dependence:
    family: str
    anisotropic: bool
    #: A typical distance between the stations.
    typical: float

    def parameters(self) -> list[Parameter]:
        found = [_defaults.scale("phi", self.typical, 2.0)]
        if self.family != "smith":
            found.append(_defaults.bounded("smoothness", 0, 2, 1.0))
        if self.family == "extremal-t":
            found.append(
                Parameter("nu", 0.2, math.inf, 3.0, lambda: LogNormal(0.9, loc=0.2, scale=3.0))
            )
        if self.anisotropic:
            found += _anisotropy.parameters()
        return found

    def freedom(self, theta: Theta) -> Floats:
        fixed = 1.0 if self.family == "schlather" else math.inf
        return np.ascontiguousarray(theta.get("nu", np.full(rows_in(theta), fixed)), dtype=float)

    def stretched(self, theta: Theta, offsets: Floats) -> tuple[Floats, Floats]:
        """Rows by pairs: along and across the direction of most dependence, scaled to be alike."""
        if not self.anisotropic:
            return offsets[None, :, 0], offsets[None, :, 1]
        return _anisotropy.stretched(theta["ratio"][:, None], theta["angle"][:, None], *offsets.T)

    def at_squares(self, theta: Theta, squares: Floats) -> Floats:
        """The semivariogram at stretched distances with these squares."""
        with np.errstate(all="ignore"):
            if self.family == "smith":
                return np.asarray(squares / (2 * theta["phi"][:, None] ** 2))
            logs = np.log(squares) / 2 - np.log(theta["phi"])[:, None]
            return np.asarray(np.exp(theta["smoothness"][:, None] * logs))

    def semivariograms(self, theta: Theta, offsets: Floats) -> Floats:
        along, across = self.stretched(theta, offsets)
        return self.at_squares(theta, along * along + across * across)

    def simulate(
        self,
        theta: Theta,
        offsets: Floats,
        shape: tuple[int, int],
        streams: tuple[int, Indices],
        machine: Machine,
    ) -> Singles:
        """Rows by sites by years, on the Gumbel scale."""
        given = (self.semivariograms(theta, offsets), self.freedom(theta))
        return _core.extremal_fields(machine.instructions, *given, streams, shape)

    def range_reparametriser(
        self, priors: Mapping[str, Prior], fixed: Mapping[str, float], given: Collection[str]
    ) -> Reparametrisation | None:
        free = "phi" in priors and self.family != "smith"
        return _Strength(self.typical, priors, fixed) if free else None


class _Strength(Reparametrisation):
    """The log semivariogram at a typical distance, times any `nu`, in place of the range. The data
    tell that directly, and the range only through a curved ridge."""

    def __init__(
        self, typical: float, priors: Mapping[str, Prior], fixed: Mapping[str, float]
    ) -> None:
        self._typical, self._names, self._fixed = typical, list(priors), fixed
        self._place = self._names.index("phi")
        guesses = np.array(
            [float(prior.natural(np.array(prior.guess))) for prior in priors.values()]
        )
        guess = self.from_users(guesses)[self._place]
        self.coordinates = {"phi": unbounded("phi", guess, 1, guess, 1)}

    def _others(self, values: Floats) -> list[Floats | float]:
        return [
            values[..., self._names.index(name)]
            if name in self._names
            else self._fixed.get(name, 1.0)
            for name in ("smoothness", "nu")
        ]

    def to_users(self, values: Floats) -> Floats:
        values, (smoothness, nu) = values.copy(), self._others(values)
        with np.errstate(all="ignore"):
            logs = (np.log(nu) - values[..., self._place]) / smoothness
            values[..., self._place] = self._typical * np.exp(logs)
        return values

    def from_users(self, values: Floats) -> Floats:
        values, (smoothness, nu) = values.copy(), self._others(values)
        with np.errstate(all="ignore"):
            logs = np.log(self._typical / values[..., self._place])
            values[..., self._place] = smoothness * logs + np.log(nu)
        return values

    def log_jacobian(self, theta: Theta) -> Floats:
        return np.asarray(np.log(theta["phi"] / theta["smoothness"]))
