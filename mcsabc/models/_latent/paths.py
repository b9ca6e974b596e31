"""The latent process given the data, averaged over the posterior. The future is a gap."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _core
from ..._base import limits, streams, validate
from ..._base.errors import McsabcWarning
from ..._base.types import Floats, Ints, Mask, Theta, each_row, take
from ..._contract.paths import PathDraws, Paths, Request
from ..._engine.machine import local_machine
from ..._labels import Index
from .. import _unlike
from .._laws import Law, Units
from .._new_sites import compact_parts, new_sites
from .._processes.matern import Matern
from .._processes.precision import SeriesPrior
from .._processes.process import FilteredProcess, Process
from . import hamiltonian
from .ahead import Ahead
from .density import Density
from .exact import Grid
from .kriging import Kriging
from .observations import Observations
from .regressors import Regressors
from .signal import Signal

_GRID, _NORMAL = "backward sampling on a grid", "conditional simulation"
#: Whether or not that state is exact.
_FILTERS = {True: "from the filter's last state", False: "from a normal filter's last state"}
#: Parameter values behind a forecast. They leave a quantile within about 0.3% of the posterior's.
_FORECAST_ROWS = 256
#: Draws share a parameter value, and so its factorisation, but never leave fewer values than this.
_FEWEST_VALUES = 25
_WASTEFUL = (
    "with so many noisy sites each prediction rests on its nearest few, so it is less sure than "
    "the data allow; for a smooth field, or small counts, fit and predict a region at a time"
)
#: Draws that are held at once, when only their bands are wanted.
_PART_VALUES = 20_000_000


@dataclass(frozen=True)
class Sample:
    """Rows of the latent process in the kernels' units, with the parameters behind each."""

    signal: Signal
    latent: Floats
    theta: Theta
    method: str


def shared_parameters(request: Request, share: int) -> tuple[Theta, int]:
    """Parameter values, and how many draws each gets: up to `share`."""
    each = max(1, min(share, request.size // _FEWEST_VALUES))
    return request.parameters(-(-request.size // each)), each


class LatentPaths(Paths):
    def __init__(
        self,
        name: str,
        coordinates: Sequence[str],
        process: Process,
        law: Law,
        regressors: Regressors,
    ) -> None:
        self._name, self._process, self._law, self._regressors = name, process, law, regressors
        self.sites, self.covariates = process.sites, regressors.names
        self.lonlat = isinstance(process, Matern) and process.geometry == "lonlat"
        self._coordinates, self.offset = list(coordinates), regressors.offset is not None
        self._method = _NORMAL if law.gaussian else hamiltonian.METHOD

    def comparable(self, data: Floats) -> tuple[str, Floats]:
        return self._law.comparable(data, self._regressors.trials)

    def _signal(self, request: Request, regressors: Regressors, observed: Mask) -> Signal:
        units = self._law.units(request.data[~np.isnan(request.data)])
        return Signal(self._process, self._law, regressors, observed, units)

    def _continued(self, request: Request, data: Floats, future: Regressors) -> Signal:
        """For `data`, which go on into the `future` as gaps."""
        return self._signal(request, self._regressors.followed_by(future), ~np.isnan(data))

    def _draws(
        self, signal: Signal, values: Floats, theta: Theta, each: int, random: np.random.Generator
    ) -> Floats:
        """`each` series for every row, in the kernels' units."""
        process, seen, scale = self._process, signal.design.observed, signal.signal_units.scale
        assert isinstance(process, FilteredProcess)

        def sampler(row: Theta) -> Callable[[SeriesPrior], Floats]:
            def sample(prior: SeriesPrior) -> Floats:
                if self._law.gaussian:
                    residuals = np.where(seen, values - signal.means(row)[0], np.nan) * scale
                    noise = float(self._law.noise(row, Units())[0])
                    return prior.given(residuals[: prior.length], noise, each, random)
                density = Density(signal, values, slice(prior.length)).at(row)
                return hamiltonian.series(prior, density, each, random)

            return sample

        paths = [
            process.paths({k: float(v[0]) for k, v in row.items()}, seen, sampler(row), random)
            for row in each_row(theta)
        ]
        return np.vstack(paths) / scale

    def _series(self, request: Request, steps: int, future: Regressors) -> Sample:
        """The data's times, `steps` more, and a last one, which leverage needs."""
        process, data = self._process, np.append(request.data, np.full(steps + 1, np.nan))
        n, random = len(data), request.random
        validate.result_size(request.size * n, f"{request.size} paths (see size)")
        signal = self._continued(request, data, future)
        values = signal.in_units(data)
        on_grid = (
            isinstance(process, FilteredProcess) and process.order == 1 and not self._law.gaussian
        )
        least = 5 if on_grid or self._law.gaussian else 10
        theta, each = shared_parameters(request, min(least + n // 500, 20))
        if on_grid:
            latent = Grid(signal, values).paths(theta, each, int(random.integers(2**62)))
        else:
            latent = self._draws(signal, values, theta, each, random)
        rows = take(theta, np.arange(request.size) // each)
        return Sample(signal, latent[: request.size], rows, _GRID if on_grid else self._method)

    def _observations(self, signal: Signal, data: Floats) -> Observations:
        return Observations(signal, signal.in_units(data))

    def _fields(self, request: Request) -> Callable[[Floats, Regressors], PathDraws]:
        """Draws at any sites. Those of several calls share their parameters, and their values at
        the sites of the data."""
        old, process = (
            self._signal(request, self._regressors, ~np.isnan(request.data)),
            self._process,
        )
        assert isinstance(process, Matern)
        theta, own = request.parameters(request.size), self._observations(old, request.data)
        # With a stream of its own, the field is the same whether or not it is then observed.
        random = streams.generator(int(request.random.integers(2**62)), "kriging")
        kriging = Kriging(own, theta, random, local_machine())
        if kriging.wasteful:
            warnings.warn(McsabcWarning(_WASTEFUL), stacklevel=4)

        def at(sites: Floats, regressors: Regressors) -> PathDraws:
            validate.result_size(
                request.size * len(sites), f"{request.size} fields (see size, and predict_bands)"
            )
            new = self._signal(request, regressors, np.ones(len(sites), dtype=bool))
            draws = np.empty((request.size, len(sites)))
            for rows, latent, whole in kriging.draw(process.embedded(sites)):
                method = self._method + ("" if whole else ", each site given its near neighbours")
                sample = Sample(new, latent, take(theta, rows), method)
                found = self._finish(replace(request, size=len(rows)), sample, sites)
                draws[rows] = found.draws
            draws[:, regressors.unknown(trials=not request.latent)] = np.nan
            return found._replace(draws=draws)

        return at

    def _finish(self, request: Request, sample: Sample, sites: Floats | None = None) -> PathDraws:
        signal, latent, theta = sample.signal, sample.latent, sample.theta
        exact = sample.method in (_GRID, _NORMAL, _FILTERS[True])
        if request.latent:
            latent += signal.means(theta)
            draws = self._law.natural(latent, signal.units)
            return PathDraws(self._law.quantity, draws, sample.method, exact, sites)
        shocks, rho = (
            request.random.standard_normal(latent.shape),
            self._law.leverage(theta)[:, None],
        )
        if rho.any():
            factor = signal.factors(theta)
            innovations = latent[:, 1:] - factor["coefficient"] * latent[:, :-1]
            innovations /= np.sqrt(factor["innovation"])
            shocks[:, :-1] = rho * innovations + np.sqrt(1 - rho**2) * shocks[:, :-1]
        rows = signal.parameters(theta, {"latent": latent, "shocks": shocks})
        work = (rows, np.arange(request.size, dtype=np.uint64), int(request.random.integers(2**62)))
        draws = _core.observe(local_machine(), signal.design, work)
        draws = draws * signal.units.scale + signal.units.centre
        return PathDraws("observation", draws, sample.method, exact, sites)

    def smooth(self, request: Request) -> PathDraws:
        if self.sites is not None:
            _unlike.warn_of_gaps(self._regressors.unknown(trials=not request.latent))
            return self._fields(request)(self.sites.copy(), self._regressors)
        found = self._finish(request, self._series(request, 0, self._regressors.zeros(1)))
        return found._replace(draws=found.draws[:, :-1])

    def forecast(
        self, request: Request, steps: int, known: Mapping[str, Any], past: Index | None
    ) -> PathDraws:
        future = self._regressors.ahead(steps, known, past).followed_by(self._regressors.zeros(1))
        return self._beyond(request, len(request.data), steps, future)[0]

    def _beyond(
        self, request: Request, start: int, steps: int, future: Regressors
    ) -> tuple[PathDraws, Theta]:
        """From `start` to `steps` past the data, about no location; with each draw's parameters."""
        data = np.append(request.data, np.full(steps + 1, np.nan))
        whole, times, machine = (
            self._continued(request, data, future),
            range(start, len(data)),
            local_machine(),
        )
        ahead, first = self._ahead(whole, data), None
        theta = request.parameters(_FORECAST_ROWS)
        if ahead and ahead.filtered:
            validate.result_size(request.size * len(times), f"{request.size} paths (see size)")
            latent, cumulants = ahead.paths(theta, request.size, times, request.random, machine)
            rows, method = (
                take(theta, np.arange(request.size) % _FORECAST_ROWS),
                _FILTERS[ahead.exact],
            )
        else:
            past = self._series(request, steps, future)
            latent, rows, method = past.latent[:, start:], dict(past.theta), past.method
            if ahead and not request.latent:
                cumulants = ahead.beliefs(theta, times[:1], 1, machine).cumulants
        if ahead and not request.latent and start == len(request.data):
            first = ahead.mixture(theta, cumulants, slice(start, start + 1), 0.0)
        signal = Signal(
            self._process, whole.law, future, np.ones(len(times), dtype=bool), whole.units
        )
        found = self._finish(request, Sample(signal, latent, rows, method))
        return found._replace(draws=found.draws[:, :-1], first=first), rows

    def _ahead(self, signal: Signal, data: Floats) -> Ahead | None:
        return Ahead(signal, signal.in_units(data))

    def _new(
        self, request: Request, sites: Any, known: Mapping[str, Any]
    ) -> tuple[Floats, Regressors]:
        assert self.sites is not None
        places, index = new_sites(sites, self._coordinates, self.sites.shape[1], limits.FIELD_SITES)
        known, old = dict(known), self._regressors
        for name in ("offset", "trials"):
            if known[name] is not None and name not in self._law.known:
                raise ValueError(f"{self._name} has no {name}")
        if known["offset"] is None and old.offset is not None:
            raise ValueError("the model has an offset, so pass one: offset=0 predicts the rate")
        if known["offset"] is not None and validate.is_scalar(known["offset"]):
            known["offset"] = [known["offset"]] * len(places)
        if known["trials"] is None and old.trials is not None:
            if not request.latent and np.any(old.trials != 1):
                raise ValueError(
                    "pass the trials at the new sites, or latent=True for probabilities"
                )
            known["trials"] = 1
        new = old.like(len(places), index=index, **known)
        assert isinstance(self._process, Matern)
        _unlike.check_sites(self.sites, places, self._process.embedded)
        _unlike.warn_of_gaps(new.unknown(trials=not request.latent))
        return places, new

    def predict(self, request: Request, sites: Any, known: Mapping[str, Any]) -> PathDraws:
        given = self._new(request, sites, known)
        return self._fields(request)(*given)

    def in_parts(
        self, request: Request, sites: Any, known: Mapping[str, Any]
    ) -> Iterator[tuple[Ints, PathDraws]]:
        places, regressors = self._new(request, sites, known)
        fields = self._fields(request)
        for rows in compact_parts(places, max(_PART_VALUES // request.size, 1)):
            yield rows, fields(places[rows], regressors.among(rows))
