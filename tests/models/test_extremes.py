"""Max-stable processes, against their formulas."""

import dataclasses
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from posteriors import posterior_at
from scipy import stats

import mcsabc
from mcsabc import diagnostics, models, scores
from mcsabc._cli import main
from mcsabc._contract.model import ScorePoint
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc.models._extremes.dependence import tail
from mcsabc.scores._stencil import Stencil

SITES = np.random.default_rng(0).uniform(0, 10, (20, 2))
NAMES = [f"s{k}" for k in range(20)]
FRAME = pd.DataFrame(SITES, NAMES, ["x", "y"])
FAMILIES = {
    "brown-resnick": {"phi": 3.0, "smoothness": 1.2},
    "schlather": {"phi": 4.0, "smoothness": 1.9},
    "extremal-t": {"phi": 9.0, "smoothness": 0.8, "nu": 3.5},
    "smith": {"phi": 1.5},
}
TURNED = {"ratio": 2.5, "angle": 30.0}
GEV = {"location": 20.0, "location_x": 0.5, "scale": 5.0, "scale_x": 0.2, "shape": 0.1}
THETA = FAMILIES["brown-resnick"] | GEV
MODEL = models.MaxStable(FRAME, covariates=FRAME[["x"]])
RAIN = pd.DataFrame(MODEL.simulate(THETA, 40, seed=1), 1980 + np.arange(40), NAMES)
RANKS = models.MaxStable(FRAME, margins="ranks")
every_family = pytest.mark.parametrize("family", FAMILIES)


def measure(family, theta, offset, a, b):
    """The exponent measure of two unit Frechet values, as Davison and others (2012) give it."""
    turn = np.radians(theta.get("angle", 0))
    along, across = offset @ [np.cos(turn), np.sin(turn)], offset @ [-np.sin(turn), np.cos(turn)]
    h = np.sqrt(along**2 / theta.get("ratio", 1) + across**2 * theta.get("ratio", 1)) / theta["phi"]
    if family in ("brown-resnick", "smith"):
        size = h if family == "smith" else np.sqrt(2 * h ** theta["smoothness"])
        w = size / 2 + np.log(b / a) / size
        return stats.norm.cdf(w) / a + stats.norm.cdf(size - w) / b
    rho, nu = np.exp(-(h ** theta["smoothness"])), theta.get("nu", 1)
    q, slope = (b / a) ** (1 / nu), np.sqrt((nu + 1) / (1 - rho**2))
    return (
        stats.t.cdf(slope * (q - rho), nu + 1) / a + stats.t.cdf(slope * (1 / q - rho), nu + 1) / b
    )


def rows(theta, count=1):
    return {name: np.full(count, value) for name, value in theta.items()}


@every_family
def test_simulated_pairs_follow_their_law(family):
    theta, n = FAMILIES[family] | TURNED, 30_000
    model = models.MaxStable(SITES, family, "ranks", anisotropic=True)
    z = model.simulate(theta, 5000, size=6, seed=1).reshape(n, -1)
    i, j = np.triu_indices(20, 1)

    def error(theta):
        rates = [
            np.minimum(1 / z[:, i], b / z[:, j]).mean(axis=0)
            * measure(family, theta, SITES[j] - SITES[i], 1, b)
            for b in (1, 3)
        ]
        return np.abs(np.array(rates) - 1).max() * np.sqrt(n)

    assert error(theta) < 4.5 < error(theta | {"phi": 1.3 * theta["phi"]})
    assert np.abs((1 / z).mean(axis=0) - 1).max() < 4 / np.sqrt(n)


def test_all_the_sites_together_follow_smiths_storms():
    sites, n = SITES[:12], 30_000
    z = models.MaxStable(sites, "smith", "ranks").simulate({"phi": 1.5}, 5000, size=6, seed=1)
    grid = np.stack(np.meshgrid(*[np.arange(-10, 20, 0.1)] * 2), axis=-1)
    storms = stats.norm.pdf(grid[:, :, None], sites, 1.5).prod(axis=-1)
    exact = storms.max(axis=-1).sum() * 0.01
    assert (1 / z.max(axis=2)).mean() * exact == pytest.approx(1, abs=4 / np.sqrt(n))


@every_family
@pytest.mark.parametrize("margins", ["ranks", "gev"])
def test_the_pairwise_likelihood_is_the_measures_derivative(family, margins):
    sites, extra = SITES[:6], {"location": 20.0, "location_trend": 0.1, "scale": 5.0, "shape": -0.2}
    theta = FAMILIES[family] | TURNED | (extra if margins == "gev" else {})
    model = models.MaxStable(sites, family, margins, anisotropic=True, trend=margins == "gev")
    data = model.simulate(theta, 20, seed=1)
    data[[1, 5], [2, 3]] = np.nan
    if margins == "gev":
        law = stats.genextreme(0.2, 20 + 0.1 * np.arange(20)[:, None], 5)
        z = -1 / law.logcdf(data)
        jacobians = np.log(z**2 * law.pdf(data) / law.cdf(data))
    else:
        data[0, 0] = data[1, 0]
        ranks = stats.rankdata(data, axis=0, nan_policy="omit")
        z, jacobians = -1 / np.log(ranks / (np.isfinite(data).sum(axis=0) + 1)), 0 * data
    i, j = np.triu_indices(6, 1)

    def v(up, right):
        return measure(
            family,
            theta,
            sites[j] - sites[i],
            z[:, i] * (1 + up * 1e-3),
            z[:, j] * (1 + right * 1e-3),
        )

    slopes = (v(1, 0) - v(-1, 0)) * (v(0, 1) - v(0, -1)) - (
        v(1, 1) - v(1, -1) - v(-1, 1) + v(-1, -1)
    )
    exact = np.nansum(
        np.log(slopes / 4e-6 / z[:, i] / z[:, j]) - v(0, 0) + jacobians[:, i] + jacobians[:, j]
    )
    problem = model._bind(data)
    likelihood = problem.composite(problem.components(scores.pairwise()), None, 0)
    assert Runner(local_machine(), 1).evaluate(likelihood, rows(theta))[0] == pytest.approx(
        exact, abs=0.02
    )


@pytest.mark.parametrize("family", ["brown-resnick", "extremal-t"])
def test_the_tabulated_scores_are_the_likelihoods_gradient(family):
    theta = FAMILIES[family] | TURNED | GEV
    model = models.MaxStable(FRAME, family, covariates=FRAME[["x"]], anisotropic=True)
    data = model.simulate(theta, 60, seed=1)
    data[:10, :4] = np.nan
    problem, runner = model._bind(data), Runner(local_machine(), 1)
    space, parts = problem.space(None), problem.components(None)
    point = space.unconstrained(np.array([theta[name] for name in space.names]))
    stencil = Stencil(space, point, 0.005 * np.eye(space.size))
    summary = problem.scores_at(ScorePoint(stencil, mcsabc.Estimator(), 1, runner.machine))(parts)
    exact = np.concatenate(
        [
            stencil.gradient @ runner.evaluate(problem.composite([part], None, 0), stencil.theta)
            for part in parts
        ]
    )
    sds = runner.evaluate(summary, rows(theta, 64)).std(axis=0)[: len(exact)]
    assert (np.abs(summary.observe(runner.machine)[: len(exact)] - exact) <= 0.5 * sds + 1e-3).all()


@pytest.mark.parametrize("nu", [0.2, 1, 30, 400, 1e4, 1e9])
def test_the_students_tail_holds_for_any_freedom(nu):
    t = np.array([0, 0.3, 1, 3, 8, 25])
    s = 1 / (1 + t / 3)
    found = np.log(s * np.polyval(tail(nu)[2:], 2 * s - 1)) - nu / 2 * np.log1p(t * t / (nu + 1))
    assert found == pytest.approx(stats.t.logsf(t, nu + 1), abs=1e-4)


def test_the_charts_keep_the_prior():
    model = models.MaxStable(SITES, "extremal-t", "ranks", anisotropic=True)
    space = model._bind(RAIN.to_numpy()).space(None)
    u, steps = space.sample(20, np.random.default_rng(1)), 1e-6 * np.eye(5)
    values = space.natural(u)
    slopes = (
        np.stack([space.natural(u + step) - space.natural(u - step) for step in steps], 1) / 2e-6
    )
    own = sum(
        prior.log_density(column)
        for prior, column in zip(space.priors.values(), values.T, strict=True)
    )
    assert space.log_prior(u) == pytest.approx(own + np.linalg.slogdet(slopes)[1], abs=1e-4)
    assert space.unconstrained(values) == pytest.approx(u)


def test_calibration_with_ranks_and_gaps():
    prior = {"phi": stats.lognorm(0.5, scale=3), "smoothness": stats.uniform(0.5, 1)}
    model = models.MaxStable(SITES[:10], margins="ranks")
    found = diagnostics.calibration(
        model, prior, n=30, missing=0.15, replications=60, ess=100, seed=1
    )
    assert found.passed
    assert np.median(found.contraction) < 0.8


@pytest.fixture(scope="module")
def posterior():
    return mcsabc.fit(MODEL, RAIN, ess=200, seed=1)


def test_a_fit_finds_the_truth_and_survives_a_file(posterior, tmp_path):
    truth = np.array([THETA[name] for name in posterior.names])
    assert (np.abs(posterior.mean() - truth) < 3.5 * posterior.sd()).all()
    assert not posterior.record.warnings
    posterior.save(tmp_path / "fit")
    loaded = mcsabc.load(tmp_path / "fit")
    assert np.array_equal(loaded.return_level(50).draws, posterior.return_level(50).draws)
    assert not diagnostics.check_margins(loaded).failed
    for shown in (
        loaded.return_level(50),
        loaded.extremal_coefficient(),
        diagnostics.check_margins(loaded),
    ):
        assert shown.plot().axes
        assert repr(shown)


def test_the_order_of_columns_a_cluster_and_a_checkpoint_change_no_draw(tmp_path):
    options = {"ess": 30, "seed": 1}
    expected = mcsabc.fit(RANKS, RAIN.to_numpy(), threads=1, checkpoint=tmp_path / "c", **options)
    shuffled = np.exp(RAIN[NAMES[::-1]] / 50).reset_index(names="Year")
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert np.array_equal(
            mcsabc.fit(RANKS, shuffled, executor=executor, **options).draws, expected.draws
        )
    resumed = mcsabc.fit(RANKS, RAIN, checkpoint=tmp_path / "c", **options)
    assert np.array_equal(resumed.draws, expected.draws)
    assert np.array_equal(np.sort(resumed.replicate(1)[0], axis=0), np.sort(RAIN, axis=0))


@pytest.mark.parametrize("method", ["adaptive", "mcs", "ics", "composite", "calibrated"])
def test_the_other_methods_agree_with_the_default(posterior, method):
    found = mcsabc.fit(MODEL, RAIN, method=method, ess=50, seed=1)
    assert (np.abs(found.mean() - posterior.mean()) < 2 * posterior.sd()).all()


def test_stacking_beats_equal_weights():
    found = diagnostics.godambe(
        RANKS, FAMILIES["brown-resnick"], None, n=30, simulations=8000, seed=1
    )
    assert np.linalg.det(found.cumulative[-1]) > 1.1 * np.linalg.det(found.equal_weight)


@pytest.mark.parametrize(
    ("truth", "theta", "fitted", "message"),
    [
        ("brown-resnick", {"ratio": 4.0}, "brown-resnick", "anisotropic=True"),
        ("schlather", {}, "brown-resnick", "extremal-t"),
        ("brown-resnick", {}, "schlather", "extremal-t"),
        ("brown-resnick", {}, "smith", "extremal-t"),
    ],
)
def test_misfit_names_what_to_try(truth, theta, fitted, message):
    source = models.MaxStable(SITES, truth, "ranks", anisotropic=True)
    data = source.simulate(FAMILIES[truth] | {"ratio": 1.0, "angle": 20.0} | theta, 80, seed=1)
    with pytest.warns(mcsabc.MisfitWarning, match=message):
        mcsabc.fit(models.MaxStable(SITES, fitted, "ranks"), data, ess=30, seed=1)


def test_anisotropy_is_found_across_the_seam_of_the_angle():
    model = models.MaxStable(SITES, "smith", "ranks", anisotropic=True)
    data = model.simulate({"phi": 2.0, "ratio": 3.0, "angle": 89.9}, 50, seed=1)
    found = mcsabc.fit(model, data, ess=100, seed=1)
    assert found.weights @ np.abs(found["angle"]) > 85
    assert abs(found.mean()[1] - 3) < 3.5 * found.sd()[1] < 2


def test_a_trend_counts_absent_years():
    model = models.MaxStable(FRAME, trend=True)
    frame = RAIN.drop([1990, 1991]).iloc[::-1]
    assert np.isnan(model._arrange(frame).data).all(axis=1).nonzero()[0].tolist() == [10, 11]
    theta = FAMILIES["brown-resnick"] | {
        "location": 20,
        "location_trend": 0.5,
        "scale": 5,
        "shape": 0,
    }
    found = posterior_at(model, RAIN.to_numpy(), theta)
    assert found.return_level(10).mean() == pytest.approx(stats.gumbel_r(20 + 0.5 * 39, 5).isf(0.1))
    assert found.return_level(10, year=0).mean() == pytest.approx(stats.gumbel_r(20, 5).isf(0.1))


def test_products_match_their_formulas():
    known = posterior_at(MODEL, MODEL.simulate(THETA, 3000, seed=2), THETA)
    places = np.array([[1.0, 2.0], [3.0, 2.0]])
    law = stats.genextreme(-0.1, 20 + 0.5 * places[:, 0], 5 + 0.2 * places[:, 0])
    assert known.return_level(50, places).mean() == pytest.approx(law.isf(1 / 50))
    fields = known.predict(places, size=4000).draws
    both = np.exp(-measure("brown-resnick", THETA, places[1] - places[0], *-1 / np.log([0.5, 0.5])))
    assert (fields < law.median()).all(axis=1).mean() == pytest.approx(both, abs=2 / np.sqrt(4000))
    curve = known.extremal_coefficient([2.0])
    assert curve.mean() == pytest.approx(measure("brown-resnick", THETA, np.array([2.0, 0]), 1, 1))
    exact = measure("brown-resnick", THETA, curve.pairs[:, :1] * [1, 0], 1, 1)
    assert np.abs(curve.pairs[:, 1] - exact).max() < 4.5 / np.sqrt(3000)
    any_ = 1 - 0.9 ** measure("brown-resnick", THETA, SITES[3] - SITES[7], 1, 1)
    levels = known.return_level(10).mean()[[3, 7]]
    for bar in ({"period": 10}, {"levels": levels}):
        chances = known.joint_exceedance(["s3", "s7"], size=20, **bar)
        assert chances.mean() == pytest.approx([any_, 0.2 - any_], abs=4 * np.sqrt(0.2 / 200_000))
    with pytest.raises(ValueError, match="not positive"):
        known.return_level(50, [[-100, 0]])
    with pytest.raises(ValueError, match="no margins"):
        dataclasses.replace(known, model=RANKS).return_level(50)


def test_a_station_that_departs_is_named(posterior):
    data = RAIN.to_numpy().copy()
    data[:, 4] += 6
    assert diagnostics.check_margins(dataclasses.replace(posterior, data=data)).failed[0] == "s4"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (RAIN.rename(columns={"s3": "Bern"}), "data has 'Bern'.*sites have 's3'"),
        (RAIN.T, "transpose"),
        (RAIN.to_numpy().T, "transpose"),
        (RAIN.assign(s5=[1.0, 2.0] + [np.nan] * 38), "'s5' has 2 years"),
        (RAIN.assign(s5=1.0), "'s5' has 1 in every year"),
    ],
)
def test_bad_data_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        mcsabc.fit(RANKS, data)


def test_bad_sites_are_named():
    with pytest.raises(ValueError, match="'s0' and 'again' are both at"):
        models.MaxStable(pd.concat([FRAME, FRAME[:1].set_axis(["again"])]))
    with pytest.raises(ValueError, match="limit is 1,000"):
        models.MaxStable(np.arange(2002).reshape(-1, 2))
    with pytest.raises(ValueError, match="scale must be positive"):
        MODEL.simulate(THETA | {"scale_x": -1}, 10)


def test_the_command_matches_stations_by_name(tmp_path, monkeypatch, capsys, posterior):
    monkeypatch.chdir(tmp_path)
    FRAME.assign(height=1.5).to_csv("stations.csv", index_label="site")
    RAIN[NAMES[::-1]].to_csv("maxima.csv", index_label="year")
    command = [
        "fit",
        "max-stable",
        "maxima.csv",
        "--stations",
        "stations.csv",
        "--sites",
        "x",
        "y",
        "--covariate",
        "x",
    ]
    results = [
        "--ess",
        "200",
        "--seed",
        "1",
        "--out",
        "fit",
        "--return-level",
        "50",
        "--path",
        "levels.csv",
        "--plot",
        "a.png",
    ]
    assert main([*command, *results]) == 0
    assert np.array_equal(mcsabc.load("fit").draws, posterior.draws)
    levels = pd.read_csv("levels.csv", index_col="station")
    assert levels["mean"][NAMES].to_numpy() == pytest.approx(posterior.return_level(50).mean())
    for frame, message in ((RAIN.T, "transpose"), (RAIN.drop(columns="s2"), "'s2'")):
        frame.to_csv("maxima.csv", index_label="year")
        assert main(command) != 0
        assert message in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::mcsabc.BudgetWarning")
def test_a_code_for_missing_values_is_noticed():
    data = RAIN.assign(s2=np.where(RAIN.index == 1990, -999, RAIN["s2"]))
    with pytest.warns(mcsabc.MisfitWarning, match="such as -999"):
        mcsabc.fit(MODEL, data, ess=30, seed=1, budget=mcsabc.Budget(simulations=15_000))


@pytest.mark.parametrize("kind", [float, str])
def test_years_of_any_type_order_the_rows(kind):
    model, frame = models.MaxStable(FRAME, trend=True), RAIN.set_axis(RAIN.index.astype(kind))[::-1]
    for given in (frame, frame.reset_index(names="Jahr")):
        assert np.array_equal(model._arrange(given).data, RAIN)
    with pytest.raises(ValueError, match="subtract the first year"):
        posterior_at(MODEL, RAIN.to_numpy(), THETA).return_level(50, year=2020)


def test_labels_pair_stations_however_they_are_held():
    numbered = pd.DataFrame(SITES).sort_values(0)
    found = models.MaxStable(numbered)._arrange(pd.DataFrame(RAIN.to_numpy())).data
    assert np.array_equal(found, RAIN.to_numpy()[:, numbered.index])
    for sites in (FRAME.reset_index(), FRAME.assign(region="a", town=NAMES[::-1])):
        model = models.MaxStable(sites, covariates=FRAME[["x"]].sort_values("x"))
        assert np.array_equal(model.simulate(THETA, 40, seed=1), RAIN)
        assert np.array_equal(model._arrange(RAIN[NAMES[::-1]]).data, RAIN)


def test_the_command_fits_what_it_simulates_at_numbered_stations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.set_axis(100 + np.arange(20)).to_csv("stations.csv", index_label="id")
    model = ["--sites", "x", "y", "--margins", "ranks", "--family", "smith", "--seed", "1"]
    assert (
        main(
            [
                "simulate",
                "max-stable",
                *model,
                *["--design", "stations.csv", "-n", "30", "--theta", "phi=2", "--out", "y.csv"],
            ]
        )
        == 0
    )
    assert (
        main(
            [
                "fit",
                "max-stable",
                "y.csv",
                *model,
                *["--stations", "stations.csv", "--ess", "30", "--out", "fit"],
            ]
        )
        == 0
    )
    expected = models.MaxStable(SITES, "smith", "ranks").simulate({"phi": 2}, 30, seed=1)
    assert np.array_equal(mcsabc.load("fit").data, expected)
