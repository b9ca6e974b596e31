"""The built-in models, for the command line and for saved files. Help must not wait for NumPy."""

from typing import NamedTuple


class Entry(NamedTuple):
    """A class of `mcsabc.models`, a line of help, and the model options that it takes."""

    kind: str
    summary: str
    options: tuple[str, ...] = ()


#: The flags that add a term, and the words that follow them.
TERMS = {
    "groups": Entry("Groups", "COLUMN [times=COLUMN]"),
    "areas": Entry("Areas", "COLUMN edges=FILE"),
    "random-walk": Entry("RandomWalk", "COLUMN [order=2]"),
    "seasonal": Entry("Seasonal", "COLUMN period=N"),
    "ar1": Entry("AR1", "COLUMN [by=COLUMN]"),
    "field": Entry("Field", "COLUMN ... [time=COLUMN] [smoothness=N] [coordinates=lonlat]"),
}
_FIELD = ("sites", "covariate", "smoothness", "lonlat", "anisotropic")
_RETURNS, _COUNTS = ("errors", "intercept", "covariate", "ar"), ("covariate", "offset")
MODELS = {
    "sv": Entry("StochasticVolatility", "stochastic volatility", ("leverage", *_RETURNS)),
    "long-memory-sv": Entry("LongMemorySV", "volatility with long memory", _RETURNS),
    "two-factor-sv": Entry("TwoFactorSV", "volatility with a slow and a fast factor", _RETURNS),
    "noisy-ar1": Entry("NoisyAR1", "an AR(1) series plus noise", ("intercept", "covariate")),
    "arfima": Entry("ARFIMA", "a series with long memory", ("covariate", "ar", "ma")),
    "poisson-ar1": Entry("PoissonAR1", "counts over time", _COUNTS),
    "negative-binomial-ar1": Entry("NegativeBinomialAR1", "overdispersed counts", _COUNTS),
    "zero-inflated-poisson-ar1": Entry(
        "ZeroInflatedPoissonAR1", "counts with extra zeros", _COUNTS
    ),
    "equicorrelated": Entry("Equicorrelated", "rows of equally correlated normals"),
    "gaussian-field": Entry("GaussianField", "measurements at sites", _FIELD),
    "poisson-field": Entry("PoissonField", "counts at sites", (*_FIELD, "offset")),
    "binomial-field": Entry("BinomialField", "successes at sites", (*_FIELD, "trials")),
    "additive": Entry(
        "Additive",
        "a sum of terms: groups, trends, seasons, areas, fields",
        ("law", "covariate", "offset", "trials", *(flag.replace("-", "_") for flag in TERMS)),
    ),
    "max-stable": Entry(
        "MaxStable",
        "annual maxima at stations",
        ("sites", "covariate", "stations", "family", "margins", "lonlat", "anisotropic", "trend"),
    ),
}
