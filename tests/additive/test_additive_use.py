"""Sums of terms on tables as people have them, and what follows a fit."""

import functools
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import quiet_fit

import mcsabc
from mcsabc import models, terms
from mcsabc._cli import main

NAMES, WEEKS = ["=A1", "Bath", "Cork", "Derry", "Ely", "Fife"], 16
EDGES = list(itertools.pairwise(NAMES))
TERMS = {"district": terms.Areas("district", EDGES), "week": terms.AR1("week")}
OPTIONS = {"law": "poisson", "covariates": ["dose", "sex", "dose:sex"], "offset": "log_people"}
THETA = {"sigma2_district": 0.3, "share_district": 0.5, "tau2_week": 0.1, "gamma_week": 0.6}
THETA |= {"intercept": 0.5, "dose": 0.3, "sex[m]": -0.4, "dose:sex[m]": 0.0}


def _table():
    random, n = np.random.default_rng(1), len(NAMES) * WEEKS
    weeks = np.datetime64("2024-01-01") + 7 * np.arange(WEEKS)
    found = pd.DataFrame({"district": np.repeat(NAMES, WEEKS), "week": np.tile(weeks, len(NAMES))})
    found = found.sort_values("week", kind="stable", ignore_index=True)
    found = found.assign(dose=random.normal(size=n).round(2), sex=random.choice(["m", "f"], n))
    found = found.assign(log_people=random.normal(1, 0.2, n).round(2))
    cases = models.Additive(found, TERMS, **OPTIONS).simulate(THETA, seed=1)
    return found.assign(cases=np.where(np.arange(n) == 5, np.nan, cases))


TABLE = _table()


def fit(table=TABLE, parts=TERMS, y=None, options=OPTIONS, **more):
    y = table["cases"] if y is None else y
    return quiet_fit(models.Additive(table, parts, **options), y, **{"ess": 100} | more)


usual = functools.cache(fit)


def test_every_kind_of_table_gives_the_same_draws(tmp_path):
    TABLE.to_csv(tmp_path / "cases.csv", index=False)
    plain = {name: TABLE[name].to_numpy().tolist() for name in TABLE} | {
        "week": TABLE["week"].values
    }
    for table in (
        plain,
        pl.read_csv(tmp_path / "cases.csv"),
        mcsabc.read_table(tmp_path / "cases.csv"),
        TABLE.astype({"district": "category", "sex": "category", "cases": "Int64"}),
    ):
        np.testing.assert_allclose(fit(table).draws, usual().draws, rtol=1e-6)


def test_the_order_of_rows_and_the_unit_of_the_response_do_not_matter():
    options = OPTIONS | {"law": "gaussian", "offset": None}
    first = fit(options=options, ess=2000)
    shuffled = TABLE.sample(frac=1, random_state=1)
    # The response keeps the old order, and is paired by its index.
    second = fit(shuffled, y=1e6 * TABLE["cases"], options=options, ess=2000)
    powers = [2 if "2" in name else name[:5] not in ("share", "gamma") for name in first.names]
    medians = second.quantile([0.5])[0] / 1e6 ** np.array(powers)
    assert np.abs((medians - first.quantile([0.5])[0]) / first.sd()).max() < 0.15


def test_changed_rows_get_joint_draws():
    rows = TABLE.head(3).assign(sex="f")
    before, after = (
        usual().predict(own, latent=True) for own in (rows, rows.assign(dose=rows.dose + 1))
    )
    ratios = np.log(after.draws / before.draws)
    assert np.ptp(ratios, axis=1).max() < 1e-9
    column = usual().draws[:, usual().names.index("dose")]
    assert np.abs(ratios[:, :1] - column).min(axis=1).max() < 1e-9


def test_effects_are_labelled_and_drawn():
    assert usual().effect("district").to_pandas().index.tolist() == NAMES
    np.testing.assert_array_equal(usual().effect("week").labels["week"], TABLE["week"].unique())
    places = {"district": NAMES[::-1], "east": np.arange(6.0), "north": np.arange(6.0) % 2}
    effect = usual().effect("district")
    dots = effect.plot(places=places).axes[0].collections[0]
    found = dict(zip(dots.get_offsets()[:, 0].tolist(), dots.get_array().tolist(), strict=True))
    assert np.corrcoef([found[5.0 - k] for k in range(6)], effect.mean())[0, 1] > 0.99
    assert [own.get_text() for own in effect.plot().axes[0].get_xticklabels()].count("=A1") == 1
    assert usual().effect("week").plot().axes[0].lines


def test_a_saved_fit_predicts_the_same(tmp_path):
    usual().save(tmp_path / "fit.mcsabc")
    loaded, later = mcsabc.load(tmp_path / "fit.mcsabc"), TABLE.tail(2).assign(week="2024-05-06")
    np.testing.assert_array_equal(loaded.predict(later).draws, usual().predict(later).draws)
    assert loaded.log_evidence() == usual().log_evidence()


def test_a_file_of_version_1_still_predicts():
    loaded = mcsabc.load(Path(__file__).parent.parent / "results/data/version-1-additive.mcsabc")
    assert loaded.names == usual().names
    again = fit(loaded.model._predictor.table, y=loaded.data)
    means = (own.smooth().mean() for own in (loaded, again))
    np.testing.assert_allclose(*means, rtol=0.1)


def test_threads_and_checkpoints_change_nothing(tmp_path):
    for options in ({"threads": 2}, *[{"checkpoint": tmp_path / "fit.ckpt"}] * 2):
        np.testing.assert_array_equal(fit(**options).draws, usual().draws)


@pytest.mark.parametrize("law", ["gaussian", "poisson"])
def test_a_spent_budget_is_reported(law):
    found = fit(options=OPTIONS | {"law": law}, ess=5000, budget=mcsabc.Budget(simulations=600))
    assert "budget" in found.record.stopped
    assert np.isfinite(found.draws).all()


def test_the_true_model_wins_a_comparison():
    plain = fit(parts=None)
    assert any("more spread" in text for text in plain.record.warnings)
    assert not usual().record.warnings
    assert usual().log_evidence() > plain.log_evidence() + 5
    scores = mcsabc.compare({"plain": plain, "terms": usual()}).to_pandas()
    assert (scores.select_dtypes("number").loc["terms"].iloc[0] > scores.loc["plain"].iloc[0]).all()


@pytest.mark.parametrize(
    ("parts", "covariates"),
    [
        ({"a": terms.Groups("district"), "b": terms.Areas("district", EDGES)}, []),
        ({"a": terms.RandomWalk("step", order=2)}, ["step"]),
    ],
)
def test_terms_that_the_data_cannot_tell_apart_are_named(parts, covariates):
    table = TABLE.assign(step=np.arange(len(TABLE)) // len(NAMES))
    found = fit(table, parts, options={"covariates": covariates})
    assert any("cannot tell 'a' from" in text for text in found.record.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"district": "x" + TABLE["district"]}, "no label in 'district' matches"),
        ({"district": "Bath"}, "only the level 'Bath'"),
        ({"district": TABLE["district"].where(TABLE.index != 9)}, "'district' .*missing"),
        ({"week": np.tile(["early", "late"], 48)}, "cannot be ordered"),
        ({"week": np.arange(96) * 10**6}, "the limit is"),
        ({"cases": TABLE["cases"] - 0.5}, "counts"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        fit(TABLE.assign(**change))


def test_what_cannot_be_served_says_so():
    with pytest.raises(ValueError, match="use 'auto', 'exact'"):
        fit(method="adaptive")
    with pytest.raises(ValueError, match="'x'"):
        usual().predict(TABLE.assign(sex="x"))


def test_the_command_gives_the_same_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("cases.csv", index=False)
    TABLE.tail(2).assign(week="2024-05-06").to_csv("next.csv", index=False)
    pd.DataFrame(EDGES, columns=["a", "b"]).to_csv("edges.csv", index=False)
    line = (
        "fit additive cases.csv --column cases --law poisson --offset log_people --covariate dose "
        "--covariate sex --covariate dose:sex --areas district edges=edges.csv --ar1 week --seed 1 "
        "--ess 100 --ratios --out fit.mcsabc --path path.csv"
    )
    words = line.split()
    assert main([*words, "--effect", "district"]) == 0
    assert "rate ratios" in capsys.readouterr().out
    np.testing.assert_allclose(mcsabc.load("fit.mcsabc").draws, usual().draws, rtol=1e-6)
    assert pd.read_csv("path.csv")["district"].tolist() == ["'=A1", *NAMES[1:]]
    assert main(["show", "fit.mcsabc", "--predict", "next.csv", "--path", "path.csv"]) == 0
    assert pd.read_csv("path.csv")["week"].tolist() == ["2024-05-06"] * 2
    assert main([*words, "--groups", "__import__('os')"]) != 0
    assert "__import__('os')" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%d %b %Y", "%Y%m%d", "%G-W%V", "%G%V"])
@pytest.mark.parametrize("read", [pd.read_csv, mcsabc.read_table])
def test_times_as_files_spell_them(form, read, tmp_path):
    name = "week" if "%V" in form else "date"
    TABLE.drop(columns="week").assign(**{name: TABLE["week"].dt.strftime(form)}).to_csv(
        tmp_path / "cases.csv", index=False
    )
    table = read(tmp_path / "cases.csv")
    found = fit(table, TERMS | {"week": terms.AR1(name)}, y=np.asarray(table["cases"]))
    np.testing.assert_array_equal(found.draws, usual().draws)


def test_an_unknown_area_is_named():
    with pytest.warns(mcsabc.McsabcWarning, match="'Bth'.*spelling"):
        usual().predict(TABLE.tail(2).assign(district=["Bath", "Bth"]), size=8)


def test_packed_times_under_a_name_that_does_not_explain_them():
    with pytest.raises(ValueError, match="looks like years"):
        models.Additive({"when": [202451, 202452, 202501]}, {"a": terms.AR1("when")})
