"""Comparisons of models."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from catalogue import quiet_fit
from scipy import stats

import mcsabc
from mcsabc import models
from mcsabc._cli import main

SV = {"tau2": 0.05, "gamma": 0.9, "sigma2": 1.0}
NOISY = {"tau2": 0.3, "gamma": 0.5, "sigma2": 0.5}


@pytest.fixture(scope="module")
def fits():
    heavy = models.StochasticVolatility(errors="t")
    data = heavy.simulate(SV | {"nu": 3.5}, 1000, seed=1)
    return {
        "<normal>": quiet_fit(models.StochasticVolatility(), data),
        "$t$": quiet_fit(heavy, data),
    }


def test_the_table_its_html_its_plot_and_the_command(fits, tmp_path, capsys, monkeypatch):
    table = mcsabc.compare(fits)
    assert table.log_evidence.tolist() == [fit.log_evidence() for fit in fits.values()]
    assert table.probability[1] > 0.9
    assert table.difference[0] < -table.difference_error[0] < 0 == table.difference[1]
    assert f"{table.log_evidence[0]:.2f}" in repr(table)
    assert "<normal>" not in table._repr_html_()
    assert [tick.get_text() for tick in table.plot().axes[0].get_yticklabels()] == list(fits)
    assert table.to_pandas().loc["$t$", "score"] == table.score[1]
    monkeypatch.chdir(tmp_path)
    for name, fit in zip("ab", fits.values(), strict=True):
        fit.save(f"{name}.mcsabc")
    assert main(["compare", "a.mcsabc", "b.mcsabc", "--json", "--plot", "c.png"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["names"], found["score"]) == (["a", "b"], table.score.tolist())
    assert (tmp_path / "c.png").stat().st_size > 1000
    assert main(["compare", "a.mcsabc"]) == main(["compare", "a.mcsabc", "a.mcsabc"]) == 1


def test_other_data_and_other_things_are_refused(fits):
    model, data = fits["<normal>"].model, fits["<normal>"].data
    for other in (data[:500], 100 * data, np.append(data[:-1], np.nan)):
        with pytest.raises(ValueError, match="different data"):
            mcsabc.compare(fits | {"other": quiet_fit(model, other, ess=50)})
    for wrong in (list(fits.values()), fits | {"model": model}):
        with pytest.raises(TypeError, match="must map"):
            mcsabc.compare(wrong)


def test_probabilities_are_the_rates_at_which_models_are_true():
    law, random, claimed, truths = stats.norm(0, 0.4), np.random.default_rng(1), [], []
    pair = [
        (models.NoisyAR1(), NOISY),
        (models.NoisyAR1(intercept=True), NOISY | {"intercept": law}),
    ]
    for seed in range(200):
        truths.append(seed % 2)
        data = pair[0][0].simulate(NOISY, 60, seed=seed) + truths[-1] * law.rvs(random_state=random)
        own, other = (
            quiet_fit(
                model,
                data,
                prior=prior | {"gamma": stats.beta(300, 300)},
                method="exact",
                ess=100,
                seed=seed,
            ).log_evidence()
            for model, prior in pair
        )
        claimed.append(1 / (1 + np.exp(own - other)))

    def surprise(chances):
        gaps = np.array(truths) - chances
        return abs(gaps.sum()) / np.sqrt(chances @ (1 - chances))

    claimed = np.array(claimed)
    assert claimed.std() > 0.15
    assert surprise(claimed) < 3 < surprise(claimed / (claimed + (1 - claimed) / 2.5))


def test_the_score_ignores_a_vague_prior_that_decides_the_evidence():
    x = np.random.default_rng(1).standard_normal(400)
    model, plain = models.NoisyAR1(covariates={"x": x}), models.NoisyAR1()
    noise = plain.simulate(NOISY, 400, seed=1)
    slope = quiet_fit(model, noise)
    # An effect of 2.9 standard errors, which a prior of unit information just accepts.
    data = noise + (2.9 * slope.sd()[-1] - slope.mean()[-1]) * x
    fits = {"plain": quiet_fit(plain, data), "slope": quiet_fit(model, data)}
    with pytest.warns(mcsabc.McsabcWarning, match="vague default prior.*priors for x"):
        vague = mcsabc.compare(fits)
    with warnings.catch_warnings(action="error"):
        own = mcsabc.compare(
            fits | {"slope": quiet_fit(model, data, prior={"x": stats.norm(0, 0.5)})}
        )
    assert own.log_evidence[1] - vague.log_evidence[1] > 2.5
    assert own.score[1] == pytest.approx(vague.score[1], abs=0.5)
    # Akaike's: half the square of the effect, less one.
    assert vague.difference[0] == pytest.approx(1 - 2.9**2 / 2, abs=0.7)


def test_values_that_lack_lags_are_left_out_of_every_model():
    data = 100 * models.StochasticVolatility().simulate(SV, 600, seed=1)
    data[10::20] = np.nan
    prior = {"sigma2": stats.lognorm(1, scale=1e4)}
    fits = {
        str(k): quiet_fit(
            models.StochasticVolatility(ar=k),
            data,
            prior=prior | {f"ar{j + 1}": 0 for j in range(k)},
        )
        for k in (0, 1, 3)
    }
    table = mcsabc.compare(fits)
    assert fits["1"].log_evidence() - fits["0"].log_evidence() > 100
    assert np.ptp(table.log_evidence) < 5 * table.evidence_error.max() < 0.7
    assert np.ptp(table.score) < 1
    assert "93 values lack lags" in table.notes[1]


def test_counts_are_not_compared_with_real_values():
    data = models.PoissonAR1().simulate({"tau2": 0.1, "gamma": 0.7, "intercept": -1}, 100, seed=1)
    pair = {"counts": models.PoissonAR1(), "real": models.NoisyAR1(intercept=True)}
    with pytest.raises(ValueError, match="against densities"):
        mcsabc.compare({name: quiet_fit(model, data, ess=50) for name, model in pair.items()})


def test_a_noisy_evidence_draws_a_warning(fits):
    record = fits["$t$"].record
    noisy = replace(fits["$t$"], record=replace(record, evidence=record.evidence | {"error": 2.0}))
    with pytest.warns(mcsabc.McsabcWarning, match="standard error of 2"):
        noisy.log_evidence()
    with pytest.warns(mcsabc.McsabcWarning, match="too large for the probabilities"):
        mcsabc.compare({"a": fits["$t$"], "b": noisy})


def test_fits_without_evidence_have_a_score_and_a_note(fits):
    rough = quiet_fit(fits["$t$"].model, fits["$t$"].data, method="composite", ess=50)
    table = mcsabc.compare(fits | {"rough": rough})
    assert np.isnan(table.probability).all()
    assert np.isfinite(table.score).all()
    assert any("rough: the fit has no log evidence" in note for note in table.notes)


def test_max_stable_fits_have_a_composite_criterion():
    sites = np.random.default_rng(1).uniform(0, 100, (12, 2))
    true = models.MaxStable(sites, margins="ranks", anisotropic=True)
    data = true.simulate({"phi": 40, "smoothness": 1.2, "ratio": 5, "angle": 30}, 100, seed=1)
    fits = {
        "stretched": quiet_fit(true, data, method="composite", ess=50),
        "round": quiet_fit(
            models.MaxStable(sites, margins="ranks"), data, method="composite", ess=50
        ),
    }
    table = mcsabc.compare(fits)
    assert table.difference[1] < -2 * table.difference_error[1]
    assert "composite criterion" in repr(table)
    assert "evidence" not in repr(table)
    with pytest.raises(ValueError, match="pair densities"):
        fits["round"].log_evidence()
    with pytest.raises(ValueError, match="different ways"):
        mcsabc.compare(
            fits | {"gev": quiet_fit(models.MaxStable(sites), data, method="composite", ess=50)}
        )
