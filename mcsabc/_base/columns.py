"""A table's column as numbers, dates or labels, whatever library it came from."""

import datetime
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from . import limits, validate
from .dates import Dates, coarsest
from .types import Floats, Ints, Mask

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    blank = value is None or value is np.ma.masked or type(value).__name__ == "NAType"
    return blank or bool(value != value)


def text_of(label: Any) -> str:
    """As a person would write it: 1900.0 is 1900."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        return str(label.date())
    return str(label).strip()


def number_in(text: str) -> float:
    """NaN if it is not one."""
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def _meaning(text: str) -> str | float:
    if re.fullmatch(r"\d+", text):
        # A long code has more digits than a float.
        return int(text[-4000:])
    return text.casefold() if math.isnan(number := number_in(text)) else number


@dataclass(frozen=True, eq=False)
class Labels:
    """Each row has the number of its level, or -1 if it has none. Every level is in use."""

    levels: tuple[str, ...]
    codes: Ints
    #: Whether the user made the column categorical, and whether they gave its levels an order.
    declared: bool = False
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    @staticmethod
    def of(values: Iterable[Any], order: Iterable[Any] | None = None) -> "Labels":
        """The levels are sorted, numbers by their value, unless they have an `order`."""
        seen: dict[Any, int] = {}
        codes = np.array([seen.setdefault(value, len(seen)) for value in values], dtype=np.intp)
        texts = [None if is_missing(value) else text_of(value) for value in seen]
        levels = sorted({text for text in texts if text is not None})
        if order is not None:
            used = set(levels)
            levels = [text for text in dict.fromkeys(map(text_of, order)) if text in used]
        elif all(_NUMBER.fullmatch(text) for text in levels):
            levels.sort(key=float)
        places: dict[str | None, int] = {text: k for k, text in enumerate(levels)}
        found = np.array([places.get(text, -1) for text in texts], dtype=np.intp)
        return Labels(tuple(levels), found[codes])

    @cached_property
    def _places(self) -> tuple[dict[str, int], dict[str | float, int]]:
        alike: dict[str | float, int] = {}
        for k, meaning in enumerate(map(_meaning, self.levels)):
            alike[meaning] = -1 if meaning in alike else k
        return {text: k for k, text in enumerate(self.levels)}, alike

    def find(self, texts: Sequence[str]) -> Ints:
        """The level of each, or -1. Failing its very text, it is the one level that differs only in
        the case of its letters, or in how its number is written, as 1001 does from 01001."""
        exact, alike = self._places
        found = (exact[text] if text in exact else alike.get(_meaning(text), -1) for text in texts)
        return np.fromiter(found, np.intp, len(texts))

    def spread(self, values: Any, fill: Any) -> Any:
        """From one value for each level to one for each row."""
        return np.append(values, fill)[self.codes]


Column: TypeAlias = Floats | Dates | Labels


def gaps_in(column: Column) -> Mask:
    return column.codes < 0 if isinstance(column, Labels) else np.asarray(np.isnan(column))


def among(column: Column, rows: Ints) -> Column:
    if not isinstance(column, Labels):
        return column[rows]
    used, codes = np.unique(np.append(column.codes[rows], -1), return_inverse=True)
    levels = tuple(column.levels[k] for k in used[1:])
    return Labels(levels, codes[:-1] - 1, column.declared, column.ordered)


def as_labels(column: Column) -> Labels:
    if isinstance(column, Labels):
        return column
    known = ~np.isnan(column)
    values: Any
    values, places = np.unique(column[known], return_inverse=True)
    codes = np.full(len(column), -1)
    codes[known] = places
    plain = coarsest(values) if values.dtype.kind == "M" else values.tolist()
    return Labels(tuple(map(text_of, plain)), codes)


def plainly(column: Column) -> Any:
    """As an array that prints well."""
    if isinstance(column, Labels):
        return column.spread(np.array(column.levels), "")
    own: Any = column
    if own.dtype.kind == "M":
        return coarsest(own)
    return own.astype(np.int64) if (own == np.round(own).clip(-1e15, 1e15)).all() else own


def _categories(values: Any) -> tuple[Any, bool] | None:
    """Their order if they have one, and whether that order means something."""
    kind = getattr(values, "dtype", None)
    if type(kind).__name__ == "Categorical":
        return None, False
    if (order := getattr(kind, "categories", None)) is None:
        return None
    return list(order), bool(getattr(kind, "ordered", True))


def _array(values: Any, name: str) -> Any:
    if values is None or isinstance(values, str | bytes | dict | set | numbers.Number):
        raise TypeError(f"{name} must be a column of values, not {type(values).__name__}")
    if (
        hasattr(values, "__len__")
        and getattr(values, "shape", None) != ()
        and len(values) > limits.OBSERVATIONS
    ):
        raise ValueError(f"{name} has {len(values):,} values; the limit is {limits.OBSERVATIONS:,}")
    if type(values).__module__.startswith("polars") and not values.dtype.is_float():
        # NumPy would lose a zone, a whole number's digits, or the gaps.
        values = values.to_list()
    listed = isinstance(values, list | tuple)
    array = np.array(values, object) if listed else validate.array_of(values)
    if listed and any(isinstance(value, np.ndarray) for value in values):
        array = validate.array_of(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    return array


def _moment(value: Any) -> np.datetime64:
    """As its own clock shows it."""
    value = value.to_timestamp() if hasattr(value, "to_timestamp") else value
    if is_missing(value):
        return np.datetime64("NaT", "us")
    return np.datetime64(
        value.replace(tzinfo=None) if getattr(value, "tzinfo", None) else value, "us"
    )


def _from_objects(array: Any, name: str) -> Column:
    try:
        kinds = [value for value in dict.fromkeys(array.tolist()) if not is_missing(value)]
    except TypeError:
        raise TypeError(f"{name} must hold numbers, dates or text") from None
    if all(isinstance(value, numbers.Number | np.bool_) for value in kinds):
        huge = any(
            isinstance(value, numbers.Integral) and abs(int(value)) > 2**53 for value in kinds
        )
        if not huge:
            return validate.vector(array, name, gaps=True)
    elif all(
        isinstance(value, datetime.date | np.datetime64) or hasattr(value, "to_timestamp")
        for value in kinds
    ):
        # Hours are steps in UTC, and days are steps on the local clock.
        zoned = [value for value in kinds if getattr(value, "tzinfo", None)]
        hourly = len({value.time() for value in zoned}) > 1
        moments = {
            value: _moment(value.astimezone(datetime.UTC) if hourly else value) for value in kinds
        }
        blank = _moment(None)
        return np.array([moments.get(value, blank) for value in array.tolist()])
    return Labels.of(array.tolist())


def column_of(values: Any, name: str) -> Column:
    """`name` says what it is, for errors."""
    if isinstance(values, Labels):
        return values
    array = _array(values, name)
    if found := _categories(values):
        own = Labels.of(np.asarray(values, object).tolist(), found[0])
        return Labels(own.levels, own.codes, True, found[1])
    if array.dtype.kind == "M":
        return np.array(np.ma.filled(array, np.datetime64("NaT")))
    if array.dtype.kind in "iu" and len(array) and np.abs(array).max() > 2**53:
        return Labels.of(array.tolist())
    if array.dtype.kind in "OUST":
        return _from_objects(array, name)
    return validate.vector(array, name, gaps=True)
