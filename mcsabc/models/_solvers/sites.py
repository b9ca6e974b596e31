"""The latent values that the data see. Rows that share a site share one."""

from functools import cached_property

import numpy as np

from ..._base import kernels
from ..._base.types import Floats, Mask
from .._processes.process import Form, Process
from .._processes.vecchia import Graph, coarse_to_fine, distinct


class Sites:
    """The latent values run from coarse to fine, or for a filter in order of time. The observed
    `rows` are in the order of their latent values, and `at` has the number of each one's.
    """

    def __init__(self, process: Process, observed: Mask) -> None:
        seen = np.flatnonzero(observed)
        points, at = distinct(process.places(len(observed))[seen])
        if Form.STATE_SPACE not in process.forms:
            order = coarse_to_fine(points)
            points, at = points[order], np.argsort(order)[at]
        order = np.argsort(at, kind="stable")
        self.process, self.graph, self.size = process, Graph(points), len(points)
        self.rows, self.at, self.counts = seen[order], at[order], np.bincount(at)
        self.repeats = self.size < len(seen)

    @property
    def points(self) -> Floats:
        return self.graph.points

    def summed(self, values: Floats) -> Floats:
        """From rows to latent values, along the last axis."""
        if not self.repeats:
            return values
        return np.asarray(np.add.reduceat(values, np.cumsum(self.counts) - self.counts, axis=-1))

    def spread(self, values: Floats) -> Floats:
        """The adjoint of `summed`."""
        return values[..., self.at] if self.repeats else values

    def some(self, count: int) -> kernels.Sites:
        """Up to `count` latent values, from every scale."""
        return kernels.sites(np.linspace(0, self.size - 1, min(count, self.size)).round())

    @cached_property
    def near(self) -> float:
        """A typical distance to the nearest other site."""
        # Late in the order, sites that follow one another are neighbours.
        steps = np.linalg.norm(np.diff(self.points[self.size // 2 - 1 :], axis=0), axis=1)
        return float(np.median(steps)) / 2 if len(steps) else 1.0
