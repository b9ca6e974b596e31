"""The posterior of the parameters, and the course of the run."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..._base.types import Floats
from ..figures import new_figure
from ..fitted import Fitted
from .style import ACCENT, LITERAL, MAIN, MUTED, label

_MOST_PAIRED = 10


def _ranges(posterior: Fitted) -> Floats:
    """Limits for each parameter that leave out only the far tails."""
    low, high = posterior.quantile([0.002, 0.998])
    flat = np.where(high - low > 1e-12 * np.abs(high), 0.0, 1e-3 * np.abs(high) + (high == 0))
    return np.column_stack([low - flat, high + flat])


def _histogram(ax: Any, posterior: Fitted, name: str, limits: Floats) -> float:
    """Returns the greatest height."""
    bins = int(np.clip(2.5 * posterior.ess ** (1 / 3), 8, 60))
    edges = np.linspace(limits[0], limits[1], bins + 1)
    heights = np.histogram(posterior[name], edges, weights=posterior.weights)[0] / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color=MAIN, alpha=0.75, label="posterior")
    return float(heights.max())


def grid_of(count: int) -> tuple[int, int]:
    """Rows and columns for the marginals."""
    rows = math.ceil(count / 4)
    return rows, math.ceil(count / rows)


def draw_marginals(figure: Any, posterior: Fitted) -> None:
    names = posterior.names
    for place, (name, limits) in enumerate(zip(names, _ranges(posterior), strict=True), 1):
        ax = figure.add_subplot(*grid_of(len(names)), place)
        height = _histogram(ax, posterior, name, limits)
        ax.plot(*posterior._prior_curves[name], color=ACCENT, label="prior")
        margin = 0.15 * np.ptp(limits)
        ax.set(xlim=(limits[0] - margin, limits[1] + margin), ylim=(0, 1.12 * height), yticks=[])
        ax.xaxis.set_major_locator(MaxNLocator(4))
        label(ax, name)
        ax.spines["left"].set_visible(False)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", ncols=2, frameon=False, fontsize="small")


def marginals(posterior: Fitted) -> Any:
    rows, columns = grid_of(len(posterior.names))
    figure = new_figure(max(2.7 * columns, 4), 2.1 * rows + 0.4)
    draw_marginals(figure, posterior)
    return figure


def pairs(posterior: Fitted) -> Any:
    names, limits, count = posterior.names, _ranges(posterior), len(posterior.names)
    if count > _MOST_PAIRED:
        raise ValueError(
            f"pairs of {count} parameters would be unreadable (the limit is {_MOST_PAIRED}); "
            "choose some from to_arviz() or to_pandas()"
        )
    figure = new_figure(1.7 * count + 1, 1.7 * count + 0.8)
    points = posterior.resample(int(np.clip(posterior.ess, 200, 3000)))
    for column, row in itertools.combinations_with_replacement(range(count), 2):
        ax = figure.add_subplot(count, count, row * count + column + 1)
        if row == column:
            _histogram(ax, posterior, names[row], limits[row])
            ax.set_yticks([])
        else:
            ax.plot(*points[:, [column, row]].T, ".", color=MAIN, markersize=3, alpha=0.35, mew=0)
            ax.set_ylim(limits[row])
            ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.set_xlim(limits[column])
        ax.xaxis.set_major_locator(MaxNLocator(3))
        bottom, left = row == count - 1, column == 0 < row
        ax.tick_params(labelbottom=bottom, labelleft=left)
        label(ax, names[column] * bottom, names[row] * left)
    return figure


def trace(posterior: Fitted) -> Any:
    cycles = posterior.record.cycles
    if not cycles:
        raise ValueError(f"method={posterior.record.method!r} has no cycles to trace")
    figure, numbers = new_figure(7, 6), np.arange(1, len(cycles) + 1)
    panels = {
        "log generalised\nvariance": [cycle.log_generalised_variance for cycle in cycles],
        "tolerance": [cycle.tolerance for cycle in cycles],
        "acceptance": [cycle.acceptance for cycle in cycles],
    }
    # Tolerances compare only while the components stay the same, so the lines break there.
    starts = [k for k in range(1, len(cycles)) if cycles[k].components != cycles[k - 1].components]
    axes = figure.subplots(len(panels), sharex=True)
    for ax, (name, values) in zip(axes, panels.items(), strict=True):
        for run in np.split(numbers, starts):
            ax.plot(run, np.array(values)[run - 1], "o-", color=MAIN, markersize=4)
        for start in starts:
            ax.axvline(start + 0.5, color=MUTED, linewidth=0.8, linestyle=":")
        label(ax, "cycle" if ax is axes[-1] else "")
        ax.set_ylabel(name)
    for start in [0, *starts]:
        before, now = cycles[start - 1].components if start else (), cycles[start].components
        added = [name for name in now if name not in before]
        text = ", ".join(added or now) if len(added or now) < 3 else f"{len(now)} components"
        axes[0].annotate(
            f"+ {text}" if before and len(added) == len(now) - len(before) < 3 else text,
            (start + 0.6, 1.02),
            xycoords=("data", "axes fraction"),
            rotation=30,
            fontsize="small",
            **LITERAL,
        )
    axes[1].set_ylim(bottom=0)
    axes[2].set(ylim=(0, None), xlim=(0.5, len(cycles) + 0.5))
    axes[2].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
