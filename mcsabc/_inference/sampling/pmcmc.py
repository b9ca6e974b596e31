"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010).

Proposals are independent of the chain's state and shaped like the posterior. They mix several
times faster than a random walk, and their particle filters can all run in parallel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base import limits
from ..._base.space import Space
from ..._base.types import Floats
from ..._engine.runner import Runner
from ..._engine.task import Task
from .sample import Sample
from .target import Target

#: Of the log-likelihood estimate, as the paper has it.
_TARGET_SD = 1.5
_TUNING_RUNS, _TUNING_ROUNDS = 96, 8
_ROUNDS = 60
_BURN_IN = 100


@dataclass(frozen=True)
class Trace:
    u: Floats
    ess: float
    particles: int
    log_likelihood_sd: float
    acceptance: float


def chain_ess(chain: Floats) -> float:
    """The smallest effective size over the columns, by Geyer's initial monotone sequence."""
    n, times = len(chain), []
    for column in chain.T:
        if np.ptp(column) == 0:
            return 1.0
        power = np.abs(np.fft.rfft(column - column.mean(), 2 * n)) ** 2
        covariances = np.fft.irfft(power)[: n - n % 2]
        pairs = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1))
        times.append(2 * np.maximum(pairs, 0).sum() / covariances[0] - 1)
    return float(n / max(1.0, *times))


def _tune(
    make: Callable[[int], Task], space: Space, point: Floats, runner: Runner
) -> tuple[int, float]:
    theta, particles = space.theta(np.tile(point, (_TUNING_RUNS, 1))), 64
    for number in range(_TUNING_ROUNDS):
        estimates = runner.evaluate(make(particles), theta)
        sd = float(estimates.std(ddof=1)) if np.isfinite(estimates).all() else math.inf
        wanted = 16 * math.ceil(
            min(particles * min((sd / _TARGET_SD) ** 2, 8), limits.PARTICLES) / 16
        )
        if (
            abs(sd / _TARGET_SD - 1) < 0.12
            or wanted in (0, particles)
            or number == _TUNING_ROUNDS - 1
            or runner.spent
        ):
            break
        particles = wanted
    return particles, sd


def _metropolis(log_weights: Floats, log_uniforms: Floats) -> list[int]:
    """The proposal that the chain holds at each step."""
    held, current, states = 0, -math.inf, []
    for step, (weight, uniform) in enumerate(
        zip(log_weights.tolist(), log_uniforms.tolist(), strict=True)
    ):
        if weight > current + uniform:
            held, current = step, weight
        states.append(held)
    return states


def particle_mcmc(
    make: Callable[[int], Task],
    space: Space,
    pilot: Sample,
    point: Floats,
    ess: int,
    runner: Runner,
    random: np.random.Generator,
) -> Trace:
    particles, sd = _tune(make, space, point, runner)
    target = Target(space, make(particles), runner)
    proposal = pilot.proposal(1.4, random, runner.machine)
    u, log_weights, log_uniforms = np.empty((0, space.size)), np.empty(0), np.empty(0)
    size = max(2000, 4 * ess)
    for _ in range(_ROUNDS):
        runner.progress.stage(f"particle MCMC, {particles} particles", size)
        new = proposal.sample(size, random)
        values = target(new, budgeted=True)
        new = new[: len(values)]
        u, log_weights = (
            np.vstack([u, new]),
            np.append(log_weights, values - proposal.log_density(new)),
        )
        log_uniforms = np.append(log_uniforms, -random.standard_exponential(len(new)))
        states = np.array(_metropolis(log_weights, log_uniforms))[_BURN_IN:]
        if not np.isfinite(log_weights[states[0]]):
            raise ValueError(
                "the particle filter finds the data impossible; it needs observation "
                'noise, so try "exact"'
            )
        reached = chain_ess(np.hstack([u[states], space.natural(u[states])]))
        if reached >= ess or runner.spent:
            break
        size = int(np.clip(1.05 * len(u) * (ess / reached - 1), 1000, len(u)))
    return Trace(u[states], reached, particles, sd, float(np.mean(np.diff(states) > 0)))
