"""Checks the request, and averages over the posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from .._base import limits, validate
from .._base.dates import following
from .._base.types import Floats, Theta, rows_in, take
from .._engine.machine import serial_blas
from .._results.prediction import Prediction
from ..models._latent import LatentModel
from ..models._laws import Binomial, Gaussian, Poisson
from ..models._matern import Matern
from ..models._regressors import Regressors
from ..models._user_latent import LatentGaussian
from . import hamiltonian, series
from .densities import Values, level_of, natural, observe
from .fields import Kriging

if TYPE_CHECKING:
    from .._results.posterior import Posterior

#: Draws share a parameter value, and so its factorisation, but never leave fewer values than this.
_FEWEST_VALUES = 25


def has_latent(model: object) -> TypeGuard[LatentModel]:
    """Whether it has a latent process under a law that `densities` knows."""
    return isinstance(model, LatentModel) and not isinstance(model, LatentGaussian)


def latent_model(model: object, action: str, *, spatial: bool | None = None) -> LatentModel:
    if not has_latent(model):
        name = "a Python model" if model is None else type(model).__name__
        raise ValueError(f"{action} needs a built-in series or field, which {name} is not")
    if spatial not in (None, isinstance(model._process, Matern)):
        kind, other = ("fields", "forecast") if spatial else ("time series", "predict")
        raise ValueError(f"{action} is for {kind}; for {type(model).__name__} use {other}()")
    return model


@dataclass(frozen=True)
class _Sample:
    """Rows of the signal, with the parameters behind each."""

    signal: Floats
    theta: Theta
    method: str


class _Request:
    def __init__(
        self, posterior: "Posterior", model: LatentModel, size: int, seed: int | None
    ) -> None:
        self.posterior, self.model, self.seed = posterior, model, seed
        self.size = validate.whole(size, "size", 2, 10**8)
        self.random = np.random.default_rng([posterior._seed(seed), 2])

    def _parameters(self, share: int) -> tuple[Theta, int]:
        """Parameter values, and how many draws each gets: up to `share`."""
        each = max(1, min(share, self.size // _FEWEST_VALUES))
        return self.posterior._theta(-(-self.size // each), self.seed), each

    def _by_value(self, theta: Theta, function: Callable[[Values], Floats]) -> Floats:
        rows = range(rows_in(theta))
        with serial_blas(), np.errstate(over="ignore", invalid="ignore"):
            return np.array(
                [function({k: float(v[row]) for k, v in theta.items()}) for row in rows]
            )

    def _sample(self, latent: Floats, theta: Theta, regressors: Regressors, method: str) -> _Sample:
        """From latent values of shape (parameter values, draws for each, places)."""
        _, each, n = latent.shape
        law = self.model._law
        latent += self._by_value(theta, lambda values: level_of(law, regressors, values, n))[
            :, None
        ]
        rows = np.arange(self.size) // each
        return _Sample(latent.reshape(-1, n)[: self.size], take(theta, rows), method)

    def _method(self) -> str:
        gaussian = isinstance(self.model._law, Gaussian)
        return "conditional simulation" if gaussian else hamiltonian.METHOD

    def series(self, steps: int, future: Regressors | None) -> _Sample:
        """The data's times, `steps` more, and a last one, which leverage needs."""
        model, n = self.model, len(self.posterior.data) + steps + 1
        validate.result_size(self.size * n, f"{self.size} paths (see size)")
        data = np.append(self.posterior.data, np.full(steps + 1, np.nan))
        covariates = {
            name: np.concatenate([past, future.covariates[name] if future else [], past[-1:]])
            for name, past in model._regressors.covariates.items()
        }
        regressors, (theta, each) = Regressors(covariates), self._parameters(min(5 + n // 500, 20))
        seed = int(self.random.integers(2**62))
        if (paths := series.on_grid(model, regressors, data, theta, each, seed)) is not None:
            return self._sample(paths.reshape(-1, each, n), theta, regressors, series.GRID)
        if not isinstance(model._law, Gaussian):
            theta, each = self._parameters(min(10 + n // 500, 20))
        paths = self._by_value(
            theta, lambda values: series.sample(model, regressors, data, values, each, self.random)
        )
        return self._sample(paths, theta, regressors, self._method())

    def field(self, process: Matern, sites: Floats, regressors: Regressors) -> _Sample:
        validate.result_size(self.size * len(sites), f"{self.size} fields (see size)")
        kriging = Kriging(self.model, process, self.posterior.data, sites)
        theta, each = self._parameters(max(5, (len(process.sites) + len(sites)) // 50))
        latent = self._by_value(theta, lambda values: kriging.sample(values, each, self.random))
        return self._sample(latent, theta, regressors, self._method())

    def prediction(
        self, sample: _Sample, kept: slice, latent: bool, trials: Floats | None, **places: Any
    ) -> Prediction:
        validate.one_of(latent, "latent", (False, True))
        law = self.model._law
        if latent:
            quantity, draws = natural(law, sample.signal[:, kept])
        else:
            ahead = sample.signal[:, kept.start :]
            draws = observe(law, sample.theta, ahead, trials, self.random)
            quantity, draws = "observation", draws[:, : kept.stop - kept.start]
        return Prediction(
            quantity=quantity,
            draws=np.ascontiguousarray(draws),
            method=sample.method,
            exact=sample.method != hamiltonian.METHOD,
            _posterior=self.posterior,
            **places,
        )


def _regressors(model: LatentModel, length: int, covariates: Any, **known: Any) -> Regressors:
    """What is known at the new places, checked against what the model had at the old."""
    names = list(model._regressors.covariates)
    if names and covariates is not None:
        # A data frame may hold other columns too.
        offered = getattr(covariates, "columns", covariates)
        if hasattr(covariates, "keys") or hasattr(covariates, "columns"):
            covariates = {name: covariates[name] for name in names if name in offered}
    given = Regressors(covariates, length=length, **known)
    if list(given.covariates) != names:
        wanted = f"{length} new values of each of {names}" if names else "none"
        raise ValueError(f"covariates must match the model's: it needs {wanted}")
    return given


def smooth(posterior: "Posterior", size: int, seed: int | None) -> Prediction:
    model = latent_model(posterior._model(), "smooth")
    request, kept = _Request(posterior, model, size, seed), slice(0, len(posterior.data))
    if isinstance(process := model._process, Matern):
        sample = request.field(process, process.sites, model._regressors)
        return request.prediction(sample, kept, True, None, sites=process.sites.copy())
    return request.prediction(request.series(0, None), kept, True, None, dates=posterior.dates)


def forecast(
    posterior: "Posterior", steps: int, covariates: Any, latent: bool, size: int, seed: int | None
) -> Prediction:
    model = latent_model(posterior._model(), "forecast", spatial=False)
    steps, n = validate.whole(steps, "steps", 1, limits.OBSERVATIONS), len(posterior.data)
    request = _Request(posterior, model, size, seed)
    sample = request.series(steps, _regressors(model, steps, covariates))
    dates = following(posterior.dates, steps)
    return request.prediction(sample, slice(n, n + steps), latent, None, dates=dates, _start=n)


def predict(
    posterior: "Posterior",
    sites: Any,
    known: dict[str, Any],
    latent: bool,
    size: int,
    seed: int | None,
) -> Prediction:
    model = latent_model(posterior._model(), "predict", spatial=True)
    process, law = model._process, model._law
    assert isinstance(process, Matern)
    places, width = validate.numbers_in(sites, "sites"), process.sites.shape[1]
    if places.ndim == 1:
        places = places[:, None] if width == 1 else places[None]
    if places.ndim != 2 or places.shape[1] != width or not 1 <= len(places) <= limits.SITES:
        raise ValueError(
            f"sites must have 1 to {limits.SITES:,} rows of {width} coordinates, "
            f"not shape {places.shape}"
        )
    for name, kind in (("offset", Poisson), ("trials", Binomial)):
        if known[name] is not None and not isinstance(law, kind):
            raise ValueError(f"{type(model).__name__} has no {name}")
    if known["offset"] is None and model._regressors.offset is not None:
        raise ValueError("the model has an offset, so pass one: offset=0 predicts the rate")
    if known["offset"] is not None and np.ndim(known["offset"]) == 0:
        known["offset"] = [known["offset"]] * len(places)
    if isinstance(law, Binomial) and known["trials"] is None:
        if not latent and np.any(model._regressors.trials != 1):
            raise ValueError("pass the trials at the new sites, or latent=True for probabilities")
        known["trials"] = 1
    regressors = _regressors(model, len(places), **known)
    request = _Request(posterior, model, size, seed)
    sample = request.field(process, places, regressors)
    return request.prediction(
        sample, slice(0, len(places)), latent, regressors.trials, sites=places
    )
