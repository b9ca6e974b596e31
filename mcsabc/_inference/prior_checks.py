"""Whether the priors conflict with the data, and whether the posterior piles up at an edge."""

import math
from typing import Any

import numpy as np
from scipy import special

from .._base import limits, weighted
from .._base.types import Floats
from .._contract.check import Check
from .plan import Plan
from .sampling.mode import find_mode, find_modes
from .sampling.sample import Sample
from .sampling.target import Target

#: For each test, the chance that sound priors fail it.
_LEVEL = 0.003
#: A posterior that is this much narrower than its prior owes the prior little.
_DOMINATED = 0.15
#: The median's distance from an edge, over the central 80%: 0.32 for an exponential tail from the
#: edge, 0.44 for a half-normal, and 0.62 for a flat posterior.
_PILED = 0.55
#: Of the prior, the most that may lie between that edge and the posterior's far decile.
_SLIVER = 0.02
_ADVICE = "check its unit and its scale, and refit with a wider one"


def _best_fit(plan: Plan, sample: Sample) -> tuple[float, dict[str, float]] | None:
    """How far the log-likelihood rises when the user's priors give way to the defaults, and
    where. With sound priors, twice that is at most chi-square."""
    problem, space = plan.problem, plan.space
    if problem.model._user_code or space.size > limits.PARAMETERS or plan.runner.spent:
        return None
    if (likelihood := problem.rough()) is None:
        return None
    starts = sample.u[weighted.resample(sample.weights, 16, plan.random)]
    own = find_modes(Target(space, likelihood, plan.runner), plan.random, 0, starts)[0].point
    free = problem.space(space.fixed)
    best = find_mode(Target(free, likelihood, plan.runner), plan.random).point
    thetas = space.theta(own[None]), free.theta(best[None])
    before, after = (float(plan.runner.evaluate(likelihood, theta)[0]) for theta in thetas)
    return after - before, {name: float(values[0]) for name, values in thetas[1].items()}


def _conflict(
    plan: Plan, sample: Sample, deciles: dict[str, Floats], levels: dict[str, float]
) -> Check | None:
    priors = {name: plan.space.priors[name] for name in plan.space.chosen}
    if not priors:
        return None
    name, level = min(((name, levels[name]) for name in priors), key=lambda pair: pair[1])
    if level < (limit := _LEVEL / len(priors)):
        finding = (
            f"the prior of {name} conflicts with the data: the posterior lies near "
            f"{deciles[name][1]:.3g}, in the outer {max(level, 1e-4):.2%} of that prior"
        )
        return Check(name="prior", finding=finding, advice=_ADVICE, value=level, limit=limit)
    # A narrow prior can hold the posterior in its own bulk, while other parameters make up for it.
    ends = np.array([0.1, 0.9])
    if all(
        np.ptp(deciles[name]) < _DOMINATED * np.ptp(prior.quantile(ends))
        and not prior.pressed(deciles[name])
        for name, prior in priors.items()
    ) or not (found := _best_fit(plan, sample)):
        return None
    (gain, best), limit = found, float(special.chdtri(plan.space.size, _LEVEL)) / 2
    if not gain > limit:
        return None
    name = min(priors, key=lambda name: priors[name].level(best[name]))
    finding = (
        f"the prior of {name} conflicts with the data, which favour a value near {best[name]:.3g} "
        f"by {gain:.1f} in log-likelihood"
    )
    return Check(name="prior", finding=finding, advice=_ADVICE, value=gain, limit=limit)


def _edges(plan: Plan, deciles: dict[str, Floats]) -> list[Check]:
    """A variance at zero is only a term that the data do not need."""
    found, domains = [], {part.name: part for part in plan.problem.parameters}
    for name, prior in plan.space.priors.items():
        (low, middle, high), domain = deciles[name], domains[name]
        inner = prior.quantile(np.array([_SLIVER, 1 - _SLIVER]))
        for edge, close in ((prior.lower, high < inner[0]), (prior.upper, low > inner[1])):
            unneeded = edge == domain.lower == 0 and math.isinf(domain.upper)
            if close and not unneeded and abs(middle - edge) < _PILED * (high - low):
                own = edge not in (domain.lower, domain.upper) or name in plan.space.declared
                advice = (
                    "widen that prior, unless the bound is certain"
                    if own
                    else plan.problem.model._edge_advice(name, edge)
                )
                finding = (
                    f"the posterior of {name} piles up at {edge:g}, the edge of its "
                    f"{'prior' if own else 'domain'}, so its sd is no measure of what is known"
                )
                found.append(Check(name="edge", finding=finding, advice=advice))
    return found


def prior_checks(plan: Plan, sample: Sample) -> tuple[list[Check], dict[str, Any]]:
    """The checks that fail, and fields of the `Record`."""
    space = plan.space
    table = weighted.quantiles(space.natural(sample.u), sample.weights, [0.1, 0.5, 0.9])
    deciles = dict(zip(space.names, table.T, strict=True))
    levels = {name: prior.level(deciles[name][1]) for name, prior in space.priors.items()}
    pressed = tuple(name for name, prior in space.priors.items() if prior.pressed(deciles[name]))
    conflict = _conflict(plan, sample, deciles, levels)
    checks = [conflict] if conflict else _edges(plan, deciles)
    return checks, {"prior_levels": levels, "pressed": pressed}
