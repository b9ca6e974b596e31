"""What a term offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._base import limits
from ..._base.columns import Column, Labels, as_labels
from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Theta
from ..._contract.paths import Roles

#: A table's columns by name.
Columns = Mapping[str, Column]
#: The prior precision of a mean that a constraint then sets. It only keeps the whole precision
#: positive definite: a mean of 10 units loses 0.005 in log density.
LOOSE = 1e-4


class Entries(NamedTuple):
    """Of one triangle of a precision. Each is a multiple of one of the term's `sources`."""

    rows: Ints
    columns: Ints
    sources: Ints
    multiples: Floats

    @staticmethod
    def of(rows: Any, columns: Any, sources: Any, multiples: Any = 1.0) -> "Entries":
        return Entries(*map(np.ravel, np.broadcast_arrays(rows, columns, sources, multiples)))

    @staticmethod
    def joined(*parts: "Entries") -> "Entries":
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Structure:
    """A term's latent vector x. A level's effect is the sum of its ``signs * x[layers]``.

    Each of the `constraints` has places in x and their weights, whose sum is held at zero.
    """

    size: int
    entries: Entries
    layers: Ints
    signs: Floats
    constraints: Sequence[tuple[Ints, Floats]] = field(default=())

    @staticmethod
    def plain(size: int, entries: Entries) -> "Structure":
        """The latent values are the effects."""
        return Structure(size, entries, np.arange(size)[None], np.ones((1, size)))

    def effects(self, latent: Floats) -> Floats:
        return np.asarray(
            sum(s * latent[:, k] for k, s in zip(self.layers, self.signs, strict=True))
        )


class Effect(ABC):
    """A term on the rows of one table. Its methods get the parameters by their short names.

    Variances, which are those named ``sigma2`` or ``tau2``, and effects are in the signal's unit.
    """

    #: The number of levels, and the level of each row, or -1 where it is not known.
    size: int
    at: Ints
    #: What multiplies the effect in each row.
    times: Floats | float = 1.0
    #: For a term in time: the step of each row.
    steps: Ints | None = None
    #: Whether the levels can be independent, so that noise or another such term could pass for it.
    exchangeable = False
    #: For the record; and what may make a fit wrong.
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @abstractmethod
    def parameters(self, variance: float) -> list[Parameter]:
        """With defaults for a signal of this variance."""

    @abstractmethod
    def structure(self) -> Structure: ...

    @abstractmethod
    def sources(self, theta: Theta) -> tuple[Floats, Floats]:
        """For each row, the numbers behind the precision; and its log determinant, without the
        means that constraints set."""

    @abstractmethod
    def simulate(self, theta: Theta, random: np.random.Generator) -> Floats:
        """Rows of effects, with no part along `vague`."""

    @abstractmethod
    def at_rows(
        self, theta: Theta, effects: Floats, table: Columns, random: np.random.Generator
    ) -> Floats:
        """Rows of what the term adds to each row of another table, given those of `effects`."""

    @abstractmethod
    def labels(self) -> dict[str, Any]:
        """Columns that name the levels. Those of the last vary fastest."""

    @property
    def series(self) -> Ints:
        """For each row, a number that stays the same from one time to the next."""
        return self.at if self.steps is None else 0 * self.at

    def vague(self) -> Floats:
        """Levels by the directions that have a very wide prior."""
        return np.empty((self.size, 0))

    def innovations(self, theta: Theta, effects: Floats) -> Floats | None:
        """Rows that are standard normal under the prior."""
        return None


class Term(ABC):
    """The base of the terms of `mcsabc.models.Additive`."""

    _roles = Roles()

    def __init__(self, columns: Sequence[str | None], /, **arguments: Any) -> None:
        for column in columns:
            if not (column is None or isinstance(column, str)):
                raise TypeError(
                    f"{type(self).__name__} takes the names of columns, not {type(column).__name__}"
                )
        if columns[0] is None:
            raise TypeError(f"{type(self).__name__} needs the name of a column")
        self._columns = [column for column in columns if column is not None]
        #: They rebuild it, and JSON can hold them.
        self._arguments = arguments

    @abstractmethod
    def _bind(self, table: Columns) -> Effect: ...

    def __repr__(self) -> str:
        first, *rest = self._arguments.items()
        shown = [
            f"{key}={f'<{len(value)} pairs>' if key == 'edges' else repr(value)}"
            for key, value in rest
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join([repr(first[1]), *shown])})"


def check_size(count: int, column: str) -> None:
    if count > limits.LATENT_VALUES:
        raise ValueError(
            f"the term on {column!r} would have {count:,} latent values; the limit is "
            f"{limits.LATENT_VALUES:,}"
        )


def groups_in(table: Columns, column: str) -> Labels:
    found = as_labels(table[column])
    if len(found.levels) < 2:
        has = f"only the level {found.levels[0]!r}" if found.levels else "no values"
        raise ValueError(f"column {column!r} has {has}; a term needs two levels or more")
    check_size(len(found.levels), column)
    return found


def known_or_new(old: Labels, column: Column) -> tuple[Ints, int]:
    """The level of each row, with new ones numbered after the old; and how many are new."""
    own = as_labels(column)
    places = old.find(own.levels)
    new = places < 0
    places[new] = len(old.levels) + np.arange(new.sum())
    return places[own.codes], int(new.sum())


def normals(random: np.random.Generator, variances: Floats, count: int) -> Floats:
    """A row of `count` for each variance."""
    return np.asarray(np.sqrt(variances)[:, None] * random.standard_normal((len(variances), count)))
