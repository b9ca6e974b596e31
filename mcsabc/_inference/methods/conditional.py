"""The posterior of the conditional likelihood, sampled directly."""

import numpy as np

from ..._base import weighted
from ..._contract.record import Route
from ..checks import run_checks
from ..plan import Plan
from ..sampling.correction import correct
from ..sampling.importance import Evaluated, ImportanceSampler, cheap_size
from ..sampling.mode import Mode, find_modes
from ..sampling.target import Target
from .approximation import Approximation

#: From this many observations, a polynomial is tried for the conditional's own log density. With
#: fewer it seldom holds, and evaluations are cheap.
_LONG = 500
#: Its two batches of points. The second tests it in the tails that the first has found.
_NORMAL_POINTS = (128, 192)


def _nearly_normal(plan: Plan, target: Target, mode: Mode, wanted: int) -> Evaluated | None:
    """Laplace's approximation, corrected by a few values of `target`, if that holds."""
    size = plan.space.size
    # A wider proposal leaves the correction room to move the mass.
    spread = 1 + 0.9 / size
    z = spread * plan.random.standard_normal((int(2.2 * wanted), size))
    u, values = mode.point + z @ weighted.square_root(mode.covariance).T, -0.5 * (z * z).sum(axis=1)
    if not np.isfinite(plan.space.log_prior(u)).all():
        return None
    log_mass = mode.log_mass - mode.log_density + size / 2 * np.log(2 * np.pi)
    normal = Evaluated(
        u, weighted.normalised(values * (1 - spread**-2)), values, log_mass, modes=[mode]
    )
    # This error comes on top of the next correction's, so it is held to a third of that.
    correction = correct(normal, target, 10 * plan.ess, plan.random, counts=_NORMAL_POINTS)
    return correction.sample if correction.holds and correction.sample.ess > 0.9 * wanted else None


def conditional(plan: Plan) -> Approximation | None:
    """None if the model has none, or if it is far from the full likelihood and nothing corrects
    it."""
    problem, space = plan.problem, plan.space
    if (likelihood := problem.approximate()) is None:
        return None
    target = Target(space, likelihood, plan.runner)
    modes = find_modes(target, plan.random)
    centre = space.theta(modes[0].point[None])
    references, close = problem.references(centre), problem.conditional_is_close(centre)
    if not (close or references):
        return None
    wanted = cheap_size(plan.ess, noisy=not references)
    long = close and problem.data.size >= _LONG
    sample = _nearly_normal(plan, target, modes[0], wanted) if long and len(modes) == 1 else None
    sampler = ImportanceSampler(target, plan.random)
    pilot = sample or sampler.explore(modes)
    checks = run_checks(plan, pilot, thorough=not references)
    exact = sample is None and likelihood is problem.exact()
    sample = sample or sampler.reach(wanted, pilot)
    return Approximation(
        sample=sample,
        source="conditional likelihood",
        cycles=(plan.stage(sample, "conditional"),),
        checks=checks,
        references=[] if exact else references,
        alone=(Route.EXACT, None) if exact else None,
        # A user's density is tabulated for simulations, which cannot see what its cells blur.
        has_score=close and not problem.model._user_code,
    )
