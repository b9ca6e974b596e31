"""Large fields, against dense algebra."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import references as ref
import user_examples as examples
from catalogue import quiet_fit
from posteriors import posterior_at
from scipy import special, stats
from scipy.spatial.distance import cdist

import mcsabc
from mcsabc import models
from mcsabc._base import limits
from mcsabc._cli import main
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc._inference.misfit import direction_finding
from mcsabc.models._latent import kriging, paths
from mcsabc.models._latent.statistics import NoisyStatistics, NormalLikelihood
from mcsabc.models._solvers import choice
from mcsabc.models._solvers.neighbours import Neighbours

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


def by_neighbours(monkeypatch):
    """From here on no dense solver is chosen, and no estimate corrects a fit."""
    monkeypatch.setattr(choice, "_RUNG", -np.inf)
    monkeypatch.setattr(kriging, "dense_cost", lambda size: np.inf)
    monkeypatch.setattr("mcsabc.models._latent.problem._MOST_ESTIMATE", 0)


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_with_all_neighbours_the_likelihood_is_exact(smoothness):
    sites = LAYOUTS["scattered"][np.arange(60) % 45]
    model = field(sites, smoothness=smoothness)
    data = model.simulate(THETA, seed=1)
    data[::7] = np.nan
    own = model._bind(data).observations
    points = [THETA, THETA | {"phi": 0.4, "nugget": 0.01, "x": -1.0}, THETA | {"sigma2": 0.3}]
    theta = {name: np.array([point[name] for point in points]) for name in THETA}
    exact = [
        ref.normal_log_likelihood(
            data,
            point["intercept"] + point["x"] * sites[:, 0],
            covariance(sites, sites, point, smoothness) + point["nugget"] * np.eye(60),
        )
        for point in points
    ]

    def error(neighbours):
        task = NormalLikelihood(NoisyStatistics(own, 0, 0, [Neighbours(own.sites, neighbours)]))
        return np.ptp(Runner(local_machine(), 1).evaluate(task, theta) - exact)

    assert error(60) < 1e-4 < error(3)


@pytest.mark.parametrize(
    ("layout", "prior"),
    [*((name, {}) for name in LAYOUTS), ("grid", {"nugget": 0}), ("scattered", {"phi": 0.15})],
)
def test_the_posterior_is_the_dense_one(layout, prior, monkeypatch):
    model = field(LAYOUTS[layout])
    data = model.simulate(THETA | prior, seed=1)
    monkeypatch.setattr(choice, "_RUNG", np.inf)
    dense = mcsabc.fit(model, data, prior=prior, ess=3000, seed=1)
    by_neighbours(monkeypatch)
    found = mcsabc.fit(model, data, prior=prior, ess=3000, seed=1)
    assert "neighbours" in found.record.route
    assert not found.record.warnings
    shift, widths = examples.shift_and_width(found, dense)
    assert shift < 0.05 + 4 * 1.25 * np.sqrt(2 / 5000)
    assert widths == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("gaussian", [True, False])
def test_threads_a_cluster_a_checkpoint_and_a_budget(gaussian, tmp_path, monkeypatch):
    by_neighbours(monkeypatch)
    model = field(LAYOUTS["scattered"]) if gaussian else counts(LAYOUTS["scattered"][:150])
    data, options = model.simulate(THETA if gaussian else COUNTS, seed=1), {"ess": 50, "seed": 1}
    expected = mcsabc.fit(model, data, threads=1, checkpoint=tmp_path / "c", **options)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for extra in ({"threads": 2}, {"executor": executor}, {"checkpoint": tmp_path / "c"}):
            assert np.array_equal(mcsabc.fit(model, data, **options, **extra).draws, expected.draws)
    with pytest.warns(mcsabc.BudgetWarning, match="before the approximate likelihood was checked"):
        mcsabc.fit(model, data, budget=mcsabc.Budget(seconds=1e-6), **options)


@pytest.mark.filterwarnings("ignore:with so many noisy sites")
@pytest.mark.parametrize("first_stage", [0.0, np.inf], ids=["from the data", "from the field"])
def test_simulations_and_joint_predictions_have_the_dense_moments(first_stage, monkeypatch):
    sites, new, size = LAYOUTS["scattered"], np.random.default_rng(1).random((30, 2)), 4000
    by_neighbours(monkeypatch)
    monkeypatch.setattr(kriging, "_MOST_FIRST_STAGE", first_stage)
    monkeypatch.setattr(kriging, "_DEAR", first_stage)
    monkeypatch.setattr(limits, "SITES", 20)
    model = field(sites)
    sets = model.simulate(THETA, seed=1, size=size if first_stage else 1)
    prior = covariance(sites, sites) + 0.2 * np.eye(400)
    if first_stage:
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
    some = np.where(np.arange(len(data)) < 1500, data, np.nan)
    posterior = mcsabc.fit(model, some, ess=100, seed=1)
    assert (np.abs(posterior.mean() - list(THETA.values())) < 3.5 * posterior.sd()).all()
    posterior.save(tmp_path / "fit")
    assert mcsabc.load(tmp_path / "fit").smooth(4).plot().axes
    with pytest.raises(ValueError, match="has no likelihood that can be computed"):
        mcsabc.fit(model, data, method="exact")
    with pytest.raises(ValueError, match="is no summary"):
        mcsabc.fit(model, data, scores=mcsabc.scores.conditional())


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


COUNTS = {"phi": 0.15, "sigma2": 0.8, "intercept": 1.0, "x": 0.5}


def counts(sites, kind="poisson", **options):
    known = (
        {"offset": sites[:, 1] - 0.5}
        if kind == "poisson"
        else {"trials": np.arange(len(sites)) % 9}
    )
    model = models.PoissonField if kind == "poisson" else models.BinomialField
    return model(sites, {"x": sites[:, 0]}, **known, **options)


@pytest.mark.parametrize(
    ("layout", "kind"), [*((name, "poisson") for name in LAYOUTS), ("clustered", "binomial")]
)
def test_counts_have_the_posterior_of_the_unbiased_likelihood(layout, kind, monkeypatch):
    model = counts(LAYOUTS[layout][::3], kind)
    data = model.simulate(COUNTS, seed=1)
    dense = quiet_fit(model, data)
    by_neighbours(monkeypatch)
    found = quiet_fit(model, data)
    assert "neighbours" in found.record.route
    assert not any("in doubt" in text for text in found.record.warnings)
    shift, widths = examples.shift_and_width(found, dense)
    assert shift < 0.05 + 4 * 1.25 * np.sqrt(2 / 2000)
    assert widths == pytest.approx(1, abs=0.2)
    assert found.log_evidence() == pytest.approx(dense.log_evidence(), abs=0.2)


@pytest.mark.filterwarnings("ignore:with so many noisy sites")
@pytest.mark.parametrize("first_stage", [0.0, np.inf], ids=["from EP sites", "from the field"])
def test_large_predictions_of_counts_are_the_dense_ones(first_stage, monkeypatch):
    sites, new, size = LAYOUTS["scattered"][:150], np.random.default_rng(1).random((20, 2)), 2000
    known = posterior_at(counts(sites), counts(sites).simulate(COUNTS, seed=1), COUNTS)
    options = {"covariates": {"x": new[:, 0]}, "offset": 0.5, "size": size}
    dense = np.log(known.predict(new, latent=True, **options).draws)
    by_neighbours(monkeypatch)
    monkeypatch.setattr(kriging, "_MOST_FIRST_STAGE", first_stage)
    monkeypatch.setattr(kriging, "_DEAR", first_stage)
    rates = known.predict(new, latent=True, **options)
    assert "neighbours" in rates.method
    ref.assert_mean(np.log(rates.draws), dense.mean(axis=0), allowance=0.15)
    assert np.log(rates.draws).std(axis=0) == pytest.approx(dense.std(axis=0), rel=0.12)
    ref.assert_mean(known.predict(new, **options).draws, rates.mean(), allowance=0.08)


def test_pair_scores_serve_past_the_dense_limit(monkeypatch):
    sites, prior = LAYOUTS["grid"], THETA | {"sigma2": stats.lognorm(1)}
    data = field(sites).simulate(THETA, seed=1)
    exact = quiet_fit(field(sites), data, prior=prior)
    monkeypatch.setattr(limits, "SITES", 20)
    asked = mcsabc.scores.differences(max_distance=0.06)
    found = quiet_fit(
        field(sites),
        data,
        prior=prior,
        method="mcs",
        scores=asked,
        ess=30,
        sampler=mcsabc.Sampler(particles=200, acceptance=0.3),
    )
    assert examples.shift_and_width(found, exact)[0] < 1
    monkeypatch.setattr(limits, "TUPLE_ENTRIES", 10_000)
    with pytest.raises(ValueError, match="joins too many sites"):
        mcsabc.fit(field(sites), data, scores=mcsabc.scores.pairwise(max_distance=2))


@pytest.mark.parametrize("large", [False, True])
def test_a_stretched_field_draws_a_warning_and_is_then_fitted(large, monkeypatch):
    sites, theta = LAYOUTS["scattered"][:200], THETA | {"ratio": 6.0, "angle": -60.0}
    model = field(sites, anisotropic=True)
    data = model.simulate(theta, seed=1)
    if large:
        by_neighbours(monkeypatch)
    with pytest.warns(mcsabc.MisfitWarning, match="anisotropic=True"):
        mcsabc.fit(field(sites), data, seed=1, ess=100)
    fit = quiet_fit(model, data, prior={"phi": 0.15, "nugget": 0.2}, ess=200)
    assert (np.abs(fit.mean() - [theta[name] for name in fit.names]) < 3 * fit.sd()).all()
    assert fit.sd()[fit.names.index("angle")] < 10


@pytest.mark.parametrize("make", [field, counts])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_test_of_isotropy_keeps_its_level(make, layout):
    model, theta = make(LAYOUTS[layout][:200]), THETA if make is field else COUNTS
    row, found = {name: np.array([value]) for name, value in theta.items()}, []
    for data in model.simulate(theta, seed=1, size=60):
        scores = Runner(local_machine(1), 1).evaluate(model._bind(data).direction_scores(), row)
        found.append(direction_finding(scores.reshape(2, -1).T).p_value)
    assert np.sum(np.array(found) < 0.05) <= stats.binom.ppf(0.999, 60, 0.05)


def test_an_angle_at_the_seam_has_a_note():
    model = field(LAYOUTS["scattered"][:100], anisotropic=True)
    theta = THETA | {"ratio": 6.0, "angle": 89.0, "nugget": 0.01}
    fit = quiet_fit(
        model, model.simulate(theta, seed=1), prior={name: theta[name] for name in THETA}
    )
    low, high = map(float, fit.record.notes[0].partition("from ")[2].split(" to "))
    assert 0 < high - low < 30
    assert abs((low + high) / 2 % 180 - 89) < high - low


def test_on_the_sphere_the_angle_is_from_east():
    degrees = np.array([[10, 60], [10.02, 60], [10, 60.01], [10.02, 60.01]])
    process = models.GaussianField(degrees, coordinates="lonlat", anisotropic=True)._process
    assert process.distances[1:3, 0] == pytest.approx([1.112, 1.112j], abs=0.001)
    with pytest.raises(ValueError, match="within 30 degrees"):
        models.GaussianField([[0, 0], [80, 0]], coordinates="lonlat", anisotropic=True)


def test_too_many_sites_are_refused():
    with pytest.raises(ValueError, match="the limit is 2,000,000"):
        models.GaussianField(np.arange(limits.FIELD_SITES + 1))


def test_noisy_data_are_averaged_over_more_than_a_few_neighbours_or_it_is_said(monkeypatch):
    sites, theta = (
        LAYOUTS["scattered"],
        {"phi": 1.5, "sigma2": 1.0, "nugget": 1.0, "intercept": 0.0},
    )
    model, new = models.GaussianField(sites, smoothness=2.5), np.array([[0.5, 0.5]])
    known, cross = (
        posterior_at(model, model.simulate(theta, seed=1), theta),
        covariance(new, sites, theta, 2.5),
    )
    variance = 1 - cross @ np.linalg.solve(
        covariance(sites, sites, theta, 2.5) + np.eye(400), cross.T
    )
    by_neighbours(monkeypatch)
    monkeypatch.setattr(kriging, "_DEAR", 0.0)
    assert known.predict(new, latent=True).sd() ** 2 == pytest.approx(variance[0], rel=0.2)
    monkeypatch.setattr(kriging, "_MOST_FIRST_STAGE", 0.0)
    with pytest.warns(mcsabc.McsabcWarning, match="less sure than the data allow"):
        assert known.predict(new, latent=True).sd() ** 2 > 2 * variance[0]


def test_estimates_that_are_too_noisy_leave_the_evidence_alone():
    """The sites are independent, so quadrature gives it."""
    model, law = models.PoissonField(np.arange(300.0)), stats.lognorm(0.3, scale=9)
    fixed = {"phi": 0.01, "intercept": -3.0}
    data = model.simulate(fixed | {"sigma2": 9.0}, seed=1)
    z, variances = np.linspace(-7, 7, 3001), law.ppf((np.arange(60) + 0.5) / 60)
    counts, times = np.unique(data, return_counts=True)
    chances = (stats.poisson.pmf(counts[:, None], np.exp(np.sqrt(v) * z - 3)) for v in variances)
    logs = [times @ np.log(part @ stats.norm.pdf(z) * (z[1] - z[0])) for part in chances]
    found = quiet_fit(model, data, prior=fixed | {"sigma2": law}).log_evidence()
    assert found == pytest.approx(special.logsumexp(logs) - np.log(60), abs=0.25)


def test_all_models_are_scored_on_the_same_rows():
    degrees = LAYOUTS["scattered"] * 20 + [0, 50]
    data, found = np.random.default_rng(1).normal(size=400), []
    for options in ({}, {"coordinates": "lonlat"}, {"coordinates": "lonlat", "anisotropic": True}):
        problem = models.GaussianField(degrees, **options)._bind(data)
        found.append(problem.observations.sites.rows[problem._tests._rows(50)])
    assert not np.ptp(found, axis=0).any()
