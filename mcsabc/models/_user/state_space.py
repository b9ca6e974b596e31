"""Any stationary state-space model, by the paper's general estimator (its section 2.5).

A tuple's density is the mean of the observation densities over one latent sample. The sample is
drawn from fixed random numbers, so the estimate is smooth in the parameters, and its differences
are the scores: no transition density is needed.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ... import _core, scores
from ..._base import kernels, validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Ints, Theta, rows_in, take
from ..._contract.model import Freezing, LikelihoodFree, Problem
from ..._contract.settings import Estimator
from ..._engine.task import Likelihood, Task
from ...scores._cells import Binning
from ...scores._layouts import Component, SeriesLayout
from ...scores._summary import KernelSummary, Piece, Source, Summary
from . import code as user
from .simulator import Function, PythonModel

#: Cells of the observations and latent draws, for the point estimate and for the score tables.
_ROUGH, _FINE = (24, 1024), (96, 20_000)
_MOST_VECTOR_CELLS = 170


class StateSpace(PythonModel):
    """A stationary Markov state with conditionally independent observations.

    States and observations have one row for each of a batch, and may have a second axis. `theta`
    maps names to vectors along the batch, and `rng` is a NumPy Generator. `initial` and
    `transition` should be smooth in `theta` for fixed random numbers.

    Parameters
    ----------
    initial
        ``initial(theta, rng)`` draws states from the stationary law.
    transition
        ``transition(x, theta, rng)`` draws the next states.
    sample
        ``sample(x, theta, rng)`` draws observations.
    log_density
        ``log_density(y, x, theta)``, one value for each row.
    priors
        The default prior, and so the domain, of each parameter.
    """

    _stepwise = True

    def __init__(
        self,
        initial: Function,
        transition: Function,
        sample: Function,
        log_density: Function,
        priors: Mapping[str, Any],
    ) -> None:
        super().__init__(priors)
        self._functions = {
            "initial": initial,
            "transition": transition,
            "sample": sample,
            "log_density": log_density,
        }
        user.require_callable(**self._functions)

    def _fingerprint(self) -> list[Any]:
        return user.identity(*self._functions.values())

    def _call(self, name: str, theta: Theta, shape: tuple[int, ...], *arguments: Any) -> Floats:
        return user.call(
            name,
            self._functions[name],
            theta,
            shape,
            *arguments,
            more=name in ("initial", "sample"),
        )

    def _states(
        self, theta: Theta, lags: Sequence[int], random: np.random.Generator
    ) -> dict[int, Floats]:
        state = self._call("initial", theta, (rows_in(theta),), theta, random)
        found = {0: state}
        for step in range(1, max(lags) + 1):
            state = self._call("transition", theta, state.shape, state, theta, random)
            if step in lags:
                found[step] = state
        return found

    def _batch(self, theta: Theta, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        # The observations of all the times are drawn in one call.
        states = np.concatenate(
            list(self._states(user.shaped(theta, 1), range(shape[0]), random).values())
        )
        repeated = {name: np.tile(values, shape[0]) for name, values in theta.items()}
        data = self._call("sample", repeated, (len(states),), states, repeated, random)
        return data.reshape(shape[0], -1, *data.shape[1:]).swapaxes(0, 1)

    def _observation_shape(self, theta: Theta) -> tuple[int, ...]:
        """Two sizes of batch tell a vector from an axis made by broadcasting rows against rows."""
        first, second = (
            self._joint_sample(take(theta, np.zeros(rows, dtype=int)), np.random.default_rng(0))
            for rows in (user.BATCH, user.BATCH + 1)
        )
        for name, one, other in zip(("initial", "sample"), first[:2], second[:2], strict=True):
            if one.shape[1:] != other.shape[1:]:
                raise ValueError(
                    f"the model's {name} returned shape {one.shape} for {len(one)} rows; only its "
                    "first axis may run along the batch"
                )
        return first[1].shape[1:]

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        self._observation_shape(theta)
        return super()._simulate(theta, shape, seed, machine)

    def _log_tables(
        self, point: Mapping[str, float], values: Floats, lags: Sequence[int], draws: int, seed: int
    ) -> dict[int, Floats]:
        """For each lag, the log density of each pair of `values`; for lag 0, of the first alone."""
        theta = {name: np.full(draws, value) for name, value in point.items()}
        wide = {name: np.broadcast_to(value, draws * len(values)) for name, value in point.items()}
        y, scaled = np.repeat(values, draws, axis=0), {}
        for lag, states in self._states(theta, [0, *lags], np.random.default_rng(seed)).items():
            x = np.tile(states, (len(values), *[1] * (states.ndim - 1)))
            logs = np.fmax(self._call("log_density", wide, (len(y),), y, x, wide), -1e30).reshape(
                len(values), draws
            )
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

    def _joint_sample(self, theta: Theta, random: np.random.Generator) -> user.JointSample:
        rows = (rows_in(theta),)
        states = self._states(theta, [0], random)[0]
        data = self._call("sample", theta, rows, states, theta, random)
        return states, data, lambda y, x, at: self._call("log_density", at, rows, y, x, at)

    def _bind(self, data: Any) -> Problem:
        return _StateSpaceProblem(self, data)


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
                rng=seed,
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


class _PairLikelihood(Likelihood):
    grain = 4

    def __init__(
        self, problem: "_StateSpaceProblem", components: Sequence[Component], draws: int, seed: int
    ) -> None:
        codebook = _Codebook(problem.data[problem.layout.observed], _ROUGH[0], seed)
        self._model, self._values, self._draws, self._seed = (
            problem.model,
            codebook.values,
            draws,
            seed,
        )
        cells, size = codebook(problem.data), len(codebook.values)
        self._counts: dict[int, Floats] = {}
        for component in components:
            for lag, group in zip(_lags(component), component.groups, strict=True):
                members = cells[group.listed()[0]]
                counts = self._counts.setdefault(lag, np.zeros((size, size)))
                np.add.at(counts, (members[:, 0], members[:, -1]), component.weight)

    def evaluate(self, theta: Theta) -> Floats:
        def one(row: int) -> float:
            tables = self._model._log_tables(
                _point(theta, row), self._values, list(self._counts), self._draws, self._seed
            )
            return float(sum(np.vdot(counts, tables[lag]) for lag, counts in self._counts.items()))

        return np.array([one(row) for row in range(rows_in(theta))])


class _CellSource(Source):
    """Simulates in Python, and hands Rust the numbers of the observations' cells."""

    grain, tolerated_failures, features = user.BATCH, 0.0, ()

    def __init__(self, model: StateSpace, shape: tuple[int, ...], codebook: _Codebook) -> None:
        self._model, self._shape, self._codebook = model, shape, codebook

    def run(
        self, theta: Theta, indices: Indices, seed: int, machine: Machine, stack: _core.Stack | None
    ) -> Floats:
        assert stack is not None
        rows = []
        for part, _, random in user.batches(theta, indices, seed):
            data = self._model._batch(part, self._shape, random)
            valid = np.isfinite(data).reshape(len(data), -1).all(axis=1, keepdims=True)
            rows.append(
                np.where(
                    valid, stack.summarise(machine, kernels.singles(self._codebook(data))), np.nan
                )
            )
        return np.vstack(rows)


class _TableFreezer:
    def __init__(self, problem: "_StateSpaceProblem", freezing: Freezing) -> None:
        self._problem, self._freezing = problem, freezing
        self._pieces: dict[Component, Piece] = {}

    @cached_property
    def _codebook(self) -> _Codebook:
        theta = {
            name: np.repeat(values[:1], 8192)
            for name, values in self._freezing.stencil.theta.items()
        }
        sample = self._problem.model._batch(
            theta, (1,), np.random.default_rng(self._freezing.seed)
        )[:, 0]
        finite = sample[np.isfinite(sample).reshape(len(sample), -1).all(axis=1)]
        return _Codebook(
            np.concatenate([finite, self._problem.data[self._problem.layout.observed][:2048]]),
            _FINE[0],
            self._freezing.seed,
        )

    @cached_property
    def _cells(self) -> kernels.Cells:
        count = len(self._codebook.values)
        return Binning.of(np.arange(float(count)), count).cells

    def _freeze(self, component: Component) -> Piece:
        stencil, lags = self._freezing.stencil, _lags(component)
        arguments = (
            self._codebook.values,
            lags,
            self._freezing.estimator.draws or _FINE[1],
            self._freezing.seed,
        )
        logs = [
            self._problem.model._log_tables(_point(stencil.theta, row), *arguments)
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
                self._pieces[component] = self._freeze(component)
        problem, observed = self._problem, self._problem.layout.observed
        design = kernels.Design(observed, kernels.singles(np.zeros((len(observed), 0))))
        source = _CellSource(problem.model, problem.data.shape, self._codebook)
        return KernelSummary(
            source,
            design,
            self._codebook(problem.data).astype(float),
            [self._pieces[part] for part in components],
        )


class _StateSpaceProblem(LikelihoodFree):
    model: StateSpace
    _estimated_kind = "table"

    def __init__(self, model: StateSpace, data: Any) -> None:
        self.model, self.parameters = model, model._parameters()
        self.data = validate.numbers_in(data, "data", gaps=True)
        validate.informative(self.data)
        if self.data.ndim > 2:
            raise ValueError(
                f"data must have a number or a row for each time, not shape {self.data.shape}"
            )
        theta = user.guesses(self.parameters)
        shape = model._observation_shape(theta)
        user.require_density(model._joint_sample(theta, np.random.default_rng(0)), theta)
        if {shape, self.data.shape[1:]} == {(), (1,)}:
            self.data = self.data.reshape(-1, *shape)
        if shape != self.data.shape[1:]:
            raise ValueError(
                f"the model's sample makes observations of shape {shape}, but the data's have "
                f"{self.data.shape[1:]}"
            )
        self.layout = SeriesLayout(
            np.asarray(~np.isnan(self.data).reshape(len(self.data), -1).any(axis=1))
        )
        validate.informative(self.data[self.layout.observed])

    def default_scores(self) -> scores.Scores:
        return scores.pairwise()

    def near_pairs(self) -> scores.Scores:
        return scores.pairwise(lags=range(1, 4))

    def components(self, given: scores.Scores | None) -> list[Component]:
        components = self.layout.components(given or self.default_scores())
        if any(part.kind not in ("onewise", "pairwise") for part in components):
            raise ValueError(
                "a StateSpace model takes scores.onewise() and scores.pairwise(lags=...) only"
            )
        return components

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> Task:
        return _PairLikelihood(self, components, estimator.draws or _ROUGH[1], seed)

    def check_stack(
        self, stack: Sequence[Component], estimator: Estimator, free: Sequence[str]
    ) -> None:
        validate.one_of(estimator.kind, "Estimator.kind for StateSpace", ("auto", "table"))

    def freezer(self, freezing: Freezing) -> Callable[[Sequence[Component]], Summary]:
        return _TableFreezer(self, freezing)
