"""Whether a user's sampler draws from the user's density."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._base import streams, validate
from .._base.types import Floats, Seed, Theta
from .._results.display import Result, Rows, label_ticks
from ..models import LatentGaussian, Model, StateSpace
from ..models._user.state_space import CHECKED_STEPS
from ..models._user.suitability import STATIONARY, drifts

_LEVEL = 0.001
#: The change in a parameter, as a share of its size, between the two densities of a test.
_STEP = 1e-4


@dataclass(frozen=True, repr=False)
class SamplerCheck(Result):
    """Each of `z` is standard normal if the sampler and the density agree."""

    tests: tuple[str, ...]
    z: Floats

    @property
    def _limit(self) -> float:
        return float(stats.norm.isf(_LEVEL / 2 / len(self.z)))

    @property
    def passed(self) -> bool:
        return bool((np.abs(self.z) <= self._limit).all())

    def _table(self) -> tuple[list[str], Rows]:
        return ["", "z", ""], [
            [name, z, "fine" if abs(z) <= self._limit else "fails"]
            for name, z in zip(self.tests, self.z, strict=True)
        ]

    def _verdict(self) -> str:
        failed = [
            name for name, z in zip(self.tests, self.z, strict=True) if not abs(z) <= self._limit
        ]
        if not failed:
            return "the sampler agrees with the density"
        if all(name.startswith(STATIONARY) for name in failed):
            return (
                "transition does not keep the law of initial, or rows share their random numbers; "
                "if the state is not meant to be stationary, pass stationary=False"
            )
        return "the sampler and the density disagree, or the density lacks a term in a parameter"

    def _draw(self, axes: Any) -> None:
        axes.axhspan(-self._limit, self._limit, color="0.88")
        axes.plot(np.clip(self.z, -100, 100), "o")
        label_ticks(axes.xaxis, self.tests)
        axes.set(ylabel="z, with the range of agreement")


def _z(values: Floats) -> float:
    if not np.isfinite(values).all():
        return np.inf
    return (
        float(values.mean() / values.std() * np.sqrt(len(values)))
        if values.std() > 0
        else np.inf
        if values.any()
        else 0.0
    )


def check_sampler(
    model: Model,
    theta: Mapping[str, float],
    *,
    simulations: int = 40_000,
    seed: Seed = None,
    stationary: bool = True,
) -> SamplerCheck:
    """Compare the `sample` of a `LatentGaussian` or `StateSpace` model with its `log_density`.

    If they agree, the density's score has mean zero in the state and in every parameter. And for
    two states, the density ratio gives the true odds of which one an observation came from.
    Neither test needs terms in `y` alone, so the density may leave them out. A `StateSpace`
    model's `transition` is also tested: it must keep the law of `initial`. Only pair scores need
    that, and ``stationary=False`` leaves it out.

    Parameters
    ----------
    model
        Your own.
    theta
        A value for every parameter.
    simulations
        The draws behind each test.
    seed
        By default a new one.
    stationary
        Whether to test that `transition` keeps the law of `initial`.

    Examples
    --------
    >>> from mcsabc import models
    >>> from scipy import stats
    >>> model = models.LatentGaussian(
    ...     "ar1",
    ...     lambda y, x, theta: stats.norm.logpdf(y, x, theta["sd"]),
    ...     lambda x, theta, rng: rng.normal(x, 2 * theta["sd"]),  # a slip
    ...     {"sd": stats.lognorm(1)},
    ... )
    >>> check_sampler(model, {"tau2": 1, "gamma": 0.5, "sd": 1}, seed=1).passed
    False
    """
    if not isinstance(model, LatentGaussian | StateSpace):
        raise TypeError("check_sampler needs a LatentGaussian or StateSpace model")
    count = validate.whole(simulations, "simulations", 1000, 10**7)
    random = streams.generator(validate.seed_or_new(seed), "sampler check")
    values = model._values(theta, (count,))

    def rows(point: Mapping[str, float]) -> Theta:
        return {name: np.full(count, value) for name, value in point.items()}

    x, y, density = model._joint_sample(rows(values), random)
    other = x[random.permutation(count)]
    tests = {}
    with np.errstate(all="ignore"):
        for name, value in values.items():
            step = _STEP * (abs(value) or 1.0)
            up, down = (
                density(y, x, rows(values | {name: value + sign * step})) for sign in (1, -1)
            )
            if (up != down).any():
                tests[f"score of {name}"] = _z(up - down)
        # With the true state first, the logistic model's score for its slope has mean zero.
        odds = np.clip(density(y, x, rows(values)) - density(y, other, rows(values)), -500, 500)
        tests["odds between two states"] = _z(odds / (1 + np.exp(odds)))
        if not (x % 1 == 0).all():
            step = _STEP * x.std(axis=0)
            tests["score of the state"] = _z(
                density(y, x + step, rows(values)) - density(y, x - step, rows(values))
            )
        if isinstance(model, StateSpace) and stationary:
            changes = drifts(model._dynamics(CHECKED_STEPS), rows(values), CHECKED_STEPS, random)
            tests |= {name: _z(change) for name, change in changes.items()}
    return SamplerCheck(tuple(tests), np.array(list(tests.values())))
