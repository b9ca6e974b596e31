"""From the arguments of `fit` to a method and its stacks of components."""

import importlib
from typing import Any

import numpy as np

from .._base import limits, streams, validate
from .._base.stopping import Stop
from .._contract.model import Problem
from ..scores import Scores
from ..scores._layouts import Stack
from ..scores._terms import from_names
from .methods import METHODS, Method, Needs, Takes
from .plan import Outcome, Plan
from .sampling.coefficients import carried
from .verdict import broken_off, conclude


def method_for(problem: Problem, name: str) -> Method:
    """Refuses a method that the model cannot serve, and lists those that it can."""
    validate.one_of(name, "method", METHODS)
    offers = {
        Needs.SIMULATION: lambda: problem,
        Needs.SUMMARIES: lambda: problem.has_summaries or None,
        Needs.COMPOSITE: problem.default_scores,
        Needs.EXACT: lambda: problem.exact() or problem.hierarchy(),
        Needs.PARTICLE_FILTER: problem.particle_filter,
    }
    if offers[METHODS[name].needs]() is None:
        working = [key for key, method in METHODS.items() if offers[method.needs]() is not None]
        raise ValueError(
            f"method={name!r} does not work for {problem.model!r}, which has no "
            f"{METHODS[name].needs.value}; use {', '.join(map(repr, working))}"
        )
    return METHODS[name]


def _check_size(plan: Plan) -> None:
    if (size := plan.space.size) <= limits.SAMPLED_PARAMETERS:
        return
    if hierarchy := plan.problem.hierarchy():
        size = len({*plan.space.names} - {*hierarchy.coefficients})
    elif plan.method == "auto" and (likelihood := plan.problem.interpolated()):
        size -= len(carried(plan.space, likelihood))
    if size > limits.SAMPLED_PARAMETERS:
        raise ValueError(
            f"there are {size} parameters to sample; the limit is {limits.SAMPLED_PARAMETERS}. "
            "Coefficients with normal priors do not count in the default method, unless they are "
            "in the mean of returns"
        )


def run(method: Method, plan: Plan) -> Outcome:
    _check_size(plan)
    if plan.problem.model._user_code:
        u = np.vstack([plan.space.guess, plan.space.sample(63, streams.generator(0, "trial"))])
        plan.problem.try_functions(plan.components, plan.space.theta(u))
    module = importlib.import_module(f".methods.{method.module}", __package__)
    outcome: Outcome | None = None
    try:
        outcome = getattr(module, method.function)(plan)
        conclude(plan, outcome)
    except TimeoutError:
        if plan.runner.machine.seconds_left > 0:
            raise
        plan.runner.spent = Stop.TIME
        conclude(plan, outcome := outcome or broken_off(plan))
    return outcome


def scores_for(problem: Problem, name: str, scores: Any) -> Scores | list[Scores] | None:
    takes, scores = METHODS[name].takes, from_names(scores)
    if takes is Takes.NOTHING:
        if scores is not None:
            raise ValueError(f"method={name!r} uses the full likelihood, so it takes no scores")
        return None
    if name == "auto" and (problem.filtering() or problem.always_interpolated):
        return None
    if scores is None:
        # To add the conditional to pairs would only count the data again.
        return problem.near_pairs() if takes is Takes.WEIGHTED_SUM else problem.default_scores()
    if isinstance(scores, Scores):
        return scores
    if not (
        isinstance(scores, list | tuple)
        and scores
        and all(isinstance(part, Scores) for part in scores)
    ):
        raise TypeError(
            "scores must come from mcsabc.scores, as in scores.pairwise(lags=[1, 2]), "
            f"not {scores!r}"
        )
    if takes is not Takes.SEQUENCE:
        raise ValueError(
            'a list of scores, which replace one another, needs method="adaptive"; stack '
            "them with +"
        )
    return list(scores)


def stacks_for(problem: Problem, name: str, scores: Scores | list[Scores] | None) -> list[Stack]:
    method = METHODS[name]
    unused = scores is None and (problem.default_scores() or not problem.has_summaries)
    if method.takes is Takes.NOTHING or unused:
        return []
    if isinstance(scores, list):
        return [problem.components(part) for part in scores]
    components = problem.components(scores)
    plain = [part for part in components if part.kind == "summary" and problem.users_components]
    if plain and method.takes is Takes.WEIGHTED_SUM:
        raise ValueError(f"method={name!r} adds up scores, so it cannot use the plain summaries")
    if method.takes is not Takes.SEQUENCE or plain == components:
        return [components]
    # Plain statistics have no place in the order of the likelihoods, and are in every stack.
    ordered = [part for part in components if part not in plain]
    first = problem.initial_components(ordered, default=name == "auto")
    return [ordered[:count] + plain for count in range(first, len(ordered) + 1)]
