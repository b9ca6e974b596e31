"""Features of the data given a draw of the latent values, set against simulations given the same.

If the model is right, a posterior draw is as good as the truth: its residuals, and the terms'
innovations, are distributed as the model says (Johnson, 2007).
"""

from collections.abc import Callable

import numpy as np

from ... import _core
from ..._base import kernels, streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints, Theta, take
from .._laws import Units
from .predictor import design_of, for_kernel, observe
from .system import System


def _successive(system: System) -> tuple[Ints, Ints] | None:
    """Pairs of rows that are one step apart, and alike in all else that the terms see."""
    effects, rows = system.observed.predictor.effects.values(), system.observed.rows
    steps = next((effect.steps[rows] for effect in effects if effect.steps is not None), None)
    if steps is None:
        return None
    others = np.array([0 * steps, *(part.series[rows] for part in effects)])
    order = np.lexsort([steps, *others])
    near = (np.diff(steps[order]) == 1) & ~np.diff(others[:, order]).any(axis=0)
    return (order[:-1][near], order[1:][near]) if near.sum() >= 10 else None


def _curves(system: System) -> dict[str, Floats]:
    """For each covariate of more than two values, what the regression leaves of its square."""
    found: dict[str, Floats] = {}
    for name, column in system.observed.predictor.known.covariates.items():
        own = column[system.observed.rows]
        if ((own > own.min()) & (own < own.max())).any():
            square = np.square((own - own.mean()) / own.std())
            rest = square - (system.full @ square) @ system.full / len(own)
            found |= {name: rest} if rest.std() > 1e-4 else {}
    return found


def _residuals(
    system: System, row: Theta, signals: Floats, machine: Machine
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """From data to their deviances, and the slopes of their log densities in the signal."""
    law = system.observed.law
    if law.gaussian:
        sd = np.sqrt(law.noise(row, Units(0.0, system.observed.scale)))
        return lambda values: (np.square(errors := (values - signals) / sd), errors)
    design, parameters = design_of(len(signals), system.observed.trials), for_kernel(law, row, {})

    def of(values: Floats) -> tuple[Floats, Floats]:
        kernel = _core.Observed(design, kernels.singles(values))
        logs, slopes, _ = kernel.expand(machine.instructions, parameters, signals[None])[:, 0]
        # The Poisson kernel measures a zero from a mean of 1.
        return np.abs(2 * (logs - (values == 0) * (law.kernel == "poisson"))), slopes

    return of


def _of_term(innovations: Floats) -> Floats:
    return np.asarray(
        np.log(np.square(innovations).max(axis=1) / np.square(innovations).mean(axis=1))
    )


def discrepancies(
    system: System, theta: Theta, latent: Floats, each: int, seed: int, machine: Machine
) -> dict[str, Floats]:
    observed, random = system.observed, streams.generator(seed, "misfit")
    law, pairs, curves = observed.law, _successive(system), _curves(system)
    bends = np.array(list(curves.values()))

    def features(values: Floats, deviances: Floats, slopes: Floats) -> dict[str, float]:
        roots, mean = np.sign(slopes) * np.sqrt(deviances), deviances.mean() + 1e-30
        found = {
            "spread": np.log(mean),
            "tails": np.log(deviances @ deviances / mean**2 + 1e-30),
            "largest value": np.log(deviances.max() / mean + 1e-30),
            "skewness": roots @ deviances / mean**1.5,
        }
        found |= {"zeros": np.sqrt(np.count_nonzero(values == 0))} if law.discrete else {}
        found |= {"short memory": roots[pairs[0]] @ roots[pairs[1]] / mean} if pairs else {}
        if curves:
            sizes = np.sqrt(np.square(bends) @ np.square(slopes)) + 1e-30
            found["curve"] = np.abs(bends @ slopes / sizes).max()
        return found

    gaps: dict[str, list[float]] = {}
    for k in np.flatnonzero(np.isfinite(latent).all(axis=1)):
        machine.check_time()
        row, signals = take(theta, slice(k, k + 1)), system.base + system.signals(latent[k])
        residuals = _residuals(system, row, signals, machine)
        own = features(system.values, *residuals(system.values))
        rows = take(theta, np.full(each, k))
        rows |= {"sigma2": rows["sigma2"] / observed.scale**2} if law.gaussian else {}
        for values in observe(
            law, rows, np.tile(signals, (each, 1)), observed.trials, random, machine
        ):
            for name, value in features(values, *residuals(values)).items():
                gaps.setdefault(name, []).append(value - own[name])
        for name, values in system.effects(latent[k : k + 1]).items():
            found = observed.predictor.effects[name].innovations(
                observed.predictor.own(name, row), values
            )
            if found is not None and found.size > 4:
                null = _of_term(random.standard_normal((each, found.size)))
                gaps.setdefault(f"term {name}", []).extend(null - _of_term(found))
    return {name: np.array(values) for name, values in gaps.items()}
