"""With only normal coefficients free, the data are jointly normal and every answer is known."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcsabc
from mcsabc import models, terms
from mcsabc._results import validating

N = 40
RANDOM = np.random.default_rng(1)
SITES = pd.DataFrame(RANDOM.random((N, 2)), columns=["east", "north"], index=np.arange(N) * 3 + 1)
#: The first row all but settles the slope.
X = np.append(40, RANDOM.normal(size=N - 1))
FIXED = {"phi": 0.2, "sigma2": 1.0, "nugget": 0.3}
PRIOR = FIXED | {"intercept": stats.norm(0, 3), "x": stats.norm(loc=0, scale=2)}
DISTANCES = np.hypot(*(SITES.to_numpy()[:, None] - SITES.to_numpy()).T)
COVARIANCE = np.exp(-DISTANCES / 0.2) + 0.3 * np.eye(N) + 9 + 4 * np.outer(X, X)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(validating, "_MOST", 200)
    monkeypatch.setattr(validating, "_MOST_VALUES", 1000)


def quiet_fit(model, y, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mcsabc.fit(model, y, seed=1, threads=1, **options)


@pytest.fixture(scope="module")
def posterior():
    model = models.GaussianField(SITES, {"x": X})
    y = model.simulate(FIXED | {"intercept": 1, "x": 0.5}, seed=1)
    y[5] = np.nan
    return quiet_fit(model, y, prior=PRIOR)


def exact(y, folds):
    """Each row's predictive mean and sd."""
    found, seen = np.full((2, N), np.nan), ~np.isnan(y)
    for fold in np.unique(folds):
        out, known = seen & (folds == fold), seen & (folds != fold)
        gain = np.linalg.solve(COVARIANCE[known][:, known], cross := COVARIANCE[known][:, out])
        found[:, out] = y[known] @ gain, np.sqrt(np.diag(COVARIANCE)[out] - (gain * cross).sum(0))
    return found


def errors(found, folds):
    return np.abs(
        found.log_density - stats.norm.logpdf(found.observed, *exact(found.observed, folds))
    )


def test_leave_one_out_refits_the_row_that_reweighting_gets_wrong(posterior):
    found, y = posterior.cross_validate(), posterior.data
    assert np.flatnonzero(found.refitted).tolist() == [0]
    assert np.flatnonzero(np.isnan(found.log_density)).tolist() == [5]
    assert np.nanmean(errors(found, np.arange(N))) < 0.02
    assert errors(found, np.arange(N))[0] < 0.45
    mean, sd = exact(y, np.arange(N))
    z = (y - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    for got, right in ((found.mean, mean), (found.high, mean + 1.645 * sd), (found.crps, crps)):
        assert np.nanmean(np.abs(got - right) / sd) < 0.08
    np.testing.assert_allclose(found.pit, stats.norm.cdf(z), atol=0.1)
    assert found.scores["coverage"] == pytest.approx(
        np.mean(np.abs(np.delete(z, 5)) < 1.645), abs=0.06
    )
    others = (np.nansum(y) - y) / (N - 2)
    assert found.baseline["rmse"] == pytest.approx(np.sqrt(np.nanmean((y - others) ** 2)), rel=0.01)

    with pytest.warns(mcsabc.McsabcWarning, match="row 0: reweighted.*refits=1"):
        found = posterior.cross_validate(refits=0)
    assert errors(found, np.arange(N))[0] > 0.6
    assert "warning: row 0" in repr(found)


def test_folds_of_a_loaded_posterior(posterior, tmp_path):
    posterior.save(tmp_path / "fit")
    folds = np.array([*"abcdef"])[np.arange(N) % 6]
    found = mcsabc.load(tmp_path / "fit").cross_validate(folds)
    assert found.refitted[0]
    assert not found.refitted[1:5].any()
    assert np.nanmean(errors(found, folds)) < 0.03
    assert np.nanmean(errors(found, np.arange(N))) > 2 * np.nanmean(errors(found, folds))
    frame = found.to_pandas()
    assert frame.index.names == ["east", "north"]
    assert frame["fold"].tolist()[:7] == [*"abcde", "", "a"]
    assert "baseline" in found._repr_html_()


def test_labels_are_paired_by_index_and_may_be_missing(posterior):
    labels = pd.Series([None] * 37 + ["test"] * 3, SITES.index)
    found = posterior.cross_validate(labels[::-1])
    assert np.flatnonzero(~np.isnan(found.log_density)).tolist() == [37, 38, 39]
    assert np.nanmax(errors(found, np.arange(N) < 37)) < 0.1
    assert found.plot().axes[0].lines[0].get_ydata().tolist() == posterior.data[37:].tolist()


def test_a_prior_that_a_file_lacks_is_asked_for(posterior, tmp_path):
    prior = FIXED | {("intercept", "x"): stats.multivariate_normal([0, 0], [[9, 1], [1, 4]])}
    joint, first = quiet_fit(posterior.model, posterior.data, prior=prior), [1] + [None] * (N - 1)
    joint.save(tmp_path / "fit")
    loaded = mcsabc.load(tmp_path / "fit")
    with pytest.raises(ValueError, match="pass the same prior="):
        loaded.cross_validate(first)
    with pytest.raises(ValueError, match="not the one"):
        loaded.cross_validate(first, prior=PRIOR)
    again = loaded.cross_validate(first, prior=prior)
    assert again.log_density[0] == pytest.approx(joint.cross_validate(first).log_density[0])
    # An older file does not say which priors were given, and the defaults must not stand in.
    settings = {key: own for key, own in posterior.record.settings.items() if key != "given priors"}
    record = dataclasses.replace(posterior.record, settings=settings)
    with pytest.raises(ValueError, match="pass the same prior="):
        dataclasses.replace(posterior, record=record, _priors=None).cross_validate(first)


def test_a_dated_series_with_gaps():
    dates = pd.date_range("2020-01-01", periods=60).delete([10, 11])
    model = models.PoissonAR1()
    y = pd.Series(model.simulate({"tau2": 0.1, "gamma": 0.8, "intercept": 2}, 58, seed=1), dates)
    fitted = quiet_fit(model, y[::-1], ess=200)
    folds = pd.Series(np.where(dates > "2020-02-26", "late", None), dates)[::-1]
    frame = fitted.cross_validate(folds).to_pandas().dropna()
    assert frame["observed"].to_dict() == y[-3:].to_dict()
    with pytest.raises(ValueError, match=r"58 labels.*60 rows; a pandas Series"):
        fitted.cross_validate(folds.to_numpy())


def test_a_whole_group_is_predicted_as_a_new_one():
    table = {"lab": np.arange(60) // 5, "n": np.arange(60) % 7 + 20}
    model = models.Additive(table, {"lab": terms.Groups("lab")}, law="binomial", trials="n")
    y, out = model.simulate({"sigma2_lab": 1, "intercept": 0}, seed=1), table["lab"] == 3
    found = quiet_fit(model, y, ess=400).cross_validate(np.where(out, "3", ""))
    rest = quiet_fit(model, np.where(out, np.nan, y), ess=400)
    chances = rest.predict({"lab": [99]}, latent=True, size=2000).draws
    right = np.log(stats.binom.pmf(y[out], table["n"][out], chances).mean(axis=0))
    np.testing.assert_allclose(found.log_density[out], right, atol=0.2)
    assert found.to_pandas().index.name == "lab"
    means = np.mean(y[~out] / table["n"][~out]) * table["n"][out]
    assert found.baseline["rmse"] == pytest.approx(np.mean((y[out] - means) ** 2) ** 0.5, rel=0.01)


def test_a_fold_that_holds_a_whole_covariate_is_left_out_with_a_warning():
    model = models.Additive({"event": np.arange(30) == 4}, covariates=["event"])
    fitted = quiet_fit(model, np.random.default_rng(1).normal(size=30), ess=200)
    with pytest.warns(mcsabc.McsabcWarning, match="row 4: no prediction.*event"):
        found = fitted.cross_validate()
    assert np.flatnonzero(np.isnan(found.log_density)).tolist() == [4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 5}, "a label for each row"),
        ({"folds": [1, 2]}, "2 labels"),
        ({"folds": [1] * N}, "leaves 0 values"),
        ({"folds": [None] * N}, "no row"),
        ({"folds": np.zeros((N, 2))}, "one-dimensional"),
        ({"refits": -1}, "refits"),
    ],
)
def test_bad_input(posterior, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        posterior.cross_validate(**options)


def test_models_that_cannot_be_served_say_so():
    y = np.random.default_rng(1).normal(size=(40, 3))
    fitted = quiet_fit(models.Equicorrelated(), y, ess=100)
    with pytest.raises(ValueError, match="Equicorrelated cannot predict"):
        fitted.cross_validate()
    fitted = quiet_fit(models.StochasticVolatility(ar=1), y.ravel(), ess=100)
    with pytest.raises(ValueError, match=r"use mcsabc\.backtest"):
        fitted.cross_validate()


def test_blocks_are_compact_and_even_and_keep_places_whole():
    places = np.mgrid[:30, :20].reshape(2, -1).T + RANDOM.random((600, 2)) / 9
    blocks = mcsabc.spatial_blocks(np.vstack([places, places[:50]]), 6)
    assert np.bincount(blocks[:600]).tolist() == [100] * 6
    assert np.array_equal(blocks[600:], blocks[:50])
    assert max(np.ptp(places[blocks[:600] == k], axis=0).max() for k in range(6)) < 16
    with pytest.raises(ValueError, match="2 distinct places"):
        mcsabc.spatial_blocks([0, 1, 1], 3)


@pytest.mark.filterwarnings("ignore")
def test_arviz_leaves_one_out_rightly(posterior):
    arviz = pytest.importorskip("arviz")
    exported = posterior.to_arviz(300, replicates=True, log_likelihood=True, seed=RANDOM)
    y, rows = posterior.data, np.delete(np.arange(N), 5)
    assert exported["observed_data"]["row"].values.tolist() == rows.tolist()
    found = arviz.loo(exported, pointwise=True)
    scores = np.asarray(found.loo_i if hasattr(found, "loo_i") else found.elpd_i)
    right = stats.norm.logpdf(y, *exact(y, np.arange(N)))[rows]
    assert np.abs(scores - right)[1:].mean() < 0.02
    assert np.asarray(found.pareto_k).argmax() == 0
    # Each replicate belongs to its draw.
    made, draws = exported["posterior_predictive"]["y"].values[0], exported["posterior"]
    noise = made[:, 0] - draws["intercept"].values[0] - X[0] * draws["x"].values[0]
    assert noise.var() == pytest.approx(1.3, rel=0.3)
    if hasattr(arviz, "plot_ppc"):
        assert arviz.plot_ppc(exported, num_pp_samples=3).lines
    else:
        assert arviz.plot_ppc_dist(exported, num_samples=3) is not None
