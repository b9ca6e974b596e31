"""Any simulator, with summaries of its own (the paper's Remark 2)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import limits, validate
from ..._base.joint import Priors
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Indices, Theta, rows_in
from ..._contract.model import LikelihoodFree, Model, Problem, ScorePoint
from ..._contract.paths import Paths
from ..._contract.settings import Estimator
from ...scores import Scores
from ...scores._layouts import Component
from ...scores._summary import Summary
from . import code as user
from .code import Function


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


class Simulator(PythonModel):
    """A model known only by its simulations.

    Parameters
    ----------
    simulate
        ``simulate(theta, n, rng)`` returns one data set of length `n` for each row. `theta` maps
        names to vectors, and `rng` is a NumPy Generator.
    summaries
        ``summaries(data)`` returns rows by columns for a batch of data sets: statistics, or
        estimating functions at a fixed point. A mapping of names to such functions makes
        components, which ``method="adaptive"`` takes in order. Simulations get the data's NaNs.
    priors
        The default prior, and so the domain, of each parameter.
    """

    def __init__(
        self,
        simulate: Function,
        summaries: Function | Mapping[str, Function],
        priors: Priors,
    ) -> None:
        super().__init__(priors)
        self._summaries = (
            {str(name): part for name, part in summaries.items()}
            if isinstance(summaries, Mapping)
            else {"summaries": summaries}
        )
        if not 0 < len(self._summaries) <= limits.COMPONENTS:
            raise ValueError(f"summaries must hold from 1 to {limits.COMPONENTS} functions")
        user.require_callable(**{"simulate": simulate, **self._summaries})
        self._function = simulate

    def _fingerprint(self) -> list[Any]:
        return user.identity(self._function, *self._summaries.values())

    def _batch(self, theta: Theta, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        arguments = (user.shaped(theta, 1), shape[0], random)
        return user.call(
            "simulate", self._function, theta, (rows_in(theta), *shape), *arguments, more=True
        )

    def _bind(self, data: Any) -> Problem:
        return _SimulatorProblem(self, data)


class _UserSummary(Summary):
    grain, tolerated_failures = user.BATCH, 0.0

    def __init__(self, model: Simulator, data: Floats, names: Sequence[str]) -> None:
        self._model, self._names, self._gaps = model, names, np.isnan(data)
        parts = self._apply(data[None], {}, [None] * len(names))
        self.widths, self._observed = [part.shape[1] for part in parts], np.hstack(parts)[0]
        if not 0 < min(self.widths) <= sum(self.widths) <= limits.SUMMARIES:
            raise ValueError(
                f"the summaries have {self.widths} columns; each needs one, and the limit "
                f"is {limits.SUMMARIES} in all"
            )
        if self._gaps.any() and np.isnan(self._observed).any():
            raise ValueError(
                "the data has gaps (NaN), and its summaries are not finite; they must allow for "
                "gaps, as numpy.nanmean does"
            )

    def _apply(self, data: Floats, theta: Theta, widths: Sequence[int | None]) -> list[Floats]:
        def columns(function: Function) -> Function:
            def wrapped(batch: Floats) -> ArrayLike:
                result = np.asarray(function(batch))
                return result[:, None] if result.shape == (len(batch),) else result

            return wrapped

        parts = zip(self._names, widths, strict=True)
        return [
            user.call(name, columns(self._model._summaries[name]), theta, (len(data), width), data)
            for name, width in parts
        ]

    def observe(self, machine: Machine) -> Floats:
        return np.asarray(self._observed)

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        rows = []
        for part, _, random in user.batches(theta, indices, seed):
            data = self._model._batch(part, self._gaps.shape, random)
            if data.shape[1:] != self._gaps.shape:
                raise ValueError(
                    f"the model's simulate returned data sets of shape {data.shape[1:]}, "
                    f"but the data has {self._gaps.shape}"
                )
            valid = np.isfinite(data).reshape(len(data), -1).all(axis=1)
            summaries = np.full((len(data), sum(self.widths)), np.nan)
            if valid.any():
                summaries[valid] = np.hstack(
                    self._apply(np.where(self._gaps, np.nan, data[valid]), part, self.widths)
                )
            rows.append(summaries)
        return np.vstack(rows)


class _SimulatorProblem(LikelihoodFree):
    model: Simulator

    def __init__(self, model: Simulator, data: Any) -> None:
        self.model, self.parameters = model, model._parameters()
        self.data = np.atleast_1d(validate.numbers_in(data, "data", gaps=True))
        if np.isnan(self.data).all():
            validate.informative(self.data)

    def default_scores(self) -> None:
        return None

    def components(self, scores: Scores | None) -> list[Component]:
        if scores is not None:
            raise ValueError(
                "a Simulator has no likelihood to take scores of; it uses its own summaries"
            )
        return [Component(name, "summary") for name in self.model._summaries]

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> None:
        return None

    def scores_at(self, at: ScorePoint) -> Callable[[Sequence[Component]], Summary]:
        return lambda components: _UserSummary(
            self.model, self.data, [part.name for part in components]
        )
