"""The result of a cross-validation."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import limits, validate
from .._base.columns import Labels, plainly
from .._base.dates import coarsest
from .._base.errors import McsabcWarning, optional
from .._base.joint import Priors
from .._base.tables import cell, html_table
from .._base.types import Floats, Mask
from .._engine.machine import serial_blas
from .display import Result, Rows
from .fitted import Fitted, unused
from .folds import checked_folds
from .held_scores import Scores, score_table
from .refitting import Refitter
from .validating import SAFE_SHARE, Validator, baseline, held_out_of

#: Folds that a message names.
_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation(Result):
    """What `Posterior.cross_validate` returns.

    Each array has a value for each row of the posterior's data, with NaN in those not held out.

    Attributes
    ----------
    observed
        The data.
    log_density
        Of each row alone, given the other folds. For counts it is a log probability.
    mean, low, high
        The prediction's mean, and its 5% and 95% points.
    crps
        The continuous ranked probability score, in the data's unit. Lower is better.
    pit
        The predicted probability of a lower value, plus half that of an equal one.
    effective_share
        The effective size of the weights of the row's fold, as a share of the draws.
    refitted
        Whether the fold was refitted. If not, an `effective_share` under 0.5 is in doubt.
    scores, baseline
        ``"rmse"``, ``"crps"`` and ``"coverage"`` over the rows, and for the model the mean
        ``"log_density"``. The baseline predicts a row by the other folds' values as they are.
    notes
        How the predictions were made, and any doubts.
    """

    observed: Floats
    log_density: Floats
    mean: Floats
    low: Floats
    high: Floats
    crps: Floats
    pit: Floats
    effective_share: Floats
    refitted: Mask
    scores: dict[str, float]
    baseline: dict[str, float]
    notes: tuple[str, ...]
    #: Columns that name the rows, and any folds' labels.
    _places: dict[str, Any]
    _folds: Labels | None

    def _table(self) -> tuple[list[str], Rows]:
        return score_table({"model": self.scores, "baseline": self.baseline})

    def _verdict(self) -> str:
        return "\n".join(map(cell, self.notes))

    def _repr_html_(self) -> str:
        return html_table("Cross-validation", *self._table(), self.notes)

    def _draw(self, axes: Any) -> None:
        rows = np.flatnonzero(~np.isnan(self.mean))
        rows = rows[:: 1 + len(rows) // 2000]
        axes.vlines(self.mean[rows], self.low[rows], self.high[rows], color="0.82", linewidth=1)
        axes.plot(self.mean[rows], self.observed[rows], ".", markersize=4)
        axes.set(xlabel="held-out prediction", ylabel="observed, and the 90% interval")

    def to_pandas(self) -> Any:
        """A data frame of the arrays, indexed by date, time, site or label."""
        columns = {} if self._folds is None else {"fold": plainly(self._folds)}
        columns |= {"observed": self.observed, "mean": self.mean, "5%": self.low, "95%": self.high}
        for name in ("log_density", "crps", "pit", "effective_share", "refitted"):
            columns[name] = getattr(self, name)
        places = {unused(name, tuple(columns)): own for name, own in self._places.items()}
        return optional("pandas", "pandas").DataFrame(places | columns).set_index(list(places))


def _doubts(found: Validator, names: Any, unit: str, refits: int) -> list[str]:
    def named(folds: list[int]) -> str:
        more = f" and {len(folds) - _NAMED:,} more" * (len(folds) > _NAMED)
        listed = ", ".join(str(names[k]) for k in folds[:_NAMED])
        return f"{unit}{'s' * (len(folds) > 1)} {listed}{more}"

    alike: dict[str, list[int]] = {}
    for fold, doubt in dict.fromkeys(found.doubts):
        alike.setdefault(doubt, []).append(fold)
    doubts = [text if -1 in own else f"{named(own)}: {text}" for text, own in alike.items()]
    if len(doubts) > _NAMED:
        doubts[_NAMED:] = [f"and {len(doubts) - _NAMED} more doubts about single {unit}s"]
    if left := np.flatnonzero((found.shares < SAFE_SHARE) & ~found.refitted).tolist():
        needed = min(refits + len(left), limits.FOLDS)
        doubts.append(
            f"{named(left)}: reweighted although the weights keep as little as "
            f"{found.shares[left].min():.0%} of the draws, which tends to flatter the model; "
            f"pass refits={needed}"
        )
    return doubts


def cross_validate(
    posterior: Fitted, folds: Any, refits: int, prior: Priors | None, seed: int
) -> CrossValidation:
    refits, data = validate.whole(refits, "refits", 0, limits.FOLDS), posterior.data
    with serial_blas(), np.errstate(all="ignore"):
        problem, own = held_out_of(posterior)
        given = None if folds is None else checked_folds(posterior, folds)
        seen = ~np.isnan(data)
        codes = np.where(seen, np.cumsum(seen) - 1, -1) if given is None else given.codes
        refitter, found = (
            Refitter(posterior, problem, prior),
            Validator(posterior, own, codes, seed),
        )
        found.reweight(refits)
        found.refit(refitter, refits)
        names, unit = (np.flatnonzero(seen), "row") if given is None else (given.levels, "fold")
        doubts = _doubts(found, names, unit, refits)
        if not (done := ~np.isnan(found.log_density)).any():
            raise ValueError(f"no row could be predicted; {'; '.join(doubts)}")
        naive = baseline(data, own.exposure, codes)
        scores, plain = (
            Scores(*part[:, done]).summary(data[done]) for part in (found.scores, naive)
        )
    if not np.isfinite([*scores.values(), found.log_density[done].sum()]).all():
        doubts.append("some predictions are too extreme to be scored")
    count, refitted = len(found.shares), int(found.refitted.sum())
    notes = [
        f"{done.sum():,} rows, each given all the others"
        if given is None
        else f"{done.sum():,} rows in {count:,} folds, each given the other folds",
        f"{count - refitted:,} {unit}s reweighted and {refitted} refitted; latent values "
        f"integrated out {own.method}",
        "baseline: the other folds' values" + ", scaled to each row" * (own.exposure is not None),
    ]
    if posterior.record.method not in ("auto", "exact", "pmcmc"):
        notes.append(f"reweighting takes method {posterior.record.method} to give the posterior")
    for doubt in doubts:
        warnings.warn(McsabcWarning(doubt), stacklevel=3)
    dates, each = posterior.dates, Scores(*found.scores)
    times = {"time": np.arange(len(data))} if dates is None else {"date": coarsest(dates)}
    return CrossValidation(
        observed=data,
        log_density=found.log_density,
        mean=each.mean,
        low=each.low,
        high=each.high,
        crps=each.crps,
        pit=(each.below + each.up_to) / 2,
        effective_share=np.append(found.shares, np.nan)[codes],
        refitted=np.append(found.refitted, False)[codes],
        scores=scores | {"log_density": float(found.log_density[done].mean())},
        baseline=plain,
        notes=(*notes, *(f"warning: {doubt}" for doubt in doubts)),
        _places=own.labels() or times,
        _folds=given,
    )
