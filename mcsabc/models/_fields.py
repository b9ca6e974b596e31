"""The spatial models. docs/models.md gives their equations and default priors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _labels as labels
from .._base import degrees, limits
from .._base.types import Floats, Theta
from ..scores._features import WORDS
from . import _anisotropy
from ._latent.model import LatentModel
from ._latent.regressors import Regressors
from ._laws import Binomial, Gaussian, Law, Poisson
from ._processes.matern import Matern
from ._spatial.problem import BuiltInField


class _Field(LatentModel):
    _process: Matern

    def __init__(
        self,
        law: Law,
        sites: ArrayLike,
        covariates: Any,
        smoothness: float,
        coordinates: str,
        anisotropic: bool,
        **known: Any,
    ) -> None:
        sites, index = labels.unlabelled(sites)
        process = Matern(sites, smoothness, coordinates, limits.FIELD_SITES, anisotropic)
        regressors = Regressors(covariates, length=len(process.sites), index=index, **known)
        super().__init__(process, law, regressors)
        self._name_coordinates(labels.column_names(sites) or ())

    def _name_coordinates(self, names: Sequence[str]) -> None:
        if self._process.geometry == "lonlat":
            degrees.check_order(names)
        super()._name_coordinates(names)

    @property
    def _planar(self) -> tuple[str, ...]:
        """The names of the coordinates, unless they are known to be degrees."""
        return self._coordinates * (self._process.geometry == "planar")

    def _notes(self, theta: Theta, weights: Floats) -> tuple[str, ...]:
        planar = degrees.planar_notes(self._planar, self._process.sites)
        return (*planar, *_anisotropy.notes(theta, weights))

    def _mistakes(self, data: Floats) -> list[str]:
        return super()._mistakes(data) + degrees.planar_doubts(self._planar, self._process.sites)

    def _advice(self, feature: str, high: bool) -> str:
        if feature == "anisotropy":
            return "try anisotropic=True"
        if feature not in WORDS:
            return "try another smoothness, or add covariates for a trend"
        transform = ", or a transform that makes the data normal" * self._law.gaussian
        return f"look for outliers or a missing covariate{transform}"

    def _arguments(self) -> dict[str, Any]:
        known = self._regressors.with_gaps()
        return {
            "sites": self._process.sites,
            "covariates": known.pop("covariates") or None,
            "smoothness": self._process.smoothness,
            "coordinates": "lonlat" if self._process.geometry == "lonlat" else None,
            "anisotropic": self._process.anisotropic or None,
        } | {key: value for key, value in known.items() if value is not None}

    def _bind(self, data: Any) -> BuiltInField:
        return BuiltInField(self, self._checked(data), self._regressors)


class GaussianField(_Field):
    """`intercept`, plus covariates, plus a field of range `phi` and variance `sigma2`, plus noise
    of variance `nugget`.

    Parameters
    ----------
    sites
        Coordinates, one row for each observation.
    covariates
        Maps names to columns; each name becomes a parameter. Text or categories give
        ``soil[sand]``, against the first level.
    smoothness
        Of the Matern covariance: 0.5 (``sigma2 exp(-h / phi)``), 1.5 or 2.5.
    coordinates
        ``"planar"`` gives Euclidean distances. With ``"lonlat"`` the sites are degrees of longitude
        and latitude, and distances, and so `phi`, are in km.
    anisotropic
        Adds `ratio` and `angle`: dependence reaches `ratio` times as far in that direction, in
        degrees from the first axis (or east) towards the second, as across it.

    Examples
    --------
    >>> GaussianField([[0, 0], [1, 0], [0, 2]], {"height": [5, 7, 4]}).names
    ('phi', 'sigma2', 'nugget', 'intercept', 'height')
    """

    def __init__(
        self,
        sites: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        smoothness: float = 0.5,
        coordinates: str = "planar",
        anisotropic: bool = False,
    ) -> None:
        super().__init__(
            Gaussian("nugget"), sites, covariates, smoothness, coordinates, anisotropic
        )

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        if values.get("nugget") != 0:
            return
        sites = self._process.sites
        _, first, inverse = np.unique(sites, axis=0, return_index=True, return_inverse=True)
        repeats = np.flatnonzero(first[inverse.ravel()] != np.arange(len(sites)))
        if len(repeats):
            row = repeats[0]
            raise ValueError(
                f"sites {first[inverse.ravel()[row]]} and {row} are the same, "
                f"{sites[row].tolist()}, but the nugget "
                f"is 0 ({len(repeats)} repeated in all); let the nugget be free, or "
                "average the repeated values"
            )


class PoissonField(_Field):
    """Counts whose log mean is `offset` plus the signal of `GaussianField`, with no nugget.

    Parameters
    ----------
    sites, covariates, smoothness, coordinates, anisotropic
        As in `GaussianField`.
    offset
        A value for each site on the log scale, such as the log of an exposure.

    Examples
    --------
    >>> PoissonField([[0, 0], [0, 1], [2, 1]], {"height": [5, 9, 7]}).names
    ('phi', 'sigma2', 'intercept', 'height')
    """

    def __init__(
        self,
        sites: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        offset: ArrayLike | None = None,
        smoothness: float = 0.5,
        coordinates: str = "planar",
        anisotropic: bool = False,
    ) -> None:
        super().__init__(
            Poisson(), sites, covariates, smoothness, coordinates, anisotropic, offset=offset
        )


class BinomialField(_Field):
    """Successes whose log odds are the signal of `GaussianField`, with no nugget.

    Parameters
    ----------
    sites, covariates, smoothness, coordinates, anisotropic
        As in `GaussianField`.
    trials
        One number, or one for each site.

    Examples
    --------
    >>> model = BinomialField([[0, 0], [0, 1], [2, 1]], trials=[20, 35, 12])
    >>> model.simulate({"phi": 1, "sigma2": 1, "intercept": 20}, seed=1).tolist()
    [20.0, 35.0, 12.0]
    """

    def __init__(
        self,
        sites: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        *,
        trials: ArrayLike = 1,
        smoothness: float = 0.5,
        coordinates: str = "planar",
        anisotropic: bool = False,
    ) -> None:
        super().__init__(
            Binomial(), sites, covariates, smoothness, coordinates, anisotropic, trials=trials
        )
