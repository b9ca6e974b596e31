"""The composite log-likelihood of the observed maxima."""

from collections.abc import Sequence

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Theta, each_row, take
from ..._engine.task import Task, in_threads
from ...scores._layouts import Component
from .bands import pairs_of
from .dependence import tail
from .margins import gumbel_of_ranks
from .setting import Setting


class Composite(Task):
    """On the scale of the data; for ranks, on the unit Frechet scale."""

    def __init__(self, setting: Setting, values: Floats, components: Sequence[Component]) -> None:
        self._setting, self._values, self._seen = setting, values, ~np.isnan(values)
        self.grain = setting.grain(values.shape[1])
        bands = [part for part in components if part.kind == "pairwise"]
        pairs = np.vstack([np.empty((0, 2), dtype=np.intp), *map(pairs_of, bands)])
        weights = np.repeat(
            [part.weight for part in bands], [len(pairs_of(part)) for part in bands]
        )
        self._pairs = (kernels.sites(pairs), kernels.singles(weights))
        self._offsets = setting.sites[pairs[:, 1]] - setting.sites[pairs[:, 0]]
        self._single = sum(part.weight for part in components if part.kind == "onewise")
        links = np.zeros((len(values), len(values)))
        np.add.at(links, tuple(pairs.T), weights)
        #: The weight of each value's Jacobian.
        self._counts = (links + links.T) @ self._seen + self._single
        self._ranks = None if setting.margins else gumbel_of_ranks(values)

    def _sums(self, row: Theta, spans: Sequence[slice], machine: Machine) -> list[float]:
        """Over each span of years."""
        dependence, margins = self._setting.dependence, self._setting.margins
        if margins is None:
            assert self._ranks is not None
            gumbel, jacobians = self._ranks, -self._ranks
        else:
            gumbel, jacobians = (part[0] for part in margins.gumbel(self._values, row))
        seen, semivariograms = gumbel[self._seen], dependence.semivariograms(row, self._offsets)[0]
        # Beyond this a value is all but impossible, and single precision would saturate.
        if not (np.abs(seen).max() < 50 and np.isfinite(semivariograms).all()):
            return [-np.inf] * len(spans)
        given, found = (tail(float(dependence.freedom(row)[0])), semivariograms), []
        for years in spans:
            own, known = gumbel[:, years], self._seen[:, years]
            total = _core.pair_log_likelihood(
                machine.instructions, *given, kernels.singles(own), self._pairs
            )
            single = -self._single * (own[known] + np.exp(-own[known])).sum()
            found.append(
                float(total + single + self._counts[:, years][known] @ jacobians[:, years][known])
            )
        return found

    def by_year(self, theta: Theta, machine: Machine) -> Floats:
        spans = [slice(year, year + 1) for year in range(self._values.shape[1])]
        return np.array([self._sums(row, spans, machine) for row in each_row(theta)])

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(start: int) -> Floats:
            rows = range(start, min(start + self.grain, len(indices)))
            return np.array(
                [self._sums(take(theta, slice(k, k + 1)), [slice(None)], machine)[0] for k in rows]
            )

        return in_threads(run, range(0, len(indices), self.grain), machine)
