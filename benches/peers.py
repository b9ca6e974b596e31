"""Stochastic volatility in mcsabc and its peers, taking turns: seconds to 1000 effective draws.

Needs the extras `peers` and `test`. Writes peers.json and peers.png. A chain's time is scaled to
an effective size of 1000 for its worst parameter; ours is the whole call, never scaled down.
"""

import argparse
import json
import logging
import os
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import peer_samplers as peers
from common import RETURNS_PRIOR, accuracy, machine, volatility_case
from matplotlib import pyplot

import mcsabc

LEVELS = [0.1, 0.5, 0.9]
#: Near an effective size of 1000, so that scaling a chain's time hardly scales its compilation.
DRAWS = 2800
SV = mcsabc.models.StochasticVolatility()
Job = Callable[[int], tuple[np.ndarray, float]]


def contenders(name: str) -> dict[str, tuple[int, Job]]:
    """Each one's threads, and a job that gives its quantiles and seconds."""
    data, prior = volatility_case(name)

    def ours(method: str, instructions: str = "") -> Job:
        def one(seed: int) -> tuple[np.ndarray, float]:
            start = time.perf_counter()
            posterior = mcsabc.fit(SV, data, prior=prior, method=method, seed=seed, threads=2)
            seconds = time.perf_counter() - start
            return posterior.quantile(LEVELS), seconds * max(1, 1000 / posterior.ess)

        def run(seed: int) -> tuple[np.ndarray, float]:
            """The default is too quick to time once."""
            with mock.patch.dict(
                os.environ, {"MCSABC_INSTRUCTIONS": instructions} if instructions else {}
            ):
                runs = [one(100 * seed + k) for k in range(9 if method == "auto" else 1)]
            return sorted(runs, key=lambda own: own[1])[len(runs) // 2]

        return run

    def theirs(sampler: Callable[[int], peers.Run]) -> Job:
        def run(seed: int) -> tuple[np.ndarray, float]:
            draws, seconds, ess = sampler(seed)
            print(f"  {len(draws)} draws in {seconds:.1f} s, ESS {ess:.0f}")
            return np.quantile(draws, LEVELS, axis=0), seconds * 1000 / ess

        return run

    found = {
        "mcsabc": (2, ours("auto")),
        "mcsabc-avx2": (2, ours("auto", "avx2")),
        "adaptive": (2, ours("adaptive")),
        "exact": (2, ours("exact")),
        "pmcmc": (2, ours("pmcmc")),
    }
    for chains in (1, 2):
        nuts = partial(peers.volatility_nuts, data, prior, chains, draws=DRAWS)
        found[f"numpyro-{chains}"] = (chains, theirs(nuts))
    if peers.has_stochvol():
        found["stochvol-1"] = (1, theirs(lambda seed: peers.stochvol(data, 1, seed)))
        found["stochvol-2"] = (2, theirs(lambda seed: peers.stochvol(data, 2, seed)))
    else:
        print("stochvol is not installed in R, so it is left out")
    return found


def race(name: str, repeats: int, skip: list[str]) -> dict[str, Any]:
    data, prior = volatility_case(name)
    exact, for_stochvol = (
        mcsabc.fit(SV, data, prior=used, method="exact", ess=3000, seed=0).quantile(LEVELS)
        for used in (prior, RETURNS_PRIOR)
    )
    jobs = {
        label: entry
        for label, entry in contenders(name).items()
        if label not in skip and f"{name}:{label}" not in skip
    }
    runs: dict[str, list[dict[str, float]]] = {label: [] for label in jobs}
    for seed in range(1, repeats + 1):
        for label, (_, job) in jobs.items():
            quantiles, seconds = job(seed)
            truth = for_stochvol if label.startswith("stochvol") else exact
            runs[label].append({"seconds": seconds} | accuracy(quantiles, truth))
    results = {
        label: {key: float(np.median([run[key] for run in done])) for key in done[0]}
        | {"threads": jobs[label][0]}
        for label, done in runs.items()
    }
    for label, result in results.items():
        result["ratio"] = result["seconds"] / results["mcsabc"]["seconds"]
        print(
            name,
            label,
            ", ".join(f"{key} {value:.3g}" for key, value in result.items()),
            flush=True,
        )
    return results


def draw(results: dict[str, Any], path: Path) -> None:
    figure, panels = pyplot.subplots(
        len(results["cases"]), figsize=(7, 5), layout="constrained", squeeze=False
    )
    for axes, (name, rows) in zip(panels[:, 0], results["cases"].items(), strict=True):
        bars = axes.barh(
            [f"{label} (threads: {row['threads']})" for label, row in rows.items()],
            [row["seconds"] for row in rows.values()],
            color="#0072B2",
            log=True,
        )
        axes.bar_label(
            bars, [f" {row['seconds']:.3g} s, shift {row['shift']:.2f}" for row in rows.values()]
        )
        axes.set(title=name, xlim=(0.01, 30 * max(row["seconds"] for row in rows.values())))
        axes.invert_yaxis()
    figure.supxlabel(f"seconds to 1000 effective draws ({results['cpu']})", size="medium")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["paper", "eurusd"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--skip", nargs="*", default=[], help="such as pmcmc, or eurusd:pmcmc")
    parser.add_argument("--out", type=Path, default=Path("results"))
    given = parser.parse_args()
    if not {"numpyro-1", "numpyro-2"} <= set(given.skip):
        import numpyro

        numpyro.set_host_device_count(2)
    warnings.simplefilter("ignore", mcsabc.McsabcWarning)
    results: dict[str, Any] = machine() | {"repeats": given.repeats}
    results["cases"] = {name: race(name, given.repeats, given.skip) for name in given.cases}
    logging.disable(logging.INFO)
    data, _ = volatility_case("paper")
    for label, cost in {
        "pyABC simulation": peers.pyabc_simulation,
        "particles filter": peers.particles_filter,
    }.items():
        results[label] = cost(data)
        print(
            label,
            "is not installed" if results[label] is None else f"{results[label] * 1e6:.0f} us",
        )
    given.out.mkdir(parents=True, exist_ok=True)
    (given.out / "peers.json").write_text(json.dumps(results, indent=1))
    draw(results, given.out / "peers.png")


if __name__ == "__main__":
    main()
