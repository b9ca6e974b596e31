"""What is known at each site besides the observation: covariates, an offset, trials."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._base import labels, limits, validate
from ..._base.basis import Regression
from ..._base.dates import Calendar, Dates, calendar_of
from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Mask
from ..._contract.model import in_order
from .. import _defaults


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
        if trials is not None and np.ndim(trials) == 0:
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
        """A series' covariates at these rows, with a gap for each -1."""
        columns = {}
        for name, column in self.covariates.items():
            gaps = self._gaps.get(f"covariate {name!r}", np.zeros(len(column), dtype=bool))
            columns[name] = np.where((rows < 0) | gaps[rows], np.nan, column[rows])
        return Regressors(columns)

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

    def paired(self, data: Any) -> tuple["Regressors", Any, Calendar | None]:
        """A series and its covariates, row by row and in order of date."""
        calendar = calendar_of(data)
        rows = labels.pair(labels.index_of(data), self.index, ("the data", "the covariates"))
        # Unlabelled data pair with the covariates by position, and so have their dates.
        if calendar is None and rows is None and self.index is not None:
            shape = validate.numbers_in(data, "data", gaps=True).shape
            if shape[:1] == (self.length,):
                calendar = calendar_of(SimpleNamespace(index=self.index))
        if not self.covariates or (calendar is None and rows is None):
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

    def ahead(self, steps: int, covariates: Any, dates: Dates | None) -> "Regressors":
        """The covariates of a forecast, chosen by its dates if they have them all."""
        later = self.like(None, covariates, wanted=steps)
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
        return Regressors(later.covariates, length=steps)

    def followed_by(self, later: "Regressors") -> "Regressors":
        """For a series, which has covariates only."""
        return Regressors(
            {
                name: np.append(past, later.covariates[name])
                for name, past in self.covariates.items()
            }
        )

    def matrix(self, n: int) -> Floats:
        return np.column_stack([np.zeros((n, 0)), *self.covariates.values()])

    def check_names(self, others: Sequence[str]) -> None:
        if taken := [name for name in self.covariates if name in others]:
            raise ValueError(f"the covariate {taken[0]!r} has the name of a parameter; rename it")

    def check_rank(self, observed: Mask, spare: int = limits.FEWEST_OBSERVATIONS // 2) -> None:
        columns = self.matrix(len(observed))[observed]
        names = list(self.covariates)
        if len(columns) < len(names) + spare:
            raise ValueError(
                f"data is too short for {len(names)} covariates: {len(columns)} observed values"
            )
        for name, column in zip(names, columns.T, strict=True):
            if np.ptp(column) <= 1e-13 * np.abs(column).max():
                raise ValueError(
                    f"the covariate {name!r} is constant, and so collinear with the intercept"
                )
        if names:
            standard = (columns - columns.mean(axis=0)) / columns.std(axis=0)
            _, values, directions = np.linalg.svd(standard, full_matrices=False)
            if values[-1] < 1e-7 * values[0]:
                involved = [
                    name
                    for name, share in zip(names, directions[-1], strict=True)
                    if abs(share) > 1e-3
                ]
                raise ValueError(
                    f"the covariates {', '.join(map(repr, involved))} are collinear; drop one, "
                    "or centre a variable before taking its powers"
                )

    def regression(self, rough: Floats, *, gaussian: bool) -> tuple[Regression, float]:
        """Least squares for the `rough` signal, and the variance that it leaves."""
        rough = rough if self.offset is None else rough - self.offset
        seen = ~np.isnan(rough)
        columns, rough = self.matrix(len(rough))[seen], rough[seen]
        means, level = columns.mean(axis=0), float(rough.mean())
        directions, centred = np.linalg.qr((columns - means) / np.sqrt(len(rough)))
        fitted = directions.T @ (rough - level)
        left = float(np.var(rough - directions @ fitted))
        if gaussian and left < 1e-12 * rough.var():
            raise ValueError("the covariates fit the data exactly, which leaves nothing random")
        slopes = np.linalg.solve(centred, fitted / np.sqrt(len(rough)))
        root = np.vstack([np.append(1.0, means), np.pad(centred, ((0, 0), (1, 0)))])
        guess, unit = (
            np.append(level - slopes @ means, slopes),
            float(rough.std()) if gaussian else 1.0,
        )
        return Regression(
            ("intercept", *self.covariates), root, guess, level, unit
        ), left if gaussian else 1.0

    def parameters(self, regression: Regression | None) -> list[Parameter]:
        return _defaults.coefficients(("intercept", *self.covariates), regression)
