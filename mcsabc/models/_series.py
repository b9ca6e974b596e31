"""The time-series models. docs/models.md gives their equations and default priors."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import limits, validate
from .._contract.paths import Paths
from ..scores._features import MEMORY
from ._latent.mean_equation import WithMeanEquation
from ._latent.model import LatentModel
from ._latent.problem import LatentProblem
from ._latent.regressors import Regressors
from ._latent.short_memory import ShortMemoryPaths, ShortMemoryProblem
from ._laws import Gaussian, NegativeBinomial, Poisson, Volatility, ZeroInflatedPoisson
from ._processes.autoregressive import AR1, TwoFactor
from ._processes.long_memory import LongMemory
from ._processes.short_memory import ShortMemory
from ._variance_shares import VarianceShares

_TRANSFORM = "look for outliers, a trend, or a transform that makes the data normal"
_Errors = Literal["normal", "t", "skew-t"]


class _Returns(WithMeanEquation):
    _law: Volatility

    def _arguments(self) -> dict[str, Any]:
        errors = {} if self._law.errors == "normal" else {"errors": self._law.errors}
        return errors | super()._arguments()

    def _advice(self, feature: str, high: bool) -> str:
        if feature in ("predictive tails", "skewness") and self._law.symmetric:
            return 'try errors="skew-t"'
        if feature in ("mean", "autocorrelation"):
            lags = self._arguments().get("ar", 0) + 1
            option = "intercept=True" if feature == "mean" else f"ar={lags}"
            if feature == "mean" and "intercept" in self.names:
                return "look for skewness, or a mean that moves with the volatility"
            return f"check that the data are returns, not prices, and try {option}"
        if feature == "leverage" and "rho" not in self.names:
            return "try StochasticVolatility(leverage=True)"
        if feature in MEMORY:
            others = {"LongMemorySV()", "TwoFactorSV()"} - {f"{type(self).__name__}()"}
            # Heavy tails bias the fitted memory too, so they are the first thing to mend.
            heavy = ['StochasticVolatility(errors="t")'] * ("nu" not in self.names)
            return f"try {' or '.join([*heavy, *sorted(others)])}"
        if high and "nu" not in self.names:
            return 'try StochasticVolatility(errors="t")'
        return "look for errors in the data, or a change of regime"


class StochasticVolatility(_Returns):
    """Returns ``sqrt(sigma2) exp(x / 2) e``, where `x` is AR(1) with `gamma` and `tau2`.

    Parameters
    ----------
    errors
        ``"t"`` makes `e` Student t of unit variance, and adds `nu`. ``"skew-t"`` makes it
        Fernandez and Steel's skewed t, of mean 0 and variance 1, and adds `skew` too: under 1,
        losses have the longer tail.
    leverage
        Adds `rho`, the correlation of a return's normal shock with the next innovation of `x`.
        With ``"skew-t"`` that shock is the normal score of `e`.
    intercept
        Adds `intercept` to the returns' mean, which is otherwise zero.
    covariates
        Maps names to columns that enter the mean; each name becomes a parameter.
    ar
        Adds that many earlier returns to the mean, with the coefficients `ar1`, `ar2` and so on.
        Returns that lack those, at the start or after a gap, are taken as given.

    Examples
    --------
    >>> StochasticVolatility(errors="t", intercept=True, ar=1).names
    ('tau2', 'gamma', 'sigma2', 'nu', 'intercept', 'ar1')
    """

    def __init__(
        self,
        *,
        errors: _Errors = "normal",
        leverage: bool = False,
        intercept: bool = False,
        covariates: Mapping[str, ArrayLike] | None = None,
        ar: int = 0,
    ) -> None:
        validate.one_of(leverage, "leverage", (False, True))
        self._leverage = bool(leverage)
        law = Volatility(errors, leverage=self._leverage)
        super().__init__(AR1(), law, covariates, intercept, ar)

    def _arguments(self) -> dict[str, Any]:
        own = {"errors": self._law.errors, "leverage": self._leverage}
        return {k: v for k, v in own.items() if v not in ("normal", False)} | super()._arguments()


class LongMemorySV(_Returns):
    """Stochastic volatility whose log-variance is ARFIMA(0, `r`, 0) with innovation
    variance `tau2`.

    Parameters
    ----------
    errors, intercept, covariates, ar
        As in `StochasticVolatility`.

    Examples
    --------
    >>> LongMemorySV(errors="t").names
    ('r', 'tau2', 'sigma2', 'nu')
    """

    def __init__(
        self,
        *,
        errors: _Errors = "normal",
        intercept: bool = False,
        covariates: Mapping[str, ArrayLike] | None = None,
        ar: int = 0,
    ) -> None:
        super().__init__(LongMemory("tau2"), Volatility(errors), covariates, intercept, ar)


class TwoFactorSV(_Returns):
    """Stochastic volatility whose log-variance is the sum of two AR(1) series.

    The prior is restricted to ``gamma_fast < gamma_slow``, which identifies the factors.

    Parameters
    ----------
    errors, intercept, covariates, ar
        As in `StochasticVolatility`.

    Examples
    --------
    >>> TwoFactorSV().names
    ('tau2_slow', 'gamma_slow', 'tau2_fast', 'gamma_fast', 'sigma2')
    """

    def __init__(
        self,
        *,
        errors: _Errors = "normal",
        intercept: bool = False,
        covariates: Mapping[str, ArrayLike] | None = None,
        ar: int = 0,
    ) -> None:
        super().__init__(TwoFactor(), Volatility(errors), covariates, intercept, ar)

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        if values.get("gamma_fast", -1) >= values.get("gamma_slow", 1):
            raise ValueError("gamma_fast must be less than gamma_slow")


class NoisyAR1(LatentModel):
    """An AR(1) series (`gamma`, `tau2`) plus normal noise of variance `sigma2`.

    Parameters
    ----------
    intercept
        Adds `intercept` to the mean, which is otherwise zero.
    covariates
        Maps names to columns that enter the mean; each name becomes a parameter.

    Examples
    --------
    >>> from mcsabc import fit
    >>> y = NoisyAR1().simulate({"tau2": 1, "gamma": 0.8, "sigma2": 0.5}, 2000, seed=1)
    >>> fit(NoisyAR1(), y, seed=1).mean()[1].round(1).item()
    0.8
    """

    def __init__(
        self, *, intercept: bool = False, covariates: Mapping[str, ArrayLike] | None = None
    ) -> None:
        validate.one_of(intercept, "intercept", (False, True))
        law = Gaussian("sigma2", intercept=bool(intercept))
        law.reparametrisers = (VarianceShares(("tau2", "sigma2")),)
        super().__init__(AR1(), law, Regressors(covariates))

    def _arguments(self) -> dict[str, Any]:
        given = {"intercept": self._law.intercept, "covariates": self._regressors.covariates}
        return {key: value for key, value in given.items() if value}

    def _advice(self, feature: str, high: bool) -> str:
        if feature == "mean" and "intercept" not in self.names:
            return "try intercept=True"
        return (
            "try ARFIMA(), or covariates for a trend or a season"
            if feature in MEMORY
            else _TRANSFORM
        )


class ARFIMA(LatentModel):
    """`intercept`, plus covariates, plus ARFIMA(`ar`, `r`, `ma`) with innovation variance `sigma2`.

    Parameters
    ----------
    covariates
        Maps names to columns that enter the mean; each name becomes a parameter.
    ar, ma
        The numbers of short-memory terms: ``x = ar1 x[-1] + ... + u + ma1 u[-1] + ...``, where `u`
        is ARFIMA(0, `r`, 0). The prior keeps them stationary and invertible.

    Examples
    --------
    >>> ARFIMA(ar=1, ma=1).names
    ('r', 'sigma2', 'ar1', 'ma1', 'intercept')
    """

    def __init__(
        self, *, covariates: Mapping[str, ArrayLike] | None = None, ar: int = 0, ma: int = 0
    ) -> None:
        self._orders = {
            name: validate.whole(value, name, 0, limits.SHORT_MEMORY_TERMS)
            for name, value in (("ar", ar), ("ma", ma))
        }
        process = ShortMemory(*self._orders.values()) if ar or ma else LongMemory("sigma2")
        super().__init__(process, Gaussian(None), Regressors(covariates))

    def _arguments(self) -> dict[str, Any]:
        given = {"covariates": self._regressors.covariates, **self._orders}
        return {key: value for key, value in given.items() if value}

    def _shape(self, n: Any) -> tuple[int, ...]:
        shape = super()._shape(n)
        if isinstance(self._process, ShortMemory) and shape[0] > limits.SHORT_MEMORY_LENGTH:
            raise ValueError(
                f"the series has {shape[0]:,} values; with ar or ma terms the limit is "
                f"{limits.SHORT_MEMORY_LENGTH:,}"
            )
        return shape

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        if isinstance(self._process, ShortMemory):
            self._process.check({name: np.array([value]) for name, value in values.items()})

    def _bind(self, data: Any) -> LatentProblem:
        short = isinstance(self._process, ShortMemory)
        return (ShortMemoryProblem if short else LatentProblem)(self, self._checked(data))

    def _paths(self) -> Paths | None:
        if not isinstance(self._process, ShortMemory):
            return super()._paths()
        return ShortMemoryPaths("ARFIMA", (), self._process, self._law, self._regressors)

    def _advice(self, feature: str, high: bool) -> str:
        if feature not in MEMORY:
            return _TRANSFORM
        return "try more ar or ma terms, NoisyAR1(), or covariates for a trend or a season"


class _Counts(LatentModel):
    def _advice(self, feature: str, high: bool) -> str:
        if feature == "zeros" and high and "zero_share" not in self.names:
            return "try ZeroInflatedPoissonAR1()"
        if feature in MEMORY:
            return "add covariates for a trend or a season"
        if high and "size" not in self.names:
            return "try NegativeBinomialAR1()"
        return "look for outliers or a missing covariate"

    def _arguments(self) -> dict[str, Any]:
        offset = {} if self._regressors.offset is None else {"offset": self._regressors.offset}
        return {"covariates": self._regressors.covariates or None} | offset


class PoissonAR1(_Counts):
    """Counts whose log mean is `intercept`, plus covariates, plus an AR(1) series (`gamma`,
    `tau2`).

    Parameters
    ----------
    covariates
        Maps names to columns; each name becomes a parameter. Text or categories give
        ``day[sun]``, against the first level.
    offset
        Added to the log mean, such as the log of an exposure.

    Examples
    --------
    >>> PoissonAR1({"winter": [1, 0, 0, 1]}, offset=[9.1, 9.1, 9.2, 9.2]).names
    ('tau2', 'gamma', 'intercept', 'winter')
    """

    def __init__(
        self, covariates: Mapping[str, ArrayLike] | None = None, *, offset: ArrayLike | None = None
    ) -> None:
        super().__init__(AR1(), Poisson(), Regressors(covariates, offset))


class NegativeBinomialAR1(_Counts):
    """As `PoissonAR1`, but a count of mean m has variance ``m + m^2 / size``.

    Parameters
    ----------
    covariates, offset
        As in `PoissonAR1`.

    Examples
    --------
    >>> theta = {"tau2": 0.1, "gamma": 0.8, "intercept": 2, "size": 3}
    >>> NegativeBinomialAR1().simulate(theta, 100, seed=1).shape
    (100,)
    """

    def __init__(
        self, covariates: Mapping[str, ArrayLike] | None = None, *, offset: ArrayLike | None = None
    ) -> None:
        super().__init__(AR1(), NegativeBinomial(), Regressors(covariates, offset))


class ZeroInflatedPoissonAR1(_Counts):
    """As `PoissonAR1`, but each count is replaced by zero with probability `zero_share`.

    Parameters
    ----------
    covariates, offset
        As in `PoissonAR1`.

    Examples
    --------
    >>> theta = {"tau2": 0.01, "gamma": 0.5, "intercept": 4, "zero_share": 0.3}
    >>> (ZeroInflatedPoissonAR1().simulate(theta, 5000, seed=1) == 0).mean().round(1).item()
    0.3
    """

    def __init__(
        self, covariates: Mapping[str, ArrayLike] | None = None, *, offset: ArrayLike | None = None
    ) -> None:
        super().__init__(AR1(), ZeroInflatedPoisson(), Regressors(covariates, offset))
