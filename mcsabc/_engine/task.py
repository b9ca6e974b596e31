"""The one function that samplers know: from parameters and indices to numbers."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._base.kernels import Machine
from .._base.types import Floats, Indices, Theta, take

#: The bytes that a task's threads may hold together.
_MOST_MEMORY = 4e9


class Portable:
    """Pickles without its cached properties, which hold Rust objects and are rebuilt on use."""

    def __getstate__(self) -> dict[str, Any]:
        cached = functools.cached_property
        items = vars(self).items()
        return {
            key: value
            for key, value in items
            if not isinstance(getattr(type(self), key, None), cached)
        }


class Task(Portable, ABC):
    """Summaries of simulations, or log-likelihoods, for a batch of parameter rows.

    A batch may be cut at any multiple of `grain` without changing a bit of the result.
    """

    grain = 16

    @abstractmethod
    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        """One row of results (or one number) for each row of `theta`."""


def in_threads(
    work: Callable[[int], Floats], items: range, machine: Machine, memory: float = 1.0
) -> Floats:
    """The results of NumPy work on the machine's threads, joined in order. An item needs `memory`
    bytes."""
    threads = int(np.clip(_MOST_MEMORY / memory, 1, machine.threads))

    def run(item: int) -> Floats:
        machine.check_time()
        with np.errstate(all="ignore"):
            return work(item)

    if threads == 1 or len(items) == 1:
        return np.concatenate([run(item) for item in items])
    pool = ThreadPoolExecutor(threads)
    try:
        return np.concatenate(list(pool.map(run, items)))
    finally:
        # Ctrl-C must not wait for the items in progress.
        pool.shutdown(wait=False, cancel_futures=True)


class Likelihood(Task):
    """A log-likelihood written in NumPy, evaluated a grain at a time on the machine's threads."""

    grain = 64

    @abstractmethod
    def evaluate(self, theta: Theta) -> Floats: ...

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(start: int) -> Floats:
            return self.evaluate(take(theta, slice(start, start + self.grain)))

        return in_threads(run, range(0, len(indices), self.grain), machine)


class EachRow(Task):
    """For a function of one row, which needs `memory` bytes and mostly uses one thread."""

    grain = 1

    def __init__(self, one: Callable[[Theta, Machine], Floats], memory: float = 1.0) -> None:
        self._one, self._memory = one, memory

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(place: int) -> Floats:
            return self._one(take(theta, slice(place, place + 1)), machine)[None]

        return in_threads(run, range(len(indices)), machine, self._memory)


class Sum(Task):
    """A weighted sum of log-likelihoods."""

    def __init__(self, terms: Sequence[tuple[float, Task]]) -> None:
        self.terms = terms
        self.grain = int(np.lcm.reduce([task.grain for _, task in terms]))

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        with np.errstate(invalid="ignore"):
            parts = [weight * task(theta, indices, seed, machine) for weight, task in self.terms]
            return np.asarray(sum(parts))
