"""The default for a model whose latent values and coefficients are one normal vector.

With normal data that vector is integrated out, and the other parameters are sampled by importance.
Otherwise expectation propagation approximates the posterior, and Markov chains correct it.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ..._base import streams, weighted
from ..._base.types import Floats, Theta
from ..._contract.check import IN_DOUBT, Check
from ..._contract.hierarchy import TURN, Hierarchy, Integrated, Whitening
from ..._contract.record import Route
from ..checks import Checks, report_checks
from ..evidence import evidence
from ..misfit import finding
from ..plan import Outcome, Plan
from ..sampling.chains import CHAINS, Block, Coordinates, Run, Tuning, effective_sizes
from ..sampling.importance import ImportanceSampler
from ..sampling.mode import Mode, find_modes, newton_step
from ..sampling.proposals import Student, Transformed
from ..sampling.sample import Sample
from ..sampling.stand_in import Split
from ..sampling.target import Target
from ..sampling.warping import WarpedMap

#: Rounds of EP and of a search for the mode, and the move in sds at which they end.
_ROUNDS, _STILL = 25, 0.4
#: In sds: where EP is run to either side of the mode, and how far the chains may drift from there.
_SIDE, _DRIFT = 1.3, 1.5
#: Iterations in a block, at first and at most; and the most blocks of warming up.
_SHORT, _LONG, _MOST_WARM_UP = 12, 60, 40
#: The chances of acceptance that are aimed at, for the parameters and for z.
_MOVED, _TRAVELLED = 0.35, 0.75
#: The least effective size that can itself be measured, and the most iterations for each draw.
_LEAST_ESS, _MOST_ITERATIONS = 400, 60
#: Posterior draws at which the model's fit is tested, and the simulations at each.
_TESTED, _EACH = 8, 20
#: Proposals that are kept, for the evidence.
_POOL = 1000


@dataclass(frozen=True)
class _Found:
    sample: Sample
    route: str
    check: Check | None
    log_mass: float
    error: float
    whitening: Whitening
    #: Draws of the other parameters and of z, for the test of misfit.
    tested: tuple[Theta, Floats]
    details: dict[str, float] = field(default_factory=dict)
    kept: dict[str, Floats] = field(default_factory=dict)


def _no_draw_fits() -> ValueError:
    return ValueError(
        "the data put a coefficient where its prior is zero; check that prior's unit, and widen it"
    )


@dataclass(frozen=True)
class _Completing(Target):
    """Keeps the coefficients that the likelihood draws at each point."""

    drawn: dict[bytes, Floats] = field(default_factory=dict)

    def estimates(self, u: Floats, *, budgeted: bool = False) -> Floats:
        theta = self.space.theta(u)
        values = (self.runner.spend if budgeted else self.runner.evaluate)(self.likelihood, theta)
        self.drawn.update(zip(map(np.ndarray.tobytes, u), values[:, 1:], strict=False))
        logs = values[:, 0] + self.space.log_prior(u, theta)[: len(values)]
        return np.where(np.isfinite(values).all(axis=1) & np.isfinite(logs), logs, -np.inf)[:, None]


def _by_importance(plan: Plan, split: Split, integrated: Integrated) -> _Found:
    space, runner, random = split.space, plan.runner, plan.random
    whitening = integrated.around(space.theta(space.guess[None]), runner.machine)
    modes = find_modes(Target(space, whitening.likelihood(), runner), random)
    target = _Completing(space, whitening.likelihood(drawn=True), runner)
    sampler = ImportanceSampler(target, random)
    own, goal = sampler.explore(modes), int(1.2 * max(plan.ess, _LEAST_ESS))
    while True:
        own = sampler.reach(goal, own)
        u, logs = split.joined(own.u, np.array([target.drawn[row.tobytes()] for row in own.u]))
        logs += np.log(own.weights)
        if not np.isfinite(logs.max()):
            raise _no_draw_fits()
        sample = Sample(u, weighted.normalised(logs))
        sample.keep(plan.space, runner)
        if (
            sample.ess >= plan.ess
            or runner.spent
            or len(u) > _MOST_ITERATIONS * max(plan.ess, 1000) / 2
        ):
            break
        goal = int(own.ess * min(1.1 * plan.ess / sample.ess, 4))
    rows = weighted.resample(sample.weights, _TESTED, random)
    tested = space.theta(own.u[rows]), random.standard_normal((_TESTED, whitening.size))
    log_mass = own.log_mass + float(weighted.log_sum(logs))
    error = math.sqrt(weighted.mass_variance(sample.weights))
    return _Found(sample, Route.EXACT.value, None, log_mass, error, whitening, tested)


def _mode(plan: Plan, split: Split, integrated: Integrated) -> Mode:
    """Of EP's posterior. Each round climbs a likelihood that agrees with EP's where the last ended.

    The rounds converge as those of EM do, and Anderson's secant step hastens them."""
    space, point = split.space, split.space.guess
    last: tuple[Floats, Floats] | None = None
    mode: Mode | None = None
    for _ in range(_ROUNDS):
        matched = integrated.matched(space.theta(point[None]), plan.runner.machine)
        target = Target(space, matched, plan.runner)
        if mode is None:
            mode = find_modes(target, plan.random, 0, point[None])[0]
        else:
            mode = newton_step(target, point, mode.covariance)
        move = mode.point - point
        if np.abs(move @ mode.whitening).max() < _STILL or plan.runner.spent:
            break
        point = mode.point
        if last and (change := (move - last[1]) @ mode.whitening).any():
            share = np.clip(-(move @ mode.whitening) @ change / (change @ change), -0.5, 2.0)
            point = point + share * (mode.point - last[0]) * (np.abs(move).max() < 1)
        last = mode.point, move
    assert mode is not None
    return mode


def _nodes(centre: Floats, covariance: Floats) -> Floats:
    axes = _SIDE * weighted.square_root(covariance).T
    # A flat direction has a curvature that says nothing of its width.
    axes /= np.maximum(np.abs(axes).max(axis=1, keepdims=True) / 3, 1)
    return np.asarray(centre + np.vstack([0 * centre, axes, -axes]))


class _Sampler:
    def __init__(self, plan: Plan, split: Split, integrated: Integrated, mode: Mode) -> None:
        self._plan, self._split, self._integrated = plan, split, integrated
        self._centre_on(mode.point, mode.covariance)
        draws = (
            mode.point
            + plan.random.standard_normal((400, len(mode.point)))
            @ weighted.square_root(mode.covariance).T
        )
        self.u, self.z = (mode.point + draws[:CHAINS]) / 2, np.zeros((CHAINS, self.whitening.size))
        self.tuning = Tuning(Coordinates(split.space, draws, learn=False), 1.2, 2, _SHORT, 3)

    def _centre_on(self, centre: Floats, covariance: Floats) -> None:
        self._centre, self.nodes = Mode(centre, covariance, 0.0), _nodes(centre, covariance)
        self.whitening = self._integrated.around(
            self._split.space.theta(self.nodes), self._plan.runner.machine
        )

    def run(self) -> Block:
        runner, tuning = self._plan.runner, self.tuning
        task = Run(self._split.space, self.whitening, tuning, self.z)
        runner.progress.stage("chains", CHAINS * tuning.iterations)
        block = task.block(runner.evaluate(task, task.rows(self.u)))
        runner.charge(CHAINS * tuning.iterations)
        if not np.isfinite(block.coefficients).all():
            raise ValueError(
                "the likelihood cannot be computed near the point estimate: look for extreme "
                "values in the data, and check that the priors suit their scale"
            )
        self.u, self.z = block.u[-1], block.z
        return block

    def adapt(self, block: Block, draws: Floats, iterations: int) -> None:
        """To the latest block's acceptance, and to the shape of these draws."""
        stride = min(self.tuning.stride * np.clip(block.moved / _MOVED, 0.4, 2.0), TURN)
        # The chance of rejection goes as the square of the step.
        steps = block.steps * math.sqrt(np.clip((1 - block.travelled) / (1 - _TRAVELLED), 0.5, 3))
        draws = draws.reshape(-1, draws.shape[-1])
        fitted = np.ptp(draws, axis=0).all() and len(np.unique(draws[:, 0])) > 3 * (
            draws.shape[1] + 4
        )
        transport = Coordinates(self._split.space, draws) if fitted else self.tuning.transport
        self.tuning = Tuning(transport, float(stride), max(round(steps), 2), iterations)

    def warm_up(self) -> tuple[Block, bool]:
        """Until the chains stop drifting and spreading. Returns the last block, and whether they
        did."""
        before = None
        for _ in range(_MOST_WARM_UP):
            block = self.run()
            both = block.u if before is None else np.vstack([before.u, block.u])
            self.adapt(block, both[len(both) // 4 :], _SHORT)
            if self._plan.runner.spent:
                break
            flat = block.u.reshape(-1, block.u.shape[-1])
            offset = np.abs((flat.mean(axis=0) - self._centre.point) @ self._centre.whitening).max()
            if offset > _DRIFT * max(1, np.std(flat @ self._centre.whitening, axis=0).max() / 2):
                self._centre_on(
                    flat.mean(axis=0),
                    np.atleast_2d(np.cov(flat.T)) / 2 + self._centre.covariance / 2,
                )
                self.tuning, before = replace(self.tuning, warm_up=2), None
            elif before is not None and _is_steady(before.u, block.u):
                return block, True
            else:
                before = block
        return block, False


def _is_steady(first: Floats, second: Floats) -> bool:
    """Whether no mean or spread changed by more than its variation among the chains explains."""
    centre = second.mean(axis=(0, 1))
    before, after = (
        np.hstack([own.mean(axis=0), np.abs(own - centre).mean(axis=0)]) for own in (first, second)
    )
    changes = after - before
    return bool(
        (np.abs(changes.mean(axis=0)) <= 3 * changes.std(axis=0, ddof=1) / math.sqrt(CHAINS)).all()
    )


def _sample(split: Split, blocks: list[Block]) -> tuple[Sample, float]:
    """With the log mean of the weights. Its effective size is that of the worst mean, or 1.5
    times that of the worst spread."""
    own, coefficients = (
        np.vstack([getattr(block, name) for block in blocks]) for name in ("u", "coefficients")
    )
    count = len(own) * CHAINS
    u, logs = split.joined(own.reshape(count, -1), coefficients.reshape(count, -1))
    if not np.isfinite(logs.max()):
        raise _no_draw_fits()
    plain = Sample(u, weights := weighted.normalised(logs))
    # Ranks keep a logarithm's long tail from counting for more than it does in any summary.
    scores = special.ndtri((np.argsort(np.argsort(u, axis=0), axis=0) + 0.5) / count)
    sizes = np.abs(offsets := scores - weights @ scores)
    ess = math.inf
    for factor, values in ((1, offsets), (1.5, sizes - weights @ sizes)):
        terms = count * weights[:, None] * values
        lost = np.square(terms).mean(axis=0) / np.maximum(weights @ np.square(values), 1e-300)
        found = factor * effective_sizes(terms.reshape(len(own), CHAINS, -1)) / np.maximum(lost, 1)
        ess = min(ess, float(found.min()))
    noise = max(1 / ess - float(plain.mean_variances.max()), 0.0)
    return replace(plain, noise=noise), float(weighted.log_sum(logs)) - math.log(count)


def _by_chains(plan: Plan, split: Split, integrated: Integrated) -> _Found:
    runner, goal = plan.runner, max(plan.ess, _LEAST_ESS)
    mode = _mode(plan, split, integrated)
    sampler = _Sampler(plan, split, integrated, mode)
    block, steady = sampler.warm_up()
    blocks, wanted = [block] if steady or runner.spent else [], goal / CHAINS
    while True:
        if not runner.spent:
            sampler.tuning = replace(
                sampler.tuning,
                iterations=int(np.clip(wanted, _SHORT, _LONG * math.sqrt(goal / 1000) + _SHORT)),
            )
            blocks.append(block := sampler.run())
        sample, log_mass = _sample(split, blocks)
        sample.keep(plan.space, runner)
        count = len(sample.u)
        if sample.ess >= goal or runner.spent or count > _MOST_ITERATIONS * max(goal, 1000):
            break
        wanted = 1.05 * count / CHAINS * (goal / sample.ess - 1)
        sampler.adapt(block, np.vstack([own.u for own in blocks]), _SHORT)
    draws = np.vstack([own.u for own in blocks]).reshape(count, -1)
    shift = float(
        (np.abs(np.median(draws, axis=0) - mode.point) / (draws.std(axis=0) + 1e-300)).max()
    )
    route, check = Route.CHAINS.format(chains=CHAINS, iterations=count // CHAINS), None
    if runner.spent and not (steady and sample.ess >= _LEAST_ESS / 4):
        check = Check.cut_short("route", runner.spent, "the chains had settled")
    elif not steady:
        advice = "look for terms that the data cannot tell apart, or give narrower priors"
        check = Check(name="route", finding=f"{IN_DOUBT}the chains kept drifting", advice=advice)
    proposal = (
        Transformed(
            WarpedMap(draws, weighted.even(count)), Student(0 * mode.point, np.eye(len(mode.point)))
        )
        if sample.ess > 20
        else Student(mode.point, mode.covariance)
    )
    pool = proposal.sample(_POOL, plan.random)
    logs = split.space.log_prior(pool) - proposal.log_density(pool)
    names = plan.problem.model.names
    kept = {
        "nodes": np.column_stack([split.space.theta(sampler.nodes)[name] for name in names]),
        "pool": np.column_stack([*(split.space.theta(pool)[name] for name in names), logs]),
        "mean": split.prior.mean,
        "root": split.prior.root,
    }
    details = {
        "steps": sampler.tuning.steps,
        "correction_shift": shift * (split.space.names != ("",)),
    }
    tested = split.space.theta(sampler.u[:_TESTED]), sampler.z[:_TESTED]
    return _Found(sample, route, check, log_mass, 0.0, sampler.whitening, tested, details, kept)


def _tests(plan: Plan, found: _Found) -> Checks | None:
    if plan.runner.spent:
        return None
    seed = streams.derived(plan.runner.seed, "tests")
    gaps = found.whitening.discrepancies(*found.tested, _EACH, seed, plan.runner.machine)
    gaps = {name: own[np.isfinite(own)] for name, own in gaps.items()}
    if (count := min(map(len, gaps.values()), default=0)) < _TESTED * _EACH / 2:
        return None
    return Checks(count, {name: finding(own[:, None]) for name, own in gaps.items()}, 0.0)


def hierarchical(plan: Plan, hierarchy: Hierarchy) -> Outcome:
    split = Split(plan.space, plan.problem.parameters, hierarchy.coefficients)
    route = _by_importance if hierarchy.gaussian else _by_chains
    try:
        found = route(plan, split, hierarchy.given(split.prior))
    except np.linalg.LinAlgError:
        raise ValueError(
            "the terms' precision is singular near the point estimate: check that the priors and "
            "any fixed values suit the data's scale"
        ) from None
    sample, shift = found.sample, found.details.get("correction_shift")
    sample = replace(
        sample, u=sample.u[sample.weights > 0], weights=sample.weights[sample.weights > 0]
    )
    moved = "" if shift is None else f"; medians moved {shift:.2f} sd from its mode"
    check = found.check or Check(name="route", finding=found.route + moved)
    overlaps = hierarchy.overlaps(plan.space.theta(sample.u), sample.weights)
    outcome = Outcome(sample, sample.ess, sample.mean, checks=[check, *overlaps], kept=found.kept)
    outcome.record = {
        "route": found.route,
        "details": found.details,
        "cycles": (plan.stage(sample, "likelihood"),),
    }
    if check.passed:
        outcome.record |= evidence(plan, sample, found.log_mass, found.error)
    elif plan.runner.spent:
        outcome.record["stopped"] = plan.runner.spent.value
    report_checks(plan, outcome, _tests(plan, found), exact=check.passed)
    return outcome
