"""The one call."""

import contextlib
import math
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._base import limits, streams, validate
from ._base.joint import Priors
from ._base.priors import describe
from ._base.space import Space
from ._base.types import Seed
from ._contract.check import Check
from ._contract.model import Model, Problem
from ._contract.record import Record
from ._contract.settings import Budget, Estimator, Sampler
from ._engine.checkpoint import Checkpoint, digest
from ._engine.machine import local_machine, serial_blas
from ._engine.progress import Progress
from ._engine.remote import Remote
from ._engine.runner import Runner
from ._inference import choice
from ._inference.plan import Outcome, Plan
from ._results.fitted import prior_curves
from ._results.posterior import Posterior
from .scores import Scores

_Settings = TypeVar("_Settings", Budget, Estimator, Sampler)


def fit(
    model: Model,
    data: ArrayLike,
    *,
    prior: Priors | None = None,
    method: str = "auto",
    scores: Scores | Sequence[Scores] | Sequence[str] | None = None,
    ess: int = 1000,
    seed: Seed = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    budget: Budget | None = None,
    sampler: Sampler | None = None,
    estimator: Estimator | None = None,
) -> Posterior:
    """Sample the posterior of a model's parameters.

    Parameters
    ----------
    model
        One of `mcsabc.models`.
    data
        Anything array-like. NaN is a gap. Labels that are times put the rows in order, and any
        labels pair them with those of covariates and sites.
    prior
        Maps a name to a continuous SciPy distribution, which is truncated to the parameter's
        domain, or to a number, which fixes it. Names left out take the model's default. A tuple of
        names takes a `multivariate_normal`, a `multivariate_t` or a `dirichlet`.
    method
        ``"auto"`` samples the conditional likelihood's posterior, and checks and corrects it. It
        becomes ``"adaptive"`` (Algorithm 1) if `scores`, `sampler` or `estimator` is given. The
        others are ``"mcs"``, ``"ics"``, ``"composite"``, ``"calibrated"``, ``"exact"`` and
        ``"pmcmc"``.
    scores
        The components, from `mcsabc.scores`; by default the model's own. A list of names chooses
        among those. For ``"adaptive"`` a list of stacks makes each replace the one before.
    ess
        The effective sample size to reach.
    seed
        The same seed gives the same draws for any `threads` or `executor`, on like machines. With
        none, one is drawn and recorded. A NumPy Generator or SeedSequence serves too.
    threads
        By default all the cores, or one for each task of an `executor`.
    executor
        A `concurrent.futures.Executor` or a `dask.distributed.Client` to run simulations on.
    checkpoint
        A file from which the same call resumes, with the draws of an unbroken run.
    progress
        Whether to show a progress bar; by default only on terminals and in notebooks.
    budget, sampler, estimator
        Rarely changed settings.

    Raises
    ------
    ValueError, TypeError
        For bad input, before any simulation.

    Warns
    -----
    McsabcWarning
        When the result is in doubt. The posterior prints its warnings too.

    Examples
    --------
    >>> from scipy import stats
    >>> from mcsabc import models
    >>> model = models.StochasticVolatility()
    >>> y = model.simulate({"tau2": 0.25, "gamma": 0.95, "sigma2": 1}, 1000, seed=1)
    >>> posterior = fit(model, y, prior={"gamma": stats.uniform(0, 1), "sigma2": 1}, seed=1)
    >>> posterior.names, posterior.mean().round(2).tolist()[1]
    (('tau2', 'gamma'), 0.95)
    """
    check_model(model)
    ess = validate.whole(ess, "ess", 1, limits.ESS)
    if (
        isinstance(method, str)
        and method == "auto"
        and any(part is not None for part in (scores, sampler, estimator))
    ):
        method = "adaptive"
    budget, sampler, estimator = (
        _given(budget, Budget),
        _given(sampler, Sampler),
        _given(estimator, Estimator),
    )
    machine = local_machine(threads)
    remote = None if executor is None else Remote(executor, machine.threads if threads else 1)
    run_seed = validate.seed_or_new(seed)
    announce = _Announcer()
    with serial_blas(), contextlib.ExitStack() as cleanup:
        model, data, calendar = model._arrange(data)
        problem = model._bind(data)
        cleanup.callback(problem.release)
        problem.doubts = [*(calendar.doubts if calendar else ()), *problem.doubts]
        space = problem.space(prior)
        chosen = choice.method_for(problem, method)
        given = choice.scores_for(problem, method, scores)
        stacks = choice.stacks_for(problem, method, given)
        for stack in stacks[-1:] if isinstance(given, Scores) else stacks:
            problem.check_stack(stack, estimator, space.names)
        settings: dict[str, Any] = {
            "scores": None if given is None else repr(given),
            "terms": [
                part._plain() for part in (given if isinstance(given, list) else [given]) if part
            ],
            "ess": ess,
            "sampler": _plain(sampler),
            "estimator": _plain(estimator),
        }
        bar = Progress(progress)
        cleanup.callback(bar.close)
        journal = None
        if checkpoint is not None:
            identity = _identity(problem, space) | {"settings": digest(method, settings)}
            journal = Checkpoint(
                checkpoint,
                identity,
                None if seed is None else run_seed,
                run_seed,
                user_code=model._user_code,
            )
            cleanup.callback(journal.save)
            run_seed = journal.seed
        runner = Runner(
            machine,
            # Keep the fit's streams apart from those of `Model.simulate` with the same seed.
            streams.derived(run_seed, "fit"),
            simulations=budget._most_simulations(ess),
            seconds=budget.seconds or math.inf,
            progress=bar,
            checkpoint=journal,
            remote=remote,
        )
        random = streams.generator(run_seed, "sampler")
        plan = Plan(
            problem, space, stacks, ess, sampler, estimator, runner, random, method, announce
        )
        with np.errstate(all="ignore"):
            outcome = choice.run(chosen, plan)
            notes = model._notes(space.theta(outcome.sample.u), outcome.sample.weights)
            outcome.record["notes"] = (*(calendar.notes if calendar else ()), *notes)
            settings["budget"] = _plain(budget)
            posterior = _posterior(plan, method, run_seed, settings, outcome)
    for check in outcome.checks:
        announce(check)
    if calendar is None:
        return posterior
    return replace(posterior, dates=calendar.dates, _zone=calendar.zone, _steps=calendar.steps)


class _Announcer:
    """Gives each check's warning once, at the line that called `fit`."""

    def __init__(self) -> None:
        self._given: set[Check] = set()
        self._depth = _depth()

    def __call__(self, check: Check) -> None:
        if check.warning and check not in self._given:
            self._given.add(check)
            warnings.warn(check.warning, stacklevel=3 + _depth() - self._depth)


def _depth() -> int:
    return sum(1 for _ in traceback.walk_stack(sys._getframe()))


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        hint = f"; call it, as in {model.__name__}()" if isinstance(model, type) else ""
        raise TypeError(f"model must be one of mcsabc.models, not {type(model).__name__}{hint}")


def _given(settings: _Settings | None, kind: type[_Settings]) -> _Settings:
    if settings is not None and not isinstance(settings, kind):
        raise TypeError(
            f"{kind.__name__.lower()} must be an mcsabc.{kind.__name__}, not {settings!r}"
        )
    return kind() if settings is None else settings


def _plain(settings: Budget | Estimator | Sampler) -> dict[str, Any]:
    values = {part.name: getattr(settings, part.name) for part in fields(settings)}
    return {
        name: repr(value) if isinstance(value, Scores) else value for name, value in values.items()
    }


def _identity(problem: Problem, space: Space) -> dict[str, str]:
    """Fingerprints for a checkpoint. A prior is known by its quantiles, however it was written."""
    levels = np.array([0.01, 0.3, 0.5, 0.9])
    return {
        "data": digest(problem.data),
        "model": digest(repr(problem.model), *problem.model._fingerprint()),
        "priors": digest(
            space.fixed,
            *(prior.quantile(levels) for prior in space.priors.values()),
            *(part for joint in space.joints for part in (joint.names, joint.fingerprint())),
        ),
    }


def _posterior(
    plan: Plan, method: str, seed: int, settings: dict[str, Any], outcome: Outcome
) -> Posterior:
    space, runner, problem = plan.space, plan.runner, plan.problem
    point = (
        {}
        if outcome.point is None
        else dict(zip(space.names, space.natural(outcome.point).tolist(), strict=True))
    )
    draws = space.natural(outcome.sample.u)
    outcome.record.setdefault("evidence", {})
    record = Record(
        method=method,
        seed=seed,
        settings={
            "version": _core.VERSION,
            "model": repr(problem.model),
            "prior": {name: describe(prior.distribution) for name, prior in space.priors.items()},
            "given priors": space.chosen,
            **(
                {"joint priors": [list(part.names) for part in space.joints]}
                if space.joints
                else {}
            ),
            **settings,
            "threads": runner.machine.threads,
            "instructions": runner.machine.instructions,
        },
        fixed=space.fixed,
        point_estimate=point,
        simulations=runner.simulations,
        elapsed=runner.elapsed,
        checks=tuple(outcome.checks),
        warnings=tuple(str(check.warning) for check in outcome.checks if check.warning),
        **outcome.record,
    )
    return Posterior(
        names=space.names,
        draws=draws,
        weights=outcome.sample.weights,
        ess=outcome.ess,
        record=record,
        model=problem.model,
        data=problem.data,
        _prior_curves=prior_curves(space, draws),
        _kept=outcome.kept,
        _priors=space.asked,
    )
