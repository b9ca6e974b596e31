"""Whether each station's maxima follow their fitted margin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import validate
from .._base.types import Floats, Seed
from .._results.display import Result, Rows
from .._results.extremes import extremes_of
from .._results.posterior import Posterior
from ._fitted import _model_of

#: The chance that any station is marked, if all the margins are right.
_LEVEL = 0.05
_FEATURES = (("too low", "too high"), ("too steady", "too variable"))
_MOST_SHOWN = 10


@dataclass(frozen=True, repr=False)
class MarginCheck(Result):
    stations: tuple[str, ...]
    #: Stations by two: the level and the spread of each, against the others', in standard errors.
    z: Floats
    #: Beyond this, a value of `z` marks its station.
    limit: float
    #: Years by stations, on the Gumbel scale.
    residuals: Floats

    @property
    def _worst(self) -> list[int]:
        return list(np.argsort(-np.abs(self.z).max(axis=1)).tolist())

    @property
    def failed(self) -> tuple[str, ...]:
        """The marked stations, the worst first."""
        return tuple(self.stations[k] for k in self._worst if np.abs(self.z[k]).max() > self.limit)

    def _table(self) -> tuple[list[str], Rows]:
        def verdict(z: Floats) -> str:
            parts = zip(_FEATURES, z.tolist(), strict=True)
            return (
                ", ".join(pair[own > 0] for pair, own in parts if abs(own) > self.limit) or "fine"
            )

        shown = self._worst[: max(_MOST_SHOWN, len(self.failed))]
        return ["station", "level", "spread", ""], [
            [self.stations[k], *self.z[k], verdict(self.z[k])] for k in shown
        ]

    def _verdict(self) -> str:
        return (
            f"{len(self.failed)} of {len(self.stations)} stations depart from their fitted margins"
        )

    def _draw(self, axes: Any) -> None:
        named = self.failed[:6]
        for name, column in zip(self.stations, self.residuals.T, strict=True):
            seen = np.sort(column[~np.isnan(column)]).clip(-5, 15)
            expected = -np.log(-np.log(np.arange(1, len(seen) + 1) / (len(seen) + 1)))
            style = {"label": name} if name in named else {"color": "0.75", "lw": 0.6, "zorder": 0}
            axes.plot(expected, seen, **style)
        axes.axline((0, 0), slope=1, color="black", ls="--", lw=1)
        axes.set(xlabel="Gumbel quantile", ylabel="each station's maxima, on the Gumbel scale")


def check_margins(posterior: Posterior, *, size: int = 500, seed: Seed = None) -> MarginCheck:
    """Compare each station of a `MaxStable` fit with its margin.

    Wet and dry years move all the stations together, so each is set against the others, and judged
    among `size` simulations that have the fitted dependence.

    Parameters
    ----------
    posterior
        Of a model with GEV margins.
    size
        The number of simulations.
    seed
        By default the fit's, so that a repeated call gives the same answer.
    """
    found = extremes_of(_model_of(posterior), "check_margins")
    residuals = found.residuals(
        posterior._request(validate.whole(size, "size", 100, 10**6), seed, False)
    )
    chances = np.exp(-np.exp(-residuals))
    features = np.stack([chances, np.abs(chances - 0.5)], axis=-1)
    years = ~np.isnan(posterior.data).all(axis=1)
    means = np.nanmean(
        features[:, years] - np.nanmean(features[:, years], axis=2, keepdims=True), axis=1
    )
    z = (means - means[1:].mean(axis=0)) / np.maximum(means[1:].std(axis=0), 1e-12)
    limit = float(np.quantile(np.abs(z[1:]).max(axis=(1, 2)), 1 - _LEVEL))
    return MarginCheck(tuple(found.stations), z[0], limit, residuals[0])
