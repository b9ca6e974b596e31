"""The marginal likelihood and the predictive terms, against densities with all their constants."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import references as ref
import user_examples as examples
from catalogue import CASES, N, quiet_fit
from scipy import integrate, special, stats

import mcsabc
from mcsabc import models
from mcsabc._engine.machine import local_machine
from mcsabc.models._solvers import choice

HALF_LOG_2PI = np.log(2 * np.pi) / 2


def whole_log_likelihood(case, theta, data):
    y, trials = data[~np.isnan(data)], case.trials[~np.isnan(data.ravel())]
    constant = {"gaussian": -HALF_LOG_2PI * len(y), "volatility": 0, "student": 0, "skewed": 0}.get(
        case.law
    )
    if constant is None:
        constant = -special.gammaln(y + 1).sum()
    if case.law == "binomial":
        constant = np.log(special.comb(trials, y)).sum()
    if case.sites is None or case.law == "gaussian":
        return case.log_likelihood(theta, data) + constant
    # With a vanishing range, sites are independent.
    x, weights = ref.quadrature(np.zeros(1), np.array([[theta["sigma2"]]]))
    means = case.mean(theta)[~np.isnan(data), None]
    logs = ref.log_density(case.law, theta, y[:, None], means + x, trials[:, None])
    return special.logsumexp(logs, b=weights, axis=1).sum() + constant


def assert_evidence(fit, exact, allowance=0.01):
    value, error = fit._evidence
    assert error < 0.1
    assert abs(value - exact) < 4 * error + allowance


WITH_TRUTH = [name for name in CASES if not name.startswith(("sv_t_l", "long_m", "two_f"))]


@pytest.mark.parametrize("name", WITH_TRUTH)
def test_every_constant_is_counted(name):
    case = CASES[name]
    data, free = case.data(gaps=True), "intercept" if "intercept" in case.theta else "sigma2"
    theta = case.theta | (
        {"phi": 1e-3} if case.sites is not None and case.law != "gaussian" else {}
    )
    prior = case.prior()[free]
    grid = np.linspace(*prior.ppf([1e-4, 1 - 1e-4]), 30)
    logs = [whole_log_likelihood(case, theta | {free: value}, data) for value in grid]
    exact = special.logsumexp(logs + prior.logpdf(grid)) + np.log(grid[1] - grid[0])
    assert_evidence(quiet_fit(case.model, data, prior=theta | {free: prior}), exact)


@pytest.mark.parametrize("n", [100, 2000])
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_a_normal_regression_has_its_closed_form(n, method):
    x, fixed = np.random.default_rng(1).normal(3, 2, n), {"tau2": 0.5, "gamma": 0.6, "sigma2": 0.4}
    model = models.NoisyAR1(intercept=True, covariates={"x": x})
    data = model.simulate(fixed | {"intercept": 1, "x": 0.5}, seed=1)
    prior = fixed | {"intercept": stats.norm(0, 3), "x": stats.norm(0, 2)}
    covariance = ref.ar1(0.5, 0.6, ref.lags(n)) + 0.4 * np.eye(n) + 9 + 4 * np.outer(x, x)
    exact = ref.normal_log_likelihood(data, 0, covariance) - n * HALF_LOG_2PI
    fit = quiet_fit(model, data, prior=prior, method=method)
    assert_evidence(fit, exact)
    with pytest.raises(AssertionError):
        assert_evidence(fit, exact + 0.15)


@pytest.mark.parametrize(
    "name", ["sv_t", "noisy_ar1_x", "arfima_arma_x", "field_3/2_x", "equicorrelated"]
)
def test_the_unit_of_the_data_enters_once_for_each_value(name):
    case = CASES[name]
    own, scaled = (quiet_fit(case.model, unit * case.data(gaps=True)) for unit in (1, 1000))
    assert_evidence(scaled, own.log_evidence() - 0.9 * N * np.log(1000), 3 * own._evidence[1])


@pytest.mark.parametrize(("most", "route"), [(0, "simulations"), (1, "expectation propagation")])
def test_a_constrained_prior_is_normalised_and_the_conditional_is_completed(
    most, route, monkeypatch
):
    monkeypatch.setattr("mcsabc.models._latent.problem._MOST_SWEEP", most)
    case, random = CASES["two_factor_sv"], np.random.default_rng(1)
    data, law = case.model.simulate(case.theta, 12, seed=1), stats.uniform(0, 0.9)
    gammas = np.sort(law.rvs((2, 400_000), random_state=random), axis=0)
    # The reference draws one path for each pair of coefficients.
    x = np.sqrt([[0.3], [0.06]] / (1 - gammas**2)) * random.standard_normal(gammas.shape)
    logs = 0.0
    for value in data:
        logs += ref.log_density("volatility", {}, value, np.log(2.5) + x.sum(axis=0))
        x = gammas * x + np.sqrt([[0.3], [0.06]]) * random.standard_normal(x.shape)
    fit = quiet_fit(case.model, data, prior=case.theta | {"gamma_slow": law, "gamma_fast": law})
    assert route in fit.record.route.partition(";")[0]
    assert_evidence(fit, special.logsumexp(logs) - np.log(len(logs)))


def test_long_memory_volatility_agrees_with_its_dense_latent_process():
    case, random = CASES["long_memory_sv"], np.random.default_rng(1)
    data, prior = case.model.simulate(case.theta, 15, seed=1), stats.lognorm(0.5, scale=2.5)
    x = random.multivariate_normal(np.zeros(15), ref.arfima(0.5, 0.3, ref.lags(15)), 400_000)
    x += np.log(prior.rvs((len(x), 1), random_state=random))
    logs = ref.log_density("volatility", {}, data, x).sum(axis=1)
    fit = quiet_fit(case.model, data, prior=case.theta | {"sigma2": prior})
    assert_evidence(fit, special.logsumexp(logs) - np.log(len(logs)), 0.03)


def test_a_truncated_joint_prior_is_normalised():
    case = CASES["noisy_ar1"]
    data, laws = case.data(), [stats.norm(1, 3), stats.norm(0, 1)]
    joint = {("tau2", "gamma"): stats.multivariate_normal([1, 0], [9, 1]), "sigma2": 2.0}
    apart = quiet_fit(case.model, data, prior={"tau2": laws[0], "gamma": laws[1], "sigma2": 2.0})
    assert_evidence(
        quiet_fit(case.model, data, prior=joint), apart.log_evidence(), 3 * apart._evidence[1]
    )


def test_a_large_field_has_the_dense_evidence(monkeypatch):
    case = CASES["field_3/2_x"]
    dense = quiet_fit(case.model, case.data())
    monkeypatch.setattr(choice, "_RUNG", -np.inf)
    assert_evidence(
        quiet_fit(case.model, case.data()), dense.log_evidence(), 3 * dense._evidence[1]
    )


def _noisy_density(y, x, theta):
    return stats.norm.logpdf(y, x, np.sqrt(theta["sigma2"]))


def _noisy_sample(x, theta, rng):
    return x + np.sqrt(theta["sigma2"]) * rng.standard_normal(x.shape)


def test_users_models_have_the_kalman_filters_evidence_and_keep_it_when_saved(tmp_path):
    fixed, priors = {"tau2": 0.5, "gamma": 0.6}, {"sigma2": stats.lognorm(0.5)}
    data = models.NoisyAR1().simulate(fixed | {"sigma2": 1.0}, 40, seed=1)
    data[5] = np.nan
    density = integrate.quad(
        lambda v: np.exp(ref.kalman(data, **fixed, sigma2=v) + 30) * priors["sigma2"].pdf(v), 0, 10
    )[0]
    markov = models.StateSpace(
        lambda theta, rng: rng.normal(0, np.sqrt(0.5 / 0.64), theta["sigma2"].shape),
        lambda x, theta, rng: 0.6 * x + rng.normal(0, np.sqrt(0.5), x.shape),
        _noisy_sample,
        _noisy_density,
        priors,
    )
    latent = models.LatentGaussian("ar1", _noisy_density, _noisy_sample, priors)
    fits = {
        "markov": quiet_fit(markov, data),
        "latent": quiet_fit(latent, data, prior=fixed),
        "built in": quiet_fit(models.NoisyAR1(), data, prior=fixed | priors),
    }
    for fit in fits.values():
        assert_evidence(fit, np.log(density) - 30 - 39 * HALF_LOG_2PI)
        fit.save(tmp_path / "fit")
        assert mcsabc.load(tmp_path / "fit").log_evidence() == fit.log_evidence()
    assert np.ptp(mcsabc.compare(fits).score) < 0.4
    table = mcsabc.compare(fits | {"markov": dataclasses.replace(fits["markov"], model=None)})
    assert np.isnan(table.score[0])
    assert table.probability == pytest.approx(1 / 3, abs=0.04)


def test_the_error_says_why_there_is_no_evidence():
    case = CASES["sv"]
    old = mcsabc.load(Path(__file__).parent.parent / "results/data/version-1-with-route.mcsabc")
    for fit, cause in (
        (old, "saved by a release"),
        (quiet_fit(case.model, case.data(), method="composite", ess=50), "default method"),
        (quiet_fit(examples.normal_mean(), np.arange(10) / 10, ess=50), "only a simulator"),
    ):
        with pytest.raises(ValueError, match=cause):
            fit.log_evidence()


def terms_of(model, data, theta):
    row, machine = {name: np.array([value]) for name, value in theta.items()}, local_machine(1)
    return model._bind(data).pointwise(row, 0, machine).terms(row, machine)[0]


@pytest.mark.parametrize("name", [name for name in WITH_TRUTH if CASES[name].sites is None])
def test_a_term_is_the_density_given_the_past(name):
    case = CASES[name]
    data = case.data(gaps=True)
    terms, early = terms_of(case.model, data, case.theta), data.copy()
    early[len(data) // 2 :] = np.nan
    for part, rows in ((data, slice(None)), (early, slice(len(data) // 2))):
        exact = whole_log_likelihood(case, case.theta, part)
        assert np.nansum(terms[rows]) == pytest.approx(exact, abs=0.01)


def test_long_series_have_terms_from_a_long_past():
    theta, model = {"r": 0.4, "sigma2": 2.0, "intercept": 1.0}, models.ARFIMA()
    data = model.simulate(theta, 1500, seed=1)
    data[700] = np.nan
    exact = ref.normal_log_likelihood(data, 1.0, ref.arfima(2.0, 0.4, ref.lags(1500)))
    assert np.nansum(terms_of(model, data, theta)) == pytest.approx(
        exact - 1499 * HALF_LOG_2PI, abs=0.5
    )


@pytest.mark.parametrize("name", ["field_3/2_x", "field_stretched"])
def test_a_fields_term_is_the_density_given_the_other_sites(name):
    case = CASES[name]
    data = case.data()
    data[::2], seen = np.nan, slice(1, 60, 2)
    data[60:] = np.nan
    precision = np.linalg.inv(case.covariance(case.theta)[seen, seen])
    errors = precision @ (data - case.mean(case.theta))[seen] / np.diag(precision)
    exact = stats.norm.logpdf(errors, scale=np.diag(precision) ** -0.5)
    assert terms_of(case.model, data, case.theta) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("name", ["poisson_field", "binomial_field"])
def test_a_counts_term_is_its_probability_given_the_other_sites(name):
    case, random = CASES[name], np.random.default_rng(1)
    data = case.data()
    data[12:] = np.nan
    means, covariance = case.mean(case.theta)[:12], case.covariance(case.theta)[:12, :12]
    x = random.multivariate_normal(means, covariance, 400_000)
    law = (
        stats.poisson(np.exp(x))
        if case.law == "poisson"
        else stats.binom(case.trials[:12], special.expit(x))
    )
    logs = law.logpmf(data[:12])
    whole = logs.sum(axis=1, keepdims=True)
    exact = special.logsumexp(whole) - special.logsumexp(whole - logs, axis=0)
    assert terms_of(case.model, data, case.theta) == pytest.approx(exact, abs=0.04)
