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
