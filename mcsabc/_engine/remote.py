"""Runs chunks on a `concurrent.futures` executor or a Dask client."""

import collections
import concurrent.futures
import importlib
import math
import os
import pickle
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._base.errors import McsabcWarning
from .._base.types import Floats, Indices, Theta, take
from .machine import local_machine, serial_blas
from .runner import Pace
from .task import Task

_T = TypeVar("_T")
#: Several fits may share a worker; each keeps its current task there.
_CACHED_TASKS = 4
_tasks: dict[str, Task] = {}
_lock = threading.Lock()
#: Seconds to wait for a Dask cluster that has no workers, and between looks at it.
_PATIENCE, _LOOK_SECONDS = 60.0, 1.0


class _Unanswered(Exception):
    """The time budget ended, or the cluster had no workers, while a result was awaited."""


def is_large(task: Task, rows: int) -> bool:
    """Whether a batch is worth the round trip. The steps of a mode search are not."""
    return rows > task.grain and rows >= min(4 * task.grain, 64)


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _work(
    key: str, payload: bytes | None, work: tuple[Theta, Indices, int], threads: int
) -> tuple[Floats, float] | None:
    """On a worker: a chunk's results and the time taken, or None if the task must be sent."""
    with _lock:
        if key not in _tasks and payload is not None:
            _tasks[key] = pickle.loads(payload)
            if len(_tasks) > _CACHED_TASKS:
                del _tasks[next(iter(_tasks))]
        task = _tasks.get(key)
    if task is None:
        return None
    began = time.perf_counter()
    with serial_blas(), np.errstate(all="ignore"):
        return task(*work, local_machine(threads)), time.perf_counter() - began


def _call(payload: bytes, item: Any) -> Any:
    return pickle.loads(payload)(item)


def _serialise(value: object) -> bytes:
    try:
        pickler = importlib.import_module("cloudpickle")
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"the model cannot be sent to the executor's workers ({error}): define its functions "
            "at the top level of a module" + (", or install cloudpickle" * (pickler is pickle))
        ) from error


class Remote:
    """`threads` is for each chunk; executors do not limit a worker's own threads."""

    def __init__(self, executor: Any, threads: int = 1) -> None:
        self._dask = any(
            (kind.__module__, kind.__name__) == ("distributed.client", "Client")
            for kind in type(executor).__mro__
        )
        if self._dask and (executor.asynchronous or executor.status == "closed"):
            raise ValueError("executor must be a Dask client that is open, and not asynchronous")
        if not (self._dask or isinstance(executor, concurrent.futures.Executor)):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
                f"not {type(executor).__name__}"
            )
        if any(kind.__name__ == "InterpreterPoolExecutor" for kind in type(executor).__mro__):
            raise TypeError(
                "NumPy cannot be loaded in the subinterpreters of an InterpreterPoolExecutor; use "
                "a ProcessPoolExecutor, or threads="
            )
        self._executor, self._threads = executor, threads
        self._broken = self._deserted = False
        self._pace: Pace | None = None
        self._key = ""
        self._payload: Any = None
        self._unsent = 0

    def _workers(self) -> int:
        if self._dask:
            return int(sum(self._executor.nthreads().values()))
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Dask would merge calls whose arguments look equal.
        return self._executor.submit(
            function, *arguments, **({"pure": False} if self._dask else {})
        )

    def _result(self, future: Any, deadline: float = math.inf) -> Any:
        staffed = time.perf_counter()
        while (now := time.perf_counter()) < deadline:
            try:
                return future.result(min(_LOOK_SECONDS, deadline - now))
            except TimeoutError:
                if future.done():  # just now, or the work itself raised it
                    return future.result()
            if self._workers():
                staffed = time.perf_counter()
            elif time.perf_counter() - staffed > _PATIENCE:
                self._deserted = True
                message = "the cluster has no workers; until it has, the work runs in this process"
                warnings.warn(message, McsabcWarning, stacklevel=2)
                break
        raise _Unanswered

    def _give_up(self, error: Exception) -> None:
        """Re-raise an error of the work itself; survive the loss of the workers."""
        if isinstance(error, _Unanswered):
            return
        lost = isinstance(
            error, concurrent.futures.BrokenExecutor | concurrent.futures.CancelledError
        )
        cut_off = self._dask and (
            self._executor.status != "running"
            or type(error).__name__ in ("KilledWorker", "CommClosedError")
        )
        if not (lost or cut_off):
            raise error
        self._broken = True
        message = f"the executor failed ({error!r}); the rest of the work runs in this process"
        warnings.warn(message, McsabcWarning, stacklevel=2)

    def _cancel(self, futures: list[Any]) -> None:
        if not self._dask:
            for future in futures:
                future.cancel()
        else:
            # Unlike cancel, this does not wait for a scheduler that may be gone.
            for future in futures:
                future.release()

    def worthwhile(self, task: Task, rows: int) -> bool:
        return not self._broken and is_large(task, rows)

    def _prepare(self, task: Task, workers: int) -> Pace:
        if self._pace is None or self._pace.task is not task:
            self._pace, self._key = Pace(task, task.grain * self._threads), secrets.token_hex(12)
            self._payload, self._unsent = _serialise(task), workers
            if self._dask:
                # Dask moves a future to each worker once, and can rebuild it if they all die.
                self._payload = self._submit(bytes, self._payload)
        return self._pace

    def chunks(
        self, task: Task, theta: Theta, indices: Indices, seed: int, deadline: float = math.inf
    ) -> Generator[Floats, None, None]:
        """The results in order. Stops early at `deadline`, a reading of `time.perf_counter`, or
        with a warning if the executor breaks."""
        pending: collections.deque[tuple[Any, slice]] = collections.deque()

        def submit(rows: slice, send: bool) -> Any:
            work = (take(theta, rows), indices[rows], seed)
            return self._submit(
                _work, self._key, self._payload if send else None, work, self._threads
            )

        try:
            workers, start = self._workers(), 0
            if (self._deserted and not workers) or time.perf_counter() > deadline:
                return
            self._deserted, workers = False, max(1, workers)
            pace = self._prepare(task, workers)
            while start < len(indices) or pending:
                while start < len(indices) and len(pending) < 3 * workers:
                    # Chunks shrink towards the end, so that the workers finish together, but
                    # not so far that the round trip costs more than the work.
                    wanted = max((len(indices) - start) / workers, pace.rows / 16)
                    share = math.ceil(wanted / pace.unit) * pace.unit
                    rows = slice(start, start + min(pace.rows, share))
                    pending.append((submit(rows, self._dask or self._unsent > 0), rows))
                    self._unsent, start = self._unsent - 1, rows.stop
                future, rows = pending[0]
                if (answer := self._result(future, deadline)) is None:
                    pending[0] = (submit(rows, True), rows)
                    continue
                pending.popleft()
                results, seconds = answer
                pace.update(len(results), seconds)
                yield results
        except Exception as error:
            self._give_up(error)
        finally:
            self._cancel([future for future, _ in pending])

    def map(self, function: Callable[[Any], _T], items: Iterable[Any]) -> Iterator[_T]:
        """`function` of each item, in order; in this process if the executor breaks."""
        waiting = collections.deque(items)
        pending: collections.deque[Any] = collections.deque()
        try:
            payload, workers = _serialise(function), max(1, self._workers())
            while waiting and not self._broken:
                while len(pending) < min(len(waiting), 3 * workers):
                    pending.append(self._submit(_call, payload, waiting[len(pending)]))
                result = self._result(pending[0])
                pending.popleft()
                waiting.popleft()
                yield result
        except Exception as error:
            self._give_up(error)
        finally:
            self._cancel(list(pending))
        yield from map(function, waiting)
