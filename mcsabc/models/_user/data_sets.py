"""A user's simulated data sets: of one shape, of unequal sizes, or padded with NaN."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._base import streams
from ..._base.joint import Priors
from ..._base.types import Floats, Mask, Theta, rows_in
from ..._engine.task import Portable
from . import code as user
from .code import Function

#: Data sets along a first axis, or in a list if their shapes differ.
Batch: TypeAlias = Floats | list[Floats]


def stacked(items: list[Any]) -> Any:
    """Arrays of one shape, or numbers, as one array; anything else as it is."""
    plain = all(isinstance(item, np.ndarray | np.generic | int | float) for item in items)
    return np.stack(items) if plain and len({np.shape(item) for item in items}) == 1 else items


def simulated(
    function: Function, theta: Theta, n: int | None, random: np.random.Generator
) -> Batch:
    result = user.result_of("simulate", function, theta, user.shaped(theta, 1), n, random)
    if isinstance(result, list | tuple) or getattr(result, "dtype", None) == np.dtype(object):
        if len(result) != rows_in(theta):
            raise ValueError(
                f"the model's simulate returned {len(result)} data sets for {rows_in(theta)} rows "
                "of parameters"
            )
        sets: Batch = stacked([user.checked("simulate", one, (), more=True) for one in result])
        return sets
    return user.checked("simulate", result, (rows_in(theta),), more=True)


def unpadded(one: Floats) -> Floats:
    """Without its last rows, if they are all NaN."""
    filled = np.flatnonzero(~np.isnan(one).all(axis=tuple(range(1, one.ndim))))
    return one[: filled.max(initial=-1) + 1]


def are_finite(sets: Batch, *, padded: bool = False) -> Mask:
    if isinstance(sets, list) or padded:
        return np.array([np.isfinite(unpadded(one) if padded else one).all() for one in sets])
    return np.asarray(np.isfinite(sets).reshape(len(sets), -1).all(axis=1))


def are_padded(sets: Batch) -> bool:
    """Whether most of them have values, and then NaN to the end."""
    if isinstance(sets, list) or sets.ndim < 2:
        return False
    return bool(np.mean([0 < len(unpadded(one)) < len(one) for one in sets]) > 0.5)


class LikeTheData(Portable):
    """Simulates data sets that can be set beside the observed one."""

    def __init__(self, function: Function, priors: Priors, data: Floats) -> None:
        self._function, self._priors, self._data = function, priors, data

    @cached_property
    def _trial(self) -> tuple[bool, bool]:
        """Whether data sets at typical values differ in shape, and whether they are padded."""
        theta, random = user.off_centre(self._priors), streams.generator(0, "trial")
        sets = simulated(self._function, theta, len(self._data), random)
        return isinstance(sets, list), are_padded(sets) and not self._has_inner_gaps

    @property
    def _has_inner_gaps(self) -> bool:
        return bool(np.isnan(unpadded(self._data)).any())

    @cached_property
    def gaps(self) -> Mask | None:
        """Those that simulations get. Where sizes vary, NaN at the data's end is only padding."""
        if not np.isnan(self._data).any():
            return None
        if not any(self._trial):
            return np.isnan(self._data)
        if self._has_inner_gaps:
            raise ValueError(
                "the data has gaps (NaN), but the model's simulate returns data sets of unequal "
                "size, which cannot be given the same gaps; leave those rows out"
            )
        return None

    @property
    def observed(self) -> Floats:
        """As a batch of one."""
        listed = np.isnan(self._data).any() and self.gaps is None and self._trial[0]
        return (unpadded(self._data) if listed else self._data)[None]

    def draw(self, theta: Theta, random: np.random.Generator) -> tuple[Batch, Mask]:
        """The data sets, and which of them are finite."""
        sets, shape = simulated(self._function, theta, len(self._data), random), self._data.shape
        alike = not isinstance(sets, list) and sets.shape[1:] == shape
        varying = self.gaps is None and not alike and (isinstance(sets, list) or any(self._trial))
        if not (alike or (varying and all(one.ndim == len(shape) for one in sets))):
            got = next(one.shape for one in sets if one.shape != shape)
            raise ValueError(
                f"the model's simulate returned data sets of shape {got}, but the data has {shape}"
            )
        finite = are_finite(sets)
        if not finite.all() and self._trial[1]:
            finite = are_finite(sets, padded=True)
        return (sets if self.gaps is None else np.where(self.gaps, np.nan, sets)), finite


def some_of(sets: Any, rows: Mask) -> Any:
    if isinstance(sets, list):
        return [one for one, wanted in zip(sets, rows, strict=True) if wanted]
    return sets[rows]
