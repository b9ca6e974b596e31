"""Paths and forecasts of a user's Markov model. Each draw is one lineage of a filter of its own,
which needs no transition density."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._base import limits, validate
from ..._base.types import Floats, Ints, Theta, in_words, rows_in, take
from ..._contract.paths import STATE, PathDraws, Paths, Request
from ..._engine.machine import local_machine
from ..._labels import Index
from .._latent.regressors import Regressors
from .dynamics import States
from .particles import BATCH, Filters, Step

#: Of a filter's log-likelihood. A lineage's bias shrinks with it.
_VARIANCE = 0.15
_FEWEST, _MOST, _PILOT_ROWS, _ATTEMPTS = 100, 20_000, 16, 4
#: Lineages that have died out are dropped every so many steps.
_PRUNING = 32


class _Lineages:
    """The states at each time, with the place of each one's parent at the time before."""

    def __init__(self, steps: Iterator[Step], *, whole: bool) -> None:
        self._states: list[States] = []
        self._parents: list[Ints] = []
        self.log_likelihood: Any = 0.0
        for t, (states, ancestors, table) in enumerate(steps):
            own = np.arange(len(states))
            if not whole:
                self._states, self._parents = [], []
            self._parents.append(self._last if t else own)
            self._states.append(states)
            self._last: Ints = own if ancestors is None else ancestors
            self.log_likelihood += 0.0 if table is None else table[:, 0]
            if t % _PRUNING == _PRUNING - 1:
                self._prune()

    def _prune(self) -> None:
        for t in range(len(self._states) - 1, 0, -1):
            alive, places = np.unique(self._parents[t], return_inverse=True)
            if len(alive) == len(self._states[t - 1]) and t < len(self._states) - _PRUNING:
                break
            self._parents[t] = places
            self._states[t - 1] = self._states[t - 1][alive]
            self._parents[t - 1] = self._parents[t - 1][alive]

    def traced(self, particles: Ints) -> Floats:
        places, path = self._last[particles], []
        for states, parents in zip(self._states[::-1], self._parents[::-1], strict=True):
            path.append(states[places])
            places = parents[places]
        return np.stack(path[::-1], axis=1)


class StatePaths(Paths):
    """`filters` makes those of a data set, with the covariates of any further steps."""

    def __init__(
        self, filters: Callable[[Floats, Regressors], Filters], regressors: Regressors
    ) -> None:
        self._filters, self._regressors = filters, regressors
        self.sites, self.covariates = None, list(regressors.covariates)

    def comparable(self, data: Floats) -> tuple[str, Floats]:
        return "data", data

    @staticmethod
    def _particles(filters: Filters, theta: Theta, random: np.random.Generator) -> int:
        some, count = take(theta, slice(_PILOT_ROWS)), _FEWEST
        for _ in range(_ATTEMPTS):
            found = filters.estimate(some, np.full(rows_in(some), count), random, local_machine())
            wanted = math.ceil(min(count * found[:, 1].mean() / _VARIANCE, _MOST))
            if wanted < 2 * count:
                break
            count = wanted
        return max(wanted, _FEWEST)

    def _draw(
        self, filters: Filters, theta: Theta, count: int, request: Request, *, whole: bool
    ) -> Floats:
        """A path for each row, or only its end. A filter that dies is run again, larger."""
        random, parts = request.random, []
        for start in range(0, rows_in(theta), step := max(1, BATCH // count)):
            some = take(theta, slice(start, start + step))
            counts = np.full(rows_in(some), count)
            lineages = _Lineages(filters.steps(some, counts, random, local_machine()), whole=whole)
            paths = lineages.traced(np.cumsum(counts) - 1 - random.integers(counts))
            if (dead := ~np.isfinite(lineages.log_likelihood)).any():
                if count >= limits.PARTICLES:
                    point = in_words(some, int(dead.argmax()))
                    raise ValueError(f"the particle filter finds the data impossible at {point}")
                more = min(4 * count, limits.PARTICLES)
                paths[dead] = self._draw(filters, take(some, dead), more, request, whole=whole)
            parts.append(paths)
        return np.concatenate(parts)

    def _given_data(
        self, filters: Filters, request: Request, length: int, *, whole: bool
    ) -> tuple[Theta, Floats, str]:
        width = filters.dynamics.initial(request.parameters(2), request.random)[0].size
        validate.result_size(request.size * length * width, f"{request.size} paths (see size)")
        theta = request.parameters(request.size)
        with np.errstate(all="ignore"):
            count = self._particles(filters, theta, request.random)
            paths = self._draw(filters, theta, count, request, whole=whole)
        return theta, paths, f"lineages of particle filters with {count} particles"

    def smooth(self, request: Request) -> PathDraws:
        filters = self._filters(request.data, self._regressors)
        _, paths, method = self._given_data(filters, request, len(request.data), whole=True)
        return PathDraws(STATE, _finite(paths), method, False, None)

    def forecast(
        self, request: Request, steps: int, known: Mapping[str, Any], past: Index | None
    ) -> PathDraws:
        later = self._regressors.ahead(steps, known, past)
        filters = self._filters(request.data, self._regressors.followed_by(later))
        theta, ends, method = self._given_data(filters, request, steps, whole=False)
        x, found, random = ends[:, -1], [], request.random
        for t in range(len(request.data), len(request.data) + steps):
            x = filters.dynamics.transition(x, theta, t, random)
            found.append(x if request.latent else filters.dynamics.sample(x, theta, t, random))
        quantity = STATE if request.latent else "observation"
        return PathDraws(quantity, _finite(np.stack(found, axis=1)), method, False, None)

    def predict(self, request: Request, sites: Any, known: Mapping[str, Any]) -> PathDraws:
        raise AssertionError("a series has no sites")


def _finite(paths: States) -> Floats:
    """With a state of several axes flattened, and booleans as 0 and 1."""
    if not np.isfinite(paths).all():
        raise ValueError("the model's functions gave values that are not finite, in some paths")
    paths = paths.astype(int) if paths.dtype.kind == "b" else paths
    return paths if paths.ndim < 4 else paths.reshape(*paths.shape[:2], -1)
