"""What a model of annual maxima offers after a fit."""

from abc import abstractmethod
from typing import Any, NamedTuple

from .._base.types import Floats
from .paths import PathDraws, Paths, Request


class Coefficients(NamedTuple):
    distances: Floats
    #: Draws by distances.
    draws: Floats
    #: For each pair of stations, its distance and the madogram's estimate.
    pairs: Floats


class Extremes(Paths):
    """A `year` counts rows from the data's first; None is its last."""

    latent = False
    stations: list[str]

    @abstractmethod
    def return_levels(
        self, request: Request, period: float, sites: Any, covariates: Any, year: float | None
    ) -> PathDraws: ...

    @abstractmethod
    def coefficients(
        self, request: Request, distances: Any, angle: float | None
    ) -> Coefficients: ...

    @abstractmethod
    def exceedances(
        self, request: Request, stations: Any, period: float | None, levels: Any, years: int
    ) -> Floats:
        """Draws by k: the chance in a year that at least k + 1 of the stations exceed."""

    @abstractmethod
    def residuals(self, request: Request) -> Floats:
        """On the Gumbel scale, by years by stations: the data, then `size` simulations like it."""
