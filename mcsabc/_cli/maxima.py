"""The two files of a max-stable fit: the maxima, and their stations."""

from argparse import Namespace

import numpy as np

from .._base.types import Floats
from .._reader import Series, Table
from ..models import MaxStable
from ..models._extremes.stations import by_year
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
    first = set(next(iter(maxima._texts().values())))
    if any(set(cells) <= first for cells in columns):
        raise ValueError("the file has a row for each station; transpose it, to years by stations")
    raise ValueError(
        "the stations do not match: no column of --stations holds the names of the file's columns, "
        f"such as {list(maxima)[-1]!r}; if those are numbers, pass --header 1"
    )


def pick_maxima(arguments: Namespace, table: Table, model: MaxStable) -> Series | Floats:
    if arguments.column:
        raise ValueError("--column does not apply to max-stable, which takes every station's")
    texts, stations = table._texts(), model._stations
    # A station whose column is empty is not numeric, and must be reported all the same.
    given = {
        unguarded(name): name
        for name in texts
        if name in table or unguarded(name) in (stations.names or ())
    }
    years = stations.year_column(list(given), table[next(iter(given.values()))])
    numbers = None if years is None else table[given.pop(years)]
    values = np.column_stack([table[given[key]] for key in stations.matched(list(given), None)])
    say(f"{values.shape[1]} stations, {len(values)} years, {np.isnan(values).sum()} values missing")
    if arguments.trend and numbers is not None:
        values = by_year(values, numbers)
    return Series(values, table.dates, "maxima", "")
