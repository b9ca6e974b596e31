"""Our spatial ICS is less efficient than the paper's. This shows that it is what the summary holds.

The summary is a quadratic form of a Gaussian field, so its density is known without simulation.
"""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.distance import cdist

from mcsabc._experiments.fits import Job, perform
from mcsabc._experiments.spatial import Spatial

SITES = list(itertools.product(range(8), repeat=2))
DISTANCES = cdist(SITES, SITES)
RANGES = np.arange(2, 60, 0.5)


def score_matrix(data):
    """The varying part of the differences' score, at their maximum likelihood estimate."""
    first, second = np.nonzero(np.triu(DISTANCES < 2, 1))
    gaps, contrasts = DISTANCES[first, second], np.eye(64)[first] - np.eye(64)[second]

    def variances(phi):
        return -10 * np.expm1(-gaps / phi)

    def loss(phi):
        return np.sum(np.log(variances(phi)) + (contrasts @ data) ** 2 / variances(phi))

    phi = optimize.minimize_scalar(loss, bounds=(0.1, 100)).x
    weights = gaps * np.exp(-gaps / phi) / variances(phi) ** 2
    return contrasts.T * weights @ contrasts


def moments_given_summary(data):
    """The posterior mean and variance, by inverting the summary's characteristic function."""
    matrix = score_matrix(data)
    matrix /= data @ matrix @ data
    points, density = np.arange(0.25, 150, 0.5), []
    for phi in RANGES:
        root = np.linalg.cholesky(5 * np.exp(-DISTANCES / phi))
        scales = np.linalg.eigvalsh(root.T @ matrix @ root)
        logs = -0.5 * np.log(1 - 2j * np.outer(points, scales)).sum(axis=1) - 1j * points
        density.append(np.exp(logs).real.sum())
    mean = np.average(RANGES, weights=density)
    return mean, np.average((RANGES - mean) ** 2, weights=density)


def test_ics_gives_the_exact_posterior_of_its_summary():
    job = Job(0, *Spatial().data_sets(0), "ICS, d = 2", seed=1, ess=2000, threads=1)
    mean, variance = moments_given_summary(job.data())
    fit = perform(job)
    # The regression's intercept adds to the error of the mean, and skewness to the variance's.
    assert fit.mean[0] == pytest.approx(mean, abs=4 * math.sqrt(2 * variance / fit.ess))
    assert fit.covariance[0][0] == pytest.approx(variance, rel=4 * math.sqrt(3 / fit.ess))
