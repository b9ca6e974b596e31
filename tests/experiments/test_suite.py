import argparse
import concurrent.futures
import json
import multiprocessing
import subprocess
import sys

import pytest

import mcsabc
from mcsabc._experiments import command, suite
from mcsabc._experiments.equicorrelated import Equicorrelated
from mcsabc._experiments.suite import STUDIES, Run

TINY = Equicorrelated(replications=2, ess=50, weights=(0.0,))
FITS = 5


def draws(fits):
    return [(fit.key, fit.mean, fit.covariance) for fit in fits]


def reproduce(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(list(map(str, words))), None)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return Run(TINY, folder, threads=1).fits(), (folder / "fits.jsonl").read_bytes()


def test_work_goes_replication_by_replication_on_new_data(unbroken):
    lines = [json.loads(line) for line in unbroken[1].splitlines()[1:]]
    assert [line["replication"] for line in lines] == [0] * FITS + [1] * FITS
    assert lines[0]["label"] == lines[FITS]["label"]
    assert lines[0]["mean"] != lines[FITS]["mean"]


def test_a_killed_run_repeats_only_the_fit_that_was_cut_short(unbroken, tmp_path, monkeypatch):
    fits, journal = unbroken
    (tmp_path / "fits.jsonl").write_bytes(journal[:-20])
    performed, perform = [], suite.perform
    monkeypatch.setattr(suite, "perform", lambda job: performed.append(job.key) or perform(job))
    for _ in range(2):
        assert draws(Run(TINY, tmp_path, threads=1).fits()) == draws(fits)
    assert performed == [fits[-1].key]


def test_a_longer_run_on_an_executor_continues_a_shorter_one(unbroken, tmp_path):
    fits, journal = unbroken
    (tmp_path / "fits.jsonl").write_bytes(b"".join(journal.splitlines(True)[: 1 + FITS]))
    assert Run(TINY, tmp_path, replications=1).fits() == fits[:FITS]
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        submitted, submit = [], pool.submit
        pool.submit = lambda *call: submitted.append(submit(*call)) or submitted[-1]
        assert draws(Run(TINY, tmp_path).fits(pool)) == draws(fits)
    assert draws(future.result() for future in submitted) == draws(fits[FITS:])


@pytest.mark.parametrize(
    ("study", "seed", "tail", "message"),
    [
        (TINY, 2, b"", "differs in seed"),
        (Equicorrelated(), 1, b"", "differs in ess, weights"),
        (TINY, 1, b"[1]\n", "damaged"),
        (TINY, 1, b"\xff\n", "damaged"),
    ],
)
def test_other_runs_and_damaged_files_are_refused_untouched(
    unbroken, tmp_path, study, seed, tail, message
):
    path = tmp_path / "fits.jsonl"
    path.write_bytes(unbroken[1] + tail)
    with pytest.raises(ValueError, match=message):
        Run(study, tmp_path, seed)
    assert path.read_bytes() == unbroken[1] + tail


@pytest.mark.parametrize("option", [("--replications", 0), ("--threads", 0), ("--seed", -1)])
def test_bad_options_are_refused_before_anything_is_written(tmp_path, option):
    with pytest.raises(ValueError, match=option[0]):
        reproduce("all", "--out", tmp_path, *option)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_refused_before_any_fit(tmp_path):
    (tmp_path / command.NAMES[-1]).write_text("")
    with pytest.raises(OSError, match=command.NAMES[-1]):
        reproduce("all", "--out", tmp_path)
    assert len((tmp_path / command.NAMES[0] / "fits.jsonl").read_text().splitlines()) == 1


def test_the_command_writes_figure_results_and_table(tmp_path, capsys):
    assert (
        reproduce("equicorrelated", "--quick", "--seed", 5, "--threads", 1, "--out", tmp_path) == 0
    )
    folder = tmp_path / "equicorrelated"
    results = json.loads((folder / "results.json").read_text(), parse_constant=pytest.fail)
    assert (results["seed"], results["version"]) == (5, mcsabc.__version__)
    assert results["settings"]["ess"] == Equicorrelated.quick().ess
    assert results["cpu_seconds"] > 0
    report = (folder / "results.md").read_text(encoding="utf-8")
    assert report in capsys.readouterr().out
    assert f"{results['claims'][0]['ours']['value']:.3f}" in report
    assert (folder / "equicorrelated.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_names_every_study_without_importing_them():
    assert tuple(STUDIES) == command.NAMES
    code = "import sys, mcsabc._experiments.command; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
