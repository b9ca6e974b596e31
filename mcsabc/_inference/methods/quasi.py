"""Quasi-posteriors: the prior times a power of a composite likelihood."""

from dataclasses import replace

import numpy as np

from ..._base import weighted
from ...scores._summary import Combined
from ..audit import audit
from ..plan import Outcome, Plan
from ..point import stencil_at
from ..sampling.importance import ImportanceSampler, steady_size
from ..sampling.mode import find_mode, find_modes
from ..sampling.target import Target

#: Simulations at the point estimate for Pauli's adjustment.
_CALIBRATION_SETS = 4000


def _pauli_factor(plan: Plan, target: Target) -> float:
    """tr(H^-1 J) / p at the maximum composite likelihood estimate, from simulated scores."""
    mode = find_mode(replace(target, penalised=False), plan.random)
    space, (parts,) = plan.space, plan.stacks
    stacked = plan.scores_at(stencil_at(space, mode.point, mode.covariance, step=0.2))(parts)
    summary = Combined(stacked, [part.weight for part in parts], space.size)
    theta = space.theta(np.tile(mode.point, (_CALIBRATION_SETS, 1)))
    scores = plan.runner.evaluate(summary, theta)[:, : space.size]
    scores = scores[np.isfinite(scores).all(axis=1)]
    variability = weighted.covariance(scores, np.full(len(scores), 1 / max(len(scores), 1)))
    factor = float(np.trace(mode.covariance @ variability)) / plan.space.size
    if not factor > 0:
        raise ValueError(
            "the scores do not vary at the estimate, so there is nothing to calibrate; "
            'use "composite"'
        )
    return factor


def _run(plan: Plan, *, calibrated: bool) -> Outcome:
    target = plan.target(plan.stacks[0])
    assert target is not None
    checks = []
    if plan.problem.users_components:
        mode = find_mode(target, plan.random)
        checks.append(audit(plan, plan.stacks[0], mode.point, mode.covariance).check)
    factor = _pauli_factor(plan, target) if calibrated else 1.0
    target = replace(target, power=1 / factor)
    modes = find_modes(target, plan.random)
    sampler = ImportanceSampler(target, plan.random)
    sample = sampler.reach(steady_size(plan.ess), sampler.explore(modes))
    outcome = Outcome(sample, sample.ess, modes[0].point, checks=checks)
    outcome.record = {
        "route": f"importance sampling of a {'calibrated ' * calibrated}composite likelihood",
        "components": tuple(part.name for part in plan.stacks[0]),
        "details": {"calibration_factor": factor} if calibrated else {},
    }
    return outcome


def composite(plan: Plan) -> Outcome:
    return _run(plan, calibrated=False)


def calibrated(plan: Plan) -> Outcome:
    return _run(plan, calibrated=True)
