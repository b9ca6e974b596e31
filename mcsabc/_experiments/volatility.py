"""The paper's stochastic volatility marginals, for d lags against particle MCMC."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from mcsabc import Estimator, models

from . import drawing
from .fits import DEFAULT, FULL, DataSet
from .measures import CLOSE, MARGIN, Claim, Results, Value
from .study import PAPER, STATE_SPACE_PRIOR, Study, Table, accuracy_table, beside, lags, pooled

DATA = "volatility"
_PARTICLE_MCMC = "particle MCMC"
#: The d at which the paper finds the approximation good.
_ENOUGH = 4
_SYMBOLS = (r"$\tau^2$", r"$\gamma$", r"$\sigma^2$")


def returns(n: int, fits: Mapping[str, Mapping[str, Any]], *, detailed: bool) -> DataSet:
    """The paper's data, which `adaptation` uses too."""
    truth = {"tau2": 0.25, "gamma": 0.95, "sigma2": 1.0}
    return DataSet(DATA, models.StochasticVolatility(), truth, n, STATE_SPACE_PRIOR, fits, detailed)


def estimator(kind: Literal["direct", "table"]) -> Estimator:
    """The paper's N and point estimate."""
    return Estimator(kind=kind, draws=100, point=lags(2), penalised=False)


def _label(order: int) -> str:
    return f"d = {order}"


@dataclass(frozen=True, kw_only=True)
class Volatility(Study):
    name = "volatility"
    #: The linear adjustment on so many scores needs some hundred particles for each effective one.
    ess: int = 100
    n: int = 1000
    #: Ascending from 1, and including 4.
    orders: tuple[int, ...] = tuple(range(1, 11))
    chain_ess: int = 500

    @classmethod
    def quick(cls) -> Self:
        return cls(ess=30, orders=(1, 2, 4, 10), chain_ess=100)

    def data_sets(self, replication: int) -> list[DataSet]:
        # The latent grid gives the same posterior as the chain, with less noise for its cost.
        fits: dict[str, dict[str, Any]] = {
            FULL: {"method": "exact"},
            DEFAULT: {"method": "adaptive"},
        }
        for order in self.orders:
            options = {"method": "mcs", "scores": lags(order), "estimator": estimator("table")}
            fits[_label(order)] = options | {"sampler": PAPER}
            fits |= beside(_label(order), options)
        if replication == 0:
            fits[_PARTICLE_MCMC] = {"method": "pmcmc", "ess": self.chain_ess}
        return [returns(self.n, fits, detailed=replication == 0)]

    def claims(self, results: Results) -> list[Claim]:
        found = {order: results.compare(DATA, _label(order)).distance for order in self.orders}
        last, best = self.orders[-1], min(found, key=lambda order: found[order].mean())
        change = Value.mean(found[last] - found[_ENOUGH])
        return [
            Claim.bounded(
                f"Lags up to {_ENOUGH} help: distance at d = 1 less that at d = {_ENOUGH}",
                "above 0",
                Value.mean(found[1] - found[_ENOUGH]),
                low=0,
            ),
            Claim.bounded(
                f"d = {_ENOUGH} is close to the full posterior: distance",
                "close",
                Value.mean(found[_ENOUGH]),
                high=CLOSE,
            ),
            Claim.bounded(
                f"Further lags add little: distance at d = {last} less that at d = {_ENOUGH}",
                "about 0",
                change,
                low=-MARGIN,
            ),
            Claim.bounded("Further lags do no harm: the same", "at most 0", change, high=MARGIN),
            Claim.on_default(
                f"the best d, {best}", results.compare(DATA, DEFAULT).distance - found[best]
            ),
        ]

    def tables(self, results: Results) -> list[Table]:
        labels = [*map(_label, self.orders)]
        labels += [*map(pooled, labels), DEFAULT, _PARTICLE_MCMC]
        return [accuracy_table(results, DATA, labels)]

    def figures(self, results: Results) -> dict[str, Any]:
        figure, (row,) = drawing.panels(1, 3, 3.9)
        styles: dict[str, Mapping[str, Any]] = {
            _label(order): {"color": colour, "linewidth": 2.2 if order == _ENOUGH else 1.0}
            for order, colour in zip(self.orders, drawing.shades(len(self.orders)), strict=True)
        }
        styles |= {_PARTICLE_MCMC: drawing.FULL_STYLE, DEFAULT: drawing.DEFAULT_STYLE}
        fits = {label: results.fits(DATA, label)[0] for label in styles}
        for column, (axes, symbol) in enumerate(zip(row, _SYMBOLS, strict=True)):
            for label, style in styles.items():
                drawing.density(axes, fits[label], column, **style)
            # One lag hardly identifies the model, and its tails would squeeze the other curves.
            levels = [fit.quantiles[column] for fit in list(fits.values())[1:]]
            low, high = min(each[0] for each in levels), max(each[-1] for each in levels)
            axes.set(xlabel=symbol, xlim=(low - (high - low) / 8, high + (high - low) / 8))
        row[0].set_ylabel("posterior density")
        drawing.legend(figure, row[0], 6)
        return {self.name: figure}
