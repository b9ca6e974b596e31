"""What a model offers when its likelihood is slow in a few coordinates, and quick in the rest."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from .._base.types import Floats, Theta
from .._engine.task import Task


class InterpolatedLikelihood(ABC):
    #: Numbers of neighbours that give ever closer approximations, as far as can be afforded.
    ladder: Sequence[int]
    #: The least value of each coordinate.
    lowest: Floats
    #: The number of observations.
    size: int

    @abstractmethod
    def coordinates(self, theta: Theta) -> Floats:
        """Rows by two or more."""

    @abstractmethod
    def rough(self) -> Task:
        """The log-likelihood of a small part of the data."""

    @abstractmethod
    def statistics(self, neighbours: int, centre: Floats) -> Task:
        """A row for each point of the coordinates, which are given by the names "0", "1" and so
        on, and lie around `centre`. They are smooth in those, and with `log_likelihood` tell all
        that the data do."""

    @abstractmethod
    def log_likelihood(self, theta: Theta, statistics: Floats) -> Floats: ...
