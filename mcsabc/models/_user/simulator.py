"""Any simulator, with summaries of its own (the paper's Remark 2)."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import limits, streams, validate
from ..._base.joint import Priors
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Indices, Theta, rows_in, take
from ..._contract.model import LikelihoodFree, Model, Problem, ScorePoint
from ..._contract.paths import Paths
from ..._contract.settings import Estimator
from ...scores import Scores
from ...scores._layouts import Component, Stack
from ...scores._summary import Summary
from . import code as user
from . import slips
from .code import Function
from .data_sets import Batch, LikeTheData, are_finite, are_padded, simulated, some_of, stacked


class PythonModel(Model):
    """A model whose data sets are drawn by Python code, a batch at a time."""

    _user_code = True
    _failure = "check what the model's functions return there"
    _priors: Priors

    def __init__(self, priors: Priors) -> None:
        self._priors = priors
        if not self._parameters():
            raise ValueError("priors must name at least one parameter")
        self._priors = dict(priors)

    def _parameters(self) -> list[Parameter]:
        return user.declared(self._priors)

    def _paths(self) -> Paths | None:
        return None

    def _shape(self, n: Any) -> tuple[int, ...]:
        if n is None:
            raise TypeError("n, the length of a data set, is needed")
        return (validate.whole(n[0] if isinstance(n, tuple) else n, "n", 1, limits.OBSERVATIONS),)

    def _batch(self, theta: Theta, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        """Data sets that start with the axes of `shape`."""
        raise NotImplementedError

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        indices = np.arange(rows_in(theta), dtype=np.uint64)
        return np.concatenate(
            [
                self._batch(part, shape, random)
                for part, _, random in user.batches(theta, indices, seed)
            ]
        )


class SimulatorModel(PythonModel):
    """Its data sets come whole from one function, and may differ in size."""

    def __init__(self, simulate: Function, priors: Priors) -> None:
        super().__init__(priors)
        user.require_callable(simulate=simulate)
        self._function = simulate

    def _simulate(self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine) -> Any:
        indices, n = np.arange(rows_in(theta), dtype=np.uint64), shape[0] if shape else None
        parts = (
            simulated(self._function, part, n, random)
            for part, _, random in user.batches(theta, indices, seed)
        )
        return stacked([one for part in parts for one in part])

    def _are_finite(self, sets: Any) -> bool:
        return bool(are_finite(sets, padded=are_padded(sets)).all())

    def _like(self, sets: Any, data: Floats) -> Any:
        gaps = LikeTheData(self._function, self._priors, data).gaps
        return sets if gaps is None else np.where(gaps, np.nan, sets)


class Simulator(SimulatorModel):
    """A model known only by its simulations.

    Parameters
    ----------
    simulate
        ``simulate(theta, n, rng)`` returns one data set of length `n` for each row. `theta` maps
        names to vectors, and `rng` is a NumPy Generator. Data sets that differ in size come as a
        list, or padded at their ends with NaN.
    summaries
        ``summaries(data)`` returns rows by columns for a batch of data sets: statistics, or
        estimating functions at a fixed point. A mapping of names to such functions makes
        components, which ``method="adaptive"`` takes in order. Simulations get the data's NaNs.
    priors
        The default prior, and so the domain, of each parameter.

    Examples
    --------
    >>> from mcsabc import fit
    >>> from scipy import stats
    >>> model = Simulator(
    ...     lambda theta, n, rng: rng.normal(theta["m"][:, None], 1, (len(theta["m"]), n)),
    ...     lambda data: data.mean(axis=1),
    ...     {"m": stats.norm(0, 10)},
    ... )
    >>> fit(model, [2.0, 4.0] * 50, ess=200, seed=1).mean().round(1)
    array([3.])
    """

    def __init__(
        self,
        simulate: Function,
        summaries: Function | Mapping[str, Function],
        priors: Priors,
    ) -> None:
        super().__init__(simulate, priors)
        self._summaries = (
            {str(name): part for name, part in summaries.items()}
            if isinstance(summaries, Mapping)
            else {"summaries": summaries}
        )
        if not 0 < len(self._summaries) <= limits.COMPONENTS:
            raise ValueError(f"summaries must hold from 1 to {limits.COMPONENTS} functions")
        user.require_callable(**self._summaries)

    def _fingerprint(self) -> list[Any]:
        return user.identity(self._function, *self._summaries.values())

    def _bind(self, data: Any) -> Problem:
        return _SimulatorProblem(self, data)


def statistics(
    name: str, function: Function, batch: Any, theta: Theta, width: int | None
) -> Floats:
    """Rows by columns. One number for each data set is a column."""
    result = user.checked(
        name, user.result_of(name, function, theta, batch), (len(batch),), more=True
    )
    return user.checked(name, result[:, None] if result.ndim == 1 else result, (len(batch), width))


class SimulatedSummary(Summary):
    """Functions of a user's data sets."""

    grain, tolerated_failures = user.BATCH, 0.0

    def __init__(self, sets: LikeTheData) -> None:
        self._sets = sets
        blocks = self._blocks(sets.observed, {}, ())
        self.widths, self._observed = [part.shape[1] for part in blocks], np.hstack(blocks)[0]
        if not 0 < min(self.widths) <= sum(self.widths) <= limits.SUMMARIES:
            raise ValueError(
                f"the summaries have {self.widths} columns; each needs one, and the limit "
                f"is {limits.SUMMARIES} in all"
            )

    @abstractmethod
    def _blocks(self, sets: Batch, theta: Theta, widths: Sequence[int | None]) -> list[Floats]:
        """Each component's columns. `widths` is empty until they are known."""

    def observe(self, machine: Machine) -> Floats:
        return np.asarray(self._observed)

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        rows = []
        for part, _, random in user.batches(theta, indices, seed):
            sets, finite = self._sets.draw(part, random)
            rows.append(np.full((len(finite), sum(self.widths)), np.nan))
            if finite.any():
                rows[-1][finite] = np.hstack(self._blocks(some_of(sets, finite), part, self.widths))
        return np.vstack(rows)


class _UserSummary(SimulatedSummary):
    def __init__(self, problem: "_SimulatorProblem", stack: Stack) -> None:
        self._functions = [(part.name, problem.model._summaries[part.name]) for part in stack]
        super().__init__(problem.sets)
        if np.isnan(problem.data).any() and np.isnan(self._observed).any():
            raise ValueError(
                "the data has gaps (NaN), and its summaries are not finite; they must allow for "
                "gaps, as numpy.nanmean does"
            )

    def _blocks(self, sets: Batch, theta: Theta, widths: Sequence[int | None]) -> list[Floats]:
        parts = zip(self._functions, widths or [None] * len(self._functions), strict=True)
        return [statistics(name, function, sets, theta, width) for (name, function), width in parts]


class SimulatedProblem(LikelihoodFree):
    model: SimulatorModel

    def __init__(self, model: SimulatorModel, data: Any) -> None:
        self.model, self.parameters = model, model._parameters()
        self.data = np.atleast_1d(validate.numbers_in(data, "data", gaps=True))
        if np.isnan(self.data).all():
            validate.informative(self.data)
        self.sets = LikeTheData(model._function, model._priors, self.data)

    def trial_sets(self, theta: Theta) -> Batch | None:
        """A few data sets at the first row, on which to try the functions, if two are finite."""
        some = take(theta, np.zeros(8, dtype=np.intp))
        sets, finite = self.sets.draw(some, streams.generator(0, "trial"))
        if finite.sum() < 2:
            return None
        if slips.are_alike(sets):
            again, _ = self.sets.draw(some, streams.generator(1, "trial"))
            if slips.are_alike(again) and not slips.are_alike([sets[0], again[0]]):
                self.doubts = [slips.SHARED.format(name="simulate")]
        found: Batch = some_of(sets, finite)
        return found


class _SimulatorProblem(SimulatedProblem):
    model: Simulator

    def default_scores(self) -> None:
        return None

    def try_functions(self, stack: Stack, theta: Theta) -> None:
        _UserSummary(self, stack)  # A fault with the observed data is the plainer one to report.
        if (batch := self.trial_sets(theta)) is None:
            return
        for part in stack:
            function = self.model._summaries[part.name]
            results = functools.partial(
                statistics, part.name, function, theta=take(theta, slice(1)), width=None
            )
            # Summaries may be noisy on purpose, and then nothing can be told.
            if np.array_equal(results(batch), results(batch), equal_nan=True):
                slips.require_separate(part.name, results, batch)

    def _components(self, scores: Scores | None) -> list[Component]:
        if scores is not None:
            raise ValueError(
                "a Simulator has no likelihood to take scores of; it uses its own summaries"
            )
        return [Component(name, "summary") for name in self.model._summaries]

    def composite(self, components: Stack, estimator: Estimator, seed: int) -> None:
        return None

    def scores_at(self, at: ScorePoint) -> Callable[[Stack], Summary]:
        return lambda stack: _UserSummary(self, stack)
