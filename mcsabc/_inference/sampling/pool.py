"""Draws from several proposals, each weighted against them all (Cornuet and others, 2012). No round
is wasted, and a poor one does no harm."""

import numpy as np

from ..._base import weighted
from ..._base.types import Floats
from .proposals import Proposal


class Pool:
    def __init__(self, dimension: int) -> None:
        self.u = np.empty((0, dimension))
        #: The log of the proposals' densities at each draw, summed with their numbers of draws.
        self.log_intensities = np.empty(0)
        self._proposals: list[tuple[int, Proposal]] = []

    def add(self, proposal: Proposal, new: Floats) -> None:
        self.u = np.vstack([self.u, new])
        own = np.log(len(new)) + proposal.log_density(self.u)
        terms = [np.log(count) + part.log_density(new) for count, part in self._proposals]
        old = np.logaddexp(self.log_intensities, own[: -len(new)])
        self.log_intensities = np.append(
            old, weighted.log_sum(np.array([*terms, own[-len(new) :]]))
        )
        self._proposals.append((len(new), proposal))
