"""What a prediction holds. Its plots need no more than this."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .._base.dates import Dates
from .._base.mixture import Mixture
from .._base.types import Floats
from .._contract.paths import Roles
from .fitted import Fitted, checked_levels, inner_levels


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bands:
    quantity: str
    draws: Floats
    method: str
    exact: bool
    dates: Dates | None = None
    sites: Floats | None = None
    labels: dict[str, Any] | None = None
    _roles: Roles = field(default_factory=Roles)
    #: Plots show its data.
    _posterior: Fitted
    #: The position in time of the first column.
    _start: int = 0
    #: Its law, where that is known without the draws.
    _first: Mixture | None = None

    def __post_init__(self) -> None:
        self.draws.flags.writeable = False

    def mean(self) -> Floats:
        """The mean at each time or site."""
        return np.asarray(self.draws.mean(axis=0))

    def sd(self) -> Floats:
        """The standard deviation at each time or site."""
        return np.asarray(self.draws.std(axis=0, ddof=1))

    def quantile(self, levels: ArrayLike) -> Floats:
        """Pointwise quantiles: ``low, high = prediction.quantile([0.05, 0.95])`` is a 90% band.

        Parameters
        ----------
        levels
            Probabilities, from 0 to 1.
        """
        found = np.asarray(np.quantile(self.draws, checked := checked_levels(levels), axis=0))
        for place, level in np.ndenumerate(checked):
            if self._first and 1e-9 <= level <= 1 - 1e-9:
                found[(*place, 0)] = self._first.quantile(level).item()
        return found

    def shortfall(self, level: float) -> Floats:
        """The mean below the quantile at each time or site, with its sign.

        Parameters
        ----------
        level
            A probability between 0 and 1. For returns, 0.01 gives minus the 99% expected shortfall.
        """
        level, count = inner_levels(validate.real(level, "level")).item(), len(self.draws)
        weights = np.clip(level * count - np.arange(count), 0, 1) / (level * count)
        found = np.asarray(np.tensordot(weights, np.sort(self.draws, axis=0), 1))
        if self._first:
            found[0] = self._first.shortfall(level).item()
        return found
