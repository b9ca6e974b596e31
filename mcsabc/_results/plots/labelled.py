"""Effects and predictions whose columns have labels: intervals, series and maps."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import _labels as pairing
from ..._base.columns import as_labels, column_of
from ..._base.contrasts import as_numbers
from ..._base.degrees import unwrapped
from ..._base.tables import cell
from ..._base.types import Floats, Ints
from ..bands import Bands
from ..display import label_ticks
from .drawing import bands, date_axis, heading, maps
from .style import MAIN, label, title

#: Levels whose names are written out, and series that get a colour each.
_MOST_NAMED, _MOST_SERIES = 40, 6


def _cells(columns: list[Any], count: int) -> tuple[Ints, Ints]:
    """The first row of each distinct combination, and the combination of each row."""
    codes = [np.zeros(count, int), *(np.unique(own, return_inverse=True)[1] for own in columns)]
    _, firsts, places = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    return firsts, places.ravel()


def _names(columns: list[Any], rows: Ints) -> list[str]:
    return [cell(", ".join(str(own[k]) for own in columns)) for k in rows]


def _intervals(ax: Any, prediction: Bands, columns: dict[str, Any]) -> None:
    levels = prediction.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
    order = np.argsort(levels[2])
    places, many = np.arange(len(order)), len(order) > 2000
    for width, (low, high) in ((0.8, levels[[0, 4]]), (2.2, levels[[1, 3]])):
        ax.vlines(places, low[order], high[order], color=MAIN, alpha=0.5, lw=width, rasterized=many)
    ax.plot(places, levels[2, order], ".", color="black", ms=3, rasterized=many)
    if len(order) <= _MOST_NAMED:
        label_ticks(ax.xaxis, _names(list(columns.values()), order))
        ax.tick_params(axis="x", labelrotation=90, labelsize="small")
    label(ax, f"{', '.join(columns)}, in order of the median")
    title(ax, heading(prediction, "median, 50% and 90% intervals"))


def _series(ax: Any, prediction: Bands, columns: dict[str, Any], time: str) -> None:
    times, others = columns[time], {key: own for key, own in columns.items() if key != time}
    times = np.arange(len(times)) if times.dtype.kind == "U" else times
    # A column that only follows the time makes no series of its own.
    steps = len(np.unique(times))
    others = {k: own for k, own in others.items() if len(_cells([times, own], len(own))[0]) > steps}
    firsts, places = _cells(list(others.values()), len(times))
    if len(firsts) <= _MOST_SERIES:
        for k, name in enumerate(_names(list(others.values()), firsts)):
            own = replace(prediction, draws=prediction.draws[:, places == k])
            bands(ax, times[places == k], own, f"C{k}" if others else MAIN, name)
        if others:
            for text in ax.legend(ncols=3, fontsize="small", edgecolor="none").get_texts():
                text.set_parse_math(False)
        title(ax, heading(prediction, "median, 50% and 90% bands"))
    else:
        distinct, at = np.unique(times, return_inverse=True)
        cells = np.full((len(firsts), len(distinct)), np.nan)
        cells[places, at] = prediction.mean()
        painted = ax.pcolormesh(
            distinct, np.arange(len(firsts)), cells, shading="nearest", rasterized=True
        )
        ax.figure.colorbar(painted, ax=ax, shrink=0.85)
        if len(firsts) <= _MOST_NAMED / 2:
            label_ticks(ax.yaxis, _names(list(others.values()), firsts))
        title(ax, heading(prediction, f"mean, by {', '.join(others)}"))
    if times.dtype.kind == "M":
        date_axis(ax)
    label(ax, time)


def _placed(columns: dict[str, Any], places: Any) -> Floats:
    """The coordinates of each row, from a table of labels and two coordinates."""
    names = list(
        places._names() if hasattr(places, "_names") else getattr(places, "columns", places)
    )
    take = getattr(places, "_column", places.__getitem__)
    keys = [name for name in columns if name in names]
    others = [name for name in names if name not in keys][:2]
    index = pairing.index_of(places)
    if len(others) < 2 or not (keys or index is not None):
        raise ValueError(
            f"places must have one of the columns {list(columns)}, and two coordinates"
        )
    key = keys[0] if keys else next(iter(columns))
    known, own = (
        as_labels(column_of(part, "places"))
        for part in (take(key) if keys else index.levels[0], columns[key])  # type: ignore[union-attr]
    )
    if (found := known.find(own.levels)).min() < 0:
        raise ValueError(f"places has no row for {own.levels[found.argmin()]!r}")
    sites = np.column_stack([as_numbers(column_of(take(name), name), name) for name in others])
    return sites[np.argsort(known.codes)][np.searchsorted(np.sort(known.codes), found)][own.codes]


def _map(axes: list[Any], prediction: Bands, sites: Floats, time: str | None) -> None:
    rows, when = np.ones(len(sites), dtype=bool), ""
    if time and prediction.labels:
        times = prediction.labels[time]
        last = times[-1] if times.dtype.kind == "U" else times.max()
        rows, when = times == last, f" at {last}"
    own = replace(prediction, draws=prediction.draws[:, rows])
    maps(axes, sites[rows], own.mean(), own.sd(), lambda what: heading(prediction, what + when))


def draw_labelled(axes: list[Any], prediction: Bands, places: Any = None) -> None:
    columns, (time, coordinates, lonlat) = dict(prediction.labels or {}), prediction._roles
    if places is not None:
        _map(
            axes, prediction, _placed({k: v for k, v in columns.items() if k != time}, places), time
        )
    elif coordinates:
        sites = np.column_stack([columns[name] for name in coordinates])
        _map(axes, prediction, unwrapped(sites) if lonlat else sites, time)
    elif time and len(np.unique(columns[time])) > 1:
        _series(axes[0], prediction, columns, time)
    else:
        _intervals(axes[0], prediction, columns)
