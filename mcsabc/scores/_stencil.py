"""Central differences around the point at which the scores are taken."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._space import Space
from .._types import Floats, Theta


@dataclass(frozen=True)
class Stencil:
    """The point, then a step up and down each axis, on the unconstrained scale."""

    space: Space
    centre: Floats
    #: One step to a row.
    axes: Floats
    #: Whether the steps span the posterior, so that the curvature along them is worth keeping.
    wide: bool = False

    @cached_property
    def points(self) -> Floats:
        return np.vstack([self.centre, self.centre + self.axes, self.centre - self.axes])

    @cached_property
    def theta(self) -> Theta:
        return self.space.theta(self.points)

    @cached_property
    def gradient(self) -> Floats:
        """Maps values at the points to their gradient."""
        half = np.linalg.inv(self.axes) / 2
        return np.hstack([np.zeros((len(half), 1)), half, -half])

    @cached_property
    def contrasts(self) -> Floats:
        """The gradient's rows, and for a wide stencil the second differences after them."""
        if not self.wide:
            return self.gradient
        identity = np.eye(len(self.axes))
        return np.vstack(
            [self.gradient, np.hstack([np.full((len(identity), 1), -2.0), identity, identity])]
        )

    @cached_property
    def narrow(self) -> "Stencil":
        """Steps along the coordinates, short enough for exact derivatives in double precision."""
        return Stencil(self.space, self.centre, 1e-4 * np.eye(len(self.axes)))
