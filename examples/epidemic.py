"""Influenza in a boarding school of 763 boys, as a chain-binomial SIR model.

The data are the boys in bed from 22 January to 4 February 1978 (British Medical Journal, 1978,
1:587).
"""

import numpy as np
from scipy import special, stats

import mcsabc

Theta = dict[str, np.ndarray]

BOYS, STEPS = 763, 4
data = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])


def day(x: np.ndarray, theta: Theta, rng: np.random.Generator) -> np.ndarray:
    """The state is the numbers who are susceptible and infected."""
    well, ill = x.T
    recovery = -np.expm1(-theta["gamma"] / STEPS)
    for _ in range(STEPS):
        new = rng.binomial(well, -np.expm1(-theta["beta"] * ill / BOYS / STEPS))
        well, ill = well - new, ill + new - rng.binomial(ill, recovery)
    return np.column_stack([well, ill])


def start(theta: Theta, rng: np.random.Generator) -> np.ndarray:
    """One boy is ill on the day before the first count."""
    return day(np.tile([BOYS - 1, 1], (len(theta["beta"]), 1)), theta, rng)


def count(x: np.ndarray, theta: Theta, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(theta["rho"] * x[:, 1])


def log_density(y: np.ndarray, x: np.ndarray, theta: Theta) -> np.ndarray:
    mean = theta["rho"] * x[:, 1]
    return special.xlogy(y, mean) - mean


PRIORS = {
    "beta": stats.uniform(0.5, 4.5),
    "gamma": stats.uniform(0.1, 1.4),
    "rho": stats.uniform(0.5, 0.5),
}
model = mcsabc.models.StateSpace(start, day, count, log_density, PRIORS)

if __name__ == "__main__":
    posterior = mcsabc.fit(model, data, ess=200, seed=1)
    print(posterior)
    print("R0:", round(posterior.weights @ (posterior["beta"] / posterior["gamma"]), 2))
    print(posterior.smooth(100))
