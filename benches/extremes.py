"""Max-stable fits: CPU time beside R's SpatialExtremes, and the coverage of intervals.

`speed` needs Rscript with that package, which also holds the Swiss rainfall data. `coverage` adds
each result to a file, and goes on from there.
"""

import argparse
import io
import json
import subprocess
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import mcsabc
from mcsabc import models, scores
from mcsabc._engine.machine import local_machine, serial_blas
from mcsabc._engine.runner import Runner

START = """suppressMessages(library(SpatialExtremes)); data(rainfall)
xy <- cbind(lon = coord[, 1] - 700, lat = coord[, 2] - 250)
z <- apply(rain, 2, function(x) -1 / log(rank(x) / 48))
"""
PEER = {
    "400 simulations": 'for (k in 1:400) rmaxstab(47, xy, "brown", range = 36, smooth = 0.62)',
    "ranks": 'fitmaxstab(z, xy, "brown")',
    "surfaces": 'fitmaxstab(rain, xy, "brown", y ~ lon + lat, y ~ lon + lat, y ~ 1)',
}
FLAT = {"phi": stats.loguniform(1, 1e4), "smoothness": stats.uniform(0, 2)}
DEPENDENCE = {"phi": stats.lognorm(0.6, scale=35), "smoothness": stats.uniform(0.4, 1.1)}
MARGINS = {
    "location": stats.norm(27, 3),
    "scale": stats.lognorm(0.2, scale=10),
    "shape": stats.norm(0.15, 0.1),
}
SITES, YEARS = np.random.default_rng(0).uniform(0, 100, (40, 2)), 47


def _r(rscript: str, code: str) -> str:
    return subprocess.run(
        [rscript, "-e", START + code], check=True, capture_output=True, text=True
    ).stdout


def speed(rscript: str) -> None:
    table = np.loadtxt(
        io.StringIO(_r(rscript, "write.table(cbind(xy, t(rain)), row.names = F, col.names = F)"))
    )
    sites, rain = table[:, :2], table[:, 2:].T
    ranks = models.MaxStable(sites, margins="ranks")
    surfaces = models.MaxStable(sites, covariates={"x": sites[:, 0], "y": sites[:, 1]})
    ours: dict[str, Callable[[int], object]] = {
        "400 simulations": lambda seed: ranks.simulate(
            {"phi": 36, "smoothness": 0.62}, 47, seed=seed, size=400
        ),
        "ranks": lambda seed: mcsabc.fit(ranks, rain, prior=FLAT, seed=seed, threads=1),
        "surfaces": lambda seed: mcsabc.fit(surfaces, rain, seed=seed, threads=1),
    }
    for name, job in ours.items():
        seconds = []
        for seed in (1, 2, 3):
            began = time.process_time()
            job(seed)
            own = time.process_time() - began
            printed = _r(rscript, f'cat("\\n", sum(system.time({PEER[name]})[1:2]))')
            seconds.append([own, float(printed.split()[-1])])
        own, theirs = np.median(seconds, axis=0)
        print(f"{name}: ours {own:.2f} s, SpatialExtremes {theirs:.2f} s, ratio {own / theirs:.3f}")


def _sandwich(model: models.MaxStable, data: np.ndarray, start: np.ndarray) -> list[np.ndarray]:
    """The all-pairs estimate, with the range's log, and its errors from the years' scores."""
    problem, runner = model._bind(data), Runner(local_machine(1), 0)
    likelihood: Any = problem.composite(
        problem.components(scores.pairwise()), mcsabc.Estimator(), 0
    )

    def value(task: Any, x: np.ndarray) -> float:
        theta = dict(zip(model.names, np.append(np.exp(x[0]), x[1:])[:, None], strict=True))
        return max(float(runner.evaluate(task, theta)[0]), -1e12)

    def gradient(task: Any, x: np.ndarray) -> np.ndarray:
        return np.array([value(task, x + step) - value(task, x - step) for step in steps]) / 0.02

    options = {"xatol": 1e-3, "fatol": 1e-2, "maxfev": 3000}
    found = optimize.minimize(
        lambda x: -value(likelihood, x), start, method="Nelder-Mead", options=options
    ).x
    steps = 0.01 * np.eye(len(found))
    bread = (
        np.linalg.inv(
            [
                gradient(likelihood, found + step) - gradient(likelihood, found - step)
                for step in steps
            ]
        )
        * 0.02
    )
    yearly = []
    for year in range(len(data)):
        one = type(likelihood)(
            likelihood._setting, data.T[:, [year]], problem.components(scores.pairwise())
        )
        one._ranks = None if likelihood._ranks is None else likelihood._ranks[:, [year]]
        yearly.append(gradient(one, found))
    return [found, np.sqrt(np.diag(bread @ (np.transpose(yearly) @ yearly) @ bread.T))]


def _replicate(margins: str, gaps: bool, number: int) -> dict[str, Any]:
    """For ours and the sandwich: the rank of each true value, and the width of the 90% interval."""
    model, prior = (
        models.MaxStable(SITES, margins=margins),
        DEPENDENCE | (MARGINS if margins == "gev" else {}),
    )
    random = np.random.default_rng([number, gaps, margins == "gev"])
    theta = {name: float(prior[name].rvs(random_state=random)) for name in model.names}
    data = model.simulate(theta, YEARS, seed=int(random.integers(2**53)))
    if gaps:
        # Stations open late, and miss a year now and then.
        late = np.arange(YEARS)[:, None] < random.integers(-20, 25, len(SITES))
        data[late | (random.random(data.shape) < 0.08)] = np.nan
    posterior = mcsabc.fit(model, data, prior=prior, ess=200, seed=number, threads=1)
    truth = np.array(list(theta.values()))
    logged, low, high = (
        np.append(np.log(x[0]), x[1:]) for x in (truth, *posterior.quantile([0.05, 0.95]))
    )
    with serial_blas():
        estimate, errors = _sandwich(model, data, (low + high) / 2)
    return {
        "ours": [(posterior.weights @ (posterior.draws < truth)).tolist(), (high - low).tolist()],
        "sandwich": [special.ndtr((logged - estimate) / errors).tolist(), (3.29 * errors).tolist()],
        "warned": bool(posterior.record.warnings),
    }


def coverage(path: Path, count: int) -> None:
    done = json.loads(path.read_text()) if path.exists() else {}
    for margins, gaps in ((m, g) for m in ("ranks", "gev") for g in (False, True)):
        rows = done.setdefault(name := margins + ", gaps" * gaps, [])
        while len(rows) < count:
            rows.append(_replicate(margins, gaps, len(rows)))
            path.write_text(json.dumps(done))
        print(f"{name}: {sum(row['warned'] for row in rows)} of {len(rows)} warned")
        for k, parameter in enumerate(models.MaxStable(SITES, margins=margins).names):
            cells = []
            for method in ("ours", "sandwich"):
                ranks, widths = np.array([row[method] for row in rows])[:, :, k].T
                cells += [
                    *(f"{np.mean(np.abs(ranks - 0.5) <= p / 2):.2f}" for p in (0.5, 0.9)),
                    f"{np.nanmedian(widths):.2f}",
                ]
            print(f"| {name} | `{parameter}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("speed", "coverage"))
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--out", type=Path, default=Path("extremes-coverage.json"))
    arguments = parser.parse_args()
    speed(arguments.rscript) if arguments.study == "speed" else coverage(arguments.out, 100)
