"""Users' Markov models, against closed forms."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import user_examples as examples
from scipy import special, stats
from user_examples import noise

import mcsabc
from mcsabc import diagnostics, models
from mcsabc._engine.machine import local_machine

DOSE = np.random.default_rng(1).normal(size=28)
WALK = examples.walk({"dose": DOSE[:25]})
DATA = WALK.simulate({"drift": 0.5, "effect": -1.0}, seed=1)
DATA[[3, 10, 11]] = np.nan
MEAN, SD = examples.walk_truth(DOSE, np.append(DATA, [np.nan] * 3))
EXAMPLES = Path(__file__).parents[2] / "examples"


def assert_normal(mean, sd, rows, ess):
    assert (np.abs(mean - MEAN[rows]) <= 4.5 * SD[rows] / np.sqrt(ess)).all()
    assert sd == pytest.approx(SD[rows], rel=4.5 / np.sqrt(2 * ess))


@pytest.fixture(scope="module")
def posterior():
    return mcsabc.fit(WALK, DATA, seed=1)


def test_time_covariates_gaps_and_a_known_start(posterior):
    assert_normal(posterior.mean(), posterior.sd(), slice(2), posterior.ess)
    assert posterior.diagnose().fine
    late = examples.walk({"dose": np.roll(DOSE[:25], 1)})
    wrong = mcsabc.fit(late, DATA, ess=200, seed=1)
    with pytest.raises(AssertionError):
        assert_normal(wrong.mean(), wrong.sd(), slice(2), 200)


def test_particle_mcmc():
    chain = mcsabc.fit(WALK, DATA, method="pmcmc", ess=300, seed=1)
    assert_normal(chain.mean(), chain.sd(), slice(2), chain.ess)


def test_paths_and_forecasts(posterior):
    path = posterior.smooth()
    assert_normal(path.mean(), path.sd(), slice(2, 27), 700)
    ahead = posterior.forecast(3, covariates={"dose": DOSE[25:]}, latent=True)
    assert_normal(ahead.mean(), ahead.sd(), slice(27, 30), 700)
    seen = posterior.forecast(3, covariates={"dose": DOSE[25:]})
    assert seen.mean() == pytest.approx(
        MEAN[27:] + MEAN[1] * DOSE[25:], abs=4.5 * seen.sd().max() / 26
    )
    with pytest.raises(ValueError, match="3 new values"):
        posterior.forecast(3)


def test_long_lineages_survive_pruning():
    dose = np.random.default_rng(2).normal(size=100)
    model = examples.walk({"dose": dose})
    data = model.simulate({"drift": 0.1, "effect": 1.0}, seed=2)
    mean, sd = examples.walk_truth(dose, data)
    path = mcsabc.fit(model, data, ess=100, seed=1).smooth(100)
    assert (np.abs(path.mean() - mean[2:]) <= 4.5 * sd[2:] / np.sqrt(50)).all()


def test_the_filter_is_unbiased_for_any_mix_of_sizes():
    filters, counts = WALK._bind(DATA[:25]).filtering(), np.tile([40, 160], 3000)
    theta = {"drift": np.full(6000, MEAN[0]), "effect": np.full(6000, MEAN[1])}
    logs = filters.estimate(theta, counts, np.random.default_rng(1), local_machine(1))[:, 0]
    t, seen = np.arange(25), ~np.isnan(DATA)
    law = stats.multivariate_normal(
        (MEAN[0] * np.cumsum(t) / 10 + MEAN[1] * DOSE[:25])[seen],
        (np.minimum.outer(t, t) + np.eye(25))[np.ix_(seen, seen)],
    )
    exact = law.logpdf(DATA[seen]) + seen.sum() / 2 * np.log(2 * np.pi)
    for ratios in np.exp(logs - exact).reshape(-1, 2).T:
        assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / np.sqrt(3000))


def test_dated_covariates_follow_their_rows():
    dates, order = pd.date_range("2020-01-01", periods=25), np.random.default_rng(1).permutation(25)
    model = examples.walk(pd.DataFrame({"dose": DOSE[:25]}, dates).iloc[order])
    found = mcsabc.fit(model, pd.Series(DATA, dates).dropna()[::-1], ess=50, seed=1)
    assert np.array_equal(found.draws, mcsabc.fit(WALK, DATA, ess=50, seed=1).draws)


def test_threads_executors_checkpoints_and_budgets(tmp_path):
    options = {"ess": 300, "seed": 1}
    expected = mcsabc.fit(WALK, DATA, threads=1, **options)
    with pytest.warns(mcsabc.BudgetWarning):
        short = mcsabc.fit(
            WALK, DATA, budget=mcsabc.Budget(simulations=1000), checkpoint=tmp_path / "c", **options
        )
    assert short.record.simulations <= 1000 + 256
    with ThreadPoolExecutor(2) as executor:
        for extra in ({"threads": 2}, {"executor": executor}, {"checkpoint": tmp_path / "c"}):
            assert np.array_equal(mcsabc.fit(WALK, DATA, **options, **extra).draws, expected.draws)


def switching(**changes):
    """Indexes with its state, which only integers can do."""
    functions = {
        "initial": lambda theta, rng: rng.integers(2, size=len(theta["a"])),
        "transition": lambda x, theta, rng: x ^ (rng.random(len(x)) < 0.1),
        "sample": lambda x, theta, rng: rng.poisson(rate(x, theta)),
        "log_density": lambda y, x, theta: special.xlogy(y, rate(x, theta)) - rate(x, theta),
    }

    def rate(x, theta):
        return np.array([theta["a"], theta["b"]])[x, np.arange(len(x))]

    return models.StateSpace(
        **functions | changes, priors=dict.fromkeys("ab", stats.uniform(0, 20))
    )


def test_integer_states_and_both_labellings_match_the_forward_algorithm():
    data = switching().simulate({"a": 3.0, "b": 9.0}, 40, seed=1)
    a, b = (part.ravel() for part in np.meshgrid(*[np.arange(0.05, 20, 0.1)] * 2))
    chance, logs = 0.5, 0.0
    for y in data:
        off, on = (1 - chance) * stats.poisson.pmf(y, a), chance * stats.poisson.pmf(y, b)
        chance, logs = 0.1 + 0.8 * on / (off + on), logs + np.log(off + on)
    weights, found = special.softmax(logs), mcsabc.fit(switching(), data, seed=1)
    assert found.weights @ (found["a"] < found["b"]) == pytest.approx(
        0.5, abs=2 / np.sqrt(found.ess)
    )
    gaps = np.abs(found["a"] - found["b"])
    assert found.weights @ gaps == pytest.approx(
        weights @ np.abs(a - b), abs=4 / np.sqrt(found.ess)
    )
    assert found.smooth(10).draws.dtype.kind == "i"


def test_a_state_that_only_starts_whole_is_not_truncated():
    def transition(x, theta, rng, t):
        x[:] = x + 0.25 * (t > 20)
        return x

    model = models.StateSpace(
        [0],
        transition,
        lambda x, theta, rng: x[:, 0],
        lambda y, x, theta: 0 * y,
        {"a": stats.norm()},
    )
    assert model.simulate({"a": 0.0}, 23)[20:].tolist() == [0, 0.25, 0.5]


def pair(total):
    return models.StateSpace(
        np.zeros(2),
        lambda x, theta, rng: x,
        lambda x, theta, rng: theta["mu"][:, None] + rng.standard_normal(x.shape),
        lambda y, x, theta: total(y, theta["mu"][:, None]),
        {"mu": stats.norm(0, 100)},
    )


def test_partly_missing_rows_are_used_only_by_a_density_that_skips_them():
    data = np.random.default_rng(1).normal(size=(20, 2))
    data[:12, 0] = np.nan
    used = mcsabc.fit(pair(lambda y, mu: -0.5 * np.nansum((y - mu) ** 2, axis=1)), data, seed=1)
    assert used.sd()[0] == pytest.approx(28**-0.5, rel=4 / np.sqrt(2000))
    with pytest.warns(mcsabc.McsabcWarning, match="positions 0 to 11 are partly missing"):
        rest = mcsabc.fit(pair(lambda y, mu: -0.5 * ((y - mu) ** 2).sum(axis=1)), data, seed=1)
    assert rest.sd()[0] == pytest.approx(16**-0.5, rel=4 / np.sqrt(2000))
    mistaken = pair(lambda y, mu: -0.5 * ((np.where(y > -50, y, 0) - mu) ** 2).sum(axis=1))
    assert mistaken._bind(data).doubts
    forecast = used.forecast(2, size=50)
    assert forecast.draws.shape == (50, 2, 2)
    assert forecast.to_pandas().index.names == ["time", "element"]
    assert len(forecast.plot().axes) == len(used.smooth(10).plot().axes) == 2


def test_a_density_that_skips_gaps_is_seen_though_the_first_state_is_zero():
    model = models.StateSpace(
        0,
        lambda x, theta, rng: x + rng.poisson(theta["rate"]),
        lambda x, theta, rng: rng.poisson(x[:, None], (len(x), 2)),
        lambda y, x, theta: np.nansum(stats.poisson.logpmf(y, x[:, None]), axis=1),
        {"rate": stats.uniform(0, 3)},
    )
    data = model.simulate({"rate": 1.0}, 20, seed=1)
    data[::2, 1] = np.nan
    assert model._bind(data).filtering().observed.all()


@pytest.mark.filterwarnings("ignore::mcsabc.BudgetWarning", "ignore::mcsabc.MisfitWarning")
@pytest.mark.parametrize(
    ("sd", "jump", "cause"), [(1e-5, 0, "too precise"), (1, 40, "position 7 is far")]
)
def test_a_filter_that_degenerates_says_why(sd, jump, cause):
    model = examples.walk({"dose": 0.01 * DOSE[:10]}, sd)
    data = model.simulate({"drift": 0.5, "effect": -1.0}, seed=1) + jump * (np.arange(10) == 7)
    with pytest.warns(mcsabc.McsabcWarning, match=f"filter degenerates.*{cause}"):
        mcsabc.fit(model, data, prior={"effect": -1.0}, ess=100, seed=1)


def test_impossible_data_exceptions_and_nan_arrive_with_their_place():
    data = switching().simulate({"a": 3.0, "b": 9.0}, 20, seed=1)
    capped = switching(log_density=lambda y, x, theta: np.where(y < 100, 0.0, -np.inf))
    with pytest.raises(ValueError, match="by position 5"):
        mcsabc.fit(capped, np.where(np.arange(20) == 5, 500, data), seed=1)

    def fragile(x, theta, rng):
        if theta["a"].max() > 19:
            raise OverflowError("too large")
        return x

    with pytest.raises(OverflowError, match=r"transition, for .* a from"):
        mcsabc.fit(switching(transition=fragile), data, seed=1)
    right = switching()._functions["log_density"]
    holed = switching(
        log_density=lambda y, x, theta: right(y, x, theta) + 0 * np.log(theta["a"] - 3)
    )
    with pytest.warns(mcsabc.McsabcWarning, match=r"was NaN .* position 0 for a = [0-2]\.\d+, b ="):
        mcsabc.fit(holed, data, ess=100, seed=1)


def test_predictions_that_miss_the_data_draw_a_warning():
    quiet = np.round(np.random.default_rng(1).normal(10, 0.6, 60))
    with pytest.warns(mcsabc.MisfitWarning, match="less spread about their predictions"):
        mcsabc.fit(switching(), quiet, ess=100, seed=1)


def stationary(**changes):
    functions = {
        "initial": lambda theta, rng: noise(theta, rng) / np.sqrt(1 - theta["a"] ** 2),
        "transition": lambda x, theta, rng: theta["a"] * x + noise(theta, rng),
        "sample": lambda x, theta, rng: x + noise(theta, rng),
        "log_density": lambda y, x, theta: -0.5 * (y - x) ** 2,
    }
    return models.StateSpace(**functions | changes, priors={"a": stats.uniform(0, 0.9)})


@pytest.mark.parametrize("method", ["adaptive", "mcs"])
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (WALK, "transition depends on t"),
        (stationary(initial=0.0), "not stationary"),
        (stationary(transition=lambda x, theta, rng: x + noise(theta, rng)), "not stationary"),
        (
            stationary(
                initial=lambda theta, rng: rng.random(len(theta["a"])) < theta["a"],
                transition=lambda x, theta, rng: x,
            ),
            "not smooth in a",
        ),
    ],
)
def test_pair_scores_refuse_with_the_cause(model, cause, method):
    with pytest.raises(ValueError, match=cause):
        mcsabc.fit(model, DATA, method=method)


def test_the_weights_of_pairs_can_be_asked_of_a_filtered_fit():
    found = mcsabc.fit(stationary(), stationary().simulate({"a": 0.7}, 40, seed=1), ess=100, seed=1)
    weights = diagnostics.optimal_weights(found, simulations=1000)
    assert weights.columns[0] == "lag 1: a"


def test_arguments_that_cannot_be_served_are_named():
    with pytest.raises(TypeError, match="asks for 'time'"):
        stationary(transition=lambda x, theta, rng, time: x)
    with pytest.raises(TypeError, match="pass them"):
        stationary(transition=lambda x, theta, rng, covariates: x)
    with pytest.raises(ValueError, match="missing value at position 3"):
        mcsabc.fit(examples.walk({"dose": DATA}), DATA)
    # A default is the user's own, and the first arguments may have any names.
    model = stationary(initial=0.0, transition=lambda x, p, t, covariates=2.0: x + covariates)
    assert np.diff(model.simulate({"a": 0.5}, 50, seed=1)).mean() == pytest.approx(2, abs=0.15)


def test_calibration_of_a_nonlinear_model_that_is_not_stationary():
    model = models.StateSpace(
        np.log(5),
        lambda x, theta, rng: x + theta["rate"] * (1 - np.exp(x) / 100) + 0.2 * noise(theta, rng),
        lambda x, theta, rng: rng.poisson(np.exp(x) / 4),
        lambda y, x, theta: y * x - np.exp(x) / 4,
        {"rate": stats.uniform(0.2, 0.8)},
    )
    assert diagnostics.calibration(model, n=12, replications=60, ess=100, seed=1).passed


@pytest.mark.parametrize("name", ["population", "epidemic", "hidden_markov"])
def test_the_examples(name, capsys):
    found = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    low, high = found["posterior"].quantile([0.001, 0.999])
    truth = list(found.get("TRUTH", {"beta": 1.9, "gamma": 0.48, "rho": 0.97}).values())
    assert ((low < truth) & (truth < high)).all()
    assert "particle filters" in capsys.readouterr().out
