"""The model that users make."""

import collections
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ... import _labels as labels
from ..._base import contrasts, limits, streams, validate
from ..._base.columns import Labels
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Theta
from ..._contract.model import Arranged, Model
from .. import _defaults
from .._laws import Binomial, Gaussian, Law, NegativeBinomial, Poisson, Units, ZeroInflatedPoisson
from .._terms.term import Term
from .paths import AdditivePaths
from .predictor import Predictor, observe
from .problem import AdditiveProblem
from .table import columns_in, complete_rows, names_in, rows_named


class _Noisy(Gaussian):
    """The noise cannot be fixed at zero."""

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        return [replace(part, closed=False) for part in super().parameters(typical, units)]


LAWS: dict[str, Law] = {
    "gaussian": _Noisy("sigma2"),
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "zero-inflated-poisson": ZeroInflatedPoisson(),
    "binomial": Binomial(),
}


def _checked_terms(terms: Any) -> dict[str, Term]:
    example = '{"clinic": terms.Groups("clinic")}'
    if not isinstance(terms, Mapping | None):
        raise TypeError(f"terms must map names to terms, as in {example}")
    for name, term in (terms or {}).items():
        if not (isinstance(name, str) and name and isinstance(term, Term)):
            raise TypeError(
                f"terms must map names to terms, as in {example}, not {name!r} to {term!r:.60}"
            )
    if len(terms or {}) > limits.TERMS:
        raise ValueError(f"there are {len(terms or {})} terms; the limit is {limits.TERMS}")
    return dict(terms or {})


def _checked_covariates(covariates: Any) -> list[str]:
    names = [covariates] if isinstance(covariates, str) else covariates
    if isinstance(names, Mapping) or not all(isinstance(name, str) for name in names):
        raise TypeError(
            'covariates must list names of the table\'s columns, as in ["dose", "dose:sex"]'
        )
    return list(dict.fromkeys(map(str, names)))


class Additive(Model):
    """A response whose signal is `intercept`, plus covariates, plus a sum of latent terms.

    Parameters
    ----------
    table
        A pandas or polars frame, a mapping of names to columns, or what `mcsabc.read_table` gives.
        It has a row for each response, in any order.
    terms
        Maps a name to each of `mcsabc.terms`. A term's parameters end in its name. With none, the
        model is a plain regression.
    law
        Of a response given its signal: ``"gaussian"`` (noise of variance `sigma2`); with a log link
        ``"poisson"``, ``"negative-binomial"`` (`size`) or ``"zero-inflated-poisson"``
        (`zero_share`); or with a logit link ``"binomial"``.
    covariates
        Names of columns. Text or categories give ``sex[m]``, against the first level, and
        ``"dose:sex"`` gives the product ``dose:sex[m]``. No text is evaluated.
    offset
        A column that is added to the signal, such as the log of an exposure.
    trials
        For the binomial: a column, or one number. By default 1.

    Examples
    --------
    >>> from mcsabc import terms
    >>> table = {"clinic": ["a", "a", "b", "b"], "sex": ["f", "m", "f", "m"]}
    >>> clinics = {"clinic": terms.Groups("clinic")}
    >>> Additive(table, clinics, law="binomial", covariates=["sex"]).names
    ('sigma2_clinic', 'intercept', 'sex[m]')
    """

    _failure = "a parameter may be too extreme, or the table may have a gap"

    def __init__(
        self,
        table: Any,
        terms: Mapping[str, Term] | None = None,
        *,
        law: Literal[
            "gaussian", "poisson", "negative-binomial", "zero-inflated-poisson", "binomial"
        ] = "gaussian",
        covariates: Sequence[str] = (),
        offset: str | None = None,
        trials: str | int | None = None,
    ) -> None:
        self._kind = (
            law.lower().replace("_", "-").replace(" ", "-") if isinstance(law, str) else law
        )
        validate.one_of(self._kind, "law", LAWS)
        self._law, self._terms = LAWS[self._kind], _checked_terms(terms)
        self._covariates, self._discrete = _checked_covariates(covariates), self._law.discrete
        if not isinstance(offset, str | None):
            raise TypeError(f"offset must name a column of the table, not {type(offset).__name__}")
        if trials is not None and self._kind != "binomial":
            raise ValueError(f'trials is for law="binomial", not {law!r}')
        if not isinstance(trials, str | None):
            trials = validate.whole(trials, "trials, unless it names a column,", 1, limits.COUNT)
        self._offset, self._trials = offset, trials
        self._factors = [contrasts.factors_of(name, names_in(table)) for name in self._covariates]
        columns, length, self._index = columns_in(table, self._needed(trials=True))
        if length is None:
            raise ValueError("table needs a column, so that its rows can be counted")
        self._predictor = Predictor(columns, length, self._terms, self._factors, offset, trials)
        if twice := [name for name, count in collections.Counter(self.names).items() if count > 1]:
            raise ValueError(
                f"two parameters would be named {twice[0]!r}; rename a column or a term"
            )

    def _needed(self, *, trials: bool) -> list[str]:
        """The columns of a table."""
        names = [
            *(name for term in self._terms.values() for name in term._columns),
            *(name for factors in self._factors for name in factors),
            self._offset,
            self._trials if trials else None,
        ]
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))

    def _parameters(self) -> list[Parameter]:
        names = ["intercept", *self._predictor.known.covariates]
        own = [*self._predictor.parameters(1.0), *self._law.parameters(1.0, Units())]
        return [*own, *_defaults.coefficients(names, None)]

    def _shape(self, n: Any) -> tuple[int, ...]:
        if n not in (None, length := self._predictor.length):
            raise ValueError(f"the table has {length:,} rows, so the data cannot have {n!r} values")
        return (length,)

    def _check_complete(self) -> None:
        needed = np.ones(self._predictor.length, dtype=bool)
        complete_rows(self._predictor.table, needed, "a simulation needs them all")

    def _fresh(self, theta: Theta, random: np.random.Generator) -> dict[str, Floats]:
        """Each term's effects, from its prior."""
        own = self._predictor
        return {
            name: effect.simulate(own.own(name, theta), random)
            for name, effect in own.effects.items()
        }

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        own, random = self._predictor, streams.generator(seed, "terms")
        signals = own.known.regression(theta) + own.at_own_rows(self._fresh(theta, random))
        return observe(self._law, theta, signals, own.known.trials, random, machine)

    def _arrange(self, data: Any) -> Arranged:
        """A response with an index of its own is put in the order of the table's."""
        if isinstance(data, str):
            raise TypeError(f"data must be the responses themselves, as in table[{data!r}]")
        data, index = labels.unlabelled(data)
        own = rows_named(self._predictor.table, index) or self._index
        return Arranged(self, labels.placed(data, index, own, "the table"), None)

    def _bind(self, data: Any) -> AdditiveProblem:
        return AdditiveProblem(self, self._predictor, self._law, data)

    def _paths(self) -> AdditivePaths:
        return AdditivePaths(self, self._predictor, self._law)

    def _notes(self, theta: Theta, weights: Floats) -> tuple[str, ...]:
        effects = self._predictor.effects.values()
        return tuple(dict.fromkeys(text for effect in effects for text in effect.notes))

    def _ratios(self) -> tuple[str, list[str]]:
        return self._law.ratios, list(self._predictor.known.covariates) if self._law.ratios else []

    def _advice(self, feature: str, high: bool) -> str:
        if feature == "curve":
            return "add the square of a covariate, or a RandomWalk of order 2 on its rounded values"
        if feature.startswith("term "):
            return f"look at effect({feature[5:]!r}) for a level or a jump that needs a covariate"
        if feature == "short memory":
            return "add an AR1 term, with by= for a panel"
        if self._kind == "poisson" and high:
            other = 'law="zero-inflated-poisson" or ' * (feature == "zeros")
            return f'try {other}law="negative-binomial", or a further term'
        transform = ", or a transform that makes the data normal" * self._law.gaussian
        return f"look for outliers, a missing covariate or a missing term{transform}"

    def _edge_advice(self, name: str, edge: float) -> str:
        if name.startswith("gamma") and edge > 0:
            return "that series may not be stationary: try a RandomWalk, or Groups for its copies"
        return super()._edge_advice(name, edge)

    def _arguments(self) -> dict[str, Any]:
        own = {
            "covariates": self._covariates or None,
            "offset": self._offset,
            "trials": self._trials,
        }
        return {"terms": self._terms, "law": self._kind} | own

    def _fingerprint(self) -> list[Any]:
        found: list[Any] = [repr(term._arguments) for term in self._terms.values()]
        for own in self._predictor.table.values():
            found += (
                [own.codes, repr(own.levels)] if isinstance(own, Labels) else [own.view(np.int64)]
            )
        return found

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in self._arguments().items() if value)
        return f"Additive({', '.join(given)})"
