"""Models that are a latent Gaussian process seen through an observation law."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import scores
from .._base import limits, validate
from .._base.kernels import Machine
from .._base.space import Parameter, Space
from .._base.types import Floats, Mask, Theta, rows_in
from .._contract.model import Freezing, Model, Problem
from .._contract.settings import Estimator
from .._engine.task import Sum, Task
from ..scores._cells import Binning
from ..scores._conditional import Conditional, Neighbours
from ..scores._estimated import Draws, EstimatedLikelihood
from ..scores._freezer import Freezer, estimator_kind
from ..scores._gaussian import GaussianLikelihood, quadratic_piece
from ..scores._layouts import Component, Field, Layout, Series, Tuples
from ..scores._stencil import Stencil
from ..scores._summary import Piece, Summary
from . import _exact
from ._laws import Gaussian, Law, Units, Volatility
from ._matern import Matern
from ._processes import AR1, LongMemory, Process
from ._regressors import Regressors
from ._signal import Signal

#: Up to this many sites, a Gaussian field conditions on all earlier ones.
_DENSE_SITES = 300
#: Cells and quasi-random draws for composite likelihoods of the observed data.
_LIKELIHOOD_CELLS, _LIKELIHOOD_DRAWS = 64, 256


class LatentModel(Model):
    def __init__(self, process: Process, law: Law, regressors: Regressors | None = None) -> None:
        self._process, self._law = process, law
        self._regressors = Regressors() if regressors is None else regressors
        own = [*process.parameters(1.0), *law.parameters(1.0, Units())]
        self._regressors.check_names(["intercept", *(parameter.name for parameter in own)])

    def _parameters(self, data: Floats | None = None, units: Units = Units()) -> list[Parameter]:  # noqa: B008
        rough = None if data is None else self._law.rough_signal(data, self._regressors.trials)
        gaussian = isinstance(self._law, Gaussian)
        regression: list[Parameter] = []
        variance = units.scale**2 if gaussian else 1.0
        if self._law.regression:
            regression, variance = self._regressors.parameters(rough, gaussian=gaussian)
        return [
            *self._process.parameters(variance),
            *self._law.parameters(variance, units),
            *regression,
        ]

    def _admissible(self, theta: Theta) -> Mask | bool:
        return self._process.admissible(theta)

    def _shape(self, n: Any) -> tuple[int, ...]:
        known = self._regressors.length
        if n is None and known is None:
            raise TypeError("n, the length of the series, is needed")
        length = validate.whole(known if n is None else n, "n", 1, limits.OBSERVATIONS)
        if known not in (None, length):
            raise ValueError(
                f"the model has {known} sites or rows of covariates, so the data cannot "
                f"have {length} values"
            )
        return (length,)

    def _signal(self, observed: Mask, units: Units) -> Signal:
        return Signal(self._process, self._law, self._regressors, observed, units)

    def _units_at(self, theta: Theta) -> Units:
        """Units that keep simulations at these values within single precision."""
        if isinstance(self._law, Volatility):
            return Units(0.0, float(np.sqrt(np.median(theta["sigma2"]))))
        if not isinstance(self._law, Gaussian):
            return Units()
        variance = self._process.covariance(theta, np.zeros(1))[:, 0] + self._law.variance(
            theta, Units()
        )
        return Units(
            float(np.median(self._law.level(theta, Units()))), float(np.sqrt(np.median(variance)))
        )

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        units = self._units_at(theta)
        signal = self._signal(np.ones(shape, dtype=bool), units)
        signal.exact_range = "phi" in theta and np.ptp(theta["phi"]) == 0
        data = signal.run(theta, np.arange(rows_in(theta), dtype=np.uint64), seed, machine, None)
        return data * units.scale + units.centre

    def _leading(self, theta: Mapping[str, float], count: int, most: int, seed: int) -> Floats:
        known = self._regressors.length
        if known is not None and most > known:
            raise ValueError(
                f"sizes must be at most {known}, the model's sites or rows of covariates"
            )
        data = self.simulate(theta, known or count, seed=seed)
        data[count:] = np.nan
        return data

    def _bind(self, data: Any) -> "LatentProblem":
        return LatentProblem(self, data)


class LatentProblem(Problem):
    model: LatentModel

    def __init__(self, model: LatentModel, data: Any) -> None:
        self.model, self.data = model, validate.vector(data, "data", gaps=True)
        law, process, regressors = model._law, model._process, model._regressors
        validate.informative(self.data)
        model._shape(len(self.data))
        law.check(self.data, regressors.trials)
        observed = ~np.isnan(self.data)
        regressors.check_rank(observed)
        units = law.units(self.data[observed])
        self.parameters, self.advice = model._parameters(self.data, units), law.advice
        self.signal = model._signal(observed, units)
        #: The data in the kernels' units, with zeros in the gaps.
        self.values = np.where(observed, (self.data - units.centre) / units.scale, 0.0)
        self.layout: Layout = (
            Field(observed, process.sites) if isinstance(process, Matern) else Series(observed)
        )
        self.gaussian = isinstance(law, Gaussian)
        #: Whether a tuple's law depends on its lags alone, so that its score can be tabulated.
        self.stationary = isinstance(self.layout, Series) and not regressors

    def space(self, prior: Mapping[str, Any] | None) -> Space:
        space = super().space(prior)
        self.model._check(space.fixed, self.data.shape)
        self.signal.exact_range = "phi" in space.fixed
        return space

    def check_stack(
        self, stack: Sequence[Component], estimator: Estimator, free: Sequence[str]
    ) -> None:
        tuples = [component for component in stack if component.kind != "conditional"]
        for component in tuples:
            estimator_kind(self, component, estimator)
        if "rho" in free and isinstance(self.signal.law, Volatility) and len(tuples) == len(stack):
            raise ValueError(
                "only scores.conditional() sees the sign of returns, which leverage needs; "
                "add it to the scores, or fix rho"
            )

    def release(self) -> None:
        if isinstance(self.signal.process, Matern):
            self.signal.process.forget()

    def default_scores(self) -> scores.Scores:
        return scores.conditional() + scores.pairwise()

    def near_pairs(self) -> scores.Scores:
        series = isinstance(self.layout, Series)
        return scores.pairwise(lags=range(1, 4) if series else None)

    def components(self, given: scores.Scores | None) -> list[Component]:
        components = self.layout.components(given or self.default_scores())
        if not self.gaussian and any(component.kind == "differences" for component in components):
            raise ValueError(
                f"scores.differences() needs a Gaussian model, which {self.model!r} is not; use "
                "onewise(), pairwise(), consecutive(k) or conditional()"
            )
        return components

    @cached_property
    def _all_sites(self) -> Tuples | None:
        """For a Gaussian field, the observed sites as one tuple."""
        process = self.signal.process
        if not (self.gaussian and isinstance(process, Matern)):
            return None
        seen = np.flatnonzero(self.layout.observed)
        return Tuples(
            1,
            process.distances[np.ix_(seen, seen)][None],
            lambda: (seen[None], np.zeros(1, dtype=np.intp)),
        )

    @property
    def _dense(self) -> Tuples | None:
        return self._all_sites if self.layout.observed.sum() <= _DENSE_SITES else None

    @cached_property
    def _conditional(self) -> Conditional:
        filtered = isinstance(self.signal.process, AR1 | LongMemory)
        return Conditional(
            self.signal, self.values, None if filtered else Neighbours.of(self.layout)
        )

    def conditional_piece(self, stencil: Stencil) -> Piece:
        if self._dense:
            return quadratic_piece(self.signal, stencil, [self._dense], "conditional")
        return self._conditional.piece(stencil)

    def _likelihoods(self, component: Component, estimator: Estimator, seed: int) -> list[Task]:
        if component.kind == "conditional":
            return [
                GaussianLikelihood(self.signal, self.values, self._dense, "")
                if self._dense
                else self._conditional
            ]
        if self.gaussian:
            component.check_listable()
            return [
                GaussianLikelihood(self.signal, self.values, group, component.kind)
                for group in component.groups
            ]
        draws = Draws(estimator.draws or _LIKELIHOOD_DRAWS, seed, estimator.draws is not None)
        binning = None
        if self.stationary and estimator.kind != "direct":
            binning = Binning.of(
                self.values[self.layout.observed], _LIKELIHOOD_CELLS, folded=self.signal.law.folded
            )
        return [EstimatedLikelihood(self.signal, self.values, component, draws, binning)]

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> Task:
        return Sum(
            [
                (part.weight, task)
                for part in components
                for task in self._likelihoods(part, estimator, seed)
            ]
        )

    def freezer(self, freezing: Freezing) -> Callable[[Sequence[Component]], Summary]:
        return Freezer(self, freezing)

    def exact(self) -> Task | None:
        process, law = self.signal.process, self.signal.law
        if self._all_sites:
            return GaussianLikelihood(self.signal, self.values, self._all_sites, "")
        if self.gaussian:
            return (
                _exact.Fractional(self.signal, self.values)
                if isinstance(process, LongMemory)
                else self._conditional
            )
        if type(process) is AR1 and not (isinstance(law, Volatility) and law.leverage):
            return _exact.Grid(self.signal, self.values)
        return None

    def particle_filter(self) -> Callable[[int], Task] | None:
        if not self.signal.process.markov:
            return None
        return lambda particles: _exact.Particles(self.signal, self.values, particles)
