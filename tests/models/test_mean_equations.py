"""Intercepts, covariates, lags and offsets of series."""

import numpy as np
import pandas as pd
import pytest
import references as ref
import user_examples as examples
from catalogue import Bound, quiet_fit
from posteriors import posterior_at
from scipy import stats

import mcsabc
from mcsabc import models, scores
from mcsabc._cli import main

N = 120
X = np.random.default_rng(0).normal(1, 2, N)
SV = {"tau2": 0.2, "gamma": 0.8, "sigma2": 0.5}
MEAN = {"intercept": 30.0, "x": 0.7, "ar1": 0.5, "ar2": -0.3}


def located(kind=models.StochasticVolatility, **options):
    return kind(intercept=True, covariates={"x": X}, ar=2, **options)


def residuals(y, theta):
    lags = theta["ar1"] * y[..., 1:-1] + theta["ar2"] * y[..., :-2]
    return y[..., 2:] - theta["intercept"] - theta["x"] * X[2:] - lags


def test_simulations_follow_the_recursion():
    plain = models.StochasticVolatility().simulate(SV, N, seed=1, size=3)
    data = located().simulate(SV | MEAN, seed=1, size=3)
    assert residuals(data, MEAN) == pytest.approx(plain[:, 2:])
    assert data[:, 0] == pytest.approx((30 + 0.7 * X[0]) / 0.8 + plain[:, 0])


@pytest.mark.parametrize(
    ("options", "extra", "law"),
    [
        ({}, {}, "volatility"),
        ({"leverage": True}, {"rho": -0.5}, "volatility"),
        ({"errors": "t"}, {"nu": 6.0}, "student"),
    ],
)
def test_the_likelihoods_are_those_of_the_residuals(options, extra, law):
    model, theta = located(**options), SV | extra | MEAN
    data = model.simulate(theta, seed=1)
    data[40] = np.nan
    bound = Bound(model, data, theta)
    points = bound.point + 0.003 * np.random.default_rng(1).standard_normal((5, bound.space.size))
    expected = np.array(
        [
            ref.grid_filter(law, row, residuals(data, row), np.full(N - 2, np.log(row["sigma2"])))
            for row in map(bound.theta, points)
        ]
    )
    assert np.ptp(expected) > 1
    problem = bound.problem
    for task, tolerance in (
        (problem.exact(), 0.005),
        (problem.approximate(), 0.4),
        (problem.particle_filter()(50_000), 0.25),
    ):
        assert bound.run(task, points) + problem.log_constant() == pytest.approx(
            expected, abs=tolerance
        )


@pytest.mark.parametrize("asked", [scores.conditional(), scores.pairwise(lags=[1])], ids=repr)
def test_scores_have_mean_zero_and_see_the_coefficients(asked):
    model, theta = located(), SV | MEAN
    bound = Bound(model, model.simulate(theta, seed=1), theta)
    bound.stencil = type(bound.stencil)(bound.space, bound.point, 2e-4 * np.eye(bound.space.size))
    # One latent sample moves every data set's score alike, by about 0.2 sd, so there are eight.
    summaries = [bound.summary(asked, seed=k, draws=4000) for k in range(8)]
    centred = np.vstack(
        [bound.simulated(own, 128, seed=k)[:, 0] for k, own in enumerate(summaries)]
    )
    ref.assert_mean(centred, allowance=0.15)
    moved = bound.simulated(summaries[0], 256, 0.01 * np.eye(bound.space.size)[4])[:, 0, 4]
    assert moved.mean() > 0.3 * centred[:, 4].std()


@pytest.mark.parametrize("method", ["adaptive", "pmcmc", "exact"])
def test_other_methods_agree_with_the_default(method):
    model = models.StochasticVolatility(intercept=True, ar=1)
    data = model.simulate(SV | {"intercept": 0.5, "ar1": 0.4}, 300, seed=1)
    prior = {"tau2": 0.2, "gamma": 0.8}
    shift, widths = examples.shift_and_width(
        quiet_fit(model, data, prior=prior, method=method, ess=300),
        quiet_fit(model, data, prior=prior),
    )
    assert shift < 0.35
    assert widths == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("kind", [models.LongMemorySV, models.TwoFactorSV])
def test_the_other_volatility_models_find_the_mean(kind):
    fit = quiet_fit(located(kind), located().simulate(SV | MEAN, seed=1), ess=100)
    assert (np.abs(fit.mean()[-4:] - list(MEAN.values())) < 3.5 * fit.sd()[-4:]).all()
    assert fit.smooth(30).mean().mean() == pytest.approx(0.75, rel=0.3)


def test_forecasts_continue_the_recursion_through_gaps_at_the_end():
    model, theta, size = located(), SV | MEAN, 4000
    data, later = model.simulate(theta, seed=1), np.array([0.0, 5.0, -5.0])
    data[[-4, -1]] = np.nan
    data[-3] = np.nan
    expected = list(data)
    for t, x in enumerate([*X, *later]):
        if t >= N or np.isnan(data[t]):
            expected[t : t + 1] = [30 + 0.7 * x + 0.5 * expected[t - 1] - 0.3 * expected[t - 2]]
    posterior = posterior_at(model, data, theta)
    ref.assert_mean(posterior.forecast(3, covariates={"x": later}, size=size).draws, expected[N:])
    assert posterior.forecast(3, latent=True).mean() == pytest.approx(0.75, rel=0.4)
    with pytest.raises(ValueError, match="3 new values"):
        posterior.forecast(3)


@pytest.mark.parametrize(
    ("ar", "ma"), [([0.97], []), ([], [-0.9]), ([0.5, -0.6], [0.4]), ([0.3], [0.2, -0.5, 0.1])]
)
@pytest.mark.parametrize("r", [0.03, 0.47])
def test_short_memory_has_the_dense_likelihood_simulations_and_forecasts(ar, ma, r):
    model, n = models.ARFIMA(ar=len(ar), ma=len(ma)), 60
    theta = dict(zip(model.names, [r, 2.0, *ar, *ma, 5.0], strict=True))
    covariance = ref.arfima_arma(2.0, r, ar, ma, ref.lags(n + 2))
    sets = model.simulate(theta, n, seed=1, size=3000)
    white = np.linalg.solve(np.linalg.cholesky(covariance[:n, :n]), (sets - 5).T)
    assert np.abs(white @ white.T / 3000 - np.eye(n)).max() < 4.5 * np.sqrt(2 / 3000)
    data = sets[0]
    data[[0, 20, 21]] = np.nan
    bound = Bound(model, data, theta)
    exact = ref.normal_log_likelihood(data, 5.0, covariance[:n, :n]) - 57 * np.log(2 * np.pi) / 2
    found = bound.run(bound.problem.exact(), bound.point[None])[0] + bound.problem.log_constant()
    assert found == pytest.approx(exact, abs=1e-5)
    seen = np.flatnonzero(~np.isnan(data))
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, n:]).T
    draws = posterior_at(model, data, theta).forecast(2, size=2000).draws
    gaps = draws - 5 - gain @ (data[seen] - 5)
    ref.assert_mean(gaps)
    ref.assert_mean(gaps**2, np.diag(covariance[n:, n:] - gain @ covariance[seen, n:]))


@pytest.mark.parametrize("prior", [{}, {"ar2": stats.norm(0, 2)}, {"ma1": 0.2}])
def test_short_memory_is_kept_stationary_and_invertible(prior):
    model = models.ARFIMA(ar=2, ma=2)
    walk = np.cumsum(np.random.default_rng(1).standard_normal(60))
    fit = quiet_fit(model, walk, prior=prior, ess=100)
    theta = fit._theta(200, 1)
    for first, second in (
        *zip(theta["ar1"], theta["ar2"], strict=True),
        *zip(-theta["ma1"], -theta["ma2"], strict=True),
    ):
        assert np.abs(np.roots([1, -first, -second])).max() < 1
    with pytest.raises(ValueError, match="not stationary"):
        quiet_fit(model, walk, prior={"ar1": 0.7, "ar2": 0.5})


def test_a_covariate_needs_no_intercept():
    model = models.NoisyAR1(covariates={"one": np.ones(N), "x": X})
    data = model.simulate(SV | {"one": 1e4, "x": 0.7}, seed=1)
    vague = {"x": stats.norm(0, 100)}
    shift, widths = examples.shift_and_width(
        quiet_fit(
            model, data, prior=vague | {"one": stats.norm(1e4, 100), "tau2": 0.2, "sigma2": 0.5}
        ),
        quiet_fit(
            models.NoisyAR1(intercept=True, covariates={"x": X}),
            data,
            prior=vague | {"intercept": stats.norm(1e4, 100), "tau2": 0.2, "sigma2": 0.5},
        ),
    )
    assert shift < 0.2
    assert widths == pytest.approx(1, abs=0.15)


def test_an_offset_follows_its_dates_and_scales_forecasts():
    days, theta = (
        pd.date_range("2020-01-01", periods=N),
        {"tau2": 0.01, "gamma": 0.5, "intercept": 2.0},
    )
    offset = pd.Series(X / 3, days)
    counts = pd.Series(models.PoissonAR1(offset=offset).simulate(theta, seed=1), days)
    fit = quiet_fit(models.PoissonAR1(offset=offset[::-1]), counts.drop(days[9]), ess=100)
    assert np.array_equal(fit.model._regressors.offset[:9], X[:9] / 3)
    rate, scaled = (fit.forecast(2, offset=part, latent=True).draws for part in (0, np.log([2, 3])))
    assert scaled == pytest.approx(rate * [2, 3])
    with pytest.raises(ValueError, match="has an offset"):
        fit.forecast(2)


@pytest.mark.parametrize(
    "words",
    [
        "sv --column y --intercept --ar 1 --covariate x",
        "sv --column price --prices --intercept --covariate x",
        "sv --column price --prices --covariate x",
        "arfima --column y --ar 1 --covariate x",
        "noisy-ar1 --column y --intercept --covariate x",
        "poisson-ar1 --column count --covariate x --offset offset",
    ],
)
def test_the_command_line_fits_saves_and_forecasts(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y = 2 * X + models.StochasticVolatility().simulate(SV, N, seed=1)
    counts = np.random.default_rng(1).poisson(np.exp(0.3 * X))
    table = {
        "y": y,
        "price": 100 * np.exp(np.cumsum(y) / 100),
        "count": counts,
        "x": X,
    }
    pd.DataFrame(table | {"offset": 0.1 * X**2 - 1}).to_csv("data.csv", index=False)
    (tmp_path / "next.csv").write_text("offset,x\n0,-4\n0,0\n0,4\n")
    model, *options = words.split()
    assert (
        main(["fit", model, "data.csv", *options, "--ess", "50", "--seed", "1", "--out", "fit"])
        == 0
    )
    fit, show = mcsabc.load("fit"), ["show", "fit", "--path", "path.csv", "--forecast"]
    assert model == "poisson-ar1" or fit["x"] @ fit.weights == pytest.approx(2, abs=0.15)
    assert "--prices" not in words or fit.data == pytest.approx(y[1:])
    assert main([*show, "3", "--future", "next.csv"]) == 0
    known = {"covariates": {"x": [-4, 0, 4]}, "offset": 0 if "offset" in words else None}
    expected = fit.forecast(3, latent=True, **known).mean()
    assert pd.read_csv("path.csv")["mean"][-3:].to_numpy() == pytest.approx(expected)
    assert main([*show, "4", "--future", "next.csv"]) == 1
    assert main([*show, "3"]) == (model != "sv")
    assert "first 4 rows" in capsys.readouterr().err


def test_dated_future_covariates_are_matched_by_date(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2020-01-01", periods=N + 3, name="date")
    y = 2 * X + models.NoisyAR1().simulate(SV, N, seed=1)
    pd.DataFrame({"y": y, "x": X}, days[:N]).to_csv("data.csv")
    pd.DataFrame({"x": [*X, 100, 200, 300]}, days).to_csv("next.csv")
    words = (
        "fit noisy-ar1 data.csv --covariate x --seed 1 --forecast 2 --future next.csv --path p.csv"
    )
    assert main(words.split()) == 0
    assert pd.read_csv("p.csv")["mean"][-2:].tolist() == pytest.approx([200, 400], rel=0.05)
