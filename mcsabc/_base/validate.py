"""Checks of users' arguments, with errors that name the cause."""

import difflib
import math
import numbers
import secrets
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from . import limits
from .types import Floats, Mask


def whole(value: object, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number: Any = value
    if not low <= number <= high or number != int(number):
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(number)


def real(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A number strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.nan
    if not low < number < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, not {value!r}")
    return number


def one_of(value: object, name: str, choices: Collection[object]) -> None:
    plain = isinstance(value, str | numbers.Real | np.bool_)
    if not (plain and any(value == choice for choice in choices)):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}{_hint(value, choices)}")


def _hint(value: object, choices: Iterable[object]) -> str:
    close = difflib.get_close_matches(str(value), [str(choice) for choice in choices], n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def known_names(given: Iterable[object], names: Collection[str], where: str) -> None:
    for name in given:
        if name not in names:
            raise ValueError(
                f"{where} names {name!r}, which is not a parameter{_hint(name, names)}; "
                f"the parameters are {', '.join(names)}"
            )


def seed_or_new(seed: object) -> int:
    """A Generator gives a draw, and so moves on. 53 bits survive any JSON reader."""
    if isinstance(seed, np.random.SeedSequence | np.random.BitGenerator | np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**53, dtype=np.int64))
    return secrets.randbits(53) if seed is None else whole(seed, "seed", 0, 2**64 - 1)


def result_size(count: int, what: str) -> None:
    if count > limits.RESULT_VALUES:
        raise ValueError(
            f"{what} would hold {count:,} values; the limit is {limits.RESULT_VALUES:,}"
        )


def room_for(size: int, what: str) -> None:
    """Rust aborts the process when an allocation fails, so ask for the same bytes here first."""
    try:
        np.empty(size, dtype=np.uint8)  # never written to, so it costs no time
    except MemoryError:
        raise MemoryError(
            f"{what} needs {size / 1e9:.1f} GB of memory, which is not available; "
            "use fewer threads or less data"
        ) from None


def _size(values: Any) -> int:
    """How many values an array of these would hold, found without making it."""
    size = 1
    # NumPy allows 64 dimensions, and a list may contain itself.
    for _ in range(64):
        if isinstance(shape := getattr(values, "shape", None), tuple):
            return size * int(math.prod(n for n in shape if isinstance(n, numbers.Integral)))
        if isinstance(values, str | bytes) or not isinstance(values, Sequence):
            break
        try:
            length = len(values)
        except OverflowError:
            return sys.maxsize
        size, values = size * length, values[0] if length else None
    return size


def check_size(values: Any, name: str) -> None:
    if (size := _size(values)) > limits.OBSERVATIONS:
        raise ValueError(f"{name} has {size:,} values; the limit is {limits.OBSERVATIONS:,}")


def array_of(values: Any, depth: int = 3) -> Any:
    """With any masks, which NumPy drops from a Dask array and from the items of a list."""
    if hasattr(values, "dask") and hasattr(values, "compute"):
        values = values.compute()
    if depth and isinstance(values, list | tuple):
        kinds = set(map(type, values))
        if any(issubclass(kind, np.ma.MaskedArray) or hasattr(kind, "dask") for kind in kinds) or (
            kinds & {list, tuple} and _holds_masks(values, depth)
        ):
            return np.ma.stack([array_of(part, depth - 1) for part in values])
    return np.asanyarray(values)


def _holds_masks(rows: Any, depth: int) -> bool:
    for _ in range(depth - 1):
        rows = [part for row in rows if isinstance(row, list | tuple) for part in row]
        if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, rows))):
            return True
    return False


def numbers_in(values: Any, name: str, *, gaps: bool = False) -> Floats:
    """A private double-precision copy of anything array-like; NaN is allowed if `gaps`."""
    if values is None or isinstance(values, str | bytes | bytearray | Mapping | set | frozenset):
        raise TypeError(f"{name} must be an array of numbers, not {type(values).__name__}")
    check_size(values, name)
    # NumPy would turn a polars date beside numbers into a count of days.
    if type(values).__module__.startswith("polars"):
        kinds = values.dtypes if hasattr(values, "dtypes") else [values.dtype]
        if dated := [kind for kind in kinds if kind.is_temporal()]:
            raise TypeError(f"{name} must hold real numbers, not a column of type {dated[0]}")
        # NumPy has no integers of 128 bits.
        if wide := {kind: float for kind in kinds if str(kind).endswith("Int128")}:
            values = values.cast(wide if hasattr(values, "dtypes") else float)
    try:
        array = array_of(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O":
        array = _from_objects(array, name)
    if array.dtype.kind not in "fiub":
        kind = "text" if array.dtype.kind in "UST" else f"values of type {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, not {kind}")
    with np.errstate(over="ignore"):
        result: Floats = np.array(np.ma.filled(array.astype(np.float64), np.nan), order="C")
    bad = np.isinf(result) if gaps else ~np.isfinite(result)
    if bad.any():
        place = np.argwhere(np.atleast_1d(bad))[0]
        what = "an infinite" if np.isinf(result[bad][0]) else "a missing"
        raise ValueError(f"{name} has {what} value at position {', '.join(map(str, place))}")
    return result


def _from_objects(array: Any, name: str) -> Floats:
    def convert(value: Any) -> float:
        if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
            return math.nan
        if isinstance(value, str | bytes):
            raise TypeError(f"{name} must hold real numbers, not text such as {value!r}")
        try:
            # NumPy's own complex numbers and dates would convert, and lose their meaning.
            if isinstance(value, np.complexfloating | np.datetime64 | np.timedelta64):
                raise TypeError
            return float(value)
        except OverflowError:
            return math.inf
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold real numbers, not {type(value).__name__}") from None

    return np.array([convert(value) for value in array.flat]).reshape(array.shape)


def is_scalar(value: Any) -> bool:
    """Without making an array of a column, which may have a type that NumPy lacks."""
    return not (value.shape if hasattr(value, "shape") else np.ndim(value))


def vector(values: Any, name: str, *, gaps: bool = False) -> Floats:
    """As `numbers_in`, for one series; a single column counts as one."""
    array = numbers_in(values, name, gaps=gaps)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    return array


def positions(places: Mask) -> str:
    """The first few runs of places, in words."""
    edges = np.flatnonzero(np.diff(places, prepend=False, append=False)).reshape(-1, 2)
    runs = [f"{a}" if b == a + 1 else f"{a} to {b - 1}" for a, b in edges[:5].tolist()]
    return f"position{'s' * bool(places.sum() > 1)} {', '.join(runs)}{', ...' * (len(edges) > 5)}"


def informative(data: Floats) -> None:
    """Refuse data from which nothing can be learned."""
    seen = data[~np.isnan(data)]
    if data.size == 0:
        raise ValueError("data is empty")
    if seen.size == 0:
        raise ValueError("all of the data is missing (NaN)")
    if seen.size < limits.FEWEST_OBSERVATIONS:
        raise ValueError(
            f"data is too short: {seen.size} observed values, "
            f"and at least {limits.FEWEST_OBSERVATIONS} are needed"
        )
    if seen.min() == seen.max():
        what = "all zero" if seen[0] == 0 else f"every value is {seen[0]:g}"
        raise ValueError(f"data is constant ({what}), so it says nothing about variability")
    if not 1e-100 < np.abs(seen).max() < 1e100:
        raise ValueError(
            f"data reaches {np.abs(seen).max():g} in size; rescale it to between 1e-100 and 1e100, "
            "so that its variance can be represented"
        )


def counts(values: Floats, name: str, otherwise: str = "") -> None:
    with np.errstate(invalid="ignore"):
        faults = {
            "negative": values < 0,
            "fractional": values % 1 > 0,
            f"above the limit of {limits.COUNT:,}": values > limits.COUNT,
        }
    for fault, bad in faults.items():
        if bad.any():
            place = int(np.argmax(bad))
            raise ValueError(
                f"{name} must be counts (whole numbers from 0), but {values[place]:g} at position "
                f"{place} is {fault}{otherwise}"
            )
