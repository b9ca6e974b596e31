"""The spatial models. docs/models.md gives their equations and default priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import labels
from ..scores._features import WORDS
from ._latent.model import LatentModel
from ._latent.regressors import Regressors
from ._laws import Binomial, Gaussian, Law, Poisson
from ._processes.matern import Matern


class _Field(LatentModel):
    _process: Matern

    def __init__(
        self, law: Law, sites: ArrayLike, covariates: Any, smoothness: float, **known: Any
    ) -> None:
        process = Matern(sites, smoothness)
        regressors = Regressors(
            covariates, length=len(process.sites), index=labels.index_of(sites), **known
        )
        super().__init__(process, law, regressors)
        self._coordinates = tuple(labels.column_names(sites) or ())

    def _advice(self, feature: str, high: bool) -> str:
        if feature not in WORDS:
            return "try another smoothness, or add covariates for a trend"
        transform = ", or a transform that makes the data normal" * self._law.gaussian
        return f"look for outliers or a missing covariate{transform}"

    def _arguments(self) -> dict[str, Any]:
        known = {"offset": self._regressors.offset, "trials": self._regressors.trials}
        return {
            "sites": self._process.sites,
            "covariates": self._regressors.covariates or None,
            "smoothness": self._process.smoothness,
        } | {key: value for key, value in known.items() if value is not None}


class GaussianField(_Field):
    """`intercept`, plus covariates, plus a field of range `phi` and variance `sigma2`, plus noise
    of variance `nugget`.

    Parameters
    ----------
    sites
        Coordinates, one row for each observation. Distances are Euclidean.
    covariates
        Maps names to columns; each name becomes a parameter.
    smoothness
        Of the Matern covariance: 0.5 (``sigma2 exp(-h / phi)``), 1.5 or 2.5.
    """

    def __init__(
        self,
        sites: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        smoothness: float = 0.5,
    ) -> None:
        super().__init__(Gaussian("nugget"), sites, covariates, smoothness)

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        sites = self._process.sites
        _, first, inverse = np.unique(sites, axis=0, return_index=True, return_inverse=True)
        repeats = np.flatnonzero(first[inverse.ravel()] != np.arange(len(sites)))
        if values.get("nugget") == 0 and len(repeats):
            row = repeats[0]
            raise ValueError(
                f"sites {first[inverse.ravel()[row]]} and {row} are the same, "
                f"{sites[row].tolist()}, but the nugget "
                f"is 0 ({len(repeats)} repeated in all); let the nugget be free, or "
                "average the repeated values"
            )


class PoissonField(_Field):
    """Counts whose log mean is `offset` plus the signal of `GaussianField`, with no nugget.

    `offset` is on the log scale, such as the log of an exposure.
    """

    def __init__(
        self,
        sites: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        offset: ArrayLike | None = None,
        smoothness: float = 0.5,
    ) -> None:
        super().__init__(Poisson(), sites, covariates, smoothness, offset=offset)


class BinomialField(_Field):
    """Successes in `trials` (one number, or one for each site), whose log odds are the signal of
    `GaussianField`, with no nugget."""

    def __init__(
        self,
        sites: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        trials: ArrayLike = 1,
        smoothness: float = 0.5,
    ) -> None:
        super().__init__(Binomial(), sites, covariates, smoothness, trials=trials)
