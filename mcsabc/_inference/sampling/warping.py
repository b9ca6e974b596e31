"""The power transform of Yeo and Johnson (2000). Powers in (0, 2) map the line onto itself."""

import numpy as np

from ..._base import weighted
from ..._base.types import Floats
from .transport import TransportMap

_POWERS = np.linspace(0.3, 1.7, 15)


def warp(z: Floats, power: Floats) -> tuple[Floats, Floats]:
    """The transform and its log derivative."""
    power, logs = np.where(z >= 0, power, 2 - power), np.log1p(np.abs(z))
    return np.sign(z) * np.expm1(power * logs) / power, (power - 1) * logs


def unwarp(values: Floats, power: Floats) -> Floats:
    power = np.where(values >= 0, power, 2 - power)
    return np.asarray(np.sign(values) * np.expm1(np.log1p(power * np.abs(values)) / power))


class WarpedMap(TransportMap):
    """First takes the skew out of each coordinate, by the power that makes it most normal."""

    def __init__(self, u: Floats, weights: Floats) -> None:
        self._mean, self._scale = weights @ u, weighted.sds(u, weights)
        z = (u - self._mean) / self._scale
        tried = (warp(z, power) for power in _POWERS)
        losses = [np.log(weighted.sds(v, weights)) - weights @ slopes for v, slopes in tried]
        self._powers = _POWERS[np.argmin(losses, axis=0)]
        super().__init__(warp(z, self._powers)[0], weights)

    def straighten(self, u: Floats) -> tuple[Floats, Floats]:
        warped, log_slopes = warp((u - self._mean) / self._scale, self._powers)
        straight, log_jacobian = super().straighten(warped)
        return straight, log_jacobian + log_slopes.sum(axis=1) - np.log(self._scale).sum()

    def bend(self, straight: Floats) -> Floats:
        return np.asarray(self._mean + self._scale * unwarp(super().bend(straight), self._powers))
