"""Every use of a seed has a stream of its own."""

import itertools

import numpy as np
import pytest
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models
from mcsabc._base import streams


def test_no_two_keys_share_a_stream():
    keys = [(), (0,), (0, 0), (1,), (0, 1), (1, 0), (2**32,), (2**64 - 1,)]
    firsts = [np.random.default_rng(seed).random() for seed in (0, 1)] + [
        streams.generator(seed, use, *key).random()
        for seed, use, key in itertools.product((0, 1), "ab", keys)
    ]
    assert len(set(firsts)) == len(firsts)


@pytest.mark.filterwarnings("ignore::mcsabc.McsabcWarning")
def test_a_simulators_noise_is_neither_its_prior_draws_nor_the_datas():
    calls = []

    def simulate(theta, n, rng):
        calls.append((theta["p"], rng.random(len(theta["p"]))))
        return (theta["p"] + calls[-1][1])[:, None]

    model = models.Simulator(simulate, lambda data: data, {"p": stats.uniform()})
    data = model.simulate({"p": 0.5}, 1, seed=1)
    mcsabc.fit(model, data, seed=1, ess=20, threads=1)
    (_, own), *fitted = calls
    assert not np.isin(own, np.concatenate([noise for _, noise in fitted])).any()
    assert max(np.corrcoef(part)[0, 1] for part in fitted if len(part[0]) > 50) < 0.6


def test_calibration_removes_values_at_random():
    model = models.Simulator(
        lambda theta, n, rng: theta["mu"][:, None] + rng.random((len(theta["mu"]), n)),
        lambda data: np.nanmean(data, axis=1),
        {"mu": stats.norm()},
    )
    found = diagnostics.calibration(model, n=100, replications=12, missing=0.3, seed=1, ess=20)
    assert found.ranks.mean() == pytest.approx(0.5, abs=3.5 / 12)


def test_forecasts_of_fits_that_share_a_seed_are_independent_and_repeatable():
    model, theta = models.StochasticVolatility(), {"tau2": 0.05, "gamma": 0.95, "sigma2": 1}
    fits = [mcsabc.fit(model, model.simulate(theta, 500, seed=k), seed=1) for k in (1, 2)]
    for seed in (None, 5):
        first, again, second = (fit.forecast(1, seed=seed).draws[:, 0] for fit in (fits[0], *fits))
        np.testing.assert_array_equal(first, again)
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


@pytest.mark.parametrize(
    "kind", [np.random.default_rng, np.random.SeedSequence, np.random.RandomState]
)
def test_numpys_seeds_are_taken(kind):
    model, theta = models.NoisyAR1(), {"tau2": 0.3, "gamma": 0.9, "sigma2": 0.3}
    y = model.simulate(theta, 200, seed=kind(1))
    first, again, other = (mcsabc.fit(model, y, ess=50, seed=kind(k)) for k in (2, 2, 3))
    np.testing.assert_array_equal(first.draws, again.draws)
    assert first.record.seed != other.record.seed
    np.testing.assert_array_equal(*(first.resample(seed=kind(4)) for _ in range(2)))


def test_a_generator_moves_on():
    model, theta = models.NoisyAR1(), {"tau2": 0.3, "gamma": 0.9, "sigma2": 0.3}
    random = np.random.default_rng(1)
    assert not np.array_equal(*(model.simulate(theta, 20, seed=random) for _ in range(2)))
