"""Where a slow likelihood is computed. Nodes are added where the posterior lies, until each can be
predicted from the others, and fresh draws from them all."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, central
from ..._engine.runner import Runner
from ..._engine.task import Task
from .coefficients import Collapsed, back_substituted
from .importance import Evaluated, ImportanceSampler, flattened
from .mode import find_modes
from .sample import Sample
from .spline import Metric, Spline, further_nodes, squared_distances
from .surrogate import Surrogate

#: Of the log-likelihood at a node that is left out, as a root mean square over the posterior. That
#: doubles the gap between nodes, so the interpolation's own error is several times smaller.
MOST_ERROR = 0.1
#: Of the posterior, the share that may lie beyond the nodes' reach.
_MOST_OUTSIDE = 0.003
#: That beyond the lower rung's, at which a rung is interpolated afresh.
_LEFT = 0.02
_ROUNDS, _MOST_NODES = 30, 400
#: Fresh draws at which the interpolation is tested. Their error must be under half of `MOST_ERROR`.
_FEWEST_TESTED, _MOST_TESTED = 4, 48
#: Draws at which the held-out errors are judged.
_JUDGED = 400
#: The seconds that sampling the surrogate costs. Cheap nodes come in batches that cost as much.
_ROUND_COST = 0.05
#: In posterior sds, the nodes that are used; and in log density, how far a peak's nodes may lie
#: below the best.
_NEAR, _FALSE_PEAK = 10.0, 10.0


@dataclass(frozen=True)
class Settled:
    surrogate: Surrogate
    #: In the collapsed space.
    sample: Sample
    nodes: int
    #: Infinite if the nodes do not yet surround the posterior.
    error: float
    task: Task

    @property
    def holds(self) -> bool:
        return self.error <= MOST_ERROR


class Design:
    """The nodes of one rung. Above the first, they correct the rung `below`, which needs few."""

    def __init__(
        self,
        collapsed: Collapsed,
        rung: int,
        below: Settled | None,
        runner: Runner,
        random: np.random.Generator,
    ) -> None:
        self._collapsed, self._likelihood, self._rung = collapsed, collapsed.likelihood, rung
        self._below, self._runner, self._random = below, runner, random
        self._task = below.task if below else None
        self._metric: Metric | None = None
        self._u, self._values = np.empty((0, collapsed.space.size)), list[Floats]()

    def _places(self, u: Floats) -> Floats:
        return self._likelihood.coordinates(self._collapsed.space.theta(u))

    def _batch(self, rank: int) -> int:
        cheap, count = int(_ROUND_COST / self._likelihood.ladder[self._rung].cost), len(self._u)
        if count:
            return max(rank + 1, count // 3, min(cheap, count))
        terms = rank + 1 if self._below else math.comb(rank + 2, 2)
        return max(terms + rank + 1, min(cheap, 5 * terms))

    def _add(self, u: Floats) -> int:
        """Makes nodes of these points, as far as the time allows. Returns how many."""
        space, before = self._collapsed.space, len(self._u)
        assert self._task is not None
        self._runner.progress.stage("likelihoods", len(u))
        for point, values in zip(u, self._runner.attempt(self._task, space.theta(u)), strict=False):
            if np.isfinite(values).all():
                self._u = np.vstack([self._u, point])
                self._values.append(values)
        return len(self._u) - before

    def _extend(self, sample: Sample) -> Metric:
        """By a batch of nodes where the sample is furthest from any."""
        collapsed, rows = self._collapsed, np.flatnonzero(sample.weights > 1e-9)
        u, weights = sample.u[rows], sample.weights[rows] / sample.weights[rows].sum()
        metric = Metric(places := self._places(u), weights)
        nodes = metric(self._places(self._u))
        if len(new := further_nodes(metric(places), weights, nodes, self._batch(metric.rank))):
            some = collapsed.space.theta(u[weighted.resample(weights, 100, self._random)])
            centre = collapsed.centre(central(some))
            self._task = self._likelihood.statistics(self._rung, centre, self._task)
            self._add(u[new])
        return metric

    def _squares(self, u: Floats, values: Floats, guesses: Floats) -> tuple[Floats, Floats]:
        """Of the log-likelihood's errors, if these statistics are taken for the true ones; and
        by how much that makes it too low."""
        theta = self._collapsed.space.theta(u)
        logs, upper, shifts = self._collapsed.conditional(theta, values)
        guessed, *others = self._collapsed.conditional(theta, guesses)
        # A coefficient that is off by some sds changes the log-likelihood as much.
        moves = np.einsum("rij,rj->ri", upper, back_substituted(*others)) - shifts
        # Cap each squared error at 1, so that one rare draw cannot dominate the mean.
        squares = np.fmin(np.square(logs - guessed) + np.square(moves).sum(axis=1), 1.0)
        return squares, np.nan_to_num(logs - guessed)

    def _fresh_error(self, surrogate: Surrogate, sample: Evaluated) -> float:
        """At new draws, which then become nodes. The old nodes cannot show what lies between them.
        Costly rungs above the first are nearly linear corrections, and are spared this."""
        cheap = int(_ROUND_COST / self._likelihood.ladder[self._rung].cost)
        count = min(max(cheap, 0 if self._below else _FEWEST_TESTED), _MOST_TESTED)
        if not count or not surrogate.splines[-1].rank:
            return 0.0
        # Oversample the tails; the errors are weighted back to the posterior below.
        lift = flattened(np.zeros(len(sample.u)), sample.log_densities, 2)
        weights = weighted.normalised(np.log(sample.weights) + lift)
        chosen = np.unique(weighted.resample(weights, count, self._random))
        if (added := self._add(sample.u[chosen])) < len(chosen):
            return math.inf
        u = self._u[-added:]
        guesses = surrogate.statistics(self._collapsed.space.theta(u))[0]
        squares, shortfalls = self._squares(u, np.array(self._values[-added:]), guesses)
        return math.sqrt(weighted.normalised(shortfalls.clip(0) - lift[chosen]) @ squares)

    def _heights(self) -> Floats:
        """The log posterior density at each node."""
        theta = self._collapsed.space.theta(self._u)
        logs = self._collapsed.conditional(theta, np.array(self._values))[0]
        return logs + self._collapsed.space.log_prior(self._u, theta)

    def _surrogate(self, metric: Metric, old: int) -> Surrogate:
        """Through the latest nodes, and those of the `old` ones that lie near the posterior. Far
        ones were only steps on the way, and between them a long data set's errors are false peaks.

        `metric` is that of the sample that placed the latest, which may have been such a peak.
        """
        heights, places = self._heights(), self._places(self._u)
        if self._metric is None or heights[old:].max() > heights.max() - _FALSE_PEAK:
            self._metric = metric
        radii, rank = np.linalg.norm(self._metric(places), axis=1), self._metric.rank
        fewest = min(math.comb(rank + 2, 2) + rank + 1, len(radii))
        used = (radii <= max(np.sort(radii)[fewest - 1], _NEAR)) | (np.arange(len(radii)) >= old)
        values, splines = np.array(self._values)[used], list[Spline]()
        if self._below:
            lower = self._below.surrogate
            values -= lower.statistics(self._collapsed.space.theta(self._u[used]))[0]
            splines += lower.splines
        return Surrogate(self._collapsed, [*splines, Spline(places[used], values, *splines[-1:])])

    def _error(self, surrogate: Surrogate, sample: Sample) -> float:
        """At posterior draws, each with the held-out error of its nearest node."""
        collapsed = self._collapsed
        rows, weights = weighted.thinned(sample.weights, 4000)
        metric = Metric(places := self._places(sample.u[rows]), weights)
        nodes = metric(surrogate.splines[-1].nodes)
        nearest = squared_distances(metric(places), nodes).argmin(axis=1)
        masses = np.bincount(nearest, weights).astype(float)
        outside = weights @ surrogate.outside(collapsed.space.theta(sample.u[rows]))
        # One node's error can be small by chance, so several must share the posterior.
        if outside > _MOST_OUTSIDE or weighted.effective_size(masses) < metric.rank + 0.999:
            return math.inf
        some = weighted.resample(weights, min(_JUDGED, 4 * surrogate.grain), self._random)
        u = sample.u[rows[some]]
        values = surrogate.statistics(collapsed.space.theta(u))[0]
        guesses = values - surrogate.splines[-1].errors[nearest[some]]
        return math.sqrt(self._squares(u, values, guesses)[0].mean())

    def _leave_below(self, sample: Sample) -> None:
        """A rung that moves the posterior beyond the lower one's nodes is no small correction."""
        if self._below:
            rows, weights = weighted.thinned(sample.weights, 500)
            theta = self._collapsed.space.theta(sample.u[rows])
            first = Surrogate(self._collapsed, self._below.surrogate.splines[:1])
            self._below = self._below if weights @ first.outside(theta) < _LEFT else None

    def settle(self, sample: Sample, goal: int) -> Settled | None:
        """From a rough `sample`, to one of that effective size. None if no node could be had."""
        best: Settled | None = None
        nodes, runner = 0, self._runner
        for _ in range(_ROUNDS):
            metric = self._extend(sample)
            if len(self._u) == nodes:
                break
            assert self._task is not None
            surrogate = self._surrogate(metric, nodes)
            target = surrogate.target(runner, goal)
            starts = sample.u[weighted.resample(sample.weights, 200, self._random)]
            modes = find_modes(target, self._random, among=np.vstack([starts, self._u]))
            sampler = ImportanceSampler(target, self._random)
            sample = sampler.explore(modes)
            nodes = len(self._u)
            self._leave_below(sample)
            if (error := self._error(surrogate, sample)) <= MOST_ERROR:
                sample = drawn = sampler.reach(goal, sample)
                if (error := self._error(surrogate, drawn)) <= MOST_ERROR:
                    error = max(error, 2 * self._fresh_error(surrogate, drawn))
            found = Settled(surrogate, sample, nodes, error, self._task)
            best = best if best and best.error < error else found
            if found.holds or runner.spent or len(self._u) >= _MOST_NODES:
                break
        return best
