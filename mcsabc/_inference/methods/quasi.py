"""Quasi-posteriors: the prior times a power of a composite likelihood."""

from dataclasses import replace

import numpy as np

from ..._base import weighted
from ..plan import Outcome, Plan
from ..point import simulated_scores
from ..sampling.importance import explore, importance_sample
from ..sampling.mode import find_mode
from ..sampling.target import Target

#: Simulations at the point estimate for Pauli's adjustment.
_CALIBRATION_SETS = 4000


def _pauli_factor(plan: Plan, target: Target) -> float:
    """tr(H^-1 J) / p at the maximum composite likelihood estimate, from simulated scores."""
    mode = find_mode(replace(target, penalised=False), plan.random)
    scores = simulated_scores(plan, plan.stacks[0], mode, _CALIBRATION_SETS)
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
    factor = _pauli_factor(plan, target) if calibrated else 1.0
    target = replace(target, power=1 / factor)
    mode = find_mode(target, plan.random)
    sample = importance_sample(target, explore(target, mode, plan.random), plan.ess, plan.random)
    outcome = Outcome(sample, sample.ess, mode.point)
    outcome.record = {
        "components": tuple(part.name for part in plan.stacks[0]),
        "details": {"calibration_factor": factor} if calibrated else {},
    }
    return outcome


def composite(plan: Plan) -> Outcome:
    return _run(plan, calibrated=False)


def calibrated(plan: Plan) -> Outcome:
    return _run(plan, calibrated=True)
