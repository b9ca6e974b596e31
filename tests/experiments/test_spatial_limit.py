"""Our spatial ICS is less efficient than the paper's. This shows that it is what the summary holds.

The summary is a quadratic form of a Gaussian field, so its density is known without simulation.
"""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize
from scipy.spatial.distance import cdist

import mcsabc
from mcsabc._experiments.fits import Job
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
    (given,) = Spatial().data_sets(0)
    data = Job(0, given, "", seed=1, ess=1, threads=1).data()
    options = given.fits["ICS, d = 2"]
    posterior = mcsabc.fit(given.model, data, prior=given.prior, seed=1, threads=1, **options)
    mean, variance = moments_given_summary(data)
    # The weights are largest in the tails, so the effective sample size understates these errors.
    for terms, truth in ((posterior["phi"], mean), ((posterior["phi"] - mean) ** 2, variance)):
        estimate = posterior.weights @ terms
        error = math.sqrt(posterior.weights**2 @ (terms - estimate) ** 2)
        assert estimate == pytest.approx(truth, abs=4 * error)
