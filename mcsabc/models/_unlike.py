"""New inputs that are unlike the fitted ones, which a prediction would take in silence."""

import warnings
from collections.abc import Callable, Mapping

import numpy as np

from .._base import validate
from .._base.errors import McsabcWarning
from .._base.types import Floats, Mask
from ._mistakes import LOG_ADVICE, WIDEST_OFFSET, codes_for_gaps


def _warn(message: str) -> None:
    warnings.warn(McsabcWarning(message), stacklevel=4)


def _beyond(old: Floats, new: Floats) -> Floats:
    """How far each new value lies outside the range of the old, along each axis."""
    return np.asarray(np.maximum(old.min(axis=0) - new, new - old.max(axis=0)).clip(0))


def _seen(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _span(values: Floats) -> str:
    low, high = values.min(), values.max()
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"


def _on_another_scale(old: Floats, new: Floats) -> bool:
    beyond = _beyond(old, new)
    if np.mean(beyond > 2 * old.std()) >= 0.5 or beyond.max() > 10 * np.ptp(old):
        return True
    # Values that were divided by something, or centred, may stay near the range of positive ones.
    shrunk = 0 < np.abs(new).max() < np.quantile(old, 0.1) / 5 and old.min() >= 0
    return bool(shrunk and (beyond.any() or len(np.unique(new)) >= 5))


def check_covariates(old: Mapping[str, Floats], new: Mapping[str, Floats]) -> None:
    for name, values in new.items():
        before, values = _seen(old[name]), _seen(values)
        if not (len(values) and len(before) and np.ptp(before)):
            continue
        both = np.append(before, values)
        fresh = np.arange(len(both)) >= len(before)
        if _beyond(before, values).any() and (
            coded := codes_for_gaps({f"the new covariate {name!r}": both}, fresh)
        ):
            _warn(coded[0])
        elif _on_another_scale(before, values):
            _warn(
                f"covariate {name!r} is {_span(values)} here, far from the {_span(before)} of the "
                "fit; give it in the same unit, and centre, scale or log it by the same numbers"
            )


def check_offset(old: Floats | None, new: Floats | None) -> None:
    """Whether the new one's logarithm is much nearer the fitted offset than it is itself."""
    if old is None or new is None or not len(new := _seen(new)):
        return
    old = _seen(old)
    found = f"the offset is {_span(new)} here, and was {_span(old)} in the fit; {LOG_ADVICE}"
    # An offset of zero asks for the rate, and is always allowed.
    if _beyond(old, new)[new != 0].max(initial=0) > WIDEST_OFFSET:
        raise ValueError(found)
    if new.min() > 0 and np.median(_beyond(old, new) - _beyond(old, np.log(new))) > np.log(10):
        _warn(found)


def check_sites(old: Floats, new: Floats, embedded: Callable[[Floats], Floats]) -> None:
    """`embedded` gives points between which distances are Euclidean."""
    points = embedded(old)
    extent = float(np.linalg.norm(np.ptp(points, axis=0)))

    def away(sites: Floats) -> Floats:
        return np.asarray(np.linalg.norm(_beyond(points, embedded(sites)), axis=1) / extent)

    distances, advice = away(new), "check their unit, and the order of their coordinates"
    far = (distances > 1) if np.median(distances) > 1 else (distances > 20)
    if far.any():
        _warn(
            f"the sites at {validate.positions(far)}, such as {new[far.argmax()].tolist()}, lie "
            f"far outside those of the fit, so the data say little of them; {advice}"
        )
    elif points is not old:
        return
    elif new.shape[1] > 1 and np.mean(distances > 0.1) > 0.5 and away(new[:, ::-1]).max() < 0.05:
        _warn(f"the sites lie outside those of the fit, and would not if turned round; {advice}")
    elif len(new) > 2 and 0 < np.ptp(new, axis=0).max() <= np.abs(new).max() < extent / 200:
        _warn(f"the sites all lie at the origin, on the scale of the fitted ones; {advice}")


def warn_of_gaps(unknown: Mask) -> None:
    if unknown.all():
        raise ValueError("at every new site a covariate, the offset or the trials are missing")
    if unknown.any():
        _warn(
            f"the result is NaN at {validate.positions(unknown)}, where a covariate, the offset or "
            "the trials are missing"
        )
