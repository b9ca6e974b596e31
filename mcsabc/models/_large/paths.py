"""Simulations and predictions of a Gaussian field at more sites than a dense factor can hold."""

import numpy as np

from ..._base import limits, validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta, rows_in, take
from ..._contract.paths import PathDraws, Request
from ..._engine.machine import local_machine
from .._latent.paths import LatentPaths, shared_parameters
from .._latent.regressors import Regressors
from .._processes.matern import Matern
from .field import NEIGHBOURS, Sampler


def _means(row: Theta, regressors: Regressors) -> Floats:
    terms = (row[name] * column for name, column in regressors.covariates.items())
    return np.asarray(sum(terms, row["intercept"]))


def _fill(
    out: Floats,
    sampler: Sampler,
    row: Theta,
    known: Floats,
    random: np.random.Generator,
    *,
    noisy: bool,
) -> None:
    phi, variance, nugget = (float(row[name][0]) for name in ("phi", "sigma2", "nugget"))
    sampler.fill(out, phi, variance, nugget, known, random)
    if noisy:
        out += np.sqrt(nugget) * random.standard_normal(out.shape)


def simulate(
    process: Matern, regressors: Regressors, theta: Theta, seed: int, machine: Machine
) -> Floats:
    sampler = Sampler(process, process.points[:0], process.points, machine)
    data = np.empty((rows_in(theta), len(process.points)))
    for k in range(len(data)):
        row, random = take(theta, slice(k, k + 1)), np.random.default_rng([seed, k])
        _fill(data[k : k + 1], sampler, row, np.empty(0), random, noisy=True)
        data[k] += _means(row, regressors)
    return data


class GaussianPaths(LatentPaths):
    _most_sites = limits.GAUSSIAN_SITES

    def _field(self, request: Request, sites: Floats, regressors: Regressors) -> PathDraws:
        process, seen = self._process, ~np.isnan(request.data)
        assert isinstance(process, Matern)
        if max(len(request.data), len(sites)) <= limits.SITES:
            return super()._field(request, sites, regressors)
        validate.result_size(
            request.size * len(sites), f"{request.size} fields (see size, and predict_bands)"
        )
        sampler = Sampler(process, process.points[seen], process.embedded(sites), local_machine())
        (theta, each), draws = (
            shared_parameters(request, request.size),
            np.empty((request.size, len(sites))),
        )
        for k in range(rows_in(theta)):
            row, part = take(theta, slice(k, k + 1)), draws[k * each : (k + 1) * each]
            known = (request.data - _means(row, self._regressors))[seen]
            _fill(part, sampler, row, known, request.random, noisy=not request.latent)
            part += _means(row, regressors)
        quantity = self._law.quantity if request.latent else "observation"
        return PathDraws(quantity, draws, f"each site given {NEIGHBOURS} neighbours", False, sites)
