"""Latent paths, forecast fans and maps."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.degrees import unwrapped
from ..._base.types import Floats
from ..._contract.paths import STATE
from ..bands import Bands
from ..figures import new_figure
from ..fitted import paths_of
from .drawing import MOST_VECTORS, bands, date_axis, heading, maps
from .labelled import draw_labelled
from .style import ACCENT, MAIN, MUTED, label, title

#: Of a vector, which get a panel each.
_MOST_ELEMENTS = 6


def _comparable(prediction: Bands) -> tuple[str, Floats]:
    posterior = prediction._posterior
    if prediction.quantity == "observation":
        return "data", posterior.data
    return paths_of(posterior.model, "plot").comparable(posterior.data)


def _data(ax: Any, places: Any, name: str, values: Floats) -> None:
    size, dense = np.clip(130 / len(values) ** 0.5, 1.7, 7), len(values) > MOST_VECTORS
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
        tops.append(bands(ax, times, part, *style))
    if first.quantity == "volatility":
        # A few large returns would flatten the path.
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.8 * max(tops)))
    if dates is not None:
        date_axis(ax)
    ax.margins(x=0.01)
    label(ax, "time" if dates is None else "")
    title(
        ax,
        heading(first, "median, 50% and 90% bands" if element is None else f"element {element}"),
    )
    ax.legend(loc="upper left", ncols=3, fontsize="small", markerscale=1.5, edgecolor="none")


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
        bands(axes[0], sites[:, 0], prediction, MAIN, "predicted")
        label(axes[0], "site")
        title(axes[0], heading(prediction, "median, 50% and 90% bands"))
        return
    if paths_of(prediction._posterior.model, "plot").lonlat:
        sites, old = unwrapped(sites, old), unwrapped(old, sites)
    maps(axes, sites, prediction.mean(), prediction.sd(), functools.partial(heading, prediction))
    seen = old[~np.isnan(values), :2].T
    for ax in axes[:2] if seen.shape[1] <= MOST_VECTORS and not np.array_equal(sites, old) else ():
        ax.plot(*seen, ".", color="white", markeredgecolor="black", mew=0.4, markersize=5)


def plot_maps(sites: Floats, mean: Floats, sd: Floats, quantity: str) -> Any:
    axes = list(new_figure(9, 3.6).subplots(1, 2))
    maps(axes, sites, mean, sd, lambda what: f"{quantity}: {what}")
    return axes[0].figure


def panels_for(prediction: Bands) -> int:
    if prediction.labels is not None:
        return 1 + (len(prediction._roles.coordinates) > 1)
    if prediction.draws.ndim == 3:
        return min(int(prediction.draws.shape[2]), _MOST_ELEMENTS)
    return 2 if prediction.sites is not None and prediction.sites.shape[1] > 1 else 1


def draw(axes: list[Any], parts: Sequence[Bands]) -> None:
    if parts[0].labels is not None:
        draw_labelled(axes, parts[-1])
    elif parts[0].draws.ndim == 3:
        for element, ax in enumerate(axes):
            draw_series(ax, parts, element)
    elif parts[0].sites is None:
        draw_series(axes[0], parts)
    else:
        draw_field(axes, parts[0])


def plot(prediction: Bands, ax: Any, places: Any = None) -> Any:
    if places is not None and prediction.labels is None:
        raise ValueError("places is for the effects and predictions of an Additive model")
    if ax is None:
        count = panels_for(prediction) if places is None else 2
        axes = list(new_figure(max(9, 4 * count), 3.6).subplots(1, count, squeeze=False)[0])
    elif hasattr(ax, "fill_between"):
        axes = [ax]
    else:
        raise TypeError(f"ax must be Matplotlib axes, not {type(ax).__name__}")
    if places is None:
        draw(axes, [prediction])
    else:
        draw_labelled(axes, prediction, places)
    return axes[0].figure
