"""``NAME=NUMBER`` and ``NAME=FAMILY(NUMBERS)``. The text is matched, never evaluated."""

import math
import re
from collections.abc import Sequence
from typing import Any

import scipy

from .._base import validate
from .._base.priors import support_of

#: SciPy's names and arguments, so that a prior means the same here as in Python.
FAMILIES = (
    *("beta", "cauchy", "chi2", "expon", "gamma", "halfcauchy", "halfnorm", "invgamma", "laplace"),
    *("logistic", "lognorm", "loguniform", "norm", "pareto", "t", "triang", "truncnorm", "uniform"),
    "weibull_min",
)
_LONGEST = 500
# A covariate's name may hold any character, so the prior is found from the right.
_ASSIGNMENT = re.compile(
    r"(?P<name>.+)[=~]\s*(?:(?:stats\.)?(?P<family>\w+)\s*\((?P<list>[^()]*)\)|(?P<number>[^=~()]+))",
    re.DOTALL,
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf)", re.ASCII | re.I)


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise ValueError(f"{text.strip()!r} is not a number")
    return float(text.strip())


def _distribution(name: str, family: str, listed: str) -> Any:
    validate.one_of(family, "the family", FAMILIES)
    maker = getattr(scipy.stats, family)
    shapes = maker.shapes.split(", ") if maker.shapes else []
    slots, values = [*shapes, "loc", "scale"], dict[str, float]()
    usage = f"{family}({', '.join([*shapes, 'loc=0', 'scale=1'])})"
    for place, part in enumerate(listed.split(",") if listed.strip() else []):
        key, named, value = part.rpartition("=")
        key = key.strip() if named or place >= len(slots) else slots[place]
        if key not in slots or key in values:
            raise ValueError(f"{part.strip()!r} does not fit {usage}")
        values[key] = _number(value)
    if missing := [shape for shape in shapes if shape not in values]:
        raise ValueError(f"{usage} needs {' and '.join(missing)}")
    if not all(math.isfinite(value) for key, value in values.items() if family != "truncnorm"):
        raise ValueError("the arguments must be finite")
    distribution = maker(**values)
    support_of(name, distribution)
    return distribution


def _assignment(text: str, *, numbers_only: bool) -> tuple[str, Any]:
    match = _ASSIGNMENT.fullmatch(text.strip()) if len(text) <= _LONGEST else None
    if match is None or (numbers_only and match["family"]):
        example = "" if numbers_only else " or NAME=FAMILY(NUMBERS), such as 'tau2=invgamma(2)'"
        raise ValueError(f"expected NAME=NUMBER{example}")
    name = match["name"].strip()
    if match["family"]:
        return name, _distribution(name, match["family"], match["list"])
    return name, _number(match["number"])


def parse(texts: Sequence[str] | None, flag: str, *, numbers_only: bool = False) -> dict[str, Any]:
    """The value or frozen distribution of each name."""
    found: dict[str, Any] = {}
    for text in texts or ():
        try:
            name, value = _assignment(text, numbers_only=numbers_only)
        except (ValueError, ArithmeticError) as error:
            raise ValueError(f"{flag} {text[:80]!r}: {error}") from None
        if name in found:
            raise ValueError(f"{flag} gives {name!r} twice")
        found[name] = value
    return found
