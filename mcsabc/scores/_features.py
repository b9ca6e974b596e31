"""Features of a data set that a user would recognise. Only the test of misfit uses them."""

from collections.abc import Sequence

import numpy as np

from .._base import kernels
from .._base.types import Floats, Mask

#: What the data have if a feature is too high, and if it is too low.
WORDS = {
    "mean": ("a higher mean", "a lower mean"),
    "spread": ("more spread about their predictions", "less spread about their predictions"),
    "tails": ("heavier tails", "lighter tails"),
    "largest value": ("an outlier", "fewer extreme values"),
    "smallest value": ("no values as low as expected", "a value that is far too low"),
    "skewness": ("more skew to the right", "more skew to the left"),
    "zeros": ("more zeros", "fewer zeros"),
    "autocorrelation": ("returns that tend to continue", "returns that tend to reverse"),
    "leverage": ("higher volatility after gains", "higher volatility after losses"),
    "short memory": (
        "more dependence from one time to the next",
        "less dependence from one time to the next",
    ),
    "medium memory": ("more dependence over tens of steps", "less dependence over tens of steps"),
    "long memory": ("more dependence over long spans", "less dependence over long spans"),
    "least expected value": ("a sudden jump or an outlier", "fewer surprises"),
    "predictive tails": (
        "more gains than losses in the tails of their one-step predictions",
        "more losses than gains in the tails of their one-step predictions",
    ),
    "curve": ("a response that bends with a covariate", "a straighter response to the covariates"),
    "anisotropy": ("dependence that varies with direction", "too little variation with direction"),
    "near dependence": (
        "more dependence between near stations",
        "less dependence between near stations",
    ),
    "far dependence": (
        "more dependence between far stations",
        "less dependence between far stations",
    ),
    "family": ("joint extremes of another family's shape",) * 2,
    "stations": (
        "stations that depart from the margins' surfaces",
        "stations too close to the surfaces",
    ),
    "trend": ("maxima that rise over time", "maxima that fall over time"),
}
MARGINAL = ("mean", "tails", "largest value", "skewness")
MEMORY = ("short memory", "medium memory", "long memory")
#: Features that tell one story. An earlier kind of fault tends to cause the later ones.
KINDS = (
    ("mean",),
    ("spread",),
    ("zeros",),
    ("tails", "largest value", "smallest value", "least expected value"),
    ("autocorrelation",),
    ("leverage",),
    MEMORY,
    ("curve",),
    ("predictive tails", "skewness"),
    ("anisotropy",),
    ("family", "near dependence", "far dependence"),
    ("stations",),
    ("trend",),
)


class Features:
    """`names` are among `WORDS`. The memory of `folded` data is that of their sizes."""

    def __init__(self, names: Sequence[str], data: Floats, observed: Mask, *, folded: bool) -> None:
        self.names, seen = names, data[observed]
        self._count = len(seen)
        centre = 0.0 if folded else float(seen.mean())
        self.statistic = kernels.Features(
            centre, float(np.abs(seen - centre).mean()) or 1.0, folded
        )

    def __call__(self, sums: Floats) -> list[Floats]:
        """One column for each name, from the rows of `statistic`."""
        mean, square, cube, fourth, size, zeros, lagged, led, *gaps, largest = sums.T / self._count
        folded, square = self.statistic.folded, np.maximum(square, 1e-100)
        variance = np.maximum(square - mean**2, 1e-6 * square)
        spread = np.maximum(square - size**2, 1e-6 * square) if folded else variance
        kurtosis = (fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4) / variance**2
        found = {
            "mean": mean / np.sqrt(square),
            # The kurtosis of returns is too noisy to show much.
            "tails": np.log(
                square / np.maximum(size**2, 1e-100) if folded else np.maximum(kurtosis, 1)
            ),
            "largest value": np.log(np.maximum(largest, 1e-100) / square),
            "skewness": np.arcsinh((cube - 3 * mean * square + 2 * mean**3) / variance**1.5),
            "zeros": np.arcsin(np.sqrt(zeros)),
            "autocorrelation": (lagged - mean**2) / variance,
            "leverage": (led - mean * size) / variance,
        } | {
            name: np.log(spread / (gap + 1e-9 * spread))
            for name, gap in zip(MEMORY, gaps, strict=True)
        }
        return [found[name] for name in self.names]
