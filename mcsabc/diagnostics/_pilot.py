"""Pilot studies of the scores: the estimator's noise (Theorem 2) and the rates (Theorem 3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import limits, validate
from .._base.types import Floats, Seed
from .._engine.machine import serial_blas
from .._results.display import Result, Rows, plain_log_scale
from .._results.posterior import Posterior
from ..models import Model
from ..models._latent.at_point import PILOT_DRAWS, TOLERATED_NOISE
from ..scores import Scores
from ._bench import Bench

#: A rate this much below the fastest counts as slower.
_SLOWER = 0.08
#: The tolerance dominates a component if the accepted simulations spread it this many times as
#: widely as sampling alone does.
_DOMINATED = 3.0


@dataclass(frozen=True, repr=False)
class EstimatorNoise(Result):
    """`ratios` is `draws` by `components`: the estimator's noise over the sampling noise."""

    draws: tuple[int, ...]
    components: tuple[str, ...]
    ratios: Floats

    @property
    def chosen(self) -> int | None:
        """The smallest N at which every component's ratio is tolerable, if there is one."""
        return next(
            (
                count
                for count, row in zip(self.draws, self.ratios, strict=True)
                if row.max() <= TOLERATED_NOISE
            ),
            None,
        )

    def _table(self) -> tuple[list[str], Rows]:
        return ["N", *self.components], [
            [count, *row] for count, row in zip(self.draws, self.ratios.tolist(), strict=True)
        ]

    def _verdict(self) -> str:
        return (
            f"N = {self.chosen} keeps every ratio within {TOLERATED_NOISE}"
            if self.chosen
            else f"no N here keeps every ratio within {TOLERATED_NOISE}; try larger ones"
        )

    def _draw(self, axes: Any) -> None:
        for name, column in zip(self.components, self.ratios.T, strict=True):
            axes.plot(self.draws, column, "o-", label=name)
        axes.axhline(TOLERATED_NOISE, color="grey", ls="--", label="tolerated")
        plain_log_scale(axes, "x")
        axes.set(
            xlabel="N, the size of the latent sample", ylabel="estimator's noise / sampling noise"
        )


def estimator_noise(
    model: Model,
    theta: Mapping[str, float],
    scores: Scores,
    *,
    draws: Sequence[int] = PILOT_DRAWS,
    free: Sequence[str] | None = None,
    seed: Seed = None,
    n: int | None = None,
    simulations: int = 64,
) -> EstimatorNoise:
    """Choose N for ``Estimator(draws=N)``: how much two independent latent samples disagree.

    A ratio r costs about r^2 of the information. `fit` runs the same study, on its quasi-random
    sample, when it uses the direct estimator and N is not given.

    Parameters
    ----------
    model, theta, scores, free, seed, n
        As for `godambe`.
    draws
        The values of N to try.
    simulations
        The data sets on which the two are compared.
    """
    counts = sorted({validate.whole(count, "draws", 2, limits.LATENT_DRAWS) for count in draws})
    simulations = validate.whole(simulations, "simulations", 16, 10**6)
    with serial_blas():
        bench = Bench(model, theta, scores, free, seed, n=n)
        bench.components = [part for part in bench.components if part.groups]
        if not (counts and bench.components):
            raise ValueError(
                "only onewise, pairwise and consecutive scores of latent models are "
                "estimated, with some N in draws"
            )
        ratios = [
            [
                bench.problem.estimator_noise(bench.score_point(), part, count, simulations).mean()
                for part in bench.components
            ]
            for count in counts
        ]
    return EstimatorNoise(
        tuple(counts), tuple(part.name for part in bench.components), np.array(ratios)
    )


@dataclass(frozen=True, repr=False)
class ConvergenceRates(Result):
    """A component's mean score has standard deviation proportional to ``n ** -rate``."""

    components: tuple[str, ...]
    sizes: tuple[int, ...]
    #: `sizes` by `components`: the sd of the mean score, the geometric mean over its entries.
    spreads: Floats
    rates: Floats
    rates_error: Floats
    #: With a fit: how many times as widely its accepted simulations spread each component as
    #: sampling alone does. NaN for components that the fit did not use.
    tolerance_ratios: Floats | None

    def _table(self) -> tuple[list[str], Rows]:
        rows: Rows = [
            [
                name,
                rate,
                error,
                "slower"
                if rate < min(self.rates.max(), 0.5) - _SLOWER or rate < 0.5 - 2 * _SLOWER
                else "fine",
            ]
            for name, rate, error in zip(self.components, self.rates, self.rates_error, strict=True)
        ]
        if self.tolerance_ratios is None:
            return ["", "rate", "+-", ""], rows
        for row, ratio in zip(rows, self.tolerance_ratios, strict=True):
            row += [
                ratio,
                "not used"
                if np.isnan(ratio)
                else "dominated: lower Sampler.acceptance"
                if ratio > _DOMINATED
                else "fine",
            ]
        return ["", "rate", "+-", "", "tolerance ratio", ""], rows

    def _draw(self, axes: Any) -> None:
        for name, rate, column in zip(self.components, self.rates, self.spreads.T, strict=True):
            axes.plot(self.sizes, column / column[0], "o-", label=f"{name}: rate {rate:.2f}")
        axes.plot(
            self.sizes,
            (np.array(self.sizes) / self.sizes[0]) ** -0.5,
            color="grey",
            ls="--",
            label="rate 1/2",
        )
        plain_log_scale(axes, "x")
        plain_log_scale(axes, "y")
        axes.set(xlabel="n", ylabel="sd of the mean score, relative to the first")


def convergence_rates(
    model: Model,
    theta: Mapping[str, float],
    scores: Scores | None,
    *,
    sizes: Sequence[int] = (250, 1000, 4000),
    posterior: Posterior | None = None,
    free: Sequence[str] | None = None,
    seed: Seed = None,
    simulations: int = 2000,
) -> ConvergenceRates:
    """Each component's rate of convergence, from its spread at several sizes of data set.

    Parameters
    ----------
    model, theta, scores, free, seed
        As for `godambe`.
    sizes
        Values of n. A model with sites, covariates or clusters keeps its first n of them, and
        needs sizes up to its own.
    posterior
        A fit of the same components, to see whether its final tolerance dominates them.
    simulations
        At each size.
    """
    counts = sorted(
        {
            validate.whole(size, "sizes", limits.FEWEST_OBSERVATIONS, limits.OBSERVATIONS)
            for size in sizes
        }
    )
    simulations = validate.whole(simulations, "simulations", 200, 10**6)
    if len(counts) < 2:
        raise ValueError("sizes needs at least two different values")
    seed, logs = validate.seed_or_new(seed), []
    with serial_blas():
        for count in counts:
            bench = Bench(
                model,
                theta,
                scores,
                free,
                seed,
                like=model._leading(theta, count, counts[-1], seed),
            )
            summary = bench.summary()
            blocks = np.split(
                bench.at(summary, simulations // 10 * 10), np.cumsum(summary.widths)[:-1], axis=1
            )
            # Users' summaries are taken as they come; scores are sums, and are made means.
            terms = [
                1
                if bench.problem.default_scores() is None
                else sum(group.count for group in part.groups) or count
                for part in bench.components
            ]
            logs.append(
                [
                    _log_spreads(block) - np.log(term)
                    for block, term in zip(blocks, terms, strict=True)
                ]
            )
    if len({len(row) for row in logs}) > 1:
        raise ValueError(
            "the components differ between the sizes; name the lags or distances, or use "
            "larger sizes"
        )
    table = np.array(logs)
    rates = -np.polyfit(np.log(counts), table.reshape(len(counts), -1), 1)[0].reshape(
        table.shape[1:]
    )
    names = tuple(part.name for part in bench.components)
    ratios = (
        None
        if posterior is None
        else np.array([posterior.record.tolerance_ratios.get(name, np.nan) for name in names])
    )
    return ConvergenceRates(
        names,
        tuple(counts),
        np.exp(table[..., 0]),
        rates[:, 0],
        rates[:, 1:].std(axis=1, ddof=1) / np.sqrt(10),
        ratios,
    )


def _log_spreads(block: Floats) -> Floats:
    """Of all the rows, and then of each tenth of them."""
    varying = block[:, block.std(axis=0) > 1e-7 * block.std(axis=0).max()]
    return np.array([np.log(part.std(axis=0)).mean() for part in (varying, *np.split(varying, 10))])
