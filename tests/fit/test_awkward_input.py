"""Input that is valid but awkward gives the same answer, a sound one, or a warning."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from engine.cases import COUNTS, METHODS, MODELS, assert_identical, case, fit, unbroken
from scipy import stats

import mcsabc

pytestmark = pytest.mark.filterwarnings("ignore::mcsabc.McsabcWarning", "error::RuntimeWarning")


def containers(data):
    """Values that single precision holds, in every common guise."""
    return [
        data.tolist(),
        data.astype(np.float32),
        data.astype(">f8"),
        data.astype(object),
        np.repeat(data[::-1], 2, axis=0)[::-2],
        np.asfortranarray(data),
        np.ma.array(data),
        pd.DataFrame(data, index=np.arange(len(data))[::-1]),
        pl.DataFrame(data),
        *([pd.Series(data, dtype="Float32"), pl.Series(data)] if data.ndim == 1 else []),
    ]


@pytest.mark.parametrize("name", MODELS)
def test_every_container_is_bound_to_the_same_values(name):
    model, data = case(name)
    data = data.astype(np.float32).astype(float)
    for given in containers(data) + ([data.astype(np.uint8)] if name in COUNTS else []):
        bound = model._bind(given).data
        np.testing.assert_array_equal(bound, data, strict=True)
        assert bound.flags.c_contiguous


def test_containers_give_identical_draws_and_are_not_changed():
    data = case("noisy_ar1")[1].astype(np.float32).astype(float)
    expected = fit(data=data)
    assert data.flags.writeable
    for given in containers(data)[:3]:
        assert_identical(fit(data=given), expected)


def assert_agree(first, second, factors):
    """The shares of two posteriors below the first's quartiles differ by Monte Carlo error only."""
    error = np.sqrt(0.25 / first.ess + 0.25 / second.ess)
    for level in (0.25, 0.75):
        shares = second.weights @ (second.draws / factors < first.quantile(level))
        np.testing.assert_allclose(shares, level, atol=4 * error)


SCALED = [
    *(("noisy_ar1", method) for method in METHODS),
    *((name, "adaptive") for name in ("sv", "arfima", "equicorrelated")),
    ("gaussian_field", "exact"),
]


@pytest.mark.parametrize(("name", "method"), SCALED)
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_unit_of_the_data_does_not_matter(name, method, scale):
    powers = {"sigma2": 2, "nugget": 2, "intercept": 1, "tau2": 2 * (name == "noisy_ar1")}
    plain = unbroken(name, method)
    factors = np.array([scale ** powers.get(parameter, 0) for parameter in plain.names])
    assert_agree(plain, fit(name, method, scale * case(name)[1]), factors)


def assert_sound(posterior):
    assert np.isfinite(posterior.draws).all()
    assert (posterior.weights >= 0).all()
    assert posterior.weights.sum() == pytest.approx(1)
    assert posterior.ess >= 50 or posterior.record.warnings
    assert "nan" not in str(posterior)


def assert_close(posterior, exact, allowance=0.0):
    """No warning excuses an error: medians agree to four Monte Carlo errors."""
    assert_sound(posterior)
    shares = posterior.weights @ (posterior.draws < exact.quantile(0.5))
    error = np.sqrt(0.25 / posterior.ess + 0.25 / exact.ess)
    np.testing.assert_allclose(shares, 0.5, atol=4 * error + allowance)


@pytest.mark.parametrize("name", ["sv", "noisy_ar1", "arfima", "equicorrelated"])
def test_huge_outlier_is_warned_about(name):
    data = case(name)[1].copy()
    data.flat[20] = 1e6
    posterior = fit(name, "auto", data, budget=mcsabc.Budget(simulations=4000))
    assert_sound(posterior)
    assert re.search("an outlier|heavier tails|overflow", " ".join(posterior.record.warnings))


@pytest.mark.parametrize("method", METHODS)
def test_draws_stay_inside_a_prior_that_excludes_the_answer(method):
    prior = {"gamma": stats.uniform(-0.9, 0.3), "sigma2": stats.uniform(5, 1)}
    posterior = fit(method=method, prior=prior)
    assert_sound(posterior)
    for name, distribution in prior.items():
        assert (distribution.pdf(posterior[name]) > 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_priors_whose_scales_differ_by_1e12(method):
    prior = {"tau2": stats.expon(scale=1e6), "sigma2": stats.expon(scale=1e-6)}
    if method == "pmcmc":  # a bootstrap filter needs observation noise
        prior = {"tau2": prior["sigma2"], "sigma2": prior["tau2"]}
    posterior = fit(method=method, prior=prior)
    assert_sound(posterior)
    # The data cannot see so small a variance, so its posterior is its prior.
    tiny = "tau2" if method == "pmcmc" else "sigma2"
    share = posterior.weights @ (posterior[tiny] < prior[tiny].median())
    assert share == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(posterior.ess))


@pytest.mark.parametrize(("method", "allowance"), [("auto", 0.0), ("adaptive", 0.1)])
@pytest.mark.parametrize("name", ["sv", "noisy_ar1"])
def test_white_noise_with_no_latent_signal(name, method, allowance):
    data = np.random.default_rng(4).normal(size=200)
    posterior = fit(name, method, data, sampler=None, ess=1000)
    assert_close(posterior, fit(name, "exact", data, ess=1000), allowance)
