"""A model's scores frozen at given parameter values, ready to simulate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from .._base import streams, validate, weighted
from .._base.priors import Parameter
from .._base.space import Space
from .._base.types import Floats, Seed
from .._contract.model import Model, Problem, ScorePoint
from .._contract.settings import Estimator
from .._engine.machine import local_machine
from .._engine.runner import Runner
from .._fit import check_model
from ..scores import Scores
from ..scores._layouts import Component
from ..scores._stencil import Stencil
from ..scores._summary import Summary
from ..scores._terms import from_names

#: The unconstrained step of the conditional score's differences.
_STEP = 0.02


def _flat(parameter: Parameter, value: float) -> Any:
    """A prior that covers the parameter's domain. Only its support is used."""
    if not parameter.lower < value < parameter.upper:
        raise ValueError(f"{parameter.name} is on the edge of its domain, so it cannot be free")
    return stats.cauchy(value, abs(value) or parameter.unit)


class Bench:
    """`like` is data whose shape and gaps to use; without it, a data set of size `n` is drawn."""

    def __init__(
        self,
        model: Model,
        theta: Mapping[str, float],
        scores: Any,
        free: Sequence[str] | None,
        seed: Seed,
        *,
        n: Any = None,
        like: Floats | None = None,
        estimator: Estimator | None = None,
    ) -> None:
        check_model(model)
        scores = from_names(scores)
        if not isinstance(scores, Scores | None):
            raise TypeError(f"scores must come from mcsabc.scores, not {scores!r}")
        self.runner = Runner(local_machine(), validate.seed_or_new(seed))
        data = like
        if data is None:
            data = model.simulate(theta, n, seed=streams.derived(self.runner.seed, "data"))
        self.problem: Problem = model._bind(data)
        self.values = model._values(theta, data.shape)
        names = list(model.names if free is None else [free] if isinstance(free, str) else free)
        validate.known_names(names, model.names, "free")
        if len(set(names)) < len(names):
            raise ValueError("free names a parameter twice")
        self.problem.parameters = sorted(
            self.problem.parameters, key=lambda part: [*names, part.name].index(part.name)
        )
        prior = {
            part.name: _flat(part, self.values[part.name])
            for part in self.problem.parameters
            if part.name in names
        }
        # The diagnostics report scores for the users' own coefficients.
        self.problem.reparametrisers = ()
        self.space: Space = self.problem.space(self.values | prior)
        self.point = self.unconstrained(self.values)
        self.components: list[Component] = self.problem.components(scores)
        self.estimator = estimator or Estimator()

    def restart(self) -> None:
        """Go back to the first random stream."""
        self.runner = Runner(self.runner.machine, self.runner.seed)

    def unconstrained(self, values: Mapping[str, float]) -> Floats:
        return self.space.unconstrained(np.array([values[name] for name in self.space.names]))

    def score_point(self, point: Floats | None = None) -> ScorePoint:
        stencil = Stencil(
            self.space, self.point if point is None else point, _STEP * np.eye(self.space.size)
        )
        return ScorePoint(
            stencil,
            self.estimator,
            streams.derived(self.runner.seed, "scores"),
            self.runner.machine,
        )

    def summary(self, point: Floats | None = None) -> Summary:
        return self.problem.scores_at(self.score_point(point))(self.components)

    def simulate(self, summary: Summary, u: Floats, *, common: bool = False) -> Floats:
        """The components' columns. With `common`, every call uses the same random numbers."""
        runner = self.runner
        if common:
            runner = Runner(runner.machine, streams.derived(runner.seed, "common"))
        rows = runner.evaluate(summary, self.space.theta(u))[:, : sum(summary.widths)]
        if not np.isfinite(rows).all():
            raise ValueError(
                f"{np.count_nonzero(~np.isfinite(rows).all(axis=1))} simulations near "
                f"{self.values} are not finite"
            )
        return rows

    def at(
        self, summary: Summary, count: int, point: Floats | None = None, *, common: bool = False
    ) -> Floats:
        return self.simulate(
            summary, np.tile(self.point if point is None else point, (count, 1)), common=common
        )


def sample_covariance(values: Floats) -> Floats:
    return weighted.covariance(values, weighted.even(len(values)))
