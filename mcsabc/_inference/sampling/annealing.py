"""The evidence of a model whose posterior came from Markov chains, by annealing (Neal, 2001).

The chains run from a pool of proposals and a standard normal z to the posterior, and back. What
the finite speed loses on the way up it gains on the way down, so the mean of the two is nearly free
of bias.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base import streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta, take
from ..._contract.hierarchy import LANES, Whitening
from ..._engine.task import in_threads
from .chains import CHAINS

#: Steps of the first try; the standard error aimed at; and the most seconds on a nominal machine.
_FIRST, _AIM, _MOST_COST = 16, 0.1, 30.0
#: The power rises as this power of the step, since the density changes fastest near zero.
_BEND = 3


def _sweeps(
    whitening: Whitening,
    pool: Theta,
    logs: Floats,
    count: int,
    steps: int,
    powers: Sequence[float],
    random: np.random.Generator,
    machine: Machine,
) -> Floats:
    """For each of `count` chains, the integral of its log ratio over the power: up, and down."""
    rows = random.integers(len(logs), size=count)
    chains = whitening.chains(
        take(pool, rows), random.standard_normal((count, whitening.size)), machine
    )
    ratios = []
    for power in (*powers, *powers[::-1]):
        new = random.integers(len(logs), size=count)
        thresholds = np.log1p(-random.random(count)) + power * (logs[rows] - logs[new])
        rows = np.where(chains.propose(take(pool, new), thresholds, power) > thresholds, new, rows)
        chains.travel(steps, random, power)
        ratios.append(logs[rows] + chains.excess)
    # Integrate over the powers by the midpoint rule.
    widths = np.diff(np.linspace(0, 1, len(powers) + 1) ** _BEND)
    up, down = np.split(np.array(ratios), 2)
    return np.column_stack([widths @ up, widths[::-1] @ down])


def log_integral(
    whitening: Whitening, pool: Theta, logs: Floats, steps: int, seed: int, machine: Machine
) -> tuple[float, float]:
    """Of the mean over the `pool` of the likelihood times ``exp(logs)``; and its standard error."""
    cost = 2 * CHAINS * (whitening.factor_cost + steps * whitening.step_cost)
    together, count = CHAINS // 2 if cost < 0.1 else LANES, _FIRST
    while True:
        powers = (((np.arange(count) + 0.5) / count) ** _BEND).tolist()

        def run(part: int, count: int = count, powers: list[float] = powers) -> Floats:
            random = streams.generator(seed, "annealing", count, part)
            return _sweeps(whitening, pool, logs, together, steps, powers, random, machine)

        up, down = in_threads(
            run, range(CHAINS // together), machine, together * whitening.memory
        ).T
        # Count a tenth of the gap between the two estimates as remaining bias.
        error = math.hypot(
            np.std(up + down, ddof=1) / 2 / math.sqrt(CHAINS), np.mean(down - up) / 10
        )
        most = int(_MOST_COST / cost)
        if not error > _AIM or most < 2 * count:
            return float(np.mean(up + down) / 2), error
        count = int(min(max(1.2 * count * (error / _AIM) ** 2, 2 * count), 8 * count, most))
