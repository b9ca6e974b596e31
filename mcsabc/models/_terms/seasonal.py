"""Seasons that may change slowly."""

import math

import numpy as np

from ..._base import limits, validate
from ..._base.basis import VAGUENESS
from ..._base.priors import Parameter
from ..._base.types import Floats, Theta
from ..._contract.paths import Roles
from .. import _defaults
from .differenced import Differenced
from .term import Columns, Effect, Entries, Structure, Term


class Seasonal(Term):
    """A pattern whose sums over a period are independent normals of variance `tau2`.

    With no such noise it would repeat exactly. That fixed pattern sums to zero, and has a very wide
    prior.

    Parameters
    ----------
    column
        Holds the times, as for `AR1`: the running month, say, and not the month of the year.
    period
        The steps in one cycle.

    Examples
    --------
    >>> Seasonal("month", 12)
    Seasonal('month', period=12)
    """

    def __init__(self, column: str, period: int) -> None:
        period = validate.whole(period, "period", 2, limits.PERIOD)
        super().__init__([column], column=column, period=period)
        self._roles = Roles(column)

    def _bind(self, table: Columns) -> Effect:
        return _Seasons(table, self._columns[0], np.ones(self._arguments["period"]))


class _Seasons(Differenced):
    def parameters(self, variance: float) -> list[Parameter]:
        return [_defaults.variance("tau2", variance, variance / 100)]

    def structure(self) -> Structure:
        """The first period is wide normals less their mean. All but its last value then have the
        precision ``I + 11'``."""
        rows, columns = np.tril_indices(self._order)
        wide = Entries.of(rows, columns, 1, 1.0 + (rows == columns))
        return Structure.plain(self.size, Entries.joined(self._band(), wide))

    def sources(self, theta: Theta) -> tuple[Floats, Floats]:
        tau2, free = theta["tau2"], self._order
        logs = math.log(free + 1) - 2 * free * math.log(VAGUENESS)
        found = np.column_stack([1 / tau2, np.full(len(tau2), VAGUENESS**-2)])
        return found, logs - (self.size - free) * np.log(tau2)

    def vague(self) -> Floats:
        phases = np.arange(self.size)[:, None] % (self._order + 1)
        return np.asarray((phases == np.arange(self._order)) * 1.0 - (phases == self._order))
