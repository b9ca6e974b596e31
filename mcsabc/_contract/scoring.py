"""What a model offers for comparison with others."""

from collections.abc import Callable
from typing import NamedTuple

from .._base.kernels import Machine
from .._base.types import Floats, Theta
from .._engine.task import Task


class Pointwise(NamedTuple):
    #: For each row of parameters, the log densities of the same parts of the data, with every
    #: constant. A part that the model does not describe has NaN.
    terms: Callable[[Theta, Machine], Floats]
    #: How each part is predicted.
    kind: str
    #: For a composite likelihood: their sum as a task, which the criterion maximises.
    composite: Task | None = None
