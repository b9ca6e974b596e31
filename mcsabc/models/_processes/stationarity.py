"""Coefficients of a lag polynomial whose roots lie outside the unit circle."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.distributions import Beta
from ..._base.priors import Parameter, Prior
from ..._base.reparametrisation import Reparametrisation
from ..._base.types import Floats, Theta, rows_in
from .. import _defaults


def _from_partials(partials: Floats) -> Floats:
    """Durbin and Levinson's recursion, along the last axis."""
    found = partials.copy()
    for k in range(1, found.shape[-1]):
        found[..., :k] -= found[..., k : k + 1] * found[..., k - 1 :: -1]
    return found


def _to_partials(coefficients: Floats) -> Floats:
    found = coefficients.copy()
    with np.errstate(all="ignore"):
        for k in range(found.shape[-1] - 1, 0, -1):
            last = found[..., k : k + 1]
            found[..., :k] = (found[..., :k] + last * found[..., k - 1 :: -1]) / (1 - last**2)
    return found


@dataclass(frozen=True)
class Polynomial:
    """``1 - sign (c1 B + c2 B^2 + ...)``, whose coefficients are named by `prefix` and their
    lag."""

    prefix: str
    order: int
    sign: int

    @property
    def names(self) -> list[str]:
        return [f"{self.prefix}{lag}" for lag in range(1, self.order + 1)]

    def coefficients(self, theta: Theta) -> Floats:
        return np.column_stack([np.zeros((rows_in(theta), 0)), *(theta[k] for k in self.names)])

    def radius(self, theta: Theta) -> Floats:
        """The rate at which a shock dies out: the reciprocal of the smallest root."""
        if not self.order:
            return np.zeros(rows_in(theta))
        companion = np.tile(np.eye(self.order, k=-1), (rows_in(theta), 1, 1))
        companion[:, 0] = np.nan_to_num(self.sign * self.coefficients(theta), nan=1e3).clip(
            -1e3, 1e3
        )
        return np.asarray(np.abs(np.linalg.eigvals(companion)).max(axis=1))

    def parameters(self) -> list[Parameter]:
        """Each has the beta prior with the moments that uniform partial autocorrelations give
        it."""
        # Coefficients are linear in each of those, so two Gauss-Legendre nodes are exact.
        corners = 2 * np.indices([2] * self.order).reshape(self.order, 2**self.order).T - 1
        found = []
        for lag, (name, values) in enumerate(
            zip(self.names, self.sign * _from_partials(corners / math.sqrt(3)).T, strict=True), 1
        ):
            end = math.comb(self.order, lag)
            shape = round((end**2 / float(np.mean(values**2)) - 1) / 2, 6)
            law = functools.partial(Beta, shape, shape, loc=-end, scale=2 * end)
            found.append(Parameter(name, -end, end, 0.0, law))
        return found

    def __call__(
        self, priors: Mapping[str, Prior], fixed: Mapping[str, float], given: Collection[str]
    ) -> Reparametrisation | None:
        return None if self.order < 2 or {*self.names} & {*given} else _Partials(self, priors)


class _Partials(Reparametrisation):
    """Partial autocorrelations, each of them uniform."""

    def __init__(self, polynomial: Polynomial, priors: Mapping[str, Prior]) -> None:
        names: Sequence[str] = polynomial.names
        self._sign, self._places = polynomial.sign, [list(priors).index(name) for name in names]
        partials = [_defaults.bounded(name, -1, 1, 0.0) for name in names]
        self.coordinates = {part.name: Prior(part, part.default()) for part in partials}
        self.marginals = {name: priors[name] for name in names}

    def to_users(self, values: Floats) -> Floats:
        values = values.copy()
        values[..., self._places] = self._sign * _from_partials(values[..., self._places])
        return values

    def from_users(self, values: Floats) -> Floats:
        values = values.copy()
        values[..., self._places] = _to_partials(self._sign * values[..., self._places])
        return values
