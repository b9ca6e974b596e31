"""A likelihood whose statistics are interpolated over a box of a few coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._base import weighted
from ..._base.types import Floats, Theta
from ..._contract.interpolation import InterpolatedLikelihood
from ..._engine.runner import Runner
from ..._engine.task import Likelihood, Task

#: A box spans all but this much of a posterior at each end, and then this share more on each side.
_TAIL, _MARGIN = 0.001, 0.4
#: The likelihood falls off within this share of a box outside it, so a posterior that presses on a
#: side spills over, and shows which way to move.
_SPILL = 0.1
#: Up to this many sites times neighbours cubed, every node is computed afresh.
_CHEAP = 1e8


@dataclass(frozen=True)
class Box:
    low: Floats
    high: Floats

    @staticmethod
    def spanning(places: Floats, weights: Floats) -> "Box":
        return Box(*weighted.quantiles(places, weights, [_TAIL, 1 - _TAIL]))

    @property
    def widths(self) -> Floats:
        return self.high - self.low

    def widened(self, lowest: Floats) -> "Box":
        """It stops short of the least values, near which a smooth field is all but singular."""
        margins = _MARGIN * self.widths
        return Box(np.maximum(self.low - margins, (self.low + lowest) / 2), self.high + margins)

    def holds(self, other: "Box") -> bool:
        return bool((self.low <= other.low).all() and (other.high <= self.high).all())

    def moved(self, span: "Box", lowest: Floats) -> "Box":
        """Around `span`, and half a width further on any side where that has left this box."""
        near = span.widened(lowest)
        low = near.low - self.widths / 2 * (span.low < self.low)
        return Box(np.maximum(low, lowest), near.high + self.widths / 2 * (span.high > self.high))

    def standard(self, places: Floats) -> Floats:
        """From -1 to 1 inside."""
        return np.asarray(
            (2 * places - self.low - self.high) / np.where(self.widths > 0, self.widths, np.inf)
        )

    def terms(self, places: Floats, counts: Sequence[int]) -> Floats:
        """Products of Chebyshev polynomials, which stay level outside the box."""
        found = np.ones((len(places), 1))
        for z, count in zip(np.clip(self.standard(places), -1, 1).T, counts, strict=True):
            found = found[:, :, None] * chebvander(np.nan_to_num(z), count - 1)[:, None]
            found = found.reshape(len(places), -1)
        return found


def _at(places: Floats, task: Task, runner: Runner) -> Floats:
    runner.progress.stage("likelihoods", len(places))
    return runner.complete(
        task, {str(k): np.ascontiguousarray(part) for k, part in enumerate(places.T)}
    )


def _nested(count: int) -> Floats:
    """Chebyshev's nodes on (0, 1), in Leja's order: the first few of them are well spread too."""
    left = ((1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2).tolist()
    found = [left.pop(count // 2)]
    while left:
        found.append(left.pop(int(np.abs(np.subtract.outer(left, found)).prod(axis=1).argmax())))
    return np.array(found)


def fitted(box: Box, wanted: Sequence[int], task: Task, runner: Runner) -> Floats:
    """Coefficients, by each coordinate's degree and by statistics. A fixed one gets one node.

    The first two coordinates have every product of degrees. A high degree in any other goes only
    with low ones in the rest, which saves most of the nodes.
    """
    counts = [count if width > 0 else 1 for count, width in zip(wanted, box.widths, strict=True)]
    degrees = np.indices(counts).reshape(len(counts), -1)
    shares = degrees / np.maximum(np.array(counts)[:, None] - 1, 1)
    kept = shares[:2].max(axis=0) + shares[2:].sum(axis=0) <= 1 + 1e-9
    grid = [_nested(count)[own[kept]] for count, own in zip(counts, degrees, strict=True)]
    nodes = box.low + box.widths * np.column_stack(grid)
    values = _at(nodes, task, runner)
    found = np.zeros((len(kept), values.shape[1]))
    found[kept] = np.linalg.solve(box.terms(nodes, counts)[:, kept], values)
    return found.reshape(*counts, -1)


class Surface(Likelihood):
    grain = 1024

    def __init__(self, likelihood: InterpolatedLikelihood, box: Box, coefficients: Floats) -> None:
        self._likelihood, self._box, self._coefficients = likelihood, box, coefficients

    def evaluate(self, theta: Theta) -> Floats:
        places, shape = self._likelihood.coordinates(theta), self._coefficients.shape
        statistics = self._box.terms(places, shape[:-1]) @ self._coefficients.reshape(-1, shape[-1])
        beyond = np.maximum(np.abs(self._box.standard(places)) - 1, 0) / _SPILL
        return np.asarray(
            self._likelihood.log_likelihood(theta, statistics) - np.square(beyond).sum(axis=1)
        )


class Grids:
    """The statistics over one box, for any number of neighbours."""

    def __init__(
        self, likelihood: InterpolatedLikelihood, box: Box, nodes: Sequence[int], runner: Runner
    ) -> None:
        self._likelihood, self.box, self.nodes, self._runner = likelihood, box, tuple(nodes), runner
        self._known: dict[tuple[int, tuple[int, ...]], Floats] = {}

    def _task(self, rung: int) -> Task:
        return self._likelihood.statistics(
            self._likelihood.ladder[rung], self.box.low + self.box.widths / 2
        )

    def _fitted(self, rung: int, nodes: tuple[int, ...]) -> Floats:
        if (rung, nodes) not in self._known:
            self._known[rung, nodes] = fitted(self.box, nodes, self._task(rung), self._runner)
        return self._known[rung, nodes]

    def base(self, rung: int) -> int:
        """The highest rung up to this one at which every node is computed."""
        cheap = not rung or self._likelihood.size * self._likelihood.ladder[rung] ** 3 <= _CHEAP
        return rung if cheap else self.base(rung - 1)

    def _parts(self, rung: int) -> list[Floats]:
        """Doubling the neighbours changes the statistics by little, so a few nodes serve."""
        if rung == self.base(rung):
            return [self._fitted(rung, self.nodes)]
        nodes = tuple(max((count + 1) // 2, 3) for count in self.nodes)
        return [*self._parts(rung - 1), self._fitted(rung, nodes) - self._fitted(rung - 1, nodes)]

    def surface(self, rung: int, without: Sequence[int] | None = None) -> Surface:
        """`without` has how many of each coordinate's highest degrees to leave out."""
        parts = self._parts(rung)
        total = np.zeros(parts[0].shape)
        for part in parts:
            counts = np.subtract(part.shape[:-1], 0 if without is None else without).clip(1)
            kept = tuple(map(slice, counts.tolist()))
            total[kept] += part[kept]
        return Surface(self._likelihood, self.box, total)

    def errors(self, rung: int, theta: Theta, weights: Floats, degrees: int = 1) -> Floats:
        """For each coordinate, the sd of what its highest `degrees` add to the log-likelihood. The
        next would usually add less."""
        each = [None, *(degrees * np.eye(len(self.nodes), dtype=int)).tolist()]
        whole, *lower = (self.surface(rung, without).evaluate(theta) for without in each)
        gaps = np.transpose(lower - whole)
        return np.asarray(np.sqrt(weights @ (gaps - weights @ gaps) ** 2))

    def miss(self, rung: int, theta: Theta) -> float:
        """The sd of the interpolation's error at these rows, by computing them. One degree can
        vanish by chance, and hide the next."""
        statistics = _at(
            self._likelihood.coordinates(theta), self._task(self.base(rung)), self._runner
        )
        exact = self._likelihood.log_likelihood(theta, statistics)
        return float(np.std(self.surface(self.base(rung)).evaluate(theta) - exact, ddof=1))
