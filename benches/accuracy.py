"""Studies too long for the tests: `python benches/accuracy.py STUDY [NAME ...]`.

Each prints a line as each of its parts ends, so an interrupted study can be taken up by name.
"""

import argparse
import collections
import contextlib
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from catalogue import CASES, PAIRS
from common import accuracy

import mcsabc
from mcsabc import diagnostics, models, scores

LEVELS = [0.1, 0.5, 0.9]


def coverage(pool: ProcessPoolExecutor, replications: int, names: list[str]) -> None:
    """Calibration from a proper prior. `sv:mcs` is lags 1-7, `sv:composite` another method, and
    `sv:0.3` Algorithm 1 at that acceptance."""
    for name in names or list(CASES):
        model, _, method = name.partition(":")
        options: dict[str, object] = {}
        if method.isalpha():
            lags = range(1, 8 if method == "mcs" else 3)
            options = {"method": method, "scores": scores.pairwise(lags=lags)}
        elif method:
            options = {"sampler": mcsabc.Sampler(acceptance=float(method))}
        case = CASES[model]
        result = diagnostics.calibration(
            case.model,
            case.prior,
            n=case.n,
            replications=replications,
            seed=1,
            executor=pool,
            ess=200,
            **options,
        )
        print(name, result, sep="\n", flush=True)


def _told(job: tuple[str, int]) -> list[str]:
    """The checks that warn of a fit of data from the model, with the prior that drew it."""
    (name, seed), random = job, np.random.default_rng(job[1])
    case = CASES[name]
    while True:
        theta = {
            key: prior if isinstance(prior, float) else prior.rvs(random_state=random)
            for key, prior in case.prior.items()
        }
        # Values that a joint constraint rules out are drawn again.
        with contextlib.suppress(ValueError):
            data = case.model.simulate(theta, case.n, seed=seed)
            break
    found = mcsabc.fit(case.model, data, prior=case.prior, ess=200, seed=seed + 10**6, threads=1)
    return [check.name for check in found.record.checks if check.warning]


def alarms(pool: ProcessPoolExecutor, replications: int, names: list[str]) -> None:
    """How often a sound fit draws any warning, and which checks give them."""
    for name in names or CASES:
        told = list(pool.map(_told, [(name, seed) for seed in range(replications)]))
        checks = collections.Counter(check for one in told for check in one)
        print(f"{name}: {sum(map(bool, told))} of {replications} {dict(checks)}", flush=True)


def _chance_of_truth(job: tuple[str, int]) -> float:
    (name, seed), random = job, np.random.default_rng(job[1])
    true = PAIRS[name][seed % 2]
    theta = {key: prior.rvs(random_state=random) for key, prior in true.prior.items()}
    data = true.model.simulate(theta, true.n, seed=seed)
    fits = {
        str(k): mcsabc.fit(
            case.model, data, prior=case.prior, ess=200, seed=seed + 10**6, threads=1
        )
        for k, case in enumerate(PAIRS[name])
    }
    return float(mcsabc.compare(fits).probability[seed % 2])


def choice(pool: ProcessPoolExecutor, replications: int, names: list[str]) -> None:
    """With each of a nested pair true half the time: how often the likelier one is true, and how
    often its probabilities say that it should be."""
    for name in names or PAIRS:
        chances = np.array(
            list(pool.map(_chance_of_truth, [(name, k) for k in range(replications)]))
        )
        claimed = np.maximum(chances, 1 - chances)
        error = np.sqrt(claimed @ (1 - claimed)) / replications
        print(
            f"{name}: {np.mean(chances > 0.5):.2f}, claimed {claimed.mean():.2f} +- {error:.2f}",
            flush=True,
        )


def _warns(job: tuple[str, int]) -> bool:
    fault, seed = job
    case, random = CASES["sv"], np.random.default_rng(seed)
    data = case.model.simulate(
        {name: prior.rvs(random_state=random) for name, prior in case.prior.items()},
        1000,
        seed=seed,
    )
    if fault == "outlier":
        data[random.integers(len(data))] = 25 * data.std()
    elif fault == "prices":
        data = 100 * np.exp(np.cumsum(data) / 100)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mcsabc.fit(
            case.model,
            data,
            seed=seed + 10**6,
            threads=1,
            ess=300,
            budget=mcsabc.Budget(simulations=30_000),
        )
    return any(issubclass(warning.category, mcsabc.McsabcWarning) for warning in caught)


def misfit(pool: ProcessPoolExecutor, replications: int, names: list[str]) -> None:
    """How often a warning fires with `none` of the faults, a 25-sigma `outlier`, or `prices`."""
    for fault in names or ["none", "outlier", "prices"]:
        print(
            fault,
            sum(pool.map(_warns, [(fault, seed) for seed in range(replications)])),
            "of",
            replications,
            flush=True,
        )


def _spatial(seed: int) -> tuple[float, float]:
    from scipy import stats

    model = models.GaussianField([(east, north) for east in range(8) for north in range(8)])
    fixed = {"sigma2": 5.0, "nugget": 0.0, "intercept": 0.0}
    data = model.simulate(fixed | {"phi": 10.0}, seed=seed)
    options = {"prior": fixed | {"phi": stats.uniform(0, 100)}, "seed": seed + 10**6, "threads": 1}
    abc = mcsabc.fit(
        model, data, method="mcs", scores=scores.differences(max_distance=3), **options
    )
    exact = mcsabc.fit(model, data, method="exact", **options)
    return abc.mean()[0] - exact.mean()[0], (exact.sd()[0] / abc.sd()[0]) ** 2


def spatial(pool: ProcessPoolExecutor, replications: int, _: list[str]) -> None:
    """The paper's spatial study with `method="mcs"` and no other settings."""
    errors, efficiencies = np.array(list(pool.map(_spatial, range(replications)))).T
    print(
        f"RMSE {np.sqrt(np.mean(errors**2)):.3f}, efficiency {efficiencies.mean():.3f} +- "
        f"{efficiencies.std() / np.sqrt(replications):.3f}"
    )


def _standard_fit(job: tuple[str, int]) -> np.ndarray:
    name, _, method = job[0].partition(":")
    case = CASES[name]
    data = case.model.simulate(case.theta, case.n, seed=1)
    posterior = mcsabc.fit(
        case.model, data, prior=case.prior, method=method or "auto", seed=job[1], threads=1
    )
    return np.array([posterior.mean(), posterior.sd(), posterior.sd() / np.sqrt(posterior.ess)])


def noise(pool: ProcessPoolExecutor, replications: int, names: list[str]) -> None:
    """The spread of posterior means over seeds: in sds, and over what `ess` implies.
    `sv:adaptive` is another method."""
    for name in names:
        jobs = [(name, seed) for seed in range(replications)]
        means, sds, errors = np.stack(list(pool.map(_standard_fit, jobs)), axis=1)
        spread = means.std(axis=0, ddof=1)
        print(name, (spread / sds.mean(0)).round(3), (spread / errors.mean(0)).round(1), flush=True)


def efficiency(_pool: ProcessPoolExecutor, _replications: int, names: list[str]) -> None:
    """One data set of each model: the default fit against an exact sampler, and both times."""
    from peer_samplers import latent_nuts

    for name in names:
        case = CASES[name]
        data = case.model.simulate(case.theta, case.n, seed=1)
        posterior = mcsabc.fit(case.model, data, prior=case.prior, seed=1)
        if case.model._bind(data).particle_filter():
            reference = mcsabc.fit(
                case.model, data, prior=case.prior, method="pmcmc", ess=500, seed=1
            )
            label, exact, seconds, ess = (
                "particle MCMC",
                reference.quantile(LEVELS),
                reference.record.elapsed,
                reference.ess,
            )
        else:
            draws, seconds, ess = latent_nuts(case.model, data, case.prior)
            label, exact = "NumPyro", np.quantile(draws, LEVELS, axis=0)
        figures = ", ".join(
            f"{key} {value:.2f}"
            for key, value in accuracy(posterior.quantile(LEVELS), exact).items()
        )
        print(
            f"{name}: {figures}; {posterior.record.elapsed:.1f} s against {label}, "
            f"{seconds:.1f} s for ESS {ess:.0f}",
            flush=True,
        )


def _quiet() -> None:
    warnings.simplefilter("ignore", mcsabc.McsabcWarning)


if __name__ == "__main__":
    studies: dict[str, Callable[..., None]] = {
        "coverage": coverage,
        "alarms": alarms,
        "choice": choice,
        "misfit": misfit,
        "spatial": spatial,
        "noise": noise,
        "efficiency": efficiency,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    _quiet()
    with ProcessPoolExecutor(given.workers, initializer=_quiet) as workers:
        studies[given.study](workers, given.replications, given.names)
