"""Whether two weighted samples differ: the bootstrap tests of Algorithm 1."""

from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._base import weighted
from ..._base.kernels import Machine
from ..._base.types import Floats
from ..._contract.settings import Sampler
from .population import Estimate

_REPLICATES = 199


@dataclass(frozen=True)
class Change:
    """From one sample to the next: the means, in standard deviations, then the log determinant."""

    observed: Floats
    #: Bootstrap replicates of its error.
    errors: Floats

    @staticmethod
    def between(
        before: Estimate, after: Estimate, random: np.random.Generator, machine: Machine
    ) -> "Change":
        numbers = np.unique(np.concatenate([before.numbers, after.numbers]), return_inverse=True)[
            1
        ].astype(np.uint32)
        sd = weighted.sds_of(before.covariance)
        parts = zip(np.split(numbers, [len(before.numbers)]), (before, after), strict=True)
        old, new = (
            (particles, sample.weights, (sample.u - before.mean) / sd)
            for particles, sample in parts
        )
        table = _core.bootstrap_changes(machine, old, new, _REPLICATES, int(random.integers(2**63)))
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
        """Step 3 of Algorithm 1: the mean has changed, or the variance has fallen. `slack` is for
        noise in the mean that the bootstrap cannot see."""
        margin = settings.margin if settings.tests == "margins" else 0.0
        return self.mean_differs(settings.level, margin + slack) or self.narrows(settings)
