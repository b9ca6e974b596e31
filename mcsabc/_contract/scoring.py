"""What a model offers for comparison with others."""

from collections.abc import Callable
from typing import NamedTuple

from .._base.kernels import Machine
from .._base.types import Floats, Theta
from .._engine.task import Task

#: The note of a fit whose density, a user's own, lacks terms. It is saved with the record.
UNNORMALISED = (
    "log_density leaves out constants or terms in y, as it does not integrate to 1; that does not "
    "change the posterior, but shifts the evidence and the score"
)


class Pointwise(NamedTuple):
    #: For each row of parameters, the log densities of the same parts of the data, with every
    #: constant. A part that the model does not describe has NaN.
    terms: Callable[[Theta, Machine], Floats]
    #: How each part is predicted.
    kind: str
    #: For a composite likelihood: their sum as a task, which the criterion maximises.
    composite: Task | None = None
