"""Users' composite likelihoods, on a moving average and on events, whose truth is known."""

import runpy
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import references as ref
from scipy import linalg, stats

import mcsabc
from mcsabc import Sampler, diagnostics, models, scores
from mcsabc._contract.model import ScorePoint
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc._inference.abc.distance import SCALINGS
from mcsabc._inference.abc.pooled import Design, PooledAbc
from mcsabc._inference.abc.population import Simulations
from mcsabc._inference.sampling.proposals import Student
from mcsabc.scores._stencil import Stencil

N, PRIORS = 200, {"a": stats.uniform(-0.9, 1.8)}


def moving_average(theta, n, rng):
    noise = rng.standard_normal((len(theta["a"]), n + 1))
    return noise[:, 1:] + theta["a"][:, None] * noise[:, :-1]


def covariance(a, size):
    return linalg.toeplitz(np.r_[1 + a * a, a, np.zeros(size)][:size])


def runs(size):
    def component(data, theta):
        matrix = covariance(theta["a"], size)
        windows = np.lib.stride_tricks.sliding_window_view(data, size, axis=1)
        squares = (windows @ np.linalg.inv(matrix) * windows).sum(axis=(1, 2))
        return -(squares + windows.shape[1] * np.linalg.slogdet(matrix)[1]) / 2

    return component


RUNS = {f"runs of {size}": runs(size) for size in (1, 2, 4)}
MODEL = models.Composite(moving_average, RUNS, PRIORS)
DATA = MODEL.simulate({"a": 0.3}, N, seed=1)


def with_component(function, **options):
    return models.Composite(moving_average, RUNS | {"mine": function}, PRIORS, **options)


def exact_moments():
    grid = np.linspace(-0.2, 0.8, 101)
    logs = [runs(N)(DATA[None], {"a": a})[0] for a in grid]
    weights = np.exp(logs - np.max(logs))
    return np.average(grid, weights=weights), np.sqrt(np.cov(grid, aweights=weights, ddof=0))


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "adaptive"}, {"method": "mcs", "sampler": Sampler.paper(particles=600)}],
)
def test_the_stack_has_the_exact_posterior(options):
    posterior = mcsabc.fit(MODEL, DATA, ess=300, seed=1, **options)
    ref.assert_posterior(posterior.draws, posterior.weights, *exact_moments(), ess=posterior.ess)
    assert not posterior.record.warnings


def test_the_plain_sum_is_too_sharp_and_its_cures_are_not():
    sds = {
        method: mcsabc.fit(MODEL, DATA, method=method, ess=300, seed=1).sd()[0] / exact_moments()[1]
        for method in ("composite", "calibrated", "ics")
    }
    assert sds["composite"] < 0.8 < min(sds["calibrated"], sds["ics"])


def test_components_are_chosen_and_weighted_by_name():
    chosen = mcsabc.fit(MODEL, DATA, method="mcs", scores=["runs of 2"], ess=50, seed=1)
    assert chosen.record.components == ("runs of 2",)
    single, fourfold = (
        mcsabc.fit(MODEL, DATA, method="composite", scores=k * scores.named("runs of 4"), seed=1)
        for k in (1, 4)
    )
    assert single.sd() / fourfold.sd() == pytest.approx(2, rel=0.1)
    with pytest.raises(ValueError, match="did you mean 'runs of 2'"):
        mcsabc.fit(MODEL, DATA, scores=["run of 2"])


def test_standard_errors_match_closed_forms():
    """Each score is y' A y / 2 less a constant. Two such have the covariance tr(A S B S) / 2, and
    the slope of one is tr(A dS) / 2."""
    a, n = 0.5, 60
    whole, slope = covariance(a, n), (covariance(a + 1e-6, n) - covariance(a - 1e-6, n)) / 2e-6
    forms = np.zeros((3, n, n))
    for form, size in zip(forms, (1, 2, 4), strict=True):
        inverse = np.linalg.inv(whole[:size, :size])
        for t in range(n - size + 1):
            form[t : t + size, t : t + size] += inverse @ slope[:size, :size] @ inverse
    variability = np.einsum("aij,bji->ab", forms @ whole, forms @ whole) / 2
    sensitivity = np.einsum("aij,ji->a", forms, slope) / 2

    def error(weights):
        d = weights @ sensitivity
        return (d @ np.linalg.solve(weights @ variability @ weights.T, d)) ** -0.5

    expected = {"stack": error(np.eye(3)), "equal weights": error(np.ones((1, 3)))}
    expected |= {
        f"without {name}": error(np.delete(np.eye(3), k, 0)) for k, name in enumerate(RUNS)
    }
    found = diagnostics.godambe(MODEL, {"a": a}, list(RUNS), n=n, simulations=20_000, seed=1)
    assert {name: se[0] for name, se in found.standard_errors.items()} == pytest.approx(
        expected, rel=0.025
    )
    assert expected["without runs of 4"] > 1.1 * expected["stack"]
    assert "without runs of 2" in str(found)
    assert len(found.plot().axes[0].lines) == 3


def test_a_built_in_models_components_have_names_too():
    theta = {"tau2": 0.3, "gamma": 0.8, "sigma2": 0.5}
    found = diagnostics.godambe(
        models.NoisyAR1(),
        theta,
        ["lag 1", "lags 3-4"],
        n=100,
        free=["gamma"],
        simulations=2000,
        seed=1,
    )
    assert list(found.standard_errors)[2:] == ["without lag 1", "without lags 3-4"]


def test_a_component_that_is_no_likelihood_is_named_before_the_main_simulations():
    rows = []

    def unnormalised(data, theta):
        rows.append(len(data))
        return -(data**2).sum(axis=1) / (2 + 2 * theta["a"] ** 2)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(mcsabc.McsabcWarning, match=r"component 'mine' .* not a likelihood"):
            mcsabc.fit(with_component(unnormalised), DATA, seed=1)
    assert sum(count for count in rows if count > 8) <= 2 * 448


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_scores_that_contradict_one_another_are_named(method):
    """The variance asks for a large coefficient, and the correlation for none."""
    data = 1.3 * np.random.default_rng(1).standard_normal(2 * N)
    with pytest.warns(mcsabc.MisfitWarning, match="contradict one another, above all 'runs of"):
        posterior = mcsabc.fit(MODEL, data, method=method, ess=100, seed=1)
    assert "summed" in posterior.record.route


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda data, theta: data.sum(), r"component 'mine' returned shape \(\)"),
        (lambda data, theta: data * theta["a"], "component 'mine' returned shape"),
        (lambda data, theta: np.log(-1 - data[:, 0] ** 2), "component 'mine' is not finite"),
        (
            lambda data, theta: theta["a"] * (data[:, 0] - data.mean()),
            "'mine' gives a data set one",
        ),
        (
            lambda data, theta: np.where(data[:, 0] == DATA[0], 0.0, np.nan),
            "component 'mine' is not finite for 100%",
        ),
    ],
)
def test_slips_name_the_function(function, words):
    with pytest.raises(ValueError, match=words):
        mcsabc.fit(with_component(function), DATA, seed=1)


@pytest.mark.parametrize(
    ("combined", "words"),
    [(lambda a, b: a, "identifies b: "), (lambda a, b: a + b, "identifies a or b")],
)
def test_a_parameter_that_no_component_identifies_is_named(combined, words):
    model = models.Composite(
        lambda theta, n, rng: rng.normal(combined(**theta)[:, None], 1, (len(theta["a"]), n)),
        {"values": lambda data, theta: -((data - combined(**theta)) ** 2).sum(axis=1) / 2},
        dict.fromkeys("ab", stats.norm()),
    )
    with pytest.raises(ValueError, match=words):
        mcsabc.fit(model, DATA, seed=1)


def events(theta, n, rng):
    return [rng.random(count) for count in rng.poisson(theta["rate"])]


def padded(theta, n, rng):
    return np.array(
        [np.pad(one, (0, 200 - len(one)), constant_values=np.nan) for one in events(theta, n, rng)]
    )


def counted(data):
    return np.array([np.isfinite(one).sum() for one in data])


RATE, TIMES = {"rate": stats.gamma(4, scale=10)}, np.linspace(0, 1, 30)
POISSON = {"count": lambda counts, theta: counts * np.log(theta["rate"]) - theta["rate"]}


@pytest.mark.parametrize("padding", [0, 170])
@pytest.mark.parametrize(
    "model",
    [
        models.Composite(events, POISSON, RATE, prepare=len),
        models.Simulator(events, counted, RATE),
        models.Simulator(padded, counted, RATE),
    ],
    ids=["composite", "listed", "padded"],
)
def test_data_sets_of_unequal_size(model, padding):
    posterior = mcsabc.fit(model, np.r_[TIMES, np.full(padding, np.nan)], ess=300, seed=1)
    exact = stats.gamma(34, scale=1 / 1.1)
    ref.assert_posterior(
        posterior.draws, posterior.weights, exact.mean(), exact.std(), ess=posterior.ess
    )
    assert counted(posterior.replicate(200)).max() > 40


def test_executors_checkpoints_budgets_and_saving(tmp_path):
    options = {"ess": 400, "seed": 1, "checkpoint": tmp_path / "fit"}
    with pytest.warns(mcsabc.BudgetWarning):
        mcsabc.fit(MODEL, DATA, budget=mcsabc.Budget(simulations=900), **options)
    with ThreadPoolExecutor(2) as executor:
        resumed = mcsabc.fit(MODEL, DATA, executor=executor, **options)
    resumed.save(tmp_path / "saved")
    loaded = mcsabc.load(tmp_path / "saved")
    assert loaded.record == resumed.record
    np.testing.assert_array_equal(loaded.draws, mcsabc.fit(MODEL, DATA, ess=400, seed=1).draws)


def test_plain_summaries_join_every_stack_but_no_sum():
    model = models.Composite(moving_average, RUNS, PRIORS, summaries=lambda data: data.var(axis=1))
    record = mcsabc.fit(model, DATA, method="adaptive", ess=50, seed=1).record
    assert record.cycles[0].components == ("runs of 1", "summaries")
    with pytest.raises(ValueError, match="cannot use the plain summaries"):
        mcsabc.fit(model, DATA, method="ics", scores=["runs of 1", "summaries"])


@pytest.mark.parametrize("name", ["lattice", "thomas"])
def test_the_examples(name):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    posterior = mcsabc.fit(example["model"], example["data"], ess=100, seed=1)
    assert (np.abs(posterior.mean() - list(example["TRUTH"].values())) < 3.5 * posterior.sd()).all()
    assert not posterior.record.warnings


def test_no_simulation_is_asked_for_where_the_prior_leaves_no_weight():
    """Student's tails on a log scale reach sizes that a point process cannot hold."""
    asked = []

    def simulate(theta, n, rng):
        asked.append(theta["rate"].max())
        return rng.poisson(theta["rate"][:, None], (len(theta["rate"]), n))

    model = models.Simulator(simulate, lambda y: y.mean(axis=1), {"rate": stats.lognorm(0.3)})
    problem, random = model._bind(np.ones(20)), np.random.default_rng(1)
    space, machine = problem.space(None), local_machine(1)
    at = ScorePoint(Stencil(space, space.guess, np.eye(1)), mcsabc.Estimator(), 0, machine)
    simulations = Simulations(space, Runner(machine, 1), random, problem.scores_at(at))
    wide = Student(space.guess, np.array([[0.25]]))
    design = Design(scaling=SCALINGS["projected"], size=5000, share=0.5)
    sampler = PooledAbc(simulations, design, mcsabc.Sampler())
    sampler._proposal = wide
    next(sampler.settling(problem.components(None)))
    assert max(asked) < 15 < space.natural(wide.sample(5000, random)).max()
