"""Independent clusters of equally correlated normals.

Each of its composite likelihoods is ``a sum(y^2) + b sum(y)^2 + c`` within a cluster, so all the
pairs cost no more than the observations.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core, scores
from .._base import kernels, limits, validate
from .._base.kernels import Machine
from .._base.priors import Parameter
from .._base.types import Floats, Indices, Theta, rows_in
from .._contract.model import Model, Problem, ScorePoint
from .._contract.scoring import Pointwise
from .._contract.settings import Estimator
from .._engine.task import Likelihood, Sum, Task
from ..scores._layouts import ClusterLayout, Component
from ..scores._summary import KernelSummary, Piece, Source, Summary
from . import _defaults
from ._latent.gaussian import no_terms, terms
from ._mistakes import level_without_intercept


def _parameters(variance: float, size: int) -> list[Parameter]:
    return [_defaults.scale("sigma2", variance), _defaults.bounded("rho", -1 / (size - 1), 1, 0.3)]


def _coefficients(kind: str, theta: Theta, unit: float, sizes: Floats) -> Floats:
    """(a, b, c) by rows by clusters of these observed `sizes`."""
    variance, rho = theta["sigma2"][:, None] / unit, theta["rho"][:, None]
    within, pairs = variance * (1 - rho), sizes * (sizes - 1) / 2
    if kind == "onewise":
        parts = (1 / variance, 0 * variance, sizes * np.log(variance))
    elif kind == "differences":
        parts = (sizes / (2 * within), -1 / (2 * within), pairs * np.log(2 * within))
    elif kind == "pairwise":
        scale = within * (1 + rho)
        parts = ((sizes - 1 + rho) / scale, -rho / scale, pairs * np.log(variance * scale))
    else:
        between = 1 + (sizes - 1) * rho
        parts = (
            1 / within,
            -rho / (within * between),
            (sizes - 1) * np.log(within) + np.log(variance * between),
        )
    return np.asarray(-0.5 * np.array(np.broadcast_arrays(*parts)))


class _ClusterLikelihood(Likelihood):
    def __init__(self, kind: str, values: Floats, sizes: Floats, unit: float) -> None:
        self._kind, self._unit = kind, unit
        self._sizes, groups = np.unique(sizes, return_inverse=True)
        sums = (np.square(values).sum(axis=1), values.sum(axis=1) ** 2, np.ones(len(values)))
        self._sums = np.array([np.bincount(groups, part) for part in sums])

    def evaluate(self, theta: Theta) -> Floats:
        return np.asarray(
            np.einsum(
                "krs,ks->r", _coefficients(self._kind, theta, self._unit, self._sizes), self._sums
            )
        )


class _ClusterSource(Source):
    def __init__(self, design: kernels.Design, size: int, unit: float) -> None:
        self._design, self._size, self._unit = design, size, unit

    @cached_property
    def _simulator(self) -> _core.Simulator:
        return _core.Simulator(self._design, "exchangeable", self._size)

    def run(
        self, theta: Theta, indices: Indices, seed: int, machine: Machine, stack: _core.Stack | None
    ) -> Floats:
        rho = theta["rho"]
        sds = np.sqrt(
            theta["sigma2"] / self._unit * np.array([1 - rho, 1 + (self._size - 1) * rho])
        )
        rows = kernels.Parameters.noiseless(len(rho), {"within": sds[0], "between": sds[1]})
        return self._simulator.run(machine, (rows, indices, seed), [], stack)


class Equicorrelated(Model):
    """Rows of q zero-mean normals with variance `sigma2` and correlation `rho`. Data is n by q.

    Examples
    --------
    >>> Equicorrelated().simulate({"sigma2": 1, "rho": 0.5}, (30, 4), seed=1).shape
    (30, 4)
    """

    def _parameters(self) -> list[Parameter]:
        return _parameters(1.0, 2)

    def _check(self, values: Mapping[str, float], shape: tuple[int, ...]) -> None:
        _parameters(1.0, shape[1])[1].checked(values["rho"])

    def _shape(self, n: Any) -> tuple[int, ...]:
        if np.shape(n) != (2,):
            raise TypeError(f"Equicorrelated needs n=(rows, columns), not {n!r}")
        rows = validate.whole(n[0], "the number of rows", 1, limits.OBSERVATIONS)
        return rows, validate.whole(n[1], "the number of columns", 2, limits.OBSERVATIONS // rows)

    def _simulate(
        self, theta: Theta, shape: tuple[int, ...], seed: int, machine: Machine
    ) -> Floats:
        unit = float(np.median(theta["sigma2"]))
        source = _ClusterSource(kernels.Design.plain(math.prod(shape)), shape[1], unit)
        data = source.run(theta, np.arange(rows_in(theta), dtype=np.uint64), seed, machine, None)
        return math.sqrt(unit) * data.reshape(-1, *shape)

    def _leading(self, theta: Mapping[str, float], count: int, most: int, seed: int) -> Floats:
        # Clusters are independent, so the rate does not depend on their size.
        return self.simulate(theta, (count, 2), seed=seed)

    def _advice(self, feature: str, high: bool) -> str:
        return "check that the columns have mean zero and equal variances, and look for outliers"

    def _paths(self) -> None:
        return None

    def _bind(self, data: Any) -> Problem:
        return _ClusterProblem(self, validate.numbers_in(data, "data", gaps=True))


class _ClusterProblem(Problem):
    def __init__(self, model: Equicorrelated, data: Floats) -> None:
        validate.informative(data)
        if data.ndim != 2 or data.shape[1] < 2:
            raise ValueError(
                "data must be n by q, with a row for each cluster and q >= 2, not of "
                f"shape {data.shape}"
            )
        self.model, self.data = model, data
        self.doubts = level_without_intercept(data.ravel())
        observed = ~np.isnan(data)
        self._unit = float(np.mean(data[observed] ** 2))
        self.parameters = _parameters(self._unit, data.shape[1])
        self._values = np.where(observed, data, 0.0) / math.sqrt(self._unit)
        self._sizes = observed.sum(axis=1).astype(float)
        self._design = kernels.Design(observed.ravel(), kernels.singles(np.zeros((data.size, 0))))
        self._full = self._likelihood("conditional")

    def default_scores(self) -> scores.Scores:
        return scores.conditional() + scores.onewise() + scores.pairwise()

    def _components(self, given: scores.Scores | None) -> list[Component]:
        return ClusterLayout(self._design.observed).components(given or self.default_scores())

    def multiplicity(self, component: Component) -> float:
        return 1.0 if component.kind in ("onewise", "conditional") else self.data.shape[1] - 1.0

    def _likelihood(self, kind: str) -> Task:
        return _ClusterLikelihood(kind, self._values, self._sizes, self._unit)

    def composite(self, components: Sequence[Component], estimator: Estimator, seed: int) -> Task:
        return Sum([(part.weight, self._likelihood(part.kind)) for part in components])

    def check_stack(
        self, stack: Sequence[Component], estimator: Estimator, free: Sequence[str]
    ) -> None:
        validate.one_of(estimator.kind, "Estimator.kind for Equicorrelated", ("auto", "analytic"))

    def _constants(self) -> Floats:
        return np.asarray(-0.5 * math.log(2 * math.pi * self._unit) * self._sizes)

    def log_constant(self) -> float:
        return float(self._constants().sum())

    def pointwise(self, centre: Theta, particles: int, machine: Machine) -> Pointwise:
        squares, sums = np.square(self._values).sum(axis=1), self._values.sum(axis=1) ** 2

        def terms(theta: Theta, machine: Machine) -> Floats:
            a, b, c = _coefficients("conditional", theta, self._unit, self._sizes)
            return np.where(self._sizes > 0, a * squares + b * sums + c + self._constants(), np.nan)

        return Pointwise(terms, "held-out rows")

    def approximate(self) -> Task:
        return self._full

    def exact(self) -> Task:
        return self._full

    def particle_filter(self) -> None:
        return None

    def scores_at(self, at: ScorePoint) -> Callable[[Sequence[Component]], Summary]:
        size, sites = self.data.shape[1], np.arange(self.data.size)
        source = _ClusterSource(self._design, size, self._unit)

        def piece(kind: str) -> Piece:
            stencil = at.stencil if kind == "conditional" else at.stencil.narrow
            a, b, c = stencil.contrasts @ _coefficients(
                kind, stencil.theta, self._unit, self._sizes
            )
            squares = terms(sites, sites, np.repeat(a, size, axis=1) * self._design.observed)
            clusters, none = terms(sites[::size], sites[size - 1 :: size], b), no_terms(len(a))
            statistic = kernels.Quadratic(kernels.singles(0 * sites), none, squares, none, clusters)
            return Piece(statistic, np.eye(len(a)), c.sum(axis=1))

        return lambda components: KernelSummary(
            source, self._design, self._values.ravel(), [piece(part.kind) for part in components]
        )
