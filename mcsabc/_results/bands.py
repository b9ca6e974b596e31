"""What a prediction holds. Its plots need no more than this."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.dates import Dates
from .._base.types import Floats
from .._contract.paths import Roles
from .fitted import Fitted, checked_levels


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
        return np.asarray(np.quantile(self.draws, checked_levels(levels), axis=0))
