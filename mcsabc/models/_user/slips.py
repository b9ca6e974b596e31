"""Tests for slips in users' functions that would give a wrong answer and no error."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ..._base import streams
from ..._base.types import Floats, Theta, take
from ..._contract.scoring import UNNORMALISED
from . import code as user

Random = np.random.Generator
SHARED = (
    "the model's {name} gives the rows of a batch the same random number; draw one for each, as "
    "in rng.normal(size=x.shape)"
)
#: Calls that are compared, and the ratio of variances, between and within them, that shows shared
#: numbers. It is about 1 without them, and reaches this when they make a tenth of the variance.
_CALLS, _SHARED_RATIO = 24, 8.0
_DRAWS, _NEIGHBOURS, _MOST_COLUMNS = 4096, 4, 6
#: In standard errors; and for each column, a missing term that is more than the estimate's bias.
_SURE, _MATERIAL = 5.0, 0.1


def require_own_numbers(name: str, draw: Callable[[Random], NDArray[Any]]) -> None:
    """`draw` gives rows of one law. If they share a random number, whole calls move together,
    which an analysis of variance on ranks shows."""
    random = streams.generator(0, "trial")
    draws = np.stack([draw(random) for _ in range(_CALLS)]).astype(float)
    rows = draws.shape[1]
    for column in np.nan_to_num(draws).reshape(_CALLS * rows, -1).T[:50]:
        ranks = np.searchsorted(np.sort(column), column).reshape(_CALLS, rows)
        if rows * ranks.mean(axis=1).var() > _SHARED_RATIO * ranks.var(axis=1).mean():
            raise ValueError(SHARED.format(name=name))


def are_alike(sets: Any) -> bool:
    return all(np.array_equal(one, sets[0], equal_nan=True) for one in sets)


def _agree(together: Floats, apart: Floats) -> bool:
    # Single precision may add in another order, and a result may be nothing but rounding.
    sizes = np.nan_to_num(np.abs(together), posinf=0).max(axis=0)
    return apart.shape == together.shape and bool(
        np.isclose(apart, together, 0, 1e-4 * sizes + 1e-12, equal_nan=True).all()
    )


def require_separate(name: str, results: Callable[[Any], Floats], batch: Any) -> None:
    """Each data set must get the result that it would get alone, as the observed one does."""
    alone = [results(batch[k : k + 1]) for k in range(len(batch))]
    together = results(batch)
    if alone[0].shape[1:] != together.shape[1:] or not _agree(together, np.vstack(alone)):
        raise ValueError(
            f"the model's {name} gives a data set one result in a batch and another alone. It "
            "must not mix the data sets along the first axis, as a mean with no axis= does, "
            "nor use random numbers"
        )


@dataclass(frozen=True)
class Observer:
    """A user's law of observations, at the first row of `theta`."""

    theta: Theta
    states: Callable[[Theta, Random], NDArray[Any]]
    sample: Callable[[NDArray[Any], Theta, Random], Floats]
    density: Callable[[Floats, NDArray[Any], Theta], Floats]

    def _rows(self, count: int) -> Theta:
        return take(self.theta, np.zeros(count, dtype=np.intp))

    def one_state(self, count: int) -> tuple[NDArray[Any], Theta]:
        """`count` copies of a state, and of the parameters."""
        x = self.states(self._rows(user.BATCH), streams.generator(0, "trial"))
        return np.repeat(x[:1], count, axis=0), self._rows(count)

    def check(self, other: Theta) -> None:
        """`other` is a second batch of parameters."""
        x, theta = self.one_state(user.BATCH)
        require_own_numbers("sample", lambda random: self.sample(x, theta, random))
        self._require_separate(other)
        self._require_logarithm()

    def _require_separate(self, other: Theta) -> None:
        random, half = streams.generator(0, "trial"), user.BATCH // 2
        theta = {k: np.append(other[k][:half], own) for k, own in self._rows(half).items()}
        y = self.sample(x := self.states(theta, random), theta, random)
        together, again = (self.density(y, x, theta)[half:] for _ in range(2))
        apart = self.density(y[half:], x[half:], self._rows(half))
        # An unbiased estimate of a density may use random numbers.
        if _agree(together, again) and not _agree(together, apart):
            raise ValueError(
                "the model's log_density gives a row a result that depends on the rest of its "
                "batch; it must not mix rows, as a sum or a mean with no axis= does"
            )

    def _pairs(self, count: int) -> Floats:
        """The density of observations at their own states, and at others."""
        random, theta = streams.generator(0, "trial"), self._rows(count)
        y = self.sample(x := self.states(theta, random), theta, random)
        return np.array([self.density(y, at, theta).ravel() for at in (x, np.roll(x, 1, axis=0))])

    def _require_logarithm(self) -> None:
        own, others = self._pairs(user.BATCH)
        with np.errstate(all="ignore"):
            if (own < others).sum() > user.BATCH / 3 or np.nansum(own - others) < 0:
                values = self._pairs(_DRAWS)
                if _tells_better(-values, values):
                    raise ValueError(
                        "the model's log_density returns minus a log density; change its sign"
                    )
            if (own > 0).all() and (others >= 0).all() and self._is_density():
                raise ValueError("the model's log_density returns a density; return its logarithm")

    def _is_density(self) -> bool:
        own, others = values = self._pairs(_DRAWS)
        if (values < 0).any():
            return False
        vanishes = np.mean(others < 1e-6 * own) > 0.5
        return bool(vanishes or _tells_better(np.log(values), values) or self._is_whole(np.log))

    def _is_whole(self, to_log: Callable[[Floats], Floats]) -> bool | None:
        """Whether it integrates to 1, if that can be told. Samples at one state show the true
        density, by their distances to their neighbours."""
        x, theta = self.one_state(_DRAWS)
        y = self.sample(x, theta, random := streams.generator(0, "trial"))
        if (found := _log_densities(y.reshape(_DRAWS, -1), random)) is None:
            return None
        gaps = to_log(self.density(y, x, theta).ravel()) - found
        # Terms in y may cancel on average, so the low and the high values are judged apart.
        gaps = gaps[np.argsort(y.reshape(_DRAWS, -1)[:, 0])]
        if len(gaps := gaps[np.isfinite(gaps)]) < _DRAWS / 10:
            return None
        return all(
            abs(part.mean()) < max(_SURE * part.std() / np.sqrt(len(part)), _MATERIAL * y[0].size)
            for part in np.array_split(gaps, 2)
        )

    def notes(self) -> tuple[str, ...]:
        """For the record of a finished fit, which a failure in this test must not lose."""
        with contextlib.suppress(Exception):
            if self._is_whole(np.asarray) is False:
                return (UNNORMALISED,)
        return ()


def _tells_better(rival: Floats, values: Floats) -> bool:
    """Of all functions, the log density tells best which of two states an observation came from,
    by the logarithmic score. Each argument is at the true states, and at others."""
    new, old = (
        -np.logaddexp(0, np.nan_to_num(pair[1] - pair[0]).clip(-30, 30)) for pair in (rival, values)
    )
    return bool((new - old).mean() > _SURE * (new - old).std() / np.sqrt(len(new)))


def _log_densities(y: Floats, random: Random) -> Floats | None:
    """At each of a sample's points, with NaN for a value that recurs.

    A whole number is spread over its unit interval, where the density is then its probability.
    Columns are taken one at a time, and then their copula, as skewness would bias a joint estimate.
    """
    count, width = y.shape
    if width > _MOST_COLUMNS or not np.isfinite(y).all():
        return None
    y = y + (y % 1 == 0).all(axis=0) * random.random(y.shape)
    found = np.sum([_by_neighbours(column[:, None]) for column in y.T], axis=0)
    if width == 1:
        return np.asarray(found)
    z = scipy.special.ndtri((y.argsort(axis=0).argsort(axis=0) + 0.5) / count)
    variances, axes = np.linalg.eigh(np.cov(z.T))
    sizes = np.linalg.svd((y - y.mean(axis=0)) / (y.std(axis=0) + 1e-300), compute_uv=False)
    # Values that sum to one, say, have no density in all their columns.
    if variances.min() < 1e-4 or sizes.min() <= 1e-6 * sizes.max():
        return None
    joint = _by_neighbours(z @ axes / np.sqrt(variances)) - np.log(variances).sum() / 2
    return np.asarray(found + joint + np.sum(z**2 + np.log(2 * np.pi), axis=1) / 2)


def _by_neighbours(points: Floats) -> Floats:
    """The log density at each point (Kozachenko and Leonenko)."""
    count, width = points.shape
    distances = np.asarray(scipy.spatial.KDTree(points).query(points, [2, _NEIGHBOURS + 1])[0])
    radii = np.where(distances[:, 0] > 0, distances[:, 1], np.nan)
    ball = width / 2 * np.log(np.pi) - scipy.special.gammaln(width / 2 + 1)
    return np.asarray(
        scipy.special.digamma(_NEIGHBOURS) - np.log(count) - ball - width * np.log(radii)
    )
