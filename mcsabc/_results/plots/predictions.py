"""Latent paths, forecast fans and maps."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import dates as calendar
from matplotlib.colors import Normalize

from ..._base.types import Floats
from ..._contract.paths import STATE
from ..bands import Bands
from ..figures import new_figure
from ..fitted import paths_of
from .style import ACCENT, MAIN, MUTED, label, title

#: More points than this go into a vector file as an image.
_MOST_VECTORS = 5000
_MOST_DOTS = 20_000
#: Of a vector, which get a panel each.
_MOST_ELEMENTS = 6


def _heading(prediction: Bands, what: str) -> str:
    return f"{prediction.quantity}: {what}{'' if prediction.exact else ' (approximate)'}"


def _comparable(prediction: Bands) -> tuple[str, Floats]:
    posterior = prediction._posterior
    return paths_of(posterior.model, "plot").comparable(posterior.data)


def _bands(ax: Any, places: Any, prediction: Bands, colour: str, name: str) -> float:
    """Returns the top of the outer band."""
    order = np.argsort(places, kind="stable")
    levels = prediction.quantile([0.05, 0.25, 0.5, 0.75, 0.95])[:, order]
    places, dense = places[order], len(places) > _MOST_VECTORS
    for low, high in (levels[[0, 4]], levels[[1, 3]]):
        if len(places) == 1:
            ax.vlines(places, low, high, color=colour, alpha=0.3, linewidth=8)
        else:
            ax.fill_between(places, low, high, color=colour, alpha=0.25, lw=0, rasterized=dense)
    width = 0.7 if len(places) > 1000 else 1.3
    marker = "o" if len(places) == 1 else ""
    ax.plot(places, levels[2], color=colour, linewidth=width, marker=marker, label=name)
    return float(levels[4].max())


def _data(ax: Any, places: Any, name: str, values: Floats) -> None:
    size, dense = np.clip(130 / len(values) ** 0.5, 1.7, 7), len(values) > _MOST_VECTORS
    ax.plot(
        places, values, ".", color=MUTED, ms=size, mew=0, label=name, zorder=0, rasterized=dense
    )


def draw_series(ax: Any, parts: Sequence[Bands], element: int | None = None) -> None:
    """A smoothed path, a forecast, or both; a forecast alone gets only the recent data."""
    if element is not None:
        parts = [replace(part, draws=part.draws[:, :, element]) for part in parts]
    first = parts[0]
    dates = first._posterior.dates if all(part.dates is not None for part in parts) else None
    name, values = _comparable(first)
    shown = slice(-max(60, 3 * first.draws.shape[1]) if first._start else 0, None)
    if first.quantity != STATE:
        values = values if element is None else values[:, element]
        _data(ax, (np.arange(len(values)) if dates is None else dates)[shown], name, values[shown])
    tops = []
    for part in parts:
        times = part._start + np.arange(part.draws.shape[1]) if dates is None else part.dates
        style = (ACCENT, "forecast") if part._start else (MAIN, "smoothed")
        tops.append(_bands(ax, times, part, *style))
    if first.quantity == "volatility":
        # A few large returns would flatten the path.
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.8 * max(tops)))
    if dates is not None:
        locator = calendar.AutoDateLocator()  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(calendar.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.margins(x=0.01)
    label(ax, "time" if dates is None else "")
    title(
        ax,
        _heading(first, "median, 50% and 90% bands" if element is None else f"element {element}"),
    )
    ax.legend(loc="upper left", ncols=3, fontsize="small", markerscale=1.5, edgecolor="none")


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


def draw_field(axes: list[Any], prediction: Bands) -> None:
    """The mean, and on any second axes the standard deviation. A transect gets bands."""
    sites, old = (
        np.asarray(prediction.sites),
        np.asarray(paths_of(prediction._posterior.model, "plot").sites),
    )
    name, values = _comparable(prediction)
    if sites.shape[1] == 1:
        if prediction.quantity != STATE:
            _data(axes[0], old[:, 0], name, values)
        _bands(axes[0], sites[:, 0], prediction, MAIN, "predicted")
        label(axes[0], "site")
        title(axes[0], _heading(prediction, "median, 50% and 90% bands"))
        return
    _maps(axes, sites, prediction.mean(), prediction.sd(), functools.partial(_heading, prediction))
    seen = old[~np.isnan(values), :2].T
    for ax in axes[:2] if seen.shape[1] <= _MOST_VECTORS and not np.array_equal(sites, old) else ():
        ax.plot(*seen, ".", color="white", markeredgecolor="black", mew=0.4, markersize=5)


def _maps(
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


def plot_maps(sites: Floats, mean: Floats, sd: Floats, quantity: str) -> Any:
    axes = list(new_figure(9, 3.6).subplots(1, 2))
    _maps(axes, sites, mean, sd, lambda what: f"{quantity}: {what}")
    return axes[0].figure


def panels_for(prediction: Bands) -> int:
    if prediction.draws.ndim == 3:
        return min(int(prediction.draws.shape[2]), _MOST_ELEMENTS)
    return 2 if prediction.sites is not None and prediction.sites.shape[1] > 1 else 1


def draw(axes: list[Any], parts: Sequence[Bands]) -> None:
    if parts[0].draws.ndim == 3:
        for element, ax in enumerate(axes):
            draw_series(ax, parts, element)
    elif parts[0].sites is None:
        draw_series(axes[0], parts)
    else:
        draw_field(axes, parts[0])


def plot(prediction: Bands, ax: Any) -> Any:
    if ax is None:
        count = panels_for(prediction)
        axes = list(new_figure(max(9, 4 * count), 3.6).subplots(1, count, squeeze=False)[0])
    elif hasattr(ax, "fill_between"):
        axes = [ax]
    else:
        raise TypeError(f"ax must be Matplotlib axes, not {type(ax).__name__}")
    draw(axes, [prediction])
    return axes[0].figure
