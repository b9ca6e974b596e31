"""Stationary series."""

from typing import Any

import numpy as np

from ... import _core
from ..._base.columns import Labels
from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Theta
from ..._contract.paths import Roles
from .. import _defaults
from .clock import Clock
from .term import (
    Columns,
    Effect,
    Entries,
    Structure,
    Term,
    check_size,
    groups_in,
    known_or_new,
    normals,
)


class AR1(Term):
    """A stationary series ``x[t] = gamma x[t - 1] + e``, where `e` has the variance `tau2`.

    Parameters
    ----------
    column
        Holds the times, as whole numbers or dates. One that no row has is a step too.
    by
        A column of labels, each of which has an independent series with the same parameters.

    Examples
    --------
    >>> AR1("week", by="district")
    AR1('week', by='district')
    """

    def __init__(self, column: str, by: str | None = None) -> None:
        super().__init__([column, by], column=column, by=by)
        self._roles = Roles(column)

    def _bind(self, table: Columns) -> Effect:
        return _AR1(table, **self._arguments)


def tridiagonal(first: Any, last: Any) -> Entries:
    """For series that lie end to end, from where each begins and ends."""
    levels, later = np.arange(len(first)), np.flatnonzero(~first)
    diagonal = Entries.of(levels, levels, first.astype(int) + last)
    return Entries.joined(diagonal, Entries.of(later, later - 1, 3))


def tridiagonal_sources(gamma: Floats) -> Floats:
    """With innovations of unit variance: for an inner value, an end, a lone value, and a pair."""
    return np.column_stack([1 + gamma**2, np.ones(len(gamma)), 1 - gamma**2, -gamma])


class _AR1(Effect):
    """Each copy runs from its own first time to its last."""

    steps: Ints

    def __init__(self, table: Columns, column: str, by: str | None) -> None:
        self._column, self._by, self._clock = column, by, Clock(table[column], column)
        self.steps, self.notes, self.doubts = (
            self._clock.steps,
            self._clock.notes,
            self._clock.doubts,
        )
        self._copies = groups_in(table, by) if by else Labels(("",), 0 * self.steps)
        codes, count = self._copies.codes, len(self._copies.levels)
        known = (codes >= 0) & (self.steps >= 0)
        self._first, self._last = np.full(count, self._clock.size - 1), np.zeros(count, np.intp)
        np.minimum.at(self._first, codes[known], self.steps[known])
        np.maximum.at(self._last, codes[known], self.steps[known])
        self._last = np.maximum(self._first, self._last)
        lengths = self._last - self._first + 1
        self.size, self._starts = int(lengths.sum()), np.cumsum(lengths) - lengths
        check_size(self.size, column)
        self.at = np.where(known, (self._starts - self._first)[codes] + self.steps, -1)
        #: Of each level.
        self._copy = np.repeat(np.arange(count), lengths)
        self._step = np.arange(self.size) - (self._starts - self._first)[self._copy]

    @property
    def series(self) -> Ints:
        return self._copies.codes

    def parameters(self, variance: float) -> list[Parameter]:
        tau2 = _defaults.variance("tau2", variance, variance / 4)
        return [tau2, _defaults.bounded("gamma", -1, 1, 0.6)]

    def structure(self) -> Structure:
        ends = (self._step == end[self._copy] for end in (self._first, self._last))
        return Structure.plain(self.size, tridiagonal(*ends))

    def sources(self, theta: Theta) -> tuple[Floats, Floats]:
        gamma, tau2 = theta["gamma"], theta["tau2"]
        logs = len(self._starts) * np.log1p(-(gamma**2)) - self.size * np.log(tau2)
        return tridiagonal_sources(gamma) / tau2[:, None], logs

    def simulate(self, theta: Theta, random: np.random.Generator) -> Floats:
        gamma = theta["gamma"][:, None]
        values = normals(random, theta["tau2"], self.size)
        values[:, self._starts] /= np.sqrt(1 - gamma**2)
        _core.recur(np.ascontiguousarray(gamma), values)
        # One recursion ran through all the copies, so each loses what the one before left in it.
        before = np.pad(values[:, self._starts[1:] - 1], ((0, 0), (1, 0)))
        ages = self._step - self._first[self._copy] + 1
        return np.asarray(values - before[:, self._copy] * gamma**ages)

    def at_rows(
        self, theta: Theta, effects: Floats, table: Columns, random: np.random.Generator
    ) -> Floats:
        steps = self._clock.steps_of(table[self._column])
        copies = known_or_new(self._copies, table[self._by])[0] if self._by else 0 * steps
        cells, at = np.unique(np.column_stack([copies, steps]), axis=0, return_inverse=True)
        copies, steps = cells.T
        old = copies < len(self._starts)
        own = np.where(old, copies, 0)
        nearest = np.where(old, steps.clip(self._first[own], self._last[own]), steps)
        found = effects[:, np.where(old, (self._starts - self._first)[own] + nearest, 0)]
        gamma, variance = theta["gamma"], theta["tau2"] / (1 - theta["gamma"] ** 2)
        # Outwards from each end, since a stationary series reads the same backwards.
        outside = np.flatnonzero(~old | (steps != nearest))
        sides, latest = np.sign(steps - nearest), dict[tuple[int, int], int]()
        for k in outside[np.argsort(np.abs(steps - nearest)[outside], kind="stable")].tolist():
            j = latest.get(end := (copies[k], sides[k]), k)
            gap = abs(steps[k] - (nearest[k] if j == k else steps[j]))
            kept = gamma**gap * (gap > 0)
            found[:, k] = kept * found[:, j] + normals(random, variance * (1 - kept**2), 1)[:, 0]
            latest[end] = k
        return np.asarray(found[:, at.ravel()])

    def labels(self) -> dict[str, Any]:
        copies = {self._by: np.array(self._copies.levels)[self._copy]} if self._by else {}
        return copies | {self._column: self._clock.labels[self._step]}

    def innovations(self, theta: Theta, effects: Floats) -> Floats:
        steps = effects - theta["gamma"][:, None] * np.roll(effects, 1, axis=1)
        steps[:, self._starts] = (
            effects[:, self._starts] * np.sqrt(1 - theta["gamma"] ** 2)[:, None]
        )
        return np.asarray(steps / np.sqrt(theta["tau2"])[:, None])
