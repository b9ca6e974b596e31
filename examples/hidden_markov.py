"""Counts that switch between a quiet and an active rate."""

import numpy as np
from scipy import stats

import mcsabc

Theta = dict[str, np.ndarray]


def start(theta: Theta, rng: np.random.Generator) -> np.ndarray:
    active = theta["wake"] / (theta["wake"] + theta["rest"])
    return rng.random(len(active)) < active


def switch(active: np.ndarray, theta: Theta, rng: np.random.Generator) -> np.ndarray:
    return active ^ (rng.random(len(active)) < np.where(active, theta["rest"], theta["wake"]))


def rate(active: np.ndarray, theta: Theta) -> np.ndarray:
    """A positive gap tells the two states apart."""
    return theta["quiet"] + theta["gap"] * active


def count(active: np.ndarray, theta: Theta, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(rate(active, theta))


def log_density(y: np.ndarray, active: np.ndarray, theta: Theta) -> np.ndarray:
    mean = rate(active, theta)
    return y * np.log(mean) - mean


PRIORS = {
    "quiet": stats.gamma(2, scale=4),
    "gap": stats.gamma(2, scale=5),
    "wake": stats.beta(1, 3),
    "rest": stats.beta(1, 3),
}
TRUTH = {"quiet": 5.0, "gap": 8.0, "wake": 0.1, "rest": 0.2}
model = mcsabc.models.StateSpace(start, switch, count, log_density, PRIORS)
data = model.simulate(TRUTH, 120, seed=1)

if __name__ == "__main__":
    posterior = mcsabc.fit(model, data, seed=1)
    print(posterior)
    print("chance of being active:", posterior.smooth().mean()[:12].round(2))
