"""A series that a fixed filter turns into independent normals of variance `tau2`."""

from typing import Any

import numpy as np

from ... import _core
from ..._base import limits
from ..._base.types import Floats, Ints, Theta
from .clock import Clock
from .term import Columns, Effect, Entries, normals


class Differenced(Effect):
    """The filter reads the same backwards, but perhaps for its sign."""

    steps: Ints

    def __init__(self, table: Columns, column: str, weights: Floats) -> None:
        self._column, self._clock, self._weights = column, Clock(table[column], column), weights
        self.notes, self.doubts = self._clock.notes, self._clock.doubts
        self.size, self.at, self.steps = self._clock.size, self._clock.steps, self._clock.steps
        #: How many values the filter leaves free.
        self._order = len(weights) - 1
        if self.size <= len(weights):
            raise ValueError(
                f"column {column!r} has {self.size} steps, and this term needs more than "
                f"{len(weights)}"
            )
        if self.size * len(weights) > limits.PRECISION_ENTRIES:
            raise ValueError(
                f"the period times the {self.size:,} steps of {column!r} is above the limit of "
                f"{limits.PRECISION_ENTRIES:,}; use sines and cosines as covariates"
            )

    def _band(self) -> Entries:
        """Of ``W'W``, where W applies the filter. The source is the first."""
        weights, count, parts = self._weights, self.size - self._order, []
        for lag in range(len(weights)):
            values = np.convolve(weights[lag:] * weights[: len(weights) - lag], np.ones(count))
            places = np.arange(len(values))
            parts.append(Entries.of(places + lag, places, 0, values))
        return Entries.joined(*parts)

    def _continued(
        self, theta: Theta, last: Floats, steps: int, random: np.random.Generator
    ) -> Floats:
        """The values after those of `last`."""
        order, weights = self._order, self._weights / self._weights[0]
        # Innovations that make the filter's inverse give `last` again, and then new ones.
        start = [np.convolve(row, weights)[:order] for row in last[:, -order:]]
        values = np.hstack([start, normals(random, theta["tau2"], steps)])
        _core.recur(np.tile(-weights[1:], (len(values), 1)), values)
        return values[:, order:]

    def simulate(self, theta: Theta, random: np.random.Generator) -> Floats:
        start = np.zeros((len(theta["tau2"]), self._order))
        values = np.hstack([start, self._continued(theta, start, self.size - self._order, random)])
        free = np.linalg.qr(self._free())[0]
        return np.asarray(values - values @ free @ free.T)

    def _free(self) -> Floats:
        """Levels by the directions that the filter does not see."""
        return self.vague()

    def at_rows(
        self, theta: Theta, effects: Floats, table: Columns, random: np.random.Generator
    ) -> Floats:
        steps = self._clock.steps_of(table[self._column])
        before, after = max(-int(steps.min()), 0), max(int(steps.max()) + 1 - self.size, 0)
        earlier = self._continued(theta, effects[:, ::-1], before, random)[:, ::-1]
        later = self._continued(theta, effects, after, random)
        return np.asarray(np.hstack([earlier, effects, later])[:, before + steps])

    def labels(self) -> dict[str, Any]:
        return {self._column: self._clock.labels}

    def innovations(self, theta: Theta, effects: Floats) -> Floats:
        found = [np.convolve(row, self._weights, "valid") for row in effects]
        return np.asarray(found / np.sqrt(theta["tau2"])[:, None])
