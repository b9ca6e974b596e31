"""The expensive measurements behind the long runs in docs/performance.md (Linux).

    python benches/long_runs.py NAME [NAME ...]

Each prints its figures, and exits with an error if a promise is broken.
"""

import argparse
import collections
import contextlib
import multiprocessing
import os
import pickle
import resource
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import mcsabc
from mcsabc import models
from mcsabc._base import limits
from mcsabc._engine import remote
from mcsabc._engine.runner import Runner
from mcsabc._inference.methods import METHODS

SV, THETA = models.StochasticVolatility(), {"tau2": 0.05, "gamma": 0.95, "sigma2": 1.0}
#: Forked children skip the second that imports take.
FORK = multiprocessing.get_context("fork")
broken: set[str] = set()


def require(holds: bool, promise: str) -> None:
    if not holds:
        broken.add(promise)


def same(first: mcsabc.Posterior, second: mcsabc.Posterior) -> bool:
    return np.array_equal(first.draws, second.draws) and np.array_equal(
        first.weights, second.weights
    )


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


@contextlib.contextmanager
def dask_client(workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            host="127.0.0.1",
            protocol="tcp",
            processes=True,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            n_workers=workers,
            threads_per_worker=1,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def process_pool(workers: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


def kills() -> None:
    """One fit at n = 60,000 killed 20 times in turn, and another killed at 60%."""
    data, random = SV.simulate(THETA, 60_000, seed=1), np.random.default_rng(1)

    def fit(path: Path) -> mcsabc.Posterior:
        sampler = mcsabc.Sampler(particles=1000, acceptance=0.3)
        return mcsabc.fit(SV, data, ess=300, seed=1, threads=1, checkpoint=path, sampler=sampler)

    def saved(path: Path) -> int:
        return int(np.load(path)["values"].size) if path.exists() else 0

    def killed(path: Path, values: float, delay: float) -> bool:
        """Kill a fit `delay` seconds after its checkpoint holds this many values."""
        child = FORK.Process(target=fit, args=(path,))
        child.start()
        while child.is_alive() and values and saved(path) < values:
            time.sleep(0.05)
        child.join(delay)
        child.kill()
        child.join()
        require(child.exitcode in (0, -signal.SIGKILL), "a killed fit resumes")
        return child.exitcode != 0

    with tempfile.TemporaryDirectory() as folder:
        whole, chain, once = (Path(folder, name) for name in ("whole", "chain", "once"))
        expected, seconds = timed(lambda: fit(whole))
        _, replay = timed(lambda: fit(whole))
        size, total = whole.stat().st_size / 1e6, saved(whole)
        print(f"unbroken: {seconds:.1f} s; checkpoint {size:.1f} MB, replayed in {replay:.1f} s")
        # Going by progress spreads the kills over the whole run, however busy the machine is.
        count, reached = 0, []
        for share in [0, 0, *np.sort(random.uniform(0, 0.85, 18))]:
            count += killed(chain, share * total, random.uniform(0, 0.6))
            reached.append(f"{saved(chain) / total:.0%}")
        identical = same(fit(chain), expected)
        print(f"{count} kills, with {' '.join(reached)} saved; identical: {identical}")
        require(count == 20 and identical, "20 kills leave the draws unchanged")
        require(killed(once, 0, 0.6 * seconds), "the fit is still running at 60%")
        resumed, rest = timed(lambda: fit(once))
        print(f"killed at 60%: the rest took {rest:.1f} s, {rest / seconds:.0%} of a whole run")
        require(same(resumed, expected), "a kill at 60% leaves the draws unchanged")
        require(len(os.listdir(folder)) == 3, "no partial file is left")


def costly(theta: dict[str, Any], n: int, rng: np.random.Generator) -> Any:
    """Normal data, at 5 ms of processor time a data set."""
    mean = theta["mean"]
    end = time.thread_time() + 0.005 * len(mean)
    while time.thread_time() < end:
        pass
    return mean[:, None] + rng.standard_normal((len(mean), n))


def row_means(data: Any) -> Any:
    return data.mean(axis=1, keepdims=True)


def speedup() -> None:
    """A Python model of 5 ms a simulation, on one worker and on two."""
    model = models.Simulator(costly, row_means, {"mean": stats.norm(0, 3)})
    data, sampler = (
        np.random.default_rng(1).normal(1, 1, 50),
        mcsabc.Sampler(acceptance=0.3),
    )

    def fit(executor: Any) -> mcsabc.Posterior:
        return mcsabc.fit(model, data, ess=200, seed=1, executor=executor, sampler=sampler)

    for make in (process_pool, dask_client):
        runs = []
        for workers in (1, 2):
            with make(workers) as executor:
                # Workers import the package on first use, which is no part of a long fit.
                mcsabc.fit(SV, data, method="exact", executor=executor)
                runs.append(timed(lambda: fit(executor)))
        (one, slow), (two, quick) = runs
        print(
            f"{make.__name__}: {one.record.simulations} simulations, {slow:.1f} s on one worker, "
            f"{quick:.1f} s on two: {slow / quick:.2f} times as fast"
        )
        require(same(one, two), "the number of workers leaves the draws unchanged")


def traffic(n: int) -> None:
    original, tally, tasks = Runner._chunks, collections.defaultdict(float), set()

    def watched(runner: Runner, task: Any, theta: Any, indices: Any, machine: Any) -> Iterator[Any]:
        parts, seconds = timed(lambda: list(original(runner, task, theta, indices, machine)))
        if remote.is_large(task, len(indices)):
            tasks.add(task)
            tally["parallel"] += seconds
            tally["batches"] += 1
            tally["out"] += len(pickle.dumps((theta, indices))) / 1e6
            tally["back"] += sum(part.nbytes for part in parts) / 1e6
        yield from parts

    with mock.patch.object(Runner, "_chunks", watched):
        record = mcsabc.fit(
            SV, SV.simulate(THETA, n, seed=1), method="adaptive", seed=1, threads=1
        ).record
    serial = record.elapsed - tally["parallel"]
    frozen = sum(len(pickle.dumps(task)) for task in tasks) / 1e6
    print(
        f"n = {n}: serial {serial:.2f} s, parallel {tally['parallel']:.2f} s in "
        f"{tally['batches']:.0f} batches; {frozen:.2f} MB to each worker, {tally['out']:.2f} MB "
        f"out and {tally['back']:.2f} MB back in all; P/S = {tally['parallel'] / serial:.1f}"
    )


def scaling() -> None:
    """The time that a default fit leaves in the driver, and the bytes that it sends."""
    for n in (1000, 7000, 60_000):
        traffic(n)


def memory() -> None:
    """Resident memory over 200 fits of different data."""
    sizes = []
    for seed in range(200):
        data = SV.simulate(THETA, 300, seed=seed)
        sampler = mcsabc.Sampler(particles=600, acceptance=0.4)
        mcsabc.fit(SV, data, ess=100, seed=seed, threads=1 + seed % 2, sampler=sampler)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        sizes.append(pages * resource.getpagesize() / 1e6)
    medians = np.median(np.reshape(sizes, (5, 40)), axis=1)
    print(f"median MB in each 40 fits: {', '.join(f'{size:.0f}' for size in medians)}")
    require(medians[-1] < 1.05 * medians[1], "memory is flat")


def in_child(call: Callable[[], str]) -> str:
    """What `call` says in a process of its own, or how that died."""
    receiver, sender = FORK.Pipe(duplex=False)
    child = FORK.Process(target=lambda: sender.send(call()))
    child.start()
    child.join()
    return str(receiver.recv()) if receiver.poll() else f"DIED with status {child.exitcode}"


def refusals() -> None:
    """Input over the limits, and input within them that does not fit, under a 2 GB cap."""
    data, most = SV.simulate(THETA, 1000, seed=1), limits.OBSERVATIONS
    calls: dict[str, Callable[[], Any]] = {
        "observations": lambda: mcsabc.fit(SV, np.broadcast_to(1.0, 10**10)),
        "nested lists": lambda: mcsabc.fit(models.Equicorrelated(), [[1.0] * 10**5] * 10**5),
        "sites": lambda: models.PoissonField(np.arange(limits.FIELD_SITES + 1.0)),
        "components": lambda: mcsabc.scores.pairwise(range(1, 10**12)),
        "tuples": lambda: mcsabc.fit(
            models.ARFIMA(),
            np.tile(data, 1000),
            method="composite",
            scores=mcsabc.scores.consecutive(20),
        ),
        "ess": lambda: mcsabc.fit(SV, data, ess=10**12),
        "particles": lambda: mcsabc.Sampler(particles=10**12),
        "simulation": lambda: SV.simulate(THETA, most, size=1000),
    }

    def capped(call: Callable[[], Any]) -> str:
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
        began = time.perf_counter()
        try:
            call()
        except (ValueError, MemoryError) as error:
            return f"{type(error).__name__} in {time.perf_counter() - began:.3f} s: {error}"
        return "accepted"

    for name, call in calls.items():
        answer = in_child(lambda: capped(call))  # noqa: B023
        print(f"{name}: {answer}")
        require(answer.startswith("ValueError in 0."), "refusal takes under a second")
    calls = {
        "20 series": lambda: SV.simulate(THETA, most, size=20),
        "long memory": lambda: models.ARFIMA().simulate(
            {"r": 0.3, "sigma2": 1, "intercept": 0}, most
        ),
    }
    for name, call in calls.items():
        answer = in_child(lambda: capped(call))  # noqa: B023
        print(f"within the limits, {name} of {most:,}: {answer}")
        require("DIED" not in answer, "no abort reaches the user")


def _long_fits() -> list[tuple[Any, Any, str]]:
    """Models, data and methods."""
    series, random = SV.simulate(THETA, 60_000, seed=1), np.random.default_rng(1)
    runs: list[tuple[Any, Any, str]] = [(SV, series, method) for method in METHODS]
    theta = {"phi": 0.1, "sigma2": 1, "nugget": 0.2, "intercept": 1, "smoothness": 1, "r": 0.3}
    theta |= {"ar1": 0.4, "g": 0.8, "location": 30, "scale": 10, "shape": 0.1}
    chain = models.StateSpace(
        lambda p, rng: rng.normal(size=p["g"].shape),
        lambda x, p, rng: p["g"] * x + rng.normal(size=x.shape),
        lambda x, p, rng: x + rng.normal(size=x.shape),
        lambda y, x, p: -((y - x) ** 2) / 2,
        {"g": stats.uniform(0, 1)},
    )
    for model, n, methods in (
        (models.GaussianField(random.random((2000, 2))), None, ("auto", "adaptive", "exact")),
        (models.GaussianField(random.random((100_000, 2))), None, ("auto",)),
        (models.PoissonField(random.random((20_000, 2))), None, ("auto",)),
        (models.MaxStable(random.random((80, 2))), 50, ("auto",)),
        (models.ARFIMA(ar=1), 3000, ("auto",)),
        (chain, 5000, ("auto",)),
    ):
        data = model.simulate({name: theta[name] for name in model.names}, n, seed=1)
        data[random.random(data.shape) < 0.1] = np.nan
        runs += [(model, data, method) for method in methods]
    return runs


def budgets() -> None:
    """The seconds that a fit takes, with time budgets of a half, 1 and 3."""
    for model, data, method in _long_fits():
        overruns = []
        for seconds in (0.5, 1, 3):
            options = {
                "method": method,
                "ess": 10**5,
                "seed": 1,
                "budget": mcsabc.Budget(seconds=seconds),
            }
            overruns.append(timed(partial(mcsabc.fit, model, data, **options))[1] - seconds)
        name, over = f"{type(model).__name__}, n = {len(data)}, {method}", max(overruns)
        print(f"{name}: over by {', '.join(f'{value:.2f}' for value in overruns)} s")
        require(over < 1, f"a time budget overruns by under a second ({name})")


def interrupts() -> None:
    """The time from Ctrl-C to KeyboardInterrupt: the worst of three moments for each fit."""
    runs = _long_fits()

    def interrupted(model: Any, data: Any, method: str, delay: float) -> str:
        # The kernel's timer, unlike a thread, fires even while the GIL is held.
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        due = time.perf_counter() + delay
        signal.setitimer(signal.ITIMER_REAL, delay)
        with tempfile.TemporaryDirectory() as folder:
            try:
                mcsabc.fit(
                    model, data, method=method, ess=10**6, seed=1, checkpoint=Path(folder, "run")
                )
            except KeyboardInterrupt:
                return str(time.perf_counter() - due)
        return "nan"

    worst = 0.0
    for run in runs:
        waits = [float(in_child(lambda: interrupted(*run, delay))) for delay in (0.3, 2, 5)]  # noqa: B023
        print(f"{type(run[0]).__name__}, n = {len(run[1])}, {run[2]}: {max(waits):.2f} s")
        worst = np.max([worst, *waits])
    require(worst < 1, "Ctrl-C stops a fit within a second")


def main() -> None:
    known = {run.__name__: run for run in (kills, speedup, scaling, memory, budgets, interrupts)}
    known["limits"] = refusals
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=known)
    warnings.simplefilter("ignore", mcsabc.McsabcWarning)
    sys.stdout.reconfigure(line_buffering=True)
    for name in parser.parse_args().names:
        print(f"{name}: {known[name].__doc__}")
        known[name]()
    if broken:
        sys.exit(f"broken promises: {'; '.join(sorted(broken))}")


if __name__ == "__main__":
    main()
