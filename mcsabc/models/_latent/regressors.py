"""What is known at each site besides the observation: covariates, an offset, trials."""

import copy
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._base import labels, limits, validate
from ..._base.dates import Calendar, Dates, calendar_of
from ..._base.types import Floats, Ints, Mask
from ..._contract.model import Arranged, in_order


def _names_of(covariates: Any) -> list[str]:
    if hasattr(covariates, "columns"):
        names = list(covariates.columns)
    elif hasattr(covariates, "keys") and labels.index_of(covariates) is None:
        names = list(covariates.keys())
    else:
        raise TypeError(
            "covariates must map names to columns, as a dict or a data frame does, such as "
            "{'price': column}; the data to be fitted go to fit()"
        )
    if wrong := [name for name in names if not (isinstance(name, str) and name)]:
        raise TypeError(f"the names of covariates must be text, not {wrong[0]!r:.60}")
    if len(names) > limits.COVARIATES:
        raise ValueError(f"there are {len(names)} covariates; the limit is {limits.COVARIATES}")
    return names


def _filled(column: Floats) -> Floats:
    """With gaps interpolated. The data must have gaps there too, so only paths see these values."""
    known = np.flatnonzero(~np.isnan(column))
    return (
        np.interp(np.arange(len(column)), known, column[known])
        if len(known)
        else np.zeros(len(column))
    )


class Regressors:
    """`length` and `index` are the number and the labels of the sites, where something else has
    settled them."""

    def __init__(
        self,
        covariates: Any = None,
        offset: Any = None,
        trials: Any = None,
        length: int | None = None,
        index: Any = None,
    ) -> None:
        names = [] if covariates is None else _names_of(covariates)
        if trials is not None and validate.is_scalar(trials):
            trials = [trials] * (length or 1)
        given = {f"covariate {name!r}": covariates[name] for name in names}
        given |= {
            key: part for key, part in (("offset", offset), ("trials", trials)) if part is not None
        }
        given, self.index = labels.in_common(given, index)
        columns = {label: validate.vector(part, label, gaps=True) for label, part in given.items()}
        self.length = length
        for label, column in columns.items():
            self.length = len(column) if self.length is None else self.length
            if len(column) != self.length:
                raise ValueError(
                    f"{label} has {len(column)} values, where {self.length} are needed"
                )
        #: Where each column that has gaps has them.
        self._gaps = {
            label: gaps for label, column in columns.items() if (gaps := np.isnan(column)).any()
        }
        self.trials = np.nan_to_num(columns["trials"]) if "trials" in columns else None
        if self.trials is not None:
            validate.counts(self.trials, "trials")
        columns |= {label: _filled(columns[label]) for label in self._gaps}
        self.covariates = {name: columns[f"covariate {name!r}"] for name in names}
        self.offset = columns.get("offset")

    def check_known(self, needed: Mask | bool = True, why: str = "") -> None:
        """Refuse a gap in a row that is `needed`."""
        for label, gaps in self._gaps.items():
            if (bad := gaps & needed).any():
                raise ValueError(
                    f"{label} has a missing value at position {bad.argmax()}; "
                    + (why or "that is allowed only where the data has a gap too")
                )

    def at(self, rows: Ints) -> "Regressors":
        """A series' columns at these rows, with a gap for each -1."""

        def taken(label: str, column: Floats) -> Floats:
            gaps = self._gaps.get(label, np.zeros(len(column), dtype=bool))
            return np.where((rows < 0) | gaps[rows], np.nan, column[rows])

        return Regressors(
            {name: taken(f"covariate {name!r}", part) for name, part in self.covariates.items()},
            None if self.offset is None else taken("offset", self.offset),
        )

    def among(self, rows: Ints) -> "Regressors":
        """At some of a field's sites, for which all is known."""
        offset, trials = (
            None if part is None else part[rows] for part in (self.offset, self.trials)
        )
        columns = {name: column[rows] for name, column in self.covariates.items()}
        return Regressors(columns, offset, trials, len(rows))

    def checked_length(self, n: Any) -> int:
        if n is None and self.length is None:
            raise TypeError("n, the length of the series, is needed")
        length = validate.whole(self.length if n is None else n, "n", 1, limits.OBSERVATIONS)
        if self.length not in (None, length):
            raise ValueError(
                f"the model has {self.length} sites or rows of covariates, so the data cannot "
                f"have {length} values"
            )
        return length

    def arranged(self, model: Any, data: Any) -> Arranged:
        """For the series model that has these as its `_regressors`."""
        regressors, data, calendar = self._paired(data)
        if regressors is not self:
            model = copy.copy(model)
            model._regressors = regressors
        return Arranged(model, data, calendar)

    def _paired(self, data: Any) -> tuple["Regressors", Any, Calendar | None]:
        """A series and its covariates, row by row and in order of date."""
        calendar = calendar_of(data)
        rows = labels.pair(labels.index_of(data), self.index, ("the data", "the covariates"))
        # Unlabelled data pair with the covariates by position, and so have their dates.
        if calendar is None and rows is None and self.index is not None:
            shape = validate.numbers_in(data, "data", gaps=True).shape
            if shape[:1] == (self.length,):
                calendar = calendar_of(SimpleNamespace(index=self.index))
        if not self or (calendar is None and rows is None):
            return self, in_order(data, calendar), calendar
        if rows is None:
            rows = np.arange(self.checked_length(len(data)))
        if calendar is not None:
            # The covariates may be known on a date for which the data has no row.
            own = labels.dated(self.index)
            absent = own.get_indexer(labels.DateIndex(calendar.dates)) if own else -1
            rows = np.where(calendar.rows < 0, absent, rows[calendar.rows])
        return self.at(rows), in_order(data, calendar), calendar

    def __bool__(self) -> bool:
        """Whether the sites differ."""
        return bool(self.covariates) or self.offset is not None or self.trials is not None

    def like(
        self, length: int | None, covariates: Any, wanted: int = 0, **known: Any
    ) -> "Regressors":
        """What is known at `length` new places, checked against what is known here."""
        names = list(self.covariates)
        if names and (hasattr(covariates, "keys") or hasattr(covariates, "columns")):
            # A data frame may hold other columns too.
            offered = getattr(covariates, "columns", covariates)
            covariates = {name: covariates[name] for name in names if name in offered}
        given = Regressors(covariates, length=length, **known)
        if list(given.covariates) != names:
            needs = f"{length or wanted} new values of each of {names}" if names else "none"
            raise ValueError(f"covariates must match the model's: it needs {needs}")
        given.check_known(length is not None)
        return given

    def ahead(self, steps: int, known: Mapping[str, Any], dates: Dates | None) -> "Regressors":
        """The covariates and offset of a forecast, chosen by its dates if they have them all."""
        offset = known["offset"]
        if (offset is None) != (self.offset is None):
            raise ValueError(
                "the model has an offset, so pass one: offset=0 forecasts the rate"
                if offset is None
                else "the model has no offset"
            )
        constant = offset is not None and validate.is_scalar(offset)
        later = self.like(None, known["covariates"], steps, offset=None if constant else offset)
        if (own := labels.dated(later.index)) is not None:
            rows = np.full(1, -1) if dates is None else own.get_indexer(labels.DateIndex(dates))
            if rows.min() < 0:
                # A forecast's dates know of no holidays, so the user's may rightly differ.
                rows = np.argsort(own.dates, kind="stable")
                if dates is not None and own.dates.max() < dates[0]:
                    raise ValueError(
                        f"the covariates end on {own.dates.max()}, before the forecast starts"
                    )
            later = later.at(rows)
        later.check_known()
        return Regressors(
            later.covariates, [offset] * steps if constant else later.offset, None, steps
        )

    def followed_by(self, later: "Regressors") -> "Regressors":
        """For a series, which has no trials."""
        return Regressors(
            {
                name: np.append(past, later.covariates[name])
                for name, past in self.covariates.items()
            },
            None if self.offset is None else np.append(self.offset, np.asarray(later.offset)),
        )

    def zeros(self, n: int) -> "Regressors":
        """The same columns, for `n` steps at which their values do not matter."""
        offset = None if self.offset is None else np.zeros(n)
        return Regressors({name: np.zeros(n) for name in self.covariates}, offset)

    def matrix(self, n: int) -> Floats:
        return np.column_stack([np.zeros((n, 0)), *self.covariates.values()])

    def check_names(self, others: Sequence[str]) -> None:
        if taken := [name for name in self.covariates if name in others]:
            raise ValueError(f"the covariate {taken[0]!r} has the name of a parameter; rename it")
