"""What the names of columns mean."""

import re
import unicodedata

# The patterns apply to the result of `words`.
DATE = re.compile(
    r"(observation |trade |trading |local |gmt )?(date|datum|fecha|date ?time|time ?stamp)( utc)?"
    r"|dates|time period|dtyyyymmdd|yyyymmdd|日期|日付|дата"
)
TIME_LIKE = re.compile(
    r".*\b(date|datum|timestamp)\b.*|(open |close |unix )?time|unix|epoch|data|dt|ds|zeit|uhrzeit"
    r"|period|day|week|month|quarter|year|jahr|yyyymm|year ?mon(th)?|monat"
)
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


def fold(name: str) -> str:
    """Reduce a name to the key by which it is looked up."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
