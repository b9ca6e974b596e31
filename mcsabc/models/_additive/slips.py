"""Slips in a table, found as for a series or a field."""

from collections.abc import Iterable

import numpy as np

from ..._base.columns import as_labels
from ..._base.types import Floats, Ints
from .. import _mistakes
from .._terms.clock import Clock
from .predictor import Predictor


def _codes(predictor: Predictor, names: Iterable[str]) -> list[Ints]:
    return [as_labels(predictor.table[name]).codes for name in dict.fromkeys(names)]


def _changes(predictor: Predictor, data: Floats, time: str) -> Floats:
    """From each time to the next, among rows that agree in the terms' other columns."""
    terms = [term for term in predictor.terms.values() if not term._roles.coordinates]
    others = [
        name for term in terms for name in term._columns if name not in (time, term._roles.time)
    ]
    keys = np.array([Clock(predictor.table[time], time).steps, *_codes(predictor, others)])
    rows = np.flatnonzero(~np.isnan(data))
    rows = rows[np.lexsort(keys[:, rows])]
    moves = np.diff(keys[:, rows])
    return np.asarray(np.diff(data[rows])[(moves[0] > 0) & ~moves[1:].any(axis=0)])


def slips(predictor: Predictor, data: Floats, rough: Floats, *, discrete: bool) -> list[str]:
    """`rough` is each row's signal, less its offset."""
    known, observed = predictor.known, ~np.isnan(data)
    columns = {f"covariate {name!r}": own for name, own in known.covariates.items()}
    found = _mistakes.codes_for_gaps(columns | {"offset": known.offset, "the data": data}, observed)
    times = [term._roles.time for term in predictor.terms.values() if term._roles.time]
    if times and discrete:
        found += _mistakes.running_totals(_changes(predictor, data, times[0]))

    def pairs() -> tuple[Ints, Ints]:
        """Rows that share their effects, if any do. Each is in one pair only."""
        rows = np.flatnonzero(observed)
        keys = [own.at[rows] for own in predictor.effects.values()]
        mixed = np.random.default_rng(0).permutation(len(rows))
        rows = rows[np.lexsort([mixed, *keys])][: 2 * _mistakes.MOST_PAIRS]
        return rows[:-1:2], rows[1::2]

    covariates = {name: np.nan_to_num(own) for name, own in known.covariates.items()}
    return found + _mistakes.classes_as_numbers(covariates, rough, pairs)
