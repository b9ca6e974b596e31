"""Independent effects."""

from typing import Any

import numpy as np

from ..._base.contrasts import as_numbers
from ..._base.priors import Parameter
from ..._base.types import Floats, Theta
from .. import _defaults
from .term import Columns, Effect, Entries, Structure, Term, groups_in, known_or_new, normals


class Groups(Term):
    """An independent normal effect of variance `sigma2` for each level of a column.

    Parameters
    ----------
    column
        Holds the labels.
    times
        A column of numbers that multiplies the effect, which makes it a random slope.

    Examples
    --------
    >>> Groups("patient", times="dose")
    Groups('patient', times='dose')
    """

    def __init__(self, column: str, times: str | None = None) -> None:
        super().__init__([column, times], column=column, times=times)

    def _bind(self, table: Columns) -> Effect:
        return _Groups(table, **self._arguments)


class _Groups(Effect):
    exchangeable = True

    def __init__(self, table: Columns, column: str, times: str | None) -> None:
        self._column, self._times, self._labels = column, times, groups_in(table, column)
        self.size, self.at = len(self._labels.levels), self._labels.codes
        self.times = self._multipliers(table)
        if not np.any(np.nan_to_num(self.times)):
            raise ValueError(f"column {times!r} is zero throughout, so it multiplies nothing")

    def _multipliers(self, table: Columns) -> Floats | float:
        name = self._times
        return 1.0 if name is None else as_numbers(table[name], f"column {name!r}")

    def parameters(self, variance: float) -> list[Parameter]:
        variance /= float(np.nanmean(np.square(self.times)))
        return [_defaults.variance("sigma2", 4 * variance, variance / 2)]

    def structure(self) -> Structure:
        levels = np.arange(self.size)
        return Structure.plain(self.size, Entries.of(levels, levels, 0))

    def sources(self, theta: Theta) -> tuple[Floats, Floats]:
        return 1 / theta["sigma2"][:, None], -self.size * np.log(theta["sigma2"])

    def simulate(self, theta: Theta, random: np.random.Generator) -> Floats:
        return normals(random, theta["sigma2"], self.size)

    def at_rows(
        self, theta: Theta, effects: Floats, table: Columns, random: np.random.Generator
    ) -> Floats:
        at, new = known_or_new(self._labels, table[self._column])
        effects = np.hstack([effects, normals(random, theta["sigma2"], new)])
        return np.asarray(effects[:, at] * self._multipliers(table))

    def labels(self) -> dict[str, Any]:
        return {self._column: np.array(self._labels.levels)}

    def innovations(self, theta: Theta, effects: Floats) -> Floats:
        return np.asarray(effects / np.sqrt(theta["sigma2"])[:, None])
