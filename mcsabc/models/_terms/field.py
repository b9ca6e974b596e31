"""A field in space, or in space and time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ... import _core
from ..._base import degrees, limits
from ..._base.contrasts import as_numbers
from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Theta, each_row
from ..._contract.paths import Roles
from ..._engine.machine import local_machine
from ..._engine.task import Portable
from .. import _defaults, _mistakes, _unlike
from .._processes.matern import Matern
from .._processes.precision import root_of
from .._processes.vecchia import NEIGHBOURS, Graph, Sampler, coarse_to_fine, distinct
from .ar1 import tridiagonal, tridiagonal_sources
from .clock import Clock
from .term import Columns, Effect, Entries, Structure, Term, check_size

#: Sites at which a dense inverse costs as much as the precision from near neighbours.
_DENSE = 250


class Field(Term):
    """A field of range `phi` and variance `sigma2`, as in `GaussianField`, with no nugget.

    Parameters
    ----------
    columns
        Hold one to three coordinates.
    time
        Holds times, as for `AR1`. The covariance is then multiplied by ``gamma^abs(lag)``. A site
        may be absent at a step.
    smoothness, coordinates
        As in `GaussianField`.

    Examples
    --------
    >>> Field(["east", "north"], time="day")
    Field(['east', 'north'], time='day')
    """

    def __init__(
        self,
        columns: Sequence[str],
        time: str | None = None,
        *,
        smoothness: float = 0.5,
        coordinates: str = "planar",
    ) -> None:
        names: list[Any] = list(columns) if isinstance(columns, list | tuple) else [columns]
        if not 1 <= len(names) <= 3:
            raise ValueError(f"Field takes one to three columns of coordinates, not {len(names)}")
        Matern(np.eye(2), smoothness, coordinates)
        if coordinates == "lonlat":
            degrees.check_order(list(map(str, names)), "columns")
        super().__init__(
            [*names, time],
            columns=names,
            time=time,
            smoothness=None if smoothness == 0.5 else smoothness,
            coordinates=None if coordinates == "planar" else coordinates,
        )
        self._roles = Roles(time, tuple(names), coordinates == "lonlat")

    def _bind(self, table: Columns) -> Effect:
        return _Field(table, **self._arguments)


def _in_time(gamma: float, shocks: Floats) -> Floats:
    """Stationary series down the columns, with the variance of the `shocks`."""
    values = shocks.T * np.append(1.0, np.full(len(shocks) - 1, np.sqrt(1 - gamma**2)))
    _core.recur(np.full((len(values), 1), gamma), values := np.ascontiguousarray(values))
    return np.asarray(values.T)


class _Field(Effect, Portable):
    """Every site has a level at every step, and the precision is a Kronecker product."""

    def __init__(
        self,
        table: Columns,
        columns: list[str],
        time: str | None,
        smoothness: float | None,
        coordinates: str | None,
    ) -> None:
        self._columns, self._time = columns, time
        places = self._places(table)
        known = ~np.isnan(places).any(axis=1)
        sites, at = distinct(places[known]) if known.any() else (places[:0], np.empty(0, int))
        options = smoothness or 0.5, coordinates or "planar", limits.TERM_SITES
        order = coarse_to_fine(Matern(sites, *options).points)
        self._process, self._count = Matern(sites[order], *options), len(sites)
        self._clock = Clock(table[time], time) if time else None
        self._length = self._clock.size if self._clock else 1
        self.size, self.at = self._count * self._length, np.full(len(places), -1)
        self.at[known] = np.argsort(order)[at]
        check_size(self.size, columns[0])
        if self._clock:
            self.steps, self.notes = self._clock.steps, self._clock.notes
            self.at = np.where(known & (self.steps >= 0), self.at + self._count * self.steps, -1)
            self.doubts = self._clock.doubts
        planar, process = columns * (coordinates is None), self._process
        self.notes += degrees.planar_notes(planar, process.sites)
        self.doubts += (
            *degrees.planar_doubts(planar, process.sites),
            *_mistakes.stray_sites(
                places, process.points[self.at % self._count], np.asarray(known)
            ),
        )
        if self._count > _DENSE:
            self.notes += (
                f"each site of the field is given its {NEIGHBOURS} nearest earlier ones",
            )
        if 3 * self._length * len(self._pattern[0]) > limits.PRECISION_ENTRIES:
            raise ValueError(
                f"a field of {self._count:,} sites at {self._length:,} steps is above the limit of "
                f"{limits.PRECISION_ENTRIES:,} entries in its precision; round the coordinates, or "
                "take longer steps"
            )

    def _places(self, table: Columns) -> Floats:
        return np.column_stack([as_numbers(table[key], f"column {key!r}") for key in self._columns])

    @property
    def series(self) -> Ints:
        return self.at % self._count

    def parameters(self, variance: float) -> list[Parameter]:
        gamma = [_defaults.bounded("gamma", -1, 1, 0.6)] * bool(self._clock)
        return [*self._process.parameters(variance), *gamma]

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self._process.points)

    def _root(self, values: Floats | None = None) -> Any:
        """The sparse matrix that gives each site's innovation."""
        sets, n = self._graph.sets(NEIGHBOURS, local_machine(1)), self._count
        members = np.column_stack([sets, np.arange(n)]).ravel()
        values = np.ones(len(members)) if values is None else values.ravel()
        return scipy.sparse.csr_array(
            (values, members, (NEIGHBOURS + 1) * np.arange(n + 1)), (n, n)
        )

    @cached_property
    def _pattern(self) -> tuple[Ints, ...]:
        """The lower triangle of the precision in space."""
        if self._count <= _DENSE:
            return np.tril_indices(self._count)
        return tuple(
            part.astype(np.intp) for part in scipy.sparse.tril(self._root().T @ self._root()).coords
        )

    def _in_space(self, row: Theta) -> Floats:
        """The precision at `_pattern` for a unit variance, and then its log determinant."""
        if self._count <= _DENSE:
            root = root_of(self._process.correlations(row, self._process.distances)[0])
            inverse, sds = scipy.linalg.lapack.dpotri(root, lower=1)[0], np.diag(root)
        else:
            table = self._process.conditionals(row, self._graph, NEIGHBOURS, local_machine(1))
            sds, table[:, -1] = table[:, -1].copy(), -1
            root = self._root(table / sds[:, None])
            inverse = root.T.tocsr() @ root
            inverse.sort_indices()
        return np.append(inverse[self._pattern], -2 * np.log(sds).sum())

    def structure(self) -> Structure:
        (a, b), n, steps = self._pattern, self._count, np.arange(self._length)
        s, t, kinds, _ = (part[:, None] for part in tridiagonal(steps == 0, steps == steps[-1]))
        sources = kinds * len(a) * bool(self._clock) + np.arange(len(a))
        # A block off the diagonal needs both of its triangles.
        apart, off = (s != t)[:, 0], a != b
        mirror = Entries.of(n * s[apart] + b[off], n * t[apart] + a[off], sources[apart][:, off])
        return Structure.plain(
            self.size, Entries.joined(Entries.of(n * s + a, n * t + b, sources), mirror)
        )

    def sources(self, theta: Theta) -> tuple[Floats, Floats]:
        found = np.array([self._in_space(row) for row in each_row(theta)])
        values = found[:, :-1] / theta["sigma2"][:, None]
        logs = self._length * found[:, -1] - self.size * np.log(theta["sigma2"])
        if not self._clock:
            return values, logs
        rest = 1 - theta["gamma"] ** 2
        values = (tridiagonal_sources(theta["gamma"]) / rest[:, None])[:, :, None] * values[:, None]
        return values.reshape(len(rest), -1), logs - (self.size - self._count) * np.log(rest)

    @cached_property
    def _fresh(self) -> Sampler:
        return Sampler(self._process.points[:0], self._process.points, local_machine())

    def _fields(self, row: Theta, count: int, random: np.random.Generator) -> Floats:
        """Independent ones at the sites, of unit variance."""
        if self._count <= _DENSE:
            root = root_of(self._process.correlations(row, self._process.distances)[0])
            return random.standard_normal((count, self._count)) @ root.T
        given = self._process.for_kernel(row)
        return self._fresh.draw(local_machine(), given, np.empty((count, 0)), random)

    def simulate(self, theta: Theta, random: np.random.Generator) -> Floats:
        found = [
            _in_time(self._gamma(row), self._fields(row, self._length, random)).ravel()
            for row in each_row(theta)
        ]
        return np.asarray(np.sqrt(theta["sigma2"])[:, None] * found)

    def _gamma(self, row: Theta) -> float:
        return float(row["gamma"][0]) if self._clock else 0.0

    def at_rows(
        self, theta: Theta, effects: Floats, table: Columns, random: np.random.Generator
    ) -> Floats:
        """The series go on at the old sites. Each step's innovation is then an independent field,
        which is kriged to the new ones."""
        process, n, machine = self._process, self._count, local_machine()
        _unlike.check_sites(process.sites, places := self._places(table), process.embedded)
        sites, at = distinct(np.vstack([process.sites, places]))
        new = np.setdiff1d(np.arange(len(sites)), at[:n])
        at = np.argsort(np.append(at[:n], new))[at[n:]]
        steps = self._clock.steps_of(table[self._time]) if self._clock and self._time else 0 * at
        first, last = int(steps.min()), int(steps.max())
        before, after = max(-first, 0), max(last + 1 - self._length, 0)
        sampler = (
            Sampler(process.points, process.embedded(sites[new]), machine) if len(new) else None
        )
        found = np.empty((len(effects), len(at)))
        for own, row, values in zip(found, each_row(theta), effects, strict=True):
            gamma, sd = self._gamma(row), np.sqrt(row["sigma2"])
            values = values.reshape(-1, n) / sd
            for count in (before, after):
                values = values[::-1]
                if count:
                    shocks = np.vstack([values[-1:], self._fields(row, count, random)])
                    values = np.vstack([values, _in_time(gamma, shocks)[1:]])
            values = values[before + first : before + last + 1]
            if sampler:
                shocks = values[:, sampler.needed]
                shocks[1:] = (shocks[1:] - gamma * shocks[:-1]) / np.sqrt(1 - gamma**2)
                kriged = sampler.draw(machine, process.for_kernel(row), shocks, random)
                values = np.hstack([values, _in_time(gamma, kriged)])
            own[:] = sd * values[steps - first, at]
        return found

    def labels(self) -> dict[str, Any]:
        sites = dict(zip(self._columns, np.tile(self._process.sites.T, self._length), strict=True))
        if self._clock and self._time:
            return {self._time: np.repeat(self._clock.labels, self._count)} | sites
        return sites
