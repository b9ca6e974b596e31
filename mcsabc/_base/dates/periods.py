"""Labels that are plainly times: years, seasons, quarters, months, weeks and counted steps."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..types import Ints, Mask
from .index import Dates

# English, German, French, Spanish, Italian, Portuguese and Dutch. Any start of three or more
# letters stands for the name.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}

_YEAR = r"(?P<year>[12]\d{3})"
_TO = r"[-/ _:]{0,2}"
_YEARLY = rf"(?:(?:[xy]|yr|[cfw]y|year|season|winter|summer){_TO})?{_YEAR}"
_WHOLE_YEAR = re.compile(rf"{_YEARLY}(?:\.0*)?")
_SPLIT_YEAR = re.compile(rf"{_YEARLY} ?[-/_\u2013] ?(?P<next>\d\d|\d{{4}})")
_COUNTED = re.compile(
    rf"(?P<unit>year|quarter|month|week|wk|day|hour|time|period|step){_TO}(?P<count>\d{{1,9}})"
)
_PARTS = {
    "quarter": r"q(?P<part>[1-4])",
    "week": r"(?:w|wk|week) ?(?P<part>\d\d?)",
    "month": r"(?P<part>[^\W\d_]{3,10})\.?",
    "numbered month": r"m?(?P<part>0?[1-9]|1[0-2])",
}
# Digits need something between them, as 201504 may be a week or no time at all.
_APART = rf"{_TO}(?:(?<!\d)|(?!\d))"
_PERIODS = [
    (unit, re.compile(_APART.join(order)))
    for unit, part in _PARTS.items()
    for order in ((_YEAR, part), (part, _YEAR))
]


def times_of(labels: Iterable[Any]) -> Ints | Dates | None:
    """Each label's time, or None unless they are all times of one kind.

    Years (1900, 1900.0, "FY1900"), split years ("1981/82" is 1981) and counted steps ("week10")
    give integers, one to a step. Quarters, months and weeks of a year ("2015Q3", "Apr 2015",
    "2015-W07") give their first days. Full dates are left to `stamps_of`.
    """
    texts = []
    for label in labels:
        texts.append(str(label).strip().lower())
        # Most labels are not times, which the first one shows.
        if len(texts) == 1 and _times(texts) is None:
            return None
    return _times(texts) if texts else None


def _times(texts: list[str]) -> Ints | Dates | None:
    if found := _matches(_WHOLE_YEAR, texts):
        return _numbers(found, "year")
    if found := _matches(_SPLIT_YEAR, texts):
        years, ends = _numbers(found, "year"), _numbers(found, "next")
        if ((ends == years + 1) | (ends == (years + 1) % 100)).all():
            return years
    if (found := _matches(_COUNTED, texts)) and len({match["unit"] for match in found}) == 1:
        return _numbers(found, "count")
    for unit, pattern in _PERIODS:
        if (found := _matches(pattern, texts)) and (days := _first_days(unit, found)) is not None:
            return days
    return None


def _matches(pattern: re.Pattern[str], texts: list[str]) -> list[re.Match[str]]:
    """A match for every text, or none."""
    found = []
    for text in texts:
        if not (match := pattern.fullmatch(text)):
            return []
        found.append(match)
    return found


def _numbers(found: list[re.Match[str]], group: str) -> Ints:
    return np.array([int(match[group]) for match in found], np.intp)


def _first_days(unit: str, found: list[re.Match[str]]) -> Dates | None:
    years = _numbers(found, "year")
    if unit == "week":
        days, valid = week_starts(years, _numbers(found, "part"))
        return days if valid.all() else None
    if unit == "month":
        months = np.array([month_named(match["part"]) for match in found], np.intp)
    else:
        months = (_numbers(found, "part") - 1) * (3 if unit == "quarter" else 1) + 1
    counted = 12 * (years - 1970) + months - 1
    return counted.astype("M8[M]").astype("M8[D]") if months.all() else None


def month_named(word: str) -> int:
    """The month's number, or 0 if the word names none."""
    letters = unicodedata.normalize("NFKD", word.lower())
    return _MONTH.get("".join(c for c in letters if not unicodedata.combining(c)), 0)


def week_starts(years: NDArray[Any], weeks: NDArray[Any]) -> tuple[Dates, Mask]:
    """The first day of each numbered week, and whether its year has such a week.

    ISO weeks start on Monday and epidemiological (MMWR) ones on Sunday, so they give a week 53 to
    different years. The numbering is the one that has all these weeks and leaves fewest absent.
    Failing both, weeks are counted from 1 January, and the last of each year is short.
    """
    first, after = ((years - 1970 + k).astype("M8[Y]").astype("M8[D]") for k in (0, 1))
    passed = (7 * (weeks - 1)).astype("m8[D]")
    readings = []
    for weekday in ("Mon", "Sun"):
        # In both, week 1 holds 4 January.
        start, end = (
            np.busday_offset(day + np.timedelta64(3, "D"), 0, roll="backward", weekmask=weekday)
            for day in (first, after)
        )
        if ((weeks > 0) & (start + passed < end)).all():
            readings.append(start + passed)
    if readings:
        return min(readings, key=np.ptp), np.ones(len(weeks), bool)
    return first + passed, (weeks > 0) & (first + passed < after)
