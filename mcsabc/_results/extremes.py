"""Results that belong to models of annual maxima."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .._contract.extremes import Extremes
from .._contract.model import Model
from .display import Result, Rows
from .fitted import checked_levels

_ROWS_SHOWN, _BINS = 11, 12


def extremes_of(model: Model, action: str) -> Extremes:
    if not isinstance(found := model._paths(), Extremes):
        raise ValueError(f"{action} is for MaxStable, not {type(model).__name__}")
    return found


@dataclass(frozen=True, repr=False)
class _Curve(Result):
    #: Equally weighted rows, one for each draw of the parameters.
    draws: Floats

    def mean(self) -> Floats:
        return np.asarray(self.draws.mean(axis=0))

    def quantile(self, levels: ArrayLike) -> Floats:
        return np.asarray(np.quantile(self.draws, checked_levels(levels), axis=0))

    def _rows(self, name: str, places: Any) -> tuple[list[str], Rows]:
        shown = np.unique(np.linspace(0, len(places) - 1, _ROWS_SHOWN).round().astype(int))
        columns = np.vstack([self.mean(), self.quantile([0.05, 0.5, 0.95])]).T
        return [name, "mean", "5%", "50%", "95%"], [[places[k].item(), *columns[k]] for k in shown]

    def _band(self, axes: Any, places: Any, marker: str) -> None:
        order = np.argsort(places)
        low, middle, high = self.quantile([0.05, 0.5, 0.95])[:, order]
        axes.fill_between(places[order], low, high, color="#0072B2", alpha=0.3, lw=0, zorder=2)
        axes.plot(places[order], middle, marker=marker, label="model: median and 90% band")


@dataclass(frozen=True, repr=False)
class ExtremalCoefficient(_Curve):
    """From 1, where two sites' maxima coincide, to 2, where they are independent. `draws` has a
    column for each of `distances`."""

    distances: Floats
    #: A row for each pair of stations: its distance, and the madogram's estimate.
    pairs: Floats

    def _table(self) -> tuple[list[str], Rows]:
        return self._rows("distance", self.distances)

    def _draw(self, axes: Any) -> None:
        style = {"color": "0.7", "ms": 3, "mew": 0, "zorder": 0, "rasterized": True}
        axes.plot(*self.pairs.T, ".", label="pairs of stations", **style)
        self._band(axes, self.distances, "")
        if len(self.pairs) >= 5 * _BINS:
            bins = np.array_split(self.pairs[np.argsort(self.pairs[:, 0])], _BINS)
            axes.plot(*np.transpose([part.mean(axis=0) for part in bins]), "o", label="their means")
        axes.set(xlabel="distance", ylabel="extremal coefficient", ylim=(1, 2.1))


@dataclass(frozen=True, repr=False)
class JointExceedance(_Curve):
    """Column k of `draws` is the chance in one year that at least k + 1 of the stations exceed. So
    the first is for any of them, and the last for all."""

    #: Those simulated for each draw.
    years: int

    def _table(self) -> tuple[list[str], Rows]:
        return self._rows("at least", np.arange(1, self.draws.shape[1] + 1))

    def _verdict(self) -> str:
        rare = (self.mean() * self.years < 25).any()
        return f"the smallest chances are too rare for {self.years:,} years; raise years" * bool(
            rare
        )

    def _draw(self, axes: Any) -> None:
        self._band(axes, np.arange(1, self.draws.shape[1] + 1), "o")
        axes.set(
            xlabel="stations that exceed, at least", ylabel="chance in one year", ylim=(0, None)
        )
