"""The bias of the conditional likelihood's score, measured by simulation at its mode.

An approximate filter's score does not have mean zero. This is the paper's regression where its
slope is known: the intercept that simulations give is the whole adjustment.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Floats
from ..scores import conditional
from .plan import Plan
from .point import stencil_at
from .sampling.mode import Mode

#: Of the differences, in posterior standard deviations.
_STEP = 0.3
#: The bias is known at the mode only, so its effect levels off this many standard deviations away.
_REACH = 3.0


@dataclass(frozen=True)
class Bias:
    mode: Mode
    #: What to add to the log-likelihood's gradient.
    gradient: Floats
    simulations: int
    #: The variance that the simulations' noise adds to a mean, in posterior variances.
    noise: float
    #: The most by which the score's variance surely differs from its curvature along an axis, as a
    #: share of the posterior's precision. For a true likelihood they are equal.
    information_gap: float

    def log_weights(self, u: Floats) -> Floats:
        whitening = self.mode.whitening
        z = _REACH * np.tanh((u - self.mode.point) @ whitening / _REACH)
        return np.asarray(z @ np.linalg.solve(whitening, self.gradient))


def measure_bias(plan: Plan, mode: Mode, count: int, *, budgeted: bool) -> Bias | None:
    """None if most simulations fail."""
    space, runner, size = plan.space, plan.runner, plan.space.size
    stencil = replace(stencil_at(space, mode.point, mode.covariance, step=_STEP), wide=True)
    parts = plan.problem.components(conditional())
    summary, likelihood = plan.scores_at(stencil)(parts), plan.problem.approximate()
    assert likelihood is not None
    runner.progress.stage("bias", count)
    run = runner.spend if budgeted else runner.evaluate
    simulated = run(summary, space.theta(np.tile(mode.point, (count, 1))))[:, : 2 * size]
    rows = simulated[np.isfinite(simulated).all(axis=1)]
    if len(rows) < max(len(simulated) / 2, 2):
        return None
    # The summary's points share one search for each peak, so it is not quite the likelihood's
    # gradient. The observed data show the difference.
    excess = summary.observe(runner.machine)[:size]
    excess = excess - stencil.gradient @ runner.evaluate(likelihood, stencil.theta)
    steps = np.linalg.norm(stencil.axes @ mode.whitening, axis=1)
    scores = (rows[:, :size] - rows[:, :size].mean(axis=0)) @ stencil.axes.T / steps
    gaps = scores**2 + rows[:, size:] / steps**2
    information_gap = np.abs(gaps.mean(axis=0)) - 3 * gaps.std(axis=0) / np.sqrt(len(rows))
    gradient = excess - rows[:, :size].mean(axis=0)
    if not np.isfinite([*gradient, *information_gap]).all():
        return None
    noise = float(scores.var(axis=0).max()) / len(rows)
    return Bias(mode, gradient, len(rows), noise, max(float(information_gap.max()), 0.0))
