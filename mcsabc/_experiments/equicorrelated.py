"""The paper's first figure: ICS depends on the weights of its components, and MCS needs none."""

from dataclasses import dataclass
from typing import Any, Self

from scipy import stats

from mcsabc import Estimator, models, scores

from . import drawing
from .fits import DEFAULT, FULL, DataSet
from .measures import CLOSE, Claim, Results, Value
from .study import PAPER, Study, Table, accuracy_table, beside, pooled

_ROWS, _COLUMNS = 30, 50
#: The paper names no prior here; this is the one that it gives other variances.
_PRIOR = {"sigma2": stats.invgamma(1), "rho": 0.5}
_MCS = "MCS"


def _ics(weight: float) -> str:
    return f"ICS, w = {weight:g}"


@dataclass(frozen=True, kw_only=True)
class Equicorrelated(Study):
    name = "equicorrelated"
    #: The sum is the full score at w = 64/49, and says nothing at w = 2.
    weights: tuple[float, ...] = (0.0, 1.0, 1.3, 1.6, 1.8)

    @classmethod
    def quick(cls) -> Self:
        return cls(ess=500)

    def data_sets(self, replication: int) -> list[DataSet]:
        pairs, singles = scores.pairwise(), scores.onewise()
        paper = {"estimator": Estimator(point=pairs, penalised=False), "sampler": PAPER}
        fits: dict[str, dict[str, Any]] = {
            FULL: {"method": "exact", "ess": 4 * self.ess},
            _MCS: {"method": "mcs", "scores": singles + pairs, **paper},
            DEFAULT: {"method": "adaptive"},
        }
        fits |= beside(_MCS, fits[_MCS])
        for weight in self.weights:
            total = 2 * pairs - weight * (_COLUMNS - 1) * singles
            fits[_ics(weight)] = {"method": "ics", "scores": total, **paper}
        truth, shape = {"sigma2": 1.0, "rho": 0.5}, (_ROWS, _COLUMNS)
        model = models.Equicorrelated()
        return [DataSet(self.name, model, truth, shape, _PRIOR, fits, replication == 0)]

    def claims(self, results: Results) -> list[Claim]:
        stacked, default, *summed = (
            results.compare(self.name, label).distance
            for label in (_MCS, DEFAULT, *map(_ics, self.weights))
        )
        summed.sort(key=lambda distances: distances.mean())
        return [
            Claim.bounded(
                "MCS is close to the full posterior: distance",
                "close",
                Value.mean(stacked),
                high=CLOSE,
            ),
            Claim.bounded(
                "ICS depends heavily on w: distance at the worst w less that at the best",
                "large",
                Value.mean(summed[-1] - summed[0]),
                low=CLOSE,
            ),
            Claim.on_default(_MCS, default - stacked),
        ]

    def tables(self, results: Results) -> list[Table]:
        return [
            accuracy_table(
                results, self.name, [*map(_ics, self.weights), _MCS, pooled(_MCS), DEFAULT]
            )
        ]

    def figures(self, results: Results) -> dict[str, Any]:
        figure, ((left, right),) = drawing.panels(1, 2, 3.4, sharex=True, sharey=True)

        def draw(axes: Any, label: str, **style: Any) -> None:
            drawing.density(axes, results.fits(self.name, label)[0], 0, **style)

        for axes in (left, right):
            draw(axes, FULL, **drawing.FULL_STYLE)
        colours = drawing.shades(len(self.weights))
        for weight, colour, marker in zip(self.weights, colours, drawing.MARKERS, strict=False):
            draw(left, _ics(weight), color=colour, marker=marker, markevery=0.15, markersize=4)
        draw(right, _MCS, color=drawing.BLUE)
        draw(right, DEFAULT, **drawing.DEFAULT_STYLE)
        for axes, title in ((left, "One weighted sum"), (right, "Stacked scores")):
            axes.set(title=title, xlabel=r"$\sigma^2$", xlim=(0.6, 1.6))
            axes.legend(frameon=False)
        left.set_ylabel("posterior density")
        return {self.name: figure}
