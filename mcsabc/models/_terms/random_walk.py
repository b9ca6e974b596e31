"""Trends."""

import math

import numpy as np

from ..._base import validate
from ..._base.basis import VAGUENESS
from ..._base.priors import Parameter
from ..._base.types import Floats, Theta
from ..._contract.paths import Roles
from .. import _defaults
from .differenced import Differenced
from .term import LOOSE, Columns, Effect, Entries, Structure, Term

#: Of the change from the first time to the last, so that the line's own sd is `VAGUENESS`.
_RISE_VARIANCE = 12 * VAGUENESS**2


class RandomWalk(Term):
    """A trend whose differences are independent normals of variance `tau2`.

    Its values sum to zero from the table's first time to its last.

    Parameters
    ----------
    column
        Holds the times, as for `AR1`.
    order
        Of the differences: 1, or 2 for a smooth curve, whose straight line has a very wide prior.

    Examples
    --------
    >>> RandomWalk("year", order=2)
    RandomWalk('year', order=2)
    """

    def __init__(self, column: str, order: int = 1) -> None:
        super().__init__([column], column=column, order=validate.whole(order, "order", 1, 2))
        self._roles = Roles(column)

    def _bind(self, table: Columns) -> Effect:
        order = self._arguments["order"]
        return _Walk(table, self._columns[0], np.array([1.0, -1] if order == 1 else [1.0, -2, 1]))


class _Walk(Differenced):
    """The effect is w - m. The walk w starts at zero, which makes its prior proper, and the latent
    vector holds its mean m in the place of that zero."""

    def parameters(self, variance: float) -> list[Parameter]:
        guess = variance * min(10 / self.size ** (2 * self._order - 1), 0.25)
        return [_defaults.variance("tau2", variance, guess)]

    def structure(self) -> Structure:
        n, band, levels = self.size, self._band(), np.arange(self.size)
        walk = Entries.of(*(part[band.columns > 0] for part in band))
        rise = Entries.of(n - 1, n - 1, 1, (self._order == 2) / _RISE_VARIANCE)
        entries = Entries.joined(walk, Entries.of(0, 0, 1, LOOSE), rise)
        signs = np.array([levels > 0, np.full(n, -1.0)])
        mean = (levels, np.where(levels > 0, 1 / n, -1.0))
        return Structure(n, entries, np.array([levels, 0 * levels]), signs, [mean])

    def sources(self, theta: Theta) -> tuple[Floats, Floats]:
        n, tau2, curved = self.size, theta["tau2"], self._order == 2
        found = [1 / tau2, np.ones(len(tau2))]
        logs = curved * math.log((n - 1) ** 2 / _RISE_VARIANCE) - (n - self._order) * np.log(tau2)
        return np.column_stack(found), logs

    def _free(self) -> Floats:
        return np.vander(np.linspace(-1, 1, self.size), self._order, increasing=True)

    def vague(self) -> Floats:
        return self._free()[:, 1:]
