"""Neighbouring areas, as in BYM2 (Riebler, Sorbye, Simpson and Rue, 2016)."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ... import _core
from ..._base import kernels, limits
from ..._base.columns import Labels, as_labels, column_of, gaps_in, plainly
from ..._base.contrasts import listed
from ..._base.errors import McsabcWarning
from ..._base.priors import Parameter
from ..._base.types import Floats, Theta
from ..._engine.machine import local_machine
from ..._engine.task import Portable
from .. import _defaults
from .term import (
    LOOSE,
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


def _pairs(edges: Any) -> list[list[str]]:
    if hasattr(edges, "_texts"):
        sides = list(edges._texts().values())
    elif hasattr(edges, "columns"):
        sides = [edges[name] for name in edges.columns]
    elif isinstance(edges, str | dict) or not hasattr(edges, "__iter__"):
        sides = []
    else:
        rows = [
            list(row) if hasattr(row, "__len__") and not isinstance(row, str) else []
            for row in edges
        ]
        sides = list(zip(*rows, strict=True)) if {len(row) for row in rows} == {2} else []
    if len(sides) != 2:
        raise ValueError(
            "edges must be pairs of labels, or a table of two columns, with a row for each pair of "
            "areas that touch"
        )
    found = [as_labels(column_of(side, "edges")) for side in sides]
    if (gaps := gaps_in(found[0]) | gaps_in(found[1])).any():
        raise ValueError(f"edges has a missing label in the pair at position {gaps.argmax()}")
    return np.array([np.array(side.levels)[side.codes] for side in found]).T.tolist()  # type: ignore[no-any-return]


class Areas(Term):
    """An effect of variance `sigma2` for each area, a `share` of which is alike in neighbours.

    That part is an intrinsic autoregression. In each connected set of areas it sums to zero, and
    its variances have a geometric mean of 1; on an island it is standard normal.

    Parameters
    ----------
    column
        Holds the areas' labels.
    edges
        Pairs of labels of areas that touch, in one direction or both. An area that no row has stays
        in the graph, and one that no pair has is an island.

    Examples
    --------
    >>> Areas("county", [("Kent", "Surrey"), ("Surrey", "Hampshire")])
    Areas('county', edges=<2 pairs>)
    """

    def __init__(self, column: str, edges: Any) -> None:
        super().__init__([column], column=column, edges=_pairs(edges))

    def _bind(self, table: Columns) -> Effect:
        return _Areas(table, **self._arguments)


class _Areas(Effect, Portable):
    """The latent vector has the independent parts, and then w. The spatial part is w less its mean.
    In each connected set the first w is zero, and its place holds that mean."""

    exchangeable = True

    def __init__(self, table: Columns, column: str, edges: list[list[str]]) -> None:
        own, named = groups_in(table, column), Labels.of(np.ravel(edges).tolist())
        places, _ = known_or_new(own, named)
        if places.min() >= len(own.levels):
            raise ValueError(
                f"no label in {column!r} matches one in edges: the table has "
                f"{listed(own.levels, 3)}, and edges has {listed(named.levels, 3)}"
            )
        unseen = [
            text for text, k in zip(named.levels, own.find(named.levels), strict=True) if k < 0
        ]
        self._column, self._labels = column, Labels((*own.levels, *unseen), own.codes)
        self.size, self.at = len(self._labels.levels), own.codes
        check_size(2 * self.size, column)
        pairs = np.unique(np.sort(places.reshape(-1, 2), axis=1), axis=0)
        self._pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        graph = scipy.sparse.coo_array((np.ones(len(self._pairs)), self._pairs.T), (self.size,) * 2)
        self._part: Any = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        _, self._firsts, self._counts = np.unique(self._part, return_index=True, return_counts=True)
        self._alone = self._counts[self._part] == 1
        if (parts := int((self._counts > 1).sum())) > limits.CONNECTED_PARTS:
            raise ValueError(
                f"edges makes {parts} separate sets of areas; the limit is {limits.CONNECTED_PARTS}"
            )
        islands = [self._labels.levels[k] for k in np.flatnonzero(self._alone)]
        remark = f"{len(islands)} of the areas in {column!r} touch no other: {listed(islands)}"
        if len(islands) > len(own.levels) / 2 or (islands and unseen):
            extra = f", and {listed(unseen)} in edges have no row" * bool(unseen)
            self.doubts = (f"{remark}{extra}; check that the labels are spelt alike",) * (
                len(islands) > len(own.levels) / 10
            )
            remark += extra
        self.notes = (remark,) * bool(islands and not self.doubts)

    @cached_property
    def _pinned(self) -> _core.SparseFactor:
        """Of the graph's Laplacian, plus 1 at the first area of each set."""
        edges, n, machine = len(self._pairs), self.size, local_machine(1)
        starts = np.append(2 * np.arange(edges), 2 * edges + np.arange(n + 1))
        columns = np.append(self._pairs, np.arange(n))
        pattern = _core.SparsePattern(machine, kernels.sites(starts), kernels.sites(columns), n)
        weights = np.append(np.ones(edges), np.bincount(self._firsts, minlength=n) * 1.0)
        found = pattern.factor(machine, np.append([1.0, -1] * edges, np.ones(n)), weights)
        assert found is not None
        return found

    def _means(self, values: Floats) -> Floats:
        """Over each area's set."""
        return np.asarray((np.bincount(self._part, values) / self._counts)[self._part])

    @cached_property
    def _scales(self) -> Floats:
        """For each area, the geometric mean in its set of the variances that the Laplacian gives.
        With the mean removed, a variance is ``S_ii - 2 mean_j(S_ij) + mean_jk(S_jk)``."""
        rows = (1 / self._counts[self._part])[None]
        for colour in (False, True):
            self._pinned.solve(rows, colour)
        own = self._pinned.variances(local_machine(1), len(self._pairs))
        variances = np.where(self._alone, 1.0, own - 2 * rows[0] + self._means(rows[0]))
        return np.exp(self._means(np.log(variances)))

    def parameters(self, variance: float) -> list[Parameter]:
        sigma2 = _defaults.variance("sigma2", 4 * variance, variance / 2)
        return [sigma2, _defaults.bounded("share", 0, 1, 0.5)]

    def structure(self) -> Structure:
        n, areas, first = self.size, np.arange(self.size), self._firsts[self._part]
        pinned = (areas == first) & ~self._alone
        degrees = np.maximum(np.bincount(self._pairs.ravel(), minlength=n), 1) * self._scales
        a, b = self._pairs[~pinned[self._pairs].any(axis=1)].T
        entries = Entries.joined(
            Entries.of(areas, areas, 0),
            Entries.of(n + areas, n + areas, 1 + pinned, np.where(pinned, LOOSE, degrees)),
            Entries.of(n + a, n + b, 1, -self._scales[a]),
        )
        sets = [np.flatnonzero(first == k) for k in np.flatnonzero(pinned)]
        means = [(n + own, np.where(pinned[own], -1.0, 1 / len(own))) for own in sets]
        signs = np.array([np.ones(n), ~pinned, self._alone - 1.0])
        return Structure(2 * n, entries, np.array([areas, n + areas, n + first]), signs, means)

    @cached_property
    def _determinant(self) -> tuple[int, float]:
        """The number of free values in w, and the log determinant of their precision."""
        pinned = self._firsts[self._counts > 1]
        scales = float(np.log(np.delete(self._scales, pinned)).sum())
        return self.size - len(pinned), self._pinned.log_determinant() + scales

    def sources(self, theta: Theta) -> tuple[Floats, Floats]:
        variances = theta["sigma2"][:, None] * np.column_stack([1 - theta["share"], theta["share"]])
        free, constant = self._determinant
        logs = self.size * np.log(variances[:, 0]) + free * np.log(variances[:, 1])
        return np.column_stack([1 / variances, np.ones(len(logs))]), constant - logs

    def simulate(self, theta: Theta, random: np.random.Generator) -> Floats:
        spatial = normals(random, theta["sigma2"] * theta["share"], self.size)
        self._pinned.solve(spatial, True)
        spatial -= np.array([self._means(row) for row in spatial]) * ~self._alone
        rest = normals(random, theta["sigma2"] * (1 - theta["share"]), self.size)
        return np.asarray(rest + spatial / np.sqrt(self._scales))

    def at_rows(
        self, theta: Theta, effects: Floats, table: Columns, random: np.random.Generator
    ) -> Floats:
        at, new = known_or_new(self._labels, table[self._column])
        if new:
            unknown = np.unique(plainly(table[self._column])[at >= self.size]).astype(str).tolist()
            message = (
                f"{listed(unknown)} in {self._column!r}: neither the fitted table nor the edges "
                "have such an area, so it is predicted as a new island; check the spelling"
            )
            warnings.warn(McsabcWarning(message), stacklevel=5)
        return np.asarray(np.hstack([effects, normals(random, theta["sigma2"], new)])[:, at])

    def labels(self) -> dict[str, Any]:
        return {self._column: np.array(self._labels.levels)}
