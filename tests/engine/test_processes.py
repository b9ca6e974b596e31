"""Fits in child processes and in threads."""

import gc
import multiprocessing
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl
from engine.cases import assert_identical, fit, unbroken

from mcsabc import _core


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_child_fits_after_its_parent_has(start):
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {start} here")
    parent = fit("sv", threads=2)
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert_identical(pool.apply_async(fit, ("sv",), {"threads": 2}).get(300), parent)


@pytest.mark.filterwarnings("ignore::mcsabc.MisfitWarning")
def test_two_threads_fit_one_model_at_once_and_restore_blas():
    name = "gaussian_field"  # its last bits depend on the number of BLAS threads
    expected = unbroken(name)
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpoolctl.threadpool_info()
        for posterior in pool.map(lambda threads: fit(name, threads=threads), [1, 2]):
            assert_identical(posterior, expected)
        assert threadpoolctl.threadpool_info() == before


def test_vector_width_does_not_change_the_draws(monkeypatch):
    expected = unbroken("sv")
    # The portable path may lack fused multiply-add, and then it rounds differently.
    for name in set(_core.instruction_sets()[1:]) - {"portable"}:
        monkeypatch.setenv("MCSABC_INSTRUCTIONS", name)
        posterior = fit("sv")
        assert posterior.record.settings["instructions"] == name
        assert_identical(posterior, expected)
    monkeypatch.setenv("MCSABC_INSTRUCTIONS", "mmx")
    with pytest.raises(ValueError, match="MCSABC_INSTRUCTIONS"):
        fit()


def test_nothing_keeps_a_finished_fit_alive():
    data = weakref.ref(fit("sv").data)
    gc.collect()
    assert data() is None
