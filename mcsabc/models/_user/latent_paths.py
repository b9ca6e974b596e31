"""Paths, forecasts and predictions under a user's observation law."""

import numpy as np
import scipy

from ..._base import limits
from ..._base.types import Floats, Mask, Theta, each_row
from ..._contract.paths import STATE, PathDraws, Request
from .._latent import hamiltonian
from .._latent.density import Density
from .._latent.paths import LatentPaths, Sample
from .._latent.regressors import Regressors
from .._latent.signal import Signal
from .._laws import Units
from .._processes.precision import Dense, root_of
from .law import Autocovariance, UserLaw, UserObservations


class UserPaths(LatentPaths):
    """The density is tabulated, so no draw counts as exact."""

    _law: UserLaw

    def _signal(self, request: Request, regressors: Regressors, observed: Mask) -> Signal:
        return Signal(
            self._process, self._law.for_data(request.data), regressors, observed, Units()
        )

    def _observations(self, signal: Signal, data: Floats) -> UserObservations:
        return UserObservations(signal, signal.in_units(data))

    def _ahead(self, signal: Signal, data: Floats) -> None:
        """A normal filter cannot follow every law, and only a sampler knows this one's tails."""

    def _draws(
        self, signal: Signal, values: Floats, theta: Theta, each: int, random: np.random.Generator
    ) -> Floats:
        if not isinstance(self._process, Autocovariance):
            return super()._draws(signal, values, theta, each, random)
        if len(values) > limits.SITES:
            raise ValueError(
                f"paths under your own autocovariance are limited to {limits.SITES:,} times"
            )
        density, found = Density(signal, values, slice(None)), list[Floats]()
        for row in each_row(theta):
            lags = signal.covariance(row, np.arange(float(len(values))))[0]
            prior = Dense(np.sqrt(lags[0]) * root_of(scipy.linalg.toeplitz(lags / lags[0])))
            found.append(hamiltonian.series(prior, density.at(row), each, random))
        return np.vstack(found)

    def _finish(self, request: Request, sample: Sample, sites: Floats | None = None) -> PathDraws:
        if request.latent:
            return PathDraws(STATE, sample.latent, sample.method, False, sites)
        draws = self._law.draw(sample.latent, sample.theta, request.random)
        return PathDraws("observation", draws, sample.method, False, sites)
