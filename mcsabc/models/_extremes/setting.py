"""A max-stable process at its stations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Singles, Theta, take
from ..._engine.task import Portable, in_threads
from .dependence import Dependence, offsets_of
from .margins import Margins


@dataclass(frozen=True, eq=False)
class Setting(Portable):
    sites: Floats
    dependence: Dependence
    #: None if only the ranks are modelled.
    margins: Margins | None

    @cached_property
    def offsets(self) -> Floats:
        return offsets_of(self.sites)

    def grain(self, years: int) -> int:
        """Data sets that take a few milliseconds."""
        return int(np.clip(5e6 // (years * len(self.sites) ** 2), 1, 16))

    def gumbel(
        self, theta: Theta, years: int, streams: tuple[int, Indices], machine: Machine
    ) -> Singles:
        """Rows by sites by years."""
        shape = (len(self.sites), years)
        return self.dependence.simulate(theta, self.offsets, shape, streams, machine)

    def simulate(self, theta: Theta, years: Floats, seed: int, machine: Machine) -> Floats:
        """Rows by sites by `years`: unit Frechet values, if there are no margins."""
        indices, grain = np.arange(len(theta["phi"]), dtype=np.uint64), self.grain(len(years))

        def run(start: int) -> Floats:
            rows = slice(start, start + grain)
            part = take(theta, rows)
            gumbel = self.gumbel(part, len(years), (seed, indices[rows]), machine)
            if self.margins is None:
                return np.asarray(np.exp(gumbel), dtype=float)
            return self.margins.values(gumbel, part, years)

        return in_threads(run, range(0, len(indices), grain), machine)
