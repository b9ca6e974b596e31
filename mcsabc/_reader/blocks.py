"""Split regular blocks of text with NumPy, as a long file cannot afford an object for each cell."""

import numpy as np
from numpy.typing import NDArray

_NEWLINE, _QUOTE, _SPACE = b'\n" '
_MAX_CELL = 256


def split_regular(block: str, delimiter: str) -> list[str] | None:
    """Return a block's columns as `csv` would split them, or None if it is at all irregular.

    Regular lines end in a newline, have equally many cells, start with a value, and have quotes
    only round whole cells.
    """
    if not delimiter.isascii() or not block.endswith("\n"):
        return None
    data = np.frombuffer(block.encode(errors="replace"), np.uint8)
    newline = data == _NEWLINE
    boundary = newline | (data == ord(delimiter))
    if '"' in block:
        quote = data == _QUOTE
        inside = np.logical_xor.accumulate(quote)
        at = np.flatnonzero(quote)
        if (inside & newline).any() or not (
            boundary[at[::2] - 1].all() and boundary[at[1::2] + 1].all()
        ):
            return None
        data, newline, boundary = data[~quote], newline[~quote], (boundary & ~inside)[~quote]
    ends = np.flatnonzero(boundary)
    rows = np.count_nonzero(newline)
    width = len(ends) // rows
    if width > 64 or len(ends) != rows * width or not newline[ends[width - 1 :: width]].all():
        return None
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    lengths = ends - starts
    lengths += 1
    longest = int(lengths.max())
    if longest > _MAX_CELL or (delimiter == " " and lengths.min() == 1):
        return None
    data = np.append(data, np.zeros(longest, np.uint8))
    data[ends] = _NEWLINE
    leading = data.take(starts)
    if ((leading[::width] <= _SPACE) | (leading[::width] > 127)).any() or _SPACE in leading:
        return None
    return [_gather(data, starts[i::width], lengths[i::width]) for i in range(width)]


def _gather(data: NDArray[np.uint8], starts: NDArray[np.intp], lengths: NDArray[np.intp]) -> str:
    """Join cells by copying equal windows of bytes, then dropping what lies past each cell."""
    lengths = lengths.copy()  # Contiguous, for the passes below.
    size = int(lengths.max())
    windows = np.ndarray(len(data) - size + 1, f"V{size}", data, strides=(1,))
    cells = windows[starts.copy()].view(np.uint8)
    if lengths.min() < size:
        cells = cells[np.tri(size, dtype=bool).take(lengths - 1, axis=0).ravel()]
    return str(cells[:-1].data, "utf-8")
