"""What a model offers for smoothing, forecasting and prediction."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.mixture import Mixture
from .._base.types import Floats, Ints, Theta
from .._labels import Index

#: The latent quantity of a user's model, which need not be on the scale of the data.
STATE = "state"


@dataclass(frozen=True)
class Request:
    data: Floats
    size: int
    #: Gives a number of equally weighted draws of the parameters.
    parameters: Callable[[int], Theta]
    random: np.random.Generator
    #: Whether the latent quantity is wanted, and not observations.
    latent: bool = True
    #: Lasts as long as the posterior, for draws that are dear to make again.
    memory: dict[str, Any] = field(default_factory=dict)


class PathDraws(NamedTuple):
    """As in `Prediction`."""

    quantity: str
    draws: Floats
    method: str
    exact: bool
    sites: Floats | None
    #: For a forecast of observations: the law of the first.
    first: Mixture | None = None


class Paths(ABC):
    #: Whether there is a latent process to smooth.
    latent = True
    #: Those of the data, for a field.
    sites: Floats | None
    #: The names of the covariates whose new values a forecast or prediction needs.
    covariates: list[str]
    #: Whether the sites are degrees of longitude and latitude.
    lonlat = False
    #: Whether it needs a new offset too.
    offset = False
    #: Whether the latent quantity depends on the covariates.
    latent_covariates = True

    @abstractmethod
    def smooth(self, request: Request) -> PathDraws: ...

    @abstractmethod
    def forecast(
        self, request: Request, steps: int, known: Mapping[str, Any], past: Index | None
    ) -> PathDraws:
        """`known` has the covariates and offset of the steps, and `past` any times of the data."""

    @abstractmethod
    def predict(self, request: Request, sites: Any, known: Mapping[str, Any]) -> PathDraws:
        """`known` has the covariates, offset and trials at the new sites."""

    def in_parts(
        self, request: Request, sites: Any, known: Mapping[str, Any]
    ) -> Iterator[tuple[Ints | slice, PathDraws]]:
        """As `predict`, for some rows of `sites` at a time. The parts need not be joint draws."""
        yield slice(None), self.predict(request, sites, known)

    @abstractmethod
    def comparable(self, data: Floats) -> tuple[str, Floats]:
        """The data on the scale of the latent quantity, and their name there."""


class Roles(NamedTuple):
    """The labels that are times, and those that are coordinates."""

    time: str | None = None
    coordinates: tuple[str, ...] = ()
    lonlat: bool = False


class Labelled(NamedTuple):
    #: Columns that name each column of some draws.
    labels: dict[str, Any]
    roles: Roles


class TablePaths(Paths):
    """Of a model whose rows are those of a table. Its `predict` takes another table as `sites`."""

    terms: list[str]

    @abstractmethod
    def effect(self, request: Request, name: str) -> tuple[PathDraws, Labelled]: ...

    @abstractmethod
    def labels(self, table: Any = None) -> Labelled:
        """The columns that the terms use, by default of the model's own table."""

    @abstractmethod
    def replicate(self, request: Request) -> Floats: ...
