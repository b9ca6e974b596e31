"""Sums of AR(1) series."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from ..._base.distributions import Beta
from ..._base.priors import Parameter
from ..._base.types import Floats, Mask, Theta
from .. import _defaults
from .precision import Cholesky, SeriesPrior, banded
from .process import Batch, Draws, Factors, FilteredProcess, Values, along


class AR1(FilteredProcess):
    kernel, order = "autoregressive", 1
    suffixes: tuple[str, ...] = ("",)

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            _defaults.variance("tau2", variance, 0.1 * variance),
            _defaults.bounded("gamma", -1, 1, 0.8),
        ]

    def factors(self, theta: Theta, n: int) -> Factors:
        gamma, tau2 = (
            np.column_stack([theta[name + suffix] for suffix in self.suffixes])
            for name in ("gamma", "tau2")
        )
        return Factors(gamma, tau2, tau2 / ((1 - gamma) * (1 + gamma)))

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        factors = self.factors(theta, 0)
        return np.asarray(
            sum(
                along(variance, separations) * along(gamma, separations) ** separations
                for gamma, variance in zip(factors.coefficient.T, factors.variance.T, strict=True)
            )
        )

    def coordinates(self, theta: Theta) -> list[Floats]:
        factors = self.factors(theta, 0)
        shares = np.log(factors.innovation[:, 1:] / factors.innovation[:, :1])
        return [*np.arctanh(factors.coefficient).T, *shares.T]

    def local_variance(self, theta: Theta, near: float) -> Floats:
        return np.asarray(self.factors(theta, 0).innovation.sum(axis=1))

    def batches(self, theta: Theta, n: int, unit: float, draws: Draws) -> Iterator[Batch]:
        yield Batch(slice(None), self.factors(theta, n).columns(unit), [])

    def reach(self, n: int) -> int:
        return 1

    def paths(
        self,
        values: Values,
        seen: Mask,
        sample: Callable[[SeriesPrior], Floats],
        random: np.random.Generator,
    ) -> Floats:
        factors = self.factors({name: np.array([value]) for name, value in values.items()}, 0)
        return sample(Autoregressions(factors.coefficient[0], factors.innovation[0], len(seen)))


class TwoFactor(AR1):
    suffixes, order = ("_slow", "_fast"), 2

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            _defaults.variance("tau2_slow", 0.1 * variance, 0.01 * variance),
            Parameter("gamma_slow", -1, 1, 0.98, lambda: Beta(20, 1.5, loc=-1, scale=2)),
            _defaults.variance("tau2_fast", variance, 0.2 * variance),
            _defaults.bounded("gamma_fast", -1, 1, 0.4),
        ]

    def admissible(self, theta: Theta) -> Mask:
        return theta["gamma_fast"] < theta["gamma_slow"]


class Autoregressions(SeriesPrior):
    """The state interleaves the factors, which makes its precision banded."""

    def __init__(self, gamma: Floats, tau2: Floats, n: int) -> None:
        self._count, self.length, self.size = len(gamma), n, n * len(gamma)
        diagonal = np.tile((1 + gamma**2) / tau2, (n, 1))
        diagonal[[0, -1]] = 1 / tau2
        self._bands = np.zeros((self._count + 1, self.size), order="F")
        self._bands[0], self._bands[-1] = diagonal.ravel(), np.tile(-gamma / tau2, n)

    def latent(self, state: Floats) -> Floats:
        return np.asarray(sum(state[k :: self._count] for k in range(self._count)))

    def adjoint(self, gradient: Floats) -> Floats:
        return np.repeat(gradient, self._count)

    def precision(self, state: Floats) -> Floats:
        return np.asarray(scipy.linalg.blas.dsbmv(self._count, 1.0, self._bands, state, lower=1))

    def factor(self, curvature: Floats) -> Cholesky:
        bands = self._bands.copy(order="F")
        for first in range(self._count):
            bands[: self._count - first, first :: self._count] += curvature
        return banded(bands)

    def given(self, data: Floats, noise: float, count: int, random: np.random.Generator) -> Floats:
        weights = ~np.isnan(data) / max(noise, 1e-24 / self._bands[0, 0])
        factor = self.factor(weights)
        shift = factor.whiten(self.adjoint(weights * np.nan_to_num(data)))
        normals = random.standard_normal((count, self.size))
        return np.array([self.latent(factor.colour(shift + z)) for z in normals])
