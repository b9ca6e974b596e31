"""Bad input is refused with its cause, before any work."""

import itertools
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from engine.cases import COUNTS, METHODS, MODELS, SITES, N, case
from scipy import stats

import mcsabc
from mcsabc import Budget, Estimator, Sampler, models, scores
from mcsabc._base import limits
from mcsabc._engine.runner import Runner

REFUSAL = (TypeError, ValueError)
X = np.random.default_rng(2).normal(size=N)


@pytest.fixture(autouse=True)
def no_work(monkeypatch):
    monkeypatch.setattr(Runner, "_run", lambda *_, **__: pytest.fail("the fit began"))


def changed(data, value, dtype=float):
    data = data.astype(dtype)
    data.flat[3] = value
    return data


BAD_DATA = [
    (lambda data: data[:0], "empty"),
    (lambda data: data[:2], "too short"),
    (lambda data: 0 * data + 2, "constant"),
    (lambda data: 0 * data, "all zero"),
    (lambda data: np.nan * data, "missing"),
    (lambda data: changed(data, -np.inf), "infinite value at position"),
    (lambda data: changed(data, 1e200), "rescale"),
    (lambda data: data.astype(str), "text"),
    (lambda data: changed(data, "1.5", object), "text"),
    (lambda data: data + 1j, "complex"),
    (lambda data: data.astype("datetime64[D]"), "datetime"),
    (lambda data: data.reshape(4, 4, -1), "shape"),
    (lambda data: data.ravel() if data.ndim == 2 else data.reshape(-1, 2), "shape"),
    (lambda data: [[1.0, 2.0], [3.0]], "rectangular"),
    (lambda data: 1.5, "shape|too short"),
    (lambda data: None, "NoneType"),
    (lambda data: "returns.csv", "str"),
    (lambda data: {"returns": data}, "dict"),
    (lambda data: iter(data), "iterator"),
]


@pytest.mark.parametrize("name", MODELS)
def test_bad_data_for_every_model_and_method(name):
    model, data = case(name)
    for method, (spoil, cause) in itertools.product(METHODS, BAD_DATA):
        with pytest.raises(REFUSAL, match=f"data.*({cause})"):
            mcsabc.fit(model, spoil(data), method=method)


@pytest.mark.parametrize("name", COUNTS)
def test_counts_must_be_counts(name):
    model, data = case(name)
    for value, cause in [(-1, "negative"), (0.5, "fractional"), (1e9, "limit")]:
        with pytest.raises(ValueError, match=f"position 3 is .*{cause}"):
            mcsabc.fit(model, changed(data, value))


@pytest.mark.parametrize("name", MODELS)
def test_bad_priors_for_every_model_and_method(name):
    (model, data), theta = case(name), MODELS[name][1]
    first = model.names[0]
    bad = [
        ({first + "x": 0.1}, f"did you mean '{first}'"),
        ({first: stats.poisson(1)}, f"{first} is discrete"),
        ({first: stats.norm(0, -1)}, f"{first} is invalid"),
        ({first: stats.uniform(-9, 1)}, f"{first} lies outside its domain"),
        (theta, "every parameter is fixed"),
    ]
    bad = [(prior if prior is theta else theta | prior, cause) for prior, cause in bad]
    for method, (prior, cause) in itertools.product(METHODS, bad):
        with pytest.raises(REFUSAL, match=cause):
            mcsabc.fit(model, data, method=method, prior=prior)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (stats.gamma, "needs its arguments"),
        (stats.poisson, "discrete"),
        (
            stats.Binomial(n=3, p=0.5) if hasattr(stats, "Binomial") else stats.binom(3, 0.5),
            "discrete",
        ),
        (stats.Normal, "needs its arguments"),
        (stats.Normal(mu=0, sigma=-1), "invalid"),
        (stats.gamma(np.nan), "invalid"),
        (stats.uniform(1, 0), "invalid"),
        (stats.gamma([1, 2]), "array"),
        (stats.multivariate_normal([0, 0]), "continuous SciPy"),
        (stats.norm(-100, 1), "outside its domain"),
        ("gamma(2)", "continuous SciPy"),
        ((0, 1), "continuous SciPy"),
        (None, "continuous SciPy"),
        (True, "number"),
        (-1, "between"),
        (np.nan, "between"),
        (10**400, "between"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_invalid_prior(prior, cause):
    with pytest.raises(REFUSAL, match=f"tau2.*{cause}"):
        mcsabc.fit(*case("sv"), prior={"tau2": prior})


@pytest.mark.parametrize(
    "make", [models.PoissonAR1, lambda covariates: models.PoissonField(SITES, covariates)]
)
@pytest.mark.parametrize(
    ("covariates", "cause"),
    [
        ({"a": X, "b": 2 * X + 1}, "'a', 'b' are collinear"),
        ({"a": np.ones(N)}, "'a' is constant"),
        ({"a": X[1:]}, "63"),
        ({"a": X, "b": X[1:]}, "'b' has 63"),
        ({"a": changed(X, np.nan)}, "'a' has a missing value"),
        ({"a": X.astype(str)}, "'a' .*text"),
        ({"intercept": X}, "name of a parameter"),
        (pd.DataFrame(np.column_stack([X, X**2]), columns=["a", "a"]), "'a'"),
        (X, "must map names"),
    ],
)
def test_bad_covariates(make, covariates, cause):
    with pytest.raises(REFUSAL, match=cause):
        mcsabc.fit(make(covariates), case("poisson_ar1")[1])


@pytest.mark.parametrize(
    ("keyword", "values"),
    [
        ("method", ["mcmc", None, ["mcs"]]),
        ("ess", [0, -1, 2.5, np.nan, np.inf, "100", True, None]),
        ("seed", [-1, 1.5, 2**64, "1", [1, 2]]),
        ("threads", [0, -1, 1.5, "all"]),
        ("executor", [2, "tcp://127.0.0.1:1", map]),
        ("checkpoint", [True, 3, b"run"]),
        ("progress", ["yes", 2]),
        ("prior", [stats.norm(), [("gamma", 0.5)]]),
        ("scores", ["pairwise", scores.pairwise, [], [1, 2]]),
        ("budget", [60, {"seconds": 60}, Budget]),
        ("sampler", [Budget()]),
        ("estimator", ["direct"]),
    ],
)
def test_nonsensical_argument(keyword, values):
    for value in values:
        with pytest.raises(REFUSAL, match=f"^{keyword} must"):
            mcsabc.fit(*case("sv"), **{keyword: value})


def fit_sv(**given):
    return mcsabc.fit(*case("sv"), **given)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mcsabc.fit(models.StochasticVolatility, X), "call it"),
        (lambda: mcsabc.fit(X, models.ARFIMA()), "model must"),
        (lambda: Budget(seconds=0), "seconds"),
        (lambda: Budget(seconds=np.nan), "seconds"),
        (lambda: Budget(simulations=-1), "simulations"),
        (lambda: Sampler(keep=1), "keep"),
        (lambda: Sampler(keep=0.001), "keep"),
        (lambda: Sampler(acceptance=0), "acceptance"),
        (lambda: Sampler(distance="mahalonobis"), "did you mean 'mahalanobis'"),
        (lambda: Estimator(draws=0), "draws"),
        (lambda: scores.pairwise(lags=[0]), "lag"),
        (lambda: scores.pairwise(lags=[]), "lags"),
        (lambda: scores.pairwise(max_distance=-1), "max_distance"),
        (lambda: scores.consecutive(0), "k must"),
        (lambda: fit_sv(scores=scores.pairwise([N])), "lag"),
        (lambda: fit_sv(scores=scores.pairwise(max_distance=2)), "max_distance"),
        (lambda: fit_sv(scores=scores.differences([1])), "Gaussian"),
        (lambda: fit_sv(method="exact", scores=scores.onewise()), "takes no scores"),
        (lambda: fit_sv(estimator=Estimator(kind="analytic")), "analytic"),
        (lambda: fit_sv(estimator=Estimator(point={"gama": 0.5})), "did you mean 'gamma'"),
        (lambda: mcsabc.fit(*case("arfima"), method="pmcmc"), "no particle filter"),
        (lambda: mcsabc.fit(*case("poisson_field"), method="exact"), "no likelihood"),
        (lambda: mcsabc.fit(*case("gaussian_field"), scores=scores.pairwise([1])), "lags"),
        (lambda: mcsabc.fit(case("gaussian_field")[0], X[1:]), "64 sites"),
        (lambda: mcsabc.fit(models.BinomialField(SITES), case("poisson_ar1")[1]), "trials"),
        (lambda: models.GaussianField(np.ones((N, 2))), "spread out"),
        (lambda: models.GaussianField(SITES.T), "sites must"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nonsensical_setting(call, cause):
    with pytest.raises(REFUSAL, match=cause):
        call()


SV, THETA = MODELS["sv"]
OVER_LIMIT = {
    "array": lambda: mcsabc.fit(SV, np.broadcast_to(1.0, 10**11)),
    "range": lambda: mcsabc.fit(SV, range(10**30)),
    "nested lists": lambda: mcsabc.fit(models.Equicorrelated(), [[1.0] * 10**4] * 10**4),
    "sites": lambda: models.LatentGaussian("field", max, max, sites=np.arange(limits.SITES + 1)),
    "covariates": lambda: models.PoissonAR1({f"x{k}": X for k in range(limits.COVARIATES + 1)}),
    "components": lambda: scores.pairwise(itertools.count(1)),
    "band": lambda: scores.pairwise([range(1, 10**12)]),
    "returns": lambda: models.LongMemorySV(ar=limits.RETURN_LAGS + 1),
    "terms": lambda: models.ARFIMA(ma=limits.SHORT_MEMORY_TERMS + 1),
    "short memory": lambda: models.ARFIMA(ar=1).simulate({}, limits.SHORT_MEMORY_LENGTH + 1),
    "lag": lambda: scores.pairwise([limits.LAG + 1]),
    "tuple": lambda: scores.consecutive(limits.TUPLE_SIZE),
    "ess": lambda: fit_sv(ess=limits.ESS + 1),
    "threads": lambda: fit_sv(threads=limits.THREADS + 1),
    "particles": lambda: Sampler(particles=limits.PARTICLES + 1),
    "latent draws": lambda: Estimator(draws=limits.LATENT_DRAWS + 1),
    "simulated length": lambda: SV.simulate(THETA, 10**12),
    "simulated sets": lambda: SV.simulate(THETA, 10**6, size=10**6),
}


@pytest.mark.parametrize("name", OVER_LIMIT)
def test_input_over_a_limit_is_refused_before_it_is_allocated(name):
    case("sv")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"(limit is|to) [\d,]+"):
            OVER_LIMIT[name]()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**22


def test_docs_state_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = re.findall(r"\d+(?:,\d{3})*(?:e\d+)?", page)
    values = {value for name, value in vars(limits).items() if name.isupper()}
    assert values <= {float(number.replace(",", "")) for number in stated}
