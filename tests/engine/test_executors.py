import contextlib
import functools
import multiprocessing
import os
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from engine import cases
from engine.cases import Echo, Failing, assert_identical, batch, echoed, fit, unbroken
from scipy import stats

import mcsabc
from mcsabc._engine import remote
from mcsabc._engine.machine import local_machine
from mcsabc._engine.remote import Remote
from mcsabc._engine.runner import Runner
from mcsabc._inference.sampling import chains


@contextlib.contextmanager
def dask_client(workers):
    with (
        LocalCluster(
            host="127.0.0.1",
            protocol="tcp",
            processes=True,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            n_workers=workers,
            threads_per_worker=1,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def process_pool(workers):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def dask():
    with dask_client(2) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with process_pool(2) as pool:
        yield pool


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def remote_rows(monkeypatch):
    """The size of each chunk that came back from a worker."""
    sizes, original = [], Remote.chunks

    def watched(*arguments):
        for part in original(*arguments):
            sizes.append(len(part))
            yield part

    monkeypatch.setattr(Remote, "chunks", watched)
    return sizes


def runner_on(executor, **budget):
    return Runner(local_machine(1), 7, remote=Remote(executor), **budget)


@pytest.mark.parametrize(
    ("executor", "name", "method"),
    [
        *(("processes", "noisy_ar1", method) for method in ("ics", "calibrated", "pmcmc")),
        *(("processes", name, "adaptive") for name in ("sv", "arfima", "gaussian_field")),
        *(("dask", name, "adaptive") for name in ("sv", "equicorrelated")),
        ("dask", "poisson_ar1", "exact"),
    ],
    indirect=["executor"],
)
def test_workers_give_the_draws_of_one_process(executor, name, method, remote_rows):
    posterior = fit(name, method, executor=executor)
    assert_identical(posterior, unbroken(name, method))
    assert sum(remote_rows) > 0.9 * posterior.record.simulations


def test_dear_chains_of_a_sum_of_terms_run_on_workers(dask, remote_rows, monkeypatch):
    monkeypatch.setattr(chains, "_ENOUGH", 1e-9)
    assert_identical(fit("additive", "auto", executor=dask), fit("additive", "auto"))
    assert remote_rows.count(4) >= 8


def test_python_model_made_of_lambdas_runs_on_workers_and_resumes(executor, remote_rows, tmp_path):
    model = mcsabc.models.Simulator(
        lambda theta, n, rng: rng.normal(theta["mean"][:, None], 1, (len(theta["mean"]), n)),
        lambda data: data.mean(axis=1),
        {"mean": stats.norm()},
    )
    run = functools.partial(
        mcsabc.fit, model, cases.case("arfima")[1], ess=500, seed=1, sampler=cases.QUICK
    )
    with pytest.warns(mcsabc.BudgetWarning):
        run(checkpoint=tmp_path / "run", budget=mcsabc.Budget(simulations=500))
    posterior = run(checkpoint=tmp_path / "run", executor=executor)
    assert_identical(posterior, run())
    assert sum(remote_rows) >= posterior.record.simulations - 600 > 0


def test_checkpoint_moves_between_a_cluster_and_one_process(dask, tmp_path):
    with pytest.warns(mcsabc.BudgetWarning):
        fit(executor=dask, checkpoint=tmp_path / "run", budget=mcsabc.Budget(simulations=500))
    assert_identical(fit(checkpoint=tmp_path / "run"), unbroken())


def test_error_of_the_work_is_raised_as_it_is(executor):
    with pytest.raises(TimeoutError, match="the user's own error"):
        runner_on(executor).spend(Failing(), batch(100))


def test_map_keeps_the_order_and_runs_equal_items_apart(executor):
    items = [3, 3, 1, 0, 2] * 4
    results = list(Remote(executor).map(os.urandom, [8 + item for item in items]))
    assert [len(result) - 8 for result in results] == items
    assert len(set(results)) == len(items)


def test_task_is_sent_once_a_worker_and_again_to_one_that_lost_it():
    sent = []

    class Forgetful(Executor):
        _max_workers = 1

        def submit(self, function, key, payload, *rest):
            sent.append(payload is not None)
            if len(sent) == 6:
                remote._tasks.clear()
            future = Future()
            future.set_result(function(key, payload, *rest))
            return future

    runner, task = runner_on(Forgetful()), Echo()
    for number in range(5):
        results = runner.spend(task, batch(500))
        np.testing.assert_array_equal(results, echoed(500, 7, first=500 * number))
    assert len(sent) > 6
    assert sent[0]
    assert sum(sent) == 2


def test_task_that_cannot_be_pickled_is_explained():
    task = Echo()
    task.lock = threading.Lock()
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="cannot be sent"):
        runner_on(pool).spend(task, batch(100))


def test_killed_dask_worker_changes_nothing(dask, chunks, remote_rows):
    expected, workers = unbroken("sv"), dask.run(os.getpid)
    victim = next(iter(workers.values()))
    chunks.clear()

    def kill(_):
        if len(remote_rows) == 3:
            with contextlib.suppress(ProcessLookupError):
                os.kill(victim, 9)

    chunks.hook = kill
    posterior = fit("sv", executor=dask)
    assert_identical(posterior, expected)
    assert sum(remote_rows) > 0.9 * posterior.record.simulations
    assert not set(workers) <= set(dask.nthreads())


def test_killed_pool_worker_leaves_the_rest_to_this_process(chunks):
    expected = unbroken()
    chunks.clear()
    with process_pool(1) as pool:
        victim = pool.submit(os.getpid).result()
        chunks.hook = lambda count: count == 2 and os.kill(victim, 9)
        with pytest.warns(mcsabc.McsabcWarning, match="the executor failed"):
            assert_identical(fit(executor=pool), expected)


def test_cluster_without_workers_is_not_awaited_for_ever(monkeypatch):
    with dask_client(0) as client:
        with pytest.warns(mcsabc.BudgetWarning, match="time budget"):
            assert np.isfinite(fit(executor=client, budget=mcsabc.Budget(seconds=0.2)).draws).all()
        monkeypatch.setattr(remote, "_PATIENCE", 0)
        with pytest.warns(mcsabc.McsabcWarning, match="no workers") as caught:
            assert_identical(fit(executor=client), unbroken())
        assert len(caught) == 1
    with pytest.raises(ValueError, match="client that is open"):
        fit(executor=client)


def test_lost_scheduler_leaves_the_rest_to_this_process(chunks):
    expected = unbroken()
    chunks.clear()
    with dask_client(1) as client:
        chunks.hook = lambda count: count == 2 and client.cluster.close()
        with pytest.warns(mcsabc.McsabcWarning, match="the executor failed"):
            assert_identical(cases.fit(executor=client), expected)
