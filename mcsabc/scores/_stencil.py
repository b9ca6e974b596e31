"""Central differences around the point at which the scores are taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.space import Space
from .._base.types import Floats, Theta


@dataclass(frozen=True)
class Stencil:
    """The point, then a step up and down each axis, on the unconstrained scale."""

    space: Space
    centre: Floats
    #: One step to a row.
    axes: Floats
    #: Whether the steps span the posterior, so that the curvature along them is worth keeping.
    wide: bool = False
    #: More points for a wide stencil, one to a row, in tails that the steps do not reach.
    landmarks: Sequence[Floats] = ()
    #: Whether to leave out the steps down. That nearly halves the cost of a summary, which is as
    #: good where the log-likelihood is quadratic.
    one_sided: bool = False

    @cached_property
    def points(self) -> Floats:
        steps = [self.centre + self.axes, self.centre - self.axes][: 2 - self.one_sided]
        return np.vstack([self.centre, *steps, *self.landmarks])

    @cached_property
    def theta(self) -> Theta:
        return self.space.theta(self.points)

    @cached_property
    def gradient(self) -> Floats:
        """Maps values at the points to their gradient."""
        if self.one_sided:
            inverse = np.linalg.inv(self.axes)
            return np.column_stack([-inverse.sum(axis=1), inverse])
        half = np.linalg.inv(self.axes) / 2
        return np.pad(np.hstack([half, -half]), ((0, 0), (1, len(self.landmarks))))

    @cached_property
    def contrasts(self) -> Floats:
        """The gradient's rows, and for a wide stencil the second differences, and then each
        landmark's excess over the centre."""
        if not self.wide:
            return self.gradient
        excess, p = np.eye(len(self.points))[1:], len(self.axes)
        excess[:, 0] = -1
        return np.vstack([self.gradient, excess[:p] + excess[p : 2 * p], excess[2 * p :]])

    @cached_property
    def narrow(self) -> "Stencil":
        """Steps along the coordinates, short enough for exact derivatives in double precision."""
        return Stencil(self.space, self.centre, 1e-4 * np.eye(len(self.axes)))
