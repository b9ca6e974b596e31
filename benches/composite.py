"""Users' composite likelihoods: the coverage of the examples' intervals, our share of the time, and
accuracy beside pyABC on the same stacked scores."""

import argparse
import logging
import runpy
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models
from mcsabc._base import streams, weighted
from mcsabc._contract.model import ScorePoint
from mcsabc._engine.machine import local_machine
from mcsabc._inference.point import stencil_at


def example(name: str) -> dict[str, Any]:
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def coverage(names: list[str]) -> None:
    for name in names:
        for method in ("auto", "calibrated", "composite"):
            options: dict[str, Any] = {"method": method, "ess": 50, "seed": 1, "threads": 1}
            options["replications"] = {"lattice": 300, "thomas": 100}[name]
            found = diagnostics.calibration(example(name)["model"], **options)
            cells = [
                f"{values.min():.2f}-{values.max():.2f}"
                for values in (*map(found.coverage, (0.5, 0.9)), np.median(found.contraction, 0))
            ]
            print(f"| {name} | `{method}` | {' | '.join(cells)} | {found.passed} |", flush=True)


def overhead(_: list[str]) -> None:
    """The lattice, with its simulator slowed until a simulation and its scores take 1 ms."""
    lattice, spent = example("lattice"), [0.0]

    def timed(function: Callable[..., Any], floor: float = 0.0) -> Callable[..., Any]:
        def wrapped(*arguments: Any) -> Any:
            began, result = time.thread_time(), function(*arguments)
            while time.thread_time() < began + floor * len(result):
                pass
            spent[0] += time.thread_time() - began
            return result

        return wrapped

    parts = {name: timed(part) for name, part in lattice["COMPONENTS"].items()}
    model = models.Composite(timed(lattice["simulate"], 8.5e-4), parts, lattice["PRIORS"])
    began = time.thread_time()
    count = mcsabc.fit(model, lattice["data"], seed=1, threads=1).record.simulations
    total = time.thread_time() - began
    print(
        f"{count} simulations of {1e3 * spent[0] / count:.2f} ms; ours: {1 - spent[0] / total:.0%}"
    )


def by_pyabc(model: models.Composite, data: Any, ours: mcsabc.Posterior) -> tuple[Any, Any, int]:
    """Draws, weights and simulations of pyABC with its adaptive distance, given our scores and
    our number of simulations."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    problem, machine = model._bind(data), local_machine(1)
    space = problem.space(None)
    point = space.unconstrained(np.array(list(ours.record.point_estimate.values())))
    covariance = weighted.covariance(space.unconstrained(ours.draws), ours.weights)
    at = ScorePoint(stencil_at(space, point, covariance, step=1.0), mcsabc.Estimator(), 0, machine)
    summary, random = problem.scores_at(at)(problem.components(None)), streams.generator(1, "peer")

    def scores(values: dict[str, float]) -> dict[str, Any]:
        theta = {name: np.array([values[name]]) for name in space.names}
        return {"s": summary(theta, random.integers(2**53, size=1, dtype=np.uint64), 1, machine)[0]}

    laws = {name: prior.distribution for name, prior in space.priors.items()}
    prior = {name: pyabc.RV(law.dist.name, *law.args, **law.kwds) for name, law in laws.items()}
    run = pyabc.ABCSMC(
        scores,
        pyabc.Distribution(**prior),
        pyabc.AdaptivePNormDistance(scale_function=pyabc.distance.mad),
        population_size=300,
        sampler=pyabc.SingleCoreSampler(check_max_eval=True),
    )
    with tempfile.TemporaryDirectory() as folder:
        run.new(f"sqlite:///{folder}/run.db", {"s": summary.observe(machine)})
        history = run.run(max_total_nr_simulations=ours.record.simulations)
        draws, weights = history.get_distribution()
        return draws[list(space.names)].to_numpy(), weights, ours.record.simulations


def peer(_: list[str]) -> None:
    """A moving average of order 2, with runs of 3, 4 and 6 values, against its exact posterior."""
    n, priors = 300, {"a": stats.uniform(), "b": stats.uniform(), "sd": stats.lognorm(1)}

    def simulate(theta: dict[str, Any], n: int, rng: np.random.Generator) -> Any:
        a, b, sd = (theta[name][:, None] for name in priors)
        e = rng.standard_normal((len(a), n + 2))
        return sd * (e[:, 2:] + a * e[:, 1:-1] + b * e[:, :-2])

    def runs(size: int) -> Callable[..., Any]:
        lags = np.minimum(np.abs(np.subtract.outer(*[np.arange(size)] * 2)), 3)

        def component(data: Any, theta: dict[str, float]) -> Any:
            a, b, sd = theta.values()
            matrix = sd**2 * np.array([1 + a * a + b * b, a * (1 + b), b, 0])[lags]
            windows = np.lib.stride_tricks.sliding_window_view(data, size, axis=1)
            squares = (windows @ np.linalg.inv(matrix) * windows).sum(axis=(1, 2))
            return -(squares + windows.shape[1] * np.linalg.slogdet(matrix)[1]) / 2

        return component

    model = models.Composite(simulate, {str(size): runs(size) for size in (3, 4, 6)}, priors)
    data, levels = model.simulate({"a": 0.6, "b": 0.2, "sd": 1}, n, seed=1), [0.1, 0.5, 0.9]
    whole = models.Composite(simulate, {"all": runs(n)}, priors)
    exact = mcsabc.fit(whole, data, method="composite", seed=1).quantile(levels)
    ours = mcsabc.fit(model, data, ess=400, seed=1)
    fits = {"ours": (ours.draws, ours.weights, ours.record.simulations)}
    for name, (draws, weights, count) in (fits | {"pyABC": by_pyabc(model, data, ours)}).items():
        found, span = weighted.quantiles(draws, weights, levels), exact[2] - exact[0]
        shift, widths = np.abs(found[1] - exact[1]) / span * 2.563, (found[2] - found[0]) / span
        print(f"| {name} | {count} | {shift.max():.2f} | {widths.min():.2f}-{widths.max():.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {study.__name__: study for study in (coverage, overhead, peer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("examples", nargs="*", default=["lattice", "thomas"])
    arguments = parser.parse_args()
    studies[arguments.study](arguments.examples)
