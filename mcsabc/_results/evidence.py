"""A fit's marginal likelihood, as the record has it or completed by further work."""

import math

import numpy as np

from .._base import limits, streams, weighted
from .._contract.hierarchy import NormalPrior
from .._engine.machine import local_machine, serial_blas
from .._engine.runner import Runner
from .._inference.sampling.annealing import log_integral
from .fitted import Fitted

#: A standard error that draws a warning.
LARGE_ERROR = 0.5
#: Posterior draws at which a filter is run, its first number of particles, and the sd aimed at.
_DRAWS, _PARTICLES, _NOISE = 32, 1024, 0.6
#: Particles times observations in one filter.
_MOST_WORK = 2e8


def _why_none(posterior: Fitted) -> str:
    record = posterior.record
    if record.settings["model"].startswith(("Simulator", "Composite", "MaxStable")):
        return "the model has only a simulator, or parts such as pair densities, and no likelihood"
    if record.method not in ("auto", "exact"):
        return f"method={record.method!r} does not measure it; fit with the default method"
    if record.evidence is None:
        return "it was saved by a release that did not keep it; fit the model again"
    return (
        f"its likelihood could not be computed reliably (the fit was by {record.route}); "
        "see the fit's warnings"
    )


def _beyond_the_conditional(posterior: Fitted) -> tuple[float, float]:
    """The log mean ratio of the likelihood to the conditional one, and its standard error."""
    problem = None if posterior.model is None else posterior.model._bind(posterior.data)
    if not (
        problem and (make := problem.factor_filter()) and (conditional := problem.approximate())
    ):
        raise ValueError(
            "the fit has no log evidence: its likelihood is only approximate, with no exact or "
            "unbiased one to correct it"
        )
    runner = Runner(local_machine(), streams.derived(posterior.record.seed, "evidence"))
    theta = posterior._theta(_DRAWS, None)
    most = max(min(_MOST_WORK / len(posterior.data), limits.PARTICLES), 64)
    count, own = min(_PARTICLES, most), runner.evaluate(conditional, theta)
    while True:
        ratios = runner.evaluate(make(int(count)), theta) - own
        if not (spread := float(ratios.std(ddof=1))) > _NOISE or count >= most:
            break
        count = min(count * max((spread / _NOISE) ** 2, 3), most)
    if not np.isfinite(spread):
        raise ValueError(
            "the fit has no log evidence: the particle filter finds the data impossible"
        )
    # The mean of few log-normal values is usually low, by more than their own spread shows.
    error = math.sqrt(min(math.expm1(min(spread, 20) ** 2) / _DRAWS, spread**2 + spread**4 / 4))
    return float(weighted.log_sum(ratios)) - math.log(_DRAWS), error


def _annealed(posterior: Fitted) -> tuple[float, float]:
    """What Markov chains leave out: the integral itself, and its standard error."""
    model, kept, machine = posterior._model(), posterior._kept, local_machine()
    hierarchy = model._bind(posterior.data).hierarchy()
    assert hierarchy is not None
    nodes, pool = (dict(zip(model.names, kept[key].T, strict=False)) for key in ("nodes", "pool"))
    whitening = hierarchy.given(NormalPrior(kept["mean"], kept["root"])).around(nodes, machine)
    steps, seed = int(posterior.record.details["steps"]), posterior.record.seed
    found = log_integral(whitening, pool, kept["pool"][:, -1], steps, seed, machine)
    if not np.isfinite(found).all():
        raise ValueError("the fit has no log evidence: its likelihood is not finite everywhere")
    return found


def log_evidence(posterior: Fitted) -> tuple[float, float]:
    """With its standard error."""
    if not (found := posterior.record.evidence):
        raise ValueError(f"the fit has no log evidence: {_why_none(posterior)}")
    if not (posterior._kept or "bias_simulations" in posterior.record.details):
        return found["log"], found["error"]
    with serial_blas(), np.errstate(all="ignore"):
        change, error = (_annealed if posterior._kept else _beyond_the_conditional)(posterior)
    return found["log"] + change, math.hypot(found["error"], error)
