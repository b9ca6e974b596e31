"""What one cell looks like: a gap, a number, a date, a time or text."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from .date_forms import TIME, date_form
from .errors import STORED
from .grid import shape

_GAP = re.compile(
    r"|\.+|\*{1,12}|[-\u2013\u2014]+|\?|:( ?[a-z]{1,3})?"
    r"|[+-]?nan|nat|n[./]?[adv]\.?|<na>|null|none|nil|missing|\\n|k\.a\."
    r"|#(n/?a( n/a)?|n/?[vd]|div/0!|[^\W\d]+[!?])"
)
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[\xa2-\xa5\u20a0-\u20bf]"
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|INR|SEK|NOK|DKK|PLN|BRL|ZAR|kr\.?|Rs\.?|Fr\.)"
)
_REMARK = r"(?i:provisional|preliminary|estimated?|revised|suspect|incomplete|prov\.?|est\.?)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])?(?:(?P<currency>{_CURRENCY}) *(?P<late>[-+(])?)?"
    r"(?P<digits>[.,]?\d(?:[\d.,'\u2019]| (?=\d))*)(?P<exponent>[eE][-+]?\d+)?"
    rf"(?P<unit> ?(?:%|{_CURRENCY}|\xb0[CF]?|[^\W\d_]{{1,8}}(?:/[^\W\d_]{{1,3}})?))?"
    r"(?P<close>[-)])?"
    r"(?P<flag> ?(?:[*#\u2020\u2021]{1,3}"
    rf"|[(\[](?:[a-zA-Z]{{1,2}}|{_REMARK})[)\]]|\[0\]|{_REMARK}))?"
)
_SYMBOL = re.compile(rf"%|{_CURRENCY}")
# Groups of two are the Indian lakh and crore.
_GROUPED = r"(?:\d*|\d{{1,3}}(?P<g>[{0} '\u2019])(?:(?:\d{{3}}(?P=g))*|(?:\d\d(?P=g))*)\d{{3}})"
_DIGITS = {
    ".": re.compile(_GROUPED.format(",") + r"(?:\.\d*)?"),
    ",": re.compile(_GROUPED.format(".") + r"(?:,\d*)?"),
}
_MULTIPLES = {"k": 3, "K": 3, "M": 6, "B": 9}
# Not the letters that are mistyped for digits, nor those of the commonest units.
_FLAG_LETTERS = re.compile(r"[A-HJ-NP-Z]|[a-fnpr-suz]|[bdepu]{2,3}")
_PART = r"\d{1,3}(?:[.,]\d*)?"
ANGLE = re.compile(
    rf"(?P<before>[-+NSEW])? ?(?P<degrees>{_PART})(?: ?[\xb0\u02daod] ?|[-: ](?=\d))?"
    rf"(?:(?<!\d)(?P<minutes>{_PART})(?: ?['\u2019\u2032m] ?|[-: ](?=\d))?"
    rf"(?:(?<!\d)(?P<seconds>{_PART}) ?(?:\"|\u201d|['\u2019\u2032]{{2}}|s)?)?)?"
    r" ?(?P<after>[NSEW])?"
)


class Kind(Enum):
    GAP = auto()
    NUMBER = auto()
    MEASURE = auto()  # a number and a word, which may be a name such as "10 Yr"
    DATE = auto()
    TIME = auto()
    TEXT = auto()


NUMERIC = (Kind.NUMBER, Kind.MEASURE)


class NumberForm(NamedTuple):
    """How to read the cells of one shape."""

    marks: str  # the decimal marks under which it is a number
    digits: slice
    exponent: slice
    negative: bool = False
    power: int = 0
    unit: str = ""
    symbol: str = ""
    flag: str = ""  # what follows the number, if it may only be a remark on it


def plain(text: str) -> str:
    """Turn full-width digits, odd spaces and minus signs into ASCII."""
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return re.sub("\u2013(?=[0-9])", "-", re.sub("[\u200b-\u200f\u202a-\u202e\ufeff]", "", text))


def is_gap(cell: str) -> bool:
    """Tell whether a cell says that there is no value."""
    return _GAP.fullmatch(cell.strip().lower()) is not None


def is_infinite(cell: str) -> bool:
    """Tell whether a cell spells infinity."""
    return cell.strip().lstrip("+-").lower() in ("inf", "infinity", "\u221e")


def number_form(cell: str) -> NumberForm | None:
    """Locate the parts of a number in a shape."""
    if cell.startswith(STORED):
        return NumberForm(".,", slice(1, None), slice(0))
    start, end = len(cell) - len(cell.lstrip()), len(cell.rstrip())
    match = _NUMBER.fullmatch(cell, start, end) if end - start < 400 else None
    if not match or any(c.isdigit() and c != "0" for c in cell):
        return None
    marks = "".join(mark for mark, digits in _DIGITS.items() if digits.fullmatch(match["digits"]))
    signs = "".join(match[part] or "" for part in ("open", "sign", "late", "close"))
    if not marks or signs not in ("", "+", "-", "()"):
        return None
    suffix = match["unit"] or ""
    power = 0 if match["exponent"] else _MULTIPLES.get(suffix, 0)
    symbol, unit = match["currency"] or "", "" if power else suffix.strip()
    if _SYMBOL.fullmatch(unit):
        symbol, unit = symbol + unit, ""
    flag = (match["flag"] or "").strip()
    if re.fullmatch(_REMARK, unit):
        flag, unit = unit, ""
    elif _FLAG_LETTERS.fullmatch(suffix.strip()) and not (flag or symbol):
        flag = suffix.strip()
    spans = slice(*match.span("digits")), slice(*match.span("exponent"))
    return NumberForm(marks, *spans, signs in ("-", "()"), power, unit, symbol, flag)


def kind(cell: str) -> Kind:
    """Classify a cell."""
    return _kind(shape(plain(cell))) if len(cell) < 400 else Kind.TEXT


@lru_cache(maxsize=4096)
def _kind(cell: str) -> Kind:
    if is_gap(cell):
        return Kind.GAP
    form = number_form(cell)
    if (form and not form.unit and not form.flag.endswith((")", "]"))) or is_infinite(cell):
        return Kind.NUMBER
    if date_form(cell):
        return Kind.DATE
    if TIME.fullmatch(cell.strip()):
        return Kind.TIME
    return Kind.MEASURE if form or _is_angle(cell.strip()) else Kind.TEXT


def _is_angle(cell: str) -> bool:
    """Digits between dashes or spaces are not enough, nor is a name such as S1."""
    marked = re.search(r"[\xb0\u02da'\u2032]|^[-+].*:|[NSEW]$|^[NSEW].*[.,: ]|0d0", cell)
    return bool(marked and ANGLE.fullmatch(cell))


def usual_kind(cells: list[str]) -> Kind:
    """Return the commonest kind among cells that are not gaps; a tie does not go to text."""
    kinds: list[Kind] = [k for k in map(kind, cells) if k is not Kind.GAP]
    return max(Kind, key=kinds.count)
