"""What a model offers when a particle filter is its only likelihood."""

from abc import ABC, abstractmethod

from .._engine.task import Task

#: The entry of a batch of parameters that holds each row's number of particles.
PARTICLES = " particles"


class Filtering(ABC):
    @abstractmethod
    def likelihood(self, typical: int) -> Task:
        """For rows with `typical` `PARTICLES`. The columns are the log of an unbiased estimate, the
        variance that uneven weights give it, the time that adds most to that, how much it adds, and
        the first time at which a density was NaN (or -1)."""

    @abstractmethod
    def residuals(self, particles: int) -> Task:
        """The normal score of each value among its predictions one step ahead; NaN in the gaps."""
