"""The paper's long-memory study: more lags harm an equally weighted sum, and help a stack."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from mcsabc import Estimator, models

from .._base.types import Floats
from . import drawing
from .fits import DEFAULT, FULL, DataSet
from .measures import CLOSE, Claim, Results, Value
from .study import LIGHT, Study, Table, accuracy_table, beside, lags, pooled

_KNOWN = {"sigma2": 1.0, "intercept": 0.0}
_PRIOR = {"r": stats.uniform(0, 0.5), **_KNOWN}
#: The one setting for which the paper gives figures, and its efficiency for each d.
_QUOTED = (4000, 0.45)
_PUBLISHED = {1: 0.366, 5: 0.709}
_PUBLISHED_REPLICATIONS = 50
_MOST = 5


def _data(n: int, memory: float) -> str:
    return f"ARFIMA, n = {n}, r = {memory:g}"


def _label(method: str, order: int) -> str:
    """With one lag the two methods are the same fit."""
    return "d = 1" if order == 1 else f"{method.upper()}, d = {order}"


def _pooled(order: int) -> str:
    return pooled(_label("mcs", order))


@dataclass(frozen=True, kw_only=True)
class Arfima(Study):
    name = "arfima"
    replications: int = _PUBLISHED_REPLICATIONS
    ess: int = 200
    lengths: tuple[int, ...] = (100, 400, 1000, 4000)
    memories: tuple[float, ...] = tuple(step / 20 for step in range(1, 10))
    #: Ascending from 1 to 5.
    orders: tuple[int, ...] = (1, 2, _MOST)

    @classmethod
    def quick(cls) -> Self:
        return cls(replications=2, lengths=(100, 1000), memories=(0.15, 0.45), orders=(1, 5))

    @property
    def _cases(self) -> dict[str, tuple[str, int]]:
        cases = itertools.product(("ics", "mcs"), self.orders)
        return {_label(*case): case for case in cases}

    def data_sets(self, replication: int) -> list[DataSet]:
        estimator = Estimator(point=lags(1), penalised=False)
        fits: dict[str, dict[str, Any]] = {
            FULL: {"method": "exact"},
            DEFAULT: {"method": "adaptive"},
        }
        for label, (method, order) in self._cases.items():
            fits[label] = {
                "method": method,
                "scores": lags(order),
                "estimator": estimator,
                "sampler": LIGHT,
            }
        ours: dict[str, dict[str, Any]] = {}
        for order in _PUBLISHED:
            ours |= beside(_label("mcs", order), fits[_label("mcs", order)])
        return [
            DataSet(
                _data(n, memory),
                models.ARFIMA(),
                {"r": memory, **_KNOWN},
                n,
                _PRIOR,
                fits | ours if (n, memory) == _QUOTED else fits,
            )
            for n, memory in itertools.product(self.lengths, self.memories)
        ]

    def _measure(self, results: Results, label: str, what: str = "efficiency") -> Floats:
        """Lengths by memories by replications. Every entry is of a data set of its own."""
        return np.array(
            [
                [getattr(results.compare(_data(n, r), label), what) for r in self.memories]
                for n in self.lengths
            ]
        )

    @property
    def _has_quoted(self) -> bool:
        return _QUOTED in itertools.product(self.lengths, self.memories)

    def _quoted_claims(self, results: Results) -> list[Claim]:
        one, stacked, summed = (
            results.compare(_data(*_QUOTED), _label(*case)).efficiency
            for case in (("mcs", 1), ("mcs", _MOST), ("ics", _MOST))
        )
        where = f"at n = {_QUOTED[0]}, r = {_QUOTED[1]}"
        share = self.replications / _PUBLISHED_REPLICATIONS
        gain = round(_PUBLISHED[_MOST] / _PUBLISHED[1], 2)
        return [
            Claim.matching(f"Efficiency {where}: d = 1", _PUBLISHED[1], Value.mean(one), share),
            Claim.matching(
                f"Efficiency {where}: MCS, d = 5", _PUBLISHED[_MOST], Value.mean(stacked), share
            ),
            Claim.matching("The ratio of those two", gain, Value.ratio(stacked, one), share),
            Claim.bounded(
                f"MCS over ICS {where}, d = 5", "above 2", Value.ratio(stacked, summed), low=2
            ),
        ]

    def claims(self, results: Results) -> list[Claim]:
        best = _label("mcs", _MOST)
        one, stacked, summed = (
            self._measure(results, label) for label in ("d = 1", best, _label("ics", _MOST))
        )
        lowest = min(map(Value.mean, stacked.reshape(-1, self.replications)), key=lambda v: v.value)
        excess = self._measure(results, DEFAULT, "distance") - self._measure(
            results, best, "distance"
        )
        gains = {
            "Lags harm ICS: efficiency at d = 1 less at d = 5": one - summed,
            "Lags help MCS: efficiency at d = 5 less at d = 1": stacked - one,
            "MCS beats ICS: difference in efficiency at d = 5": stacked - summed,
        }
        if len(self.memories) > 1:
            lead = stacked - summed
            gains["That lead grows with r: at the most r less at the least"] = (
                lead[:, -1] - lead[:, 0]
            )
        return [
            *(self._quoted_claims(results) if self._has_quoted else []),
            *(
                Claim.bounded(text, "above 0", Value.mean(gain), low=0)
                for text, gain in gains.items()
            ),
            Claim.bounded("The least efficiency of MCS at d = 5", "above 0.7", lowest, low=0.7),
            Claim.bounded(
                "The means are alike: the largest mean shift of any method",
                "small",
                max(
                    (Value.mean(self._measure(results, label, "shift")) for label in self._cases),
                    key=lambda shift: shift.value,
                ),
                high=CLOSE,
            ),
            Claim.on_default(best, excess),
        ]

    def tables(self, results: Results) -> list[Table]:
        labels = [*self._cases, DEFAULT]
        rows: list[list[str | Value]] = []
        for n, memory in itertools.product(self.lengths, self.memories):
            found = (results.compare(_data(n, memory), label).efficiency for label in labels)
            rows.append([str(n), f"{memory:g}", *map(Value.mean, found)])
        tables = [Table("Relative efficiency", ["n", "r", *labels], rows)]
        if self._has_quoted:
            quoted = accuracy_table(results, _data(*_QUOTED), [*labels, *map(_pooled, _PUBLISHED)])
            tables.append(Table(_data(*_QUOTED), quoted.header, quoted.rows))
        return tables

    def figures(self, results: Results) -> dict[str, Any]:
        figure, axes = drawing.panels(2, len(self.lengths), 6.0, sharex=True, sharey="row")
        styles: dict[str, dict[str, Any]] = {FULL: {**drawing.FULL_STYLE}}
        for label, (method, order) in self._cases.items():
            colour = "0.5" if order == 1 else drawing.BLUE if method == "mcs" else drawing.ORANGE
            line = "-" if method == "mcs" else ":"
            marker = drawing.MARKERS[self.orders.index(order)]
            styles[label] = {"color": colour, "linestyle": line, "marker": marker, "linewidth": 1}
        styles[DEFAULT] = {**drawing.DEFAULT_STYLE, "marker": "*"}
        for row, what in zip(axes, ("log_variance", "efficiency"), strict=True):
            for label, style in styles.items():
                for panel, found in zip(row, self._measure(results, label, what), strict=True):
                    values = [*map(Value.mean, found)]
                    drawing.with_errors(panel, self.memories, values, label=label, **style)
        for (top, bottom), n in zip(axes.T, self.lengths, strict=True):
            top.set_title(f"n = {n}")
            bottom.set_xlabel("true r")
        axes[0, 0].set_ylabel("log posterior variance")
        axes[1, 0].set_ylabel("relative efficiency")
        drawing.legend(figure, axes[0, 0], 4)
        return {self.name: figure}
