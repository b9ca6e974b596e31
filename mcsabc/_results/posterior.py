"""The result of a fit."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import limits, streams, validate
from .._base.dates import Dates, following
from .._base.errors import McsabcWarning, optional
from .._base.joint import Priors
from .._base.tables import html_table, text_table
from .._base.types import Floats, Seed
from .._contract.paths import Labelled, PathDraws, Request, TablePaths
from .._contract.scoring import UNNORMALISED
from .._engine.machine import local_machine, serial_blas
from . import arviz, evidence, saving
from .cross_validation import CrossValidation, cross_validate
from .extremes import ExtremalCoefficient, JointExceedance, extremes_of
from .fitted import Fitted, checked_levels, paths_of
from .prediction import Prediction
from .report import Report, diagnose
from .site_bands import SiteBands
from .summary import SummaryTable, summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Fitted):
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
        The number of independent draws whose means would have the same Monte Carlo error.
    record
        The settings and course of the run.
    model, data
        What was fitted. A loaded posterior of a user's model has no `model`.
    dates
        One for each row of `data`, if it came with a pandas index of dates or from `read_series`.

    Examples
    --------
    >>> from mcsabc import fit, models
    >>> model, theta = models.NoisyAR1(), {"tau2": 1, "gamma": 0.8, "sigma2": 0.5}
    >>> posterior = fit(model, model.simulate(theta, 300, seed=1), seed=1)
    >>> posterior.names, posterior.quantile([0.05, 0.95]).shape
    (('tau2', 'gamma', 'sigma2'), (2, 3))
    """

    def summary(self, level: float = 0.95, *, ratios: bool = False) -> SummaryTable:
        """A table of each parameter's mean, sd, median and central interval, from the weights.

        Its ``to_pandas()`` is a data frame.

        Parameters
        ----------
        level
            The probability within the interval.
        ratios
            Give instead the factor by which one unit of each covariate multiplies the rate of
            counts, or the odds of a success.

        Examples
        --------
        >>> from mcsabc import fit, models
        >>> model = models.PoissonAR1({"ban": [0] * 100 + [1] * 100})
        >>> y = model.simulate({"tau2": 0.01, "gamma": 0.3, "intercept": 4, "ban": -0.7}, seed=1)
        >>> fit(model, y, seed=1).summary(ratios=True).values.round(1)
        array([[0.5, 0.5, 0.6]])
        """
        return summary(self, level, ratios)

    def replicate(self, size: int, *, seed: Seed = None) -> Floats:
        """Posterior predictive data sets, of shape ``(size, *data.shape)``, with the data's gaps.

        Each is simulated afresh, latent process included, at a draw of the parameters.

        Parameters
        ----------
        size
            The number of data sets.
        seed
            By default the fit's, so that a repeated call gives the same answer.
        """
        model = self._model()
        size = validate.whole(size, "size", 1, 10**8)
        validate.result_size(size * self.data.size, "the replicates")
        stream = streams.derived(self._seed(seed), "replicates")
        with serial_blas():
            if isinstance(paths := model._paths(), TablePaths):
                sets = paths.replicate(self._request(max(size, 2), seed, False))[:size]
                return model._like(sets, self.data)
            sets = model._simulate(
                self._theta(size, seed), self.data.shape, stream, local_machine()
            )
        return model._like(sets, self.data)

    def smooth(self, size: int = 1000, *, seed: Seed = None) -> Prediction:
        """`size` draws of the latent path or field given all the data, gaps included.

        As with `forecast` and `predict`, the draws are averaged over the posterior.

        Parameters
        ----------
        size
            The number of draws.
        seed
            By default the fit's, so that a repeated call gives the same answer.
        """
        paths = paths_of(self._model(), "smooth")
        with serial_blas():
            found = paths.smooth(self._request(size, seed, True))
        if isinstance(paths, TablePaths):
            return self._labelled(found, paths.labels())
        return self._prediction(found, self.dates)

    def effect(self, term: str, size: int = 1000, *, seed: Seed = None) -> Prediction:
        """For `Additive`: `size` draws of what a term adds to the signal, at each level or time.

        With the same `size` and `seed`, the draws of all terms, of `smooth` and of `predict` are
        joint, row by row.

        Parameters
        ----------
        term
            Its name in the model.
        size
            The number of draws.
        seed
            By default the fit's, so that a repeated call gives the same answer.

        Examples
        --------
        >>> from mcsabc import fit, models, terms
        >>> model = models.Additive({"lab": [*"abcde"] * 20}, {"lab": terms.Groups("lab")})
        >>> y = model.simulate({"sigma2_lab": 1, "sigma2": 0.5, "intercept": 3}, seed=1)
        >>> fit(model, y, seed=1).effect("lab").labels["lab"].tolist()
        ['a', 'b', 'c', 'd', 'e']
        """
        if not isinstance(paths := self._model()._paths(), TablePaths):
            raise ValueError("effect is for Additive models; for others use smooth()")
        with serial_blas():
            return self._labelled(*paths.effect(self._request(size, seed, True), term))

    def forecast(
        self,
        steps: int,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        latent: bool = False,
        size: int = 1000,
        seed: Seed = None,
    ) -> Prediction:
        """`size` draws of the next `steps` observations of a time series.

        With a built-in model, the first step's `quantile` and `shortfall` come from the filter, and
        not from the draws.

        Parameters
        ----------
        steps
            How many times past the data.
        covariates
            The `steps` future values of each of the model's covariates.
        offset
            Its future values, or one for them all, if the model has an offset.
        latent
            Forecast the quantity of `smooth`, such as the volatility, instead.
        size
            The number of draws.
        seed
            By default the fit's, so that a repeated call gives the same answer.

        Examples
        --------
        >>> from mcsabc import fit, models
        >>> model = models.NoisyAR1()
        >>> y = model.simulate({"tau2": 1, "gamma": 0.8, "sigma2": 0.5}, 300, seed=1)
        >>> fit(model, y, seed=1).forecast(5).quantile([0.05, 0.95]).shape
        (2, 5)
        """
        paths = paths_of(self._model(), "forecast", spatial=False)
        steps = validate.whole(steps, "steps", 1, limits.OBSERVATIONS)
        dates = following(self.dates, steps, self._zone)
        known = {"covariates": covariates, "offset": offset}
        with serial_blas():
            found = paths.forecast(self._request(size, seed, latent), steps, known, self._times())
        return self._prediction(found, dates, len(self.data))

    def predict(
        self,
        sites: Any,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        latent: bool = False,
        size: int = 1000,
        seed: Seed = None,
    ) -> Prediction:
        """`size` joint draws of a field's observations at new `sites`, one to a row. For
        `MaxStable` they are fields of a new year's maxima.

        Parameters
        ----------
        sites
            A row of coordinates for each. A data frame's columns are taken by the model's names.
            For `Additive`, a table with the columns of the model's. A new level gets a draw of its
            own, and later times continue the terms.
        covariates, offset, trials
            Their values at the new sites, if the model has them.
        latent
            Predict the quantity of `smooth`, which is free of observation noise, instead.
        size
            The number of draws.
        seed
            By default the fit's, so that a repeated call gives the same answer.

        Examples
        --------
        >>> import numpy as np
        >>> from mcsabc import fit, models
        >>> model = models.PoissonField(np.random.default_rng(1).random((50, 2)))
        >>> counts = model.simulate({"phi": 0.3, "sigma2": 0.5, "intercept": 2}, seed=1)
        >>> fit(model, counts, seed=1).predict([[0.5, 0.5], [0, 1]], size=100).draws.shape
        (100, 2)
        """
        paths = paths_of(self._model(), "predict", spatial=True)
        known = {"covariates": covariates, "offset": offset, "trials": trials}
        with serial_blas():
            found = paths.predict(self._request(size, seed, latent), sites, known)
        if isinstance(paths, TablePaths):
            return self._labelled(found, paths.labels(sites))
        return self._prediction(found)

    def predict_bands(
        self,
        sites: ArrayLike,
        levels: ArrayLike = (0.05, 0.5, 0.95),
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        offset: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        latent: bool = False,
        size: int = 1000,
        seed: Seed = None,
    ) -> SiteBands:
        """Each site's mean, sd and quantiles at `levels`, from the draws of `predict`.

        The draws are made for some sites at a time and then dropped, so any number of them fits in
        memory.

        Parameters
        ----------
        sites, covariates, offset, trials, latent, size, seed
            As for `predict`.
        levels
            Probabilities, from 0 to 1.
        """
        paths = paths_of(self._model(), "predict_bands", spatial=True)
        known = {"covariates": covariates, "offset": offset, "trials": trials}
        with serial_blas():
            parts = paths.in_parts(self._request(size, seed, latent), sites, known)
            found = SiteBands.of(parts, checked_levels(levels).ravel())
        return replace(found, _lonlat=paths.lonlat)

    def return_level(
        self,
        period: float,
        sites: ArrayLike | None = None,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        year: float | None = None,
        size: int = 1000,
        seed: Seed = None,
    ) -> Prediction:
        """For `MaxStable`: `size` draws of the level that is exceeded once in `period` years.

        Parameters
        ----------
        period
            In years; more than 1.
        sites, covariates
            New places, and the covariates there that are not linear in the coordinates. By default
            the stations.
        year
            With a trend, counted from 0 at the data's first. By default its last.
        size
            The number of draws.
        seed
            By default the fit's, so that a repeated call gives the same answer.
        """
        found = extremes_of(self._model(), "return_level")
        request = self._request(size, seed, False)
        return self._prediction(found.return_levels(request, period, sites, covariates, year))

    def extremal_coefficient(
        self,
        distances: ArrayLike | None = None,
        *,
        angle: float | None = None,
        size: int = 1000,
        seed: Seed = None,
    ) -> ExtremalCoefficient:
        """For `MaxStable`: `size` draws of it against distance, with the data's madogram.

        Parameters
        ----------
        distances
            By default, 101 up to the largest between the stations.
        angle
            A direction, in degrees from the first axis. Without one, an anisotropic model's
            distances are stretched so that all directions are alike.
        size
            The number of draws.
        seed
            By default the fit's, so that a repeated call gives the same answer.
        """
        found = extremes_of(self._model(), "extremal_coefficient")
        curve = found.coefficients(self._request(size, seed, False), distances, angle)
        return ExtremalCoefficient(**curve._asdict())

    def joint_exceedance(
        self,
        stations: Sequence[str | int] | None = None,
        *,
        period: float | None = None,
        levels: ArrayLike | None = None,
        years: int = 10_000,
        size: int = 100,
        seed: Seed = None,
    ) -> JointExceedance:
        """For `MaxStable`: the chances that some, or all, of the stations exceed in one year.

        Parameters
        ----------
        stations
            Their names, or positions if they have none. By default all.
        period, levels
            One of these: each station's own return level for that period, or given levels, one
            for all or one for each. With a trend, levels are judged in the data's last year.
        years, size
            This many years are simulated for each of `size` draws of the parameters.
        seed
            By default the fit's, so that a repeated call gives the same answer.
        """
        found = extremes_of(self._model(), "joint_exceedance")
        years, request = (
            validate.whole(years, "years", 100, 10**8),
            self._request(size, seed, False),
        )
        return JointExceedance(found.exceedances(request, stations, period, levels, years), years)

    def cross_validate(
        self,
        folds: Any = None,
        *,
        refits: int = 20,
        prior: Priors | None = None,
        seed: Seed = None,
    ) -> CrossValidation:
        """Predict each row from the other folds, and from nothing of its own.

        The draws are reweighted to forget a fold if that keeps half of their effective size.
        Otherwise the model is fitted again without it, by the default method.

        Parameters
        ----------
        folds
            A label for each row, such as its clinic or its block from `mcsabc.spatial_blocks`. A
            row with a missing label is never held out. By default each row is a fold.
        refits
            The most folds to refit, the worst first. Any others are reweighted, with a warning.
        prior
            That of the fit. Only a loaded posterior can need it, and it then says so.
        seed
            By default the fit's, so that a repeated call gives the same answer.

        Raises
        ------
        ValueError
            Unless the model is a built-in series or field, or `Additive`; and for returns with
            leverage or `ar` terms.

        Examples
        --------
        >>> from mcsabc import fit, models
        >>> model = models.NoisyAR1()
        >>> y = model.simulate({"tau2": 1, "gamma": 0.9, "sigma2": 0.5}, 200, seed=1)
        >>> found = fit(model, y, seed=1).cross_validate()
        >>> found.log_density.shape, found.scores["rmse"] < found.baseline["rmse"]
        ((200,), True)
        """
        return cross_validate(self, folds, refits, prior, self._seed(seed))

    def log_evidence(self) -> float:
        """The log marginal likelihood, with every constant and with the data in their own unit.

        `mcsabc.compare` gives its standard error too. One of over 0.5 draws a warning.

        Raises
        ------
        ValueError
            If the model has no full likelihood, if the method did not use it, or if the fit was
            saved by a release that did not keep it.
        """
        value, error = self._evidence
        if UNNORMALISED in self.record.notes:
            warnings.warn(McsabcWarning(UNNORMALISED), stacklevel=2)
        if error > evidence.LARGE_ERROR:
            message = f"the log evidence, {value:.1f}, has a standard error of {error:.1f}"
            warnings.warn(McsabcWarning(message), stacklevel=2)
        return value

    @cached_property
    def _evidence(self) -> tuple[float, float]:
        return evidence.log_evidence(self)

    def plot(self, kind: Literal["marginals", "pairs", "trace"] = "marginals") -> Any:
        """A Matplotlib figure: marginals with their priors, pairs, or the run cycle by cycle.

        Parameters
        ----------
        kind
            ``"marginals"``, ``"pairs"`` or ``"trace"``.
        """
        validate.one_of(kind, "kind", ("marginals", "pairs", "trace"))
        from .plots import parameters

        return getattr(parameters, kind)(self)

    def to_pandas(self) -> Any:
        """A data frame of the draws, with their weights in a last column, ``weight``."""
        return optional("pandas", "pandas").DataFrame(self._columns())

    def to_arviz(
        self,
        size: int | None = None,
        *,
        replicates: bool = False,
        log_likelihood: bool = False,
        seed: Seed = None,
    ) -> Any:
        """ArviZ's container, with one chain from `resample`, because ArviZ ignores weights.

        Parameters
        ----------
        size, seed
            As for `resample`.
        replicates
            Add a data set from `replicate` for each draw, for ArviZ's predictive checks.
        log_likelihood
            Add each row's log density given all the other rows and the draw, for ArviZ's ``loo``.
            It is for `Equicorrelated`, and the models that `cross_validate` serves.
        """
        optional("arviz", "arviz")
        validate.one_of(replicates, "replicates", (False, True))
        validate.one_of(log_likelihood, "log_likelihood", (False, True))
        # A generator would give each use a seed of its own, and the rows would not correspond.
        seed = None if seed is None else validate.seed_or_new(seed)
        draws, further = self.resample(size, seed=seed), {}
        if log_likelihood:
            further["log_likelihood"] = arviz.log_likelihoods(self, draws)
        if replicates:
            further["posterior_predictive"] = self.replicate(len(draws), seed=seed)
        return arviz.to_arviz(self, draws, further)

    def diagnose(self) -> Report:
        """Checks of the run and of the model's fit to the data."""
        return diagnose(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, atomically, for `mcsabc.load`. A user's Python model is left out.

        Parameters
        ----------
        path
            Any file there is replaced.
        """
        saving.save(self, path)

    def _request(self, size: int, seed: Seed, latent: bool) -> Request:
        validate.one_of(latent, "latent", (False, True))
        size = validate.whole(size, "size", 2, 10**8)
        random = streams.generator(self._seed(seed), "paths")
        return Request(
            self.data, size, lambda count: self._theta(count, seed), random, latent, self._memory
        )

    @cached_property
    def _memory(self) -> dict[str, Any]:
        return {}

    def _prediction(
        self, found: PathDraws, dates: Dates | None = None, start: int = 0
    ) -> Prediction:
        own = found._asdict()
        own["_first"] = own.pop("first")
        return Prediction(**own, dates=dates, _posterior=self, _start=start)

    def _labelled(self, found: PathDraws, named: Labelled) -> Prediction:
        return replace(self._prediction(found), labels=named.labels, _roles=named.roles)

    def _heading(self) -> str:
        record, n = self.record, np.count_nonzero(~np.isnan(self.data))
        return (
            f"{record.settings['model']}, n = {n}, method {record.method}: "
            f"ESS {self.ess:.0f} in {record.elapsed:.2f} s (seed {record.seed})"
        )

    def _table(self) -> tuple[list[str], list[list[str | float]]]:
        return self.summary(0.9)._table()

    def _notes(self) -> list[str]:
        record = self.record
        notes = (
            [f"fixed: {', '.join(f'{name} = {value:g}' for name, value in record.fixed.items())}"]
            if record.fixed
            else []
        )
        notes += [f"by {record.route}"] if record.route else []
        if record.components and "correction_shift" not in record.details:
            notes.append(f"components: {', '.join(record.components)}")
        notes += [f"note: {message}" for message in record.notes]
        return notes + [f"warning: {message}" for message in record.warnings]

    def __repr__(self) -> str:
        return "\n".join([self._heading(), text_table(*self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), *self._table(), self._notes())


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read a file written by `Posterior.save`. Nothing in it is run as code.

    Parameters
    ----------
    path
        Of the file.

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or from a newer release.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from mcsabc import fit, models
    >>> model, theta = models.NoisyAR1(), {"tau2": 1, "gamma": 0.8, "sigma2": 0.5}
    >>> posterior = fit(model, model.simulate(theta, 300, seed=1), seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     posterior.save(path := pathlib.Path(folder, "fit.mcsabc"))
    ...     load(path).names
    ('tau2', 'gamma', 'sigma2')
    """
    return saving.read(path, Posterior)
