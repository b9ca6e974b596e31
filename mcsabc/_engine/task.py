"""The one function that samplers know: from parameters and indices to numbers."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._base.kernels import Machine
from .._base.types import Floats, Indices, Theta, take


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


class Likelihood(Task):
    """A log-likelihood written in NumPy, evaluated a grain at a time on the machine's threads."""

    grain = 64

    @abstractmethod
    def evaluate(self, theta: Theta) -> Floats: ...

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        def run(start: int) -> Floats:
            with np.errstate(all="ignore"):
                return self.evaluate(take(theta, slice(start, start + self.grain)))

        starts = range(0, len(indices), self.grain)
        if machine.threads == 1 or len(starts) == 1:
            return np.concatenate([run(start) for start in starts])
        pool = ThreadPoolExecutor(machine.threads)
        try:
            return np.concatenate(list(pool.map(run, starts)))
        finally:
            # Ctrl-C must not wait for the grains in progress.
            pool.shutdown(wait=False, cancel_futures=True)


class Sum(Task):
    """A weighted sum of log-likelihoods."""

    def __init__(self, terms: Sequence[tuple[float, Task]]) -> None:
        self.terms = terms
        self.grain = int(np.lcm.reduce([task.grain for _, task in terms]))

    def __call__(self, theta: Theta, indices: Indices, seed: int, machine: Machine) -> Floats:
        with np.errstate(invalid="ignore"):
            parts = [weight * task(theta, indices, seed, machine) for weight, task in self.terms]
            return np.asarray(sum(parts))
