"""Budgets, progress and Ctrl-C."""

import os
import signal
import sys
import threading

import numpy as np
import pytest
from engine import cases
from engine.cases import Echo, batch, echoed, fit

import mcsabc
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import FEWEST, Pace, Runner


def assert_usable(posterior):
    assert np.isfinite(posterior.draws).all()
    assert posterior.weights.sum() == pytest.approx(1)
    assert (posterior.sd() > 0).all()


def test_every_evaluation_has_an_index_of_its_own():
    runner = Runner(local_machine(1), 7)
    np.testing.assert_array_equal(runner.evaluate(Echo(), batch(100)), echoed(100, 7))
    np.testing.assert_array_equal(runner.spend(Echo(), batch(5000)), echoed(5000, 7, first=100))
    assert (runner.simulations, runner.spent) == (5000, None)


def test_chunks_grow_when_quick_and_shrink_when_slow():
    pace = Pace(Echo(), 16)
    pace.update(16, 0.0)
    assert pace.rows == 1024
    pace.update(3, 0.01)  # the end of a batch
    assert pace.rows == 1024
    pace.update(1024, 1000.0)
    assert pace.rows == 16


@pytest.mark.parametrize("method", cases.METHODS)
def test_simulation_budget_returns_the_best_so_far(method):
    with pytest.warns(mcsabc.BudgetWarning, match="simulation budget ran out"):
        posterior = fit(method=method, ess=10**5, budget=mcsabc.Budget(simulations=1500))
    assert 1400 <= posterior.record.simulations <= 1500
    assert "budget ran out" in str(posterior)
    assert_usable(posterior)


@pytest.mark.parametrize("method", cases.METHODS)
def test_time_budget_that_ends_at_once_still_returns_a_posterior(method):
    with pytest.warns(mcsabc.BudgetWarning, match="time budget ran out"):
        posterior = fit(method=method, ess=10**5, budget=mcsabc.Budget(seconds=1e-9))
    # Only the chunk that passes FEWEST may finish, and a chunk grows at most 64-fold.
    assert 0 < posterior.record.simulations <= FEWEST + 64 * 64
    assert_usable(posterior)


def test_limit_on_cycles_ends_the_run_with_a_warning():
    sampler = mcsabc.Sampler(particles=400, acceptance=0.5, cycles=1, start="prior")
    with pytest.warns(mcsabc.BudgetWarning, match="limit on cycles"):
        assert_usable(fit(sampler=sampler))


@pytest.mark.parametrize("shown", [True, False, None])
def test_progress_goes_to_standard_error_and_only_when_asked(shown, capsys):
    fit(method="exact", progress=shown)
    output = capsys.readouterr()
    assert (output.out, "simulations" in output.err) == ("", bool(shown))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_reaches_a_rust_kernel():
    """Uninterrupted, this one call would filter 2e13 particles: it would never return."""
    problem = mcsabc.models.StochasticVolatility()._bind(np.tile(cases.case("sv")[1], 2000))
    task, rows = problem.particle_filter()(160_000), 1000
    theta = {name: np.full(rows, value) for name, value in cases.MODELS["sv"][1].items()}
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        timer.start()
        task(theta, np.arange(rows, dtype=np.uint64), 1, local_machine(1))
    timer.join()
    cases.assert_identical(fit("sv"), cases.unbroken("sv"))
