"""Predicts each step from the posterior given the earlier ones.

Draws from a fit of the first steps are weighted by the density of each step that follows, which is
Bayes' rule. When the weights have grown uneven, the model is fitted again.
"""

import datetime
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._base import limits, streams, validate, weighted
from ._base.dates.periods import times_of
from ._base.errors import McsabcWarning
from ._base.joint import Priors
from ._base.mixture import DRAWS, Mixture
from ._base.types import Floats, Ints, Seed, Theta
from ._contract.check import Check
from ._contract.model import Model
from ._contract.stepping import Advance, Stepping, Window
from ._engine.machine import local_machine, serial_blas
from ._engine.progress import Progress
from ._fit import check_model, fit
from ._results.backtest import Backtest, gathered

#: The share of their effective size that the draws must keep.
_KEPT = 0.5
#: Members of each prediction that are kept, if they are laws and if they are draws.
_MEMBERS, _DRAWS = 64, 2048


class _Part(NamedTuple):
    rows: Ints
    log_density: Floats
    mixture: Mixture


def backtest(
    model: Model,
    data: ArrayLike,
    *,
    start: Any,
    horizon: int = 1,
    time: str | None = None,
    prior: Priors | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Predict each value from `start` on, from the posterior given only what came before it.

    Parameters
    ----------
    model, data, prior, seed, threads, progress
        As for `fit`. Default priors follow the data that are known at the time.
    start
        The first row to predict, counted from 0 or back from the end; or its date. For an
        `Additive` model whose times are numbers, it is a time.
    horizon
        Each value is predicted from the data up to this many steps before it.
    time
        For an `Additive` model whose terms run along several columns: the one that is the time.

    Examples
    --------
    >>> from mcsabc import models
    >>> model = models.StochasticVolatility()
    >>> y = model.simulate({"tau2": 0.05, "gamma": 0.95, "sigma2": 1}, 700, seed=1)
    >>> found = backtest(model, y, start=500, seed=1)
    >>> found.quantile([0.01, 0.05]).shape, bool((found.shortfall(0.01) < 0).all())
    ((2, 200), True)
    """
    check_model(model)
    horizon = validate.whole(horizon, "horizon", 1, limits.HORIZON)
    seed, given = validate.seed_or_new(seed), data
    with serial_blas(), np.errstate(all="ignore"):
        model, values, order = model._arrange(data)
        problem = model._bind(values)
        problem.space(prior)
        own = problem.stepping(time)
        if time is not None and own.times is None:
            raise ValueError("time is for Additive; a series is in the order of its rows or dates")
        times = own.times if order is None else order.steps if order.dates is None else order.dates
        first, observed = _first_step(start, own, times), problem.data.ravel()
        if (known := first - horizon + 1) < 1 or np.isnan(observed[own.steps >= first]).all():
            raise ValueError(f"start={start!r} leaves no data to fit, or none to predict")
        observed, centre, notes = _without_hindsight(given, observed, known, model)
        if centre:
            own = model._bind(observed - centre).stepping(time)
        run = _Run(own, observed - centre, horizon, prior, seed, threads)
        bar = Progress(progress, " steps")
        try:
            bar.stage("backtest", run.end - known)
            parts = list(run.parts(known, bar))
        finally:
            bar.close()
    doubts = list(dict.fromkeys([*(order.doubts if order else ()), *problem.doubts, *run.doubts()]))
    for doubt in doubts:
        warnings.warn(McsabcWarning(doubt), stacklevel=2)
    panel = bool(np.bincount(own.steps[~np.isnan(observed)]).max() > 1)
    notes += [
        f"{run.fits} fit{'s' * (run.fits > 1)}, reweighted in between; latent values integrated "
        f"out {own.method} (seed {seed})",
        *[f"predictions overlap, so the p-values use one step in {horizon}"] * (horizon > 1),
        *["the rows of one step are dependent, so breaches have no p-values"] * panel,
        *(f"{name!r} counts for nothing until it has varied" for name in run.idle),
        *(f"warning: {doubt}" for doubt in doubts),
    ]
    rows, logs, mixtures = zip(*parts, strict=True)
    predicted = np.concatenate(rows), np.concatenate(logs), Mixture.joined(mixtures), centre
    return gathered(own, observed, times, (first, horizon), predicted, seed, tuple(notes))


def _first_step(start: Any, own: Stepping, times: Any) -> int:
    dated = times is not None and times.dtype.kind == "M"
    if isinstance(start, int | np.integer) and not isinstance(start, bool):
        if own.times is not None and own.times.dtype.kind == "i":
            return int(np.searchsorted(times, start))
        if -len(own.steps) <= start < len(own.steps):
            return int(own.steps[start])
        # No row has that number, so it may be a year.
        if not dated or not 1000 <= start <= 3000:
            raise ValueError(f"start is {start}, but the data have {len(own.steps):,} rows")
        start = str(start)
    if isinstance(start, str) and times is not None and (period := times_of([start])) is not None:
        if period.dtype.kind == "M":
            start = period[0]
        elif times.dtype.kind in "if":
            return int(np.searchsorted(times, period[0]))
        elif period[0] >= 1000:
            start = str(period[0])
    if not isinstance(start, str | datetime.date | np.datetime64) and not hasattr(
        start, "start_time"
    ):
        raise TypeError(f"start must be the number of a row, or a date, not {start!r}")
    if times is not None and times.dtype.kind == "U" and start in times:
        return int(np.flatnonzero(times == start)[0])
    if not dated:
        raise ValueError(
            f"start is {start!r}, but the data have no dates; give the number of a row"
        )
    start = getattr(start, "start_time", start)
    try:
        date = np.datetime64(start.replace(tzinfo=None) if hasattr(start, "tzinfo") else start)
    except ValueError:
        raise ValueError(f"start must be a date such as '2024-03-01', not {start!r}") from None
    return int(np.count_nonzero(times < date))


def _without_hindsight(
    given: Any, data: Floats, known: int, model: Model
) -> tuple[Floats, float, list[str]]:
    """The data with any mean that the reader took out, the centre to fit them about, and notes."""
    if mean := getattr(given, "_mean", 0.0):
        if "intercept" in model.names:
            return data + mean, 0.0, ["the returns keep their mean"]
        centre = float(np.nanmean(data[:known]) + mean)
        return (
            data + mean,
            centre,
            [f"the returns' mean is that of the first {known}, {centre:.3g}"],
        )
    error = np.nanstd(data) / np.sqrt(len(data))
    demeaned = abs(np.nanmean(data)) < 1e-3 * error and "intercept" not in model.names
    note = (
        "the data seem demeaned, which uses later values; pass them as they were, with an intercept"
    )
    return data, 0.0, [note] * bool(demeaned)


class _Run:
    def __init__(
        self,
        own: Stepping,
        data: Floats,
        horizon: int,
        prior: Priors | None,
        seed: int,
        threads: int | None,
    ) -> None:
        self._own, self._data, self._horizon = own, data, horizon
        self._prior, self._seed, self._threads = prior or {}, seed, threads
        #: One more than the last origin.
        self.end = int(own.steps[~np.isnan(data)].max()) - horizon + 2
        self.fits, self.idle = 0, dict[str, None]()
        self._failed: dict[str, tuple[int, Check]] = {}

    def doubts(self) -> list[str]:
        return [
            f"in the fit of the first {known:,} steps, {check.warning}"
            for known, check in self._failed.values()
        ]

    def _draws(self, window: Window, known: int) -> Theta:
        prior = {name: own for name, own in self._prior.items() if name not in window.idle}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", McsabcWarning)
                seed = streams.derived(self._seed, "refit", known)
                posterior = fit(
                    window.model,
                    window.data,
                    prior=prior,
                    seed=seed,
                    threads=self._threads,
                    progress=False,
                )
        except ValueError as error:
            raise ValueError(f"the first {known:,} steps cannot be fitted: {error}") from None
        # Misfit is judged once, on the most data. The data's own faults are known already.
        self._failed.pop("misfit", None)
        for check in posterior.record.checks:
            if check.warning and check.name != "data":
                self._failed.setdefault(check.name, (known, check))
        self.fits, self.idle = self.fits + 1, self.idle | dict.fromkeys(window.idle)
        count = self._own.draws
        return {**posterior._theta(count, None), **{name: np.zeros(count) for name in window.idle}}

    def parts(self, known: int, bar: Progress) -> Iterator[_Part]:
        own, machine = self._own, local_machine(self._threads)
        while known < self.end:
            window = own.window(known)
            theta, log_weights = self._draws(window, known), np.zeros((own.draws, 1))
            even, last = True, min(window.until, self.end)
            while even and known < last:
                # The weights last for about a quarter as many steps as were fitted.
                count = int(min(max(known // 4, 32), own.stride, last - known))
                random = streams.generator(self._seed, "backtest", known)
                found = own.advance(
                    theta, range(known, known + count), self._horizon, random, machine
                )
                gains = np.nan_to_num(found.gains, nan=-np.inf, neginf=-np.inf)
                log_weights = np.cumsum(np.hstack([log_weights[:, -1:], gains]), axis=1)
                shares = weighted.effective_shares(log_weights)
                if not (even := bool((shares >= _KEPT).all())):
                    count = int((shares < _KEPT).argmax())
                if (kept := found.origins < count).any():
                    yield self._part(found, kept, log_weights)
                known += count
                bar.advance(count)

    def _part(self, found: Advance, kept: Any, log_weights: Floats) -> _Part:
        rows, mixture = found.rows[kept], found.mixture.among(kept)
        logs, drawn = log_weights[:, found.origins[kept]], mixture.law == DRAWS
        # A draw at which the computation failed counts for nothing.
        logs = logs if drawn else np.where(np.isfinite(sum(mixture.cumulants)), logs, -np.inf)
        logs = logs - weighted.log_sum(logs)
        mixture = mixture.thinned(np.exp(logs), _DRAWS if drawn else _MEMBERS)
        if not all(np.isfinite(own).all() for own in (np.exp(logs), *mixture.parts.values())):
            raise ValueError(
                f"the predictions from row {rows[0]} on are not finite; look at the data there"
            )
        if found.log_density is None:
            return _Part(rows, mixture.log_density(self._data[rows]), mixture)
        own = np.nan_to_num(found.log_density[:, kept], nan=-np.inf, neginf=-np.inf)
        return _Part(rows, weighted.log_sum(logs + own), mixture)
