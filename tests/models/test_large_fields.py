"""Large Gaussian fields, against dense algebra."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import references as ref
import user_examples as examples
from posteriors import posterior_at
from scipy.spatial.distance import cdist

import mcsabc
from mcsabc import models
from mcsabc._base import limits
from mcsabc._cli import main
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc.models import _fields
from mcsabc.models._large.likelihood import Conditionals
from mcsabc.models._latent import paths

THETA = {"phi": 0.15, "sigma2": 2.0, "nugget": 0.2, "intercept": 1.0, "x": 2.0}
_random = np.random.default_rng(0)
LAYOUTS = {
    "scattered": _random.random((400, 2)),
    "clustered": np.repeat(_random.random((20, 2)), 20, 0) + _random.normal(0, 0.005, (400, 2)),
    "line": np.outer(_random.random(400), [1, 0.5]),
    "grid": np.indices((20, 20)).reshape(2, -1).T / 20,
    "repeated": np.repeat(_random.random((100, 2)), 4, 0),
}


def field(sites, **options):
    return models.GaussianField(sites, {"x": sites[:, 0]}, **options)


def covariance(a, b, theta=THETA, smoothness=0.5):
    return ref.matern(theta["sigma2"], theta["phi"], smoothness, cdist(a, b))


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(_fields, "SPECTRAL_SITES", 50)


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_with_all_neighbours_the_likelihood_is_exact(smoothness):
    sites = LAYOUTS["scattered"][:60]
    model = field(sites, smoothness=smoothness)
    data = model.simulate(THETA, seed=1)
    data[::7] = np.nan
    problem = model._bind(data)
    reduced = Conditionals(problem.signal, model._process, problem.values)
    points = [THETA, THETA | {"phi": 0.4, "nugget": 0.01, "x": -1.0}, THETA | {"sigma2": 0.3}]
    theta = {name: np.array([point[name] for point in points]) for name in THETA}
    places = dict(zip("01", reduced.coordinates(theta).T, strict=True))
    exact = [
        ref.normal_log_likelihood(
            data,
            point["intercept"] + point["x"] * sites[:, 0],
            covariance(sites, sites, point, smoothness) + point["nugget"] * np.eye(60),
        )
        for point in points
    ]

    def error(neighbours):
        statistics = Runner(local_machine(), 1).evaluate(reduced.statistics(neighbours), places)
        return np.ptp(reduced.log_likelihood(theta, statistics) - exact)

    assert error(60) < 1e-4 < error(3)


@pytest.mark.parametrize(
    ("layout", "prior"),
    [*((name, {}) for name in LAYOUTS), ("grid", {"nugget": 0}), ("scattered", {"phi": 0.15})],
)
def test_the_posterior_is_the_dense_one(layout, prior, monkeypatch):
    model = field(LAYOUTS[layout])
    data = model.simulate(THETA | prior, seed=1)
    dense = mcsabc.fit(model, data, prior=prior, ess=3000, seed=1)
    monkeypatch.setattr(_fields, "SPECTRAL_SITES", 50)
    found = mcsabc.fit(model, data, prior=prior, ess=3000, seed=1)
    assert "neighbours" in found.record.route
    assert not found.record.warnings
    shift, widths = examples.shift_and_width(found, dense)
    assert shift < 0.05 + 4 * 1.25 * np.sqrt(2 / 5000)
    assert widths == pytest.approx(1, abs=0.15)


@pytest.mark.usefixtures("small_is_large")
def test_threads_a_cluster_a_checkpoint_and_a_budget(tmp_path):
    model = field(LAYOUTS["scattered"])
    data, options = model.simulate(THETA, seed=1), {"ess": 50, "seed": 1}
    expected = mcsabc.fit(model, data, threads=1, checkpoint=tmp_path / "c", **options)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for extra in ({"threads": 2}, {"executor": executor}, {"checkpoint": tmp_path / "c"}):
            assert np.array_equal(mcsabc.fit(model, data, **options, **extra).draws, expected.draws)
    with pytest.warns(mcsabc.BudgetWarning, match="before the approximate likelihood was checked"):
        mcsabc.fit(model, data, budget=mcsabc.Budget(seconds=1e-6), **options)


def test_simulations_and_joint_predictions_have_the_dense_moments(monkeypatch):
    sites, new, size = LAYOUTS["scattered"], np.random.default_rng(1).random((30, 2)), 4000
    model = field(sites)
    monkeypatch.setattr(limits, "SITES", 20)
    sets = model.simulate(THETA, seed=1, size=size)
    prior = covariance(sites, sites) + 0.2 * np.eye(400)
    assert np.abs(np.cov(sets.T) - prior).max() < 5.5 * 2.2 * np.sqrt(2 / size)
    known, gain = posterior_at(model, sets[0], THETA), covariance(new, sites) @ np.linalg.inv(prior)
    mean = 1 + 2 * new[:, 0] + gain @ (sets[0] - 1 - 2 * sites[:, 0])
    exact = covariance(new, new) - gain @ covariance(sites, new) + 0.2 * np.eye(30)
    draws, sds = (
        known.predict(new, covariates={"x": new[:, 0]}, size=size).draws,
        np.sqrt(np.diag(exact)),
    )
    assert (np.abs(draws.mean(axis=0) - mean) < (0.03 + 4 / np.sqrt(size)) * sds).all()
    assert np.abs((np.cov(draws.T) - exact) / np.outer(sds, sds)).max() < 4.5 * np.sqrt(2 / size)
    monkeypatch.setattr(paths, "_PART_VALUES", 8 * size)
    bands = known.predict_bands(new, [0.1], covariates={"x": new[:, 0]}, size=size)
    assert np.array_equal(bands.sites, new)
    assert (
        np.abs(bands.quantiles[0] - mean + 1.2816 * sds) < (0.03 + 7 / np.sqrt(size)) * sds
    ).all()
    assert list(bands.to_pandas()) == ["mean", "sd", "10%"]


def test_a_field_past_the_dense_limit_is_fitted_saved_and_drawn(tmp_path):
    sites = np.random.default_rng(1).random((21_000, 2))
    model = field(sites)
    data = model.simulate(THETA, seed=1)
    data[1500:] = np.nan
    posterior = mcsabc.fit(model, data, ess=100, seed=1)
    assert (np.abs(posterior.mean() - list(THETA.values())) < 3.5 * posterior.sd()).all()
    posterior.save(tmp_path / "fit")
    assert mcsabc.load(tmp_path / "fit").smooth(4).plot().axes
    for method in ("adaptive", "exact", "composite"):
        with pytest.raises(ValueError, match="only the default method"):
            mcsabc.fit(model, data, method=method)
    with pytest.raises(ValueError, match="the limit is 5,000"):
        models.PoissonField(sites)


def test_degrees_give_km_across_the_date_line(tmp_path, monkeypatch):
    degrees = pd.DataFrame({"lon": [179.5, -179.5, 0, 90], "lat": [0, 0, 90, 89]})
    distances = models.PoissonField(degrees, coordinates="lonlat")._process.distances
    assert distances[[0, 2], [1, 3]] == pytest.approx(111.19, abs=0.01)
    with pytest.raises(ValueError, match="longitude must come before"):
        models.GaussianField(degrees[["lat", "lon"]] / 2, coordinates="lonlat")
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(LAYOUTS["scattered"][:60], columns=["lon", "lat"])
    table.assign(y=field(table.to_numpy()).simulate(THETA, seed=1)).to_csv("y.csv", index=False)
    command = [
        "fit",
        "gaussian-field",
        "y.csv",
        "--sites",
        "lon",
        "lat",
        "--ess",
        "50",
        "--seed",
        "1",
        "--out",
    ]
    assert main([*command, "flat"]) == main([*command, "round", "--lonlat"]) == 0
    flat, round_ = mcsabc.load("flat"), mcsabc.load("round")
    assert "look like degrees" in flat.record.notes[0]
    assert not round_.record.notes
    assert round_.quantile(0.5)[0] / flat.quantile(0.5)[0] == pytest.approx(111.2, rel=0.2)
    sites = table[:3]
    assert round_.predict(sites).mean() == pytest.approx(flat.predict(sites).mean(), abs=0.15)


def test_too_many_sites_are_refused():
    with pytest.raises(ValueError, match="the limit is 2,000,000"):
        models.GaussianField(np.arange(limits.GAUSSIAN_SITES + 1))
