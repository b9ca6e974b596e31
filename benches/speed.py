"""mcsabc against itself: `python benches/speed.py summaries|models|fits|scaling|user-model`."""

import argparse
import cProfile
import json
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from catalogue import CASES
from common import (
    PAPER_PRIOR,
    PAPER_THETA,
    accuracy,
    in_child,
    interleaved,
    machine,
    peak_megabytes,
    volatility_case,
)
from scipy import stats

import mcsabc
from mcsabc import _core, models, scores
from mcsabc._engine.machine import local_machine
from mcsabc.diagnostics._bench import Bench

SV = models.StochasticVolatility()


def simulating(bench: Bench, count: int, *, bare: bool = False) -> Callable[[int], object]:
    summary = bench.problem.scores_at(bench.score_point())([] if bare else bench.components)
    theta, indices = (
        bench.space.theta(np.tile(bench.point, (count, 1))),
        np.arange(count, dtype=np.uint64),
    )
    return lambda seed: summary(theta, indices, seed, local_machine(1))


def numpy_estimator(draws: int = 100, n: int = 1000, sets: int = 16) -> Callable[[int], object]:
    """The paper's estimator as a NumPy user would tune it: single precision, one latent sample,
    all that does not depend on the data computed once, and the weighted sums as one product."""
    tau2, gamma, sigma2 = PAPER_THETA.values()
    random, variance = np.random.default_rng(0), tau2 / (1 - gamma**2)
    prepared = []
    for lag in range(1, 8):
        rho = gamma**lag
        x = random.multivariate_normal([0, 0], variance * np.array([[1, rho], [rho, 1]]), draws)
        form = ((x**2).sum(axis=1) - 2 * rho * x.prod(axis=1)) / (variance * (1 - rho**2))
        by_rho = (rho + x.prod(axis=1) / variance - rho * form) / (1 - rho**2)
        by_gamma = by_rho * lag * rho / gamma + (form / 2 - 1) * 2 * gamma / (1 - gamma**2)
        inverse = np.exp(-x.T) / (2 * sigma2)
        terms = np.column_stack([np.ones(draws), (form / 2 - 1) / tau2, by_gamma, *inverse])
        prepared.append([part.astype(np.float32) for part in (inverse, x.sum(axis=1) / 2, terms)])

    def run(seed: int) -> object:
        from scipy.signal import lfilter

        normals = np.random.default_rng(seed).standard_normal((2, sets, n), dtype=np.float32)
        normals[0, :, 0] /= np.sqrt(1 - gamma**2)
        latent = lfilter([np.sqrt(tau2)], [1, -gamma], normals[0])
        found = []
        for squares in (sigma2 * np.exp(latent) * normals[1] ** 2).astype(np.float32):
            for lag, (inverse, halves, terms) in enumerate(prepared, 1):
                pairs = np.column_stack([squares[:-lag], squares[lag:]])
                exponent = pairs @ inverse + halves
                sums = (
                    np.exp(np.maximum(exponent.min(axis=1, keepdims=True) - exponent, -60)) @ terms
                )
                means = sums[:, 1:] / sums[:, :1]
                found.append(
                    [
                        *means[:, :2].sum(axis=0),
                        ((pairs * means[:, 2:]).sum() - len(pairs)) / sigma2,
                    ]
                )
        return found

    return run


def summaries() -> None:
    """Microseconds to simulate and summarise a data set: n = 1000, 7 lags, one thread."""
    from threadpoolctl import threadpool_limits

    def bench(**settings: Any) -> Bench:
        return Bench(
            SV,
            PAPER_THETA,
            scores.pairwise(lags=range(1, 8)),
            None,
            1,
            n=1000,
            estimator=mcsabc.Estimator(**settings),
        )

    counts = {"simulation alone": 8192, "tables": 8192, "direct, N = 100": 32, "NumPy, N = 100": 16}
    jobs = [
        simulating(bench(), 8192, bare=True),
        simulating(bench(), 8192),
        simulating(bench(kind="direct", draws=100), 32),
        numpy_estimator(),
    ]
    with threadpool_limits(1):
        cost = {
            name: seconds / counts[name] * 1e6
            for name, seconds in interleaved(dict(zip(counts, jobs, strict=True)), 7).items()
        }
    for name, value in cost.items():
        print(f"{name:18}{value:9.1f} us")
    print(
        f"NumPy / tables {cost['NumPy, N = 100'] / cost['tables']:.0f}; tables / "
        f"simulation {cost['tables'] / cost['simulation alone']:.2f}"
    )


def each_model() -> None:
    """Microseconds for one data set on one thread: simulated, and with its conditional score."""
    for name, case in CASES.items():
        bench = Bench(case.model, case.theta, scores.conditional(), None, 1, n=case.n)
        cost = interleaved(
            {"alone": simulating(bench, 512, bare=True), "scored": simulating(bench, 512)}, 3
        )
        print(
            f"{name:23} n = {bench.problem.data.size:5} {cost['alone'] / 512e-6:7.1f} "
            f"{cost['scored'] / 512e-6:7.1f}"
        )


def rust_share(job: Callable[[int], object]) -> float:
    """The share of a job's time that is spent in `mcsabc._core`; profiling can only lower it."""
    profile = cProfile.Profile()
    profile.runcall(job, 1)
    entries = profile.getstats()
    in_rust = ("builtins.Simulator", "builtins.Stack", "builtins.Observed", "_core.")
    rust = sum(
        entry.inlinetime
        for entry in entries
        if isinstance(entry.code, str)
        and any(name in entry.code for name in in_rust)
        and "numpy" not in entry.code
    )
    return rust / sum(entry.inlinetime for entry in entries)


def fits() -> None:
    """Whole default fits: threads, instruction sets, the share in Rust, and peak memory."""
    for name in ("paper", "eurusd"):
        data, prior = volatility_case(name)

        def job(
            threads: int, instructions: str, data: np.ndarray = data, prior: Any = prior
        ) -> Callable[[int], object]:
            def run(_: int) -> object:
                os.environ["MCSABC_INSTRUCTIONS"] = instructions
                return mcsabc.fit(SV, data, prior=prior, seed=1, threads=threads)

            return run

        best, *others = _core.instruction_sets()
        jobs = {
            f"{instructions}, 2 threads": job(2, instructions) for instructions in [*others, best]
        }
        seconds = interleaved(jobs | {f"{best}, 1 thread": job(1, best)}, 3)
        print(
            f"{name}, n = {len(data)}:",
            "; ".join(f"{label} {value:.2f} s" for label, value in seconds.items()),
        )
        speed_up = seconds[f"{best}, 1 thread"] / seconds[f"{best}, 2 threads"]
        peak = json.loads(in_child(__file__, "child", name))["megabytes"]
        print(
            f"  two threads {speed_up:.2f} times as fast; {rust_share(job(2, best)):.0%} "
            f"in Rust; peak {peak:.0f} MB"
        )


def child(name: str, method: str = "auto", size: str = "0") -> None:
    """One fit in a process of its own, for its peak memory."""
    model, theta = (CASES[name].model, CASES[name].theta) if name in CASES else (SV, PAPER_THETA)
    data, prior = (
        (model.simulate(theta, int(size), seed=1), None) if int(size) else volatility_case(name)
    )
    posterior = mcsabc.fit(model, data, prior=prior, method=method, seed=1)
    z = np.abs((posterior.mean() - [theta[key] for key in posterior.names]) / posterior.sd()).max()
    print(json.dumps({"seconds": posterior.record.elapsed, "megabytes": peak_megabytes(), "z": z}))


def scaling(name: str = "sv", largest: str = "6", figure: str = "") -> None:
    """Default fits from n = 10^3 up, and the truth's largest distance from the mean in sds."""
    sizes, seconds = [10**power for power in range(3, int(largest) + 1)], []
    for size in sizes:
        result = json.loads(in_child(__file__, "child", name, "auto", size))
        step = f"{result['seconds'] / seconds[-1]:.1f} times the last" if seconds else ""
        seconds.append(result["seconds"])
        print(
            f"n = {size:>9,}: {seconds[-1]:7.2f} s, {result['megabytes']:4.0f} MB, truth "
            f"within {result['z']:.1f} sd  {step}",
            flush=True,
        )
    if figure:
        beside_particle_mcmc(name, sizes, seconds, figure)


def beside_particle_mcmc(name: str, sizes: list[int], seconds: list[float], figure: str) -> None:
    from matplotlib import pyplot

    short = [1000, 2000, 4000]
    measured = [
        json.loads(in_child(__file__, "child", name, "pmcmc", size))["seconds"] for size in short
    ]
    print(
        "particle MCMC:", *(f"{t:.1f} s at n = {n};" for n, t in zip(short, measured, strict=True))
    )
    longer = np.array([short[-1], *(size for size in sizes if size > short[-1])])
    _, axes = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
    axes.loglog(sizes, seconds, "o-", color="#0072B2", label="default fit")
    axes.loglog(short, measured, "s-", color="#D55E00", label="particle MCMC")
    axes.loglog(
        longer,
        measured[-1] * (longer / short[-1]) ** 2,
        "s:",
        color="#D55E00",
        mfc="none",
        label="particle MCMC, extrapolated as n squared",
    )
    axes.set(xlabel="observations", ylabel="seconds to 1000 effective draws")
    axes.legend()
    pyplot.savefig(figure, dpi=100)


def user_model() -> None:
    """Stochastic volatility written in Python, against the built-in model."""
    written = models.LatentGaussian(
        "ar1",
        lambda y, x, theta: (
            -0.5 * (x + np.log(theta["sigma2"]) + y**2 * np.exp(-x) / theta["sigma2"])
        ),
        lambda x, theta, rng: (
            np.sqrt(theta["sigma2"]) * np.exp(x / 2) * rng.standard_normal(x.shape)
        ),
        {"sigma2": stats.lognorm(2)},
    )
    data, _ = volatility_case("paper")
    exact = mcsabc.fit(SV, data, prior=PAPER_PRIOR, method="exact", ess=5000, seed=1).quantile(
        [0.1, 0.5, 0.9]
    )

    def job(model: models.Model) -> Callable[[int], None]:
        return lambda seed: print(
            model,
            accuracy(
                mcsabc.fit(model, data, prior=PAPER_PRIOR, seed=seed).quantile([0.1, 0.5, 0.9]),
                exact,
            ),
        )

    seconds = interleaved({"built in": job(SV), "written": job(written)}, 3)
    print(seconds, f"ratio {seconds['written'] / seconds['built in']:.1f}")


if __name__ == "__main__":
    studies: dict[str, Callable[..., None]] = {
        "summaries": summaries,
        "models": each_model,
        "fits": fits,
        "scaling": scaling,
        "user-model": user_model,
        "child": child,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument(
        "arguments", nargs="*", help="for scaling: model, largest power of ten, figure"
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore", mcsabc.McsabcWarning)
    print(*machine().values())
    studies[given.study](*given.arguments)
