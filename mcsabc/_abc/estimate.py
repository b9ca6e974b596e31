"""From accepted particles to an adjusted sample, and whether two such samples differ."""

from dataclasses import dataclass

import numpy as np

from .. import _core, _weighted
from .._kernels import Machine
from .._sampling.importance import Sample
from .._settings import Sampler
from .._space import Space
from .._types import Floats, Ints
from .population import Population
from .regression import adjust

_REPLICATES = 199


@dataclass(frozen=True)
class Estimate(Sample):
    numbers: Ints

    @staticmethod
    def of(population: Population, columns: Ints, space: Space, adjustment: str) -> "Estimate":
        """Draws that the adjustment moves out of the support are dropped."""
        weights = population.weights
        u = adjust(adjustment, space, population.u, population.gaps[:, columns], weights)
        inside = np.isfinite(space.log_prior(u)) & (weights > 0)
        if inside.sum() < 10 or weights[inside].sum() < 0.01:
            u, inside = population.u, weights > 0
        return Estimate(
            u[inside], weights[inside] / weights[inside].sum(), population.numbers[inside]
        )

    def log_generalised_variance(self, space: Space) -> float:
        """On the natural scale, as the paper reports it."""
        with np.errstate(all="ignore"):
            return float(
                np.linalg.slogdet(_weighted.covariance(space.natural(self.u), self.weights))[1]
            )


@dataclass(frozen=True)
class Change:
    """From one sample to the next: the means, in standard deviations, then the log determinant."""

    observed: Floats
    #: Bootstrap replicates of its error.
    errors: Floats

    @staticmethod
    def between(before: Estimate, after: Estimate, seed: int, machine: Machine) -> "Change":
        numbers = np.unique(np.concatenate([before.numbers, after.numbers]), return_inverse=True)[
            1
        ].astype(np.uint32)
        sd = np.sqrt(np.maximum(np.diag(before.covariance), 1e-280))
        parts = zip(np.split(numbers, [len(before.numbers)]), (before, after), strict=True)
        old, new = (
            (particles, sample.weights, (sample.u - before.mean) / sd)
            for particles, sample in parts
        )
        table = _core.bootstrap_changes(machine, old, new, _REPLICATES, seed)
        return Change(table[0], table[1:] - table[0])

    def mean_differs(self, level: float, margin: float = 0.0) -> bool:
        """Whether some mean has moved by more than `margin`, at joint significance `level`."""
        noise = np.maximum(self.errors[:, :-1].std(axis=0), 1e-12)
        bound = np.quantile(
            np.abs(self.errors[:, :-1] / noise).max(axis=1), 1 - level, method="higher"
        )
        return bool((np.abs(self.observed[:-1]) > margin + bound * noise).any())

    def variance_falls(self, level: float, margin: float = 0.0) -> bool:
        """Whether the log generalised variance has fallen by more than `margin`."""
        return bool(
            self.observed[-1]
            < np.quantile(self.errors[:, -1], level, method="lower") - margin - 1e-12
        )

    def improves(self, settings: Sampler) -> bool:
        """Step 3 of Algorithm 1: the mean has changed, or the variance has fallen.

        Information that lowers the variance by a share v moves the mean by about sqrt(v) standard
        deviations, so one margin serves both tests.
        """
        margin = settings.margin if settings.tests == "margins" else 0.0
        size = len(self.observed) - 1
        return self.mean_differs(settings.level, margin) or self.variance_falls(
            settings.level, size * margin**2
        )
