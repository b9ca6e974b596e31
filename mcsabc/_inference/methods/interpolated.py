"""The default for a large field.

A part of the data finds the posterior roughly. The whole likelihood is then computed at a grid of
nodes around it, and the neighbours double until that no longer moves the posterior.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.types import take
from ..._contract.check import IN_DOUBT, Check
from ..._contract.interpolation import InterpolatedLikelihood
from ..._contract.record import Route
from ..._engine.runner import Runner
from ..evidence import evidence
from ..plan import Outcome, Plan
from ..sampling.importance import Evaluated, ImportanceSampler, cheap_size
from ..sampling.mode import find_modes
from ..sampling.sample import Sample
from ..sampling.surface import Box, Grids, Surface
from ..sampling.target import Target

#: Along each coordinate: at first, and at most.
_NODES, _MOST_NODES = (6, 4, 4, 4), 20
_BOXES, _MOST_ERROR = 16, 0.15
#: Posterior draws at which the interpolation is tested, and the sd allowed of its errors there.
_TESTED, _MOST_MISS = 8, 0.08
#: In posterior sds. The change from the next doubling is usually under half of the last.
_SETTLED, _WORRYING = 0.15, 0.5


@dataclass(frozen=True)
class _Fit:
    grids: Grids
    sample: Sample
    surface: Surface | None = None
    #: Whether the interpolation holds over the sample.
    holds: bool = False


def _pilot(plan: Plan, likelihood: InterpolatedLikelihood) -> Sample:
    target = Target(plan.space, likelihood.rough(), plan.runner)
    modes = find_modes(target, plan.random, further=1)
    return ImportanceSampler(target, plan.random).explore(modes, refine=False)


def _sample(plan: Plan, surface: Surface, last: Sample) -> Evaluated:
    # The surface costs next to nothing, so it is kept out of budgets, checkpoints and clusters.
    target = Target(plan.space, surface, Runner(plan.runner.machine, plan.runner.seed))
    starts = last.u[weighted.resample(last.weights, 500, plan.random)]
    sampler = ImportanceSampler(target, plan.random)
    pilot = sampler.explore(find_modes(target, plan.random, among=starts))
    return sampler.reach(cheap_size(plan.ess), pilot)


def _span(plan: Plan, likelihood: InterpolatedLikelihood, sample: Sample) -> Box:
    rows = sample.weights > 1e-12
    return Box.spanning(
        likelihood.coordinates(plan.space.theta(sample.u[rows])), sample.weights[rows]
    )


def _settle(plan: Plan, likelihood: InterpolatedLikelihood, fit: _Fit, rung: int) -> _Fit:
    """Moves, shrinks or refines the box until it holds the posterior that it gives."""
    grids = fit.grids
    for attempt in range(_BOXES):
        box, surface = grids.box, grids.surface(rung)
        sample = _sample(plan, surface, fit.sample)
        span = _span(plan, likelihood, sample)
        theta = plan.space.theta(sample.u)
        errors = grids.errors(rung, theta, sample.weights)
        rough, wanted = errors > _MOST_ERROR, box.moved(span, likelihood.lowest)
        # A box that is far too wide is shrunk while that is cheap, and then may need no more nodes.
        loose = (box.widths > 2 * wanted.widths) & (attempt < 2)
        holds = box.holds(span) and not rough.any() and bool(rung or not loose.any())
        if holds and (attempt or rung == grids.base(rung)):
            some = take(theta, weighted.resample(sample.weights, _TESTED, plan.random))
            if not (holds := grids.miss(rung, some) <= _MOST_MISS):
                room = np.less(grids.nodes, _MOST_NODES)
                rough[(room * grids.errors(rung, theta, sample.weights, degrees=2)).argmax()] = True
        fit = _Fit(grids, sample, surface, holds)
        finest = box.holds(span) and min(grids.nodes) == _MOST_NODES
        if holds or finest or plan.runner.spent:
            break
        more = 3 * (rough & ~loose) - 3 * (loose & (errors < _MOST_ERROR / 3))
        nodes = np.clip(grids.nodes + more, 3, _MOST_NODES).tolist()
        grids = Grids(likelihood, wanted, nodes, plan.runner)
    return fit


def _change(plan: Plan, before: _Fit, after: _Fit) -> float:
    """The largest move of a 10%, 50% or 90% point, in sds. The same draws serve for both."""
    if not (before.surface and after.surface):
        return math.inf
    u, weights = after.sample.u, after.sample.weights
    theta = plan.space.theta(u)
    earlier = weighted.normalised(
        np.log(weights) + before.surface.evaluate(theta) - after.surface.evaluate(theta)
    )
    far = weighted.effective_size(earlier) < weighted.effective_size(weights) / 3
    old, new = (
        weighted.quantiles(*part, [0.1, 0.5, 0.9])
        for part in (
            (before.sample.u, before.sample.weights) if far else (u, earlier),
            (u, weights),
        )
    )
    return float((np.abs(new - old) / (new[2] - new[0]) * 2.563).max())


def _check(plan: Plan, fit: _Fit, neighbours: int, change: float) -> Check:
    if plan.runner.spent and not (fit.holds and change <= _SETTLED):
        return Check.cut_short("route", plan.runner.spent, "the approximate likelihood was checked")
    if not fit.holds:
        finding = f"{IN_DOUBT}the likelihood could not be interpolated over so wide a posterior"
        return Check(
            name="route", finding=finding, advice="give phi or the variances a narrower prior"
        )
    moved = f"the posterior moved by {change:.1f} sd between {neighbours // 2} and {neighbours}"
    moved += " neighbours"
    return Check.of(
        "route",
        change,
        _WORRYING,
        fine=moved,
        fault=f"{IN_DOUBT}{moved}, so it may still be off by about half of that",
        advice="predictions are far less sensitive, and a model that suits the data lessens it",
    )


def interpolated(plan: Plan, likelihood: InterpolatedLikelihood) -> Outcome:
    pilot = _pilot(plan, likelihood)
    box = _span(plan, likelihood, pilot).widened(likelihood.lowest)
    fit = _Fit(Grids(likelihood, box, _NODES[: len(box.low)], plan.runner), pilot)
    change, cycles = np.inf, []
    for rung in range(len(likelihood.ladder)):
        before, fit = fit, _settle(plan, likelihood, fit, rung)
        cycles.append(plan.stage(fit.sample, "conditional"))
        change = _change(plan, before, fit)
        if change <= _SETTLED or plan.runner.spent:
            break
    neighbours = likelihood.ladder[rung]
    sample, details = fit.sample, {"neighbours": neighbours, "approximation_shift": change}
    point = sample.modes[0].point
    outcome = Outcome(sample, sample.ess, point, checks=[_check(plan, fit, neighbours, change)])
    route = Route.NEIGHBOURS.format(**details) if len(cycles) > 1 else Route.UNCHECKED.value
    details = details if len(cycles) > 1 else {"neighbours": neighbours}
    outcome.record = {
        "route": route,
        "components": ("conditional",),
        "cycles": tuple(cycles),
        "details": details,
    }
    if fit.holds and isinstance(sample, Evaluated) and isinstance(before.sample, Evaluated):
        # More neighbours would move it again, usually by less.
        error = math.hypot(sample.log_mass_error, sample.log_mass - before.sample.log_mass)
        outcome.record |= evidence(plan, sample, sample.log_mass, error)
    if plan.runner.spent:
        outcome.record["stopped"] = plan.runner.spent.value
    return outcome
