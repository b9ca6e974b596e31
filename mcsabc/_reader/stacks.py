"""Several series stacked in one column: at several frequencies, or one for each label."""

import re
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import compress

import numpy as np

from .._base.dates import Dates
from .._base.dates.periods import month_named
from . import names
from .cells import Kind, plain
from .date_forms import date_form
from .date_parts import repeats
from .dates import direction
from .errors import count
from .grid import Column, shape

# Statistical offices number the year as a thirteenth month, or a fifth quarter.
_ANNUAL = re.compile(r"(?im)^ *(\d{4}[- ]?)?(M13|Q0?5|A0?1|ann(ual)?( av\w+)?|year|total) *$")
_BARE = {"0000": "year", "M00": "month", "Q0": "quarter", "Q00": "quarter"}


def one_frequency(
    kinds: dict[Column, Kind], order: str | None, notes: list[str]
) -> dict[Column, Kind]:
    """Keep the rows of the commonest frequency, where years and quarters sum up the months."""
    dating = [c for c in kinds if kinds[c] is Kind.DATE or names.is_named(c, names.DATE)]
    dating.sort(key=lambda c: not names.is_named(c, names.DATE))
    dating = dating or [c for c in kinds if names.is_named(c, names.PARTS["month"])]
    if order == "none" or not dating:
        return kinds
    months = names.words(dating[0].name) == "month"
    if len(set(_frequencies("\n".join(dating[0].sample()), months)) - {""}) < 2:
        return kinds
    found = _frequencies(dating[0].text, months)
    (usual, size), *others = Counter(filter(None, found)).most_common()
    # One odd date is a slip, which is reported or read like the others.
    if usual == "day" and sum(number for _, number in others) < 2:
        return kinds
    left = " and ".join(count(number, unit) for unit, number in others)
    notes.append(f"of several frequencies, kept {count(size, usual)} and left out {left}")
    keep = [unit in (usual, "") for unit in found]
    return {
        replace(c, text="\n".join(compress(c.cells(), keep)), lines=c.lines[keep]): kind
        for c, kind in kinds.items()
    }


def _frequencies(text: str, months: bool) -> list[str]:
    if months:
        text = re.sub(r"(?m)^ *(0?[1-9]|1[0-3]) *$", lambda cell: f"M{int(cell[0]):02}", text)
    text = _ANNUAL.sub("0000", plain(text))
    return list(map(_frequency, shape(text).split("\n")))


@lru_cache(maxsize=4096)
def _frequency(cell: str) -> str:
    if not (form := date_form(cell)):
        cell = cell.strip().upper()
        return "month" if month_named(cell) else _BARE.get(cell, "")
    if {"day", "first", "yday"} & form.spans.keys():
        return "day"
    return next((unit for unit in ("week", "quarter") if unit in form.spans), "month")


def stacked_by(times: Dates, kinds: dict[Column, Kind]) -> Column | None:
    """Return a column of labels, if the times repeat and yet each label has each only once."""
    if repeats(times) < len(times) / 5:
        return None
    steps = np.unique(times, return_inverse=True)[1]
    for column, kind in kinds.items():
        # Numbers that cycle within each time may be a finer part of it.
        cycling = (
            kind is Kind.NUMBER and direction(times) and not names.is_named(column, names.CODE)
        )
        if kind is Kind.GAP or cycling:
            continue
        cells = column.cells()
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        if 1 < len(codes) <= len(cells) / 3:
            pairs = steps * len(codes) + [codes[cell] for cell in cells]
            if len(np.unique(pairs)) > 0.99 * len(pairs):
                return column
    return None
