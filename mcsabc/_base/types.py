"""Type aliases shared by the package."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.uint64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
#: A batch of parameter values: every name, fixed ones too, to a vector with one entry a row.
Theta: TypeAlias = Mapping[str, Floats]


def rows_in(theta: Theta) -> int:
    return len(next(iter(theta.values())))


def take(theta: Theta, rows: slice | Ints | Mask) -> dict[str, Floats]:
    return {name: values[rows] for name, values in theta.items()}


def in_words(theta: Theta, row: int = 0) -> str:
    return ", ".join(f"{name} = {values[row]:.6g}" for name, values in theta.items())


def each_row(theta: Theta) -> Iterator[Theta]:
    return (take(theta, slice(row, row + 1)) for row in range(rows_in(theta)))


def central(theta: Theta) -> Theta:
    """The row nearest the middle by ranks; a mean might be impossible, or fall between modes."""
    ranks = np.argsort(np.argsort(list(theta.values()), axis=1, kind="stable"), axis=1)
    varying = np.ptp(list(theta.values()), axis=1) > 0
    row = int(np.square(ranks[varying] - rows_in(theta) / 2).sum(axis=0).argmin())
    return take(theta, slice(row, row + 1))
