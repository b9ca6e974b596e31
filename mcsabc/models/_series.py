"""The time-series models. docs/models.md gives their equations and default priors."""

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._base import validate
from ._latent.model import LatentModel
from ._latent.regressors import Regressors
from ._laws import Gaussian, NegativeBinomial, Poisson, Volatility, ZeroInflatedPoisson
from ._processes.autoregressive import AR1, TwoFactor
from ._processes.long_memory import LongMemory


class StochasticVolatility(LatentModel):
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


class LongMemorySV(LatentModel):
    """Stochastic volatility whose log-variance is ARFIMA(0, `r`, 0) with innovation
    variance `tau2`."""

    def __init__(self) -> None:
        super().__init__(LongMemory("tau2"), Volatility())


class TwoFactorSV(LatentModel):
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


class ARFIMA(LatentModel):
    """ARFIMA(0, `r`, 0) with innovation variance `sigma2` and mean `intercept`."""

    def __init__(self) -> None:
        super().__init__(LongMemory("sigma2"), Gaussian(None))


class _Counts(LatentModel):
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
