"""The pairs' scores at a point estimate, tabulated over the cells of their two Gumbel values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints, take
from ..._engine.task import Portable
from ...scores._stencil import Stencil
from .dependence import extremal_coefficient, tail
from .setting import Setting

Cells = NDArray[np.uint8]
#: The cell of a gap.
GAP = 63
#: Pairs share a table within this span of the log semivariogram: for the whole gradient, and for a
#: stack, in which an error common to all data sets cancels.
_SPANS, _MOST_TABLES = (0.05, 0.3), 48
#: For each station, in a stacked band. More pairs only repeat what these say.
_MOST_PAIRS = 8
_STEP = 0.03
#: A table's statistics; the last is the slope in the first value.
_STRENGTH, _FREEDOM, _FAMILY, _DEPTH = 0, 1, 2, 4


def _position(gumbel: Floats) -> Floats:
    return np.asarray(np.exp(-np.exp(-gumbel)) + gumbel / 8)


def binned(gumbel: Floats) -> tuple[Floats, Cells]:
    """The value of each cell, and the cell of each value. Many values are spaced by a blend of
    their probability and their size."""
    distinct = np.unique(gumbel[~np.isnan(gumbel)])
    if len(distinct) > GAP:
        places = _position(distinct)
        distinct = np.interp(np.linspace(places[0], places[-1], GAP), places, distinct)
    cells = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, gumbel)
    return distinct, np.where(np.isnan(gumbel), GAP, cells).astype(np.uint8)


def _rival(semivariogram: float, freedom: float) -> tuple[float, float]:
    """A pair of another family, as nearly as dependent as that family can be."""
    other, grid = np.inf if freedom < np.inf else 2.0, np.geomspace(1e-4, 8, 200)
    wanted = extremal_coefficient(np.array(semivariogram), freedom)
    return float(np.interp(wanted, extremal_coefficient(grid, other), grid)), other


def _table(values: Floats, semivariogram: float, freedom: float, machine: Machine) -> Floats:
    first, second = (part.ravel() for part in np.meshgrid(values, values, indexing="ij"))

    def logs(g: float, nu: float, shift: float = 0.0) -> Floats:
        pairs = map(kernels.singles, (first + shift, second))
        return _core.pair_log_densities(machine.instructions, tail(nu), g, *pairs).astype(float)

    g, nu, up = semivariogram, freedom, float(np.exp(_STEP))
    slopes = [
        logs(g * up, nu) - logs(g / up, nu),
        logs(g, nu * up) - logs(g, nu / up),
        (logs(*_rival(g, nu)) - logs(g, nu)).clip(-5, 5) * 2 * _STEP,
        logs(g, nu, _STEP) - logs(g, nu, -_STEP),
    ]
    table = np.zeros((GAP + 1, GAP + 1, _DEPTH))
    table[: len(values), : len(values)] = np.stack(slopes, -1).reshape(len(values), -1, _DEPTH)
    return table / (2 * _STEP)


class Band(Portable):
    """One component. With a wide stencil it has only the columns that differ much within a band:
    the strength, any `nu`, and two contrasts of direction. Otherwise it has the whole gradient."""

    def __init__(
        self, setting: Setting, stencil: Stencil, pairs: Ints, values: Floats, machine: Machine
    ) -> None:
        dependence, theta, names = setting.dependence, stencil.narrow.theta, stencil.space.names
        if stencil.wide and len(pairs) > (most := _MOST_PAIRS * len(setting.sites)):
            # A golden-ratio sequence spreads the choice evenly over the stations.
            pairs = pairs[np.arange(len(pairs)) * 0.6180339887 % 1 < most / len(pairs)]
        offsets = setting.sites[pairs[:, 1]] - setting.sites[pairs[:, 0]]
        logs = np.log(dependence.semivariograms(theta, offsets).clip(1e-10, 1e10))
        order = np.argsort(logs[0], kind="stable")
        logs, freedom = logs[:, order], dependence.freedom(theta)
        span = max(_SPANS[stencil.wide], np.ptp(logs[0]) / _MOST_TABLES)
        classes = np.unique((logs[0] - logs[0, 0]) // span, return_inverse=True)[1]
        middles = np.exp(np.bincount(classes, logs[0]) / np.bincount(classes))
        self._tables = kernels.singles([_table(values, g, freedom[0], machine) for g in middles])
        self._pairs = kernels.sites(np.column_stack([pairs[order], classes]))
        along, across = dependence.stretched(take(theta, slice(1)), offsets[order])
        turns = np.exp(2j * np.arctan2(across[0], along[0]))
        # Centre the contrasts of direction, so that they do not respond to the strength.
        contrasts = [part - part.mean() for part in (turns.real, turns.imag)]
        ones, columns = np.ones(len(order)), list[dict[int, Floats]]()
        if stencil.wide:
            directed = contrasts * bool({"ratio", "angle"} & set(names))
            columns += [{_STRENGTH: part} for part in (ones, *directed)]
            columns += [{_FREEDOM: ones}] * ("nu" in names)
        else:
            gradient = stencil.narrow.gradient
            nus = gradient @ np.log(freedom / freedom[0]) if "nu" in names else np.zeros(len(names))
            slopes = zip(gradient @ (logs - logs[0]), nus, strict=True)
            columns += [{_STRENGTH: slope, _FREEDOM: nu * ones} for slope, nu in slopes]
        self.width = len(columns)
        # The checks weigh all the bands alike.
        columns += [{_STRENGTH: part / len(order)} for part in (ones, *contrasts)]
        self._weights = _sparse([*columns, {_FAMILY: ones / len(order)}], len(order))

    @cached_property
    def _kernel(self) -> _core.PairTables:
        return _core.PairTables(self._tables, self._pairs)

    def __call__(self, cells: Cells) -> tuple[Floats, Floats]:
        """Its columns; and for the checks the strength, two directions and the family."""
        found = (self._weights @ self._kernel.sums(cells).reshape(len(cells), -1).T).T
        return found[:, : self.width].astype(float), found[:, self.width :].astype(float)

    def site_sums(self, cells: Cells) -> NDArray[np.float32]:
        return self._kernel.site_sums(cells)

    def counts(self, seen: Floats) -> NDArray[np.float32]:
        """Of each value's pairs."""
        links = np.zeros((len(seen), len(seen)))
        links[self._pairs[:, 0], self._pairs[:, 1]] = 1
        return kernels.singles((links + links.T) @ seen)


def _sparse(
    columns: Sequence[dict[int, Floats]], pairs: int
) -> "scipy.sparse.csr_array[np.float32]":
    """From the pairs' statistics, end to end, to the columns."""
    entries = [
        (k, depth, part) for k, column in enumerate(columns) for depth, part in column.items()
    ]
    rows = np.repeat([k for k, _, _ in entries], pairs)
    places = np.concatenate([_DEPTH * np.arange(pairs) + depth for _, depth, _ in entries])
    values = kernels.singles(np.concatenate([part for _, _, part in entries]))
    return scipy.sparse.csr_array((values, (rows, places)), shape=(len(columns), _DEPTH * pairs))
