"""A stack of components frozen at the point estimate: a fixed function of a data set."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _core
from .._base import kernels
from .._base.kernels import Machine
from .._base.types import Floats, Indices, Theta
from .._engine.task import Portable, Task
from ._features import MARGINAL, Features


@dataclass(frozen=True, eq=False)
class Piece:
    """One component: ``statistic @ matrix + constant``, of which the score comes first."""

    statistic: kernels.Statistic
    matrix: Floats
    constant: Floats | float = 0.0


class Summary(Task):
    """Gives each component's columns in turn, and then those of the misfit checks."""

    #: The number of columns of each component.
    widths: Sequence[int]
    checks: Sequence[str] = ()
    #: The share of simulations that may overflow, far out in a proposal's tails, without a warning.
    tolerated_failures = 0.01

    @abstractmethod
    def observe(self, machine: Machine) -> Floats:
        """The row of the observed data."""


class Source(Portable, ABC):
    """Where the data sets of a summary come from."""

    grain, tolerated_failures = 16, Summary.tolerated_failures
    #: The features that can reveal misfit, and whether the sign of a value is irrelevant.
    features: Sequence[str] = MARGINAL
    folded = False

    @abstractmethod
    def run(
        self, theta: Theta, indices: Indices, seed: int, machine: Machine, stack: _core.Stack | None
    ) -> Floats:
        """The statistics of `stack` for each simulated data set, or with None the data sets."""


class KernelSummary(Summary):
    """Components that Rust computes."""

    def __init__(
        self, source: Source, design: kernels.Design, data: Floats, pieces: Sequence[Piece]
    ) -> None:
        self._source, self._design, self._data = source, design, kernels.singles(data)
        self.grain, self.tolerated_failures = source.grain, source.tolerated_failures
        self.widths = [piece.matrix.shape[1] for piece in pieces]
        # Tables come first and as one statistic, so that the data is binned once.
        tabled = [
            piece.statistic for piece in pieces if isinstance(piece.statistic, kernels.Tables)
        ]
        others = [
            piece.statistic for piece in pieces if not isinstance(piece.statistic, kernels.Tables)
        ]
        ordered = list(dict.fromkeys([*tabled, *others]))
        starts = dict(
            zip(ordered, np.cumsum([0, *(part.width for part in ordered)]).tolist(), strict=False)
        )
        merged = [
            (lag, starts[part] + first, scores)
            for part in dict.fromkeys(tabled)
            for lag, first, scores in part.tables
        ]
        self._features = Features(source.features, data, design.observed, folded=source.folded)
        self._statistics: list[kernels.Statistic] = [
            *dict.fromkeys(others),
            self._features.statistic,
        ]
        if tabled:
            self._statistics.insert(0, kernels.Tables(tabled[0].cells, merged))
        self._maps = [(starts[piece.statistic], piece.matrix, piece.constant) for piece in pieces]
        filters = [part for part in others if isinstance(part, kernels.Filter)]
        # A filter's checks follow its points. Only a filter of returns has the second.
        predictive: tuple[str, ...] = ()
        self._predictive = slice(0)
        if filters:
            returns = source.folded and not isinstance(filters[0], kernels.NeighbourFilter)
            predictive = ("least expected value", "predictive tails")[: 1 + returns]
            first = starts[filters[0]] + len(filters[0].parameters.signal["level"])
            self._predictive = slice(first, first + len(predictive))
        self.checks = [*source.features, *predictive]

    @cached_property
    def _stack(self) -> _core.Stack:
        return _core.Stack(self._design, self._statistics)

    def _finish(self, raw: Floats) -> Floats:
        with np.errstate(all="ignore"):
            # einsum adds in one order whatever the batch; BLAS does not.
            scores = [
                np.einsum("ij,jk->ik", raw[:, start : start + len(matrix)], matrix) + constant
                for start, matrix, constant in self._maps
            ]
            features = self._features(raw[:, -kernels.Features.width :])
            return np.column_stack([*scores, *features, raw[:, self._predictive]])

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        return self._finish(self._source.run(theta, indices, seed, machine, self._stack))

    def of(self, data: Floats, machine: Machine) -> Floats:
        """The rows of given data sets, in the kernels' units."""
        return self._finish(self._stack.summarise(machine, kernels.singles(data)))

    def observe(self, machine: Machine) -> Floats:
        return np.asarray(self.of(self._data[None].astype(float), machine)[0])


class Combined(Summary):
    """The weighted sum of the components' scores, as one component."""

    def __init__(self, stack: Summary, weights: Sequence[float], size: int) -> None:
        self._stack, self._weights = stack, weights
        self.grain, self.widths, self.checks = stack.grain, [size], stack.checks

    def _combine(self, rows: Floats) -> Floats:
        starts = np.cumsum([0, *self._stack.widths])
        parts = zip(self._weights, starts, strict=False)
        with np.errstate(invalid="ignore"):
            total = sum(
                weight * rows[..., start : start + self.widths[0]] for weight, start in parts
            )
        return np.concatenate([np.asarray(total), rows[..., starts[-1] :]], axis=-1)

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        return self._combine(self._stack(theta, indices, seed, machine))

    def observe(self, machine: Machine) -> Floats:
        return self._combine(self._stack.observe(machine))


def noise_ratios(scores: Floats, again: Floats) -> Floats:
    """The estimator's noise over the scores' sampling noise, from two independent latent samples.

    An error common to all data sets cancels in ABC (the paper's Theorem 2), so it does not count.
    """
    noise, spread = np.var(scores - again, axis=0) / 2, np.var((scores + again) / 2, axis=0)
    return np.asarray(
        np.sqrt(noise / np.maximum(spread - noise / 2, np.maximum(1e-3 * spread, 1e-300)))
    )
