"""Type aliases shared by the package."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.uint64]
#: A batch of parameter values: every name, fixed ones too, to a vector with one entry a row.
Theta: TypeAlias = Mapping[str, Floats]


def rows_in(theta: Theta) -> int:
    return len(next(iter(theta.values())))


def take(theta: Theta, rows: slice | Ints | Mask) -> dict[str, Floats]:
    return {name: values[rows] for name, values in theta.items()}


def in_words(theta: Theta, row: int = 0) -> str:
    return ", ".join(f"{name} = {values[row]:.6g}" for name, values in theta.items())
