"""The models that `mcsabc.fit` takes."""

from .._contract.model import Model
from ._additive.model import Additive
from ._equicorrelated import Equicorrelated
from ._extremes.model import MaxStable
from ._fields import BinomialField, GaussianField, PoissonField
from ._series import (
    ARFIMA,
    LongMemorySV,
    NegativeBinomialAR1,
    NoisyAR1,
    PoissonAR1,
    StochasticVolatility,
    TwoFactorSV,
    ZeroInflatedPoissonAR1,
)
from ._user.composite import Composite
from ._user.latent import LatentGaussian
from ._user.simulator import Simulator
from ._user.state_space import StateSpace

__all__ = [
    "ARFIMA",
    "Additive",
    "BinomialField",
    "Composite",
    "Equicorrelated",
    "GaussianField",
    "LatentGaussian",
    "LongMemorySV",
    "MaxStable",
    "Model",
    "NegativeBinomialAR1",
    "NoisyAR1",
    "PoissonAR1",
    "PoissonField",
    "Simulator",
    "StateSpace",
    "StochasticVolatility",
    "TwoFactorSV",
    "ZeroInflatedPoissonAR1",
]
