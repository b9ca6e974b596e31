"""Chooses how each component of a latent model is computed, at the point estimate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base import streams
from ..._base.types import Floats
from ..._contract.model import ScorePoint
from ..._contract.settings import Estimator
from ...scores._cells import Binning
from ...scores._layouts import Component
from ...scores._stencil import Stencil
from ...scores._summary import KernelSummary, Piece, noise_ratios
from .estimated import Draws, direct_piece, table_piece
from .gaussian import analytic_piece
from .signal import Signal

#: With one more for gaps, 44 by 44 entries just fit a 32 KB first-level cache.
_CELLS = 43
_TABLE_DRAWS = 1024
#: The pilot study's candidates for N. It accepts a noise that costs about 4% of the information.
PILOT_DRAWS = (32, 64, 128, 256, 512, 1024)
TOLERATED_NOISE = 0.2
_PILOT_DATA_SETS = 32


def estimator_kind(signal: Signal, component: Component, estimator: Estimator) -> str:
    tabular = signal.stationary and all(group.size <= 2 for group in component.groups)
    works = {"analytic": signal.law.gaussian, "table": tabular, "direct": True}
    if component.kind == "differences" or (signal.law.gaussian and not signal.law.shape_names):
        works |= {"table": False, "direct": False}
    kinds = [kind for kind, possible in works.items() if possible]
    if estimator.kind not in ("auto", *kinds):
        raise ValueError(
            f"Estimator(kind={estimator.kind!r}) cannot compute {component.name} for "
            f"this model; use {' or '.join(map(repr, ['auto', *kinds]))}"
        )
    return kinds[0] if estimator.kind == "auto" else estimator.kind


class ScoresAtPoint:
    def __init__(
        self,
        signal: Signal,
        data: Floats,
        conditional: Callable[[Stencil], Piece],
        at: ScorePoint,
    ) -> None:
        self._signal, self._data, self._conditional = signal, data, conditional
        self._at = at
        self._pieces: dict[Component, Piece] = {}

    def __call__(self, components: Sequence[Component]) -> KernelSummary:
        for component in components:
            if component not in self._pieces:
                self._pieces[component] = self._piece(component)
        return self._summary([self._pieces[component] for component in components])

    def _summary(self, pieces: Sequence[Piece]) -> KernelSummary:
        return KernelSummary(self._signal, self._signal.design, self._data, pieces)

    @cached_property
    def _binning(self) -> Binning:
        signal, at = self._signal, self._at
        sample = signal.marginal_sample(at.stencil.theta, at.seed, at.machine)
        return Binning.of(sample[np.isfinite(sample)], _CELLS, folded=signal.law.symmetric)

    def _piece(self, component: Component) -> Piece:
        signal, at = self._signal, self._at
        stencil, given = at.stencil, at.estimator.draws
        if component.kind == "conditional":
            return self._conditional(stencil)
        kind = estimator_kind(signal, component, at.estimator)
        if kind == "analytic":
            return analytic_piece(signal, stencil, component)
        if signal.law.gaussian and not signal.noise(stencil.theta).all():
            raise ValueError(
                "estimated scores need observation noise, but its variance is fixed at 0"
            )
        draws = Draws(given or _TABLE_DRAWS, at.seed, independent=given is not None)
        if kind == "table":
            return table_piece(signal, stencil, component, draws, self._binning, at.machine)
        if given is None:
            for count in PILOT_DRAWS:
                draws = Draws(count, at.seed)
                if (
                    count == PILOT_DRAWS[-1]
                    or self.noise(component, draws).mean() <= TOLERATED_NOISE
                ):
                    break
        return direct_piece(signal, stencil, component, draws)

    def noise(
        self, component: Component, draws: Draws, data_sets: int = _PILOT_DATA_SETS
    ) -> Floats:
        """The direct estimator's noise over the sampling noise, for each parameter's score."""
        at = self._at
        pieces = [
            direct_piece(self._signal, at.stencil, component, part)
            for part in (draws, replace(draws, seed=streams.derived(draws.seed, "second sample")))
        ]
        theta = {
            name: np.repeat(values[:1], data_sets) for name, values in at.stencil.theta.items()
        }
        rows = self._summary(pieces)(
            theta, np.arange(data_sets, dtype=np.uint64), at.seed, at.machine
        )
        size = at.stencil.space.size
        return np.nan_to_num(noise_ratios(rows[:, :size], rows[:, size : 2 * size]), nan=np.inf)
