"""Stations as users give them, and their match with the columns of a table."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import labels, limits, validate
from ..._base.types import Floats


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - 4} more" * (len(names) > 4)
    return ", ".join(map(repr, names[:4])) + more


def name_of(label: Any) -> str:
    return str(label).strip()


def is_counting(labels: Sequence[Any]) -> bool:
    return list(labels) == list(range(len(labels)))


def _distinct(names: list[str], where: str) -> list[str]:
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"{where} names the station {repeated[0]!r} more than once")
    return names


def _is_text(column: Any) -> bool:
    return all(isinstance(value, str) for value in column)


class Stations:
    """`names` come from the argument, or from a frame's index or its column of distinct text."""

    def __init__(self, sites: Any, names: Sequence[Any] | None) -> None:
        self.index, columns = labels.index_of(sites), labels.column_names(sites) or []
        if text := [name for name in columns if _is_text(sites[name])]:
            distinct = [name for name in text if len(set(sites[name])) == len(sites)]
            if names is None and distinct and (self.index is None or not _is_text(self.index)):
                names = list(sites[distinct[0]])
            sites = sites[columns := [name for name in columns if name not in text]]
        if names is None and self.index is not None and not is_counting(self.index):
            names = list(self.index)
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

    def rows_of(self, wanted: Any) -> list[int]:
        """By name where the stations have names, and otherwise by position."""
        known = {self.label(row): row for row in range(len(self))}
        asked = _distinct(
            [name_of(part) for part in np.ravel(np.array(wanted, object))], "stations"
        )
        if absent := [name for name in asked if name not in known]:
            raise ValueError(f"there is no station {absent[0]!r}; they are {listing(list(known))}")
        return [known[name] for name in asked]

    def matched(self, columns: list[Any], index: Any) -> list[Any]:
        """The columns in the order of the sites."""
        if self.names is None or (
            is_counting(columns) and set(map(name_of, columns)) != set(self.names)
        ):
            return columns
        given = dict(zip(_distinct(list(map(name_of, columns)), "the data"), columns, strict=True))
        extra = [name for name in given if name not in self.names]
        absent = [name for name in self.names if name not in given]
        labelled = index is not None and not is_counting(index)
        if extra and labelled and set(self.names) <= set(map(name_of, index)):
            raise ValueError(
                "the data has a row for each station; transpose it, to years by stations"
            )
        if extra or absent:
            faults = [f"the data has {listing(extra)}, but the sites do not"] * bool(extra)
            faults += [f"the sites have {listing(absent)}, but the data does not"] * bool(absent)
            raise ValueError(f"the stations do not match: {'; '.join(faults)}")
        return [given[name] for name in self.names]

    def aligned(self, covariates: Any) -> Any:
        """Columns that are indexed by the stations' names, in the stations' order."""

        def in_order(column: Any) -> Any:
            index = labels.index_of(column)
            if index is None or self.names is None or is_counting(index) or not index.is_unique:
                return column
            rows = {name_of(label): row for row, label in enumerate(index)}
            known = set(self.names) <= set(rows)
            return np.asarray(column)[[rows[name] for name in self.names]] if known else column

        names = labels.column_names(covariates)
        if names is None and not isinstance(covariates, Mapping):
            return covariates
        return {name: in_order(covariates[name]) for name in names or covariates}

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
