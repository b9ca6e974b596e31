"""Predictions of a field at more sites than a dense factor can hold."""

from dataclasses import replace

import numpy as np

from ..._base import limits, validate
from ..._base.types import Floats, central, each_row, take
from ..._contract.paths import PathDraws, Request
from ..._engine.machine import local_machine
from .._latent.near_sites import EpSites, NearSites
from .._latent.paths import LatentPaths, Sample, shared_parameters
from .._latent.regressors import Regressors
from .._processes.matern import Matern
from .._processes.vecchia import NEIGHBOURS, Sampler

_METHOD = f"each site given {NEIGHBOURS} neighbours"


class FieldPaths(LatentPaths):
    _most_sites = limits.FIELD_SITES
    #: The data last conditioned on, whose sites and EP sites serve every part of a prediction.
    _last: tuple[Floats, NearSites, EpSites] | None = None

    def _known(self, request: Request) -> tuple[NearSites, EpSites]:
        assert isinstance(self._process, Matern)
        if self._last is None or self._last[0] is not request.data:
            old = self._signal(request, self._regressors, ~np.isnan(request.data))
            near = NearSites(old, self._process, old.in_units(request.data))
            self._last = (
                request.data,
                near,
                near.settled(central(request.parameters(200)), local_machine()),
            )
        return self._last[1:]

    def _field(self, request: Request, sites: Floats, regressors: Regressors) -> PathDraws:
        if max(len(request.data), len(sites)) <= limits.SITES:
            return super()._field(request, sites, regressors)
        validate.result_size(
            request.size * len(sites), f"{request.size} fields (see size, and predict_bands)"
        )
        (near, ep_sites), machine = self._known(request), local_machine()
        process = near.process
        sampler = Sampler(process.points[near.order], process.embedded(sites), machine)
        new = self._signal(request, regressors, np.ones(len(sites), dtype=bool))
        theta, each = shared_parameters(request, request.size)
        draws = np.empty((request.size, len(sites)))
        for k, row in enumerate(each_row(theta)):
            part = draws[k * each : (k + 1) * each]
            covariance, sd = near.covariance(row, ep_sites)
            known = (ep_sites.values - near.trend(row)) / sd
            latent = sd * sampler.draw(machine, covariance, known, len(part), request.random)
            sample = Sample(new, latent, take(theta, np.full(len(part), k)), _METHOD)
            found = self._finish(replace(request, size=len(part)), sample, sites)
            part[:] = found.draws
        return found._replace(draws=draws, exact=False)
