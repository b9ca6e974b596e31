"""The latent spatial field, and the Cholesky factors from which Rust simulates it."""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._base import kernels, limits, validate
from ..._base.priors import Parameter
from ..._base.types import Floats, Singles, Theta
from ..._engine.task import Portable
from .. import _defaults
from .process import Batch, Process, along

#: Spacing in log(phi) of the factored ranges, by smoothness. Mixing the two nearest gives every
#: contrast's variance to within 1.5%, and the many short-range ones far more closely.
_SPACING = {0.5: 1 / 8, 1.5: 1 / 12, 2.5: 1 / 16}
#: Its mean radius, in km.
_EARTH = 6371.0088
_CACHE_BYTES = 400 * 2**20


class Matern(Process, Portable):
    kernel = "field"
    sites: Floats

    def __init__(
        self, sites: Any, smoothness: float, coordinates: str = "planar", most: int = limits.SITES
    ) -> None:
        validate.one_of(smoothness, "smoothness", list(_SPACING))
        validate.one_of(coordinates, "coordinates", ("planar", "lonlat"))
        self.coordinates = coordinates
        given = validate.numbers_in(sites, "sites")
        self.sites = given[:, None] if given.ndim == 1 else given
        if self.sites.ndim != 2 or not 1 <= self.sites.shape[1] <= 3 or len(self.sites) < 2:
            raise ValueError(
                "sites must have a row of 1 to 3 coordinates for each site, not shape "
                f"{given.shape}"
            )
        if len(self.sites) > most:
            raise ValueError(f"there are {len(self.sites):,} sites; the limit is {most:,}")
        self.smoothness = float(smoothness)
        #: Between these, distances are Euclidean.
        self.points = self.embedded(self.sites)
        self.extent = float(np.linalg.norm(np.ptp(self.points, axis=0)))
        if not 1e-100 < self.extent < 1e100:
            raise ValueError(f"the sites must spread out, but their extent is {self.extent:g}")

    def embedded(self, sites: Floats) -> Floats:
        """Degrees become points on the sphere, in km. Chords keep every smoothness valid there, as
        arcs would not."""
        if self.coordinates == "planar":
            return sites
        if sites.shape[1] != 2 or (np.abs(sites) > [360, 90]).any():
            raise ValueError(
                'with coordinates="lonlat", sites must be longitude and then latitude, in degrees'
            )
        east, north = np.radians(sites).T
        flat = [np.cos(east) * np.cos(north), np.sin(east) * np.cos(north)]
        return np.asarray(_EARTH * np.column_stack([*flat, np.sin(north)]))

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            _defaults.scale("phi", self.extent / 5, 1.25),
            _defaults.variance("sigma2", 4 * variance, 0.7 * variance),
        ]

    def correlation(self, ratios: Floats) -> Floats:
        """At distances in units of `phi`."""
        scaled = np.minimum(math.sqrt(2 * self.smoothness) * ratios, 80.0)
        decay: Floats = np.exp(-scaled)
        if self.smoothness == 0.5:
            return decay
        return decay * (1 + scaled if self.smoothness == 1.5 else 1 + scaled * (1 + scaled / 3))

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        return along(theta["sigma2"], separations) * self.correlation(
            separations / along(theta["phi"], separations)
        )

    def rough_covariance(self, theta: Theta, separations: Floats) -> Floats:
        """NumPy's exponential is several times faster in single precision."""
        rates: Any = kernels.singles(self.extent / np.maximum(theta["phi"], 1e-30 * self.extent))
        ratios: Any = along(rates, separations) * kernels.singles(separations / self.extent)
        return along(theta["sigma2"], separations) * self.correlation(ratios)

    @cached_property
    def distances(self) -> Floats:
        distance = scipy.spatial.distance
        return np.asarray(distance.squareform(distance.pdist(self.points)))

    @cached_property
    def _cache(self) -> tuple[threading.Lock, OrderedDict[float, Singles]]:
        return threading.Lock(), OrderedDict()

    def forget(self) -> None:
        vars(self).pop("_cache", None)

    def _factor(self, phi: float) -> Singles:
        lock, cache = self._cache
        with lock:
            if phi in cache:
                cache.move_to_end(phi)
                return cache[phi]
        # Repeated sites and smooth fields are singular in double precision.
        for nudge in (1e-13, 1e-11, 1e-9, 1e-6):
            matrix = self.correlation(self.distances / phi)
            np.fill_diagonal(matrix, 1 + nudge)
            upper, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=0, clean=0, overwrite_a=1)
            if not failed:
                break
        packed = scipy.linalg.lapack.dtrttp(upper)[0]
        factor = kernels.singles(np.where(np.abs(packed) < 1e-15, 0.0, packed))
        with lock:
            cache[phi] = factor
            while len(cache) > 2 and len(cache) * factor.nbytes > _CACHE_BYTES:
                cache.popitem(last=False)
        return factor

    def batches(self, theta: Theta, n: int, unit: float, *, alike: bool) -> Iterator[Batch]:
        """A memory-full at a time. Unless the rows are `alike`, a field is the sum of independent
        ones at the two nearest ranges of a fixed ladder, which costs O(n^2) and not O(n^3)."""
        below = above = np.clip(theta["phi"], 1e-7 * self.extent, 1e7 * self.extent)
        share = np.ones(len(below))
        if not alike:
            spacing = _SPACING[self.smoothness]
            place = np.log(below / self.extent) / spacing
            rung = np.floor(place)
            below, above = (self.extent * np.exp(spacing * (rung + k)) for k in (0, 1))
            # Short-range variances go as phi^(-2 smoothness), so interpolate in that.
            rate = 2 * self.smoothness * spacing
            share = np.clip(np.expm1(rate * (rung + 1 - place)) / np.expm1(rate), 0, 1)
        order = np.argsort(below, kind="stable")
        most = max(1, _CACHE_BYTES // (4 * len(self.sites) ** 2))
        starts = np.unique(below[order], return_index=True)[1][::most]
        for rows in np.split(order, starts[1:]):
            ranges, numbers = np.unique([below[rows], above[rows]], return_inverse=True)
            numbers, variance = numbers.reshape(2, -1), theta["sigma2"][rows] / unit
            sds = np.sqrt([variance * share[rows], variance * (1 - share[rows])])
            columns = {"factor": numbers.T.astype(float), "sd": sds.T}
            yield Batch(rows, columns, [self._factor(phi) for phi in ranges.tolist()])
