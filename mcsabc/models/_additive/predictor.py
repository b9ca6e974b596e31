"""The terms, covariates and offset of one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._base import contrasts, kernels, limits, validate
from ..._base.columns import Column
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Ints, Theta, rows_in
from .._laws import Law, Units
from .._terms.term import Columns, Term

#: The parameters of terms that are in the square of the signal's unit.
VARIANCES = ("sigma2", "tau2")


class Known(NamedTuple):
    """What is known of some rows, besides their terms. It is NaN where a value is missing."""

    covariates: dict[str, Floats]
    offset: Floats
    trials: Floats | None

    def among(self, rows: Ints) -> "Known":
        covariates = {name: own[rows] for name, own in self.covariates.items()}
        return Known(
            covariates, self.offset[rows], None if self.trials is None else self.trials[rows]
        )

    def regression(self, theta: Theta) -> Floats:
        """Rows of the offset plus the regression."""
        found = theta["intercept"][:, None] + self.offset
        if self.covariates:
            slopes = np.column_stack([theta[name] for name in self.covariates])
            found += slopes @ np.array(list(self.covariates.values()))
        return found


class Predictor:
    """Its terms work in units of `scale`, so that those of the data do not matter."""

    def __init__(
        self,
        table: dict[str, Column],
        length: int,
        terms: Mapping[str, Term],
        covariates: Sequence[Sequence[str]],
        offset: str | None,
        trials: str | int | None,
    ) -> None:
        self.table, self.length, self.terms = table, length, terms
        self._covariates, self._offset, self._trials = covariates, offset, trials
        self.effects = {name: term._bind(table) for name, term in terms.items()}
        if (size := sum(effect.size for effect in self.effects.values())) > limits.LATENT_VALUES:
            raise ValueError(
                f"the terms have {size:,} latent values; the limit is {limits.LATENT_VALUES:,}"
            )
        self._levels = {
            key: contrasts.levels_in(table[key], f"covariate {key!r}")
            for factors in covariates
            for key in factors
        }
        self.known = self.known_in(table, length)
        self._names = {
            name: [part.name for part in effect.parameters(1.0)]
            for name, effect in self.effects.items()
        }

    def known_in(self, table: Columns, length: int) -> Known:
        """For any table that has the columns."""
        widths = (
            np.prod([len(self._levels[key] or "ab") - 1 for key in own]) for own in self._covariates
        )
        if (count := length * min(sum(map(int, widths)), limits.COVARIATES)) > limits.DESIGN_VALUES:
            raise ValueError(
                f"rows times coefficients are {count:,}; the limit is {limits.DESIGN_VALUES:,}"
            )
        offset, trials = (
            contrasts.as_numbers(table[key], f"column {key!r}")
            if isinstance(key, str)
            else np.full(length, key or 0.0)
            for key in (self._offset, self._trials)
        )
        validate.counts(trials, "trials")
        covariates = contrasts.expanded(self._covariates, table, self._levels)
        return Known(covariates, offset, None if self._trials is None else trials)

    def parameters(self, variance: float) -> list[Parameter]:
        return [
            replace(part, name=f"{part.name}_{name}")
            for name, effect in self.effects.items()
            for part in effect.parameters(variance)
        ]

    def own(self, name: str, theta: Theta, scale: float = 1.0) -> Theta:
        """A term's parameters, as it takes them."""
        return {
            key: theta[f"{key}_{name}"] / (scale**2 if key in VARIANCES else 1.0)
            for key in self._names[name]
        }

    def at_own_rows(self, effects: Mapping[str, Floats]) -> Floats | float:
        """The sum of the terms."""
        total: Any = 0.0
        for name, values in effects.items():
            effect = self.effects[name]
            total += values[:, effect.at] * np.where(effect.at < 0, np.nan, effect.times)
        return total  # type: ignore[no-any-return]


def for_kernel(law: Law, theta: Theta, process: kernels.Columns) -> kernels.Parameters:
    """For signals that are given whole."""
    rows = kernels.Parameters.noiseless(count := rows_in(theta), process)
    return replace(rows, law=law.for_kernel(theta, Units(), np.zeros(count)))


def design_of(count: int, trials: Floats | None) -> kernels.Design:
    design = kernels.Design.plain(count)
    return design if trials is None else replace(design, trials=kernels.singles(trials))


def observe(
    law: Law,
    theta: Theta,
    signals: Floats,
    trials: Floats | None,
    random: np.random.Generator,
    machine: Machine,
) -> Floats:
    """A data set for each row of signals. It is NaN where they are."""
    if law.gaussian:
        noise = np.sqrt(law.noise(theta, Units()))[:, None]
        return np.asarray(signals + noise * random.standard_normal(signals.shape))
    known = np.nan_to_num(signals)
    design = design_of(known.shape[1], None if trials is None else np.nan_to_num(trials))
    rows = for_kernel(law, theta, {"latent": known, "shocks": known})
    work = (rows, np.arange(len(known), dtype=np.uint64), int(random.integers(2**62)))
    gaps = np.isnan(signals + (0.0 if trials is None else trials))
    return np.where(gaps, np.nan, _core.observe(machine, design, work))
