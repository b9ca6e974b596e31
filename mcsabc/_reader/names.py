"""What the names of columns mean."""

import re
import unicodedata

from .grid import Column

# The patterns apply to the result of `words`.
DATE = re.compile(
    r"(observation |trade |trading |local |gmt )?(date|datum|fecha|date ?time|time ?stamp)( utc)?"
    r"|dates|time period|dtyyyymmdd|yyyymmdd|日期|日付|дата"
)
TIME_LIKE = re.compile(
    r".*\b(date|datum|timestamp)\b.*|(open |close |unix )?time|unix|epoch|data|dt|ds|zeit|uhrzeit"
    r"|period|day|month|quarter|year|jahr|(year|yr) ?(mon(th)?|quarter|qtr)|monat"
    r"|(year|yr|iso|epi|mmwr)? ?(week|wk)|(yyyy|jjjj|aaaa)(mm|ww|ddd)[dtjhm]*(ss|mi|mn)?"
)
_NUMBER = r"( ?(no|nr|num|number|name))?"
_CLOCK = r"( (utc|gmt|lst|local|ending))?"
PARTS = {
    part: re.compile(pattern)
    for part, pattern in {
        "year": r"(iso|epi|mmwr|calendar)? ?year|yr|yy|yyyy|jahr|jaar|annee|ann?o",
        "quarter": r"quarter|qtr|q|quartal|trimestre|period",
        "month": rf"month{_NUMBER}|mo|mon|mm|mn|mn?th|m|monat|maand|mois|mes|mese|period",
        "week": rf"(iso|epi|mmwr|calendar)? ?(week|wk)({_NUMBER}| ?of ?year)|ww|kw|woche|semaine"
        r"|semana|period",
        "day": r"day( ?of ?month)?|dy|dd|da|d|dom|tag|dag|jour|dia|giorno",
        "yday": r"doy|day( ?of ?year)?|[jy]day|julian( ?day)?|ddd",
        "hour": rf"(hour|hr|hh|h|stunde|heure|hora|uur){_CLOCK}",
        "minute": r"minute|min|mi|mn|mm",
        "hhmm": rf"(hhmm|hrmn|time|hour|hora){_CLOCK}",
    }.items()
}
ANGLE = re.compile(r"(.* )?(decimal|geo)?(lat|latitud|lon|long|lng|longitud)e?( .*)?|breite|lange")
COUNTED = re.compile(r"time|period|quarter|month|week|day|step|decimal (year|date)")
CODE = re.compile(r".*(id|code|fips|station|stn|site|gauge|region|district|area)( n(o|r|umber))?")
ROW_NUMBER = re.compile(r"|unnamed 0|index|row|rownames|row names|no|nr")

_NOT_OTHER = r"(?!.*\b(prev\w*|open\w*|high|low|change|chg|time|date|volume|returns?|type)\b)"
# In order of preference.
PREFERRED = tuple(
    re.compile(pattern)
    for pattern in (
        rf"{_NOT_OTHER}(.*\b(adj(usted)? ?(clos(e|ing)|price)|close ?adj(usted)?)\b.*"
        r"|(.* )?adjusted)",
        r"close( last| price)?|closing( price)?|schluss(kurs)?|cloture|cierre|chiusura|fechamento"
        r"|zamkniecie|slotkoers|終値|收盘价?",
        rf"{_NOT_OTHER}.*\bclos(e|ing)\b.*",
        r"(px )?last( price)?|price|zuletzt|dernier|ultimo|kurs|preis|prix|precio|prezzo|cours",
        rf"{_NOT_OTHER}.*\bprice\b.*|obs value",
    )
)
KNOWN = re.compile(r"open|high|low|volume")

UNIT = re.compile(
    r"[(\[].*[)\]]|[-\u2013\u2014=:]+|[%$\u20ac\xa3]|units?|\xb0[cf]?|[kcm]?m[23]?|[km]?g(/\w+)?|m?s|m/s|ppm|deg\w*"
    r"|usd|eur|gbp|percent|days?|years?|shares|count|text|y+[-/]m+[-/]d+|d+[./]m+[./]y+",
    re.IGNORECASE,
)
SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|sum(me|a)?|gesamt|mean|average|avg|median|min|max|count|std)[\s:]*",
    re.IGNORECASE,
)


def words(name: str) -> str:
    """Reduce a name to lower-case words without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", name[:200].casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


def is_named(column: Column, pattern: re.Pattern[str]) -> bool:
    """Tell whether any of a column's header cells matches."""
    return any(pattern.fullmatch(words(label)) for label in column.labels)


def fold(name: str) -> str:
    """Reduce a name to the key by which it is looked up."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
