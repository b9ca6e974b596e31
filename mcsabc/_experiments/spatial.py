"""The paper's Gaussian random field: four methods over the distance d, and its one table."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from mcsabc import Estimator, models, scores

from . import drawing
from .fits import DEFAULT, FULL, DataSet
from .measures import CLOSE, Claim, Results, Value, bounds, every
from .study import PAPER, Study, Table, accuracy_table, beside, pooled

_KNOWN = {"sigma2": 5.0, "nugget": 0.0, "intercept": 0.0}
_PRIOR = {"phi": stats.uniform(0, 100), **_KNOWN}
_TITLES = {"composite": "composite", "calibrated": "calibrated", "ics": "ICS", "mcs": "MCS"}
#: The d of each method in the paper's table.
_BEST = {"composite": 2.0, "calibrated": 2.0, "ics": 2.0, "mcs": 3.0}
#: RMSE and relative efficiency.
_PUBLISHED = {
    "composite": (1.302, 3.129),
    "calibrated": (1.427, 0.681),
    "ics": (1.347, 0.847),
    "mcs": (0.490, 0.988),
}
_PUBLISHED_REPLICATIONS = 50
_SUMMED = ("composite", "calibrated", "ics")


def _limit(distance: float) -> str:
    return "∞" if math.isinf(distance) else f"{distance:g}"


def _label(method: str, distance: float | None = None) -> str:
    return f"{_TITLES[method]}, d = {_limit(distance or _BEST[method])}"


def _options(method: str, distance: float) -> dict[str, Any]:
    options = {"method": method, "scores": scores.differences(max_distance=distance)}
    estimator = Estimator(point=scores.differences(max_distance=2), penalised=False)
    return options | (
        {"estimator": estimator, "sampler": PAPER} if method in ("ics", "mcs") else {}
    )


@dataclass(frozen=True, kw_only=True)
class Spatial(Study):
    name = "spatial"
    replications: int = _PUBLISHED_REPLICATIONS
    #: For the box plots, which are of the first data set.
    distances: tuple[float, ...] = (2.0, 3.0, 4.0, 6.0, math.inf)

    @classmethod
    def quick(cls) -> Self:
        return cls(replications=5, ess=500, distances=(2.0, 3.0, math.inf))

    def data_sets(self, replication: int) -> list[DataSet]:
        first = replication == 0
        cases = [*_BEST.items(), *itertools.product(_BEST, self.distances if first else ())]
        fits: dict[str, dict[str, Any]] = {
            FULL: {"method": "exact", "ess": 4 * self.ess},
            DEFAULT: {"method": "adaptive"},
        }
        fits |= {_label(*case): _options(*case) for case in cases}
        for method in ("ics", "mcs"):
            fits |= beside(_label(method), fits[_label(method)])
        model = models.GaussianField(list(itertools.product(range(8), repeat=2)))
        return [DataSet(self.name, model, {"phi": 10.0, **_KNOWN}, None, _PRIOR, fits, first)]

    def _table_claims(self, results: Results) -> list[Claim]:
        found = {method: results.compare(self.name, _label(method)) for method in _BEST}
        share, claims = self.replications / _PUBLISHED_REPLICATIONS, []
        for method, (rmse, efficiency) in _PUBLISHED.items():
            label, ours = _label(method), found[method]
            claims += [
                Claim.matching(f"RMSE: {label}", rmse, Value.root_mean_square(ours.errors), share),
                Claim.matching(
                    f"Efficiency: {label}", efficiency, Value.mean(ours.efficiency), share
                ),
            ]
        squares = {method: ours.errors[:, 0] ** 2 for method, ours in found.items()}
        gains = [Value.mean(squares[method] - squares["mcs"]) for method in _SUMMED]
        narrow, *wide = (Value.mean(found[method].efficiency) for method in _SUMMED)
        excess = results.compare(self.name, DEFAULT).distance - found["mcs"].distance
        return [
            *claims,
            Claim(
                "MCS has the lowest RMSE: the next mean square error less its own",
                "above 0",
                min(gains, key=lambda gain: gain.value),
                every(gain.within(low=0) for gain in gains),
                bounds(low=0),
            ),
            Claim.bounded("Composite is too narrow: efficiency", "above 1", narrow, low=1),
            Claim(
                "Calibrated and ICS are too wide: the higher efficiency",
                "below 1",
                max(wide, key=lambda each: each.value),
                every(each.within(high=1) for each in wide),
                bounds(high=1),
            ),
            Claim.on_default(_label("mcs"), excess),
        ]

    def claims(self, results: Results) -> list[Claim]:
        def distances(method: str) -> list[float]:
            labels = (_label(method, distance) for distance in self.distances)
            return [results.compare(self.name, label).distance[0] for label in labels]

        losses = [distances(method)[-1] - distances(method)[0] for method in _SUMMED]
        return [
            *self._table_claims(results),
            Claim.bounded(
                "Distant pairs harm the three sums: least rise in distance over d, first data set",
                "above 0",
                Value(min(losses)),
                low=0,
            ),
            Claim.bounded(
                "MCS is close at every d: largest distance, first data set",
                "close",
                Value(max(distances("mcs"))),
                high=CLOSE,
            ),
        ]

    def tables(self, results: Results) -> list[Table]:
        published = {_label(method): figures for method, figures in _PUBLISHED.items()}
        published |= {pooled(_label(method)): _PUBLISHED[method] for method in ("ics", "mcs")}
        rows: list[list[str | Value]] = []
        for label in [*published, DEFAULT]:
            ours = results.compare(self.name, label)
            rmse, efficiency = [f"{each:.3f}" for each in published.get(label, ())] or ["", ""]
            error = Value.root_mean_square(ours.errors)
            rows.append([label, error, rmse, Value.mean(ours.efficiency), efficiency])
        header = ["fit", "RMSE", "paper", "relative efficiency", "paper"]
        labels = [_label(*case) for case in itertools.product(_BEST, self.distances)]
        return [
            Table("The paper's table", header, rows),
            accuracy_table(results, self.name, [*labels, DEFAULT]),
        ]

    def _boxes(self, results: Results) -> Any:
        figure, axes = drawing.panels(2, 2, 5.4, sharey=True)
        ticks = ["full", *map(_limit, self.distances), "own"]
        colours = ["0.75", *["#9CCBE8"] * len(self.distances), drawing.ORANGE]
        for panel, (method, title) in zip(axes.flat, _TITLES.items(), strict=True):
            labels = [FULL, *(_label(method, distance) for distance in self.distances), DEFAULT]
            levels = [results.fits(self.name, label)[0].quantiles[0] for label in labels]
            parts = ("whislo", "q1", "med", "q3", "whishi")
            drawn = panel.bxp(
                [dict(zip(parts, each, strict=True)) for each in levels],
                showfliers=False,
                patch_artist=True,
                medianprops={"color": "black"},
            )
            for box, colour in zip(drawn["boxes"], colours, strict=True):
                box.set_facecolor(colour)
            panel.axhline(levels[0][2], color="black", linestyle=":", linewidth=0.8)
            panel.set(title=title, xlabel="d", xticklabels=ticks, yscale="log")
            drawing.plain_numbers(panel.yaxis)
        for panel in axes[:, 0]:
            panel.set_ylabel(r"$\phi$ (whiskers hold 95%)")
        return figure

    def _replicated(self, results: Results) -> Any:
        figure, ((means, variances),) = drawing.panels(1, 2, 4.4)
        full = results.compare(self.name, FULL)
        colours = (drawing.ORANGE, drawing.GREEN, drawing.PURPLE, drawing.BLUE, "black")
        for label, colour, mark in zip(
            [*map(_label, _BEST), DEFAULT], colours, "v^so+", strict=True
        ):
            ours = results.compare(self.name, label)
            style = {"color": colour, "marker": mark, "linestyle": "", "fillstyle": "none"}
            means.plot(full.means, ours.means, label=label, markersize=5, **style)
            variances.loglog(*np.exp([full.log_variance, ours.log_variance]), markersize=5, **style)
        for axes, what in ((means, "mean"), (variances, "variance")):
            ends = axes.get_xlim()
            axes.plot(ends, ends, color="black", linestyle="--", linewidth=0.8)
            axes.set(xlabel=rf"full posterior {what} of $\phi$", ylabel=f"approximate {what}")
        drawing.plain_numbers(variances.xaxis, variances.yaxis)
        drawing.legend(figure, means, 5)
        return figure

    def figures(self, results: Results) -> dict[str, Any]:
        return {
            "spatial-boxes": self._boxes(results),
            "spatial-replicated": self._replicated(results),
        }
