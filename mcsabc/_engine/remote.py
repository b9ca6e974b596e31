"""Runs chunks on a `concurrent.futures` executor or a Dask client."""

import collections
import concurrent.futures
import os
import pickle
import secrets
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from .._errors import McsabcWarning
from .._types import Floats, Indices, Theta, take
from .machine import local_machine, serial_blas
from .runner import Pace
from .task import Task

_T = TypeVar("_T")
#: Batches of fewer grains are not worth the round trip.
_FEWEST_GRAINS = 4
#: Several fits may share a worker; each keeps its current task there.
_CACHED_TASKS = 4
_tasks: dict[str, Task] = {}
_lock = threading.Lock()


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
    with serial_blas():
        return task(*work, local_machine(threads)), time.perf_counter() - began


def _call(payload: bytes, item: Any) -> Any:
    return pickle.loads(payload)(item)


def _serialise(value: object) -> bytes:
    try:
        import cloudpickle as pickler
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"the model cannot be sent to the executor's workers ({error}): define its functions "
            "at the top level of a module, or install cloudpickle"
        ) from error


class Remote:
    """`threads` is for each chunk; executors do not limit a worker's own threads."""

    def __init__(self, executor: Any, threads: int = 1) -> None:
        self._dask = type(executor).__module__.startswith("distributed") and hasattr(
            executor, "nthreads"
        )
        if not (self._dask or isinstance(executor, concurrent.futures.Executor)):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
                f"not {type(executor).__name__}"
            )
        self._executor, self._threads = executor, threads
        self._broken = False
        self._pace: Pace | None = None
        self._key = ""
        self._payload: Any = None
        self._unsent = 0

    def _workers(self) -> int:
        if self._dask:
            return max(1, sum(self._executor.nthreads().values()))
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Dask would merge calls whose arguments look equal.
        return self._executor.submit(
            function, *arguments, **({"pure": False} if self._dask else {})
        )

    def _give_up(self, error: Exception) -> None:
        """Re-raise an error of the work itself; survive the loss of the workers."""
        lost = isinstance(
            error, concurrent.futures.BrokenExecutor | concurrent.futures.CancelledError
        )
        if not (lost or type(error).__name__ == "KilledWorker"):
            raise error
        self._broken = True
        message = f"the executor failed ({error!r}); the rest of the work runs in this process"
        warnings.warn(message, McsabcWarning, stacklevel=2)

    def worthwhile(self, task: Task, rows: int) -> bool:
        return not self._broken and rows >= _FEWEST_GRAINS * task.grain

    def _prepare(self, task: Task, workers: int) -> Pace:
        if self._pace is None or self._pace.task is not task:
            self._pace, self._key = Pace(task, task.grain * self._threads), secrets.token_hex(12)
            self._payload, self._unsent = _serialise(task), workers
            if self._dask:
                # Dask moves a future to each worker once, and can rebuild it if they all die.
                self._payload = self._submit(bytes, self._payload)
        return self._pace

    def chunks(self, task: Task, theta: Theta, indices: Indices, seed: int) -> Iterator[Floats]:
        """The results in order. Stops early, with a warning, if the executor breaks."""
        pending: collections.deque[tuple[Any, slice]] = collections.deque()

        def submit(rows: slice, send: bool) -> Any:
            work = (take(theta, rows), indices[rows], seed)
            return self._submit(
                _work, self._key, self._payload if send else None, work, self._threads
            )

        try:
            workers, start = self._workers(), 0
            pace = self._prepare(task, workers)
            while start < len(indices) or pending:
                while start < len(indices) and len(pending) < 3 * workers:
                    # Chunks shrink towards the end, so that the workers finish together.
                    share = -(-(len(indices) - start) // (workers * pace.unit)) * pace.unit
                    rows = slice(start, start + min(pace.rows, share))
                    pending.append((submit(rows, self._dask or self._unsent > 0), rows))
                    self._unsent, start = self._unsent - 1, rows.stop
                future, rows = pending.popleft()
                results, seconds = future.result() or submit(rows, True).result()
                pace.update(len(results), seconds)
                yield results
        except Exception as error:
            self._give_up(error)
        finally:
            for future, _ in pending:
                future.cancel()

    def map(self, function: Callable[[Any], _T], items: Iterable[Any]) -> Iterator[_T]:
        """`function` of each item, in order; in this process if the executor breaks."""
        waiting = collections.deque(items)
        pending: collections.deque[Any] = collections.deque()
        try:
            payload, workers = _serialise(function), self._workers()
            while waiting and not self._broken:
                while len(pending) < min(len(waiting), 3 * workers):
                    pending.append(self._submit(_call, payload, waiting[len(pending)]))
                result = pending.popleft().result()
                waiting.popleft()
                yield result
        except Exception as error:
            self._give_up(error)
        finally:
            for future in pending:
                future.cancel()
        yield from map(function, waiting)
