"""Every fit ran its checks, or warns of those that it did not; and what the checks find."""

import itertools
import threading
import time
import warnings

import numpy as np
import pytest
import references as ref
from scipy import special, stats

import mcsabc
from mcsabc import Budget, models
from mcsabc._base.joint import separated
from mcsabc._engine.checkpoint import Checkpoint
from mcsabc._engine.runner import Runner
from mcsabc.models._defaults import closed_up

AR1 = {"tau2": 0.3, "gamma": 0.9, "sigma2": 0.3}
SITES = np.random.default_rng(1).random((60, 2))
CHAIN = models.StateSpace(
    lambda p, rng: rng.normal(size=p["g"].shape),
    lambda x, p, rng: p["g"] * x + rng.normal(size=x.shape),
    lambda x, p, rng: x + rng.normal(size=x.shape),
    lambda y, x, p: -((y - x) ** 2) / 2,
    {"g": stats.uniform(0, 0.9)},
)
CASES = {
    "series": (models.NoisyAR1(), AR1, ["auto", "adaptive", "ics", "composite", "exact", "pmcmc"]),
    "field": (models.PoissonField(SITES), {"phi": 0.2, "sigma2": 1, "intercept": 1}, ["auto"]),
    "filtered": (CHAIN, {"g": 0.5}, ["auto", "pmcmc"]),
}


def told(model, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = mcsabc.fit(model, data, **{"seed": 1, "ess": 100} | options)
    assert sorted(str(part.message) for part in caught) == sorted(posterior.record.warnings)
    assert all(part.filename == __file__ for part in caught)
    return posterior, " ".join(posterior.record.warnings)


@pytest.mark.parametrize(
    "budget", [{}, {"seconds": 1e-9}, {"simulations": 500}, {"simulations": 1100}], ids=str
)
@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name, case in CASES.items() for method in case[2]]
)
def test_a_check_either_ran_or_is_warned_of(name, method, budget):
    model, theta, _ = CASES[name]
    posterior, said = told(
        model, model.simulate(theta, 60, seed=1), method=method, budget=Budget(**budget)
    )
    checks = {check.name: check for check in posterior.record.checks}
    assert checks["misfit"].ran == bool(posterior.record.misfit) != ("test of misfit" in said)
    assert budget or all(check.ran for check in checks.values())
    verdicts = {line.check: line.advice for line in posterior.diagnose().lines}
    for check in checks.values():
        if not check.ran:
            assert check.finding in said
            assert verdicts[check.name].startswith("not run")
    assert "observation noise" not in said


@pytest.mark.parametrize("step", [2, 5])
def test_a_series_with_no_neighbours_is_fitted_and_tested(step):
    data = np.where(np.arange(600) % step, np.nan, models.NoisyAR1().simulate(AR1, 600, seed=1))
    assert (
        f"lag {step}"
        in told(models.NoisyAR1(), data, prior={"gamma": stats.uniform()})[0].record.misfit
    )


def test_small_and_large_fields_have_the_same_tests_of_misfit():
    found = []
    for count in (300, 1100):
        random = np.random.default_rng(3)
        sites = random.random((count, 2))
        theta = {"phi": 0.03, "sigma2": 1, "nugget": 0, "intercept": 0}
        x = models.GaussianField(sites).simulate(theta, seed=1)
        posterior, said = told(models.GaussianField(sites), special.expit(3 * x - 3))
        assert "unlike the fitted model" in said
        found.append({name for name in posterior.record.misfit if not name.startswith("distance")})
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("prior", "conflicts"),
    [(stats.expon(scale=1000), False), (stats.expon(), True), (stats.uniform(0, 5), True)],
)
def test_a_prior_in_another_unit_is_named(prior, conflicts):
    model = models.NoisyAR1(intercept=True)
    data = model.simulate({"tau2": 900, "gamma": 0.8, "sigma2": 400, "intercept": 250}, 200, seed=1)
    assert ("prior of tau2 conflicts" in told(model, data, prior={"tau2": prior})[1]) == conflicts


def test_a_series_that_is_not_stationary_piles_up_at_the_edge():
    walk = np.random.default_rng(1).standard_normal(500).cumsum()
    assert "r piles up at 0.5, the edge of its domain" in told(models.ARFIMA(), walk)[1]


def test_only_the_space_between_distant_surveys_is_closed_up():
    grid = np.indices((3, 3)).reshape(2, -1).T.astype(float)
    for sites in (SITES, grid):
        np.testing.assert_array_equal(closed_up(sites), sites)
    near, far = (np.vstack([SITES, SITES + gap, SITES - gap]) for gap in (100, 10_000))
    np.testing.assert_allclose(closed_up(near), closed_up(far), atol=1e-6)
    np.testing.assert_allclose(
        np.diff(closed_up(far)[:60], axis=0), np.diff(SITES, axis=0), atol=1e-6
    )


def test_a_joint_prior_keeps_a_direction_far_tighter_than_the_others():
    law = stats.multivariate_normal([0, 1], np.diag([1e6, 1e-6]), allow_singular=True)
    (joint,) = separated({("a", "b"): law})[1]
    values = joint.sample(2000, np.random.default_rng(1))
    np.testing.assert_allclose(values.std(axis=0), [1e3, 1e-3], rtol=0.07)
    expected = stats.norm.logpdf(values, [0, 1], [1e3, 1e-3]).sum(axis=1)
    np.testing.assert_allclose(joint.log_density(values), expected)


def test_a_checkpoint_sees_a_change_in_a_small_column_beside_a_large_one(tmp_path):
    checkpoint, saved = Checkpoint(tmp_path / "fit", {}, 1, 1), np.array([[1e7, 0.1], [2e7, 0.2]])
    checkpoint.confirm(saved, lambda: saved * (1 + 1e-9))
    with pytest.raises(ValueError, match="other results"):
        checkpoint.confirm(saved, lambda: saved * [1, 2])


def test_of_two_fits_that_start_on_one_checkpoint_together_one_is_refused(tmp_path, monkeypatch):
    barrier, claim, refused = threading.Barrier(2, timeout=30), Checkpoint._claim, []
    monkeypatch.setattr(Checkpoint, "_claim", lambda self: (barrier.wait(), claim(self))[1])

    def start(data):
        try:
            Checkpoint(tmp_path / "fit", {"data": data}, 1, 1)
        except ValueError as error:
            refused.append(str(error))

    threads = [threading.Thread(target=start, args=(data,)) for data in "ab"]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert ["differs in its data" in text for text in refused] == [True]
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


@pytest.mark.parametrize("chunks", [0, 4, 9])
@pytest.mark.parametrize(
    ("name", "method"), [(name, method) for name, case in CASES.items() for method in case[2]]
)
def test_a_fit_that_is_broken_off_says_what_it_returns(name, method, chunks, monkeypatch):
    """The clock jumps past the budget and its grace."""
    (model, theta, _), counts, real = CASES[name], itertools.count(), time.perf_counter
    data, run, late = model.simulate(theta, 60, seed=1), Runner._run, []

    def counted(*arguments, **keywords):
        late.append(next(counts) >= chunks)
        return run(*arguments, **keywords)

    monkeypatch.setattr(Runner, "_run", counted)
    monkeypatch.setattr(time, "perf_counter", lambda: real() + 10**4 * any(late))
    posterior, said = told(model, data, method=method, budget=Budget(seconds=100))
    assert np.isfinite(posterior.mean()).all()
    assert "the time budget ran out" in said or not any(late)
    assert chunks or ("only those of the prior" in said and posterior.ess == 1)
    assert sum(late) <= 3
    assert str(posterior.diagnose())


def test_paths_past_the_limit_are_refused_before_their_parameters_are_drawn(monkeypatch):
    posterior, sizes = told(CHAIN, CHAIN.simulate({"g": 0.5}, 60, seed=1))[0], []
    draw = mcsabc.Posterior._theta
    monkeypatch.setattr(
        mcsabc.Posterior,
        "_theta",
        lambda self, size, seed: sizes.append(size) or draw(self, size, seed),
    )
    with pytest.raises(ValueError, match="the limit is"):
        posterior.smooth(10**7)
    assert max(sizes) < 100


@pytest.mark.parametrize("noise", [0.03, 0.5])
def test_a_sharp_law_with_an_autocovariance_has_the_exact_posterior(noise):
    def autocovariance(lags, theta):
        return (1 + theta["a"] ** 2) * (lags == 0) + theta["a"] * (lags == 1)

    model = models.LatentGaussian(
        autocovariance,
        lambda y, x, theta: stats.norm.logpdf(y, x, noise),
        lambda x, theta, rng: rng.normal(x, noise),
        {"a": stats.uniform(0.1, 0.8)},
    )
    data, values, lags = (
        model.simulate({"a": 0.5}, 200, seed=2),
        np.linspace(0.1, 0.9, 100),
        ref.lags(200),
    )
    covariances = (autocovariance(lags, {"a": a}) + noise**2 * np.eye(200) for a in values)
    weights = special.softmax(
        [ref.normal_log_likelihood(data, np.zeros(200), part) for part in covariances]
    )
    posterior, mean = told(model, data, ess=1000)[0], weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    ref.assert_posterior(posterior.draws, posterior.weights, mean, sd, ess=posterior.ess)
