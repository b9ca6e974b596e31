"""A likelihood whose statistics are interpolated between nodes, with its coefficients integrated
out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Mask, Theta, rows_in, take
from ..._engine.runner import FEWEST, Runner
from ..._engine.task import Likelihood
from .coefficients import Collapsed
from .importance import Evaluated
from .mode import Mode
from .sample import Sample
from .spline import Spline
from .target import Target

#: For each effective draw. A surrogate that needs more has gone astray.
_MOST_DRAWS = 25
#: Values of statistics that are held at once.
_HELD = 2**21


class Surrogate(Likelihood):
    """The marginal likelihood in `collapsed.space`. Its statistics are the sum of the splines."""

    def __init__(self, collapsed: Collapsed, splines: Sequence[Spline]) -> None:
        self.collapsed, self.splines = collapsed, splines
        self.grain = int(np.clip(_HELD // splines[0].errors.shape[1], 1, 1024))

    def statistics(self, theta: Theta) -> tuple[Floats, Floats]:
        """With each row's distance beyond the reach of all the nodes."""
        places = self.collapsed.likelihood.coordinates(theta)
        values, beyond = zip(*(spline(places) for spline in self.splines), strict=True)
        return np.asarray(sum(values)), np.min(beyond, axis=0)

    def evaluate(self, theta: Theta) -> Floats:
        """It falls off slowly beyond the nodes, so a posterior that presses on them spills over,
        and shows where more are needed."""
        statistics, beyond = self.statistics(theta)
        return self.collapsed.conditional(theta, statistics)[0] - beyond**2

    def target(self, runner: Runner, goal: int) -> Target:
        """For a sample of that effective size."""
        return Target(self.collapsed.space, self, runner.aside(_MOST_DRAWS * (goal + 500)))

    def _parts(self, theta: Theta) -> list[Theta]:
        starts = range(0, rows_in(theta), self.grain)
        return [take(theta, slice(start, start + self.grain)) for start in starts]

    def outside(self, theta: Theta) -> Floats:
        return np.concatenate([self.statistics(part)[1] > 0 for part in self._parts(theta)])

    def log_likelihood(self, theta: Theta) -> Floats:
        """At the rows' own coefficients."""
        likelihood, parts = self.collapsed.likelihood, self._parts(theta)
        return np.concatenate(
            [likelihood.log_likelihood(part, self.statistics(part)[0]) for part in parts]
        )

    def _completed(self, u: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Points of the whole space, and their log densities."""
        collapsed, whole, theta = (
            self.collapsed,
            self.collapsed.whole,
            self.collapsed.space.theta(u),
        )
        statistics = self.statistics(theta)[0]
        theta = collapsed.completed(theta, statistics, normals)
        points = whole.from_theta(theta)
        # A value that has rounded onto its bound would not come back.
        for column, name in zip(u.T, collapsed.space.names, strict=True):
            if name not in collapsed.likelihood.linear:
                points[:, whole.names.index(name)] = column
        logs = collapsed.likelihood.log_likelihood(theta, statistics)
        return points, whole.log_prior(points) + logs

    def _whole_mode(self, mode: Mode, sample: Sample, nearest: Mask) -> Mode:
        """With the covariance of the draws that are nearest to it, or of all if those are few."""
        point = self._completed(mode.point[None], np.zeros((1, len(self.collapsed.names))))[0][0]
        weights = sample.weights * (nearest + 1e-3)
        return Mode(point, weighted.covariance(sample.u, weights / weights.sum()), mode.log_density)

    def completed(
        self, sample: Evaluated, runner: Runner, random: np.random.Generator
    ) -> Evaluated:
        """With the carried coefficients, in the whole space. If time is short, only some."""
        rows, parts = random.permutation(np.flatnonzero(sample.weights > 1e-12)), []
        for start in range(0, len(rows), self.grain):
            u = sample.u[rows[start : start + self.grain]]
            normals = random.standard_normal((len(u), len(self.collapsed.names)))
            parts.append(self._completed(u, normals))
            if start > FEWEST and runner.is_late():
                break
        u, densities = map(np.concatenate, zip(*parts, strict=True))
        weights, nearest = sample.weights[rows[: len(u)]], sample.nearest_modes()[rows[: len(u)]]
        found = Evaluated(u, weights / weights.sum(), densities, sample.log_mass)
        modes = [self._whole_mode(mode, found, nearest == k) for k, mode in enumerate(sample.modes)]
        return replace(found, modes=modes)
