"""The spellings of dates and times, matched against shapes (cells whose digits are all 0)."""

import re
from typing import NamedTuple

from .._base.dates.periods import month_named

TIME = re.compile(
    r"(?P<hour>00?)(?::(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?"
    r"|(?=[- ]?[ap]\.?m))(?:[- ]?(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt|[ecmp][sd]?t|ces?t|bst|jst)?"
    r" ?(?:(?P<east>[-+])(?P<zone_hour>00)(?::?(?P<zone_minute>00))?)?",
    re.IGNORECASE,
)
_COMPACT_TIME = r"[T _](?P<hour>00)(?P<minute>00)(?P<second>00)?Z?"
_WORD = r"(?P<name>[^\W\d_]{3,10})\.?"
_NTH = r"(?:st|nd|rd|th|er|\.)?"
_TO = r"(?: de |, |[-/ .])?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
# `first`, `middle` and `last` are numbers whose order the cell does not tell.
_DATES = (
    r"(?P<year>0000)(?P<s>[-/.]|\. )(?P<month>00?)(?P=s)(?P<day>00?)\.?",
    r"(?P<first>00?)(?P<s>[-/. ]|\. )(?P<middle>00?)(?P=s)(?P<last>0000|00)",
    rf"(?P<day>00?){_NTH}{_TO}{_WORD}{_TO}(?P<year>0000|00)",
    rf"{_WORD}{_TO}(?P<day>00?){_NTH}(?:, ?|[-/ ])(?P<year>0000|00)",
    rf"(?P<year>0000){_TO}{_WORD}(?:{_TO}(?P<day>00?))?",
    rf"{_WORD}{_TO}(?P<year>0000|00)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<year>0000)(?:[-/]| ?M)(?P<month>00?)",
    r"(?P<month>00?)[-/](?P<year>0000)",
    r"(?P<year>0000)-(?P<yday>000)",
    r"(?P<year>0000)[-: ]?Q0?(?P<quarter>0)",
    r"Q(?P<quarter>0)[-/ ]?(?P<year>0000)",
    r"(?P<year>0000)[-_ ]?W(?P<week>00?)",
    r"(?P<year>0000) ?[年년] ?(?P<month>00?) ?[月월](?: ?(?P<day>00?) ?[日일])?",
)
_PATTERNS = [
    rf"\s*{_WEEKDAY}{date}{time}\s*"
    for time in (rf"(?:(?:T|,? +|_){TIME.pattern})?", _COMPACT_TIME)
    for date in _DATES
]
_PATTERNS.append(
    r"\s*(?P<year>0000)(?P<s>-?)(?P<month>00)(?P=s)(?P<day>00)[T_]?(?P<hour>00)"
    r"(?::?(?P<minute>00)(?P<second>00)?)?Z?\s*"
)
_NOT_DIGITS = ("name", "s", "half", "east")


class DateForm(NamedTuple):
    """Where the fields are in cells of one shape."""

    spans: dict[str, tuple[int, int]]
    month: int  # 0 unless it is named
    half: str
    east: int
    dotted: bool


def date_form(cell: str) -> DateForm | None:
    """Match a shape against the known spellings."""
    if len(cell) > 80 or "00" not in cell:
        return None
    for pattern in _PATTERNS:
        if not (match := re.fullmatch(pattern, cell, re.IGNORECASE)):
            continue
        found = {key: text for key, text in match.groupdict().items() if text}
        month = month_named(found.get("name", ""))
        if "name" in found and not month:
            continue
        spans = {key: match.span(key) for key in found if key not in _NOT_DIGITS}
        east = -1 if found.get("east") == "-" else 1
        return DateForm(
            spans, month, found.get("half", "").lower(), east, "." in found.get("s", "")
        )
    return None
