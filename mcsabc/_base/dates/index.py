"""Take the dates out of a pandas index, without importing pandas."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Dates: TypeAlias = NDArray[np.datetime64]

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d.*)?)?")
_BLANKS = ("NoneType", "NAType")


class Stamps(NamedTuple):
    """The time of each row, with NaT where it has none."""

    local: Dates
    utc: Dates | None = None  # in the same unit
    zone: datetime.tzinfo | None = None


def flat(index: Any) -> Any:
    """A MultiIndex of one level as a plain index."""
    return index.get_level_values(0) if len(getattr(index, "levels", ())) == 1 else index


def stamps_of(index: Any) -> Stamps | None:
    """The times in an index, or an array, of timestamps, periods, date objects or ISO strings."""
    if not (hasattr(index := flat(index), "to_numpy") or isinstance(index, np.ndarray)):
        return None
    if hasattr(index, "to_timestamp"):
        # Periods are counted from 1970 too, and reach years that pandas 2's timestamps do not.
        unit = found[1] if (found := re.search(r"\[\d*([mun]s)\]", str(index.dtype))) else "s"
        return Stamps(np.array(index.asfreq(unit, how="start").asi8).view(f"M8[{unit}]"))
    if getattr(index, "tz", None) is not None:
        local, utc = index.tz_localize(None), index.tz_convert(None)
        return Stamps(np.array(local.to_numpy()), np.array(utc.to_numpy()), index.tz)
    labels = np.array(index)
    if labels.dtype.kind == "M":
        return Stamps(labels)
    if labels.dtype.kind not in "OU" or getattr(index, "nlevels", 1) > 1:
        return None
    known = [type(label).__name__ not in _BLANKS and label == label for label in labels.tolist()]
    return _from_objects(labels, np.array(known, bool))


def from_text(labels: Sequence[str]) -> Dates | None:
    """None unless every one is an ISO date or time. Those with a zone are given in UTC."""
    if not all(map(_is_date, labels)):
        return None
    found = _from_objects(np.array(labels, object), np.ones(len(labels), dtype=bool))
    if found is None:
        return None
    # Days are steps on the local clock.
    daily = np.ptp(found.local - found.local.astype("M8[D]")) == np.timedelta64(0)
    return found.local if found.utc is None or daily else found.utc


def _from_objects(labels: NDArray[Any], known: NDArray[np.bool_]) -> Stamps | None:
    if not known.any() or not _is_date(labels[known][0]):
        return None
    moments = [_moment(label) for label in labels[known]]
    shifts = [moment.utcoffset() for moment in moments]
    local = np.full(len(labels), np.datetime64("NaT", "us"))
    local[known] = [moment.replace(tzinfo=None) for moment in moments]
    if all(shift is None for shift in shifts):
        days = local.astype("M8[D]")
        return Stamps(days if (days == local).all() else local)
    if None in shifts:
        raise ValueError("the index mixes times with and without a time zone")
    utc = local.copy()
    utc[known] -= np.array(shifts, "m8[us]")
    shared = all(moment.tzinfo is moments[0].tzinfo for moment in moments)
    return Stamps(local, utc, moments[0].tzinfo if shared else None)


def _is_date(label: object) -> bool:
    if isinstance(label, str):
        return _ISO.fullmatch(label.strip()) is not None and _parsed(label) is not None
    return isinstance(label, datetime.date)


def _parsed(text: str) -> datetime.datetime | None:
    text = text.strip()
    try:
        return datetime.datetime.fromisoformat(text + "-01" if len(text) == 7 else text)
    except ValueError:
        return None


def _moment(label: object) -> datetime.datetime:
    if isinstance(label, datetime.datetime):
        return label
    if isinstance(label, datetime.date):
        return datetime.datetime.combine(label, datetime.time())
    if isinstance(label, str) and (moment := _parsed(label)):
        return moment
    raise ValueError(f"the index holds dates, but {label!r} is not one; correct or drop that row")
