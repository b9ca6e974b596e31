"""Tests of a user's composite likelihoods, on simulations at the point estimate."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import weighted
from .._base.types import Floats, in_words
from .._contract.check import Check
from ..scores._layouts import Stack
from .plan import Plan
from .point import stencil_at

_SIMULATIONS = 448
#: The chance that sound components fail; and in its own sds, a mean score too small to matter.
_LEVEL, _MARGIN = 0.002, 0.1
#: A variance, in a correlation matrix, that is only the error of the differences.
_SINGULAR = 1e-7
_LEAST_SHARE = 1e-3


class Audit(NamedTuple):
    check: Check
    #: How many leading components it takes to identify the parameters.
    identifying: int


def _unidentified(scores: Floats) -> Floats:
    """From data sets by components by parameters: how much of each parameter lies in directions
    along which no component changes."""
    rows = scores.reshape(-1, scores.shape[2])
    rows = rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    variances, directions = np.linalg.eigh(rows.T @ rows)
    return np.asarray(np.square(directions[:, variances < _SINGULAR]).sum(axis=1))


def _identifying(scores: Floats) -> int:
    """How many leading components it takes to have, in every direction, a share of the variance of
    all the scores that is more than the error of the differences."""
    rows = scores.reshape(-1, scores.shape[2])
    white = scores @ weighted.whitener(rows, weighted.even(len(rows)))
    shares = np.einsum("ikp,ikq->kpq", white, white).cumsum(axis=0) / len(rows)
    return int(np.argmax(np.linalg.eigvalsh(shares).min(axis=1, initial=1) > _LEAST_SHARE)) + 1


def audit(plan: Plan, stack: Stack, point: Floats, covariance: Floats) -> Audit:
    """The score of a likelihood has mean zero at the parameters that made the data."""
    space, parts = plan.space, [part for part in stack if part.kind != "summary"]
    summary = plan.scores_at(stencil_at(space, point, covariance, step=1.0))(parts)
    theta = space.theta(np.tile(point, (_SIMULATIONS, 1)))
    plan.runner.progress.stage("testing the components", _SIMULATIONS)
    scores = plan.runner.spend(summary, theta).reshape(-1, len(parts), space.size)
    finite = np.asarray(np.isfinite(scores).all(axis=2))
    if finite.all(axis=1).mean() < 0.9:
        worst = parts[finite.mean(axis=0).argmin()].name
        either = "simulate, or its " * (len(parts) == 1 or not np.ptp(finite.sum(axis=0)))
        raise ValueError(
            f"the model's {either}component {worst!r} is not finite for "
            f"{1 - finite.all(axis=1).mean():.0%} of the data sets simulated at the point "
            f"estimate, {in_words(theta)}"
        )
    scores = scores[finite.all(axis=1)]
    lacking = _unidentified(scores) > 0.01
    # Plain statistics may identify what the components do not.
    if lacking.any() and len(parts) == len(stack):
        names = [name for name, lacks in zip(space.names, lacking, strict=True) if lacks]
        fault = f"depends on {names[0]}" if len(names) == 1 else f"tells {' from '.join(names)}"
        raise ValueError(
            f"no component identifies {' or '.join(names)}: none of "
            f"{', '.join(repr(part.name) for part in parts)} {fault} at {in_words(theta)}. Add a "
            "component that does, or fix a parameter with prior="
        )
    columns = scores.reshape(len(scores), -1)
    sds = weighted.sds(columns, weighted.even(len(columns))).reshape(scores.shape[1:])
    # Rounding can leave a trace of a parameter that cancels from a component.
    biases = np.abs(scores.mean(axis=0)) / (sds + 1e-6 * sds.max(axis=0))
    limit = _MARGIN - special.ndtri(_LEVEL / 2 / biases.size) / np.sqrt(len(scores))
    faults = [
        f"{part.name!r} ({min(row.max(), 999):.1f} sd from zero, for {space.names[row.argmax()]})"
        for part, row in zip(parts, biases, strict=True)
        if row.max() > limit
    ]
    check = Check.of(
        "components",
        float(biases.max()),
        float(limit),
        fine=f"every score has a mean within {biases.max():.2f} sd of zero",
        fault="the score of a likelihood has mean zero, but on the model's own simulations that of "
        f"the component {' and of '.join(faults)} has not, so it is not a likelihood for "
        "this simulator",
        advice="look for a missing normalising term, or a slip in it or in simulate. ABC stays "
        "valid, but may be less sharp; the point estimate and quasi-posteriors are biased",
    )
    plan.announce(check)
    return Audit(check, _identifying(scores))
