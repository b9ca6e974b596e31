"""The density that takes the prior's place while draws are adjusted.

A tolerance spreads the accepted draws far into a vague prior's tails, where the regression is wrong
and a few would take all the weight. So they are weighted as if the prior were a widened normal copy
of the posterior, under which the regression is nearly linear. The real prior replaces that after
the adjustment.
"""

from dataclasses import dataclass

import numpy as np

from ..._base import weighted
from ..._base.space import Space
from ..._base.types import Floats, Ints
from ..sampling.proposals import FromPrior, Mixture, Normal, Proposal, Transformed
from ..sampling.sample import Sample
from ..sampling.transport import TransportMap
from ..sampling.warping import WarpedMap

#: The posterior's variance in any direction, over that of the sample that shaped the reference.
_SUITED = (1 / 3, 2.0)
#: The least share that a mode gets, so that its mass can be measured.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Reference:
    density: Proposal
    #: For each mode, the map that makes the sample that shaped it standard, and its own density.
    maps: list[TransportMap]
    parts: list[Proposal]

    @staticmethod
    def prior(space: Space, random: np.random.Generator) -> "Reference":
        prior = FromPrior(space)
        u = prior.sample(1000, random)
        return Reference(prior, [TransportMap(u, weighted.even(len(u)), curved=False)], [prior])

    @staticmethod
    def around(sample: Sample, modes: Ints, widening: float, *, curved: bool) -> "Reference":
        """`modes` numbers each draw's. A `curved` reference follows skew, ridges and funnels."""
        u, size, maps, shares = sample.u, sample.u.shape[1], list[TransportMap](), []
        for mode in np.unique(modes):
            weights = sample.weights * (modes == mode)
            if (mass := float(weights.sum())) > 1e-100:
                weights = weights / mass
                if weighted.effective_size(weights) < 3 * size + 5:
                    # This cluster has too few draws to estimate a covariance.
                    weights = 0.9 * weights + 0.1 * sample.weights
                maps.append(
                    WarpedMap(u, weights) if curved else TransportMap(u, weights, curved=False)
                )
                shares.append(max(mass, _LEAST_SHARE))
        wide = Normal(np.zeros(size), widening * np.eye(size))
        parts: list[Proposal] = [Transformed(own, wide) for own in maps]
        return Reference(Mixture(list(zip(shares, parts, strict=True))), maps, parts)

    def modes(self, u: Floats) -> Ints:
        if len(self.parts) == 1:
            return np.zeros(len(u), dtype=np.intp)
        return np.asarray(np.argmax([part.log_density(u) for part in self.parts], axis=0))

    def _standard(self, sample: Sample) -> Sample:
        z, modes = np.empty_like(sample.u), self.modes(sample.u)
        for mode, own in enumerate(self.maps):
            z[modes == mode] = own.straighten(sample.u[modes == mode])[0]
        return Sample(np.clip(z, -4, 4), sample.weights)

    def is_centred_on(self, sample: Sample) -> bool:
        """To within a standard deviation."""
        return bool(np.abs(self._standard(sample).mean).max() < 1)

    def is_sized_for(self, sample: Sample) -> bool:
        """Whether this is wider in every direction, but not far more than it should be."""
        variances = np.linalg.eigvalsh(self._standard(sample).covariance)
        return bool(variances[0] > _SUITED[0] and variances[-1] < _SUITED[1])
