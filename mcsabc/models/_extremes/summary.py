"""Stacked scores of simulated maxima, which are masked and ranked as the data are."""

from collections.abc import Sequence

import numpy as np

from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.types import Floats, Indices, Singles, Theta, take
from ..._contract.model import ScorePoint
from ..._engine.task import in_threads
from ...scores._layouts import Component
from ...scores._summary import Summary
from .bands import pairs_of
from .margins import gumbel_of_ranks
from .pair_scores import GAP, Band, Cells, binned
from .setting import Setting
from .site_scores import SiteScores


class BandScores:
    """What all the stacks of a fit share.

    Stacked pairs see only ranks, unless the margins are known. So a station that departs from the
    margins' surfaces does not pass for weaker dependence.
    """

    def __init__(self, setting: Setting, values: Floats, at: ScorePoint) -> None:
        self.setting, self.stencil, self._machine = setting, at.stencil, at.machine
        self.gaps = np.isnan(values)
        self.sites = setting.margins and SiteScores(setting.margins, self.stencil, values)
        self.ranked = not self.sites or bool(self.stencil.wide and self.sites.own.any())
        self.observed = (
            self.sites.observed(values)
            if self.sites
            else kernels.singles(gumbel_of_ranks(values))[None]
        )
        gumbel = gumbel_of_ranks(self.observed[0].astype(float))
        self._values, self._cells = binned(
            self.sites.gumbel if self.sites and not self.ranked else np.sort(gumbel, axis=1)
        )
        self._bands: dict[Component, Band] = {}

    def band(self, component: Component) -> Band:
        if component not in self._bands:
            given = (self.setting, self.stencil, pairs_of(component), self._values, self._machine)
            self._bands[component] = Band(*given)
        return self._bands[component]

    def cells(self, z: Singles) -> Cells:
        if self.sites and not self.ranked:
            return np.where(self.gaps, np.uint8(GAP), self._cells.take(self.sites.cells(z)))
        # The r-th smallest takes the cell of the data's r-th smallest, and so has its ties.
        order = np.argsort(np.where(self.gaps, np.float32(np.inf), z), axis=2)
        cells = np.empty(z.shape, dtype=np.uint8)
        np.put_along_axis(cells, order, self._cells[None], axis=2)
        return cells

    def __call__(self, components: Sequence[Component]) -> Summary:
        return Stacked(self, components)


class Stacked(Summary):
    def __init__(self, shared: BandScores, components: Sequence[Component]) -> None:
        self._shared, sites, setting = shared, shared.sites, shared.setting
        self.grain = setting.grain(shared.gaps.shape[1])
        self._bands = [
            shared.band(part) if part.kind == "pairwise" else None for part in components
        ]
        self._seen = kernels.singles(~shared.gaps)
        self._own = np.arange(shared.stencil.space.size)
        if sites and shared.ranked:
            self._own = self._own[sites.own]
        self.widths = [band.width if band else len(self._own) for band in self._bands]
        paired = sites and not shared.stencil.wide
        self._counts = [
            band.counts(self._seen.astype(float)) if band and paired else None
            for band in self._bands
        ]
        self.checks = []
        if any(self._bands):
            self.checks += ["near dependence", "far dependence", "family"]
            self.checks += ["anisotropy"] * (not setting.dependence.anisotropic)
        if setting.margins:
            self.checks += [
                "stations",
                "largest value",
                "smallest value",
                *["trend"] * (not setting.margins.trend),
            ]

    def _margin_checks(self, z: Singles, scores: Singles) -> dict[str, Floats]:
        """From the location's score, which rises with the value."""
        seen, rises = self._seen, scores[..., 0] * self._seen
        years = np.arange(seen.shape[1]) - seen.sum(axis=0) @ np.arange(seen.shape[1]) / seen.sum()
        levels = rises.sum(axis=2) / seen.sum(axis=1)
        return {
            "stations": np.log(levels.var(axis=1) + 1e-30),
            "largest value": np.arcsinh(np.where(seen > 0, z, 0).max(axis=(1, 2))),
            "smallest value": np.arcsinh(np.where(seen > 0, z, 0).min(axis=(1, 2))),
            "trend": rises.sum(axis=1) @ years,
        }

    def _of(self, z: Singles) -> Floats:
        sites, columns, features, checks = self._shared.sites, [], [], dict[str, Floats]()
        if sites:
            places = sites.cells(z)
            single = sites.single(places)
            checks |= self._margin_checks(z, single)
        cells = self._shared.cells(z) if any(self._bands) else None
        for band, counts in zip(self._bands, self._counts, strict=True):
            if band is None or cells is None:
                assert sites
                columns.append(sites.gradient(single)[:, self._own])
                continue
            own, feature = band(cells)
            if sites and counts is not None:
                own += sites.gradient(sites.paired(places, band.site_sums(cells), counts))
            columns.append(own)
            features.append(feature)
        if features:
            total = np.sum(features, axis=0)
            checks |= {
                "near dependence": -features[0][:, 0],
                "far dependence": -features[-1][:, 0],
                "family": total[:, 3],
                "anisotropy": np.hypot(total[:, 1], total[:, 2]),
            }
        return np.column_stack([*columns, *(checks[name] for name in self.checks)]).astype(float)

    def observe(self, machine: Machine) -> Floats:
        return np.asarray(self._of(self._shared.observed)[0])

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        shared = self._shared

        def run(start: int) -> Floats:
            rows = slice(start, start + self.grain)
            part, streams = take(theta, rows), (seed, np.ascontiguousarray(indices[rows]))
            z = shared.setting.gumbel(part, shared.gaps.shape[1], streams, machine)
            z = shared.sites.simulated(z, part) if shared.sites else z
            return np.where(
                np.isfinite(z).reshape(len(z), -1).all(axis=1, keepdims=True), self._of(z), np.nan
            )

        return in_threads(run, range(0, len(indices), self.grain), machine)
