"""Ordinary slips in users' code are harmless, or are named."""

import numpy as np
import pytest
import user_examples as examples
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models

pytestmark = pytest.mark.filterwarnings("ignore::mcsabc.BudgetWarning")

SV = {"tau2": 0.25, "gamma": 0.9, "sigma2": 1.0}
TRUTH = {"gamma": 0.7}
SMALL = {"ess": 20, "seed": 1, "method": "mcs", "sampler": mcsabc.Sampler(particles=500, cycles=1)}
TABLES = SMALL | {"estimator": mcsabc.Estimator(draws=200)}


def noise(theta, rng):
    return rng.standard_normal(theta["gamma"].shape)


def noisy_ar1(**changes):
    functions = {
        "initial": lambda theta, rng: noise(theta, rng) / np.sqrt(1 - theta["gamma"] ** 2),
        "transition": lambda x, theta, rng: theta["gamma"] * x + noise(theta, rng),
        "sample": lambda x, theta, rng: x + noise(theta, rng),
        "log_density": lambda y, x, theta: -0.5 * (y - x) ** 2,
    }
    return models.StateSpace(**functions | changes, priors={"gamma": stats.uniform(0, 0.9)})


DATA = noisy_ar1().simulate(TRUTH, 60, seed=1)


def test_in_place_arithmetic_and_one_column_change_no_draw():
    buffers = {}

    def transition(x, theta, rng):
        out = buffers.setdefault(len(x), np.empty(len(x)))
        out[:] = theta["gamma"] * x + noise(theta, rng)
        theta["gamma"] *= 2
        return out

    def log_density(y, x, theta):
        y -= x
        x *= 0
        return -0.5 * y**2

    careless = noisy_ar1(transition=transition, log_density=log_density)
    expected = mcsabc.fit(noisy_ar1(), DATA, threads=1, **TABLES)
    found = mcsabc.fit(careless, DATA[:, None], threads=1, **TABLES)
    assert np.array_equal(found.draws, expected.draws)


def test_in_place_arithmetic_does_not_fail_a_right_density():
    def log_density(y, x, theta):
        x += np.log(theta["sigma2"])
        return -0.5 * (x + y**2 * np.exp(-x))

    priors = {"sigma2": stats.lognorm(2)}
    model = models.LatentGaussian("ar1", log_density, examples.volatility_sample, priors)
    assert diagnostics.check_sampler(model, SV | {"sigma2": 3.0}, seed=1).passed


def test_one_summary_cannot_spoil_the_data_of_the_next():
    def spread(data):
        data -= data.mean(axis=1, keepdims=True)
        return data.std(axis=1)

    model = examples.normal_mean(summaries={"spread": spread, "mean": examples.row_means})
    posterior = mcsabc.fit(model, np.linspace(1, 4, 25), method="mcs", ess=200, seed=1)
    assert posterior.mean()[0] == pytest.approx(2.5, abs=4 * 0.2 / np.sqrt(200))


def test_wrong_shapes_are_named_before_any_work():
    with pytest.raises(ValueError, match=r"shape \(\), but the data's have \(2,\)"):
        mcsabc.fit(noisy_ar1(), DATA.reshape(-1, 2))
    for name, function in {
        "sample": lambda x, theta, rng: x + rng.standard_normal((len(x), 1)),
        "initial": lambda theta, rng: theta["gamma"][:, None] * noise(theta, rng),
    }.items():
        with pytest.raises(ValueError, match=f"{name} returned shape .* first axis"):
            noisy_ar1(**{name: function}).simulate(TRUTH, 100)
        with pytest.raises(ValueError, match=f"{name} returned shape .* first axis"):
            mcsabc.fit(noisy_ar1(**{name: function}), DATA)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (noisy_ar1(log_density=lambda y, x, theta: np.nan * y), "log_density is not finite"),
        (
            models.LatentGaussian("ar1", lambda y, x, theta: np.nan * y * x, lambda x, *_: x),
            "log_density is not finite",
        ),
        (noisy_ar1(sample=lambda x, theta, rng: np.arange(2)[x]), "arrive as floats"),
        (examples.normal_mean(lambda theta, n, rng: [[1.0], [1.0, 2.0]]), "model's simulate"),
        (examples.normal_mean(summaries=lambda data: data.oops), "summaries, for the observed"),
        (examples.normal_mean(summaries=lambda data: data.mean(axis=1)), "has gaps"),
    ],
)
def test_errors_point_to_the_function_at_fault(model, message):
    with pytest.raises((ValueError, IndexError, AttributeError), match=message):
        mcsabc.fit(model, np.append(DATA, np.nan), seed=1)


def test_values_beyond_single_precision_are_not_failures():
    def sample(x, theta, rng):
        data = examples.volatility_sample(x, theta, rng)
        data[::16, 0] = 1e60
        return data

    data = examples.volatility().simulate(SV, 100, seed=1)
    prior = {"tau2": 0.25, "gamma": 0.9}
    posterior = mcsabc.fit(examples.volatility(sample), data, prior=prior, **SMALL)
    assert posterior.record.details["non_finite_simulations"] == 0


@pytest.mark.parametrize(
    "change",
    [
        {"transition": lambda x, theta, rng: theta["gamma"] * x + rng.standard_normal()},
        {"initial": noise},
    ],
)
def test_the_checker_sees_shared_noise_and_a_wrong_start(change):
    assert diagnostics.check_sampler(noisy_ar1(), TRUTH, seed=1).passed
    check = diagnostics.check_sampler(noisy_ar1(**change), TRUTH, seed=1)
    assert not check.passed
    assert "does not keep the law" in str(check)


def test_the_checkers_stationarity_tests_are_standard_normal():
    z = np.array(
        [
            diagnostics.check_sampler(noisy_ar1(), TRUTH, simulations=2000, seed=seed).z[-2:]
            for seed in range(200)
        ]
    )
    assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(200)
    assert z.std(axis=0) == pytest.approx(1, abs=4 / np.sqrt(400))


def scaled(factor):
    return lambda theta, n, rng: factor * examples.normal_sample(theta, n, rng)


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        (examples.normal_mean(scaled(1)), examples.normal_mean(scaled(3)), SMALL),
        (
            examples.normal_mean(summaries=lambda data: np.mean(data, axis=1)),
            examples.normal_mean(summaries=lambda data: np.median(data, axis=1)),
            SMALL,
        ),
        (
            noisy_ar1(log_density=lambda y, x, theta: -np.square(y - x)),
            noisy_ar1(log_density=lambda y, x, theta: -np.abs(y - x)),
            TABLES,
        ),
    ],
)
def test_a_checkpoint_refuses_code_that_looks_alike(tmp_path, first, second, options):
    path = tmp_path / "fit"
    expected = mcsabc.fit(first, DATA, checkpoint=path, **options)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match="gave other results"):
        mcsabc.fit(second, DATA, checkpoint=path, **options)
    assert path.read_bytes() == saved
    assert np.array_equal(mcsabc.fit(first, DATA, checkpoint=path, **options).draws, expected.draws)


def test_a_simulator_with_its_own_random_numbers_resumes(tmp_path):
    own = np.random.default_rng(1)
    model = examples.normal_mean(lambda theta, n, rng: examples.normal_sample(theta, n, own))
    first, second = (mcsabc.fit(model, DATA, checkpoint=tmp_path / "fit", **SMALL) for _ in "12")
    assert np.array_equal(first.draws, second.draws)
