"""Plots, HTML and export."""

import dataclasses
import io
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from posteriors import AWKWARD, CASES, COVARIATES, example, posterior_at

from mcsabc import models

matplotlib.use("agg")
DATES = np.busday_offset("2024-01-01", np.arange(40))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts_in(figure):
    """As drawn: typeset mathematics would be split into glyphs, or fail."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.BytesIO(), format="svg")
    return {node.text for node in ElementTree.fromstring(file.getvalue()).iter()}


def lopsided():
    thetas = [{"r": 0.1, "sigma2": 1.0, "intercept": level} for level in (0.0, 0.0, 1.0, 1.0)]
    return posterior_at(models.ARFIMA(), range(40), *thetas, weights=[0.45, 0.45, 0.05, 0.05])


@pytest.mark.parametrize("kind", ["marginals", "pairs"])
def test_names_stay_text_in_plots(kind):
    thetas = [dict.fromkeys(AWKWARD, value) for value in (0.0, 1.0)]
    assert set(AWKWARD) <= texts_in(posterior_at(None, range(40), *thetas).plot(kind))


def test_names_stay_text_in_html():
    page = ElementTree.fromstring(example("poisson-ar1")._repr_html_())
    assert set(AWKWARD) <= {"".join(node.itertext()) for node in page.iter("th")}
    assert not list(page.iter("b"))
    assert all(text.count("$") < 2 for text in page.itertext())


def test_marginals_are_weighted_and_show_the_prior():
    ax = lopsided().plot().axes[2]
    heights, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose((heights * np.diff(edges))[[0, -1]], [0.9, 0.1])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [1, 1])


def test_the_trace_marks_new_components():
    posterior = example("sv")
    first = posterior.record.cycles[0]
    second = dataclasses.replace(first, components=("lag 1", "lag 2"), tolerance=2.0)
    record = dataclasses.replace(posterior.record, cycles=(first, second))
    assert {"lag 1", "+ lag 2"} <= texts_in(
        dataclasses.replace(posterior, record=record).plot("trace")
    )
    with pytest.raises(ValueError, match="no cycles"):
        dataclasses.replace(posterior, record=dataclasses.replace(record, cycles=())).plot("trace")
    with pytest.raises(ValueError, match="did you mean 'pairs'"):
        posterior.plot("pair")


def test_paths_and_fans_use_the_datas_dates():
    posterior = example("two-factor-sv", dates=DATES)
    path, fan = posterior.smooth(10), posterior.forecast(3, size=10)
    ax = path.plot().axes[0]
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), DATES)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), np.median(path.draws, axis=0))
    assert "approximate" in ax.get_title("left")
    assert fan.plot(ax) is ax.figure
    assert list(ax.lines[-1].get_xdata().astype(str)) == ["2024-02-26", "2024-02-27", "2024-02-28"]
    np.testing.assert_array_equal(path.to_pandas().index, DATES)
    np.testing.assert_array_equal(path.to_pandas()["mean"], path.mean())
    assert "2024-02-26" in repr(fan)
    assert "2024-02-23" in path._repr_html_()
    assert list(example("sv").forecast(2, size=2).to_pandas().index) == [40, 41]


def test_a_map_puts_each_mean_in_its_cell():
    sites = np.array([(x, y) for x in (3, 1, 2) for y in (7, 5)])
    covariates = {name: np.zeros(6) for name in COVARIATES}
    result = example("gaussian-field").predict(sites, covariates=covariates, size=5)
    cells = result.plot().axes[0].collections[0].get_array()
    np.testing.assert_array_equal(cells, result.to_pandas()["mean"].unstack("x"))


def test_a_transect_is_drawn_in_order():
    model = models.BinomialField([3, 1, 2, 5], trials=4)
    result = posterior_at(model, [1, 2, 0, 4], CASES["binomial-field"][1]).smooth(5)
    data, line = result.plot().axes[0].lines
    np.testing.assert_array_equal(data.get_ydata(), [0.25, 0.5, 0, 1])
    np.testing.assert_array_equal(line.get_xdata(), [1, 2, 3, 5])


def test_pandas_gets_the_weights():
    frame = lopsided().to_pandas()
    assert list(frame) == ["r", "sigma2", "intercept", "weight"]
    assert frame["weight"] @ frame["intercept"] == pytest.approx(0.1)
    clash = dataclasses.replace(lopsided(), names=("r", "weight", "intercept")).to_pandas()
    assert list(clash) == ["r", "weight", "intercept", "weight_"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_resampled_draws():
    exported = dataclasses.replace(lopsided(), names=("draw", "y", "date"), dates=DATES).to_arviz(
        100
    )
    assert exported.posterior["date"].shape == exported.posterior["draw_"].shape == (1, 100)
    assert float(exported.posterior["date"].mean()) == pytest.approx(0.1)
    np.testing.assert_array_equal(exported.observed_data["date_"], DATES)


@pytest.mark.parametrize(
    ("module", "extra", "method"),
    [
        ("matplotlib", "plot", "plot"),
        ("pandas", "pandas", "to_pandas"),
        ("arviz", "arviz", "to_arviz"),
    ],
)
def test_a_missing_extra_is_named(module, extra, method, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "mcsabc._results.plots", raising=False)
    with pytest.raises(ImportError, match=f"'{extra}' extra"):
        getattr(lopsided(), method)()


def test_a_summary_uses_the_weights_and_gives_ratios():
    model, theta, n = CASES["poisson-ar1"]
    slopes = np.linspace(-4, 4, 801)
    thetas = [theta | {"=1+1": value} for value in slopes]
    weights = np.exp(-((slopes - 1) ** 2) / 0.5)
    posterior = posterior_at(
        model, model.simulate(theta, n, seed=1), *thetas, weights=weights / weights.sum()
    )
    row = posterior.summary().to_pandas().loc["=1+1"]
    assert list(row.index) == ["mean", "sd", "2.5%", "50%", "97.5%"]
    np.testing.assert_allclose(row, [1, 0.5, 0.02, 1, 1.98], atol=0.005)
    ratios = posterior.summary(0.5, ratios=True)
    assert ratios.names == AWKWARD
    assert str(ratios).startswith("rate ratios, with central 50% intervals")
    assert "<b>" not in ratios._repr_html_()
    np.testing.assert_allclose(np.log(ratios.values[0]), [0.663, 1, 1.337], atol=0.005)
    with pytest.raises(ValueError, match="level must lie strictly between 0 and 1"):
        posterior.summary(95)
    with pytest.raises(ValueError, match="for counts or successes"):
        example("gaussian-field").summary(ratios=True)
