"""Stations as users give them, and their match with the columns of a table."""

import collections
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ... import _labels as labels
from ..._base import limits, validate
from ..._base.columns import Labels, text_of
from ..._base.dates.index import flat
from ..._base.types import Floats


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - 4} more" * (len(names) > 4)
    return ", ".join(map(repr, names[:4])) + more


def name_of(label: Any) -> str:
    return text_of(label)


def is_counting(labels: Sequence[Any]) -> bool:
    return list(labels) == list(range(len(labels)))


def index_in(data: Any) -> Any:
    """That of a pandas object, as it is; otherwise None."""
    return flat(index) if hasattr(index := getattr(data, "index", None), "nlevels") else None


def _distinct(names: list[str], where: str) -> list[str]:
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"{where} names the station {repeated[0]!r} more than once")
    return names


def _is_text(column: Any) -> bool:
    return all(isinstance(value, str) for value in column)


class Stations:
    """`names` come from the argument, or from a frame's index or its column of distinct text."""

    def __init__(self, sites: Any, names: Sequence[Any] | None) -> None:
        index, columns = index_in(sites := labels.framed(sites)), labels.column_names(sites) or []
        self.index = labels.index_of(sites)
        if text := [name for name in columns if _is_text(sites[name])]:
            distinct = [name for name in text if len(set(sites[name])) == len(sites)]
            if names is None and distinct and (index is None or not _is_text(index)):
                names = list(sites[distinct[0]])
            sites = sites[columns := [name for name in columns if name not in text]]
        if names is None and index is not None and not is_counting(index):
            names = list(index)
        self.columns, self.sites = tuple(columns), validate.numbers_in(sites, "sites")
        if self.sites.ndim != 2 or self.sites.shape[1] != 2 or len(self.sites) < 2:
            raise ValueError(
                "sites must have a row of two coordinates for each of two or more stations, not "
                f"shape {self.sites.shape}"
            )
        if len(self) > limits.STATIONS:
            raise ValueError(f"there are {len(self):,} stations; the limit is {limits.STATIONS:,}")
        if isinstance(names, str) or (names is not None and len(names) != len(self)):
            raise ValueError(f"stations must have a name for each of the {len(self)} sites")
        self.names = None if names is None else _distinct(list(map(name_of, names)), "sites")
        if self.names is not None:
            # Covariates may be labelled by the names, or by the frame's own index.
            own = self.index.numbers or self.index if self.index else None
            self.index = labels.Index([np.array(self.names, object)], ["station"], own)
        _, first, inverse = np.unique(self.sites, axis=0, return_index=True, return_inverse=True)
        if len(first) < len(self):
            row = int(np.argmax(first[inverse.ravel()] != np.arange(len(self))))
            raise ValueError(
                f"the stations {self.label(first[inverse.ravel()[row]])!r} and {self.label(row)!r} "
                f"are both at {self.sites[row].tolist()}, where the model gives one value; merge "
                "them, or drop one"
            )
        if not 1e-100 < np.ptp(self.sites, axis=0).max() < 1e100:
            raise ValueError("the sites' extent must lie between 1e-100 and 1e100")

    def __len__(self) -> int:
        return len(self.sites)

    def label(self, row: int) -> str:
        return str(row) if self.names is None else self.names[row]

    def spelt(self, given: Iterable[Any]) -> list[str]:
        """Each label as the station's name that it means, as 1001 does "01001"; or as it is."""
        texts = list(map(name_of, given))
        if self.names is None:
            return texts
        rows = Labels(tuple(self.names), np.arange(len(self))).find(texts)
        return [text if row < 0 else self.names[row] for text, row in zip(texts, rows, strict=True)]

    def rows_of(self, wanted: Any) -> list[int]:
        """By name where the stations have names, and otherwise by position."""
        known = {self.label(row): row for row in range(len(self))}
        asked = _distinct(self.spelt(np.ravel(np.array(wanted, object))), "stations")
        if absent := [name for name in asked if name not in known]:
            raise ValueError(f"there is no station {absent[0]!r}; they are {listing(list(known))}")
        return [known[name] for name in asked]

    def matched(self, columns: list[Any], index: Any) -> list[Any]:
        """The columns in the order of the sites."""
        if self.names is None or (
            is_counting(columns) and set(self.spelt(columns)) != set(self.names)
        ):
            return columns
        given = dict(zip(_distinct(self.spelt(columns), "the data"), columns, strict=True))
        extra = [name for name in given if name not in self.names]
        absent = [name for name in self.names if name not in given]
        labelled = index is not None and not is_counting(index)
        if extra and labelled and set(self.names) <= set(self.spelt(index)):
            raise ValueError(
                "the data has a row for each station; transpose it, to years by stations"
            )
        if extra or absent:
            faults = [f"the data has {listing(extra)}, but the sites do not"] * bool(extra)
            faults += [f"the sites have {listing(absent)}, but the data does not"] * bool(absent)
            raise ValueError(f"the stations do not match: {'; '.join(faults)}")
        return [given[name] for name in self.names]

    def columns_of(self, data: Any) -> Floats:
        values = validate.numbers_in(data, "data", gaps=True)
        if values.ndim != 2 or values.shape[1] != len(self):
            flipped = values.ndim == 2 and len(values) == len(self)
            raise ValueError(
                f"data must be years by the {len(self)} stations, not of shape {values.shape}"
                + ("; transpose it" if flipped else "; pivot a table in long form")
            )
        return values

    def checked(self, data: Any) -> Floats:
        values = self.columns_of(data)
        self.shape(len(values))
        validate.informative(values)
        for row, column in enumerate(values.T):
            seen = column[~np.isnan(column)]
            if len(seen) < limits.FEWEST_YEARS:
                raise ValueError(
                    f"the station {self.label(row)!r} has {len(seen)} years, and at least "
                    f"{limits.FEWEST_YEARS} are needed; drop it from the data and the sites"
                )
            if np.ptp(seen) == 0:
                raise ValueError(f"the station {self.label(row)!r} has {seen[0]:g} in every year")
        return values

    def shape(self, years: Any) -> tuple[int, int]:
        count = validate.whole(years, "the number of years", 1, limits.YEARS)
        if count * len(self) > limits.MAXIMA:
            raise ValueError(
                f"there are {count * len(self):,} maxima; the limit is {limits.MAXIMA:,}"
            )
        return count, len(self)
