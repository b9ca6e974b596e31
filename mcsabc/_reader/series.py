"""One column of a file, ready to be fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """One column of a file, in date order. It can be passed wherever an array can.

    Attributes
    ----------
    values : ndarray of float64, shape (n,)
        The column, with NaN for gaps; or, if read as prices, its demeaned percent log returns.
    dates : ndarray of datetime64, shape (n,), or None
        The date of each value. A return has the date of its later price.
    column : str
        The name of the column.
    note : str
        One line that says which column, how many rows and which dates were used.
    """

    values: NDArray[np.float64]
    dates: NDArray[np.datetime64] | None
    column: str
    note: str
    #: What demeaning took out, which a backtest must put back.
    _mean: float = 0.0

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Series: {self.note}>"
