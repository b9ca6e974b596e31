"""The posterior of a likelihood that is interpolated in its few slow coordinates.

A cheap likelihood finds it roughly. Where each site is given only some neighbours, their number
then doubles until that no longer moves the posterior.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base import limits, weighted
from ..._base.space import Space
from ..._base.types import central
from ..._contract.check import IN_DOUBT, Check
from ..._contract.interpolation import InterpolatedLikelihood, Rung
from ..._contract.record import Route
from ..checks import Checks, run_checks
from ..plan import Plan
from ..sampling.coefficients import Collapsed
from ..sampling.importance import Evaluated, ImportanceSampler, cheap_size
from ..sampling.mode import Mode, find_modes
from ..sampling.nodes import Design, Settled
from ..sampling.sample import Sample
from ..sampling.spline import Spline
from ..sampling.surrogate import Surrogate
from ..sampling.target import Target
from .approximation import Approximation

#: In posterior sds. The change from the next doubling is usually under half of the last.
_SETTLED, _WORRYING = 0.15, 0.5
#: The seconds for a node past which a rung is costly; and the share of the last change that shows
#: the rungs to converge.
_COSTLY, _SHRINKING = 3.0, 0.75
#: A rung with fewer only finds the posterior. It could agree with the next by chance.
_FEWEST_NEIGHBOURS = 10
#: The effective size up to which the nodes are tested on the final sample itself.
_TESTED_SIZE = 1000
#: The seconds for a value of the full likelihood up to which it is always worth a correction.
_CHEAP = 0.025


def is_cheaper(space: Space, likelihood: InterpolatedLikelihood) -> bool:
    """Than sampling the conditional likelihood, whose search and proposals both grow with the
    number of parameters. The costs are in seconds on a nominal machine."""
    points = space.guess + np.outer([0, 0.1], 1 + np.arange(size := space.size)) / size
    slow = np.count_nonzero(np.ptp(likelihood.coordinates(space.theta(points)), axis=0))
    direct = (3000 + 40 * size**2) * (likelihood.rival_cost + 8e-6 * size)
    # A wide posterior's nodes multiply with each coordinate, and each adds to the sampling too.
    own = 0.3 + 12 * 5.0 ** (slow - 1) * (0.004 + sum(rung.cost for rung in likelihood.ladder[:2]))
    return bool(own < direct) or size > limits.PARAMETERS


def _pilot(plan: Plan, collapsed: Collapsed) -> Sample:
    """With the slopes at their least-squares guess."""
    fixed, wanted = collapsed.space.fixed, collapsed.space
    space = plan.space.fixing({name: fixed[name] for name in collapsed.names[1:]})
    likelihood = plan.problem.rough()
    assert likelihood is not None
    target = Target(space, likelihood, plan.runner)
    modes = find_modes(target, plan.random)
    sample = ImportanceSampler(target, plan.random).explore(modes, refine=False)
    u = wanted.from_theta(space.theta(sample.u))
    kept = np.isfinite(u).all(axis=1)
    return Sample(u[kept], sample.weights[kept] / sample.weights[kept].sum())


def _unchecked(plan: Plan, collapsed: Collapsed, pilot: Sample) -> Evaluated:
    """When not even one node could be had: the pilot, with coefficients from a part of the data."""
    likelihood = plan.problem.thinned().interpolated()
    assert likelihood is not None
    u = pilot.u[weighted.resample(pilot.weights, 100, plan.random)]
    part, row = Collapsed(plan.space, likelihood), central(collapsed.space.theta(u))
    values = plan.runner.evaluate(likelihood.statistics(0, part.centre(row), None), row)
    if not np.isfinite(values).all():
        raise ValueError(
            "the likelihood cannot be computed near the point estimate: look for extreme values "
            "in the data, and check that the priors and any fixed values suit their scale"
        )
    place = likelihood.coordinates(row)
    surrogate = Surrogate(part, [Spline(place, values)])
    sample = Evaluated(pilot.u, pilot.weights, np.zeros(len(pilot.u)), math.nan)
    return surrogate.completed(sample, plan.runner, plan.random)


def _change(plan: Plan, before: Surrogate, old: Sample, new: Evaluated) -> float:
    """The largest move of a 10%, 50% or 90% point, in sds. If they can, the `new` draws serve for
    both rungs, which leaves no Monte Carlo error to speak of."""
    likelihood = new.log_densities - plan.space.log_prior(new.u)
    logs = np.log(new.weights) + before.log_likelihood(plan.space.theta(new.u)) - likelihood
    weights = weighted.normalised(np.nan_to_num(logs, nan=-np.inf))
    if weighted.effective_size(weights) > weighted.effective_size(new.weights) / 3:
        old = Sample(new.u, weights)
    first, second = (
        weighted.quantiles(part.u, part.weights, [0.1, 0.5, 0.9]) for part in (old, new)
    )
    return float((np.abs(second - first) / (second[2] - second[0]) * 2.563).max())


def _check(
    plan: Plan, holds: bool, neighbours: Sequence[int | None], change: float
) -> Check | None:
    """`neighbours` has those of each rung that was reached."""
    if plan.runner.spent and not (holds and change <= _SETTLED):
        return Check.cut_short("route", plan.runner.spent, "the approximate likelihood was checked")
    if not holds:
        finding = f"{IN_DOUBT}the likelihood could not be interpolated over so wide a posterior"
        return Check(name="route", finding=finding, advice="give narrower priors")
    if len(neighbours) < 2:
        return None
    moved = f"the posterior moved by {change:.1f} sd between {neighbours[-2]} and {neighbours[-1]}"
    return Check.of(
        "route",
        change,
        _WORRYING,
        fine=f"{moved} neighbours",
        fault=f"{IN_DOUBT}{moved} neighbours, so it may still be off by about half of that",
        advice="predictions are far less sensitive, and a model that suits the data lessens it",
    )


def _drawn(plan: Plan, fit: Settled, goal: int) -> Evaluated:
    """Afresh, to that effective size."""
    sampler = ImportanceSampler(fit.surrogate.target(plan.runner, goal), plan.random)
    return fit.surrogate.completed(sampler.reach(goal, fit.sample), plan.runner, plan.random)


def _tests(plan: Plan, collapsed: Collapsed, sample: Sample) -> Checks | None:
    """With the coefficients held at one draw, so that their number does not matter. Their mean
    would leave residuals that are smaller than any simulation's."""
    theta = plan.space.theta(sample.u[weighted.resample(sample.weights, 400, plan.random)])
    others = central({name: theta[name] for name in collapsed.space.names})
    row = int(np.argmax(theta[name := collapsed.space.names[0]] == others[name]))
    space = plan.space.fixing({name: theta[name][row] for name in collapsed.names})
    u = space.from_theta(theta)
    u = u[np.isfinite(u).all(axis=1)]
    mode = Mode(space.from_theta(theta)[row], np.atleast_2d(np.cov(u.T)), 0.0)
    return run_checks(replace(plan, space=space), Sample(u, weighted.even(len(u)), modes=[mode]))


@dataclass(frozen=True)
class _Reached:
    """A rung of the ladder, and its posterior."""

    rung: Rung
    fit: Settled
    sample: Evaluated
    #: From the rung below: the largest move in sds, and that of the log evidence.
    change: float
    gain: float


def _climb(plan: Plan, collapsed: Collapsed, pilot: Sample) -> Iterator[_Reached]:
    """Each rung in turn, while the last one held and still moved the posterior."""
    last, goal = None, cheap_size(min(plan.ess, _TESTED_SIZE))
    for number, rung in enumerate(collapsed.likelihood.ladder):
        design = Design(collapsed, number, last.fit if last else None, plan.runner, plan.random)
        if (fit := design.settle(last.fit.sample if last else pilot, goal)) is None:
            return
        if isinstance(fit.sample, Evaluated):
            sample = fit.surrogate.completed(fit.sample, plan.runner, plan.random)
        else:
            sample = _drawn(plan, fit, goal)
        sample.keep(plan.space, plan.runner)
        change = gain = math.inf if rung.neighbours else 0.0
        if last and (last.rung.neighbours or 0) >= _FEWEST_NEIGHBOURS:
            change = _change(plan, last.fit.surrogate, last.sample, sample)
            gain = abs(sample.log_mass - last.sample.log_mass)
        yield (last := _Reached(rung, fit, sample, change, gain))
        if change <= _SETTLED or plan.runner.spent or not fit.holds:
            return


def _source(likelihood: InterpolatedLikelihood, neighbours: int | None, nodes: int) -> str:
    name = "the likelihood" if neighbours else "the exact likelihood"
    source = f"{name if likelihood.exact else 'expectation propagation'} at {nodes} nodes"
    return f"{source}, with each site given {neighbours} neighbours" if neighbours else source


def interpolated(plan: Plan) -> Approximation | None:
    """None if the model offers no such likelihood, or if another way is cheaper or surer."""
    likelihood = plan.problem.interpolated()
    if likelihood is None or not is_cheaper(plan.space, likelihood):
        return None
    collapsed = Collapsed(plan.space, likelihood)
    pilot, reached, cycles, checks = _pilot(plan, collapsed), list[_Reached](), [], None
    for top in _climb(plan, collapsed, pilot):
        reached.append(top)
        cycles.append(plan.stage(top.sample, "conditional"))
        later = likelihood.ladder[len(reached) :]
        if math.isfinite(top.change) and later and later[0].cost > _COSTLY:
            # Go on to a costly rung only to avoid a warning, and only if the model fits.
            checks = checks or _tests(plan, collapsed, top.sample)
            hopeful = _WORRYING < top.change < _SHRINKING * reached[-2].change
            if not hopeful or checks is None or checks.faults:
                break
    has_rival = math.isfinite(likelihood.rival_cost) and plan.space.size <= limits.PARAMETERS
    if has_rival and not (plan.runner.spent or (reached and reached[-1].fit.holds)):
        return None
    if not reached:
        source = "a part of the data"
        check = _check(plan, False, [], math.inf)
        return Approximation(
            sample=_unchecked(plan, collapsed, pilot),
            source=source,
            cycles=(),
            checks=None,
            references=[],
            alone=(Route.UNCHECKED.format(source=source), check),
            evidence_error=None,
        )

    top, nodes = reached[-1], sum(part.fit.nodes for part in reached)
    sample, neighbours = top.sample, top.rung.neighbours
    climbed = [part.rung.neighbours for part in reached]
    checks = checks or _tests(plan, collapsed, sample)
    if plan.ess > _TESTED_SIZE and not plan.runner.spent:
        sample = _drawn(plan, top.fit, cheap_size(plan.ess))
    holds = top.fit.holds and math.isfinite(top.change)
    details: dict[str, float] = {"nodes": nodes} | (
        {"neighbours": neighbours} if neighbours else {}
    )
    route, source = Route.INTERPOLATED, _source(likelihood, neighbours, nodes)
    if neighbours and holds:
        route, details["approximation_shift"] = Route.NEIGHBOURS, top.change
    needless = holds and likelihood.exact and top.change <= _WORRYING
    affordable = likelihood.reference_cost <= max(_CHEAP, 3 * top.rung.cost)
    centre = plan.space.theta(sample.modes[0].point[None])
    return Approximation(
        sample=sample,
        source=source,
        cycles=tuple(cycles),
        checks=checks,
        references=plan.problem.references(centre, top.rung) if affordable and not needless else [],
        alone=(
            route.format(source=source, change=top.change, fewer=climbed[-2:][0]),
            _check(plan, holds, climbed, top.change),
        ),
        # More neighbours would move it again, usually by less.
        evidence_error=top.gain if holds else None,
        redraw=partial(_drawn, plan, top.fit),
        details=details,
    )
