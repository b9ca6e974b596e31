"""Every study at a tiny size, through to its figures, with the ordering that such a size shows."""

import math

import numpy as np
import pytest

from mcsabc._experiments.adaptation import Adaptation
from mcsabc._experiments.arfima import Arfima
from mcsabc._experiments.equicorrelated import Equicorrelated
from mcsabc._experiments.estimated_scores import EstimatedScores
from mcsabc._experiments.fits import DEFAULT, FULL
from mcsabc._experiments.measures import Results
from mcsabc._experiments.spatial import Spatial
from mcsabc._experiments.suite import STUDIES, Run
from mcsabc._experiments.volatility import Volatility


@pytest.fixture
def results_of(tmp_path):
    def run(study):
        work = Run(study, tmp_path, threads=1)
        report, results = work.finish(), Results(work.fits())
        assert "nan" not in report
        for name, figure in study.figures(results).items():
            assert (tmp_path / f"{name}.png").exists()
            assert figure.axes[0].get_ylabel()
            assert figure.axes[-1].get_xlabel()
        return results

    return run


def test_equicorrelated_sum_is_efficient_only_at_the_weight_of_the_full_score(results_of):
    ess = 400
    results = results_of(Equicorrelated(ess=ess, weights=(0.0, 64 / 49)))
    pairs, best, stacked = (
        results.compare("equicorrelated", label).efficiency[0]
        for label in ("ICS, w = 0", "ICS, w = 1.30612", "MCS")
    )
    # Both summaries are sufficient. A log variance has a standard error of sqrt(2 / ess).
    assert np.log([best, stacked]) == pytest.approx([0, 0], abs=4 * math.sqrt(2.5 / ess))
    assert pairs < 0.5
    values, density = results.fits("equicorrelated", FULL)[0].curves[0]
    assert np.trapezoid(density, values) == pytest.approx(1, abs=0.02)


def test_spatial_stack_is_unharmed_by_the_distant_pairs_that_spoil_the_sums(results_of):
    results = results_of(Spatial(replications=1, ess=200, distances=(2.0, math.inf)))
    found = {
        method: results.compare("spatial", f"{method}, d = ∞")
        for method in ("composite", "calibrated", "ICS", "MCS")
    }
    assert found["composite"].efficiency > 1 > found["calibrated"].efficiency
    assert min(found, key=lambda method: found[method].distance[0]) == "MCS"


def test_arfima_lags_harm_the_sum_and_help_the_stack(results_of):
    study = Arfima(replications=3, ess=300, lengths=(400,), memories=(0.35,), orders=(1, 5))
    results = results_of(study)
    summed, one, stacked = (
        results.compare("ARFIMA, n = 400, r = 0.35", label).efficiency.mean()
        for label in ("ICS, d = 5", "d = 1", "MCS, d = 5")
    )
    assert summed < one < stacked


def test_estimated_scores_gain_efficiency_with_more_draws(results_of):
    results = results_of(
        EstimatedScores(replications=1, ess=200, lengths=(200, 400), draws=(3, 500))
    )
    few, many = (
        np.mean(
            [
                results.compare(f"noisy AR(1), n = {n}", label, "analytic scores").efficiency
                for n in (200, 400)
            ]
        )
        for label in ("N = 3", "N = 500")
    )
    assert few < many


def test_volatility_gains_from_lags_and_more_from_the_default(results_of):
    results = results_of(Volatility(n=400, ess=200, orders=(1, 4), chain_ess=30))
    one, four, default = (
        results.compare("volatility", label).distance[0] for label in ("d = 1", "d = 4", DEFAULT)
    )
    assert one > four > default


def test_adaptation_takes_lags_in_order_and_narrows_the_posterior(results_of):
    results = results_of(Adaptation(n=600, ess=100, orders=(1, 3), particles=400, cycles=20))
    for label in ("adaptive, direct estimator", "adaptive, tables"):
        (fit,) = results.fits("volatility", label)
        seconds, _, components, log_variance = np.array(fit.cycles).T
        assert components[0] == 1 < components[-1]
        assert set(np.diff(components)) <= {0, 1}
        assert log_variance[-1] < log_variance[0]
        assert (np.diff(seconds) >= 0).all()
        assert seconds[-1] <= fit.cpu_seconds


@pytest.mark.parametrize("study", STUDIES.values())
def test_quick_is_less_of_the_same_work(study):
    def work(size):
        parts = (part for count in range(size.replications) for part in size.data_sets(count))
        return [(part.name, label) for part in parts for label in part.fits], size.ess

    (full, full_ess), (quick, quick_ess) = work(study()), work(study.quick())
    assert len(quick) * quick_ess < len(full) * full_ess
    assert {name for name, _ in quick} <= {name for name, _ in full}
