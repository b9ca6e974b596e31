"""Right values for faults that the other tests do not reach."""

from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pytest
import user_examples
from catalogue import CASES
from scipy import stats

import mcsabc
from mcsabc import models, scores
from mcsabc._engine.machine import local_machine
from mcsabc.models._latent.conditional import Conditional


def conditional_likelihood(model, data, **values):
    problem = model._bind(data)
    task = problem.composite(problem.components(scores.conditional()), mcsabc.Estimator(), 1)
    theta = dict(zip(values, map(np.array, np.broadcast_arrays(*values.values())), strict=True))
    return task(theta, np.arange(len(theta["gamma"]), dtype=np.uint64), 1, local_machine())


def test_the_likelihood_does_not_soar_at_the_edges_of_the_domain():
    model = models.StochasticVolatility(errors="t")
    data = model.simulate({"tau2": 0.05, "gamma": 0.9, "sigma2": 1.0, "nu": 9.0}, 500, seed=1)
    values = conditional_likelihood(
        model, data, tau2=0.05, gamma=0.9, sigma2=1.0, nu=[9, 2 + 1e-12, 2 + 1e-7]
    )
    assert values.argmax() == 0

    counts = models.PoissonAR1().simulate(
        {"tau2": 0.3, "gamma": 0.6, "intercept": 0.0}, 200, seed=1
    )
    values = conditional_likelihood(
        models.PoissonAR1(), counts, tau2=[0.3, 1e2, 1e4, 1e8], gamma=0.6, intercept=0.0
    )
    assert (np.diff(values) < 0).all()


@pytest.mark.filterwarnings("ignore::mcsabc.MisfitWarning")
@pytest.mark.parametrize("seed", [1, 3])
def test_a_nearly_integrated_real_series_gets_no_false_tail(seed):
    rates = mcsabc.read_series(files("currency_converter") / "eurofxref-hist.zip", column="usd")
    years = (rates.dates >= np.datetime64("2007")) & (rates.dates < np.datetime64("2013"))
    returns = 100 * np.diff(np.log(rates.values[years]))
    returns -= returns.mean()
    model = models.StochasticVolatility()
    posterior, exact = (
        mcsabc.fit(model, returns, method=method, ess=500, seed=seed)
        for method in ("adaptive", "exact")
    )
    shift, widths = user_examples.shift_and_width(posterior, exact)
    assert shift < 0.5
    assert ((widths > 0.7) & (widths < 1.4)).all()
    assert posterior.sd()[1] < 2 * exact.sd()[1]


def test_a_small_latent_sample_leaves_the_point_estimate_alone():
    model = models.StochasticVolatility()
    data = model.simulate({"tau2": 0.25, "gamma": 0.95, "sigma2": 1.0}, 300, seed=2)
    options = {"method": "mcs", "scores": scores.pairwise(lags=[1, 2]), "ess": 20, "seed": 1}
    options |= {"prior": {"tau2": stats.invgamma(1)}, "sampler": mcsabc.Sampler(cycles=0)}
    points = [
        mcsabc.fit(
            model, data, estimator=mcsabc.Estimator(draws=n), **options
        ).record.point_estimate
        for n in (None, 50)
    ]
    assert points[0] == points[1]


@pytest.mark.parametrize("case", CASES.values(), ids=repr)
def test_no_built_in_likelihood_soars_far_from_the_truth(case):
    model, theta = case.model, case.theta
    problem = model._bind(model.simulate(theta, case.shape, seed=1))
    space, random = problem.space(None), np.random.default_rng(1)
    steps = random.standard_normal((1600, space.size)) * random.choice(
        [0.3, 2, 5, 40], (1600, space.size)
    )
    steps[0] = 0
    u = space.unconstrained(np.array([theta[key] for key in space.names])) + steps
    task = problem.composite(problem.components(scores.conditional()), mcsabc.Estimator(), 1)
    with np.errstate(all="ignore"):
        # A fit evaluates no root on the unit circle, and each would take a tenth of a second.
        u = u[np.isfinite(space.log_prior(u)) | ("ar1" not in space.names)]
        values = task(space.theta(u), np.arange(len(u), dtype=np.uint64), 1, local_machine())
    assert np.nanmax(values) - values[0] < stats.chi2.isf(1e-4, space.size) / 2


def poisson_density(y, x, theta):
    return y * (x + np.log(theta["sigma2"])) - theta["sigma2"] * np.exp(x)


USER_LAWS = {
    "volatility": (user_examples.volatility_density, user_examples.volatility_sample),
    "poisson": (poisson_density, lambda x, theta, rng: rng.poisson(theta["sigma2"] * np.exp(x))),
    "student": (
        lambda y, x, theta: stats.t.logpdf(y, 3, x, np.sqrt(theta["sigma2"])),
        lambda x, theta, rng: x + np.sqrt(theta["sigma2"]) * rng.standard_t(3, x.shape),
    ),
    "normal": (
        lambda y, x, theta: stats.norm.logpdf(y, x, np.sqrt(theta["sigma2"])),
        lambda x, theta, rng: rng.normal(x, np.sqrt(theta["sigma2"])),
    ),
}


@pytest.mark.parametrize("law", USER_LAWS)
def test_a_tabulated_likelihood_does_not_soar_far_from_the_truth(law):
    model = models.LatentGaussian("ar1", *USER_LAWS[law], {"sigma2": stats.lognorm(2)})
    truth, random = {"tau2": 0.25, "gamma": 0.9, "sigma2": 1.0}, np.random.default_rng(1)
    z = random.standard_normal((3, 600)) * (np.arange(600) > 0)
    with np.errstate(all="ignore"):
        values = conditional_likelihood(
            model,
            model.simulate(truth, 300, seed=1),
            tau2=0.25 * np.exp(3 * z[0]),
            gamma=np.tanh(np.arctanh(0.9) + 2.5 * z[1]),
            sigma2=np.exp(4 * z[2]),
        )
    # Twice the most that three parameters can gain is chi-squared.
    assert np.nanmax(values) - values[0] < stats.chi2.isf(1e-4, 3) / 2


def test_a_fit_warns_when_it_disagrees_with_the_conditional_likelihood(monkeypatch):
    model = models.NoisyAR1()
    data = model.simulate({"tau2": 1.0, "gamma": 0.6, "sigma2": 1.0}, 200, seed=1)
    right = Conditional.__call__

    def tilted(self, theta, *others):
        return right(self, theta, *others) + 15 * theta["gamma"]

    monkeypatch.setattr(Conditional, "__call__", tilted)
    with pytest.warns(mcsabc.McsabcWarning, match="differs by about"):
        mcsabc.fit(
            model, data, prior={"tau2": 1.0, "sigma2": 1.0}, method="adaptive", ess=200, seed=1
        )


def test_a_long_series_is_not_drawn_towards_a_biased_conditional(monkeypatch):
    """The filter is made to misread gamma by over two posterior sds."""
    model = models.NoisyAR1()
    data = model.simulate({"tau2": 1.0, "gamma": 0.6, "sigma2": 1.0}, 10_000, seed=1)
    options = {"prior": {"tau2": 1.0, "sigma2": 1.0}, "seed": 1}
    exact, right = mcsabc.fit(model, data, method="exact", **options), Conditional._parameters
    monkeypatch.setattr(
        Conditional,
        "_parameters",
        lambda self, theta: right(self, theta | {"gamma": 0.96 * theta["gamma"]}),
    )
    biased = mcsabc.fit(model, data, method="exact", **options)
    posterior = mcsabc.fit(model, data, method="adaptive", ess=300, **options)
    assert user_examples.shift_and_width(biased, exact)[0] > 1.5
    shift, widths = user_examples.shift_and_width(posterior, exact)
    assert shift < 0.3
    assert 0.85 < widths[0] < 1.2
    assert not posterior.record.warnings


def test_a_bias_of_the_summary_alone_does_not_move_the_guide(monkeypatch):
    """In a million returns the summary is a posterior sd from the guide's own gradient."""
    model = models.NoisyAR1()
    data = model.simulate({"tau2": 1.0, "gamma": 0.6, "sigma2": 1.0}, 10_000, seed=1)
    options = {"prior": {"tau2": 1.0, "sigma2": 1.0}, "seed": 1}
    exact, right = mcsabc.fit(model, data, method="exact", **options), Conditional.piece

    def misread(self, stencil):
        theta = stencil.theta | {"gamma": 0.96 * stencil.theta["gamma"]}
        return right(self, SimpleNamespace(theta=theta, contrasts=stencil.contrasts))

    monkeypatch.setattr(Conditional, "piece", misread)
    posterior = mcsabc.fit(model, data, method="adaptive", ess=300, **options)
    assert user_examples.shift_and_width(posterior, exact)[0] < 0.3
    assert not posterior.record.warnings


def test_a_tabulated_likelihood_is_smooth_and_follows_the_built_in_one():
    truth, random = {"tau2": 0.25, "gamma": 0.95, "sigma2": 1.0}, np.random.default_rng(1)
    written, built_in = user_examples.volatility(), models.StochasticVolatility()
    data, z = built_in.simulate(truth, 1000, seed=1), random.standard_normal((3, 128))
    theta = {
        "tau2": 0.3 * np.exp(0.15 * z[0]),
        "gamma": 0.95 + 0.01 * z[1],
        "sigma2": np.exp(z[2] / 3),
    }
    errors = conditional_likelihood(written, data, **theta) - conditional_likelihood(
        built_in, data, **theta
    )
    # The search for the mode reads differences of 0.16, and a slope of 0.1 moves it 0.1 sd.
    terms = np.column_stack([np.ones(128), *z, *(z[:, None] * z).reshape(9, -1)])
    slopes = np.linalg.lstsq(terms, errors, rcond=None)[0]
    assert (errors - terms @ slopes).std() < 0.03
    assert np.abs(slopes[1:4]).max() < 0.1
