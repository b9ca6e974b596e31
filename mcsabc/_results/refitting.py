"""A posterior's fit again, without some of its data."""

import ast
from typing import Any

import numpy as np
import scipy

from .._base import streams, weighted
from .._base.joint import Priors
from .._base.space import with_fixed
from .._base.types import Ints, Theta
from .._contract.model import Problem
from .._contract.settings import Budget, Estimator, Sampler
from .._engine.machine import local_machine
from .._engine.runner import Runner
from .._inference import choice
from .._inference.plan import Plan
from .fitted import Fitted


def _described(text: str) -> Any:
    """The SciPy distribution that a record describes. The text is parsed, never evaluated."""
    call: Any = ast.parse(text[:500], mode="eval").body
    family = getattr(scipy.stats, call.func.id)
    if not isinstance(family, scipy.stats.rv_continuous):
        raise TypeError(text)
    named = {part.arg: float(ast.unparse(part.value)) for part in call.keywords}
    return family(*(float(ast.unparse(part)) for part in call.args), **named)


def _are_its_priors(posterior: Fitted, problem: Problem, priors: Priors) -> bool:
    space, record = problem.space(priors), posterior.record
    joints = [list(part.names) for part in space.joints]
    return (
        (space.names, space.fixed) == (posterior.names, record.fixed)
        and joints == record.settings.get("joint priors", [])
        and all(
            np.allclose(np.exp(space.priors[name].log_density(values)), density, 1e-4, 0)
            for name, (values, density) in posterior._prior_curves.items()
        )
    )


def _recorded_priors(posterior: Fitted, problem: Problem) -> Priors | None:
    """Those that a loaded posterior was given, if its record tells."""
    record = posterior.record
    try:
        chosen, texts = record.settings.get("given priors", []), record.settings["prior"]
        found = record.fixed | {name: _described(texts[name]) for name in chosen}
        return found if _are_its_priors(posterior, problem, found) else None
    except (ValueError, TypeError, SyntaxError, AttributeError, KeyError):
        return None


class Refitter:
    """By the default method. Default priors follow the data that are left."""

    def __init__(self, posterior: Fitted, problem: Problem, prior: Priors | None) -> None:
        if prior is not None and not _are_its_priors(posterior, problem, prior):
            raise ValueError("prior is not the one that the posterior was fitted with")
        self._posterior, self._problem = posterior, problem
        self._given = posterior._priors if prior is None else prior

    def priors(self) -> Priors:
        found = self._given
        if found is None and (found := _recorded_priors(self._posterior, self._problem)) is None:
            raise ValueError(
                "some folds need a refit, but the file does not hold this fit's priors in full; "
                "pass the same prior= as to fit"
            )
        return found

    def draws(self, priors: Priors, gaps: Ints, count: int, seed: int) -> tuple[Theta, list[str]]:
        """Equally weighted, without those rows; and any doubts about them but of misfit."""
        data = self._posterior.data.copy()
        data[gaps] = np.nan
        problem = self._problem.model._bind(data)
        space, random = problem.space(priors), streams.generator(seed, "sampler")
        stacks = choice.stacks_for(problem, "auto", choice.scores_for(problem, "auto", None))
        ess = max(count, 400)
        runner = Runner(local_machine(), seed, simulations=Budget()._most_simulations(ess))
        plan = Plan(problem, space, stacks, ess, Sampler(), Estimator(), runner, random)
        try:
            outcome = choice.run(choice.method_for(problem, "auto"), plan)
        finally:
            problem.release()
        rows = weighted.resample(outcome.sample.weights, count, random)
        theta = with_fixed(space.names, space.natural(outcome.sample.u[rows]), space.fixed)
        failed = [check for check in outcome.checks if check.warning and check.kind != "misfit"]
        known = {check.name for check in self._posterior.record.checks if check.warning}
        return theta, [check.finding for check in failed if check.name not in known]
