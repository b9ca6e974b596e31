"""Normalised proposal distributions on the unconstrained scale."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ... import _core
from ..._base import elliptical, weighted
from ..._base.kernels import Machine, singles
from ..._base.space import Space
from ..._base.types import Floats
from .transport import TransportMap

#: Centres of a fitted kernel mixture: enough to follow a curved posterior, and cheap to evaluate.
_CENTRES = 128


class Proposal(Protocol):
    def sample(self, size: int, random: np.random.Generator) -> Floats: ...

    def log_density(self, u: Floats) -> Floats: ...


class _Elliptical:
    def __init__(self, centre: Floats, covariance: Floats) -> None:
        self._centre, self._factor = centre, weighted.square_root(covariance)
        self._inverse = np.linalg.inv(self._factor)
        self._log_scale = float(np.log(np.diag(self._factor)).sum())

    def _whiten(self, u: Floats) -> Floats:
        return np.asarray(np.clip((u - self._centre) @ self._inverse.T, -1e15, 1e15))


class Student(_Elliptical):
    FREEDOM = 4

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        radii = np.sqrt(self.FREEDOM / random.chisquare(self.FREEDOM, (size, 1)))
        return (
            self._centre
            + radii * random.standard_normal((size, len(self._centre))) @ self._factor.T
        )

    def log_density(self, u: Floats) -> Floats:
        return elliptical.log_density(self._whiten(u), self._log_scale, self.FREEDOM)


class Normal(_Elliptical):
    def sample(self, size: int, random: np.random.Generator) -> Floats:
        return self._centre + random.standard_normal((size, len(self._centre))) @ self._factor.T

    def log_density(self, u: Floats) -> Floats:
        return elliptical.log_density(self._whiten(u), self._log_scale)


class Kernels(_Elliptical):
    """A normal of one covariance on each weighted centre."""

    def __init__(
        self, centres: Floats, weights: Floats, covariance: Floats, machine: Machine
    ) -> None:
        super().__init__(weights @ centres, covariance)
        self._centres, self._weights, self._machine = centres, weights, machine

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        # Centres drawn in turn, and not at random, remove most of the sample's noise.
        centres = self._centres[weighted.resample(self._weights, size, random)]
        return centres + random.standard_normal(centres.shape) @ self._factor.T

    def log_density(self, u: Floats) -> Floats:
        log_weights = np.log(np.maximum(self._weights, 1e-300))
        sums = _core.log_kernel_sums(
            self._machine,
            singles(self._whiten(u)),
            singles(self._whiten(self._centres)),
            singles(log_weights),
        )
        return np.asarray(sums - self._log_scale - u.shape[1] / 2 * math.log(2 * math.pi))


class FromPrior:
    def __init__(self, space: Space) -> None:
        self.sample, self.log_density = space.sample, space.log_prior


class Mixture:
    def __init__(self, parts: Sequence[tuple[float, Proposal]]) -> None:
        self._shares = np.array([share for share, _ in parts]) / sum(share for share, _ in parts)
        self._parts = [part for _, part in parts]

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        # In random order, so that any leading rows are a sample too.
        counts = np.bincount(
            weighted.resample(self._shares, size, random), minlength=len(self._parts)
        )
        draws = [
            part.sample(int(count), random) for part, count in zip(self._parts, counts, strict=True)
        ]
        return np.vstack(draws)[random.permutation(size)]

    def log_density(self, u: Floats) -> Floats:
        terms = [
            math.log(share) + part.log_density(u)
            for share, part in zip(self._shares, self._parts, strict=True)
        ]
        return weighted.log_sum(np.array(terms))


class Transformed:
    def __init__(self, transport: TransportMap, straight: Proposal) -> None:
        self._transport, self._straight = transport, straight

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        return self._transport.bend(self._straight.sample(size, random))

    def log_density(self, u: Floats) -> Floats:
        straight, log_jacobian = self._transport.straighten(u)
        return self._straight.log_density(straight) + log_jacobian


def around(
    u: Floats,
    weights: Floats,
    transport: TransportMap,
    widening: float,
    random: np.random.Generator,
    machine: Machine,
) -> Proposal:
    """A proposal shaped like a weighted sample, with `widening` times its variance and
    heavy tails."""
    rows, weights = weighted.thinned(weights, 8 * _CENTRES)
    v = transport.straighten(u[rows])[0]
    mean, covariance = weights @ v, weighted.covariance(v, weights)
    # Kernels need to be wide in many dimensions; the centres then draw in to keep the variance.
    bandwidth = max(widening - 1, min(0.1 * len(mean), 0.8))
    centres = mean + math.sqrt(widening - bandwidth) * (
        v[weighted.resample(weights, _CENTRES, random)] - mean
    )
    kernels = Kernels(centres, weighted.even(_CENTRES), bandwidth * covariance, machine)
    return Transformed(
        transport, Mixture([(0.9, kernels), (0.1, Student(mean, widening * covariance))])
    )
