"""Return levels, extremal coefficients, joint exceedances and new fields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ... import _labels as labels
from ..._base import limits, validate
from ..._base.types import Floats, Mask, Theta, take
from ..._contract.extremes import Coefficients, Extremes
from ..._contract.paths import PathDraws, Request
from ..._engine.machine import local_machine
from ..._engine.task import in_threads
from ..._labels import Index
from .. import _unlike
from .._latent.regressors import Regressors
from .._new_sites import new_sites
from .dependence import extremal_coefficient
from .margins import Margins, gumbel_of
from .setting import Setting
from .stations import Stations

#: A pair with fewer years in common is left out of the madogram.
_FEWEST_YEARS = 5
#: In degrees: the madogram for a direction takes the pairs this near to it.
_SECTOR = 22.5
#: In years. Further out, a calendar year was surely meant.
_REACH = 300


def _gumbel_level(period: float) -> Floats:
    return np.asarray(-np.log(-np.log1p(-1 / validate.real(period, "period", 1))))


def _bounded_gumbel(z: Floats, shape: Floats) -> Floats:
    """Very large or small, and not NaN, outside the support."""
    gumbel = gumbel_of(z, shape)
    return np.where(np.isnan(gumbel), np.sign(z) * 50, gumbel.clip(-50, 50))


def _central(request: Request) -> Theta:
    """The draw nearest the middle, which unlike a mean is always admissible."""
    theta = request.parameters(500)
    ranks = np.argsort(np.argsort(list(theta.values()), axis=1), axis=1)
    varied = [np.ptp(values) > 0 for values in theta.values()]
    return take(theta, np.square(ranks[varied] - 250).sum(axis=0).argmin(keepdims=True))


def _seed(request: Request) -> int:
    return int(request.random.integers(2**62))


class Products(Extremes):
    def __init__(
        self,
        setting: Setting,
        stations: Stations,
        known: Regressors,
        coordinates: Sequence[str],
        project: Callable[[Floats], Floats],
    ) -> None:
        self._setting, self._stations, self._known = setting, stations, known
        self.sites, self.covariates = stations.sites, known.names
        self._coordinates, self._project = coordinates, project
        self.stations = [stations.label(row) for row in range(len(stations))]

    def comparable(self, data: Floats) -> tuple[str, Floats]:
        return "mean maximum", np.nanmean(data, axis=0)

    def smooth(self, request: Request) -> PathDraws:
        raise ValueError(
            "MaxStable has no latent field to smooth; see return_level() and predict()"
        )

    def forecast(
        self, request: Request, steps: int, known: Mapping[str, Any], past: Index | None
    ) -> PathDraws:
        return self.smooth(request)

    def _margins(self, what: str) -> Margins:
        if self._setting.margins is None:
            raise ValueError(f'a fit of ranks has no margins, which {what} need; use margins="gev"')
        return self._setting.margins

    def _planar(self, places: Floats) -> dict[str, Floats]:
        """The covariates that are linear in the coordinates, at these places."""
        sites = self._stations.sites
        old, new = (
            np.column_stack([np.ones(len(part)), part - sites[0]]) for part in (sites, places)
        )
        found = {}
        for name, column in self._known.covariates.items():
            slopes, _, rank, _ = np.linalg.lstsq(old, column)
            if len(old) > rank == 3 and np.abs(old @ slopes - column).max() < 1e-7 * np.ptp(column):
                found[name] = new @ slopes
        return found

    def _elsewhere(self, sites: Any, covariates: Any, most: int) -> tuple[Setting, Floats, Mask]:
        """The process at new sites, those in the user's coordinates, and which lack a covariate."""
        if sites is None:
            if covariates is not None:
                raise ValueError("covariates are those of new sites, so pass sites too")
            return (
                self._setting,
                self._stations.sites.copy(),
                np.zeros(len(self._stations), dtype=bool),
            )
        places, index = new_sites(sites, self._coordinates, 2, most)
        _unlike.check_sites(self._stations.sites, places, self._project)
        if covariates is None or hasattr(covariates, "keys") or hasattr(covariates, "columns"):
            named = labels.columns_of({} if covariates is None else covariates, self.covariates)
            planar = {k: own for k, own in self._planar(places).items() if k in self.covariates}
            covariates = planar | (named if self.covariates else {}) or None
        new = self._known.like(len(places), covariates, index=index)
        _unlike.warn_of_gaps(unknown := new.unknown())
        known = new.covariates
        margins = self._setting.margins
        margins = margins and replace(margins, covariates=known, sites=len(places))
        return (
            Setting(self._project(places), self._setting.dependence, margins),
            places.copy(),
            unknown,
        )

    @staticmethod
    def _admitted(setting: Setting, request: Request) -> Theta:
        validate.result_size(request.size * len(setting.sites), f"{request.size} fields (see size)")
        theta = request.parameters(request.size)
        rows = np.flatnonzero(
            setting.margins.admissible(theta) if setting.margins else theta["phi"]
        )
        if len(rows) < 0.98 * request.size:
            raise ValueError(
                "the scale's surface is not positive at some of these sites, for "
                f"{1 - len(rows) / request.size:.0%} of the posterior; stay nearer the stations"
            )
        return take(theta, np.resize(rows, request.size))

    def return_levels(
        self, request: Request, period: float, sites: Any, covariates: Any, year: float | None
    ) -> PathDraws:
        self._margins("return levels")
        setting, places, unknown = self._elsewhere(sites, covariates, limits.OBSERVATIONS)
        level = _gumbel_level(period)
        when = len(request.data) - 1 if year is None else validate.real(year, "year")
        if not -_REACH <= when <= len(request.data) + _REACH:
            raise ValueError(
                f"year counts from 0 at the data's first year, and must lie within {_REACH} of the "
                f"data; subtract the first year from {year!r}"
            )
        assert setting.margins
        draws = setting.margins.values(level, self._admitted(setting, request), np.array([when]))
        draws[:, unknown] = np.nan
        name = f"{period:g}-year return level"
        return PathDraws(name, draws[:, :, 0], "quantiles of the margins", True, places)

    def predict(self, request: Request, sites: Any, known: Mapping[str, Any]) -> PathDraws:
        if request.latent or known["offset"] is not None or known["trials"] is not None:
            raise ValueError("MaxStable has no latent field, offset or trials")
        setting, places, unknown = self._elsewhere(
            sites, known["covariates"], limits.SIMULATED_SITES
        )
        theta, year = self._admitted(setting, request), np.array([float(len(request.data))])
        # A factor costs the cube of the sites, so on a large map several fields share a draw.
        each = int(np.clip(len(setting.sites) // 20, 1, max(request.size // 20, 1)))
        some = take(theta, slice(-(-request.size // each)))
        fields = setting.simulate(some, np.repeat(year, each), _seed(request), local_machine())
        draws = fields.swapaxes(1, 2).reshape(-1, len(setting.sites))[: request.size]
        draws[:, unknown] = np.nan
        name = "annual maximum" + " (unit Frechet)" * (setting.margins is None)
        return PathDraws(name, draws, "extremal functions", True, places)

    def _madogram(self, data: Floats) -> Floats:
        """Cooley and others (2006), with each pair ranked over its own years."""
        found = []
        for first in range(data.shape[1] - 1):
            others = data[:, first + 1 :].T
            common = ~np.isnan(others) & ~np.isnan(data[:, first])
            a, b = (
                scipy.stats.rankdata(np.where(common, part, np.inf), axis=1)
                for part in (data[:, first], others)
            )
            years = np.where(common.sum(axis=1) < _FEWEST_YEARS, np.nan, common.sum(axis=1))
            found.append((np.abs(a - b) * common).sum(axis=1) / (years * (years + 1)))
        gaps = np.concatenate(found)
        return np.asarray((1 + gaps) / (1 - gaps))

    def coefficients(self, request: Request, distances: Any, angle: float | None) -> Coefficients:
        dependence, offsets = self._setting.dependence, self._setting.offsets
        estimates, theta = self._madogram(request.data), request.parameters(request.size)
        if angle is None:
            lengths = np.hypot(*dependence.stretched(_central(request), offsets))[0]
        else:
            turn, lengths = np.radians(validate.real(angle, "angle")), np.hypot(*offsets.T)
            direction = np.array([np.cos(turn), np.sin(turn)])
            estimates[np.abs(offsets @ direction) < np.cos(np.radians(_SECTOR)) * lengths] = np.nan
        given = (
            np.linspace(0, lengths.max(), 101) if distances is None else np.atleast_1d(distances)
        )
        places = validate.vector(given, "distances")
        if not len(places) or places.min() < 0:
            raise ValueError("distances must be one or more numbers from 0 up")
        validate.result_size(request.size * len(places), "the coefficients (see size)")
        semivariograms = (
            dependence.at_squares(theta, places**2)
            if angle is None
            else dependence.semivariograms(theta, np.outer(places, direction))
        )
        draws = extremal_coefficient(semivariograms, dependence.freedom(theta)[:, None])
        return Coefficients(
            places, draws, np.column_stack([lengths, estimates])[~np.isnan(estimates)]
        )

    def exceedances(
        self, request: Request, stations: Any, period: float | None, levels: Any, years: int
    ) -> Floats:
        rows = (
            list(range(len(self.stations)))
            if stations is None
            else self._stations.rows_of(stations)
        )
        if (period is None) == (levels is None) or not rows:
            raise ValueError("give some stations, and either period or levels")
        theta, setting = request.parameters(request.size), self._setting
        if period is not None:
            bars = np.full((request.size, len(rows)), _gumbel_level(period))
        else:
            given = validate.vector(np.atleast_1d(levels), "levels")
            if len(given) not in (1, len(rows)):
                raise ValueError(
                    f"levels must have one value, or one for each of {len(rows)} stations"
                )
            parts = self._margins("levels").at(theta, np.array([len(request.data) - 1.0]))
            location, scale = (part[:, rows, 0] for part in parts[:2])
            bars = _bounded_gumbel((given - location) / scale, parts[2][:, 0])
        validate.result_size(years * len(rows), "the simulated years")
        own, seed, machine = (
            Setting(setting.sites[rows], setting.dependence, None),
            _seed(request),
            local_machine(),
        )

        def run(row: int) -> Floats:
            streams = (seed, np.array([row], dtype=np.uint64))
            gumbel = own.gumbel(take(theta, slice(row, row + 1)), years, streams, machine)[0]
            counts = np.bincount((gumbel > bars[row, :, None]).sum(axis=0), minlength=len(rows) + 1)
            return np.asarray(counts[::-1].cumsum()[None, -2::-1] / years)

        return in_threads(run, range(request.size), machine)

    def residuals(self, request: Request) -> Floats:
        margins, point, data = self._margins("their checks"), _central(request), request.data
        validate.result_size((request.size + 1) * data.size, "the simulations")
        location, scale, shape = margins.at(point, np.arange(float(len(data))))
        observed = _bounded_gumbel((data.T - location) / scale, shape)
        theta, bare = (
            take(point, np.zeros(request.size, dtype=np.intp)),
            replace(self._setting, margins=None),
        )
        simulated = np.log(
            bare.simulate(theta, np.zeros(len(data)), _seed(request), local_machine())
        )
        return np.where(np.isnan(data), np.nan, np.vstack([observed, simulated]).swapaxes(1, 2))
