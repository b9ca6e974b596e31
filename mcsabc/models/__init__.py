"""The models that `mcsabc.fit` takes."""

from ._base import Model
from ._equicorrelated import Equicorrelated
from ._fields import BinomialField, GaussianField, PoissonField
from ._series import (
    ARFIMA,
    LongMemorySV,
    NegativeBinomialAR1,
    NoisyAR1,
    PoissonAR1,
    StochasticVolatility,
    TwoFactorSV,
)

__all__ = [
    "ARFIMA",
    "BinomialField",
    "Equicorrelated",
    "GaussianField",
    "LongMemorySV",
    "Model",
    "NegativeBinomialAR1",
    "NoisyAR1",
    "PoissonAR1",
    "PoissonField",
    "StochasticVolatility",
    "TwoFactorSV",
]
