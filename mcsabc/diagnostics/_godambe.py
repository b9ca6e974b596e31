"""The information in a stack of scores (the paper's Theorem 1), by simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import streams, validate
from .._base.types import Floats, Seed
from .._base.weighted import even, whitener
from .._contract.settings import Estimator
from .._engine.machine import serial_blas
from .._results.display import Result, Rows, label_ticks
from ..models import Model
from ..scores import Scores
from ..scores._summary import Summary
from ._bench import Bench

#: Groups of simulations for the jackknife.
_GROUPS = 20
#: Steps move the most sensitive score by about this many of its standard deviations.
_STEP_IN_SDS = 0.5
#: Exact likelihoods evaluated for the Fisher information, each at a stencil.
_FISHER_SETS = 200


def _slopes(bench: Bench, summary: Summary, count: int, sds: Floats) -> Floats:
    """Data sets by columns by parameters: each one's natural-scale slope, by common random
    numbers."""

    def difference(step: Floats, sets: int) -> Floats:
        up, down = (
            bench.at(summary, sets, bench.point + sign * step, common=True) for sign in (1, -1)
        )
        return (up - down) / 2

    slopes = []
    for k, axis in enumerate(np.eye(bench.space.size)):
        moved = np.abs(
            difference(0.02 * axis, 256).mean(axis=0) / np.where(sds > 0, sds, np.inf)
        ).max()
        step = float(np.clip(0.02 * _STEP_IN_SDS / max(moved, 1e-12), 1e-4, 0.1))
        slopes.append(difference(step * axis, count) / (step * bench.space.slopes(bench.point)[k]))
    return np.stack(slopes, axis=-1)


def _weights(scores: Floats, slope: Floats) -> Floats:
    """D' J^+, with the Wishart factor that makes an inverted sample covariance unbiased."""
    matrix = whitener(scores, even(len(scores)))
    return np.asarray(
        slope.T @ matrix @ matrix.T * (len(scores) - matrix.shape[1] - 2) / (len(scores) - 1)
    )


def _information(scores: Floats, slopes: Floats) -> Floats:
    # Slopes from two halves, as the square of one noisy estimate would be too large.
    half = len(slopes) // 2
    product = _weights(scores, slopes[:half].mean(axis=0)) @ slopes[half:].mean(axis=0)
    return np.asarray((product + product.T) / 2)


def _with_error(scores: Floats, slopes: Floats, subsets: Sequence[Any]) -> tuple[Floats, Floats]:
    """The information of each subset of the columns, and its grouped jackknife error."""
    grouped = (
        slopes[: len(slopes) // _GROUPS * _GROUPS]
        .reshape(_GROUPS, -1, *slopes.shape[1:])
        .mean(axis=1)
    )

    def without(group: int) -> Floats:
        rows, kept = (
            scores[np.arange(len(scores)) % _GROUPS != group],
            grouped[np.arange(_GROUPS) != group],
        )
        return np.array([_information(rows[:, some], kept[:, some]) for some in subsets])

    return without(-1), np.std([without(group) for group in range(_GROUPS)], axis=0) * np.sqrt(
        _GROUPS - 1
    )


def _weights_with_error(scores: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    def without(group: int) -> Floats:
        rows, kept = (part[np.arange(len(part)) % _GROUPS != group] for part in (scores, slopes))
        return _weights(rows, kept.mean(axis=0))

    return without(-1), np.std([without(group) for group in range(_GROUPS)], axis=0) * np.sqrt(
        _GROUPS - 1
    )


def _fisher(bench: Bench) -> tuple[Floats, Floats] | None:
    """The mean observed information of simulated data sets, and its Monte Carlo error."""
    problem, space, runner = bench.problem, bench.space, bench.runner
    if problem.exact() is None:
        return None
    step, p = 0.03, space.size
    a, b = np.triu_indices(p, 1)
    moves = step * np.vstack([np.eye(p), np.eye(p)[a] + np.eye(p)[b]])
    theta = space.theta(bench.point + np.vstack([np.zeros(p), moves, -moves]))
    slopes, found = space.slopes(bench.point), []
    bend = (space.slopes(bench.point + 1e-4) - space.slopes(bench.point - 1e-4)) / 2e-4 / slopes
    count = max(20, min(_FISHER_SETS, 10**6 // problem.data.size))
    size: Any = problem.data.shape if problem.data.ndim > 1 else len(problem.data)
    for data in problem.model.simulate(
        bench.values, size, seed=streams.derived(runner.seed, "fisher"), size=count
    ):
        if np.ptp(data) == 0:
            continue
        likelihood = problem.model._bind(data).exact()
        assert likelihood is not None
        values = runner.evaluate(likelihood, theta)
        up, down = (values[1:] - values[0]).reshape(2, -1)
        bends = -(up + down) / step**2
        curvature = np.diag(bends[:p] + bend * (up - down)[:p] / (2 * step))
        curvature[a, b] = curvature[b, a] = (bends[p:] - bends[a] - bends[b]) / 2
        found.append((curvature / np.outer(slopes, slopes), (up - down)[:p] / (2 * step * slopes)))
    curvatures, gradients = (np.array(part) for part in zip(*found, strict=True))
    # The score has mean zero and explains much of the curvature's noise: a control variate.
    design, flat = (
        np.column_stack([np.ones(len(gradients)), gradients * slopes]),
        curvatures.reshape(len(gradients), -1),
    )
    fitted = np.linalg.lstsq(design, flat)[0]
    error = (flat - design @ fitted).std(axis=0, ddof=p + 1) / np.sqrt(len(flat))
    return fitted[0].reshape(p, p), error.reshape(p, p)


def _ratio(information: Floats, reference: Floats) -> Floats:
    """The ratio of determinants, as the paper's relative efficiency."""
    scale = np.outer(*[np.abs(np.diag(reference)) ** -0.5] * 2)
    return np.asarray(
        np.maximum(np.linalg.det(information * scale) / np.linalg.det(reference * scale), 0.0)
    )


def _standard_errors(information: Floats) -> Floats:
    """Infinite where the information is singular."""
    size = np.sqrt(np.maximum(np.diag(information), 1e-300))
    scaled = information / np.outer(size, size)
    if np.linalg.eigvalsh(scaled)[0] < 1e-7:
        return np.full(len(size), np.inf)
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(scaled))) / size)


@dataclass(frozen=True, repr=False)
class Godambe(Result):
    """Information matrices for the whole data set, on the natural scale, ordered as `names`.

    Each ``_error`` holds the Monte Carlo standard errors of the entries.
    """

    names: tuple[str, ...]
    components: tuple[str, ...]
    #: ``cumulative[k]`` is of the first k + 1 components, optimally combined.
    cumulative: Floats
    cumulative_error: Floats
    #: Of the sum of all the components; None for a model with summaries of its own.
    equal_weight: Floats | None
    equal_weight_error: Floats | None
    #: None where the likelihood cannot be computed.
    fisher: Floats | None
    fisher_error: Floats | None
    #: W*: parameters by stacked scores, each score being a natural-scale gradient summed over
    #: tuples.
    weights: Floats
    weights_error: Floats
    #: ``without[k]`` is of the whole stack less its component k; empty if it has only one.
    without: Floats = field(default_factory=lambda: np.empty(0))
    without_error: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def standard_errors(self) -> dict[str, Floats]:
        """Of the ``"stack"``, of the ``"equal weights"``, and ``"without NAME"`` for each."""
        matrices = {"stack": self.cumulative[-1], "equal weights": self.equal_weight}
        matrices |= {
            f"without {name}": own for name, own in zip(self.components, self.without, strict=False)
        }
        return {name: _standard_errors(own) for name, own in matrices.items() if own is not None}

    @property
    def efficiency(self) -> Floats | None:
        """The determinant of each of `cumulative` over that of `fisher`."""
        return None if self.fisher is None else _ratio(self.cumulative, self.fisher)

    def _table(self) -> tuple[list[str], Rows]:
        named: list[tuple[Any, ...]] = [
            (f"+ {name}", *pair)
            for name, *pair in zip(
                self.components, self.cumulative, self.cumulative_error, strict=True
            )
        ]
        named += [
            (f"without {name}", *pair)
            for name, *pair in zip(self.components, self.without, self.without_error, strict=False)
        ]
        named += [
            ("equal weights", self.equal_weight, self.equal_weight_error),
            ("full likelihood", self.fisher, self.fisher_error),
        ]
        rows: Rows = [
            [
                name,
                *_standard_errors(matrix),
                *([] if self.fisher is None else [float(_ratio(matrix, self.fisher))]),
                f"{np.max(np.diag(error) / np.maximum(np.diag(matrix), 1e-300)):.1%}",
            ]
            for name, matrix, error in named
            if matrix is not None and error is not None
        ]
        return [
            "",
            *(f"se({name})" for name in self.names),
            *["efficiency"] * (self.fisher is not None),
            "MC error",
        ], rows

    def _draw(self, axes: Any) -> None:
        reference = self.cumulative[-1] if self.fisher is None else self.fisher
        axes.plot(_ratio(self.cumulative, reference), "o-", label="stacked up to it")
        if len(self.without):
            axes.plot(_ratio(self.without, reference), "v", label="the whole stack without it")
        if self.equal_weight is not None:
            axes.axhline(
                float(_ratio(self.equal_weight, reference)),
                color="grey",
                ls="--",
                label="all, equal weights",
            )
        label_ticks(axes.xaxis, self.components)
        axes.set(
            xlabel="component",
            ylabel=f"efficiency against the {'stack' if self.fisher is None else 'likelihood'}",
        )


def natural_scores(bench: Bench, summary: Summary) -> Floats:
    """Factors that turn each column into a natural-scale gradient; 1 for a user's summaries."""
    parts, factors = (
        zip(bench.components, summary.widths, strict=True),
        1 / bench.space.slopes(bench.point),
    )
    return np.concatenate(
        [np.ones(width) if part.kind == "summary" else factors for part, width in parts]
    )


def _measure(bench: Bench, summary: Summary, simulations: int) -> tuple[Floats, Floats]:
    simulations = validate.whole(simulations, "simulations", 1000 + 10 * sum(summary.widths), 10**7)
    validate.result_size(simulations * sum(summary.widths) * bench.space.size, "the simulations")
    scores = bench.at(summary, simulations)
    units = natural_scores(bench, summary)
    return scores * units, _slopes(bench, summary, simulations // 4, scores.std(axis=0)) * units[
        :, None
    ]


def godambe(
    model: Model,
    theta: Mapping[str, float],
    scores: Scores | Sequence[str] | None = None,
    *,
    free: Sequence[str] | None = None,
    seed: Seed = None,
    n: int | tuple[int, int] | None = None,
    simulations: int = 40_000,
    estimator: Estimator | None = None,
) -> Godambe:
    """The Godambe information of a stack: component by component, summed, and without each.

    Parameters
    ----------
    model
        One of `mcsabc.models`.
    theta
        A value for every parameter.
    scores
        From `mcsabc.scores`, or a list of the names of the model's own components. None is all of
        those.
    free
        The parameters to be estimated; by default all.
    seed
        By default a new one.
    n
        The size of a data set, as for `Model.simulate`.
    simulations
        For the scores' covariance. Each parameter's slope takes half as many again.
    estimator
        As for `fit`.

    Examples
    --------
    >>> from mcsabc import models, scores
    >>> theta = {"tau2": 1, "gamma": 0.8, "sigma2": 0.5}
    >>> found = godambe(models.NoisyAR1(), theta, scores.pairwise(lags=[1, 2, 3]), n=200, seed=1)
    >>> len(found.cumulative)
    3
    """
    with serial_blas():
        bench = Bench(model, theta, scores, free, seed, n=n, estimator=estimator)
        summary = bench.summary()
        values, slopes = _measure(bench, summary, simulations)
        places, size = range(len(summary.widths)), bench.space.size
        owners = np.repeat(places, summary.widths)
        cumulative = _with_error(values, slopes, [owners <= k for k in places])
        equal: tuple[Any, Any] = (None, None)
        add = np.hstack(
            [
                (part.kind != "summary") * part.weight * np.eye(size, width)
                for part, width in zip(bench.components, summary.widths, strict=True)
            ]
        )
        if add.any():
            matrix, error = _with_error(values @ add.T, add @ slopes, [slice(None)])
            equal = (matrix[0], error[0])
        fisher: tuple[Any, Any] = _fisher(bench) or (None, None)
        names = tuple(part.name for part in bench.components)
        return Godambe(
            bench.space.names,
            names,
            *cumulative,
            *equal,
            *fisher,
            *_weights_with_error(values, slopes),
            *_with_error(values, slopes, [owners != k for k in places if len(places) > 1]),
        )


@dataclass(frozen=True, repr=False)
class InformationCurve(Result):
    """The whole stack's information when its scores are taken at each of `values` of `name`."""

    name: str
    truth: float
    values: Floats
    names: tuple[str, ...]
    information: Floats
    information_error: Floats
    #: Each determinant over that with the scores taken at the truth.
    efficiency: Floats

    def _table(self) -> tuple[list[str], Rows]:
        rows: Rows = [
            [value, *_standard_errors(matrix), ratio]
            for value, matrix, ratio in zip(
                self.values, self.information, self.efficiency, strict=True
            )
        ]
        return [
            f"{self.name} in the scores",
            *(f"se({name})" for name in self.names),
            "efficiency",
        ], rows

    def _draw(self, axes: Any) -> None:
        axes.plot(self.values, self.efficiency, "o-")
        axes.axvline(self.truth, color="grey", ls="--", label="truth")
        axes.set(
            xlabel=f"{self.name} at which the scores are taken",
            ylabel="efficiency against scores at the truth",
        )


def information_curve(
    model: Model,
    theta: Mapping[str, float],
    scores: Scores | None,
    name: str,
    values: Sequence[float],
    *,
    free: Sequence[str] | None = None,
    seed: Seed = None,
    n: int | tuple[int, int] | None = None,
    simulations: int = 10_000,
) -> InformationCurve:
    """What a poor point estimate costs: the open question of the paper's discussion.

    Data come from `theta`, while the scores are taken with the free parameter `name` at each of
    `values`.

    Parameters
    ----------
    model, theta, scores, free, seed, n, simulations
        As for `godambe`.
    name, values
        A free parameter, and the values of it at which to take the scores.
    """
    with serial_blas():
        bench = Bench(model, theta, scores, free, seed, n=n)
        validate.one_of(name, "name", bench.space.names)
        places, found = validate.vector(values, "values"), []
        if not 0 < len(places) <= 1000:
            raise ValueError("values must hold from 1 to 1,000 numbers")
        points = [
            bench.unconstrained(
                model._values(bench.values | {name: value}, bench.problem.data.shape)
            )
            for value in places.tolist()
        ]
        for point in (bench.point, *points):
            # The same simulations for every point make the curve smooth.
            bench.restart()
            summary = bench.summary(point)
            found.append(_with_error(*_measure(bench, summary, simulations), [slice(None)]))
        information, errors = (np.concatenate(part) for part in zip(*found, strict=True))
        return InformationCurve(
            name,
            bench.values[name],
            places,
            bench.space.names,
            information[1:],
            errors[1:],
            _ratio(information[1:], information[0]),
        )
