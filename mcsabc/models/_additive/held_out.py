"""The density of each response given all the others, and the parameters."""

import numpy as np

from ..._base.kernels import Machine
from ..._base.types import Floats, Theta
from .._latent.propagation import EpSites, tilted
from .propagation import first_sites, propagation
from .system import System


def log_densities(system: System, start: EpSites, row: Theta, machine: Machine) -> Floats:
    """Without a response's EP site, the belief about its signal is the cavity. The density is the
    mean of ``p / t`` under the belief, over that of ``1 / t``."""
    own = propagation(system, row, machine)
    gaussian = system.observed.law.gaussian
    belief = own.settle(
        first_sites(system, row, machine) if gaussian else start, 0 if gaussian else 6
    )
    mean, variance, sites = belief.mean, belief.variance, belief.sites
    kept, slopes = 1 - sites.precisions * variance, sites.shifts - sites.precisions * mean
    kept = np.maximum(kept, 1e-12)
    inverse = (variance * slopes**2 / kept - np.log(kept)) / 2 - sites.logs(mean)
    return np.asarray(tilted(own.density, mean, variance, sites)[0] - inverse)
