"""Predictions of some observations, whose quantiles and tails need no simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from . import families, weighted
from .types import Floats, Ints

#: Nodes for each member's signal, and their reach in sds: for probabilities, and for densities,
#: which are sharper and are wanted further out.
_NODES, _FINE_NODES = (8, 5.0), (96, 8.0)
#: Values that are worked on at once.
_HELD = 2**20
_GOLDEN = (5**0.5 - 1) / 2
#: The law whose members are draws, in the part "values".
DRAWS = "draws"


def cornish_fisher(z: Floats, cumulants: Sequence[Floats]) -> Floats:
    """The quantiles at the normal scores z of a law with these first two, or four, cumulants."""
    mean, variance, *higher = cumulants
    if higher:
        skew = np.clip(higher[0] / variance**1.5, -1.5, 1.5)
        excess = np.clip(higher[1] / variance**2, -1, 4)
        # Multiples of Hermite's polynomials, whose variances are 1, 2 and 6.
        first, second, third = 1 - skew**2 / 36, skew / 6, excess / 24 - skew**2 / 18
        z = first * z + second * (z * z - 1) + third * z * (z * z - 3)
        variance = variance / (first**2 + 2 * second**2 + 6 * third**2)
    return np.asarray(mean + np.sqrt(variance) * z)


@dataclass(frozen=True)
class Mixture:
    """Equally likely members, each a belief about the signal and a law of the observation given it.

    Each part is members by observations: the signal's "mean" and "variance", and perhaps its
    "third" and "fourth" cumulants; and the law's own parameters. For normal data the signal is the
    observation, and for returns it is the log of their variance about a "location".
    """

    law: str
    parts: dict[str, Floats]

    @staticmethod
    def of(law: str, **parts: Any) -> "Mixture":
        return Mixture(law, dict(zip(parts, np.broadcast_arrays(*parts.values()), strict=True)))

    @staticmethod
    def joined(mixtures: Sequence["Mixture"]) -> "Mixture":
        first = mixtures[0]
        parts = {name: np.hstack([own.parts[name] for own in mixtures]) for name in first.parts}
        return Mixture(first.law, parts)

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.parts.values())).shape

    @property
    def cumulants(self) -> list[Floats]:
        names = ("mean", "variance", "third", "fourth")
        return [self.parts[name] for name in names if name in self.parts]

    def among(self, columns: Any) -> "Mixture":
        return replace(self, parts={name: own[:, columns] for name, own in self.parts.items()})

    def thinned(self, weights: Floats, size: int) -> "Mixture":
        """`size` members for each column of `weights`. They are taken at even steps along the
        members' order, which is far more accurate than taking them at random."""
        order = np.argsort(self.parts["values" if self.law == DRAWS else "mean"], axis=0)
        weights = np.repeat(weights, len(order) // len(weights), axis=0)
        levels = np.cumsum(np.take_along_axis(weights / weights.sum(axis=0), order, 0), axis=0)
        # One search serves all the columns, once each is lifted above the one before.
        lifts = np.arange(levels.shape[1])
        wanted = (np.arange(size)[:, None] + 0.5) / size + lifts
        places = np.searchsorted((levels + lifts).T.ravel(), wanted) - len(order) * lifts
        members = np.take_along_axis(order, places.clip(0, len(order) - 1), 0)
        parts = {name: np.take_along_axis(own, members, 0) for name, own in self.parts.items()}
        return replace(self, parts=parts)

    def _given(self, z: Floats) -> families.Family:
        """At these normal scores of the signals: nodes by members by observations."""
        own = {name: part[None] for name, part in self.parts.items()}
        if self.law == DRAWS:
            return families.Values(own["values"])
        if self.law == "gaussian":
            return families.Normal(own["mean"], np.sqrt(own["variance"]))
        signals = cornish_fisher(z, self.cumulants)
        if self.law == "binomial":
            return families.Binomial(special.expit(signals), own["trials"])
        if "size" in own:
            return families.NegativeBinomial(np.exp(signals), own["size"])
        if "location" not in own:
            return families.Poisson(np.exp(signals), own.get("zero_share", 0.0))
        if "nu" not in own:
            return families.Normal(own["location"], np.exp(signals / 2))
        skew = own.get("skew", np.ones(1))
        return families.SkewedT(own["location"], np.exp(signals / 2), own["nu"], skew)

    def _phases(self, count: int) -> Floats:
        """Even steps in (0, 1), with a different shift for each member."""
        shifts = (0.5 + np.arange(self.shape[0]) * _GOLDEN) % 1
        return np.asarray((np.arange(count)[:, None] + shifts) / count)[..., None]

    def _components(self, nodes: tuple[int, float] = _NODES) -> tuple[families.Family, Floats]:
        """By the trapezoid rule; with their weights."""
        count, reach = (1, 0.0) if self.law in (DRAWS, "gaussian") else nodes
        z = reach * (2 * self._phases(count) - 1)
        weights = np.exp(-z * z / 2)
        return self._given(z), weights / weights.sum()

    def _in_parts(
        self, work: Callable[["Mixture", slice], Floats], nodes: int = _NODES[0]
    ) -> Floats:
        members, count = self.shape
        step = max(_HELD // (members * nodes), 1)
        parts = [slice(start, start + step) for start in range(0, count, step)]
        with np.errstate(all="ignore"):
            return np.concatenate([work(self.among(part), part) for part in parts], axis=-1)

    def mean(self) -> Floats:
        def work(own: Mixture, _: slice) -> Floats:
            family, weights = own._components()
            return _total(weights, family.mean())

        return self._in_parts(work)

    def probabilities(self, y: Floats) -> Floats:
        """Two rows: of a lower value, and of that or a lower one."""

        def work(own: Mixture, part: slice) -> Floats:
            family, weights = own._components()
            below = up_to = _total(weights, family.cdf(y[part]))
            if family.discrete or self.law == DRAWS:
                less = y[part] - 1 if family.discrete else np.nextafter(y[part], -np.inf)
                below = _total(weights, family.cdf(less))
            return np.array([below, up_to]).clip(0, 1)

        return self._in_parts(work)

    def log_density(self, y: Floats) -> Floats:
        def work(own: Mixture, part: slice) -> Floats:
            family, weights = own._components(_FINE_NODES)
            logs = family.log_density(y[part]) + np.log(weights)
            return weighted.log_sum(logs.reshape(-1, logs.shape[-1]))

        return self._in_parts(work, _FINE_NODES[0])

    def draws(self, each: int, random: np.random.Generator) -> Floats:
        """`each` for every member, by observations."""
        if self.law == DRAWS:
            return self.parts["values"]
        own = replace(self, parts={k: np.repeat(part, each, 0) for k, part in self.parts.items()})
        return np.asarray(own._given(special.ndtri(own._phases(1))).draw(random)[0])

    def quantile(self, level: float) -> Floats:
        return self._in_parts(lambda own, _: own._quantile(level))

    def shortfall(self, level: float) -> Floats:
        """The mean of the lowest share `level`, which takes only part of any ties at its quantile
        (Acerbi and Tasche, 2002)."""

        def work(own: Mixture, _: slice) -> Floats:
            (family, weights), edge = own._components(), own._quantile(level)
            excess = _total(weights, family.cdf(edge)) - level
            return (_total(weights, family.partial_mean(edge)) - edge * excess) / level

        return self._in_parts(work)

    def _quantile(self, level: float) -> Floats:
        if self.law == DRAWS:
            return np.asarray(np.quantile(self.parts["values"], level, 0, method="inverted_cdf"))
        family, weights = self._components()

        def gap(y: Floats) -> Floats:
            """On the scale of normal scores, where it is nearly a straight line."""
            chance = _total(weights, family.cdf(y)).clip(1e-300, 1 - 1e-16)
            return np.asarray(special.ndtri(chance) - special.ndtri(level))

        draws = self.draws(1, np.random.default_rng(0))
        centre, width = np.median(draws, axis=0), np.ptp(draws, axis=0) / 2
        if family.discrete:
            centre, width = np.round(centre), np.ceil(width) + 1
        return _root(gap, centre, width, whole=family.discrete)


def _total(weights: Floats, values: Floats) -> Floats:
    return np.asarray((weights * values).sum(axis=(0, 1)))


def _root(gap: Callable[[Floats], Floats], centre: Floats, width: Floats, *, whole: bool) -> Floats:
    """The least points at which rising functions reach zero: by bisection for `whole` numbers, and
    otherwise by the Illinois rule."""
    ends = centre + width * np.array([[-1.0], [1.0]])
    values = np.array([gap(end) for end in ends])
    for end, sign in enumerate((-1, 1)):
        for power in range(1, 200):
            if not (short := (values[end] < 0) == (sign > 0)).any():
                break
            ends[end] = np.where(short, ends[end] + sign * 2.0**power * width, ends[end])
            values[end] = gap(ends[end])
    columns, last = np.arange(len(centre)), np.full(len(centre), -1)
    for _ in range(200):
        share = 0.5 if whole else values[0] / (values[0] - values[1])
        point = ends[0] + share * (ends[1] - ends[0])
        value = gap(point := np.floor(point) if whole else point)
        side = (value >= 0).astype(np.intp)
        values[1 - side, columns] *= np.where(side == last, 0.5, 1.0)
        ends[side, columns], values[side, columns], last = point, value, side
        if not (ends[1] - ends[0] > 1 if whole else np.abs(value) > 1e-6).any():
            break
    return np.asarray(ends[1] if whole else point)


def spread(values: Floats, places: Ints, length: int) -> Floats:
    """Along the last axis, with NaN elsewhere."""
    found = np.full((*values.shape[:-1], length), np.nan)
    found[..., places] = values
    return found
