"""From accepted particles to an adjusted sample, and whether two such samples differ."""

from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._base import weighted
from ..._base.kernels import Machine
from ..._base.space import Space
from ..._base.types import Floats, Ints
from ..._contract.settings import Sampler
from ..sampling.proposals import Proposal
from ..sampling.sample import Sample
from ..sampling.transport import TransportMap
from .population import Population
from .regression import adjust

_REPLICATES = 199
#: An error of the regression can throw a draw far into the reference's tail, where the prior
#: would give it a huge weight. So this share of the largest ratios is capped.
_CAPPED_SHARE = 0.001
#: A log ratio this far above the cap belongs to a lone false match, which could double an sd.
_STRAY = 1.5


def magnification(before: Sample, after: Sample) -> float:
    """Taking the reference out widens a sample, and magnifies a shift of its draws further."""
    widening = np.diag(after.covariance) / np.maximum(np.diag(before.covariance), 1e-280)
    return max(float(widening.max()), 1.0)


@dataclass(frozen=True)
class Estimate(Sample):
    numbers: Ints

    @staticmethod
    def of(
        population: Population,
        reference: Proposal,
        columns: Ints,
        space: Space,
        adjustment: str,
        transport: TransportMap | None = None,
    ) -> "Estimate":
        """The posterior from particles that are weighted as if `reference` were the prior.

        The prior replaces the reference after the adjustment. Before it, the tolerance spreads the
        particles far into a vague prior's tails, where a few would take all the weight. Draws that
        the adjustment moves out of the support are dropped.
        """
        # Each coordinate is adjusted alone, which would move draws off a ridge or out of a funnel.
        straight = population.u if transport is None else transport.straighten(population.u)[0]
        adjusted, trust, noise = adjust(
            adjustment, space, straight, population.gaps[:, columns], population.weights
        )
        adjusted = adjusted if transport is None else transport.bend(adjusted)
        for u in (adjusted, population.u):
            log_prior = space.log_prior(u)
            rows = np.flatnonzero(np.isfinite(log_prior))
            if len(rows) >= 10:
                break
        ratios = log_prior[rows] - reference.log_density(u[rows])
        cap = np.quantile(ratios, 1 - _CAPPED_SHARE)
        ratios = np.where(ratios > cap + _STRAY, -np.inf, np.minimum(ratios, cap))
        weights = weighted.normalised(population.log_weights[rows] + trust[rows] + ratios)
        rows, weights = rows[weights > 0], weights[weights > 0]
        before = Sample(u[rows], weighted.normalised(population.log_weights[rows] + trust[rows]))
        noise *= magnification(before, Sample(u[rows], weights))
        return Estimate(u[rows], weights, population.numbers[rows], noise=noise)

    def among(self, numbers: Ints) -> "Estimate":
        """The part that these particles make up, or all of it if they carry no weight."""
        rows = np.isin(self.numbers, numbers)
        total = self.weights[rows].sum()
        return (
            Estimate(self.u[rows], self.weights[rows] / total, self.numbers[rows], noise=self.noise)
            if total > 0
            else self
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

    def sure_fall(self, level: float) -> float:
        """A lower confidence limit for the fall in the log generalised variance."""
        return float(np.quantile(self.errors[:, -1], level, method="lower") - self.observed[-1])

    def variance_falls(self, level: float, margin: float = 0.0) -> bool:
        return self.sure_fall(level) > margin + 1e-12

    def narrows(self, settings: Sampler) -> bool:
        """Information that lowers the variance by a share v moves the mean by about sqrt(v)
        standard deviations, so the margin of the mean serves here too."""
        margin = settings.margin if settings.tests == "margins" else 0.0
        return self.variance_falls(settings.level, (len(self.observed) - 1) * margin**2)

    def improves(self, settings: Sampler, slack: float = 0.0) -> bool:
        """Step 3 of Algorithm 1: the mean has changed, or the variance has fallen. `slack` widens
        the margin of the mean."""
        margin = settings.margin + slack if settings.tests == "margins" else 0.0
        return self.mean_differs(settings.level, margin) or self.narrows(settings)
