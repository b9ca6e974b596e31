"""One fit of one simulated data set, and the little that is kept of it."""

import contextlib
import hashlib
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import mcsabc

from .._base.types import Floats

#: The label of the fit that the others of a data set are judged against.
FULL = "full posterior"
#: The label of ``method="adaptive"``, given the paper's prior and no other setting but `ess`.
DEFAULT = "package's own ABC"
#: The whiskers, box and median of a box plot.
LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_CURVE_POINTS = 120
_CLOCK_INTERVAL = 0.01


@dataclass(frozen=True)
class DataSet:
    """How to simulate a data set, and how to fit it."""

    #: With the seed and the replication it settles the data, so studies can share them.
    name: str
    model: mcsabc.models.Model
    truth: Mapping[str, float]
    n: int | tuple[int, int] | None
    prior: Mapping[str, Any]
    #: For each label, keywords of `mcsabc.fit`.
    fits: Mapping[str, Mapping[str, Any]]
    #: Whether to keep densities, quantiles and cycles, which only some figures need.
    detailed: bool = False


@dataclass(frozen=True)
class Fit:
    """A line of a study's journal."""

    replication: int
    data_set: str
    label: str
    mean: list[float]
    covariance: list[list[float]]
    ess: float
    components: int
    simulations: int
    warnings: list[str]
    cpu_seconds: float
    elapsed: float
    #: Parameters by `LEVELS`.
    quantiles: list[list[float]] = field(default_factory=list)
    #: For each parameter, values and the marginal density at them.
    curves: list[list[list[float]]] = field(default_factory=list)
    #: For each cycle: CPU seconds, simulations, components, log generalised variance.
    cycles: list[list[float]] = field(default_factory=list)

    @property
    def key(self) -> tuple[int, str, str]:
        return self.replication, self.data_set, self.label


@dataclass(frozen=True)
class Job:
    replication: int
    data_set: DataSet
    label: str
    seed: int
    ess: int
    threads: int | None

    @property
    def key(self) -> tuple[int, str, str]:
        return self.replication, self.data_set.name, self.label

    def data(self) -> Floats:
        given, seed = self.data_set, _seed(self.seed, self.replication, self.data_set.name)
        return given.model.simulate(given.truth, given.n, seed=seed)


def _seed(*parts: object) -> int:
    """From names rather than positions, so that a part of a study has the draws of the whole."""
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:6], "big")


@contextlib.contextmanager
def _clocks(*, sampled: bool) -> Iterator[list[tuple[float, float]]]:
    """Pairs of elapsed and CPU time: a record has the first, which other programs distort."""
    readings: list[tuple[float, float]] = []
    done = threading.Event()

    def read() -> None:
        readings.append((time.perf_counter(), time.process_time()))

    def watch() -> None:
        while sampled and not done.wait(_CLOCK_INTERVAL):
            read()

    read()
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield readings
    finally:
        done.set()
        watcher.join()
        read()


def _curves(posterior: mcsabc.Posterior) -> list[list[list[float]]]:
    """Kernel density estimates. The bandwidth comes from the quartiles, as tails can be heavy."""
    curves = []
    ends = posterior.quantile([0.001, 0.25, 0.75, 0.995]).T
    for draws, (low, first, third, high) in zip(posterior.draws.T, ends, strict=True):
        width = max((third - first) / 1.34, 1e-12) * posterior.ess**-0.2
        values = low + (high - low) * np.linspace(0, 1, _CURVE_POINTS) ** 1.5
        kernels = np.exp(-0.5 * ((values[:, None] - draws) / width) ** 2)
        density = kernels @ posterior.weights / (width * np.sqrt(2 * np.pi))
        curves.append([values.tolist(), density.tolist()])
    return curves


def _details(posterior: mcsabc.Posterior, clocks: list[tuple[float, float]]) -> dict[str, Any]:
    elapsed, cpu = (np.array(clocks) - clocks[0]).T
    began = elapsed[-1] - posterior.record.elapsed
    return {
        "quantiles": posterior.quantile(LEVELS).T.tolist(),
        "curves": _curves(posterior),
        "cycles": [
            [
                float(np.interp(began + cycle.elapsed, elapsed, cpu)),
                cycle.simulations,
                len(cycle.components),
                cycle.log_generalised_variance,
            ]
            for cycle in posterior.record.cycles
        ],
    }


def perform(job: Job) -> Fit:
    """Simulate the job's data and fit them, here or on a worker."""
    given, data = job.data_set, job.data()
    # The record keeps the warnings, and the report counts them. A context is not thread-safe.
    warnings.filterwarnings("ignore", category=mcsabc.McsabcWarning, module=__name__)
    options: dict[str, Any] = {"ess": job.ess, "prior": given.prior, **given.fits[job.label]}
    with _clocks(sampled=given.detailed) as clocks:
        posterior = mcsabc.fit(
            given.model,
            data,
            seed=_seed(job.seed, *job.key),
            threads=job.threads,
            progress=False,
            **options,
        )
    return Fit(
        *job.key,
        mean=posterior.mean().tolist(),
        covariance=posterior.cov().tolist(),
        ess=float(posterior.ess),
        components=len(posterior.record.components),
        simulations=int(posterior.record.simulations),
        warnings=list(posterior.record.warnings),
        cpu_seconds=clocks[-1][1] - clocks[0][1],
        elapsed=clocks[-1][0] - clocks[0][0],
        **(_details(posterior, clocks) if given.detailed else {}),
    )
