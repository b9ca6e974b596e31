"""Intervals cover parameters that are drawn from the prior."""

import functools

import numpy as np
import pytest
import references as ref
from catalogue import CASES, prior_draws, quiet_fit, ranks
from scipy import stats

from mcsabc import Sampler

QUICK = Sampler(particles=400, acceptance=0.25)


@functools.cache
def study(name, gaps):
    """Ranks, errors in posterior sds, and posterior over prior variances: each by data set."""
    case, rows = CASES[name], []
    # Each model alone shows only gross errors; the power is in the pooled check.
    count = 3 if case.sites is None else 2
    prior, first = case.prior(), 100 * list(CASES).index(name) + 50 * gaps
    for seed, theta in enumerate(prior_draws(prior, count, first), first):
        data = case.data(gaps, seed, theta)
        fit = quiet_fit(case.model, data, prior=prior, ess=100, seed=seed, sampler=QUICK)
        errors = (fit.mean() - [theta[key] for key in fit.names]) / fit.sd()
        rows.append(
            [ranks(fit, theta), errors, fit.sd() ** 2 / [prior[k].var() for k in fit.names]]
        )
    return np.array(rows).transpose(1, 0, 2)


def check_errors(errors):
    """Under any right posterior, the squared error in its own sds has mean 1."""
    assert np.mean(errors**2) < stats.chi2.isf(1e-3, len(errors)) / len(errors), "too narrow"


@pytest.mark.parametrize("gaps", [False, True], ids=["whole", "gaps"])
@pytest.mark.parametrize("name", CASES)
def test_each_model_covers_and_learns(name, gaps):
    _, errors, variances = study(name, gaps)
    check_errors(errors)
    assert variances.mean(axis=0).min() < 0.7


def pooled(part):
    """Each data set's values, repeated to a common width so that all count alike."""
    studies = [study(name, gaps)[part] for name in CASES for gaps in (False, True)]
    return np.vstack([np.tile(values, 60 // values.shape[1]) for values in studies])


def test_the_models_together_are_calibrated():
    ref.assert_calibrated(pooled(0))
    check_errors(pooled(1))


@pytest.mark.parametrize("width", [0.65, 1.7])
def test_the_check_rejects_posteriors_of_the_wrong_width(width):
    with pytest.raises(AssertionError, match="intervals cover"):
        ref.assert_calibrated(stats.norm.cdf(stats.norm.ppf(pooled(0).clip(0, 1)) / width))
