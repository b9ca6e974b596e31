"""What is known at each site besides the observation: covariates, an offset, trials."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ... import _labels as labels
from ..._base import contrasts, limits, validate
from ..._base.columns import Column, column_of
from ..._base.types import Floats, Ints, Mask
from ..._contract.model import Arranged, in_order
from ..._labels import Index, Order
from .. import _mistakes, _unlike

#: For each covariate that is not a number, the levels that it had in the fit.
Levels = Mapping[str, Sequence[str]]


def _columns_in(covariates: Any, wanted: Sequence[str] | None = None) -> dict[str, Any]:
    if covariates is None:
        return {}
    series = hasattr(covariates, "index") and not hasattr(covariates, "columns")
    if series or not (hasattr(covariates, "columns") or hasattr(covariates, "keys")):
        raise TypeError(
            "covariates must map names to columns, as a dict or a data frame does, such as "
            "{'price': column}; the data to be fitted go to fit()"
        )
    found = labels.columns_of(covariates, wanted)
    if wrong := [name for name in found if not (isinstance(name, str) and name)]:
        raise TypeError(f"the names of covariates must be text, not {wrong[0]!r:.60}")
    if len(found) > limits.COVARIATES:
        raise ValueError(f"there are {len(found)} covariates; the limit is {limits.COVARIATES}")
    return found


def _column(given: Any, name: str, *, classes: bool) -> tuple[Column, Index | None]:
    values, index = labels.unlabelled(given)
    # Whole numbers too large for a float are still numbers here.
    numeric = getattr(getattr(values, "dtype", None), "kind", "") in ("i", "u")
    if classes and not numeric:
        return column_of(values, name), index
    return validate.vector(values, name, gaps=True), index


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
    settled them. Text and categories become indicators, unless `classes` is false. New rows get the
    `levels` of the fit."""

    def __init__(
        self,
        covariates: Any = None,
        offset: Any = None,
        trials: Any = None,
        length: int | None = None,
        index: Index | None = None,
        *,
        classes: bool = True,
        levels: Levels | None = None,
    ) -> None:
        named = _columns_in(covariates)
        if trials is not None and validate.is_scalar(trials):
            trials = [trials] * (length or 1)
        keys = {name: f"covariate {name!r}" for name in named}
        given = {key: _column(named[name], key, classes=classes) for name, key in keys.items()}
        given |= {
            key: _column(part, key, classes=False)
            for key, part in (("offset", offset), ("trials", trials))
            if part is not None
        }
        found, self.index = labels.in_common(given, index)
        self.length = length
        for label, column in found.items():
            self.length = len(column) if self.length is None else self.length
            if len(column) != self.length:
                raise ValueError(
                    f"{label} has {len(column)} values, where {self.length} are needed"
                )
        own = {name: found[key] for name, key in keys.items()}
        kinds = {
            name: contrasts.levels_in(own[name], key) if levels is None else levels.get(name)
            for name, key in keys.items()
        }
        self.levels = {name: tuple(part) for name, part in kinds.items() if part is not None}
        covariates = contrasts.expanded([[name] for name in own], own, kinds)
        if len(covariates) < sum(len(part or "ab") - 1 for part in kinds.values()):
            raise ValueError("a covariate has the name of another's level; rename it")
        columns: dict[str, Any] = {f"covariate {k!r}": part for k, part in covariates.items()}
        columns |= {key: found[key] for key in ("offset", "trials") if key in found}
        #: Where each column that has gaps has them.
        self._gaps = {
            label: gaps for label, column in columns.items() if (gaps := np.isnan(column)).any()
        }
        self.trials = np.nan_to_num(columns["trials"]) if "trials" in columns else None
        if self.trials is not None:
            validate.counts(self.trials, "trials")
        columns |= {label: _filled(columns[label]) for label in self._gaps}
        self.covariates: dict[str, Floats] = {
            name: columns[f"covariate {name!r}"] for name in covariates
        }
        self.offset: Floats | None = columns.get("offset")

    def restore(self, levels: Levels) -> None:
        """For covariates that were rebuilt from their indicators."""
        names = [contrasts.indicator_names(key, own) for key, own in levels.items()]
        if not all(own and set(own) <= set(self.covariates) for own in names):
            raise ValueError("the levels are not those of the covariates")
        self.levels = {key: tuple(own) for key, own in levels.items()}

    @property
    def names(self) -> list[str]:
        """Those of the covariates as they were given."""
        sources = {
            name: key
            for key, own in self.levels.items()
            for name in contrasts.indicator_names(key, own)
        }
        return list(dict.fromkeys(sources.get(name, name) for name in self.covariates))

    def check_known(self, needed: Mask | bool = True, why: str = "") -> None:
        """Refuse a gap in a row that is `needed`."""
        for label, gaps in self._gaps.items():
            if (bad := gaps & needed).any():
                raise ValueError(
                    f"{label} has a missing value at position {bad.argmax()}; "
                    + (why or "that is allowed only where the data has a gap too")
                )

    def unknown(self, *, trials: bool = False) -> Mask:
        """The rows with a gap in a covariate or the offset, or if asked in the trials."""
        gaps = [own for label, own in self._gaps.items() if trials or label != "trials"]
        return np.asarray(np.any([np.zeros(self.length or 0, dtype=bool), *gaps], axis=0))

    def with_gaps(self) -> dict[str, Any]:
        """The covariates, offset and trials, with NaN where they were not given."""

        def own(label: str, column: Floats | None) -> Any:
            gaps = self._gaps.get(label)
            return column if gaps is None or column is None else np.where(gaps, np.nan, column)

        columns = {k: own(f"covariate {k!r}", part) for k, part in self.covariates.items()}
        offset, trials = own("offset", self.offset), own("trials", self.trials)
        return {"covariates": columns, "offset": offset, "trials": trials}

    def doubts(self, observed: Mask) -> list[str]:
        """Of the rows that have data."""
        contrasts.check_observed(self.levels, self.covariates, observed)
        columns = {f"covariate {name!r}": part for name, part in self.covariates.items()}
        return _mistakes.codes_for_gaps(columns | {"offset": self.offset}, observed)

    def _like(self, covariates: Any, offset: Any = None, trials: Any = None) -> "Regressors":
        """From columns that are numbers already."""
        found = Regressors(covariates, offset, trials, classes=False)
        found.levels = self.levels
        return found

    def at(self, rows: Ints) -> "Regressors":
        """At these rows, with a gap for each -1."""

        def taken(column: Floats | None) -> Floats | None:
            return None if column is None else np.where(rows < 0, np.nan, column[rows])

        own = self.with_gaps()
        columns = {name: taken(part) for name, part in own["covariates"].items()}
        return self._like(columns, taken(own["offset"]), taken(own["trials"]))

    def among(self, rows: Ints) -> "Regressors":
        """At some of a field's sites."""
        found = self.at(rows)
        found.length = len(rows)
        return found

    def without(self, names: Sequence[str]) -> "Regressors":
        """The other covariates, as plain numbers."""
        own = self.with_gaps()
        kept = {name: part for name, part in own.pop("covariates").items() if name not in names}
        return Regressors(kept, classes=False, **own)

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
        regressors, data, order = self._paired(*labels.unlabelled(data))
        if regressors is not self:
            model = copy.copy(model)
            model._regressors = regressors
        return Arranged(model, data, order)

    def _paired(self, data: Any, index: Index | None) -> tuple["Regressors", Any, Order | None]:
        """A series and its covariates, row by row and in order of time."""
        order, own = labels.order_of(index), self.index
        rows = labels.pair(index, own, ("the data", "the covariates"))
        # Data with no times of their own have those of the covariates that they pair with.
        if order is None and own is not None:
            if rows is not None:
                order = labels.order_of(own.at(rows)) if own.times else None
            elif validate.numbers_in(data, "data", gaps=True).shape[:1] == (self.length,):
                order = labels.order_of(own)
        if not self or (order is None and rows is None):
            return self, in_order(data, order), order
        if rows is None:
            rows = np.arange(self.checked_length(len(data)))
        if order is not None:
            rows = np.where(order.rows < 0, -1, rows[order.rows])
            # The covariates may be known at a time for which the data has no row.
            if own is not None and own.times and rows.min() < 0:
                times = order.index()
                assert times is not None
                rows = np.where(rows < 0, labels.rows_of(times, own), rows)
        return self.at(rows), in_order(data, order), order

    def __bool__(self) -> bool:
        """Whether the sites differ."""
        return bool(self.covariates) or self.offset is not None or self.trials is not None

    def _new(self, length: int | None, covariates: Any, wanted: int, **known: Any) -> "Regressors":
        names, levels = self.names, self.levels
        # A data frame may hold other columns too. Indicators may stand for their covariate.
        found = _columns_in(covariates, list(dict.fromkeys([*names, *self.covariates])) or None)
        if not set(names) <= set(found) and set(self.covariates) <= set(found):
            names, levels = list(self.covariates), {}
        if not set(names) <= set(found) or (found and not names):
            needs = f"{length or wanted} new values of each of {names}" if names else "none"
            raise ValueError(f"covariates must match the model's: it needs {needs}")
        given = Regressors({k: found[k] for k in names}, length=length, levels=levels, **known)
        given.levels = self.levels
        return given

    def _compare(self, new: "Regressors") -> None:
        old, own = self.with_gaps(), new.with_gaps()
        _unlike.check_covariates(old["covariates"], own["covariates"])
        _unlike.check_offset(old["offset"], own["offset"])

    def like(self, length: int, covariates: Any, **known: Any) -> "Regressors":
        """What is known at `length` new sites, checked against what is known here."""
        given = self._new(length, covariates, length, **known)
        self._compare(given)
        return given

    def ahead(self, steps: int, known: Mapping[str, Any], past: Index | None) -> "Regressors":
        """The covariates and offset of a forecast that follows the times `past`."""
        offset = known["offset"]
        if (offset is None) != (self.offset is None):
            raise ValueError(
                "the model has an offset, so pass one: offset=0 forecasts the rate"
                if offset is None
                else "the model has no offset"
            )
        constant = offset is not None and validate.is_scalar(offset)
        later = self._new(None, known["covariates"], steps, offset=None if constant else offset)
        if (rows := labels.rows_ahead(past, steps, later.index)) is not None:
            later = later.at(rows)
        later.check_known(why="a forecast needs one at each step")
        offset = [offset] * steps if constant else later.offset
        found = Regressors(later.covariates, offset, None, steps)
        self._compare(found)
        return found

    def followed_by(self, later: "Regressors") -> "Regressors":
        """For a series, which has no trials."""
        return self._like(
            {
                name: np.append(past, later.covariates[name])
                for name, past in self.covariates.items()
            },
            None if self.offset is None else np.append(self.offset, np.asarray(later.offset)),
        )

    def zeros(self, n: int) -> "Regressors":
        """The same columns, for `n` steps at which their values do not matter."""
        offset = None if self.offset is None else np.zeros(n)
        return self._like({name: np.zeros(n) for name in self.covariates}, offset)

    def matrix(self, n: int) -> Floats:
        return np.column_stack([np.zeros((n, 0)), *self.covariates.values()])

    def check_names(self, others: Sequence[str]) -> None:
        if taken := [name for name in self.covariates if name in others]:
            raise ValueError(f"the covariate {taken[0]!r} has the name of a parameter; rename it")
