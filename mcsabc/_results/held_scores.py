"""Scores of predictions of values that were held out, in a cross-validation or a backtest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base.scoring_rules import crps, ordered
from .._base.tables import Formatted
from .._base.types import Floats
from .display import Rows

#: Of the central interval.
_LEVELS = (0.05, 0.95)


class Scores(NamedTuple):
    """Of some observations' predictions."""

    mean: Floats
    low: Floats
    high: Floats
    crps: Floats
    #: The probability of a lower value, and of that or a lower one.
    below: Floats
    up_to: Floats

    @staticmethod
    def of(draws: Floats, weights: Floats | None, observed: Floats) -> "Scores":
        draws, weights = ordered(draws, weights)
        levels, columns = np.cumsum(weights, axis=0), np.arange(len(observed))
        low, high = (draws[(levels >= level).argmax(axis=0), columns] for level in _LEVELS)
        mean, below, up_to = (
            (weights * part).sum(axis=0) for part in (draws, draws < observed, draws <= observed)
        )
        return Scores(mean, low, high, crps(draws, weights, observed), below, up_to)

    def summary(self, observed: Floats) -> dict[str, float]:
        """A count on the interval's edge is covered by the share of its probability that lies
        inside (Czado, Gneiting and Held, 2009), so that a right model has 90% for counts too."""
        ties, lowest = self.up_to - self.below, np.clip(self.below, *_LEVELS)
        inside = (np.clip(self.up_to, *_LEVELS) - lowest) / np.maximum(ties, 1e-9)
        return {
            "rmse": float(np.sqrt(np.mean((self.mean - observed) ** 2))),
            "crps": float(self.crps.mean()),
            "coverage": float(np.where(ties > 1e-9, inside, lowest == self.below).mean()),
        }


def score_table(scores: Mapping[str, Mapping[str, float]]) -> tuple[list[str], Rows]:
    return ["", "RMSE", "CRPS", "90% coverage", "log density"], [
        [
            name,
            own["rmse"],
            own["crps"],
            Formatted(own["coverage"], ".1%"),
            Formatted(own.get("log_density", np.nan), ".3f"),
        ]
        for name, own in scores.items()
    ]
