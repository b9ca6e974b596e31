"""The two files of a max-stable fit: the maxima, and their stations."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._reader import Table
from ..models import MaxStable
from ..models._extremes import table as tables
from . import say
from .outputs import unguarded


def station_names(stations: Table, maxima: Table | None, used: list[str]) -> list[str] | None:
    """From the column that names most of the maxima's columns; with no maxima, the first that is
    not a coordinate or a covariate and tells the stations apart."""
    columns = [
        [unguarded(cell) for cell in cells]
        for name, cells in stations._texts().items()
        if name not in used and (maxima is not None or len(set(cells)) == len(cells))
    ]
    if maxima is None:
        return columns[0] if columns else None
    wanted = {unguarded(name).strip() for name in maxima._texts()}
    best = max(columns, key=lambda cells: len(wanted & set(cells)), default=[])
    if wanted & set(best):
        return best
    # In long form the names recur down a column.
    for cells in maxima._texts().values():
        held = set(map(unguarded, cells))
        best = max(columns, key=lambda own: len(held & set(own)), default=[])
        if len(cells) >= 2 * len(held) and 2 * len(held & set(best)) > len(held) > 1:
            return best
    first = set(next(iter(maxima._texts().values())))
    if any(set(cells) <= first for cells in columns):
        raise ValueError("the file has a row for each station; transpose it, to years by stations")
    raise ValueError(
        "the stations do not match: no column of --stations holds the names of the file's columns, "
        f"such as {list(maxima)[-1]!r}; if those are numbers, pass --header 1"
    )


def pick_maxima(arguments: Namespace, table: Table, model: MaxStable) -> tables.Labelled:
    texts = {unguarded(name): cells for name, cells in table._texts().items()}
    written = dict(zip(texts, table._texts(), strict=True))
    if (where := tables.station_column(model._stations, texts)) is not None:
        found = _from_long(arguments, table, model, written[where])
    elif arguments.column:
        raise ValueError("--column does not apply to max-stable, which takes every station's")
    else:
        found = _from_wide(table, model, written)
    values = found.values
    say(f"{values.shape[1]} stations, {len(values)} rows, {np.isnan(values).sum()} values missing")
    return found


def _from_wide(table: Table, model: MaxStable, written: dict[str, str]) -> tables.Labelled:
    stations, texts = model._stations, table._texts()
    times = [column.name for column in (*table._dating, *table._parts)]
    year = tables.year_column(stations, {key: texts[name] for key, name in written.items()})
    # A station whose column is empty is not numeric, and must be reported all the same.
    keys = [
        key
        for key, name in written.items()
        if key in (stations.names or ()) or (name in table and name not in times and key != year)
    ]
    values = np.column_stack([table[written[key]] for key in stations.matched(keys, None)])
    if table.dates is None and year is not None:
        return tables.Labelled(values, None, texts[written[year]])
    return tables.Labelled(values, table.dates, table.dates)


def _from_long(arguments: Namespace, table: Table, model: MaxStable, where: str) -> tables.Labelled:
    texts, present = table._texts(), ~table.inserted
    times = [column.name for column in (*table._dating, *table._parts)]
    columns: dict[str, Any] = {where: list(map(unguarded, texts[where]))}
    if table._times is not None:
        columns["year"] = table._times[table._order]
    elif (year := tables.year_column(model._stations, texts)) is not None:
        columns["year"], times = texts[year], [year]
    for name in arguments.column or [name for name in table if name not in (where, *times)]:
        columns[name] = table[name][present]
    known = [*arguments.sites, *(arguments.covariate or ())]
    values, labels = tables.pivoted(model._stations, columns, known)
    return tables.Labelled(values, None, labels)
