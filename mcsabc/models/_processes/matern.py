"""The latent spatial field, and the Cholesky factors from which Rust simulates it."""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from ..._base import kernels, limits, validate
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Singles, Theta, each_row
from ..._engine.machine import local_machine
from ..._engine.task import Portable
from ...scores._layouts import separations_between
from .. import _anisotropy, _defaults
from .precision import root_of
from .process import Batch, Draws, Form, Process, along, drawn
from .vecchia import Graph, Sampler

#: Spacing in log(phi) of the factored ranges, by smoothness. Mixing the two nearest gives every
#: contrast's variance to within 1.5%, and the many short-range ones far more closely.
_SPACING = {0.5: 1 / 8, 1.5: 1 / 12, 2.5: 1 / 16}
#: Its mean radius, in km.
_EARTH = 6371.0088
_CACHE_BYTES = 400 * 2**20


def _on_sphere(degrees: Floats) -> Floats:
    east, north = np.radians(degrees).T
    flat = [np.cos(east) * np.cos(north), np.sin(east) * np.cos(north)]
    return np.column_stack([*flat, np.sin(north)])


class Matern(Process, Portable):
    """If `anisotropic`, separations are complex numbers: the offsets in the plane."""

    sites: Floats
    forms = (Form.FIELD,)

    def __init__(
        self,
        sites: Any,
        smoothness: float,
        coordinates: str = "planar",
        most: int = limits.SITES,
        anisotropic: bool = False,
    ) -> None:
        validate.one_of(smoothness, "smoothness", list(_SPACING))
        validate.one_of(coordinates, "coordinates", ("planar", "lonlat"))
        validate.one_of(anisotropic, "anisotropic", (False, True))
        self.geometry, self.anisotropic = coordinates, bool(anisotropic)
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
        self.kernel = "given" if anisotropic or len(self.sites) > limits.SITES else "field"
        self.reparametrisers = (_anisotropy.reparametriser,) if anisotropic else ()
        if anisotropic and self.sites.shape[1] != 2:
            raise ValueError("anisotropic=True needs two coordinates for each site")
        #: Between these, distances are Euclidean.
        self.points = self.embedded(self.sites)
        self.extent = float(np.linalg.norm(np.ptp(self.points, axis=0)))
        if not 1e-100 < self.extent < 1e100:
            raise ValueError(f"the sites must spread out, but their extent is {self.extent:g}")

    def among(self, rows: Ints) -> "Matern":
        """At some of the sites. Any frame on the sphere stays that of them all."""
        part = Matern(
            self.sites[rows], self.smoothness, self.geometry, anisotropic=self.anisotropic
        )
        part.points = self.points[rows]
        return part

    @cached_property
    def _frame(self) -> Floats:
        """Rows that point east, north and up, at the middle of sites on the sphere."""
        x, y, z = _on_sphere(self.sites).mean(axis=0)
        east, north = np.degrees([math.atan2(y, x), math.atan2(z, math.hypot(x, y))])
        return _on_sphere(np.array([[east + 90, 0], [east, north + 90], [east, north]]))

    def embedded(self, sites: Floats) -> Floats:
        """Degrees become points on the sphere, in km. Chords keep every smoothness valid there, as
        arcs would not. Directions need a plane, so with them it is the one tangent at the
        middle."""
        if self.geometry == "planar":
            return sites
        if sites.shape[1] != 2 or (np.abs(sites) > [360, 90]).any():
            raise ValueError(
                'with coordinates="lonlat", sites must be longitude and then latitude, in degrees'
            )
        if not self.anisotropic:
            return _EARTH * _on_sphere(sites)
        local = _on_sphere(sites) @ self._frame.T
        if local[:, 2].min() < math.cos(math.radians(limits.ANISOTROPIC_DEGREES)):
            raise ValueError(
                "with anisotropic=True, or for MaxStable, sites must lie within "
                f"{limits.ANISOTROPIC_DEGREES} degrees of arc of their middle; project them to a "
                "plane yourself"
            )
        # The stereographic projection keeps angles.
        return np.asarray(2 * _EARTH * local[:, :2] / (1 + local[:, 2:]))

    @property
    def has_directions(self) -> bool:
        return bool(self.sites.shape[1] == 2)

    @cached_property
    def _surveyed(self) -> float:
        """The extent, less any great space between surveys."""
        return float(np.linalg.norm(np.ptp(_defaults.closed_up(self.points), axis=0)))

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            _defaults.scale("phi", self._surveyed / 5, 1.25),
            _defaults.variance("sigma2", 4 * variance, 0.7 * variance),
            *(_anisotropy.parameters() if self.anisotropic else ()),
        ]

    def _lengths(self, theta: Theta, separations: Floats) -> Floats:
        if not self.anisotropic:
            return separations
        x, y = np.real(separations), np.imag(separations)
        ratio, angle = (along(theta[name], x).astype(x.dtype) for name in ("ratio", "angle"))
        lengthwise, across = _anisotropy.stretched(ratio, angle, x, y)
        return np.asarray(np.sqrt(lengthwise * lengthwise + across * across))

    def correlation(self, ratios: Floats) -> Floats:
        """At distances in units of `phi`."""
        scaled = np.minimum(math.sqrt(2 * self.smoothness) * ratios, 80.0)
        decay: Floats = np.exp(-scaled)
        if self.smoothness == 0.5:
            return decay
        return decay * (1 + scaled if self.smoothness == 1.5 else 1 + scaled * (1 + scaled / 3))

    def correlations(self, theta: Theta, separations: Floats) -> Floats:
        return self.correlation(
            self._lengths(theta, separations) / along(theta["phi"], separations)
        )

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        return along(theta["sigma2"], separations) * self.correlations(theta, separations)

    def rough_covariance(self, theta: Theta, separations: Floats) -> Floats:
        """NumPy's exponential is several times faster in single precision."""
        rates: Any = kernels.singles(self.extent / np.maximum(theta["phi"], 1e-30 * self.extent))
        single: Any = np.complex64 if self.anisotropic else np.float32
        ratios = along(rates, separations) * self._lengths(
            theta, (separations / self.extent).astype(single)
        )
        return along(theta["sigma2"], separations) * self.correlation(ratios)

    def places(self, n: int) -> Floats:
        return self.points

    def coordinates(self, theta: Theta) -> list[Floats]:
        stretch = (
            _anisotropy.to_vector(theta["ratio"], theta["angle"]).T if self.anisotropic else ()
        )
        return [np.log(theta["phi"]), *stretch]

    def local_variance(self, theta: Theta, near: float) -> Floats:
        """It goes as ``sigma2 (near / phi)^(2 smoothness)``, which the semivariogram does only for
        a rough field."""
        share = (1 - self.correlation(near / theta["phi"]) + 1e-15) ** max(self.smoothness, 1)
        return np.asarray(theta["sigma2"] * share)

    def conditionals(self, row: Theta, graph: Graph, neighbours: int, machine: Machine) -> Floats:
        kernel = graph.kernel(neighbours, machine)
        return kernel.conditionals(machine, self.for_kernel(row), neighbours)

    def for_kernel(self, row: Theta, noise: Floats | None = None) -> kernels.Matern:
        """For one row, with a unit variance. `row` may stretch a field that is not anisotropic. The
        leading points have `noise`."""
        metric = np.eye(3)
        if "ratio" in row:
            metric[:2, :2] = _anisotropy.stretched(row["ratio"], row["angle"], *np.eye(2))
            metric = metric @ self._frame if self.points.shape[1] == 3 else metric
        metric *= math.sqrt(2 * self.smoothness) / max(float(row["phi"][0]), 1e-30 * self.extent)
        noise = np.empty(0) if noise is None else np.minimum(noise, 1e30)
        return kernels.Matern(int(self.smoothness), metric.tolist(), noise)

    def between(self, first: Floats, second: Floats) -> Floats:
        if self.anisotropic:
            return separations_between(first[:, None], second, directed=True)
        return np.asarray(scipy.spatial.distance.cdist(first, second))

    @cached_property
    def distances(self) -> Floats:
        return self.between(self.points, self.points)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.points[:0], self.points, local_machine())

    def _draw(self, machine: Machine, theta: Theta, randoms: list[np.random.Generator]) -> Floats:
        """Where no ladder of dense factors serves."""
        fields, last = [], None
        for row, random in zip(each_row(theta), randoms, strict=True):
            if len(self.points) > limits.SITES:
                given = self.for_kernel(row)
                fields.append(self._sampler.draw(machine, given, np.empty((1, 0)), random)[0])
                continue
            if last != (last := [row[name].item() for name in ("phi", "ratio", "angle")]):
                root = root_of(np.nan_to_num(self.correlations(row, self.distances)[0]))
            fields.append(root @ random.standard_normal(len(root)))
        return np.asarray(np.sqrt(theta["sigma2"])[:, None] * fields)

    @cached_property
    def _cache(self) -> tuple[threading.Lock, OrderedDict[float, Singles]]:
        return threading.Lock(), OrderedDict()

    def forget(self) -> None:
        for name in ("_cache", "_sampler"):
            vars(self).pop(name, None)

    def _factor(self, phi: float, machine: Machine) -> Singles:
        lock, cache = self._cache
        with lock:
            if phi in cache:
                cache.move_to_end(phi)
                return cache[phi]
        machine.check_time()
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

    def batches(self, theta: Theta, n: int, unit: float, draws: Draws) -> Iterator[Batch]:
        """A memory-full at a time. Unless the rows are alike, a field is the sum of independent
        ones at the two nearest ranges of a fixed ladder, which costs O(n^2) and not O(n^3)."""
        if self.kernel == "given":
            yield from drawn(partial(self._draw, draws.machine), theta, unit, draws)
            return
        below = above = np.clip(theta["phi"], 1e-7 * self.extent, 1e7 * self.extent)
        share = np.ones(len(below))
        if not draws.alike:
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
            yield Batch(
                rows, columns, [self._factor(phi, draws.machine) for phi in ranges.tolist()]
            )
