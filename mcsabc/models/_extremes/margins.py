"""Generalised extreme-value margins, whose location and scale are linear in covariates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.basis import Regression
from ..._base.distributions import Beta
from ..._base.priors import Parameter
from ..._base.types import Floats, Mask, Theta
from .. import _defaults

Reals = NDArray[np.floating[Any]]
TREND = "location_trend"


def _away_from_zero(shape: Any, like: Reals) -> Reals:
    least = math.sqrt(np.finfo(like.dtype).eps)
    return np.asarray(np.where(np.abs(shape) < least, least, shape), dtype=like.dtype)


def standard(gumbel: Reals, shape: Any) -> Reals:
    """The values of location 0 and scale 1 that have these Gumbel quantiles."""
    shape = _away_from_zero(shape, gumbel)
    return np.asarray((np.exp(shape * gumbel) - 1) / shape)


def gumbel_of(z: Floats, shape: Any) -> Floats:
    """The inverse of `standard`; NaN outside the support."""
    shape = _away_from_zero(shape, z)
    with np.errstate(all="ignore"):
        return np.asarray(np.log1p(shape * z) / shape)


def gumbel_of_ranks(values: Floats) -> Floats:
    """For each site; ties share their mean rank."""
    found = np.full(values.shape, np.nan)
    for site, own in zip(values, found, strict=True):
        seen = np.sort(site[~np.isnan(site)])
        ranks = (np.searchsorted(seen, site) + np.searchsorted(seen, site, "right") + 1) / 2
        own[~np.isnan(site)] = -np.log(-np.log(ranks[~np.isnan(site)] / (len(seen) + 1)))
    return found


@dataclass(frozen=True, eq=False)
class Margins:
    covariates: Mapping[str, Floats]
    trend: bool
    sites: int

    def names(self, kind: str) -> list[str]:
        slopes = [f"{kind}_{name}" for name in self.covariates]
        return [kind, *slopes, *[TREND] * (self.trend and kind == "location")]

    def _surface(self, kind: str, theta: Theta) -> Floats:
        """Rows by sites by one year."""
        total = theta[kind][:, None] + np.zeros(self.sites)
        for name, column in self.covariates.items():
            total += theta[f"{kind}_{name}"][:, None] * column
        return np.asarray(total[:, :, None])

    def at(self, theta: Theta, years: Floats) -> tuple[Floats, Floats, Floats]:
        """The location, scale and shape, to broadcast against rows by sites by `years`."""
        location = self._surface("location", theta)
        if self.trend:
            location = location + theta[TREND][:, None, None] * years
        return location, self._surface("scale", theta), theta["shape"][:, None, None]

    def admissible(self, theta: Theta) -> Mask:
        with np.errstate(invalid="ignore"):
            return np.asarray((self._surface("scale", theta) > 0).all(axis=(1, 2)))

    def values(self, gumbel: Reals, theta: Theta, years: Floats) -> Floats:
        location, scale, shape = self.at(theta, years)
        with np.errstate(all="ignore"):
            return np.asarray(location + scale * standard(gumbel.astype(float), shape))

    def gumbel(self, values: Floats, theta: Theta) -> tuple[Floats, Floats]:
        """For each row: the values on the Gumbel scale, and the log Jacobians."""
        location, scale, shape = self.at(theta, np.arange(float(values.shape[1])))
        found = gumbel_of((values - location) / scale, shape)
        return found, -np.log(scale) - shape * found

    def regressions(self, values: Floats) -> list[Regression]:
        """Rough surfaces, from the moments of a Gumbel law."""
        sites, years = np.nonzero(~np.isnan(values))
        seen = values[sites, years]
        columns = np.column_stack(
            [np.ones(len(seen)), *(part[sites] for part in self.covariates.values())]
        )
        designs = [np.column_stack([columns, *[years] * self.trend]), columns]
        roots = [np.linalg.qr(design / math.sqrt(len(seen)))[1] for design in designs]
        guess = np.linalg.solve(
            roots[0], np.linalg.solve(roots[0].T, seen @ designs[0] / len(seen))
        )
        low, middle, high = np.quantile(seen - designs[0] @ guess, [0.25, 0.37, 0.75])
        scale = float((high - low) / 1.57 or seen.std())
        guess[0] += middle
        flat, unit = scale * np.eye(columns.shape[1])[0], float(seen.std())
        return [
            Regression(self.names("location"), roots[0], guess, float(seen.mean()), unit),
            Regression(self.names("scale"), roots[1], flat, scale, scale),
        ]

    def parameters(self, regressions: list[Regression] | None) -> list[Parameter]:
        found = []
        for place, kind in enumerate(("location", "scale")):
            names, rough = self.names(kind), regressions[place] if regressions else None
            if names == ["scale"]:
                found.append(_defaults.scale(kind, rough.level if rough else 1.0))
            else:
                found += _defaults.coefficients(names, rough)
        return [*found, Parameter("shape", -1, 1, 0.0, lambda: Beta(5, 5, loc=-1, scale=2))]
