"""The paper's noisy AR(1): what is lost by estimating the scores from N latent draws."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from mcsabc import Estimator, models

from .._base.types import Floats
from . import drawing
from .fits import DEFAULT, FULL, DataSet
from .measures import CLOSE, Claim, Results, Value
from .study import LIGHT, STATE_SPACE_PRIOR, Study, Table, beside, lags, pooled

_TRUTH = {"tau2": 0.3, "gamma": 0.95, "sigma2": 1.0}
_ANALYTIC = "analytic scores"
#: An efficiency within this of another is similar to it.
_SIMILAR = 0.25


def _data(n: int) -> str:
    return f"noisy AR(1), n = {n}"


def _label(draws: int, kind: str = "table") -> str:
    return f"N = {draws}" + (", direct estimator" if kind == "direct" else "")


def _options(
    kind: Literal["analytic", "direct", "table"], draws: int | None = None
) -> dict[str, Any]:
    estimator = Estimator(kind=kind, draws=draws, point=lags(2), penalised=False)
    return {"method": "mcs", "scores": lags(2), "estimator": estimator, "sampler": LIGHT}


@dataclass(frozen=True, kw_only=True)
class EstimatedScores(Study):
    """The estimator is tabulated, since run directly it would take days. At the least n and N it
    is also run directly, as a check."""

    name = "estimated-scores"
    replications: int = 75
    ess: int = 200
    #: Both ascending, with two values or more.
    lengths: tuple[int, ...] = tuple(range(600, 3001, 200))
    draws: tuple[int, ...] = (10, 30, 100, 500)

    @classmethod
    def quick(cls) -> Self:
        return cls(replications=2, lengths=(600, 1800), draws=(10, 100, 500))

    def data_sets(self, replication: int) -> list[DataSet]:
        fits = {
            FULL: {"method": "exact"},
            DEFAULT: {"method": "adaptive"},
            _ANALYTIC: _options("analytic"),
        }
        fits |= {_label(draws): _options("table", draws) for draws in self.draws}
        for label in (_ANALYTIC, _label(self.draws[-1])):
            fits |= beside(label, fits[label])
        check = {_label(self.draws[0], "direct"): _options("direct", self.draws[0])}
        return [
            DataSet(
                _data(n),
                models.NoisyAR1(),
                _TRUTH,
                n,
                STATE_SPACE_PRIOR,
                fits | check if n == self.lengths[0] else fits,
            )
            for n in self.lengths
        ]

    def _measure(self, results: Results, label: str, what: str, against: str = _ANALYTIC) -> Floats:
        """Lengths by replications. Every entry is of a data set of its own."""
        return np.array(
            [getattr(results.compare(_data(n), label, against), what) for n in self.lengths]
        )

    def claims(self, results: Results) -> list[Claim]:
        few, many = self.draws[0], self.draws[-1]
        found = np.array([self._measure(results, _label(N), "efficiency") for N in self.draws])
        overall, half = found.mean(axis=0), len(self.lengths) // 2
        short, long = Value.mean(overall[:half]), Value.mean(overall[-half:])
        default, analytic = (
            self._measure(results, label, "distance", FULL) for label in (DEFAULT, _ANALYTIC)
        )
        return [
            Claim.bounded(
                f"Efficiency rises with N: at N = {many} less at N = {few}",
                "above 0",
                Value.mean(found[-1] - found[0]),
                low=0,
            ),
            Claim.bounded(
                f"It approaches 1: at N = {many}",
                "near 1",
                Value.mean(found[-1]),
                1 - _SIMILAR,
                1 + _SIMILAR,
            ),
            Claim.bounded(
                "It is similar for all n: the longer half of the series less the shorter",
                "about 0",
                Value(long.value - short.value, float(np.hypot(long.error, short.error))),
                -_SIMILAR,
                _SIMILAR,
            ),
            Claim.bounded(
                f"The means are alike: shift from analytic scores at N = {many}",
                "small",
                Value.mean(self._measure(results, _label(many), "shift")),
                high=CLOSE,
            ),
            Claim.on_default(_ANALYTIC, default - analytic),
        ]

    def _by_sampler(self, results: Results) -> Table:
        """Tells the loss to the estimator from the loss to the sampler."""
        many, measures = _label(self.draws[-1]), ("efficiency", "shift")
        rows: list[list[str | Value]] = [
            [label, *(Value.mean(self._measure(results, label, what, base)) for what in measures)]
            for label, base in ((many, _ANALYTIC), (pooled(many), pooled(_ANALYTIC)))
        ]
        return Table("Against analytic scores with the same sampler", ["fit", *measures], rows)

    def tables(self, results: Results) -> list[Table]:
        labels = [*map(_label, self.draws), DEFAULT]
        found = np.array([self._measure(results, label, "efficiency") for label in labels])
        rows: list[list[str | Value]] = [
            [str(n), *map(Value.mean, found[:, place])] for place, n in enumerate(self.lengths)
        ]
        rows.append(["all", *map(Value.mean, found)])
        check: list[list[str | Value]] = [
            [
                label,
                Value.mean(results.compare(_data(self.lengths[0]), label, _ANALYTIC).efficiency),
            ]
            for label in (_label(self.draws[0]), _label(self.draws[0], "direct"))
        ]
        return [
            Table("Efficiency relative to analytic scores", ["n", *labels], rows),
            self._by_sampler(results),
            Table(f"Tabulated and direct at n = {self.lengths[0]}", ["fit", "efficiency"], check),
        ]

    def figures(self, results: Results) -> dict[str, Any]:
        figure, ((by_draws, by_length),) = drawing.panels(1, 2, 4.0, sharey=True)
        found = np.array([self._measure(results, _label(N), "efficiency") for N in self.draws])
        drawing.with_errors(
            by_draws, self.draws, [*map(Value.mean, found)], color="black", fmt="o-"
        )
        styles = zip(drawing.shades(len(self.draws)), drawing.MARKERS, strict=False)
        for draws, rows, (colour, marker) in zip(self.draws, found, styles, strict=True):
            style = {"color": colour, "marker": marker, "label": _label(draws)}
            drawing.with_errors(by_length, self.lengths, [*map(Value.mean, rows)], **style)
        default = [*map(Value.mean, self._measure(results, DEFAULT, "efficiency"))]
        drawing.with_errors(
            by_length, self.lengths, default, label=DEFAULT, **drawing.DEFAULT_STYLE
        )
        by_draws.set(title="Over all n", xlabel="latent draws N", xscale="log", yscale="log")
        by_draws.set_ylabel("efficiency relative to analytic scores")
        by_length.set(title="By length", xlabel="length n")
        for axes in (by_draws, by_length):
            axes.axhline(1, color="black", linestyle=":", linewidth=0.8)
        drawing.plain_numbers(by_draws.xaxis, by_draws.yaxis)
        drawing.legend(figure, by_length, len(self.draws) + 1)
        return {self.name: figure}
