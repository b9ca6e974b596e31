"""Covariates as numbers: a column for each level of a label but the first, and products."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from . import limits
from .columns import Column, Labels, as_labels, number_in
from .types import Floats, Mask


def listed(labels: Sequence[str], most: int = 5) -> str:
    return ", ".join(map(repr, labels[:most])) + ", ..." * (len(labels) > most)


def as_numbers(column: Column, name: str) -> Floats:
    """Text will do if all of it is numbers."""
    if not isinstance(column, Labels):
        if column.dtype.kind == "M":
            raise TypeError(f"{name} holds dates; make numbers of them, such as years from a start")
        return np.asarray(column, dtype=float)
    values = np.array([number_in(text) for text in column.levels])
    if np.isnan(values).any():
        text = column.levels[np.isnan(values).argmax()]
        raise TypeError(f"{name} must hold real numbers, not text such as {text!r}")
    return np.asarray(column.spread(values, np.nan))


def levels_in(column: Column, name: str) -> tuple[str, ...] | None:
    """Those of a covariate; None if it is a number."""
    if not isinstance(column, Labels):
        return None
    levels = column.levels
    words = [text for text in levels if math.isnan(number_in(text.replace(",", ".")))]
    if not column.declared and len(words) < len(levels) / 2:
        example = (words or levels)[0]
        raise TypeError(
            f"{name} holds numbers as text, such as {example!r}; convert it to numbers, or make "
            "it categorical if each value is a class"
        )
    if len(levels) < 2:
        raise ValueError(f"{name} has only the level {listed(levels)}, so it explains nothing")
    if len(levels) > limits.COVARIATES + 1:
        raise ValueError(
            f"{name} has {len(levels):,} levels; the limit is {limits.COVARIATES} coefficients. "
            "For so many, use terms.Groups in an Additive model"
        )
    return levels


def indicators(key: str, column: Column, levels: Sequence[str] | None) -> dict[str, Floats]:
    """With NaN in the gaps. `levels` are those of the fit, for a label."""
    name = f"covariate {key!r}"
    if levels is None:
        return {key: as_numbers(column, name)}
    own = as_labels(column)
    places = Labels(tuple(levels), np.arange(len(levels))).find(own.levels)
    if (places < 0).any():
        raise ValueError(
            f"{name} has the level {own.levels[places.argmin()]!r}, which the fit never saw; its "
            f"levels were {listed(levels)}"
        )
    names = indicator_names(key, levels)
    return {name: own.spread(places == k, np.nan) for k, name in enumerate(names, 1)}


def indicator_names(key: str, levels: Sequence[str]) -> list[str]:
    return [f"{key}[{text}]" for text in levels[1:]]


def check_observed(
    levels: Mapping[str, Sequence[str]], columns: Mapping[str, Floats], observed: Mask
) -> None:
    """Refuse a level that no observed row has."""
    for key, own in levels.items():
        counts = [columns[name][observed].sum() for name in indicator_names(key, own)]
        counts.insert(0, observed.sum() - sum(counts))
        if not all(counts):
            raise ValueError(
                f"covariate {key!r} has the level {own[counts.index(0)]!r} only where there are no "
                "data, so its effect is unknown; drop those rows, or merge it with another level"
            )


def factors_of(covariate: str, names: Collection[str]) -> list[str]:
    """The columns whose product it is."""
    return [covariate] if covariate in names else [part.strip() for part in covariate.split(":")]


def expanded(
    covariates: Sequence[Sequence[str]],
    columns: Mapping[str, Column],
    levels: Mapping[str, Sequence[str] | None],
) -> dict[str, Floats]:
    """Each covariate is given by its factors."""
    found: dict[str, Floats] = {}
    for factors in covariates:
        parts = [indicators(key, columns[key], levels[key]).items() for key in factors]
        if len(found) + math.prod(map(len, parts)) > limits.COVARIATES:
            raise ValueError(
                f"the covariates make more than the limit of {limits.COVARIATES} columns"
            )
        for chosen in itertools.product(*parts):
            names, values = zip(*chosen, strict=True)
            found[":".join(names)] = np.prod(values, axis=0)
    return found
