"""Dependence that reaches `ratio` times as far at `angle` degrees from the first axis as across."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from .._base import weighted
from .._base.distributions import LogRayleigh
from .._base.priors import Parameter, Prior
from .._base.reparametrisation import Reparametrisation, unbounded
from .._base.types import Floats, Theta
from . import _defaults


def parameters() -> list[Parameter]:
    return [
        Parameter("ratio", 1, math.inf, 1.2, lambda: LogRayleigh(0.7), closed=True),
        _defaults.bounded("angle", -90, 90, 10.0),
    ]


def stretched(ratio: Floats, angle: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Offsets along and across the direction of most dependence, scaled to be alike."""
    root, cosine, sine = np.sqrt(ratio), np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return (x * cosine + y * sine) / root, (y * cosine - x * sine) * root


def to_vector(ratio: Floats, angle: Floats) -> Floats:
    """Of length log `ratio`, at twice the `angle`, along a last axis. It has no seam, and no funnel
    where the ratio nears 1."""
    vector = np.log(ratio) * np.exp(2j * np.radians(angle))
    return np.stack([vector.real, vector.imag], axis=-1)


def from_vector(vector: Floats) -> dict[str, Floats]:
    a, b = vector[..., 0], vector[..., 1]
    with np.errstate(over="ignore"):
        return {"ratio": np.exp(np.hypot(a, b)), "angle": np.degrees(np.arctan2(b, a)) / 2}


def notes(theta: Theta, weights: Floats) -> tuple[str, ...]:
    """A direction near the second axis has draws at both ends of the angle's range."""
    if "angle" not in theta:
        return ()
    mean = weights @ np.exp(2j * np.radians(theta["angle"]))
    gaps = theta["angle"] - (centre := np.degrees(np.angle(mean)) / 2)
    if abs(mean) < 0.3 or weights @ (np.abs(gaps) > 90) < 0.02:
        return ()
    low, high = (
        centre + weighted.quantiles((gaps[:, None] + 90) % 180 - 90, weights, [0.05, 0.95]).ravel()
    )
    return (
        f"angle wraps around at 90 degrees, so its row misleads: it is about {centre:.0f}, with "
        f"90% from {low:.0f} to {high:.0f}",
    )


def reparametriser(
    priors: Mapping[str, Prior], fixed: Mapping[str, float], given: Collection[str]
) -> Reparametrisation | None:
    return _Stretch(list(priors)) if {"ratio", "angle"} <= set(priors) else None


class _Stretch(Reparametrisation):
    def __init__(self, names: list[str]) -> None:
        self._places = [names.index("ratio"), names.index("angle")]
        self.coordinates = {name: unbounded(name, 0.1, 0.5, 0, 1) for name in ("ratio", "angle")}

    def to_users(self, values: Floats) -> Floats:
        values, found = values.copy(), from_vector(values[..., self._places])
        values[..., self._places] = np.stack([found["ratio"], found["angle"]], axis=-1)
        return values

    def from_users(self, values: Floats) -> Floats:
        values = values.copy()
        values[..., self._places] = to_vector(*(values[..., place] for place in self._places))
        return values

    def log_jacobian(self, theta: Theta) -> Floats:
        return np.asarray(np.log(90 / np.pi * theta["ratio"] / np.log(theta["ratio"])))
