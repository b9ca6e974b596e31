import errno
import json
import os
import signal
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from engine import cases
from engine.cases import assert_identical, fit, unbroken
from scipy import stats

import mcsabc
from mcsabc import models, scores
from mcsabc._base import archive, limits
from mcsabc._engine import checkpoint


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The bytes of a finished fit's checkpoint."""
    path = tmp_path_factory.mktemp("finished") / "run.ckpt"
    fit(checkpoint=path)
    return path.read_bytes()


def interrupt_after(chunks, count):
    def hook(seen):
        if seen == count:
            signal.raise_signal(signal.SIGINT)

    chunks.clear()
    chunks.hook = hook


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(("noisy_ar1", method) for method in cases.METHODS),
        ("sv", "adaptive"),
        *((name, "auto") for name in ("sv", "poisson_field", "two_factor_sv")),
    ],
)
def test_interrupted_fit_resumes_and_computes_no_row_twice(name, method, path, chunks):
    whole = fit(name, method)
    count, rows, computed = len(chunks), sum(chunks), 0
    for stop in (3, count - 6):  # in the point estimate, then near the end
        interrupt_after(chunks, stop)
        with pytest.raises(KeyboardInterrupt):
            fit(name, method, checkpoint=path)
        computed += sum(chunks)
    interrupt_after(chunks, None)
    assert_identical(fit(name, method, checkpoint=path, threads=2), whole)
    assert computed + sum(chunks) == rows


KILLED = """
import os, signal, sys
from engine import cases
from mcsabc._engine import checkpoint

checkpoint._SAVE_SECONDS, checkpoint._SAVE_SHARE = 0, float("inf")
writes = iter(range(12))
def fsync(_):
    if next(writes, None) is None:
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = fsync
cases.fit(checkpoint=sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_kill_in_the_middle_of_a_write_leaves_the_last_whole_checkpoint(path):
    environment = os.environ | {"PYTHONPATH": str(Path(cases.__file__).parents[1])}
    child = subprocess.run([sys.executable, "-c", KILLED, path], env=environment, check=False)
    assert child.returncode == -signal.SIGKILL
    assert len(os.listdir(path.parent)) == 2
    assert np.load(path, allow_pickle=False)["values"].size > 0
    assert_identical(fit(checkpoint=path), unbroken())
    assert os.listdir(path.parent) == [path.name]


def test_finished_checkpoint_is_replayed_with_its_seed_and_not_rewritten(path, finished, chunks):
    expected = unbroken()
    path.write_bytes(finished)
    chunks.clear()
    before = path.stat()
    again = fit(checkpoint=str(path), seed=None)
    assert_identical(again, expected)
    assert (again.record.seed, again.record.simulations) == (1, expected.record.simulations)
    assert not chunks
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@pytest.mark.parametrize("budget", [{"simulations": 500}, {"seconds": 1e-9}])
def test_fit_stopped_by_its_budget_goes_on_under_a_larger_one(path, budget):
    with pytest.warns(mcsabc.BudgetWarning):
        fit(checkpoint=path, budget=mcsabc.Budget(**budget))
    assert_identical(fit(checkpoint=path), unbroken())


@pytest.mark.filterwarnings("ignore::mcsabc.BudgetWarning")
def test_smaller_budget_gives_its_own_draws_and_keeps_the_checkpoint(path, finished):
    path.write_bytes(finished)
    budget = mcsabc.Budget(simulations=700)
    assert_identical(fit(checkpoint=path, budget=budget), fit(budget=budget))
    assert path.read_bytes() == finished


def one_value_changed():
    data = cases.case("noisy_ar1")[1].copy()
    data[5] = np.nextafter(data[5], 9)
    return data


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": one_value_changed()}, "data"),
        ({"name": "sv", "data": cases.case("noisy_ar1")[1]}, "model"),
        ({"prior": {"gamma": stats.uniform(0, 1)}}, "priors"),
        ({"prior": {"gamma": 0.5}}, "priors"),
        ({"method": "mcs"}, "settings"),
        ({"ess": 51}, "settings"),
        ({"scores": scores.pairwise([1, 2])}, "settings"),
        ({"sampler": mcsabc.Sampler()}, "settings"),
        ({"estimator": mcsabc.Estimator(penalised=False)}, "settings"),
        ({"seed": 2}, "seed"),
    ],
)
def test_checkpoint_of_another_fit_is_refused_by_name(path, finished, change, cause):
    path.write_bytes(finished)
    with pytest.raises(ValueError, match=rf"run\.ckpt .*differs in its {cause}"):
        fit(checkpoint=path, **change)
    assert path.read_bytes() == finished


def test_checkpoint_of_other_sites_is_refused(path):
    fit("gaussian_field", "exact", checkpoint=path, budget=mcsabc.Budget(seconds=1e-9))
    model, data = models.GaussianField(cases.SITES[::-1]), cases.case("gaussian_field")[1]
    with pytest.raises(ValueError, match="differs in its model"):
        mcsabc.fit(model, data, method="exact", checkpoint=path)


@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_checkpoint_of_the_first_release_is_kept_and_the_fit_goes_on(path, method):
    old = (Path(__file__).parent / "data" / "version-1.ckpt").read_bytes()
    path.with_name("run.ckpt.old").write_text("another file")
    path.write_bytes(old)
    with pytest.warns(mcsabc.McsabcWarning, match=r"another release.*run\.ckpt\.old1") as caught:
        assert_identical(fit(method=method, checkpoint=path), unbroken(method=method))
    assert len(caught) == 1
    assert path.with_name("run.ckpt.old1").read_bytes() == old
    assert path.with_name("run.ckpt.old").read_text() == "another file"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_identical(fit(method=method, checkpoint=path), unbroken(method=method))


def rewritten(path, content, edit):
    path.write_bytes(content)
    with zipfile.ZipFile(path) as zipped:
        header, values = json.loads(zipped.read("header.json")), zipped.read("values.npy")
    edit(header)
    with zipfile.ZipFile(path, "w") as zipped:
        zipped.writestr("header.json", json.dumps(header))
        zipped.writestr("values.npy", values)
    return path.read_bytes()


def test_checkpoint_that_departs_from_the_run_is_used_up_to_there(path, finished):
    before = rewritten(path, finished, lambda header: header["batches"][3].__setitem__(0, "other"))
    with pytest.warns(mcsabc.McsabcWarning, match="rounds differently"):
        assert_identical(fit(checkpoint=path), unbroken())
    assert path.with_name("run.ckpt.old").read_bytes() == before


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    "damage", [flipped, lambda whole: whole[:-30], lambda _: b"", lambda _: b"day,price\n1,2\n"]
)
def test_damaged_file_is_refused_and_left_alone(path, finished, damage):
    path.write_bytes(damage(finished))
    with pytest.raises(ValueError, match=r"run\.ckpt is damaged"):
        fit(checkpoint=path)
    assert path.read_bytes() == damage(finished)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda header: header.update(version=2), "upgrade"),
        (lambda header: header.update(format="other"), "of the kind 'other'"),
        (lambda header: header.update(seed=-1), "damaged"),
        (lambda header: header.update(identity=None), "damaged"),
        (lambda header: header["batches"].pop(), "damaged"),
        (lambda header: header["batches"].append(["a", [-1]]), "damaged"),
        (lambda header: header["batches"].append(["a", []]), "damaged"),
    ],
)
def test_whole_file_with_a_wrong_header_is_refused(path, finished, edit, message):
    before = rewritten(path, finished, edit)
    with pytest.raises(ValueError, match=message):
        fit(checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("place", ["absent/run.ckpt", "file/run.ckpt", "folder"])
def test_unwritable_path_fails_before_any_work(tmp_path, place, chunks):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match=place.split("/")[0]):
        fit(checkpoint=tmp_path / place)
    assert not chunks


def test_disk_that_fills_gives_one_warning_and_the_same_draws(path, chunks, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    expected = unbroken()
    chunks.clear()
    monkeypatch.setattr(checkpoint, "_SAVE_SECONDS", 0)
    with monkeypatch.context() as disk:
        chunks.hook = lambda count: count == 5 and disk.setattr(os, "fsync", full)
        with pytest.warns(mcsabc.McsabcWarning, match="No space left") as caught:
            assert_identical(fit(checkpoint=path), expected)
    assert len(caught) == 1
    assert os.listdir(path.parent) == [path.name]
    assert_identical(fit(checkpoint=path), expected)


def test_checkpoint_stops_growing_at_its_limit_and_still_resumes(path, finished, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(limits, "CHECKPOINT_BYTES", len(finished) // 2)
        with pytest.warns(mcsabc.McsabcWarning, match="reached the limit"):
            assert_identical(fit(checkpoint=path), unbroken())
    _, arrays = archive.read(path, "mcsabc checkpoint", 1)
    assert 0 < arrays["values"].nbytes <= len(finished) // 2
    assert_identical(fit(checkpoint=path), unbroken())
