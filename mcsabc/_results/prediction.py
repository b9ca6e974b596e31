"""Draws of a latent path, a forecast or a field."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.dates import coarsest
from .._base.errors import optional
from .._base.tables import html_table, text_table
from .bands import Bands
from .fitted import unused

_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Bands):
    """The result of `Posterior.smooth`, `forecast`, `predict` or `effect`.

    Attributes
    ----------
    quantity
        ``"observation"``, or the model's latent quantity: ``"volatility"`` (a return's standard
        deviation), ``"signal"``, ``"expected count"`` or ``"probability"``; for your own
        model, ``"state"``.
    draws
        Equally weighted rows, each a joint draw at all the times or sites. Vector states and
        observations add a last axis.
    method, exact
        How the latent process was drawn given the parameters, and whether that is exact.
    dates, sites
        One for each column of `draws`, where there are any.
    labels
        For an `Additive` model: maps the columns that its terms use to a value for each column of
        `draws`.
    """

    def to_pandas(self) -> Any:
        """A data frame of the mean, sd and quantiles, indexed by date, time, site or label."""
        columns = self._columns()
        places = list(columns)[: list(columns).index("mean")]
        return optional("pandas", "pandas").DataFrame(columns).set_index(places)

    def plot(self, ax: Any = None, *, places: Any = None) -> Any:
        """Bands over time, intervals, or a map, on Matplotlib axes; returns the figure.

        Parameters
        ----------
        ax
            By default those of a new figure.
        places
            For areas or groups, a table of their labels and two coordinates. It makes the plot a
            map, at the last time if there are several.
        """
        from .plots.predictions import plot

        return plot(self, ax, places)

    def _columns(self) -> dict[str, Any]:
        places: dict[str, Any] = {"time": self._start + np.arange(self.draws.shape[1])}
        if self.labels is not None:
            taken = ("mean", "sd", "5%", "50%", "95%")
            places = {unused(name, taken): own for name, own in self.labels.items()}
        elif self.sites is not None:
            places = dict(zip("xyz", self.sites.T, strict=False))
        elif self.dates is not None:
            places = {"date": coarsest(self.dates)}
        if self.draws.ndim == 3:
            _, n, width = self.draws.shape
            places = {name: np.repeat(values, width) for name, values in places.items()}
            places["element"] = np.tile(np.arange(width), n)
        low, middle, high = self.quantile([0.05, 0.5, 0.95]).reshape(3, -1)
        return places | {
            "mean": self.mean().ravel(),
            "sd": self.sd().ravel(),
            "5%": low,
            "50%": middle,
            "95%": high,
        }

    def _caption(self) -> str:
        kind = "exact" if self.exact else "approximate"
        return f"{self.quantity}, {len(self.draws)} draws ({kind}: {self.method})"

    def _table(self) -> tuple[list[str], list[list[str | float]]]:
        """The first and last rows."""
        columns, n, half = self._columns(), self.draws[0].size, _ROWS_SHOWN // 2
        shown = np.arange(n) if n <= _ROWS_SHOWN else np.r_[:half, n - half : n]
        cells = [
            values[shown].astype(str) if values.dtype.kind == "M" else values[shown]
            for values in columns.values()
        ]
        rows = [[value.item() for value in row] for row in zip(*cells, strict=True)]
        if n > _ROWS_SHOWN:
            rows.insert(half, ["..."] * len(columns))
        return list(columns), rows

    def __repr__(self) -> str:
        return f"{self._caption()}\n{text_table(*self._table())}"

    def _repr_html_(self) -> str:
        return html_table(self._caption(), *self._table())
