"""Backtests of the euro-dollar rate, in CPU seconds on one thread. `peer` needs the package `arch`.

`peer` sets 500 days beside a fit, and beside GARCH refitted on each day. `size` tests backtests of
data from the model itself, with the default priors.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from catalogue import CASES
from common import machine, volatility_case
from scipy import stats

import mcsabc

DAYS, OPTIONS = 500, {"threads": 1, "progress": False}


def timed(job: Callable[[int], Any], repeats: int = 5) -> tuple[float, Any]:
    seconds = []
    for seed in range(repeats):
        start, found = time.process_time(), job(seed)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), found


def garch(y: np.ndarray, errors: str) -> tuple[float, int]:
    """The log score, and the breaches of the 1% point. Each fit starts from the day before's."""
    from arch import arch_model

    score, breaches, last = 0.0, 0, None
    for day in range(len(y) - DAYS, len(y)):
        found = arch_model(y[:day], mean="Zero", dist=errors).fit(disp="off", starting_values=last)
        last, sd = found.params.to_numpy(), found.forecast().variance.iloc[-1, 0] ** 0.5
        nu = found.params.get("nu")
        law = stats.t(nu, scale=sd * np.sqrt(1 - 2 / nu)) if nu else stats.norm(scale=sd)
        score, breaches = score + law.logpdf(y[day]), breaches + int(law.cdf(y[day]) < 0.01)
    return score, breaches


def peer() -> None:
    y = volatility_case("eurusd")[0][-2000:]
    for errors in ("normal", "t"):
        model = mcsabc.models.StochasticVolatility(errors=errors)
        fit, posterior = timed(lambda seed, own=model: mcsabc.fit(own, y, seed=seed, **OPTIONS))
        ahead, _ = timed(lambda seed, own=posterior: own.forecast(1, seed=seed).quantile(0.01))
        seconds, found = timed(
            lambda seed, own=model: mcsabc.backtest(own, y, start=-DAYS, seed=seed, **OPTIONS)
        )
        theirs, (score, breaches) = timed(lambda _, own=errors: garch(y, own), 1)
        print(
            f"{errors}: fit {fit:.3f} s; forecast(1) {ahead / fit:.2f} fits; backtest "
            f"{seconds:.2f} s or {seconds / fit:.1f} fits, score {found.log_density.sum():.1f}, "
            f"{found.breaches[0.01]['count']} breaches; "
            f"arch {theirs:.1f} s, {score:.1f}, {breaches}"
        )


def size(replications: int = 100) -> None:
    for name in ("sv", "poisson-ar1-offset", "arfima"):
        case, pits, rejected = CASES[name], [], []
        model = type(case.model)()
        for seed in range(replications):
            y = model.simulate({key: case.theta[key] for key in model.names}, 1000, seed=seed)
            found = mcsabc.backtest(model, y, start=-DAYS, seed=seed + 10**6, **OPTIONS)
            tests = [
                [own[test] < 0.05 for own in found.breaches.values()]
                for test in ("kupiec", "christoffersen")
            ]
            pits, rejected = [*pits, found.pit], [*rejected, np.mean(tests, axis=1)]
        kupiec, christoffersen = np.mean(rejected, axis=0)
        print(
            f"{model}: uniformity p = {stats.kstest(np.ravel(pits), 'uniform').pvalue:.2f}, "
            f"{np.mean(np.ravel(pits) < 0.01):.4f} below the 1% point; at 5% Kupiec rejects "
            f"{kupiec:.3f} and Christoffersen {christoffersen:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    studies: dict[str, Callable[[], None]] = {"peer": peer, "size": size}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    warnings.simplefilter("ignore")
    print(machine())
    studies[parser.parse_args().study]()
