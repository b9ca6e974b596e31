"""Ricker's map with Poisson counts (Wood, 2010): chaotic dynamics, seen with noise."""

import numpy as np
from scipy import stats

import mcsabc

Theta = dict[str, np.ndarray]


def year(x: np.ndarray, theta: Theta, rng: np.random.Generator) -> np.ndarray:
    """The state is the log of the population."""
    return x + theta["log_r"] - np.exp(x) + theta["sigma"] * rng.standard_normal(len(x))


def start(theta: Theta, rng: np.random.Generator) -> np.ndarray:
    x = np.zeros(len(theta["sigma"]))
    for _ in range(50):
        x = year(x, theta, rng)
    return x


def count(x: np.ndarray, theta: Theta, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(theta["phi"] * np.exp(x))


def log_density(y: np.ndarray, x: np.ndarray, theta: Theta) -> np.ndarray:
    return y * (np.log(theta["phi"]) + x) - theta["phi"] * np.exp(x)


PRIORS = {"log_r": stats.uniform(3, 2), "sigma": stats.uniform(0, 0.6), "phi": stats.uniform(5, 10)}
TRUTH = {"log_r": 3.8, "sigma": 0.3, "phi": 10.0}
model = mcsabc.models.StateSpace(start, year, count, log_density, PRIORS)
data = model.simulate(TRUTH, 50, seed=1)

if __name__ == "__main__":
    posterior = mcsabc.fit(model, data, ess=400, seed=1)
    print(posterior)
    print(posterior.forecast(3, size=200))
