"""The paper's Algorithm 1 against fixed d, by computing time."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from mcsabc import Budget, Sampler

from .._base.types import Floats
from . import drawing
from .fits import DEFAULT, FULL, DataSet, Fit
from .measures import MARGIN, Claim, Results, Value, bounds
from .study import Study, Table, beside, lags, pooled
from .volatility import DATA, estimator, returns

_KINDS: tuple[Literal["direct", "table"], ...] = ("direct", "table")
_TITLES = {"direct": "direct estimator", "table": "tables"}
_SECONDS, _SIMULATIONS, _COMPONENTS, _LOG_VARIANCE = range(4)
_PUBLISHED_ORDER = 7
#: The log generalised variance of three standard deviations that are each 25% off.
_SIMILAR = 6 * math.log(1.25)


def _name(order: int | None) -> str:
    return "adaptive" if order is None else f"d = {order}"


def _label(kind: str, order: int | None = None) -> str:
    return f"{_name(order)}, {_TITLES[kind]}"


def _cycles(fit: Fit) -> Floats:
    return np.array(fit.cycles)


def _cost(fit: Fit) -> float:
    """CPU seconds a simulation, leaving out the point estimate."""
    seconds, simulations, *_ = np.subtract(fit.cycles[-1], fit.cycles[0])
    return float(seconds / simulations) if simulations else math.nan


@dataclass(frozen=True, kw_only=True)
class Adaptation(Study):
    name = "adaptation"
    n: int = 1000
    #: The fixed values of d, ascending.
    orders: tuple[int, ...] = (1, 4, 7, 10)
    particles: int = 2000
    cycles: int = 500
    #: The lags on offer to Algorithm 1: far more than it takes.
    most_lags: int = 100

    @classmethod
    def quick(cls) -> Self:
        return cls(ess=500, orders=(1, 5), particles=400, cycles=40, most_lags=8)

    def data_sets(self, replication: int) -> list[DataSet]:
        sampler = Sampler.paper(particles=self.particles, cycles=self.cycles)
        fits: dict[str, dict[str, Any]] = {
            FULL: {"method": "exact"},
            DEFAULT: {"method": "adaptive"},
        }
        for kind in _KINDS:
            # The first data set shows the costs, and the others where the adaptation ends.
            if replication and kind == "direct":
                continue
            for order in (None,) if replication else (None, *self.orders):
                fits[_label(kind, order)] = {
                    "method": "adaptive" if order is None else "mcs",
                    "scores": lags(order or self.most_lags),
                    "estimator": estimator(kind),
                    "sampler": sampler,
                    # Only the cycles are reported, so the population need not grow.
                    "ess": 1,
                    "budget": Budget(simulations=self.particles * self.cycles),
                }
        fits |= beside(_label("table"), fits[_label("table")] | {"ess": self.ess})
        return [returns(self.n, fits, detailed=True)]

    def _excess(self, results: Results, label: str) -> Floats:
        """The last log generalised variance less the full posterior's, for each data set."""
        if label == DEFAULT:
            return -np.log(results.compare(DATA, DEFAULT).efficiency)
        ends = np.array([_cycles(fit)[-1, _LOG_VARIANCE] for fit in results.fits(DATA, label)])
        return np.asarray(ends - results.compare(DATA, FULL).log_variance[: len(ends)])

    def _race(self, results: Results) -> list[Claim]:
        """At equal cost, with the direct estimator."""
        full = results.compare(DATA, FULL).log_variance[0]
        adaptive, *fixed = (
            _cycles(results.fits(DATA, _label("direct", order))[0])
            for order in (None, *self.orders)
        )

        def error(cycles: Floats, seconds: float) -> float:
            done = cycles[cycles[:, _SECONDS] <= seconds]
            return abs(done[-1, _LOG_VARIANCE] - full) if len(done) else math.inf

        # A fit with fixed d stops by itself, so later times would not be equal costs.
        ends = [min(cycles[-1, _SECONDS], adaptive[-1, _SECONDS]) for cycles in fixed]
        wins = sum(
            error(adaptive, end) < error(cycles, end)
            for cycles, end in zip(fixed, ends, strict=True)
        )
        second = fixed[-1][:2, _SECONDS].max()
        ahead = int(np.sum(adaptive[:, _SECONDS] < second))
        return [
            Claim(
                "At equal cost its log GV is nearer than that of each fixed d",
                "all",
                f"{wins} of {len(fixed)}",
                "yes" if wins == len(fixed) else "no",
                "all",
            ),
            Claim(
                f"It completes many cycles before d = {self.orders[-1]} completes its second",
                "13",
                str(ahead),
                "yes" if ahead > 2 else "no",
                bounds(low=3),
            ),
        ]

    def claims(self, results: Results) -> list[Claim]:
        claims = []
        for kind in _KINDS:
            order = Value.mean([fit.components for fit in results.fits(DATA, _label(kind))])
            claims += [
                Claim.bounded(
                    f"Algorithm 1 ends at d = {_PUBLISHED_ORDER}, give or take 1: {_TITLES[kind]}",
                    str(_PUBLISHED_ORDER),
                    order,
                    _PUBLISHED_ORDER - 1,
                    _PUBLISHED_ORDER + 1,
                ),
                Claim.bounded(
                    f"It ends near the full posterior: excess log GV, {_TITLES[kind]}",
                    "about 0",
                    Value.mean(self._excess(results, _label(kind))),
                    -_SIMILAR,
                    _SIMILAR,
                ),
            ]
        default, adaptive = (
            np.abs(self._excess(results, label)) for label in (DEFAULT, _label("table"))
        )
        return [
            *claims,
            *self._race(results),
            Claim.bounded(
                f"The {DEFAULT} is as accurate as Algorithm 1: its error in log GV less theirs",
                "",
                Value.mean(default - adaptive),
                high=MARGIN,
            ),
        ]

    def tables(self, results: Results) -> list[Table]:
        labels = [_label(kind, order) for kind in _KINDS for order in (None, *self.orders)]
        rows: list[list[str | Value]] = []
        for label in [*labels, pooled(_label("table")), DEFAULT]:
            fit = results.fits(DATA, label)[0]
            cycles = _cycles(fit)
            measures = (cycles[-1, _SECONDS], 1e3 * _cost(fit), self._excess(results, label)[0])
            rows.append([label, str(fit.components), str(len(cycles)), *map(Value, measures)])
        header = ["fit", "components", "cycles", "CPU s", "ms a simulation", "excess log GV"]
        return [Table("The first data set", header, rows)]

    def _panel(self, axes: Any, results: Results, kind: str) -> None:
        colours = drawing.shades(len(self.orders))
        for order, colour, marker in zip(self.orders, colours, drawing.MARKERS[1:], strict=False):
            cycles = _cycles(results.fits(DATA, _label(kind, order))[0])
            style = {"color": colour, "marker": marker, "markersize": 3.5, "linewidth": 1}
            axes.plot(*cycles.T[[_SECONDS, _LOG_VARIANCE]], label=_name(order), **style)
        cycles = _cycles(results.fits(DATA, _label(kind))[0])
        points = cycles.T[[_SECONDS, _LOG_VARIANCE]]
        axes.plot(*points, "o-", color="black", markersize=3.5, label=_name(None))
        for number, last in enumerate(np.flatnonzero(np.diff(cycles[:, _COMPONENTS]))):
            label = None if number else "change of summary"
            axes.axvline(cycles[last, _SECONDS], color="0.6", linewidth=0.7, label=label, zorder=0)
        default = np.array(results.fits(DATA, DEFAULT)[0].cycles).T[[_SECONDS, _LOG_VARIANCE]]
        axes.plot(*default, marker="*", label=DEFAULT, **drawing.DEFAULT_STYLE)
        full = results.compare(DATA, FULL).log_variance[0]
        axes.axhline(full, color="black", linestyle=":", label=FULL)
        axes.set(title=_TITLES[kind].capitalize(), xlabel="CPU seconds", xscale="log")
        drawing.plain_numbers(axes.xaxis)

    def figures(self, results: Results) -> dict[str, Any]:
        figure, (row,) = drawing.panels(1, 2, 4.4, sharey=True)
        for axes, kind in zip(row, _KINDS, strict=True):
            self._panel(axes, results, kind)
        row[0].set_ylabel("log generalised variance")
        drawing.legend(figure, row[0], 4)
        return {self.name: figure}
