"""The result of a backtest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import streams, validate
from .._base.dates import Dates, coarsest
from .._base.errors import optional
from .._base.mixture import Mixture, spread
from .._base.tables import Formatted, cell, html_table, text_table
from .._base.types import Floats, Ints
from .._contract.stepping import Stepping
from .breaches import christoffersen, kupiec
from .display import Result, Rows
from .fitted import inner_levels, unused
from .held_scores import Scores, score_table

#: The quantiles whose breaches are tested.
_TESTED = (0.01, 0.05, 0.95, 0.99)
#: The latest values that a naive forecast uses: about a year of trading days.
_RECENT = 250
#: Observations that are scored at once.
_PART = 2048


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest(Result):
    """What `mcsabc.backtest` returns.

    Each array has a value for each row from `start` on, with NaN where the data have a gap.

    Attributes
    ----------
    rows, dates
        The place of each in the data, and any date.
    observed
        The data.
    log_density
        Of each value under its prediction. For counts it is a log probability. It lacks any
        constant that your own `log_density` lacks.
    pit
        The predicted probability of a lower value, plus a random share of that of an equal one.
        It is uniform if the model is right.
    horizon
        The steps between the last value that was known and the one predicted.
    notes
        How the predictions were made, and any doubts.
    """

    rows: Ints
    dates: Dates | None
    observed: Floats
    log_density: Floats
    pit: Floats
    horizon: int
    notes: tuple[str, ...]
    #: The predictions less `_centre`, and their places among the rows, in order of time.
    _mixture: Mixture
    _centre: float
    _places: Ints
    #: For each row of all the data: its value, its step, and what its mean is proportional to.
    _history: tuple[Floats, Ints, Floats]
    #: Columns that name the rows.
    _labels: dict[str, Any]
    _seed: int

    def _spread(self, values: Any) -> Floats:
        return spread(np.asarray(values) + self._centre, self._places, len(self.rows))

    def mean(self) -> Floats:
        """The mean of each prediction."""
        return self._spread(self._mixture.mean())

    def quantile(self, levels: ArrayLike) -> Floats:
        """Of each prediction, in the shape ``np.shape(levels) + (len(rows),)``.

        Parameters
        ----------
        levels
            Probabilities between 0 and 1. For returns, 0.01 gives minus the 99% value-at-risk.
        """
        checked = inner_levels(levels)
        found = [self._mixture.quantile(level) for level in checked.ravel().tolist()]
        return self._spread(np.reshape(found, (*checked.shape, len(self._places))))

    def shortfall(self, level: float) -> Floats:
        """The mean of each prediction below its quantile, with its sign.

        Parameters
        ----------
        level
            A probability between 0 and 1.
        """
        return self._spread(
            self._mixture.shortfall(inner_levels(validate.real(level, "level")).item())
        )

    @cached_property
    def breaches(self) -> dict[float, dict[str, float]]:
        """For the 1%, 5%, 95% and 99% points: the ``"count"`` of values beyond, that
        ``"expected"``, and the p-values ``"kupiec"`` and ``"christoffersen"``. These take every
        `horizon`-th step, as predictions that overlap are dependent; they are NaN if a step has
        several rows."""
        pit, steps = self.pit[self._places], self._history[1][self.rows[self._places]]
        apart, found = (steps - steps[0]) % self.horizon == 0, {}
        for level in _TESTED:
            beyond, share = pit < level if level < 0.5 else pit > level, min(level, 1 - level)
            tests = kupiec(beyond[apart], share), christoffersen(beyond[apart])
            found[level] = {"count": int(beyond.sum()), "expected": share * len(pit)}
            found[level] |= dict(
                zip(
                    ("kupiec", "christoffersen"),
                    tests if self._is_series else (np.nan,) * 2,
                    strict=True,
                )
            )
        return found

    @cached_property
    def _is_series(self) -> bool:
        values, steps, _ = self._history
        return bool(np.bincount(steps[~np.isnan(values)]).max() == 1)

    def _naive(self, rows: Ints) -> dict[str, Floats]:
        """Draws for these rows: the latest known values; or the last, plus one of their changes."""
        values, steps, sizes = self._history
        seen = np.flatnonzero(~np.isnan(values) & (sizes > 0))
        seen = seen[np.argsort(steps[seen], kind="stable")]
        rates = values[seen] / sizes[seen]
        known = np.searchsorted(steps[seen], steps[rows] - self.horizon, side="right")
        reach = np.minimum(known, _RECENT * np.bincount(steps[seen]).max())
        places = known - 1 - (np.arange(_RECENT)[:, None] / _RECENT * reach).astype(np.intp)
        found = {"recent values": rates[places]}
        if self._is_series:
            changes = rates[places] - rates[np.maximum(places - self.horizon, 0)]
            found["last value"] = rates[known - 1] + changes
        return {name: own * sizes[rows] for name, own in found.items()}

    @cached_property
    def scores(self) -> dict[str, dict[str, float]]:
        """``"rmse"``, ``"crps"`` and 90% ``"coverage"``, of the ``"model"``, which has its mean
        ``"log_density"`` too, and of naive forecasts: the 250 ``"recent values"`` as they are, and
        the ``"last value"`` plus one of their changes."""
        random, found = streams.generator(self._seed, "scores"), dict[str, list[Scores]]()
        for start in range(0, len(self._places), _PART):
            rows = self.rows[self._places[part := slice(start, start + _PART)]]
            draws = {"model": self._mixture.among(part).draws(8, random) + self._centre}
            for name, own in (draws | self._naive(rows)).items():
                found.setdefault(name, []).append(Scores.of(own, None, self._history[0][rows]))
        each = {name: Scores(*np.hstack(parts)) for name, parts in found.items()}
        pit, mean = self.pit[self._places], self.mean()[self._places]
        each["model"] = each["model"]._replace(mean=mean, below=pit, up_to=pit)
        scores = {name: own.summary(self.observed[self._places]) for name, own in each.items()}
        scores["model"]["log_density"] = float(self.log_density[self._places].mean())
        return scores

    def _heading(self) -> str:
        span = (
            ""
            if self.dates is None
            else ", {} to {}".format(*coarsest(np.sort(self.dates))[[0, -1]])
        )
        steps = f"{self.horizon} step{'s' * (self.horizon > 1)}"
        return f"{len(self._places):,} values{span}, each {steps} ahead"

    def _table(self) -> tuple[list[str], Rows]:
        return score_table(self.scores)

    def _breach_table(self) -> tuple[list[str], Rows]:
        return ["breaches", "found", "expected", "Kupiec p", "Christoffersen p"], [
            [
                f"{'below' if level < 0.5 else 'above'} {level:.0%}",
                Formatted(own["count"], ".0f"),
                Formatted(own["expected"], ".1f"),
                Formatted(own["kupiec"], ".3f"),
                Formatted(own["christoffersen"], ".3f"),
            ]
            for level, own in self.breaches.items()
        ]

    def __repr__(self) -> str:
        tables = (text_table(*own) for own in (self._table(), self._breach_table()))
        return "\n".join([self._heading(), "\n\n".join(tables), *map(cell, self.notes)])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), *self._table()) + html_table(
            "", *self._breach_table(), self.notes
        )

    def _draw(self, axes: Any) -> None:
        times = self._history[1][self.rows] if self.dates is None else self.dates
        low, high = self.quantile([0.01, 0.99])
        if self._is_series:
            order = np.argsort(times)
            axes.fill_between(times[order], low[order], high[order], color="0.85", linewidth=0)
        else:
            axes.vlines(times, low, high, color="0.85", linewidth=1)
        beyond = np.abs(self.pit - 0.5) > 0.49
        axes.plot(times[~beyond], self.observed[~beyond], ".", markersize=2)
        axes.plot(times[beyond], self.observed[beyond], "o", markersize=4, label="breach")
        axes.set(ylabel="observed, and the predicted 1% to 99%")
        if self.dates is not None:
            from .plots.drawing import date_axis

            date_axis(axes)

    def _columns(self, levels: ArrayLike) -> dict[str, Any]:
        checked = inner_levels(levels).ravel()
        columns = {"observed": self.observed, "mean": self.mean()}
        for level, values in zip(checked.tolist(), self.quantile(checked), strict=True):
            columns[f"{100 * level:g}%"] = values
        columns |= {"log_density": self.log_density, "pit": self.pit}
        return {unused(name, tuple(columns)): own for name, own in self._labels.items()} | columns

    def to_pandas(self, levels: ArrayLike = (0.01, 0.05, 0.5, 0.95, 0.99)) -> Any:
        """A data frame with a row for each value, indexed by date, time or label.

        Parameters
        ----------
        levels
            Those of its quantiles.
        """
        columns = self._columns(levels)
        frame = optional("pandas", "pandas").DataFrame(columns)
        return frame.set_index(list(columns)[: len(self._labels)])


def gathered(
    own: Stepping,
    data: Floats,
    times: Any,
    steps: tuple[int, int],
    predicted: tuple[Ints, Floats, Mixture, float],
    seed: int,
    notes: tuple[str, ...],
) -> Backtest:
    """`steps` are the first and the horizon. `predicted` are the rows in order of time, their log
    densities, their mixture, and what that lacks of their mean."""
    (first, horizon), (found, logs, mixture, centre) = steps, predicted
    rows = np.flatnonzero(own.steps >= first)
    places, (below, up_to) = (
        np.searchsorted(rows, found),
        mixture.probabilities(data[found] - centre),
    )
    shares = streams.generator(seed, "ties").random(len(data))[found]
    moments: Any = own.steps[rows] if times is None else times[own.steps[rows]]
    dated = moments.dtype.kind == "M"
    labels = {"date": coarsest(moments)} if dated else {"time": moments}
    return Backtest(
        rows=rows,
        dates=moments if dated else None,
        observed=data[rows],
        log_density=spread(logs, places, len(rows)),
        pit=spread(below + shares * (up_to - below), places, len(rows)),
        horizon=horizon,
        notes=notes,
        _mixture=mixture,
        _centre=centre,
        _places=places,
        _history=(data, own.steps, np.ones(len(data)) if own.exposure is None else own.exposure),
        _labels={name: column[rows] for name, column in (own.labels or {}).items()} or labels,
        _seed=seed,
    )
