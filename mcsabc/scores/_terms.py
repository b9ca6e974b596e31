"""What users ask for. A model's layout turns each term into components."""

import itertools
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from .._base import limits
from .._base.validate import real, whole


@dataclass(frozen=True)
class Term:
    kind: str
    #: One band of lags for each component.
    lags: tuple[tuple[int, ...], ...] | None = None
    max_distance: float | None = None
    order: int | None = None
    weight: float = 1.0
    #: Of one of the model's own components.
    name: str | None = None

    def __str__(self) -> str:
        given = "" if self.order is None else str(self.order)
        if self.name is not None:
            given = repr(self.name)
        elif self.lags is not None:
            given = f"lags={[band[0] if len(band) == 1 else list(band) for band in self.lags]}"
        elif self.max_distance is not None:
            given = f"max_distance={self.max_distance!r}"
        return ("" if self.weight == 1 else f"{self.weight!r} * ") + f"{self.kind}({given})"


@dataclass(frozen=True, repr=False)
class Scores:
    """An ordered stack of components, made by the functions of `mcsabc.scores`.

    A number times scores sets their weight in the sum that ``"ics"``, ``"composite"`` and
    ``"calibrated"`` use. The stacking methods find their own weights, and ignore it.
    """

    _terms: tuple[Term, ...]

    def __add__(self, other: "Scores") -> "Scores":
        if not isinstance(other, Scores):
            return NotImplemented
        return Scores(self._terms + other._terms)

    def __mul__(self, weight: float) -> "Scores":
        weight = real(weight, "the weight of scores")
        return Scores(tuple(replace(term, weight=term.weight * weight) for term in self._terms))

    __rmul__ = __mul__
    # Makes a NumPy scalar defer to __rmul__.
    __array_ufunc__ = None

    def __sub__(self, other: "Scores") -> "Scores":
        return self + other * -1.0

    def _plain(self) -> list[dict[str, Any]]:
        """As JSON values, for the run's record."""
        return [
            vars(term)
            | {
                "lags": term.lags and [list(band) for band in term.lags],
                "max_distance": term.max_distance and repr(term.max_distance),
            }
            for term in self._terms
        ]

    @staticmethod
    def _from_plain(terms: Iterable[dict[str, Any]]) -> "Scores":
        def one(term: dict[str, Any]) -> Term:
            lags, limit = term["lags"], term["max_distance"]
            bands, distance = _bands(lags) if lags else None, float(limit) if limit else None
            return Term(
                term["kind"], bands, distance, term["order"], term["weight"], term.get("name")
            )

        return Scores(tuple(map(one, terms)))

    def __repr__(self) -> str:
        return " + ".join(map(str, self._terms))


def _listed(values: Any, limit: int, what: str) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"lags must be a sequence such as [1, 2] or range(1, 8), not {values!r}")
    listed = list(itertools.islice(values, limit + 1))
    if not 0 < len(listed) <= limit:
        raise ValueError(f"lags must hold from 1 to {limit:,} {what}")
    return listed


def _bands(lags: Iterable[int | Iterable[int]]) -> tuple[tuple[int, ...], ...]:
    bands = []
    for item in _listed(lags, limits.COMPONENTS, "components"):
        band = (
            [item]
            if isinstance(item, numbers.Number)
            else _listed(item, limits.LAGS, "lags in a band")
        )
        bands.append(tuple(sorted({whole(lag, "a lag", 1, limits.LAG) for lag in band})))
    if sum(map(len, bands)) > limits.LAGS:
        raise ValueError(f"lags holds more than the limit of {limits.LAGS:,} lags")
    return tuple(bands)


def _pairs(
    kind: str, lags: Iterable[int | Iterable[int]] | None, max_distance: float | None
) -> Scores:
    if lags is not None and max_distance is not None:
        raise ValueError("give lags (for a time series) or max_distance (for a field), not both")
    if max_distance is not None:
        max_distance = (
            math.inf if max_distance == math.inf else real(max_distance, "max_distance", 0)
        )
    return Scores((Term(kind, None if lags is None else _bands(lags), max_distance),))


def onewise() -> Scores:
    """The score of single observations: one component."""
    return Scores((Term("onewise"),))


def pairwise(
    lags: Iterable[int | Iterable[int]] | None = None, *, max_distance: float | None = None
) -> Scores:
    """The scores of pairs of observations (the paper's lag-batched pairwise likelihood).

    With no argument: lags 1, 2 and widening bands for a series, near pairs for a field, and all
    pairs within a cluster for exchangeable data.

    Parameters
    ----------
    lags
        For a series: one component for each item, which is a lag or a band of lags, as in
        ``[1, 2, range(3, 9)]``.
    max_distance
        For a field: one component for each distance strictly below it. Irregular sites have too
        many distances, and are binned.

    Examples
    --------
    >>> from mcsabc import fit, models, scores
    >>> model = models.NoisyAR1()
    >>> y = model.simulate({"tau2": 1, "gamma": 0.5, "sigma2": 0.5}, 300, seed=1)
    >>> stack = scores.pairwise(lags=[1, range(2, 5)])
    >>> fit(model, y, method="mcs", scores=stack, ess=100, seed=1).record.components
    ('lag 1', 'lags 2-4')
    """
    return _pairs("pairwise", lags, max_distance)


def differences(
    lags: Iterable[int | Iterable[int]] | None = None, *, max_distance: float | None = None
) -> Scores:
    """The scores of differences within pairs, for Gaussian models.

    Parameters
    ----------
    lags, max_distance
        As for `pairwise`.
    """
    return _pairs("differences", lags, max_distance)


def consecutive(k: int) -> Scores:
    """The score of tuples of ``k + 1`` neighbours: one component.

    In a field a tuple is a site and the `k` nearest to it.

    Parameters
    ----------
    k
        From 1 to 20.
    """
    return Scores((Term("consecutive", order=whole(k, "k", 1, limits.TUPLE_SIZE - 1)),))


def conditional() -> Scores:
    """The score of each observation given earlier ones: one component, and the most informative.

    The stacking methods also use the curvature of this likelihood, which costs nothing more.
    """
    return Scores((Term("conditional"),))


def named(*names: str) -> Scores:
    """Some of the model's own components: those of a `Composite` model, or a built-in model's
    default ones. Where `scores` is asked for, a list of names means the same.

    Parameters
    ----------
    names
        As in ``posterior.record.components``, such as ``"conditional"`` or ``"lags 3-4"``.
    """
    if not (names and all(isinstance(name, str) for name in names)):
        raise TypeError(f"named takes the names of components, as text, not {names!r}")
    return Scores(tuple(Term("named", name=name) for name in names))


def from_names(given: Any) -> Any:
    """A name, or a list of names, as scores; anything else as it is."""
    names = [given] if isinstance(given, str) else given
    listed = isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)
    return named(*names) if listed else given
