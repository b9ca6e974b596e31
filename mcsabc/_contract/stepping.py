"""What a model offers for a backtest: each step of its data given the earlier ones."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._base.kernels import Machine
from .._base.mixture import Mixture
from .._base.types import Floats, Ints, Theta


class Window(NamedTuple):
    """What is fitted when only some first steps are known."""

    model: Any
    data: Floats
    #: Covariates that those steps say nothing of, which the model lacks; and how many steps must be
    #: known for that to change.
    idle: tuple[str, ...] = ()
    until: float = np.inf


class Advance(NamedTuple):
    """For each row of parameters, and some origins: the numbers of steps that are known."""

    #: The log density of the step that follows each origin, up to a constant.
    gains: Floats
    #: The rows of the data that are predicted, and the place of each one's origin.
    rows: Ints
    origins: Ints
    #: A member, or for draws several, for each row of parameters.
    mixture: Mixture
    #: Of the rows' values, unless it is to come from the mixture.
    log_density: Floats | None


class Stepping(ABC):
    #: The step of each row of the data.
    steps: Ints
    #: How the latent values are integrated out.
    method: str
    #: The draws of the parameters that it can afford, and the most origins for one `advance`.
    draws, stride = 512, 2048
    #: For each row of the data, what its mean is proportional to: the trials, or an exposure.
    exposure: Floats | None = None
    #: For a table: the time of each step, and the columns that name its rows.
    times: Any = None
    labels: dict[str, Any] | None = None

    @abstractmethod
    def window(self, known: int) -> Window: ...

    @abstractmethod
    def advance(
        self,
        theta: Theta,
        origins: range,
        horizon: int,
        random: np.random.Generator,
        machine: Machine,
    ) -> Advance:
        """Each origin predicts the step that is `horizon` after the last that it knows."""
