"""Pair scores of a user's stationary Markov model.

A pair's density is averaged over simulated states. With fixed random numbers that is smooth in the
parameters, and its differences are the scores: no transition density is needed.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ... import _core
from ..._base import kernels, streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Ints, Mask, Theta, rows_in
from ..._contract.model import ScorePoint
from ..._engine.task import Likelihood
from ...scores._cells import Binning
from ...scores._layouts import Component
from ...scores._summary import KernelSummary, Piece, Source, Summary
from . import code as user
from .dynamics import Dynamics

#: Cells of the observations and latent draws, for the point estimate and for the score tables.
_ROUGH, _FINE = (24, 1024), (96, 20_000)
_MOST_VECTOR_CELLS = 170


class Series(NamedTuple):
    dynamics: Dynamics
    data: Floats
    #: The times with a whole observation.
    observed: Mask


def _log_tables(
    dynamics: Dynamics,
    point: Mapping[str, float],
    values: Floats,
    lags: Sequence[int],
    draws: int,
    seed: int,
) -> dict[int, Floats]:
    """For each lag, the log density of each pair of `values`; for lag 0, of the first alone."""
    theta = {name: np.full(draws, value) for name, value in point.items()}
    wide = {name: np.broadcast_to(value, draws * len(values)) for name, value in point.items()}
    y, scaled = np.repeat(values, draws, axis=0), {}
    for lag, states in enumerate(
        dynamics.states(theta, max(lags) + 1, streams.generator(seed, "latent sample"))
    ):
        if lag and lag not in lags:
            continue
        x = np.tile(states, (len(values), *[1] * (states.ndim - 1)))
        logs = np.fmax(dynamics.log_density(y, x, wide, 0), -1e30).reshape(len(values), draws)
        best = logs.max(axis=1, keepdims=True)
        scaled[lag] = (np.exp(np.maximum(logs - best, -300.0)), best)
    first, first_best = scaled[0]
    tables = {
        lag: np.log(first @ later.T / draws) + first_best + best.T
        for lag, (later, best) in scaled.items()
        if lag
    }
    return tables | {
        0: np.tile(np.log(first.mean(axis=1, keepdims=True)) + first_best, len(values))
    }


class _Codebook:
    """Cells of scalar observations by their quantiles, and of vectors by k-means."""

    def __init__(self, sample: Floats, count: int, seed: int) -> None:
        self._binning = Binning.of(sample, count) if sample.ndim == 1 else None
        if self._binning is not None:
            self.values = self._binning.values
            return
        self._scale = np.where(np.ptp(sample, axis=0) > 0, sample.std(axis=0), 1.0)
        distinct = len(np.unique(sample, axis=0))
        with warnings.catch_warnings():
            # An empty cluster only wastes a cell.
            warnings.simplefilter("ignore", UserWarning)
            centres, _ = scipy.cluster.vq.kmeans2(
                sample / self._scale,
                min(3 * count, _MOST_VECTOR_CELLS, distinct),
                minit="points",
                rng=streams.generator(seed, "codebook"),
            )
        # Real observations stand for the cells, as a centre may be impossible (a fractional count).
        self.values = np.unique(
            sample[scipy.spatial.KDTree(sample / self._scale).query(centres)[1]], axis=0
        )
        self._tree = scipy.spatial.KDTree(self.values / self._scale)

    def __call__(self, data: Floats) -> Ints:
        data = np.clip(np.nan_to_num(data), -1e100, 1e100)
        return (
            self._binning.cell_of(data)
            if self._binning
            else np.asarray(self._tree.query(data / self._scale)[1])
        )


def _lags(component: Component) -> list[int]:
    return [int(group.separations.max()) for group in component.groups]


def _point(theta: Theta, row: int) -> dict[str, float]:
    return {name: float(values[row]) for name, values in theta.items()}


class PairLikelihood(Likelihood):
    grain = 4

    def __init__(
        self, series: Series, components: Sequence[Component], draws: int | None, seed: int
    ) -> None:
        codebook = _Codebook(series.data[series.observed], _ROUGH[0], seed)
        self._dynamics, self._values, self._draws, self._seed = (
            series.dynamics,
            codebook.values,
            draws or _ROUGH[1],
            seed,
        )
        cells, size = codebook(series.data), len(codebook.values)
        self._counts: dict[int, Floats] = {}
        for component in components:
            for lag, group in zip(_lags(component), component.groups, strict=True):
                members = cells[group.listed()[0]]
                counts = self._counts.setdefault(lag, np.zeros((size, size)))
                np.add.at(counts, (members[:, 0], members[:, -1]), component.weight)

    def evaluate(self, theta: Theta) -> Floats:
        def one(row: int) -> float:
            tables = _log_tables(
                self._dynamics,
                _point(theta, row),
                self._values,
                list(self._counts),
                self._draws,
                self._seed,
            )
            return float(sum(np.vdot(counts, tables[lag]) for lag, counts in self._counts.items()))

        return np.array([one(row) for row in range(rows_in(theta))])


class _CellSource(Source):
    """Simulates in Python, and hands Rust the numbers of the observations' cells."""

    grain, tolerated_failures, features = user.BATCH, 0.0, ()

    def __init__(self, dynamics: Dynamics, shape: tuple[int, ...], codebook: _Codebook) -> None:
        self._dynamics, self._shape, self._codebook = dynamics, shape, codebook

    def run(
        self, theta: Theta, indices: Indices, seed: int, machine: Machine, stack: _core.Stack | None
    ) -> Floats:
        assert stack is not None
        rows = []
        for part, _, random in user.batches(theta, indices, seed):
            data = self._dynamics.simulate(part, self._shape[0], random)
            valid = np.isfinite(data).reshape(len(data), -1).all(axis=1, keepdims=True)
            rows.append(
                np.where(
                    valid, stack.summarise(machine, kernels.singles(self._codebook(data))), np.nan
                )
            )
        return np.vstack(rows)


class TableScores:
    def __init__(self, series: Series, at: ScorePoint) -> None:
        self._series, self._at = series, at
        self._pieces: dict[Component, Piece] = {}

    @cached_property
    def _codebook(self) -> _Codebook:
        theta = {
            name: np.repeat(values[:1], 8192) for name, values in self._at.stencil.theta.items()
        }
        sample = self._series.dynamics.simulate(
            theta, 1, streams.generator(self._at.seed, "marginal sample")
        )[:, 0]
        finite = sample[np.isfinite(sample).reshape(len(sample), -1).all(axis=1)]
        return _Codebook(
            np.concatenate([finite, self._series.data[self._series.observed][:2048]]),
            _FINE[0],
            self._at.seed,
        )

    @cached_property
    def _cells(self) -> kernels.Cells:
        count = len(self._codebook.values)
        return Binning.of(np.arange(float(count)), count).cells

    def _piece(self, component: Component) -> Piece:
        stencil, lags = self._at.stencil, _lags(component)
        arguments = (
            self._codebook.values,
            lags,
            self._at.estimator.draws or _FINE[1],
            self._at.seed,
        )
        logs = [
            _log_tables(self._series.dynamics, _point(stencil.theta, row), *arguments)
            for row in range(len(stencil.points))
        ]
        tables = [
            (
                lag,
                0,
                kernels.singles(
                    np.stack([part[lag] for part in logs], axis=-1) @ stencil.gradient.T
                ),
            )
            for lag in lags
        ]
        return Piece(kernels.Tables(self._cells, tables), np.eye(stencil.space.size))

    def __call__(self, components: Sequence[Component]) -> Summary:
        for component in components:
            if component not in self._pieces:
                self._pieces[component] = self._piece(component)
        series, observed = self._series, self._series.observed
        design = kernels.Design(observed, kernels.singles(np.zeros((len(observed), 0))))
        source = _CellSource(series.dynamics, series.data.shape, self._codebook)
        return KernelSummary(
            source,
            design,
            self._codebook(series.data).astype(float),
            [self._pieces[part] for part in components],
        )
