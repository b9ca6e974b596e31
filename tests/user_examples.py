"""Models as users would write them, one at each level."""

import numpy as np
from scipy import stats

from mcsabc import models


def volatility_density(y, x, theta):
    variance = theta["sigma2"] * np.exp(x)
    return -0.5 * (np.log(variance) + y**2 / variance)


def volatility_sample(x, theta, rng):
    return np.sqrt(theta["sigma2"] * np.exp(x)) * rng.standard_normal(x.shape)


def volatility(sample=volatility_sample):
    return models.LatentGaussian("ar1", volatility_density, sample, {"sigma2": stats.lognorm(2)})


GOMPERTZ_PRIOR = {
    "tau2": stats.gamma(2, scale=0.1),
    "gamma": stats.uniform(0, 0.95),
    "sigma2": stats.gamma(2, scale=0.1),
}
CAPACITY = 50.0


def gompertz():
    """Its log abundance over the capacity is a noisy AR(1), so Kalman's filter is the truth."""

    def initial(theta, rng):
        sd = np.sqrt(theta["tau2"] / (1 - theta["gamma"] ** 2))
        return CAPACITY * np.exp(sd * rng.standard_normal(sd.shape))

    def transition(x, theta, rng):
        noise = np.sqrt(theta["tau2"]) * rng.standard_normal(x.shape)
        return CAPACITY * (x / CAPACITY) ** theta["gamma"] * np.exp(noise)

    def sample(x, theta, rng):
        return x * np.exp(np.sqrt(theta["sigma2"]) * rng.standard_normal(x.shape))

    def log_density(y, x, theta):
        return -0.5 * (np.log(theta["sigma2"]) + np.log(y / x) ** 2 / theta["sigma2"])

    return models.StateSpace(initial, transition, sample, log_density, GOMPERTZ_PRIOR)


def normal_sample(theta, n, rng):
    return theta["mu"][:, None] + rng.standard_normal((len(theta["mu"]), n))


def row_means(data):
    return np.nanmean(data, axis=1)


def normal_mean(simulate=normal_sample, summaries=row_means):
    return models.Simulator(simulate, summaries, {"mu": stats.norm(0, 10)})


def shift_and_width(posterior, exact):
    """The worst error of a median in exact sds, and the ratios of the central 80% intervals."""
    got, truth = (part.quantile([0.1, 0.5, 0.9]) for part in (posterior, exact))
    spans = truth[2] - truth[0]
    return np.abs((got[1] - truth[1]) / (spans / 2.563)).max(), (got[2] - got[0]) / spans


def noise(theta, rng):
    return rng.standard_normal(len(next(iter(theta.values()))))


WALK_PRIOR = {"drift": stats.norm(0, 1), "effect": stats.norm(0, 1)}


def walk(covariates, sd=1.0, **changes):
    """A random walk from 0, with a drift that grows in time, and a covariate in the observation."""

    def mean(x, theta, covariates):
        return x + theta["effect"] * covariates["dose"]

    functions = {
        "transition": lambda x, theta, rng, t: x + theta["drift"] * t / 10 + noise(theta, rng),
        "sample": lambda x, theta, rng, covariates: (
            mean(x, theta, covariates) + sd * noise(theta, rng)
        ),
        "log_density": lambda y, x, theta, covariates: (
            -0.5 * ((y - mean(x, theta, covariates)) / sd) ** 2
        ),
    }
    return models.StateSpace(0.0, **functions | changes, priors=WALK_PRIOR, covariates=covariates)


def walk_truth(dose, data):
    """The exact means and sds of the drift, the effect and every state: all is jointly normal."""
    t = np.arange(len(dose))
    states = np.column_stack([np.cumsum(t) / 10, 0 * t, np.tril(np.ones((len(t), len(t))))[:, 1:]])
    wanted = np.vstack([np.eye(2, len(t) + 1), states])
    seen = (states + np.outer(dose, np.eye(len(t) + 1)[1]))[~np.isnan(data)]
    covariance = np.linalg.inv(np.eye(len(t) + 1) + seen.T @ seen)
    mean = wanted @ covariance @ seen.T @ data[~np.isnan(data)]
    return mean, np.sqrt(np.diag(wanted @ covariance @ wanted.T))
