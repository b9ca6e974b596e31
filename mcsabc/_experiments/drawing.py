"""The figures' common look: page width, and colours and marks that need no colour vision."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import optional
from .fits import Fit
from .measures import Value

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
FULL_STYLE = {"color": "black", "linewidth": 2.2}
DEFAULT_STYLE = {"color": RED, "linestyle": "--", "linewidth": 1.8}
MARKERS = "os^vDP<>Xp"
_WIDTH = 9.0


def matplotlib() -> Any:
    optional("matplotlib.figure", "plot")
    return optional("matplotlib", "plot")


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Any, Any]:
    """A figure and its axes, rows by columns. Without pyplot no display is needed."""
    figure = matplotlib().figure.Figure(figsize=(_WIDTH, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def shades(count: int) -> list[Any]:
    """For ordered curves: from light to dark."""
    return list(matplotlib().colormaps["viridis"](np.linspace(0.9, 0.1, count)))


def density(axes: Any, fit: Fit, column: int, **style: Any) -> None:
    axes.plot(*fit.curves[column], **{"label": fit.label, **style})


def with_errors(axes: Any, places: Sequence[float], values: Sequence[Value], **style: Any) -> None:
    """A curve with bars of one standard error."""
    heights, errors = zip(*((each.value, each.error) for each in values), strict=True)
    axes.errorbar(places, heights, np.nan_to_num(errors), markersize=4, elinewidth=0.8, **style)


def legend(figure: Any, axes: Any, columns: int) -> None:
    """The labels of `axes`, below the figure."""
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False
    )


def plain_numbers(*logarithmic: Any) -> None:
    """Ticks at 1, 2, 5, 10 and so on, or at powers of ten where those would crowd."""
    ticker = matplotlib().ticker
    for axis in logarithmic:
        low, high = axis.get_view_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
