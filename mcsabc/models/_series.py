"""The time-series models. docs/models.md gives their equations and default priors."""

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._base import validate
from ..scores._features import MEMORY
from ._latent.model import LatentModel
from ._latent.regressors import Regressors
from ._laws import Gaussian, NegativeBinomial, Poisson, Volatility, ZeroInflatedPoisson
from ._processes.autoregressive import AR1, TwoFactor
from ._processes.long_memory import LongMemory

_TRANSFORM = "look for outliers, a trend, or a transform that makes the data normal"


class _Returns(LatentModel):
    def _advice(self, feature: str, high: bool) -> str:
        if feature in ("mean", "autocorrelation"):
            return (
                "check that the data are returns, not prices, and subtract their mean (the "
                "model has no intercept)"
            )
        if feature in ("leverage", "skewness") and "rho" not in self.names:
            return "try StochasticVolatility(leverage=True)"
        if feature in MEMORY:
            others = {"LongMemorySV()", "TwoFactorSV()"} - {f"{type(self).__name__}()"}
            # Heavy tails are volatility that lasts one step, and distort the rest of its memory.
            heavy = ['StochasticVolatility(errors="t")'] * ("nu" not in self.names)
            return f"try {' or '.join([*heavy, *sorted(others)])}"
        if high and feature != "skewness" and "nu" not in self.names:
            return 'try StochasticVolatility(errors="t")'
        return "look for errors in the data, or a change of regime"


class StochasticVolatility(_Returns):
    """Returns ``sqrt(sigma2) exp(x / 2) e``, where `x` is AR(1) with `gamma` and `tau2`.

    Parameters
    ----------
    errors
        ``"t"`` makes `e` Student t of unit variance, and adds `nu`.
    leverage
        Adds `rho`, the correlation of a return's normal shock with the next innovation of `x`.
    """

    def __init__(
        self, *, errors: Literal["normal", "t"] = "normal", leverage: bool = False
    ) -> None:
        validate.one_of(errors, "errors", ("normal", "t"))
        validate.one_of(leverage, "leverage", (False, True))
        self._options = {"errors": errors, "leverage": bool(leverage)}
        super().__init__(AR1(), Volatility(student=errors == "t", leverage=bool(leverage)))

    def _arguments(self) -> dict[str, Any]:
        return {
            key: value for key, value in self._options.items() if value not in ("normal", False)
        }


class LongMemorySV(_Returns):
    """Stochastic volatility whose log-variance is ARFIMA(0, `r`, 0) with innovation
    variance `tau2`."""

    def __init__(self) -> None:
        super().__init__(LongMemory("tau2"), Volatility())


class TwoFactorSV(_Returns):
    """Stochastic volatility whose log-variance is the sum of two AR(1) series.

    The prior is restricted to ``gamma_fast < gamma_slow``, which identifies the factors.
    """

    def __init__(self) -> None:
        super().__init__(TwoFactor(), Volatility())

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        if values.get("gamma_fast", -1) >= values.get("gamma_slow", 1):
            raise ValueError("gamma_fast must be less than gamma_slow")


class NoisyAR1(LatentModel):
    """A zero-mean AR(1) series (`gamma`, `tau2`) plus normal noise of variance `sigma2`."""

    def __init__(self) -> None:
        super().__init__(AR1(), Gaussian("sigma2", centred=True))

    def _advice(self, feature: str, high: bool) -> str:
        if feature == "mean":
            return "subtract the mean, as the model has no intercept"
        return "try ARFIMA(), or remove a trend or a season" if feature in MEMORY else _TRANSFORM


class ARFIMA(LatentModel):
    """ARFIMA(0, `r`, 0) with innovation variance `sigma2` and mean `intercept`."""

    def __init__(self) -> None:
        super().__init__(LongMemory("sigma2"), Gaussian(None))

    def _advice(self, feature: str, high: bool) -> str:
        return "try NoisyAR1(), or remove a trend or a season" if feature in MEMORY else _TRANSFORM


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
        return {"covariates": self._regressors.covariates or None}


class PoissonAR1(_Counts):
    """Counts whose log mean is `intercept`, plus covariates, plus an AR(1) series (`gamma`,
    `tau2`).

    `covariates` maps names to columns; each name becomes a parameter.
    """

    def __init__(self, covariates: Mapping[str, ArrayLike] | None = None) -> None:
        super().__init__(AR1(), Poisson(), Regressors(covariates))


class NegativeBinomialAR1(_Counts):
    """As `PoissonAR1`, but a count of mean m has variance ``m + m^2 / size``."""

    def __init__(self, covariates: Mapping[str, ArrayLike] | None = None) -> None:
        super().__init__(AR1(), NegativeBinomial(), Regressors(covariates))


class ZeroInflatedPoissonAR1(_Counts):
    """As `PoissonAR1`, but each count is replaced by zero with probability `zero_share`."""

    def __init__(self, covariates: Mapping[str, ArrayLike] | None = None) -> None:
        super().__init__(AR1(), ZeroInflatedPoisson(), Regressors(covariates))
