"""Convert a column of bare decimals, such as -12.345, with no object for each cell."""

import numpy as np
from numpy.typing import NDArray

from .cells import is_gap
from .grid import pieces

# Up to 15 digits, both the integer and the power of ten are exact, so their ratio is the double
# that `float` gives.
_MAX_DIGITS = 15
_POWERS = np.array([10**power for power in range(_MAX_DIGITS + 1)], np.float64)


def bare_decimals(text: str) -> tuple[NDArray[np.float64], list[str]] | None:
    """Return the values, with a point as the decimal mark, and the unsigned shapes of the cells.

    The result is None if any cell holds anything but such a number or a gap.
    """
    values = []
    seen = np.zeros((_MAX_DIGITS + 1, _MAX_DIGITS + 1), bool)
    for piece in pieces(text):
        raw = piece.encode(errors="replace") + b"\n"
        found = _convert(np.frombuffer(raw, np.uint8), seen)
        if found is None and (found := _convert_round_gaps(raw, seen)) is None:
            return None
        values.append(found)
    shapes = [("0" * a + "." + "0" * b).rstrip(".") for a, b in np.argwhere(seen).tolist()]
    return np.concatenate(values), shapes


def _convert(data: NDArray[np.uint8], seen: NDArray[np.bool_]) -> NDArray[np.float64] | None:
    """Convert lines, and mark in `seen` how many digits they have on each side of the point."""
    if not len(data) or data.max() > ord("9"):
        return None
    ends = np.flatnonzero(data == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    negative = data.take(starts) == ord("-")
    points = np.flatnonzero(data == ord("."))
    if len(points) == len(ends):
        places = ends - points - 1
    else:
        # Counting newlines and points together tells which line each point is on.
        marks = np.flatnonzero((data == ord("\n")) | (data == ord(".")))
        rows = np.flatnonzero(data.take(marks) == ord(".")) - np.arange(len(points))
        places = np.zeros(len(ends), np.intp)
        places[rows] = ends.take(rows) - points - 1
    length = ends - starts - negative - (places > 0)
    whole = length - places
    if (
        np.count_nonzero(data >= ord("0")) != length.sum()
        or np.count_nonzero(places) != len(points)
        or places.min() < 0
        or whole.min() < 1
        or length.max() > _MAX_DIGITS
    ):
        return None
    seen.ravel()[whole * len(seen) + places] = True
    integers = np.fromstring(
        data.tobytes().replace(b".", b"").replace(b"-", b""), np.int64, len(ends), sep="\n"
    )
    sizes: NDArray[np.float64] = integers / _POWERS.take(places)
    sizes *= 1 - 2 * negative.astype(np.int8)
    return sizes


def _convert_round_gaps(raw: bytes, seen: NDArray[np.bool_]) -> NDArray[np.float64] | None:
    data = np.frombuffer(raw, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    gap = (data[ends - 1] < ord("0")) | (data[ends - 1] > ord("9"))
    cells = {raw[a:b] for a, b in zip(starts[gap].tolist(), ends[gap].tolist(), strict=True)}
    if not cells or not all(is_gap(cell.decode()) for cell in cells):
        return None
    if (found := _convert(data[np.repeat(~gap, ends - starts + 1)], seen)) is None:
        return None
    values = np.full(len(ends), np.nan)
    values[~gap] = found
    return values
