"""A large field's likelihood, as statistics of the few coordinates in which it is slow.

They are the log range, a variance, and any anisotropy. The regression and, for normal data, the
overall scale then need only the cross-products of the whitened columns.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Theta, rows_in
from ..._contract.interpolation import InterpolatedLikelihood
from ..._engine.task import EachRow, Portable, Task
from .. import _anisotropy
from .._latent.near_sites import EpSites, NearSites

LADDER = (15, 30, 60, 120)
#: Sites times the cube of the neighbours, which is what a factor costs. Two rungs are always tried.
_MOST_WORK = 4e10
#: Conditionals in the rough likelihood.
_ROUGH = 800
#: Sites whose residuals are held at once.
_BLOCK = 2**17
_NORMAL = EpSites(np.empty(0), None)


class Conditionals(InterpolatedLikelihood, Portable):
    _least_variance: float

    def __init__(self, sites: NearSites) -> None:
        self._sites, self._signal, self.size = sites, sites.signal, sites.size
        self._process = process = sites.process
        self.lowest = np.array(
            [-np.inf, self._least_variance, *[-np.inf] * 2 * process.anisotropic]
        )
        self.ladder = [m for k, m in enumerate(LADDER) if k < 2 or self.size * m**3 <= _MOST_WORK]
        # Late in the order, sites that follow one another are neighbours.
        steps = np.linalg.norm(np.diff(sites.points[self.size // 2 :], axis=0), axis=1)
        self._near = float(np.median(steps[steps > 0])) / 2 if steps.any() else process.extent

    def _roughness(self, phi: Floats) -> Floats:
        """The semivariogram between near sites, for a unit variance."""
        return np.asarray(1 - self._process.correlation(self._near / phi) + 1e-9)

    @abstractmethod
    def _variance_coordinate(self, theta: Theta) -> Floats: ...

    @abstractmethod
    def _variances(self, roughness: Floats, coordinate: Floats) -> dict[str, Floats]:
        """Parameters that have this coordinate, and whose `_scale` is 1."""

    def _scale(self, theta: Theta) -> Floats:
        """What multiplies all the variances, without moving the coordinates."""
        return np.ones(rows_in(theta))

    @abstractmethod
    def residuals(self) -> Task:
        """Normal scores of some sites' values, each among its predictions from others."""

    @abstractmethod
    def _statistics(
        self, neighbours: int, centre: Floats, place: Floats, machine: Machine
    ) -> Floats: ...

    def coordinates(self, theta: Theta) -> Floats:
        found = [np.log(theta["phi"]), self._variance_coordinate(theta)]
        if self._process.anisotropic:
            found.append(_anisotropy.to_vector(theta["ratio"], theta["angle"]))
        return np.column_stack(found)

    def _row(self, place: Floats) -> Theta:
        phi, zeros = (
            np.exp(place[:1]),
            dict.fromkeys(("intercept", *self._signal.names), np.zeros(1)),
        )
        stretch = _anisotropy.from_vector(place[None, 2:]) if self._process.anisotropic else {}
        return {"phi": phi, **self._variances(self._roughness(phi), place[1:2]), **stretch, **zeros}

    def _cross_products(
        self, row: Theta, ep_sites: EpSites, neighbours: int, machine: Machine
    ) -> tuple[float, Floats]:
        """The log determinant, and a triangular root for the design and then the data."""
        columns = np.column_stack([self._sites.design, ep_sites.values])
        root, logs = columns[:0], 0.0
        for sites in self._sites.blocks(_BLOCK):
            white, log_sds = self._sites.whitened(
                row, ep_sites, columns, sites, neighbours, machine
            )
            root, logs = (
                np.asarray(np.linalg.qr(np.vstack([root, white]), "r")),
                logs + 2 * log_sds.sum(),
            )
        return logs, root

    @staticmethod
    def _packed(logs: float, root: Floats) -> Floats:
        diagonal = np.diag(root)
        above = (root / diagonal[:, None])[np.triu_indices(len(root), 1)]
        return np.concatenate([[logs], np.log(np.abs(diagonal)), above])

    def _at(
        self, compute: Callable[[Floats, Machine], Floats], place: Theta, machine: Machine
    ) -> Floats:
        return compute(np.concatenate([place[str(k)] for k in range(len(place))]), machine)

    def statistics(self, neighbours: int, centre: Floats) -> Task:
        return EachRow(partial(self._at, partial(self._statistics, neighbours, centre)))

    def log_likelihood(self, theta: Theta, statistics: Floats) -> Floats:
        contrast = np.column_stack([-self._signal.coefficients(theta), np.ones(rows_in(theta))])
        residuals, width, scale = contrast.copy(), contrast.shape[1], self._scale(theta)
        for k, (i, j) in enumerate(zip(*np.triu_indices(width, 1), strict=True), 1 + width):
            residuals[:, i] += statistics[:, k] * contrast[:, j]
        squares = np.square(residuals * np.exp(statistics[:, 1 : 1 + width])).sum(axis=1)
        return np.asarray(-0.5 * (statistics[:, 0] + self.size * np.log(scale) + squares / scale))


class GaussianConditionals(Conditionals):
    """The coordinate is the log of the variance between near sites over what it would be with no
    nugget. In units of that variance the statistics change slowly."""

    _least_variance = 0.0

    def _variance_coordinate(self, theta: Theta) -> Floats:
        return np.log1p(theta["nugget"] / theta["sigma2"] / self._roughness(theta["phi"]))

    def _variances(self, roughness: Floats, coordinate: Floats) -> dict[str, Floats]:
        unit = self._signal.signal_units.scale**2
        return {
            "sigma2": unit * np.exp(-coordinate) / roughness,
            "nugget": -unit * np.expm1(-coordinate),
        }

    def _scale(self, theta: Theta) -> Floats:
        variance = theta["sigma2"] * self._roughness(theta["phi"]) + theta["nugget"]
        return variance / self._signal.signal_units.scale**2

    def _statistics(
        self, neighbours: int, centre: Floats, place: Floats, machine: Machine
    ) -> Floats:
        row = self._row(place)
        return self._packed(*self._cross_products(row, self._sites.first(row), neighbours, machine))

    def _some(self, sites: kernels.Sites, row: Theta, machine: Machine) -> tuple[Floats, Floats]:
        """The standardised residuals of `sites`, and their log sds."""
        if not np.isfinite(self.coordinates(row)).all():
            return np.full(len(sites), np.nan), np.zeros(len(sites))
        white, log_sds = self._sites.whitened(
            row, _NORMAL, self._columns, sites, LADDER[0], machine
        )
        return white @ np.append(-self._signal.coefficients(row), 1.0), log_sds

    @cached_property
    def _columns(self) -> Floats:
        return np.column_stack([self._sites.design, self._sites.first({}).values])

    def _rough(self, sites: kernels.Sites, row: Theta, machine: Machine) -> Floats:
        residuals, log_sds = self._some(sites, row, machine)
        return np.asarray(-0.5 * residuals @ residuals - log_sds.sum())

    def rough(self) -> Task:
        """The coarsest sites tell the range and the trend, and the rest the roughness."""
        coarsest = np.arange(min(_ROUGH // 4, self.size))
        sites = np.union1d(coarsest, self._sites.spread(3 * _ROUGH // 4))
        return EachRow(partial(self._rough, kernels.sites(sites)))

    def _residuals(self, row: Theta, machine: Machine) -> Floats:
        return self._some(self._sites.spread(), row, machine)[0]

    def residuals(self) -> Task:
        return EachRow(self._residuals)
