"""Dates in the labels of a frame's rows, read as those of a file would be."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._base.dates import Dates
from .cells import Kind, usual_kind
from .date_forms import date_form
from .dating import find_dates
from .errors import ReadError
from .grid import Column, shape


def is_date(text: str) -> bool:
    return date_form(shape(text)) is not None


def dates_in(levels: Mapping[str, Sequence[str]]) -> Dates | None:
    """From columns by name. None unless they all go into the dates, and in only one way."""
    kinds: dict[Column, Kind] = {}
    try:
        for name, cells in levels.items():
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
            column = Column(name, (name,), len(kinds) + 1, text, np.arange(len(cells)))
            kinds[column] = usual_kind(column.sample())
        found = find_dates(kinds | {_blank(column): Kind.GAP}, None, [])
    except ReadError:
        return None
    return found.dates if set(kinds) <= {*found.columns, *found.parts} else None


def _blank(like: Column) -> Column:
    """It stands for the values, as a file's only column is seldom taken for dates."""
    return Column("", ("",), 0, "\n" * (len(like.lines) - 1), like.lines)
