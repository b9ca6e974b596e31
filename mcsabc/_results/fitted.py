"""What a posterior holds. Its plots, reports and files need no more than this."""

import zlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._base import streams, validate, weighted
from .._base.dates import Dates
from .._base.joint import Priors
from .._base.space import Space, with_fixed
from .._base.types import Floats, Seed, Theta
from .._contract.model import Model
from .._contract.paths import Paths, TablePaths
from .._contract.record import Record
from .._labels import Index, index_of_times


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted:
    names: tuple[str, ...]
    draws: Floats
    weights: Floats
    ess: float
    record: Record
    model: Model | None
    data: Floats
    dates: Dates | None = None
    #: The time zone of `dates`, which forecasts need across a change of the clocks.
    _zone: str | None = None
    #: The labels of the rows, if they were counted steps and not dates.
    _steps: Floats | None = None
    #: For each free parameter, rows of values and of the prior's density at them.
    _prior_curves: dict[str, Floats]
    #: What the method left for later work, such as measuring the evidence.
    _kept: dict[str, Floats] = field(default_factory=dict)
    #: Those that `fit` was given. A file has only their descriptions.
    _priors: Priors | None = None

    def __post_init__(self) -> None:
        for array in (self.draws, self.weights, self.data):
            array.flags.writeable = False

    def __getitem__(self, name: str) -> Floats:
        if name not in self.names:
            raise KeyError(f"{name!r} is not a free parameter; those are {', '.join(self.names)}")
        return self.draws[:, self.names.index(name)]

    def __contains__(self, name: object) -> bool:
        return name in self.names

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
        """Marginal quantiles, of shape ``np.shape(levels) + (len(names),)``.

        Parameters
        ----------
        levels
            Probabilities, from 0 to 1.
        """
        return weighted.quantiles(self.draws, self.weights, checked_levels(levels))

    def resample(self, size: int | None = None, *, seed: Seed = None) -> Floats:
        """Equally weighted draws, `size` (by default `ess`) by `names`, in random order.

        Parameters
        ----------
        size
            The number of draws.
        seed
            By default the fit's, so that a repeated call gives the same answer.
        """
        size = max(1, round(self.ess)) if size is None else validate.whole(size, "size", 1, 10**8)
        validate.result_size(size * len(self.names), "the sample")
        random = streams.generator(self._seed(seed), "resampling")
        return self.draws[weighted.resample(self.weights, size, random)]

    def _model(self) -> Model:
        if self.model is None:
            raise ValueError(
                "this needs the model, and a Python model is not saved with its posterior; "
                "put it back with dataclasses.replace(posterior, model=model)"
            )
        return self.model

    def _times(self) -> Index | None:
        return index_of_times(self.dates, self._zone, self._steps)

    def _seed(self, seed: Seed) -> int:
        """What is derived from a fit is reproducible by default, through the fit's own seed. The
        data's rises and falls enter too, so that two series' predictions are independent and may
        be added, while a change of unit changes no stream."""
        given = self.record.seed if seed is None else validate.seed_or_new(seed)
        values = self.data[~np.isnan(self.data)]
        return streams.derived(
            given, "results", zlib.crc32(np.packbits(values[1:] > values[:-1]).tobytes())
        )

    def _theta(self, size: int, seed: Seed) -> Theta:
        return with_fixed(self.names, self.resample(size, seed=seed), self.record.fixed)

    def _columns(self) -> dict[str, Floats]:
        weight = unused("weight", self.names)
        return {name: self[name] for name in self.names} | {weight: self.weights}


def unused(name: str, taken: tuple[str, ...]) -> str:
    """`name`, with underscores after it if a parameter has it."""
    while name in taken:
        name += "_"
    return name


def checked_levels(levels: ArrayLike) -> Floats:
    checked = validate.numbers_in(levels, "levels")
    if ((checked < 0) | (checked > 1)).any():
        raise ValueError(f"levels must lie from 0 to 1, not {checked}")
    return checked


def inner_levels(levels: ArrayLike) -> Floats:
    checked = validate.numbers_in(levels, "levels")
    if ((checked < 1e-9) | (checked > 1 - 1e-9)).any():
        raise ValueError(f"levels must lie between 0 and 1, and 1e-9 from either, not {checked}")
    return checked


def paths_of(model: Model | None, action: str, *, spatial: bool | None = None) -> Paths:
    name = "a Python model" if model is None else type(model).__name__
    if model is None or (paths := model._paths()) is None:
        raise ValueError(
            f"{action} needs a model with a latent series or field, which {name} is not"
        )
    if not isinstance(paths, TablePaths) and spatial not in (None, paths.sites is not None):
        kind, other = ("fields", "forecast") if spatial else ("time series", "predict")
        raise ValueError(f"{action} is for {kind}; for {name} use {other}()")
    return paths


def prior_curves(space: Space, draws: Floats) -> dict[str, Floats]:
    curves = {}
    ends = np.sort(draws.T)[:, [len(draws) // 1000, -1 - len(draws) // 1000]].tolist()
    for (name, prior), (low, high) in zip(space.priors.items(), ends, strict=True):
        values = np.linspace(
            max(low - (high - low) / 2, prior.lower), min(high + (high - low) / 2, prior.upper), 258
        )[1:-1]
        curves[name] = np.array([values, np.exp(prior.log_density(values))])
    return curves
