"""CPU seconds against the size of a job: `python benches/cliffs.py [KIND ...]`.

Each kind's line ends with the most that a job costs over a larger one.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import mcsabc
from mcsabc import models

THETA = {"phi": 0.1, "sigma2": 1, "nugget": 0.2, "intercept": 0.3, "tau2": 0.1, "gamma": 0.8}
THETA |= {"r": 0.3, "ar1": 0.3}
SITES = (100, 300, 450, 700, 1000, 1400, 2000, 3000, 5000)
Job = Callable[[], object]


def _fit(model: models.Model, n: int | None, seed: int, gaps: float = 0.0) -> Callable[[], Any]:
    data = model.simulate({name: THETA.get(name, 0.02) for name in model.names}, n, seed=seed)
    data[np.random.default_rng(seed).random(len(data)) < gaps] = np.nan
    return partial(mcsabc.fit, model, data, seed=seed, threads=1)


def _field(kind: type, count: int, seed: int) -> Callable[[], Any]:
    return _fit(kind(np.random.default_rng(seed).random((count, 2))), None, seed)


def _covariates(make: Callable[..., models.Model], count: int, seed: int) -> Job:
    columns = np.random.default_rng(seed).normal(size=(count, 1000))
    return _fit(make(covariates={f"x{k}": part for k, part in enumerate(columns)}), None, seed)


@cache
def _posterior(kind: type, seed: int) -> mcsabc.Posterior:
    return (_fit(kind(), 1000, seed) if kind is models.PoissonAR1 else _field(kind, 200, seed))()


def _map(kind: type, count: int, seed: int) -> Job:
    return partial(_posterior(kind, seed).predict, np.random.default_rng(0).random((count, 2)))


_COUNTS, _MAPS = (1, 3, 5, 7, 10, 30, 100, 200), (10, 100, 300, 1000, 4900, 5100, 20_000)
#: What makes a job of a size from a seed, and the sizes.
KINDS: dict[str, tuple[Callable[[Any, int], Job], tuple[float, ...]]] = {
    "gaussian-sites": (partial(_field, models.GaussianField), SITES),
    "poisson-sites": (partial(_field, models.PoissonField), SITES),
    "binary-sites": (partial(_field, models.BinomialField), SITES),
    "count-covariates": (partial(_covariates, models.PoissonAR1), _COUNTS),
    "normal-covariates": (partial(_covariates, models.NoisyAR1), _COUNTS),
    "gaps": (
        lambda share, seed: _fit(models.ARFIMA(ar=1), 1000, seed, share),
        (0, 0.003, 0.01, 0.1, 0.3),
    ),
    "gaussian-map": (partial(_map, models.GaussianField), _MAPS),
    "poisson-map": (partial(_map, models.PoissonField), _MAPS),
    "horizon": (
        lambda steps, seed: partial(_posterior(models.PoissonAR1, seed).forecast, steps),
        (1, 100, 1000, 10_000),
    ),
}


def seconds(job: Job) -> float:
    began = time.process_time()
    job()
    return time.process_time() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seeds", type=int, default=3, help="data sets, whose median is shown")
    given = parser.parse_args()
    for kind in given.kinds:
        (make, sizes), seeds = KINDS[kind], range(1, given.seeds + 1)
        costs = [np.median([seconds(make(size, seed)) for seed in seeds]) for size in sizes]
        cells = "; ".join(f"{size:,}: {cost:.2g}" for size, cost in zip(sizes, costs, strict=True))
        print(
            f"| {kind} | {cells} | {(np.maximum.accumulate(costs) / costs).max():.1f} |", flush=True
        )
