"""Saved posteriors, replicates and dates."""

import dataclasses
import datetime
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from posteriors import CASES, example, posterior_at

import mcsabc
from mcsabc import models
from mcsabc._base import archive, dates
from mcsabc._results import saving

FIXTURE = Path(__file__).parent / "data" / "version-1.mcsabc"
EXAMPLES = int(os.environ.get("MCSABC_FUZZ", 60))


def test_the_cases_cover_every_built_in_model():
    # Models of a table have tests of their own.
    covered = {type(model) for model, _, _ in CASES.values()} | {models.MaxStable, models.Additive}
    assert covered == set(saving.BUILT_IN.values())


@pytest.mark.parametrize("case", CASES)
def test_round_trip(case, tmp_path):
    before = example(case, dates=np.datetime64("2024-01-01") + np.arange(40))
    before.save(tmp_path / "fit")
    after = mcsabc.load(tmp_path / "fit")
    assert (after.names, after.record, repr(after)) == (before.names, before.record, repr(before))
    for name in ("draws", "weights", "data", "dates"):
        np.testing.assert_array_equal(getattr(after, name), getattr(before, name))
    np.testing.assert_array_equal(after.replicate(3), before.replicate(3))
    assert os.listdir(tmp_path) == ["fit"]


def test_version_1_still_loads():
    posterior = mcsabc.load(FIXTURE)
    stored = np.load(FIXTURE)
    assert posterior.names == ("tau2", "intercept", "=1+1")
    assert repr(posterior.model) == "PoissonAR1(covariates=['=1+1'])"
    assert posterior.record.fixed == {"gamma": 0.8}
    assert posterior.record.cycles[0].simulations > 0
    assert "largest weight" in repr(posterior.diagnose())
    assert posterior.smooth(2).draws.shape == (2, 60)
    assert posterior.dates[0] == np.datetime64("2024-01-01")
    np.testing.assert_allclose(posterior.mean(), stored["weights"] @ stored["draws"])


def test_a_users_class_is_left_out(tmp_path):
    class NoisyAR1(models.NoisyAR1):
        pass

    dataclasses.replace(example("noisy-ar1"), model=NoisyAR1()).save(tmp_path / "fit")
    loaded = mcsabc.load(tmp_path / "fit")
    assert loaded.model is None
    with pytest.raises(ValueError, match="not saved"):
        loaded.replicate(1)
    assert dataclasses.replace(loaded, model=NoisyAR1()).replicate(2).shape == (2, 40)


def test_a_users_law_is_not_saved(tmp_path):
    model = models.LatentGaussian(
        "ar1", lambda y, x, theta: -((y - x) ** 2) / 2, lambda x, theta, rng: rng.normal(x)
    )
    posterior = posterior_at(model, np.arange(20), {"tau2": 0.1, "gamma": 0.9})
    assert posterior.replicate(2).shape == (2, 20)
    posterior.save(tmp_path / "fit")
    assert mcsabc.load(tmp_path / "fit").model is None


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        example("sv").save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def rewritten(folder, change):
    header, arrays = archive.read(FIXTURE, saving.KIND, 1)
    change(header, arrays)
    archive.write(folder / "changed", saving.KIND, 1, header, arrays)
    return folder / "changed"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h, a: h.update(version=2), "newer .* upgrade"),
        (lambda h, a: h.update(format="mcsabc checkpoint"), "of the kind 'mcsabc checkpoint'"),
        (lambda h, a: h["model"].update({"class": "Model"}), "no model 'Model'"),
        (lambda h, a: h["record"].update(elapsed="long"), "elapsed is of the wrong type"),
        (lambda h, a: h["record"].update(fixed={}), "not the model's"),
        (lambda h, a: a.pop("weights"), "has no 'weights'"),
        (lambda h, a: a.update(weights=2 * a["weights"]), "sum to 1"),
        (lambda h, a: a.update(draws=-a["draws"]), "tau2 lie outside"),
        (lambda h, a: a.update(dates=a["dates"][1:]), "dates do not match"),
    ],
)
def test_faults_are_named(change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        mcsabc.load(rewritten(tmp_path, change))


def test_constant_draws_have_no_spread(tmp_path):
    path = rewritten(tmp_path, lambda header, arrays: arrays["draws"].fill(0))
    np.testing.assert_array_equal(mcsabc.load(path).sd(), 0)


def test_pickles_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "fit", "w") as zipped:
        zipped.writestr("header.json", json.dumps({"format": saving.KIND, "version": 1}))
        with zipped.open("draws.npy", "w") as member:
            np.save(member, np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="damaged"):
        mcsabc.load(tmp_path / "fit")


def loaded_or_refused(path):
    """The posterior, or None after a refusal that names the file."""
    try:
        return mcsabc.load(path)
    except ValueError as error:
        message = str(error)
    assert str(path) in message
    return None


@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
@given(st.integers(-1500, 3000), st.binary(max_size=4), st.integers(0, 4))
def test_damaged_bytes_never_change_the_result(tmp_path_factory, place, inserted, removed):
    content, path = FIXTURE.read_bytes(), tmp_path_factory.getbasetemp() / "damaged"
    place %= len(content)
    path.write_bytes(content[:place] + inserted + content[place + removed :])
    if (posterior := loaded_or_refused(path)) is not None:
        original = mcsabc.load(FIXTURE)
        assert repr(posterior) == repr(original)
        np.testing.assert_array_equal(posterior.dates, original.dates)


def places_in(value):
    keys = value if isinstance(value, dict) else range(len(value))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places_in(value[key])


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=4,
)
CHANGES = [np.ravel, np.transpose, np.negative, np.isnan, np.zeros_like, np.atleast_3d]
CHANGES += [lambda a: a[:0], lambda a: a[1:], lambda a: a.astype("U3"), lambda a: a.flat[0]]


@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_edited_files_are_refused_or_usable(tmp_path_factory, data):
    def change(header, arrays):
        if data.draw(st.integers(0, 3)):
            places = list(places_in(header))
            holder, key = places[data.draw(st.integers(0, len(places) - 1))]
            holder[key] = data.draw(JSON)
        else:
            name = data.draw(st.sampled_from(sorted(arrays)))
            edit = data.draw(st.sampled_from(CHANGES))
            arrays[name] = np.asarray(edit(arrays[name].view(float)))

    posterior = loaded_or_refused(rewritten(tmp_path_factory.getbasetemp(), change))
    if posterior is not None:
        assert "tau2" in repr(posterior)
        assert posterior.resample(2).shape == (2, 3)


def test_replicates_follow_the_weights_and_keep_the_gaps():
    data = np.where(np.arange(200) % 10 == 0, np.nan, np.arange(200.0))
    thetas = [{"r": 0.01, "sigma2": 4.0, "intercept": level} for level in (0, 100)]
    sets = posterior_at(models.ARFIMA(), data, *thetas, weights=[0.25, 0.75]).replicate(400)
    assert (np.isnan(sets) == np.isnan(data)).all()
    assert (np.nanmean(sets, axis=1) > 50).sum() == 300
    assert np.nanvar(sets, axis=1, ddof=1).mean() == pytest.approx(4, abs=4 * 4 * (2 / 72e3) ** 0.5)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=30),
        pd.date_range("2024-01-01", periods=30, tz="Asia/Tokyo"),
        pd.period_range("2024-01-01", periods=30, freq="D"),
        [datetime.date(2024, 1, day) for day in range(1, 31)],
    ],
)
def test_dates_come_from_a_pandas_index(index):
    found = dates.dates_of(pd.Series(np.arange(30.0), index))
    np.testing.assert_array_equal(found, np.datetime64("2024-01-01") + np.arange(30))


def test_fit_keeps_dates_where_there_are_any(tmp_path):
    model, theta, n = CASES["noisy-ar1"]
    series = pd.Series(model.simulate(theta, n, seed=1), pd.date_range("2024-01-01", periods=n))
    posterior = mcsabc.fit(model, series, method="exact", ess=50, seed=1, threads=1)
    np.testing.assert_array_equal(posterior.dates, series.index)
    posterior.save(tmp_path / "fit")
    assert mcsabc.load(tmp_path / "fit").record == posterior.record
    assert dates.dates_of(list(series)) is None
    assert dates.dates_of(series.reset_index(drop=True)) is None


def test_a_default_fit_saved_with_its_route_zone_and_notes():
    posterior = mcsabc.load(FIXTURE.with_name("version-1-with-route.mcsabc"))
    assert posterior.record.route.startswith("conditional likelihood, corrected")
    assert posterior.record.notes == ("the rows were sorted by date",)
    assert posterior.model.names == ("tau2", "gamma", "zero_share", "intercept")
    assert posterior.forecast(1, size=2).dates[0] == np.datetime64("2024-03-31T03:00")


def test_a_fit_saved_with_its_evidence_and_a_mean_equation():
    posterior = mcsabc.load(FIXTURE.with_name("version-1-with-evidence.mcsabc"))
    assert posterior.log_evidence() == -67.58075179614379
    assert posterior.model.names[3:] == ("intercept", "x", "ar1")
    assert posterior.forecast(1, covariates={"x": [0]}, size=2).draws.shape == (2, 1)


@pytest.mark.parametrize("name", ["version-1-field", "version-1-field-with-route"])
def test_a_saved_field_with_repeated_sites_predicts_its_own_counts(name):
    posterior = mcsabc.load(FIXTURE.with_name(f"{name}.mcsabc"))
    known = posterior.model._arguments()
    found = posterior.predict(known["sites"], covariates=known["covariates"], offset=0.5, size=400)
    assert np.mean(((posterior.data - found.mean()) / found.sd()) ** 2) < 1.3
    assert np.corrcoef(posterior.data, found.mean())[0, 1] > 0.7


def test_a_file_with_skewed_errors_classes_and_counted_steps_still_forecasts():
    posterior = mcsabc.load(FIXTURE.with_name("version-1-skewed.mcsabc"))
    assert {"skew", "rho", "day[late]"} <= set(posterior.names)
    early, late = (
        posterior.forecast(1, covariates={"day": [day]}).quantile(0.5)[0]
        for day in ("early", "late")
    )
    assert late - early == pytest.approx(posterior.weights @ posterior["day[late]"], abs=0.05)
    assert late - early == pytest.approx(2, abs=0.4)
