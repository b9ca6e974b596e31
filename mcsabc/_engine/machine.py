"""The local processor: threads, vector instructions and BLAS."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from .. import _core
from .._base import limits, validate
from .._base.kernels import Machine


def local_machine(threads: int | None = None) -> Machine:
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        threads = min(len(affinity(0)) if affinity else os.cpu_count() or 1, limits.THREADS)
    available = _core.instruction_sets()
    instructions = os.environ.get("MCSABC_INSTRUCTIONS") or available[0]
    validate.one_of(instructions, "MCSABC_INSTRUCTIONS on this processor", available)
    return Machine(validate.whole(threads, "threads", 1, limits.THREADS), instructions)


@functools.cache
def _libraries() -> list[Any]:
    import scipy.special  # noqa: F401  (SciPy's BLAS must be loaded to be found, and this loads it)
    import threadpoolctl

    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        # Newer threadpoolctl obeys one controlling thread and silently ignores the rest. Fits
        # begin and end on any thread, so control is taken for this one call and then given up.
        release = getattr(library, "clear_controlling_thread", lambda force: None)
        release(force=True)
        library.set_num_threads(count)
        release(force=False)


class _Holders:
    """Counts the fits in progress, so that the last to end restores the user's setting."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.count = 0
        self.original: list[int] = []


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Holders.__init__(_holders))


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS threads would spin against ours, and their number would change the last bits."""
    with _holders.lock:
        if _holders.count == 0:
            _holders.original = [library.num_threads for library in _libraries()]
            _set_threads([1] * len(_holders.original))
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            if _holders.count == 0:
                _set_threads(_holders.original)
