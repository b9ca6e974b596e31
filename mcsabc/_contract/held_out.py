"""What a model offers for cross-validation."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._base.kernels import Machine
from .._base.types import Floats, Ints, Theta


class Predicted(NamedTuple):
    """Rows of parameters by observations, each observation given others only."""

    #: With every constant, and in the user's units.
    log_density: Floats
    #: Of the normal belief about its signal, as `HeldOut.observe` takes it.
    mean: Floats
    variance: Floats
    #: For each row of parameters: the log-likelihood of the data outside the fold, up to a
    #: constant and a term that all folds share; and whether the computation converged.
    log_likelihood: Floats
    settled: Floats

    @property
    def converged(self) -> bool:
        """At nine rows in ten, which leaves the others little say."""
        return bool(np.mean(self.settled == 1) >= 0.9)


class HeldOut(ABC):
    """Its observations are numbered in an order of its own."""

    #: Each one's row of the data.
    rows: Ints
    #: How the latent values are integrated out.
    method: str
    #: For each row of the data, what its mean is proportional to: the trials, or an exposure.
    exposure: Floats | None

    @abstractmethod
    def cost(self, held: int) -> float:
        """Nominal seconds for one row of parameters, with a fold of that size."""

    @abstractmethod
    def labels(self) -> dict[str, Any]:
        """Columns that name the rows of the data, if their times do not."""

    @abstractmethod
    def predict(self, theta: Theta, fold: Ints | None, machine: Machine) -> Predicted:
        """The observations in `fold`, each given those outside it. With None, every observation
        given all the others."""

    @abstractmethod
    def observe(
        self, theta: Theta, signals: Floats, among: Ints, random: np.random.Generator
    ) -> Floats:
        """Draws of these observations in the user's units, a row for each row of `signals`."""
