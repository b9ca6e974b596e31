"""The max-stable model. docs/extremes.md gives its equations and default priors."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import _labels as labels
from ..._base import degrees, validate
from ..._base.dates import dates_of
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Mask, Theta
from ..._contract.model import Arranged, Model, Problem, in_order
from ..._contract.paths import Paths
from .. import _anisotropy, _defaults, _mistakes
from .._latent.least_squares import check_rank
from .._latent.regressors import Regressors
from .._processes.matern import Matern
from . import slips, table
from .dependence import FAMILIES, Dependence, offsets_of
from .margins import Margins
from .problem import MaximaProblem
from .products import Products
from .setting import Setting
from .stations import Stations

_ADVICE = {
    "anisotropy": "try anisotropic=True",
    "stations": 'add covariates, and see diagnostics.check_margins; or use margins="ranks"',
    "onewise": "see diagnostics.check_margins",
    "largest value": "check the largest values for errors",
    "smallest value": "look for a code for missing values, such as -999, and make it NaN",
    "trend": "try trend=True",
}


class MaxStable(Model):
    """Annual maxima at stations. Data is years by stations, and may have gaps and ties.

    Parameters
    ----------
    sites
        Two coordinates for each station. A frame's index, or its column of text, names them.
    family
        ``"brown-resnick"``, ``"schlather"``, ``"extremal-t"`` (which adds `nu`) or ``"smith"``. The
        range is `phi`, and all but the last have an exponent, `smoothness`.
    margins
        ``"gev"`` adds `location`, `scale` and `shape`, which is minus the `c` of SciPy's
        ``genextreme``. ``"ranks"`` fits the dependence alone.
    covariates
        Maps names to a value for each station. A name ``x`` adds `location_x` and `scale_x`.
    anisotropic
        Adds `ratio` and `angle`: dependence reaches `ratio` times as far in that direction, in
        degrees from the first axis, as across it.
    trend
        Adds `location_trend`, the change in each year from the first.
    stations
        Their names, by which a frame's columns are matched.
    coordinates
        With ``"lonlat"`` the sites are degrees of longitude and latitude, and `phi` is in km.

    Examples
    --------
    >>> MaxStable([[0, 0], [0, 10], [20, 10], [15, 0]], margins="ranks").names
    ('phi', 'smoothness')
    """

    #: What `_arrange` found suspicious in the data that this copy of the model goes with.
    _doubts: Sequence[str] = ()

    def __init__(
        self,
        sites: Any,
        family: str = "brown-resnick",
        margins: str = "gev",
        covariates: Any = None,
        anisotropic: bool = False,
        *,
        trend: bool = False,
        stations: Sequence[str] | None = None,
        coordinates: str = "planar",
    ) -> None:
        validate.one_of(family, "family", FAMILIES)
        validate.one_of(margins, "margins", ("gev", "ranks"))
        validate.one_of(anisotropic, "anisotropic", (False, True))
        validate.one_of(trend, "trend", (False, True))
        validate.one_of(coordinates, "coordinates", ("planar", "lonlat"))
        self._stations = found = Stations(sites, stations)
        self._geometry, self._stepwise = coordinates, bool(trend)
        self._name_coordinates(found.columns)
        # Pairs have directions, so they need the plane of an anisotropic field.
        self._project = Matern(found.sites, 0.5, coordinates, anisotropic=True).embedded
        points = self._project(found.sites)
        self._regressors = known = Regressors(covariates, length=len(found), index=found.index)
        if margins == "ranks" and (known or trend):
            raise ValueError('covariates and a trend belong to the margins, so need margins="gev"')
        if trend and "trend" in known.covariates:
            raise ValueError("the covariate 'trend' has the name of a parameter; rename it")
        known.check_known(why="every station needs one")
        if known:
            check_rank(known.covariates, np.ones(len(found), dtype=bool), spare=1)
        typical = float(np.median(np.hypot(*offsets_of(_defaults.closed_up(points)).T)))
        self._setting = Setting(
            points,
            Dependence(family, bool(anisotropic), typical),
            Margins(known.covariates, bool(trend), len(found)) if margins == "gev" else None,
        )

    def _arguments(self) -> dict[str, Any]:
        dependence, margins = self._setting.dependence, self._setting.margins
        return {
            "sites": self._stations.sites,
            "family": dependence.family,
            "margins": "gev" if margins else "ranks",
            "covariates": self._regressors.covariates or None,
            "anisotropic": dependence.anisotropic or None,
            "trend": self._stepwise or None,
            "stations": self._stations.names,
            "coordinates": "lonlat" if self._geometry == "lonlat" else None,
        }

    def _name_coordinates(self, names: Sequence[str]) -> None:
        if self._geometry == "lonlat":
            degrees.check_order(names)
        super()._name_coordinates(names)

    def _parameters(self) -> list[Parameter]:
        margins = self._setting.margins
        return self._setting.dependence.parameters() + (margins.parameters(None) if margins else [])

    def _admissible(self, theta: Theta) -> Mask | bool:
        return self._setting.margins.admissible(theta) if self._setting.margins else True

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        if not np.all(
            self._admissible({name: np.array([value]) for name, value in values.items()})
        ):
            raise ValueError("the scale must be positive at every station")

    def _notes(self, theta: Theta, weights: Floats) -> tuple[str, ...]:
        planar = degrees.planar_notes(self._planar, self._stations.sites)
        return (*planar, *_anisotropy.notes(theta, weights))

    @property
    def _planar(self) -> tuple[str, ...]:
        """The names of the coordinates, unless they are known to be degrees."""
        return self._coordinates * (self._geometry == "planar")

    def _advice(self, feature: str, high: bool) -> str:
        flexible = self._setting.dependence.family == "extremal-t"
        family = (
            "look for groups of stations that behave apart"
            if flexible
            else 'try family="extremal-t"'
        )
        return _ADVICE.get(feature, family)

    def _shape(self, n: Any) -> tuple[int, ...]:
        if n is None:
            raise TypeError("n, the number of years, is needed")
        whole = isinstance(n, tuple) and n[1:] == (len(self._stations),)
        return self._stations.shape(n[0] if whole else n)

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        return self._setting.simulate(theta, np.arange(float(shape[0])), seed, machine).swapaxes(
            1, 2
        )

    def _like(self, sets: Floats, data: Floats) -> Floats:
        """Without margins, each station gets the data's own values in the simulation's order."""
        sets = super()._like(sets, data)
        if self._setting.margins is None:
            np.put_along_axis(sets, np.argsort(sets, axis=1), np.sort(data, axis=0)[None], axis=1)
        return sets

    def _arrange(self, data: Any) -> Arranged:
        known = [*self._coordinates, *self._regressors.names]
        data, times = table.widened(self._stations, labels.framed(data), known)
        values, years, doubts = table.in_years(self._stations.columns_of(data), times)
        calendar = None
        if dates_of(data) is not None and len(values) == len(times):
            calendar = labels.order_of(labels.index_of(data), stepwise=self._stepwise)
            values = in_order(data, calendar)
            years = table.years_of(calendar.dates) if calendar else None
        elif self._stepwise and years is not None:
            values, years = table.by_year(values, years)
        elif self._stepwise and times is not None:
            doubts.append(
                f"labels such as {str(times[0])!r} are not all years, so the trend takes the rows "
                "as consecutive and oldest first; label them by year"
            )
        values, zeros = slips.without_zeros(self._stations.checked(values), self._stations)
        doubts += zeros + slips.short_years(values, years, trend=self._stepwise)
        sites, every = self._stations.sites, np.ones(len(self._stations), dtype=bool)
        doubts += _mistakes.stray_sites(sites, self._setting.sites, every)
        doubts += self._regressors.doubts(every)
        doubts += degrees.planar_doubts(self._planar, sites)
        doubts += _mistakes.codes_for_gaps({"the data": values}, ~np.isnan(values))
        if self._setting.margins:
            doubts += slips.unlike_stations(values, self._setting.margins, self._stations)
        model = copy.copy(self) if doubts or self._doubts else self
        model._doubts = doubts
        return Arranged(model, values, calendar)

    def _paths(self) -> Paths:
        found = Products(
            self._setting, self._stations, self._regressors, self._coordinates, self._project
        )
        found.lonlat = self._geometry == "lonlat"
        return found

    def _bind(self, data: Any) -> Problem:
        problem = MaximaProblem(self, self._setting, self._stations.checked(data))
        problem.doubts = self._doubts
        return problem
