"""Fits of several models to the same data, side by side."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import weighted
from .._base.errors import McsabcWarning, optional
from .._base.tables import Formatted, cell, html_table
from .._base.types import Floats
from .._contract.scoring import UNNORMALISED
from .._engine.machine import serial_blas
from .display import Result, Rows, label_ticks
from .evidence import LARGE_ERROR
from .posterior import Posterior
from .scoring import Scored, Scorer

_COLUMNS = {
    "log_evidence": ("log evidence", ".2f"),
    "evidence_error": ("error", ".2f"),
    "probability": ("probability", ".3f"),
    "score": ("score", ".1f"),
    "difference": ("less the best", ".1f"),
    "difference_error": ("its error", ".1f"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """What `mcsabc.compare` returns. Higher is better throughout.

    Each array has a value for each of `names`. One that cannot be had is NaN, and `notes` says why.

    Attributes
    ----------
    names
        Of the models, as they were given.
    log_evidence, evidence_error
        The log marginal likelihood, and its Monte Carlo standard error.
    probability
        Of each model, if they were equally likely beforehand and one of them is true.
    score
        The predictive score, or for `MaxStable` the composite criterion.
    difference, difference_error
        The score less the best one, and the standard error of that over the data.
    notes
        How the scores were made, and any doubts.
    """

    names: tuple[str, ...]
    log_evidence: Floats
    evidence_error: Floats
    probability: Floats
    score: Floats
    difference: Floats
    difference_error: Floats
    notes: tuple[str, ...]

    def _table(self) -> tuple[list[str], Rows]:
        shown = [key for key in _COLUMNS if not np.isnan(getattr(self, key)).all()]
        return ["", *(_COLUMNS[key][0] for key in shown)], [
            [name, *(Formatted(getattr(self, key)[k], _COLUMNS[key][1]) for key in shown)]
            for k, name in enumerate(self.names)
        ]

    def _verdict(self) -> str:
        return "\n".join(map(cell, self.notes))

    def _repr_html_(self) -> str:
        return html_table("Comparison of models", *self._table(), self.notes)

    def _draw(self, axes: Any) -> None:
        rows = np.arange(len(self.names))
        for shift, values, errors, label in (
            (-0.12, self.log_evidence, self.evidence_error, "log evidence"),
            (0.12, self.score, self.difference_error, "score"),
        ):
            if not np.isnan(values).all():
                axes.errorbar(
                    values - np.nanmax(values), rows + shift, xerr=2 * errors, fmt="o", label=label
                )
        label_ticks(axes.yaxis, self.names)
        axes.axvline(0, color="0.62", linewidth=0.8, zorder=0)
        axes.set(xlabel="less the best, with two standard errors", ylim=(len(rows) - 0.5, -0.5))

    def to_pandas(self) -> Any:
        """A data frame with a row for each model."""
        columns = {key: getattr(self, key) for key in _COLUMNS}
        return optional("pandas", "pandas").DataFrame(columns, index=list(self.names))


def _difference(a: Posterior, b: Posterior) -> str | None:
    """How the data of two fits differ, if they do."""
    if a.data.squeeze().shape != b.data.squeeze().shape:
        return f"their shapes are {a.data.shape} and {b.data.shape}"
    if not np.allclose(a.data.ravel(), b.data.ravel(), 1e-12, 0, equal_nan=True):
        return "their values or their gaps differ"
    first, second = (fit.model._arguments().get("sites") if fit.model else None for fit in (a, b))
    if first is not None and second is not None and not np.array_equal(first, second):
        return "their sites differ"
    return None


def _check(fits: Mapping[str, Posterior]) -> None:
    if not isinstance(fits, Mapping):
        raise TypeError('fits must map names to posteriors, as in {"normal": a, "t": b}')
    for name, fit in fits.items():
        if not (isinstance(name, str) and isinstance(fit, Posterior)):
            raise TypeError(
                f"fits must map text to posteriors, not {name!r} to {type(fit).__name__}"
            )
    if len(fits) < 2:
        raise ValueError("a comparison needs at least two fits")
    if {False, True} <= {fit.model._discrete for fit in fits.values() if fit.model}:
        raise ValueError(
            "a model of counts gives probabilities, which cannot be set against densities"
        )
    (first, own), *others = fits.items()
    for name, fit in others:
        if fault := _difference(own, fit):
            raise ValueError(f"{first!r} and {name!r} are fits of different data: {fault}")


@contextlib.contextmanager
def _noting(notes: list[str], name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        notes.append(f"{name}: {error}")


def _scores(fits: Mapping[str, Posterior], notes: list[str]) -> tuple[dict[str, Scored], bool]:
    """Of the parts of the data that all the models describe; and whether they are composite."""
    scorers, found = {}, {}
    for name, fit in fits.items():
        with _noting(notes, f"{name} has no score"):
            scorers[name] = Scorer(fit)
    if not scorers:
        return {}, False
    if len(kinds := sorted({scorer.kind for scorer in scorers.values()})) > 1:
        raise ValueError(f"the fits are scored in different ways, by {' and by '.join(kinds)}")
    masks = np.array([scorer.parts for scorer in scorers.values()])
    parts, composite = np.asarray(masks.all(axis=0)), next(iter(scorers.values())).composite
    if (left := int(masks.any(axis=0).sum() - parts.sum())) and len(scorers) < len(fits):
        raise ValueError(f"the fits may describe different values of the data; {notes[-1]}")
    for name, scorer in scorers.items():
        if left:
            found[name] = scorer(parts)
            continue
        with _noting(notes, f"{name} has no score"):
            found[name] = scorer(parts)
    notes.append(
        f"score: a composite criterion, not a likelihood, from {kinds[0]} in {parts.sum()} years"
        if composite
        else f"score: the log density of {parts.sum()} predictions, {kinds[0]}, less a "
        "penalty for the fit"
    )
    if left:
        notes.append(f"{left} values lack lags in some model, and are left out of all")
    return found, composite


def _doubts(fits: Mapping[str, Posterior], evidence: Floats) -> list[str]:
    """Whether the best model would be another, were the default priors as informative as one
    observation."""
    names, records = list(fits), [fit.record for fit in fits.values()]
    costs = [record.evidence["vagueness"] if record.evidence else 0.0 for record in records]
    best, other = int(evidence.argmax()), int((evidence + costs).argmax())
    vague = [name for name in records[other].vague if name not in records[best].vague]
    listed = ", ".join(vague or records[other].vague or fits[names[other]].names)
    # Skip near ties, which any small change of prior would reverse.
    if costs[other] - costs[best] < 1:
        return []
    return [
        f"a vague default prior decides the ranking: {names[other]!r} would lead {names[best]!r} "
        f"with narrower priors for {listed}. Give priors of your own, or go by the score"
    ]


def compare(fits: Mapping[str, Posterior]) -> Comparison:
    """Compare models of the same data by their evidence, and by how well they predict.

    The evidence depends on the priors, however much data there is. The score hardly does: it is the
    log density of each value one step ahead, or of each site given its neighbours, less a penalty
    for the fit (WAIC). Fits of `MaxStable` have a composite criterion alone.

    Parameters
    ----------
    fits
        Maps a name to each `Posterior`.

    Raises
    ------
    ValueError
        If the data differ, or if there is nothing by which all the fits can be compared.

    Warns
    -----
    McsabcWarning
        When a vague default prior decides which model has the most evidence, or its error could;
        and when a density of your own lacks its constants.

    Examples
    --------
    >>> from mcsabc import fit, models
    >>> plain, heavy = models.StochasticVolatility(), models.StochasticVolatility(errors="t")
    >>> y = heavy.simulate({"tau2": 0.05, "gamma": 0.95, "sigma2": 1, "nu": 4}, 1000, seed=1)
    >>> table = compare({"normal": fit(plain, y, seed=1), "t": fit(heavy, y, seed=1)})
    >>> table.names[table.probability.argmax()]
    't'
    """
    _check(fits)
    notes: list[str] = []
    evidence, errors, score, difference, spread = np.full((5, len(fits)), np.nan)
    with serial_blas(), np.errstate(all="ignore"):
        scored, composite = _scores(fits, notes)
    best = max(scored.values(), key=lambda part: part.scores.sum(), default=None)
    for k, (name, fit) in enumerate(fits.items()):
        own = scored.get(name, Scored(np.empty(0)))
        if best and name in scored:
            gaps = own.scores - best.scores
            score[k], difference[k] = own.scores.sum(), gaps.sum()
            spread[k] = math.sqrt(len(gaps)) * gaps.std(ddof=1)
        if not composite:
            with _noting(notes, name):
                value, error = fit._evidence
                evidence[k], errors[k] = value + own.given, math.hypot(error, own.error)
    if np.isnan(evidence).any() and np.isnan(score).any():
        raise ValueError(
            f"the fits have neither evidence nor a score in common. {'; '.join(notes)}"
        )
    complete = not np.isnan(evidence).any()
    doubts = _doubts(fits, evidence) if complete else []
    if (
        complete
        and errors.max() > LARGE_ERROR
        and np.diff(np.sort(evidence)[-2:]) < 4 * errors.max()
    ):
        doubts.append(
            "the errors of the evidence are too large for the probabilities to be trusted"
        )
    if lacking := [name for name, fit in fits.items() if UNNORMALISED in fit.record.notes]:
        doubts.append(
            f"the log_density of {', '.join(map(repr, lacking))} does not integrate to 1, so the "
            "ranking is wrong unless every model leaves out the same terms; give it its constants"
        )
    # A density that lacks its constants cannot be ranked against one that has them.
    complete &= len(lacking) in (0, len(fits))
    if warned := [name for name, fit in fits.items() if fit.record.warnings]:
        notes.append(f"fits with warnings of their own: {', '.join(warned)}")
    for doubt in doubts:
        warnings.warn(McsabcWarning(doubt), stacklevel=2)
    probability = weighted.normalised(evidence) if complete else np.full(len(fits), np.nan)
    notes += [f"warning: {doubt}" for doubt in doubts]
    return Comparison(
        tuple(fits), evidence, errors, probability, score, difference, spread, tuple(notes)
    )
