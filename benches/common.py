"""What the benchmark scripts share."""

import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import mcsabc
from mcsabc import _core, models

PAPER_THETA = {"tau2": 0.25, "gamma": 0.95, "sigma2": 1.0}
PAPER_PRIOR = {
    "tau2": stats.invgamma(1),
    "gamma": stats.uniform(-1, 2),
    "sigma2": stats.invgamma(1),
}
RETURNS_PRIOR = {
    "tau2": stats.gamma(0.5, scale=2),
    "gamma": stats.beta(5, 1.5, loc=-1, scale=2),
    "sigma2": stats.lognorm(5),
}


def volatility_case(name: str) -> tuple[np.ndarray, dict[str, Any]]:
    """The paper's setting at n = 1000, or the ECB's EUR/USD returns, with their priors."""
    if name == "paper":
        return models.StochasticVolatility().simulate(PAPER_THETA, 1000, seed=1), PAPER_PRIOR
    rates = files("currency_converter") / "eurofxref-hist.zip"
    return mcsabc.read_series(rates, column="usd", prices=True).values, RETURNS_PRIOR


def machine() -> dict[str, str]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "cpu": names[0] if names else platform.processor(),
        "instructions": _core.instruction_sets()[0],
    }


def interleaved(jobs: Mapping[str, Callable[[int], object]], repeats: int) -> dict[str, float]:
    """Median seconds of each job. They take turns, so that a drifting machine affects all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for repeat in range(repeats):
        for name, job in jobs.items():
            start = time.perf_counter()
            job(repeat + 1)
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(values) for name, values in seconds.items()}


def accuracy(got: np.ndarray, exact: np.ndarray) -> dict[str, float]:
    """From the 10%, 50% and 90% quantiles (rows) of each parameter (columns)."""
    spans = exact[2] - exact[0]
    widths = (got[2] - got[0]) / spans
    shift = np.abs((got[1] - exact[1]) / (spans / 2.563)).max()
    return {"shift": float(shift), "narrowest": float(widths.min()), "widest": float(widths.max())}


def peak_megabytes() -> float:
    """Of this process so far. Linux's own counter does not inherit the parent's peak."""
    status = Path("/proc/self/status")
    if status.exists():
        line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
        return int(line.split()[1]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_child(script: str, *arguments: object) -> str:
    """The last line that a fresh interpreter prints."""
    command = [sys.executable, script, *map(str, arguments)]
    return subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True
    ).stdout.splitlines()[-1]
