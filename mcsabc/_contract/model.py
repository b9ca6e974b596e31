"""What every model offers its users, and what it offers the samplers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from .._base import streams, validate
from .._base.joint import Priors
from .._base.kernels import Machine
from .._base.priors import Parameter
from .._base.reparametrisation import Reparametriser
from .._base.space import Space
from .._base.types import Floats, Mask, Seed, Theta
from .._engine.machine import local_machine, serial_blas
from .._engine.task import Task
from .._labels import Order, order_of, unlabelled
from ..scores import Scores, pairwise
from ..scores._layouts import Component
from ..scores._stencil import Stencil
from ..scores._summary import Summary, noise_ratios
from .filtering import Filtering
from .held_out import HeldOut
from .hierarchy import Hierarchy
from .interpolation import InterpolatedLikelihood, Rung
from .paths import Paths
from .scoring import Pointwise
from .settings import Estimator
from .stepping import Stepping


@dataclass(frozen=True)
class ScorePoint:
    """All that fixes the scores as functions of a data set."""

    stencil: Stencil
    estimator: Estimator
    seed: int
    machine: Machine


@dataclass(frozen=True)
class Reference:
    """A log-likelihood that can correct a cheaper one. An estimate gives two independent values."""

    EXACT: ClassVar[str] = "the exact likelihood"
    ESTIMATED: ClassVar[str] = "an unbiased estimate of the likelihood"
    EP: ClassVar[str] = "expectation propagation"

    name: str
    task: Task
    #: Why it may itself be off.
    doubt: str = ""


class Problem(ABC):
    """A model bound to checked data. Samplers see nothing else of it."""

    model: "Model"
    #: In the user's units and shape, with NaN in the gaps.
    data: Floats
    parameters: Sequence[Parameter]
    reparametrisers: Sequence[Reparametriser] = ()
    #: What is suspicious about the data.
    doubts: Sequence[str] = ()
    #: Whether the scores are close to normal and linear in the free coordinates, though no
    #: likelihood is at hand to guide ABC.
    nearly_linear = False
    #: Whether the components are a user's functions, which must be tested.
    users_components = False
    #: Whether the default has no use for scores, whatever the priors.
    always_interpolated = False
    #: Whether ABC has anything to compare simulations by.
    has_summaries = True
    _estimated_kind: Literal["direct", "table"] = "direct"

    def space(self, prior: Priors | None) -> Space:
        model = self.model
        return Space(self.parameters, prior, model._admissible, self.reparametrisers, model._priors)

    @abstractmethod
    def default_scores(self) -> Scores | None:
        """None if the model brings summaries of its own."""

    @abstractmethod
    def _components(self, scores: Scores | None) -> list[Component]:
        """Of scores that name none; None gives the model's own."""

    def components(self, scores: Scores | None) -> list[Component]:
        if scores is None or all(term.name is None for term in scores._terms):
            return self._components(scores)
        own, found = {part.name: part for part in self._components(None)}, []
        for term in scores._terms:
            if term.name is None:
                found += self._components(Scores((term,)))
            else:
                validate.one_of(term.name, "scores", own)
                found.append(replace(own[term.name], weight=term.weight))
        return found

    @abstractmethod
    def composite(
        self, components: Sequence[Component], estimator: Estimator, seed: int
    ) -> Task | None:
        """The weighted composite log-likelihood, or None if the model has no densities."""

    @abstractmethod
    def scores_at(self, at: ScorePoint) -> Callable[[Sequence[Component]], Summary]:
        """Makes summaries of stacks, building each component only once."""

    def near_pairs(self) -> Scores:
        """The default for an equally weighted sum, which distant pairs only dilute."""
        return pairwise()

    def initial_components(self, components: Sequence[Component], *, default: bool) -> int:
        """How many leading components Algorithm 1 starts with, in the `default` fit or when asked
        for by name."""
        return 1

    def tempered(self, components: Sequence[Component]) -> list[Component]:
        """Weighted so that their likelihood is about as sharp as the full one."""
        weight = 1 / sum(map(self.multiplicity, components))
        return [replace(part, weight=weight) for part in components]

    def multiplicity(self, component: Component) -> float:
        """How many times the component counts each observation."""
        return max(1.0, component.entries / np.count_nonzero(~np.isnan(self.data)))

    def estimator_noise(
        self, at: ScorePoint, component: Component, draws: int, data_sets: int
    ) -> Floats:
        """For each of the component's scores, the noise from `draws` latent draws over the
        sampling noise."""
        size = at.stencil.space.size
        theta = {
            name: np.repeat(values[:1], data_sets) for name, values in at.stencil.theta.items()
        }
        estimator = Estimator(kind=self._estimated_kind, draws=draws)
        summaries = (
            self.scores_at(
                replace(at, estimator=estimator, seed=streams.derived(at.seed, "noise", k))
            )([component])
            for k in (0, 1)
        )
        work = (theta, np.arange(data_sets, dtype=np.uint64), at.seed, at.machine)
        first, second = (summary(*work)[:, :size] for summary in summaries)
        return noise_ratios(first, second)

    def check_stack(
        self, stack: Sequence[Component], estimator: Estimator, free: Sequence[str]
    ) -> None:
        """Refuse components that cannot be computed as asked, or cannot see a free parameter."""

    def try_functions(self, stack: Sequence[Component], theta: Theta) -> None:
        """Refuse a user's components that are at fault at these values, the first most typical."""

    def thinned(self) -> "Problem":
        """A part of the data that is cheap to simulate, for the test of misfit."""
        return self

    def residuals(self) -> Task | None:
        """For a field: normal scores of its values, each among its predictions from others."""
        return None

    def release(self) -> None:
        """Free what the model has cached for this fit."""

    def conditional_is_close(self, theta: Theta) -> bool:
        """Whether the conditional likelihood is a near copy of the full one around `theta`."""
        return True

    def interpolated(self) -> InterpolatedLikelihood | None:
        """Where a solver can carry the coefficients."""
        return None

    def rough(self) -> Task | None:
        """The cheapest log-likelihood that finds the posterior roughly."""
        return self.thinned().approximate()

    def references(self, centre: Theta, rung: Rung | None = None) -> list[Reference]:
        """Those for around the row `centre`, the best first. With a `rung`, they correct that
        of `interpolated`."""
        return [Reference(Reference.EXACT, exact)] if (exact := self.exact()) else []

    def filtering(self) -> Filtering | None:
        """For a model whose only likelihood is a particle filter's."""
        return None

    def hierarchy(self) -> Hierarchy | None:
        """For a model whose latent values and coefficients are one normal vector."""
        return None

    def log_constant(self) -> float:
        """What the full log-likelihoods leave out, with the data in the user's units."""
        return 0.0

    def factor_filter(self) -> Callable[[int], Task] | None:
        """As `particle_filter`, where the state may only be close to a sum of AR(1) factors."""
        return None

    def direction_scores(self) -> Task | None:
        """For an isotropic field: two scores of each site, of mean zero if directions do not
        matter."""
        return None

    def without(self, rows: Mask) -> "Problem":
        """With these rows of the data as gaps, though they may still serve as regressors."""
        data = self.data.copy()
        data[rows] = np.nan
        return self.model._bind(data)

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        """For parameters around the row `centre`. `particles` is the number in the fit's
        filters."""
        raise ValueError(
            f"a {type(self.model).__name__} has no density, so its fits cannot be compared"
        )

    def stepping(self, time: str | None) -> Stepping:
        """`time` names the column of a table that orders its rows."""
        raise ValueError(
            "backtest is for series with a likelihood, and Additive, not "
            f"{type(self.model).__name__}; for a field, use cross_validate"
        )

    def held_out(self, centre: Theta, machine: Machine) -> HeldOut:
        """For parameters around the row `centre`."""
        raise ValueError(
            f"a {type(self.model).__name__} cannot predict a value from all the others; the "
            "built-in series and fields, and Additive, can"
        )

    @abstractmethod
    def approximate(self) -> Task | None:
        """A cheap log-likelihood close to the full one. Where it is exact, it is `exact()`."""

    @abstractmethod
    def exact(self) -> Task | None:
        """The full log-likelihood, if it can be computed."""

    @abstractmethod
    def particle_filter(self) -> Callable[[int], Task] | None:
        """Makes estimators of the full log-likelihood from a number of particles."""


class LikelihoodFree(Problem):
    """A problem whose full likelihood is out of reach, unless it brings a particle filter."""

    def approximate(self) -> None:
        return None

    def exact(self) -> None:
        return None

    def particle_filter(self) -> Callable[[int], Task] | None:
        return None


class Arranged(NamedTuple):
    """A model and its data with their rows paired and in order."""

    model: "Model"
    data: Any
    calendar: Order | None


def in_order(data: Any, order: Order | None) -> Any:
    """With NaN where there is no row."""
    if order is None:
        return data
    values = validate.numbers_in(data, "data", gaps=True)[order.rows]
    values[order.rows < 0] = np.nan
    return values


class Model(ABC):
    """The base of all models."""

    _user_code = False
    #: Those that a user gave the model.
    _priors: Priors | None = None
    #: Whether rows are steps in time, so that a date without a row is a gap.
    _stepwise = False
    #: Whether its likelihood is a probability, and not a density, where that is known.
    _discrete: bool | None = None
    #: The names of the sites' columns, if they had any.
    _coordinates: tuple[str, ...] = ()
    #: Why a simulation may fail to be finite.
    _failure = "a parameter may be too extreme"

    def _advice(self, feature: str, high: bool) -> str:
        """What to try when the data have more (if `high`) or less of a feature than simulations."""
        return "check the model against the data"

    def _edge_advice(self, name: str, edge: float) -> str:
        """What to try when a posterior piles up at this edge of a parameter's domain."""
        if self._stepwise and edge and (name == "r" or name.startswith(("gamma", "ar"))):
            return (
                "the series may not be stationary: difference it, or give its trend as a covariate"
            )
        return "the data ask for a value that this model does not have, so try another"

    @abstractmethod
    def _parameters(self) -> Sequence[Parameter]:
        """The parameters, with defaults for data of unit scale."""

    @abstractmethod
    def _shape(self, n: Any) -> tuple[int, ...]:
        """The shape of a data set of the size that the user asks for."""

    @abstractmethod
    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        """One data set for each row."""

    @abstractmethod
    def _bind(self, data: Any) -> Problem: ...

    @abstractmethod
    def _paths(self) -> Paths | None:
        """What draws the latent process given the data, if anything can."""

    def _arrange(self, data: Any) -> Arranged:
        data, index = unlabelled(data)
        order = order_of(index, stepwise=self._stepwise)
        return Arranged(self, in_order(data, order), order)

    def _name_coordinates(self, names: Sequence[str]) -> None:
        self._coordinates = tuple(names)

    def _notes(self, theta: Theta, weights: Floats) -> tuple[str, ...]:
        """Remarks for the record of a fit with these draws."""
        return ()

    def _ratios(self) -> tuple[str, Sequence[str]]:
        """What the exponentials of some coefficients are called, and their names."""
        return "", ()

    def _are_finite(self, sets: Floats) -> bool:
        return bool(np.isfinite(sets).all())

    def _like(self, sets: Floats, data: Floats) -> Floats:
        """Simulated data sets as `data` would show them."""
        return np.where(np.isnan(data), np.nan, sets)

    def _admissible(self, theta: Theta) -> Mask | bool:
        """A constraint that joins several parameters."""
        return True

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        """Refuse values, perhaps of some parameters only, that their own domains allow."""

    def _check_complete(self) -> None:
        """Refuse to simulate where the model does not know all that it needs."""

    def _arguments(self) -> dict[str, Any]:
        """The keywords that rebuild the model."""
        return {}

    def _fingerprint(self) -> list[Any]:
        """Arrays and plain values that tell this model from others of its class."""
        values = self._arguments().values()
        return [
            part
            for value in values
            for part in (value.values() if isinstance(value, dict) else [value])
        ]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(parameter.name for parameter in self._parameters())

    def _values(self, theta: Mapping[str, float], shape: tuple[int, ...]) -> dict[str, float]:
        """A checked value for every parameter."""
        if not isinstance(theta, Mapping):
            raise TypeError(f"theta must map the names {', '.join(self.names)} to numbers")
        validate.known_names(theta, self.names, "theta")
        if missing := [name for name in self.names if name not in theta]:
            raise ValueError(f"theta has no value for {', '.join(missing)}")
        values = {part.name: part.checked(theta[part.name]) for part in self._parameters()}
        self._check(values, shape)
        return values

    def _leading(self, theta: Mapping[str, float], count: int, most: int, seed: int) -> Floats:
        """A data set of `count` values, in a study whose largest has `most`."""
        return self.simulate(theta, count, seed=seed)

    def simulate(
        self,
        theta: Mapping[str, float],
        n: int | tuple[int, int] | None = None,
        *,
        seed: Seed = None,
        size: int | None = None,
    ) -> Floats:
        """Draw data from the model.

        Parameters
        ----------
        theta
            A value for every parameter.
        n
            The length of a series, or ``(n, q)`` for `Equicorrelated`. Sites and covariates
            settle it.
        seed
            By default a new one.
        size
            If given, this many data sets are stacked along a first axis, or listed if a model of
            your own makes them of unequal size.

        Examples
        --------
        >>> from mcsabc import models
        >>> models.ARFIMA().simulate({"r": 0.3, "sigma2": 1, "intercept": 0}, 100, size=3).shape
        (3, 100)
        """
        shape = self._shape(n)
        self._check_complete()
        count = 1 if size is None else validate.whole(size, "size", 1, 10**8)
        validate.result_size(count * int(np.prod(shape)), "the simulation")
        rows = {name: np.full(count, value) for name, value in self._values(theta, shape).items()}
        with serial_blas():
            data = self._simulate(rows, shape, validate.seed_or_new(seed), local_machine())
        if not self._are_finite(data):
            raise ValueError(f"the simulation at {dict(theta)} is not finite: {self._failure}")
        return data[0] if size is None else data

    def __repr__(self) -> str:
        def brief(value: Any) -> str:
            if isinstance(value, Mapping):
                return str(list(value))
            return f"<{len(value)} rows>" if isinstance(value, np.ndarray | list) else repr(value)

        given = [
            f"{key}={brief(value)}" for key, value in self._arguments().items() if value is not None
        ]
        return f"{type(self).__name__}({', '.join(given)})"
