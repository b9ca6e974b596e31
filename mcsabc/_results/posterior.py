"""The result of a fit."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate, weighted
from .._base.dates import Dates
from .._base.errors import optional
from .._base.space import Space, with_fixed
from .._base.tables import html_table, text_table
from .._base.types import Floats, Theta
from .._contract.record import Record
from .._engine.machine import local_machine, serial_blas
from .prediction import Prediction, checked_levels

if TYPE_CHECKING:
    from ..models import Model
    from .report import Report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior:
    """Weighted draws from a posterior, made by `mcsabc.fit`.

    Attributes
    ----------
    names
        The free parameters.
    draws
        Rows by `names`, on the natural scale. ``posterior["gamma"]`` is one column.
    weights
        One for each row; they sum to 1. Unweighted summaries of `draws` are wrong.
    ess
        The effective sample size: Kish's for weights, the worst parameter's for a chain.
    record
        The settings and course of the run.
    model, data
        What was fitted. A loaded posterior of a user's model has no `model`.
    dates
        One for each row of `data`, if it came with a pandas index of dates or from `read_series`.
    """

    names: tuple[str, ...]
    draws: Floats
    weights: Floats
    ess: float
    record: Record
    model: "Model | None"
    data: Floats
    dates: Dates | None = None
    #: For each free parameter, rows of values and of the prior's density at them.
    _prior_curves: dict[str, Floats]

    def __post_init__(self) -> None:
        for array in (self.draws, self.weights, self.data):
            array.flags.writeable = False

    def __getitem__(self, name: str) -> Floats:
        if name not in self.names:
            raise KeyError(f"{name!r} is not a free parameter; those are {', '.join(self.names)}")
        return self.draws[:, self.names.index(name)]

    def mean(self) -> Floats:
        """The means, in the order of `names`."""
        return np.asarray(self.weights @ self.draws)

    def cov(self) -> Floats:
        """The covariance matrix."""
        return weighted.covariance(self.draws, self.weights)

    def sd(self) -> Floats:
        """The standard deviations."""
        size = np.abs(self.draws).max(axis=0, initial=1e-300)
        return np.asarray(
            size * np.sqrt(np.diag(weighted.covariance(self.draws / size, self.weights)))
        )

    def quantile(self, levels: ArrayLike) -> Floats:
        """Marginal quantiles, of shape ``np.shape(levels) + (len(names),)``."""
        return weighted.quantiles(self.draws, self.weights, checked_levels(levels))

    def resample(self, size: int | None = None, *, seed: int | None = None) -> Floats:
        """Equally weighted draws, `size` (by default `ess`) by `names`, in random order."""
        size = max(1, round(self.ess)) if size is None else validate.whole(size, "size", 1, 10**8)
        validate.result_size(size * len(self.names), "the sample")
        random = np.random.default_rng(self._seed(seed))
        return self.draws[weighted.resample(self.weights, size, random)]

    def replicate(self, size: int, *, seed: int | None = None) -> Floats:
        """Posterior predictive data sets, of shape ``(size, *data.shape)``, with the data's gaps.

        Each is simulated afresh, latent process included, at a draw of the parameters.
        """
        model = self._model()
        size = validate.whole(size, "size", 1, 10**8)
        validate.result_size(size * self.data.size, "the replicates")
        # The fit's own seed would give the very streams whose simulations it selected.
        stream = int(np.random.default_rng([self._seed(seed), 1]).integers(2**63))
        with serial_blas():
            sets = model._simulate(
                self._theta(size, seed), self.data.shape, stream, local_machine()
            )
        return np.where(np.isnan(self.data), np.nan, sets)

    def smooth(self, size: int = 1000, *, seed: int | None = None) -> Prediction:
        """`size` draws of the latent path or field given all the data, gaps included.

        As with `forecast` and `predict`, the draws are averaged over the posterior, and by default
        take their seed from the fit.
        """
        from .._latent import smooth

        return smooth(self, size, seed)

    def forecast(
        self,
        steps: int,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        latent: bool = False,
        size: int = 1000,
        seed: int | None = None,
    ) -> Prediction:
        """`size` draws of the next `steps` observations of a time series.

        Parameters
        ----------
        covariates
            The `steps` future values of each of the model's covariates.
        latent
            Forecast the quantity of `smooth`, such as the volatility, instead.
        """
        from .._latent import forecast

        return forecast(self, steps, covariates, latent, size, seed)

    def predict(
        self,
        sites: ArrayLike,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        latent: bool = False,
        size: int = 1000,
        seed: int | None = None,
    ) -> Prediction:
        """`size` joint draws of a field's observations at new `sites`, one to a row.

        Parameters
        ----------
        covariates, offset, trials
            Their values at the new sites, if the model has them.
        latent
            Predict the quantity of `smooth`, which is free of observation noise, instead.
        """
        from .._latent import predict

        known = {"covariates": covariates, "offset": offset, "trials": trials}
        return predict(self, sites, known, latent, size, seed)

    def plot(self, kind: Literal["marginals", "pairs", "trace"] = "marginals") -> Any:
        """A Matplotlib figure: marginals with their priors, pairs, or the run cycle by cycle."""
        validate.one_of(kind, "kind", ("marginals", "pairs", "trace"))
        from .plots import parameters

        return getattr(parameters, kind)(self)

    def to_pandas(self) -> Any:
        """A data frame of the draws, with their weights in a last column, ``weight``."""
        return optional("pandas", "pandas").DataFrame(self._columns())

    def to_arviz(self, size: int | None = None, *, seed: int | None = None) -> Any:
        """ArviZ's container, with one chain from `resample`, because ArviZ ignores weights."""
        from .arviz import to_arviz

        return to_arviz(self, self.resample(size, seed=seed))

    def diagnose(self) -> "Report":
        """Checks of the run and of the model's fit to the data."""
        from .report import diagnose

        return diagnose(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, atomically, for `mcsabc.load`. A user's Python model is left out."""
        from .saving import save

        save(self, path)

    def _model(self) -> "Model":
        if self.model is None:
            raise ValueError(
                "this needs the model, and a Python model is not saved with its posterior; "
                "put it back with dataclasses.replace(posterior, model=model)"
            )
        return self.model

    def _seed(self, seed: int | None) -> int:
        """What is derived from a fit is reproducible by default, through the fit's own seed."""
        return self.record.seed if seed is None else validate.seed_or_new(seed)

    def _theta(self, size: int, seed: int | None) -> Theta:
        return with_fixed(self.names, self.resample(size, seed=seed), self.record.fixed)

    def _columns(self) -> dict[str, Floats]:
        weight = unused("weight", self.names)
        return {name: self[name] for name in self.names} | {weight: self.weights}

    def _heading(self) -> str:
        record, n = self.record, np.count_nonzero(~np.isnan(self.data))
        return (
            f"{record.settings['model']}, n = {n}, method {record.method}: "
            f"ESS {self.ess:.0f} in {record.elapsed:.2f} s (seed {record.seed})"
        )

    def _table(self) -> tuple[list[str], list[list[str | float]]]:
        columns = np.vstack([self.mean(), self.sd(), self.quantile([0.05, 0.5, 0.95])]).T
        return ["", "mean", "sd", "5%", "50%", "95%"], [
            [name, *row] for name, row in zip(self.names, columns.tolist(), strict=True)
        ]

    def _notes(self) -> list[str]:
        record = self.record
        notes = (
            [f"fixed: {', '.join(f'{name} = {value:g}' for name, value in record.fixed.items())}"]
            if record.fixed
            else []
        )
        notes += [f"components: {', '.join(record.components)}"] if record.components else []
        return notes + [f"warning: {message}" for message in record.warnings]

    def __repr__(self) -> str:
        return "\n".join([self._heading(), text_table(*self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), *self._table(), self._notes())


def unused(name: str, taken: tuple[str, ...]) -> str:
    """`name`, with underscores after it if a parameter has it."""
    while name in taken:
        name += "_"
    return name


def prior_curves(space: Space, draws: Floats) -> dict[str, Floats]:
    curves = {}
    for (name, prior), column in zip(space.priors.items(), draws.T, strict=True):
        low, high = np.quantile(column, [0.001, 0.999])
        values = np.linspace(
            max(low - (high - low) / 2, prior.lower), min(high + (high - low) / 2, prior.upper), 258
        )[1:-1]
        curves[name] = np.array([values, np.exp(prior.log_density(values))])
    return curves
