"""A simulator with composite likelihoods of the user's own: the paper's setting."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import scores
from ..._base import limits
from ..._base.joint import Priors
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, each_row, in_words, take
from ..._contract.model import Problem, ScorePoint
from ..._contract.settings import Estimator
from ..._engine.task import Task
from ...scores._layouts import Component, Stack
from ...scores._stencil import Stencil
from ...scores._summary import Summary
from . import code as user
from . import slips
from .code import Function
from .data_sets import Batch, stacked
from .simulator import SimulatedProblem, SimulatedSummary, SimulatorModel, statistics

#: The name of the plain statistics, as a component.
_SUMMARIES = "summaries"
#: Of the central differences, in the stencil's own steps.
_STEP = 0.05


class Composite(SimulatorModel):
    """A model known by its simulations and by some of its composite likelihoods.

    The fit stacks the components' scores at a point estimate, so there are no weights to choose.

    Parameters
    ----------
    simulate
        ``simulate(theta, n, rng)`` returns one data set for each row, as for `Simulator`. It may
        return a list, for data sets that differ in size. `n` is the length of the observed data.
    components
        Maps names, in order, to functions ``(data, theta)`` that return a log-likelihood for each
        data set of a batch. Here `theta` maps each name to one number. A component need not depend
        on every parameter, and may leave out terms that depend on none.
    priors
        The default prior, and so the domain, of each parameter.
    summaries
        ``summaries(data)`` returns plain statistics, as rows by columns, which join the stack.
    prepare
        ``prepare(one_data_set)`` does once the work that the components share. They, and
        `summaries`, then get a batch of its results: an array if those are arrays of one shape, and
        otherwise a list.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from mcsabc import fit
    >>> def simulate(theta, n, rng):
    ...     mean = theta["mean"][:, None]
    ...     return mean + rng.standard_normal((len(mean), n)).cumsum(axis=1) / 10
    >>> def first(k):
    ...     return lambda data, theta: -50 * (data[:, k] - theta["mean"]) ** 2 / (k + 1)
    >>> model = Composite(simulate, {"0": first(0), "1": first(1)}, {"mean": stats.norm()})
    >>> fit(model, [0.5, 0.6], seed=1).mean().round(1).tolist()
    [0.5]
    """

    def __init__(
        self,
        simulate: Function,
        components: Mapping[str, Function],
        priors: Priors,
        *,
        summaries: Function | None = None,
        prepare: Callable[[Floats], Any] | None = None,
    ) -> None:
        super().__init__(simulate, priors)
        if not isinstance(components, Mapping):
            raise TypeError(
                'components must map names to functions, as in {"pairs": pair_log_likelihood}'
            )
        self._components = {str(name): part for name, part in components.items()}
        if not 0 < len(components) <= limits.COMPONENTS or len(self._components) < len(components):
            raise ValueError(f"components must have from 1 to {limits.COMPONENTS} distinct names")
        if summaries is not None and _SUMMARIES in self._components:
            raise ValueError(f"{_SUMMARIES!r} names the plain statistics; rename that component")
        self._summaries, self._prepare = summaries, prepare
        optional = {"summaries": summaries, "prepare": prepare}
        self._functions = {_label(name): part for name, part in self._components.items()}
        self._functions |= {name: part for name, part in optional.items() if part is not None}
        user.require_callable(**self._functions)

    def _fingerprint(self) -> list[Any]:
        return [list(self._functions), *user.identity(self._function, *self._functions.values())]

    def _shape(self, n: Any) -> tuple[int, ...]:
        """A lattice or a point process has a size of its own."""
        return () if n is None else super()._shape(n)

    def _bind(self, data: Any) -> Problem:
        return _CompositeProblem(self, data)

    def _prepared(self, sets: Batch, theta: Theta) -> Any:
        if (prepare := self._prepare) is None:
            return sets
        return stacked([user.result_of("prepare", prepare, theta, one) for one in sets])

    def _log_likelihoods(self, name: str, batch: Any, row: Theta) -> Floats:
        values = {key: float(column[0]) for key, column in row.items()}
        return user.call(_label(name), self._components[name], row, (len(batch),), batch, values)


def _label(name: str) -> str:
    return f"component {name!r}"


class _WeightedSum(Task):
    """The composite log-likelihood of the observed data."""

    grain = 1

    def __init__(self, problem: "_CompositeProblem", stack: Stack) -> None:
        self._model, self._sets, self._stack = problem.model, problem.sets, stack

    @cached_property
    def _observed(self) -> Any:
        return self._model._prepared(self._sets.observed, {})

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def total(row: Theta) -> float:
            own = self._model._log_likelihoods
            return sum(
                float(part.weight * own(part.name, self._observed, row)[0]) for part in self._stack
            )

        return np.array([total(row) for row in each_row(theta)])


class _Scores(SimulatedSummary):
    """Central differences along the coordinates, so that a component's score for a parameter that
    it lacks is exactly zero. Then come its curvature, and its log ratio to any other mode."""

    def __init__(self, problem: "_CompositeProblem", stack: Stack, given: Stencil) -> None:
        self._model, self._stack = problem.model, stack
        # The step in each coordinate with the others held still.
        steps = _STEP / np.linalg.norm(np.linalg.inv(given.axes), axis=1)
        # A wide stencil asks for the curvature too, which costs one more value.
        wide = given.wide and 2 * len(steps) * len(self._model._components) <= limits.SUMMARIES // 2
        stencil = replace(given, axes=np.diag(steps), wide=wide)
        contrasts = stencil.contrasts
        used = np.flatnonzero(contrasts.any(axis=0))
        self._points, self._contrasts = take(stencil.theta, used), contrasts[:, used]
        self._centre = take(stencil.theta, slice(1))
        super().__init__(problem.sets)
        for part, block in zip(
            stack, np.split(self._observed, np.cumsum(self.widths)), strict=False
        ):
            if not np.isfinite(block).all():
                raise ValueError(
                    f"the model's {_label(part.name)} is not finite for the observed data at or "
                    f"next to the point estimate, {in_words(self._centre)}"
                )

    def _blocks(self, sets: Batch, theta: Theta, widths: Sequence[int | None]) -> list[Floats]:
        model, batch = self._model, self._model._prepared(sets, theta)
        blocks = []
        for part, width in zip(self._stack, widths or [None] * len(self._stack), strict=True):
            if part.kind == "summary":
                assert model._summaries is not None
                blocks.append(statistics(_SUMMARIES, model._summaries, batch, theta, width))
                continue
            values = np.array(
                [model._log_likelihoods(part.name, batch, row) for row in each_row(self._points)]
            )
            # Equal values cancel exactly, and einsum adds in one order whatever the batch.
            with np.errstate(invalid="ignore"):
                blocks.append(np.einsum("kj,ji->ik", self._contrasts, values - values[0]))
        return blocks


class _CompositeProblem(SimulatedProblem):
    model: Composite
    users_components = True

    def default_scores(self) -> scores.Scores:
        model = self.model
        return scores.named(*model._components, *[_SUMMARIES] * (model._summaries is not None))

    def near_pairs(self) -> scores.Scores:
        return scores.named(*self.model._components)

    def _components(self, given: scores.Scores | None) -> list[Component]:
        if given is not None:
            raise ValueError(
                f"scores.{given} does not apply to a Composite model; choose among its own "
                f"components with scores.named({', '.join(map(repr, self.model._components))})"
            )
        found = [Component(name, "composite") for name in self.model._components]
        return found + [Component(_SUMMARIES, "summary")] * (self.model._summaries is not None)

    def initial_components(self, components: Stack, *, default: bool) -> int:
        return len(components) if default else 1

    def check_stack(self, stack: Stack, estimator: Estimator, free: Sequence[str]) -> None:
        if (estimator.kind, estimator.draws) != ("auto", None):
            raise ValueError(
                "a Composite model's scores are differences of its own functions, so Estimator "
                "takes only point and penalised"
            )
        if all(part.kind == "summary" for part in stack):
            raise ValueError("scores must name a component; for summaries alone use a Simulator")

    def composite(self, components: Stack, estimator: Estimator, seed: int) -> Task:
        return _WeightedSum(self, [part for part in components if part.kind != "summary"])

    def scores_at(self, at: ScorePoint) -> Callable[[Stack], Summary]:
        return lambda stack: _Scores(self, stack, at.stencil)

    def try_functions(self, stack: Stack, theta: Theta) -> None:
        model = self.model
        observed = model._prepared(self.sets.observed, {})
        for part in (part for part in stack if part.kind != "summary"):
            values = (model._log_likelihoods(part.name, observed, row) for row in each_row(theta))
            if not any(np.isfinite(value[0]) for value in values):
                raise ValueError(
                    f"the model's {_label(part.name)} is not finite for the observed data, at "
                    f"{in_words(theta)} or at any other value tried"
                )
        if (sets := self.trial_sets(theta)) is None:
            return
        batch = model._prepared(sets, take(theta, slice(1)))
        # A round first value, such as 0, can hide a fault.
        for row in each_row(take(theta, slice(2))):
            for part in stack:
                self._require_separate(part, batch, row)

    def _require_separate(self, part: Component, batch: Any, row: Theta) -> None:
        model, name = self.model, _SUMMARIES if part.kind == "summary" else _label(part.name)

        def results(sets: Any) -> Floats:
            if part.kind == "summary" and model._summaries is not None:
                return statistics(name, model._summaries, sets, row, None)
            return model._log_likelihoods(part.name, sets, row)[:, None]

        slips.require_separate(name, results, batch)
