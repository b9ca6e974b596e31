"""Volatility with an intercept and a slope, beside the plain fit and stochvol, on one thread.

`python benches/regressors.py [FILE]` takes CSV with the columns y and market, or simulates them.
"""

import sys
import warnings

import numpy as np
import peer_samplers as peers
from common import RETURNS_PRIOR, accuracy, interleaved
from scipy import stats

import mcsabc
from mcsabc import models

LEVELS = [0.1, 0.5, 0.9]


def returns(path: str | None) -> tuple[np.ndarray, np.ndarray]:
    if path:
        table = mcsabc.read_table(path)
        return table["y"], table["market"]
    theta = {"tau2": 0.05, "gamma": 0.93, "sigma2": 1.0}
    market, own = models.StochasticVolatility().simulate(theta, 2000, seed=1, size=2)
    return 0.02 + 1.1 * market + 0.3 * own, market


def main() -> None:
    y, market = returns(sys.argv[1] if sys.argv[1:] else None)
    model = models.StochasticVolatility(intercept=True, covariates={"market": market})
    prior = RETURNS_PRIOR | dict.fromkeys(("intercept", "market"), stats.norm(0, 10))
    residuals = y - np.polyval(np.polyfit(market, y, 1), market)

    def fit(seed: int, method: str = "auto") -> mcsabc.Posterior:
        return mcsabc.fit(model, y, prior=prior, seed=seed, threads=1, method=method)

    def plain(seed: int) -> mcsabc.Posterior:
        return mcsabc.fit(
            models.StochasticVolatility(), residuals, prior=RETURNS_PRIOR, seed=seed, threads=1
        )

    exact = fit(0, "exact").quantile(LEVELS)
    seconds = interleaved({"regressors": fit, "plain": plain}, 15)
    print(f"n = {len(y)}", seconds, accuracy(fit(1).quantile(LEVELS), exact))
    for seed in (1, 2, 3) if peers.has_stochvol() else ():
        draws, taken, ess = peers.stochvol(y, 1, seed, market=market)
        scaled = taken * 1000 / ess
        found = accuracy(np.quantile(draws, LEVELS, axis=0), exact)
        print(f"stochvol {scaled:.1f} s, {scaled / seconds['regressors']:.0f} times ours", found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mcsabc.McsabcWarning)
    main()
