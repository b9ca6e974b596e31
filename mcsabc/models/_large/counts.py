"""The likelihood of a large field of counts: that of normal EP sites, and what the true densities
add to it. The sum is stationary in the EP sites, so they need only be close."""

from functools import cached_property

import numpy as np
from scipy import special

from ... import _core
from ..._base import streams
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Ints, Theta
from ..._engine.task import Task
from ...scores._layouts import FieldLayout
from .._latent.conditional import Conditional, Neighbours
from .._latent.near_sites import SWEEPS, EpSites, NearSites
from .._latent.regressors import Regressors
from .._latent.signal import Signal
from .likelihood import LADDER, Conditionals

#: Of the rough likelihood: the coarsest sites, and then patches around the first few of those.
_COARSE, _PATCHES, _PATCH = 400, 6, 100
#: Sites in the test of misfit, and predictions of each.
_TESTED, _PREDICTIONS = 4000, 400


class CountConditionals(Conditionals):
    """The coordinate is the log of the field's variance between near sites."""

    _least_variance = -np.inf

    def __init__(self, sites: NearSites, regressors: Regressors, data: Floats) -> None:
        super().__init__(sites)
        self._regressors, self._data = regressors, data

    def _variance_coordinate(self, theta: Theta) -> Floats:
        return np.log(theta["sigma2"] * self._roughness(theta["phi"]))

    def _variances(self, roughness: Floats, coordinate: Floats) -> dict[str, Floats]:
        return {"sigma2": np.exp(coordinate) / roughness}

    def _trend(self, root: Floats) -> Floats:
        return np.asarray(self._sites.design @ np.linalg.solve(root[:-1, :-1], root[:-1, -1]))

    def _improved(self, row: Theta, ep_sites: EpSites, machine: Machine) -> EpSites:
        root = self._cross_products(row, ep_sites, LADDER[0], machine)[1]
        return self._sites.sweep(row, ep_sites, self._trend(root), machine)[1]

    @cached_property
    def _settled(self) -> dict[bytes, EpSites]:
        return {}

    def _at_centre(self, centre: Floats, machine: Machine) -> EpSites:
        if (found := self._settled.get(centre.tobytes())) is None:
            found = self._sites.first(row := self._row(centre))
            for _ in range(SWEEPS):
                found = self._improved(row, found, machine)
            self._settled.clear()
            self._settled[centre.tobytes()] = found
        return found

    def _statistics(
        self, neighbours: int, centre: Floats, place: Floats, machine: Machine
    ) -> Floats:
        row = self._row(place)
        ep_sites = self._improved(row, self._at_centre(centre, machine), machine)
        logs, root = self._cross_products(row, ep_sites, neighbours, machine)
        added = self._sites.sweep(row, ep_sites, self._trend(root), machine)[0].sum()
        # A vague EP site has a large square, which only what its density adds makes smooth.
        logs, root[-1, -1] = logs + root[-1, -1] ** 2 - 1 - 2 * added, 1.0
        return self._packed(logs, root)

    def _part(self, rows: Ints) -> Signal:
        signal, seen = self._signal, np.ones(len(rows), dtype=bool)
        return Signal(self._process, signal.law, self._regressors.among(rows), seen, signal.units)

    def rough(self) -> Task:
        """The coarsest sites tell the range and the trend, and the patches the roughness."""
        points = self._sites.points
        patches = [
            np.argsort(np.square(points - point).sum(axis=1))[:_PATCH]
            for point in points[:_PATCHES]
        ]
        rows = self._sites.order[np.union1d(np.arange(min(_COARSE, self.size)), patches)]
        signal, process = self._part(rows), self._process
        layout = FieldLayout(signal.design.observed, process.points[rows], process.anisotropic)
        return Conditional(signal, self._data[rows], Neighbours.of(layout))

    def ranks(self, row: Theta, seed: int, machine: Machine) -> Floats:
        """The normal score of some counts among their predictions from the nearest others."""
        near, random = self._sites, streams.generator(seed, "ranks")
        sites, ep_sites = near.spread(_TESTED), near.settled(row, machine)
        errors, totals = near.cavities(row, ep_sites, trend := near.trend(row), sites, machine)
        sds = np.sqrt(np.maximum(totals - np.asarray(ep_sites.variances)[sites], 0.0))
        latent = (
            (ep_sites.values - trend)[sites]
            - errors
            + sds * random.standard_normal((_PREDICTIONS, len(sites)))
        )
        signal, counts = self._part(near.order[sites]), self._data[near.order[sites]]
        theta = {name: np.repeat(values, _PREDICTIONS) for name, values in row.items()}
        rows = signal.parameters(theta, {"latent": latent, "shocks": latent})
        drawn = _core.observe(
            machine, signal.design, (rows, np.arange(_PREDICTIONS, dtype=np.uint64), seed)
        )
        ties = random.random(len(sites)) * ((drawn == counts).sum(axis=0) + 1)
        return np.asarray(special.ndtri(((drawn < counts).sum(axis=0) + ties) / (_PREDICTIONS + 1)))

    def residuals(self) -> Task:
        return _Ranks(self)


class _Ranks(Task):
    grain = 1

    def __init__(self, conditionals: CountConditionals) -> None:
        self._conditionals = conditionals

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        return self._conditionals.ranks(theta, seed, machine)[None]
