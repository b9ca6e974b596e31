"""Bands and maps, on any axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import dates as calendar
from matplotlib.colors import Normalize

from ..._base.types import Floats
from ..bands import Bands
from .style import MAIN, title

#: More points than this go into a vector file as an image.
MOST_VECTORS = 5000
_MOST_DOTS = 20_000


def heading(prediction: Bands, what: str) -> str:
    return f"{prediction.quantity}: {what}{'' if prediction.exact else ' (approximate)'}"


def bands(ax: Any, places: Any, prediction: Bands, colour: str, name: str) -> float:
    """Returns the top of the outer band."""
    order = np.argsort(places, kind="stable")
    levels = prediction.quantile([0.05, 0.25, 0.5, 0.75, 0.95])[:, order]
    places, dense = places[order], len(places) > MOST_VECTORS
    for low, high in (levels[[0, 4]], levels[[1, 3]]):
        if len(places) == 1:
            ax.vlines(places, low, high, color=colour, alpha=0.3, linewidth=8)
        else:
            ax.fill_between(places, low, high, color=colour, alpha=0.25, lw=0, rasterized=dense)
    width = 0.7 if len(places) > 1000 else 1.3
    marker = "o" if len(places) == 1 else ""
    ax.plot(places, levels[2], color=colour, linewidth=width, marker=marker, label=name)
    return float(levels[4].max())


def _paint(ax: Any, sites: Floats, values: Floats, **colours: Any) -> Any:
    """Cells if the sites form a whole grid, and otherwise dots, or for very many their means."""
    (xs, columns), (ys, rows) = (np.unique(axis, return_inverse=True) for axis in sites.T[:2])
    if min(len(xs), len(ys)) > 1 and len(xs) * len(ys) == len(sites):
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[rows, columns] = values
        return ax.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True, **colours)
    if len(sites) > _MOST_DOTS:
        bins = int(min(np.sqrt(len(sites) / 3), 600))
        counts, xs, ys = np.histogram2d(sites[:, 0], sites[:, 1], bins)
        sums = np.histogram2d(sites[:, 0], sites[:, 1], bins, weights=values)[0]
        means = sums / np.where(counts > 0, counts, np.nan)
        return ax.pcolormesh(xs, ys, means.T, rasterized=True, **colours)
    return ax.scatter(*sites.T[:2], c=values, s=np.clip(8000 / len(sites), 6, 70), **colours)


def maps(
    axes: list[Any], sites: Floats, mean: Floats, sd: Floats, heading: Callable[[str], str]
) -> None:
    for ax, (what, summary, colours) in zip(
        axes, (("mean", mean, "viridis"), ("sd", sd, "magma")), strict=False
    ):
        if sites.shape[1] == 1:
            ax.plot(sites[:, 0], summary, ".", color=MAIN, ms=2, rasterized=True)
        else:
            painted = _paint(ax, sites, summary, cmap=colours, norm=Normalize())
            ax.figure.colorbar(painted, ax=ax, shrink=0.85)
            ax.set_aspect("equal")
        title(ax, heading(what))


def date_axis(ax: Any) -> None:
    locator = calendar.AutoDateLocator()  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
