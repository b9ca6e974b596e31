"""Simulation-based calibration (Talts and others, 2018), for weighted draws."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._base import streams, validate
from .._base.errors import McsabcWarning
from .._base.joint import Priors
from .._base.space import Space
from .._base.types import Floats, Seed
from .._engine.progress import Progress
from .._engine.remote import Remote
from .._fit import check_model, fit
from .._results.display import Result, Rows
from ..models import Model

#: The chance that a calibrated method fails, for all the parameters together.
_LEVEL = 0.01
_GRID = np.linspace(0.05, 0.95, 19)


def _tails(counts: Any, size: int) -> Any:
    return np.minimum(stats.binom.cdf(counts, size, _GRID), stats.binom.sf(counts - 1, size, _GRID))


@dataclass(frozen=True, repr=False)
class Calibration(Result):
    """`ranks` is replications by `names`: the posterior weight below the true value."""

    names: tuple[str, ...]
    ranks: Floats
    #: Each posterior's sd over the spread of the true values: 1 if the data teach nothing.
    contraction: Floats
    #: Replications whose data was refused (all-zero counts, say). Leaving them out biases nothing.
    skipped: int

    def coverage(self, probability: float) -> Floats:
        """The share of central intervals of this probability that hold the truth."""
        return np.asarray(
            (np.abs(self.ranks - 0.5) <= validate.real(probability, "probability", 0, 1) / 2).mean(
                axis=0
            )
        )

    @cached_property
    def band(self) -> Floats:
        """Rows of levels, and lower and upper limits for the ranks' distribution function there.

        The limits hold simultaneously, over the levels and the parameters (Sailynoja and
        others, 2022).
        """
        size = len(self.ranks)
        null = (
            np.random.default_rng(0)
            .multinomial(size, np.full(20, 0.05), 40_000)
            .cumsum(axis=1)[:, :-1]
        )
        tails = _tails(np.arange(size + 1)[:, None], size)
        allowed = tails >= np.quantile(
            tails[null, np.arange(len(_GRID))].min(axis=1), _LEVEL / len(self.names), method="lower"
        )
        return np.array(
            [_GRID, allowed.argmax(axis=0) / size, (size - allowed[::-1].argmax(axis=0)) / size]
        )

    def _distribution(self) -> Floats:
        return np.asarray((self.ranks.T[:, :, None] <= _GRID).mean(axis=1))

    def _inside(self) -> list[bool]:
        return [
            bool(((self.band[1] <= row) & (row <= self.band[2])).all())
            for row in self._distribution()
        ]

    @property
    def passed(self) -> bool:
        """Whether every parameter's ranks stay inside the band."""
        return all(self._inside())

    def _table(self) -> tuple[list[str], Rows]:
        columns = zip(
            self.names,
            self.coverage(0.5),
            self.coverage(0.9),
            np.median(self.contraction, axis=0),
            self._inside(),
            strict=True,
        )
        return ["", "50% cover", "90% cover", "sd / prior sd", "ranks"], [
            [*row, "fine" if inside else "outside the band"] for *row, inside in columns
        ]

    def _verdict(self) -> str:
        size = len(self.ranks)
        verdict = "calibrated" if self.passed else "not calibrated: do not trust this method here"
        skipped = f"; {self.skipped} data sets were refused" if self.skipped else ""
        return (
            f"{verdict} ({size} replications; standard errors {np.sqrt(0.25 / size):.3f} and "
            f"{np.sqrt(0.09 / size):.3f}{skipped})"
        )

    def _draw(self, axes: Any) -> None:
        axes.fill_between(_GRID, self.band[1] - _GRID, self.band[2] - _GRID, color="0.88")
        for name, row in zip(self.names, self._distribution(), strict=True):
            axes.plot(_GRID, row - _GRID, label=name)
        axes.set(
            xlabel="rank of the true value",
            ylabel="excess over uniform, in a simultaneous 99% band",
        )


@dataclass(frozen=True)
class _Replication:
    model: Model
    n: Any
    options: Mapping[str, Any]
    gaps: float

    def __call__(self, job: tuple[dict[str, float], int]) -> Floats | None:
        """Each free parameter's rank and posterior sd."""
        theta, seed = job
        try:
            data = self.model.simulate(theta, self.n, seed=seed)
            data[streams.generator(seed, "gaps").random(data.shape) < self.gaps] = np.nan
            self.model._bind(data)
        except ValueError:
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", McsabcWarning)
            posterior = fit(self.model, data, seed=seed, progress=False, **self.options)
        truth = np.array([theta[name] for name in posterior.names])
        return np.array([posterior.weights @ (posterior.draws < truth), posterior.sd()])


def calibration(
    model: Model,
    prior: Priors | None = None,
    *,
    n: int | tuple[int, int] | None = None,
    replications: int = 100,
    missing: float = 0.0,
    seed: Seed = None,
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Calibration:
    """Fit data sets drawn from the prior, and see whether the truths rank uniformly.

    Parameters
    ----------
    model
        One of `mcsabc.models`.
    prior
        As for `fit`. Names left out take the default for data of unit scale, for both the
        simulations and the fits.
    n
        The size of a data set, as for `Model.simulate`.
    replications
        The number of data sets.
    missing
        The share of values to remove at random.
    seed
        By default a new one.
    executor
        Runs whole replications, one thread each.
    progress
        As for `fit`.
    options
        Passed to `fit`, such as `method` and `scores`.

    Examples
    --------
    >>> from mcsabc import models
    >>> found = calibration(models.Equicorrelated(), n=(20, 4), replications=20, ess=100, seed=1)
    >>> found.passed
    True
    """
    check_model(model)
    replications = validate.whole(replications, "replications", 10, 10**6)
    model._shape(n)
    if "checkpoint" in options:
        raise TypeError("calibration runs many fits, so it takes no checkpoint")
    space, random = (
        Space(model._parameters(), prior, model._admissible, defaults=model._priors),
        streams.generator(validate.seed_or_new(seed), "calibration"),
    )
    u = space.sample(100 * replications if len(space.names) > 3 else 4 * replications, random)
    truths = space.natural(u[np.isfinite(space.log_prior(u))][:replications])
    jobs = [
        (dict(zip(space.names, row, strict=True)) | space.fixed, int(random.integers(2**53)))
        for row in truths.tolist()
    ]
    options = {"prior": space.given, **({} if executor is None else {"threads": 1}), **options}
    work = _Replication(model, n, options, missing and validate.real(missing, "missing", 0, 1))
    bar, results = Progress(progress, " fits"), []
    bar.stage("calibration", len(jobs))
    try:
        for result in map(work, jobs) if executor is None else Remote(executor).map(work, jobs):
            results.append(result)
            bar.advance(1)
    finally:
        bar.close()
    done = np.array([result for result in results if result is not None])
    if len(done) < max(5, replications / 4):
        raise ValueError(
            f"only {len(done)} of {replications} draws from the prior gave data that can "
            "be fitted; narrow the prior"
        )
    return Calibration(
        space.names, done[:, 0], done[:, 1] / truths.std(axis=0), replications - len(done)
    )
