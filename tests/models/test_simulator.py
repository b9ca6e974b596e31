"""Users' simulators whose posteriors are known, and far from normal."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mcsabc
from mcsabc import models


def noisy(mean, sd, prior, names="ab"):
    def simulate(theta, n, rng):
        centre = np.column_stack(mean(*theta.values()))
        return centre + sd * rng.standard_normal(centre.shape)

    return models.Simulator(simulate, lambda data: data, dict.fromkeys(names, prior))


def moments(posterior, values):
    mean = posterior.weights @ values
    return mean, np.sqrt(posterior.weights @ (values - mean) ** 2)


RING = noisy(lambda a, b: [np.hypot(a, b)], 0.02, stats.uniform(-2, 4))
FOLD = noisy(lambda a, b: [np.where(a > 0, a, -3 * a), a + b], 0.1, stats.uniform(-4, 8))


def test_a_thin_ring():
    posterior = mcsabc.fit(RING, [1.0], seed=1)
    mean, sd = moments(posterior, np.hypot(*posterior.draws.T))
    assert mean == pytest.approx(1, abs=4 * 0.02 / np.sqrt(1000) + 0.02**2)
    assert sd == pytest.approx(0.02, rel=0.025 + 4 / np.sqrt(2000))
    assert posterior.mean() == pytest.approx(0, abs=4 * np.sqrt(0.5 / 1000))
    assert posterior.diagnose().fine


@pytest.mark.parametrize("seed", [1, 2])
def test_unequal_modes_keep_their_masses_and_widths(seed):
    posterior = mcsabc.fit(FOLD, [2.0, 0.0], seed=seed)
    a = posterior["a"]
    assert posterior.weights @ (a > 0) == pytest.approx(0.75, abs=4 * np.sqrt(0.1875 / 1000))
    _, sd = moments(posterior, np.where(a > 0, a, -3 * a))
    assert sd == pytest.approx(0.1, rel=0.025 + 4 / np.sqrt(2000))


def test_useless_summaries_are_ignored():
    model = noisy(lambda a, b: [a, b, *np.zeros((40, len(a)))], 0.1, stats.norm(0, 3))
    data = np.append([0.5, -1], np.random.default_rng(1).normal(0, 0.1, 40))
    posterior = mcsabc.fit(model, data, seed=1)
    assert posterior.mean() == pytest.approx(data[:2], abs=0.015)
    assert posterior.sd() == pytest.approx(0.1, rel=0.025 + 4 / np.sqrt(2000))


def test_counts_are_matched_exactly():
    model = models.Simulator(
        lambda theta, n, rng: rng.binomial(10, theta["p"])[:, None],
        lambda data: data,
        {"p": stats.uniform()},
    )
    posterior, exact = mcsabc.fit(model, [0], seed=1), stats.beta(1, 11)
    assert posterior.mean()[0] == pytest.approx(exact.mean(), abs=4 * exact.std() / np.sqrt(1000))


@pytest.mark.parametrize(
    "options",
    [
        {"budget": mcsabc.Budget(simulations=1000)},
        {"sampler": mcsabc.Sampler(acceptance=0.3)},
        {"sampler": mcsabc.Sampler.paper(acceptance=0.3)},
    ],
)
def test_a_tolerance_that_shapes_the_posterior_is_reported(options):
    thin = noisy(lambda a, b: [np.hypot(a, b)], 0.001, stats.uniform(-2, 4))
    with pytest.warns(mcsabc.McsabcWarning) as caught:
        posterior = mcsabc.fit(thin, [1.0], seed=1, **options)
    assert any("the tolerance, and not only the data" in str(part.message) for part in caught)
    assert "settled" not in posterior.record.stopped
    assert not posterior.diagnose().fine


@pytest.mark.filterwarnings("ignore::mcsabc.McsabcWarning")
@pytest.mark.parametrize(("slope", "level"), [(0, 1), (0.6, -1), (0.6, 1.5)])
@pytest.mark.parametrize("make", [mcsabc.Sampler, mcsabc.Sampler.paper])
def test_the_linear_adjustment_is_doubted_where_it_misjudges_the_width(make, slope, level):
    def simulate(theta, n, rng):
        levels, errors = rng.standard_normal((2, len(theta["a"])))
        return np.column_stack([theta["a"] + 0.05 * np.exp(slope * levels) * errors, levels])

    model = models.Simulator(simulate, lambda data: data, {"a": stats.norm()})
    sampler = make(acceptance=0.9, adjustment="linear")
    posterior = mcsabc.fit(model, [0.0, level], sampler=sampler, seed=1)
    exact = (1 + (0.05 * np.exp(slope * level)) ** -2) ** -0.5
    right = posterior.sd()[0] == pytest.approx(exact, rel=4 / np.sqrt(2 * posterior.ess))
    (check,) = (check for check in posterior.record.checks if check.name == "adjustment")
    assert check.passed == right == (slope == 0)


def test_executors_and_checkpoints_change_no_draw(tmp_path):
    options = {"ess": 100, "seed": 1, "checkpoint": tmp_path / "fit"}
    with ThreadPoolExecutor(2) as executor:
        first = mcsabc.fit(FOLD, [2.0, 0.0], executor=executor, **options)
    for second in (options, options | {"checkpoint": None}):
        assert np.array_equal(mcsabc.fit(FOLD, [2.0, 0.0], **second).draws, first.draws)


@pytest.mark.filterwarnings("ignore::mcsabc.McsabcWarning")
def test_data_out_of_reach_and_a_simulator_with_no_noise_go_to_the_nearest_values():
    budget = mcsabc.Budget(simulations=50_000)
    counts = models.Simulator(
        lambda theta, n, rng: rng.poisson(theta["m"][:, None], (len(theta["m"]), n)),
        lambda data: data.mean(axis=1),
        {"m": stats.uniform(0, 5)},
    )
    with pytest.warns(mcsabc.MisfitWarning):
        assert mcsabc.fit(counts, np.full(30, 20), seed=1, budget=budget).mean()[0] > 4.5
    decay = noisy(lambda m: [np.exp(-m * t) for t in range(5)], 0.0, stats.uniform(), "m")
    found = mcsabc.fit(decay, np.exp(-0.3 * np.arange(5)), seed=1, budget=budget)
    assert found.mean()[0] == pytest.approx(0.3, abs=1e-3)
