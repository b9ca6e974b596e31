"""Diagnostics of a finished fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import validate
from .._base.types import Floats, Seed
from .._base.weighted import even, whitener
from .._engine.machine import serial_blas
from .._results.display import Result, Rows, label_ticks
from .._results.posterior import Posterior
from ..models import Model
from ..scores import Scores
from ._bench import Bench, sample_covariance
from ._godambe import natural_scores

#: A two-sided predictive p-value below this marks a statistic that the model does not reproduce.
_SURPRISING = 0.02


def _model_of(posterior: Posterior) -> Model:
    if not isinstance(posterior, Posterior):
        raise TypeError(f"a Posterior is needed, not {type(posterior).__name__}")
    if posterior.model is None:
        raise ValueError("this posterior was loaded without its model, so nothing can be simulated")
    return posterior.model


@dataclass(frozen=True, repr=False)
class OptimalWeights(Result):
    """`weights` is W*, as in `godambe`: `names` by `columns`."""

    names: tuple[str, ...]
    columns: tuple[str, ...]
    weights: Floats
    weights_error: Floats

    def _table(self) -> tuple[list[str], Rows]:
        header = ["score", *(label for name in self.names for label in (f"for {name}", "+-"))]
        pairs = np.stack([self.weights.T, self.weights_error.T], axis=-1).reshape(
            len(self.columns), -1
        )
        return header, [
            [column, *row] for column, row in zip(self.columns, pairs.tolist(), strict=True)
        ]

    def _draw(self, axes: Any) -> None:
        for name, weights, errors in zip(self.names, self.weights, self.weights_error, strict=True):
            axes.errorbar(range(len(weights)), weights, 2 * errors, fmt="o", label=f"for {name}")
        label_ticks(axes.xaxis, self.columns)
        axes.set(ylabel="optimal weight, with two standard errors")


def optimal_weights(
    posterior: Posterior,
    scores: Scores | None = None,
    *,
    simulations: int = 40_000,
    seed: Seed = None,
) -> OptimalWeights:
    """W* from a fit, by the regression of the paper's Remark 1.

    Parameters drawn from the posterior are regressed on the scores of their own simulations,
    taken at the posterior mean. The slopes over the residual covariance are W*.

    A weight depends on its score's scale, so a small one does not mean that the component adds
    little. `godambe` shows what is lost without each.

    Parameters
    ----------
    posterior
        A fit that has its model.
    scores
        By default the components that the fit used.
    simulations
        For the regression.
    seed
        By default the fit's, so that a repeated call gives the same answer.
    """
    model = _model_of(posterior)
    simulations = validate.whole(simulations, "simulations", 1000, 10**7)
    theta = (
        dict(zip(posterior.names, posterior.mean().tolist(), strict=True)) | posterior.record.fixed
    )
    with serial_blas():
        chosen = scores or _last_scores(posterior)
        bench = Bench(
            model, theta, chosen, posterior.names, posterior._seed(seed), like=posterior.data
        )
        if scores is None and posterior.record.method in ("auto", "adaptive", "mcs"):
            bench.components = [
                part for part in bench.components if part.name in posterior.record.components
            ] or bench.components
        summary = bench.summary()
        draws = posterior.resample(simulations, seed=seed)
        values = bench.simulate(summary, bench.space.unconstrained(draws)) * natural_scores(
            bench, summary
        )

    def regress(rows: Any) -> Floats:
        x, y = values[rows], draws[rows] - draws[rows].mean(axis=0)
        matrix = whitener(x, even(len(x)))
        white = (x - x.mean(axis=0)) @ matrix
        slopes = white.T @ y / (len(x) - 1)
        return np.asarray(
            np.linalg.solve(sample_covariance(y - white @ slopes), (matrix @ slopes).T)
        )

    parts = [regress(np.arange(simulations) % 20 != group) for group in range(20)]
    columns = tuple(
        f"{part.name}: {label}"
        for part, width in zip(bench.components, summary.widths, strict=True)
        for label in (range(width) if part.kind == "summary" else posterior.names)
    )
    return OptimalWeights(
        posterior.names, columns, regress(slice(None)), np.std(parts, axis=0) * np.sqrt(19)
    )


def _last_scores(posterior: Posterior) -> Scores | None:
    """The fit's scores; of a list, the stack that it ended on."""
    stacks = [Scores._from_plain(terms) for terms in posterior.record.settings.get("terms") or []]
    if len(stacks) > 1:
        problem = _model_of(posterior)._bind(posterior.data)
        stacks = [
            stack
            for stack in stacks
            if tuple(part.name for part in problem.components(stack)) == posterior.record.components
        ]
    return stacks[0] if stacks else None


@dataclass(frozen=True, repr=False)
class PredictiveCheck(Result):
    names: tuple[str, ...]
    observed: Floats
    #: Replicated data sets by statistics.
    replicated: Floats

    @property
    def p_values(self) -> Floats:
        """Two-sided, counting the data among the replicates."""
        sides = [
            (self.replicated >= self.observed).sum(axis=0),
            (self.replicated <= self.observed).sum(axis=0),
        ]
        return np.asarray(
            np.minimum(2 * (np.min(sides, axis=0) + 1) / (len(self.replicated) + 1), 1.0)
        )

    def _table(self) -> tuple[list[str], Rows]:
        columns = np.vstack(
            [self.observed, np.quantile(self.replicated, [0.05, 0.5, 0.95], axis=0), self.p_values]
        ).T
        rows: Rows = [
            [name, *row, "not reproduced" if row[-1] < _SURPRISING else "fine"]
            for name, row in zip(self.names, columns.tolist(), strict=True)
        ]
        return ["", "observed", "5%", "50%", "95%", "p", ""], rows

    def _draw(self, axes: Any) -> None:
        centre, spread = self.replicated.mean(axis=0), self.replicated.std(axis=0)
        spread = np.where(spread > 0, spread, 1.0)
        axes.boxplot(
            (self.replicated - centre) / spread,
            positions=range(len(centre)),
            whis=(1, 99),
            showfliers=False,
            medianprops={"color": "grey"},
        )
        axes.plot((self.observed - centre) / spread, "D", label="observed")
        label_ticks(axes.xaxis, self.names)
        axes.set(ylabel="standard deviations from the replicates' mean")


def predictive_check(
    posterior: Posterior,
    statistics: Mapping[str, Callable[[Floats], float]],
    *,
    size: int = 400,
    seed: Seed = None,
) -> PredictiveCheck:
    """Compare your own statistics of the data with those of `size` posterior predictive data sets.

    Each function gets one data set, with NaN where the data has gaps, and returns a number.

    Parameters
    ----------
    posterior
        A fit that has its model.
    statistics
        Maps names to functions.
    size
        The number of data sets.
    seed
        By default the fit's, so that a repeated call gives the same answer.

    Examples
    --------
    >>> from mcsabc import fit, models
    >>> model, theta = models.NoisyAR1(), {"tau2": 1, "gamma": 0.8, "sigma2": 0.5}
    >>> posterior = fit(model, model.simulate(theta, 300, seed=1), seed=1)
    >>> table = predictive_check(posterior, {"largest": max})
    >>> "largest" in str(table)
    True
    """
    _model_of(posterior)
    if not (
        isinstance(statistics, Mapping) and statistics and all(map(callable, statistics.values()))
    ):
        raise TypeError("statistics must map names to functions of one data set")
    data = [
        posterior.data.copy(),
        *posterior.replicate(validate.whole(size, "size", 20, 10**6), seed=seed),
    ]
    columns = [
        validate.vector(
            [function(one) for one in data], f"the statistic {name!r} (position 0 is the data)"
        )
        for name, function in statistics.items()
    ]
    table = np.column_stack(columns)
    return PredictiveCheck(tuple(map(str, statistics)), table[0], table[1:])
