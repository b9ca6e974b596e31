"""Every simulation so far, whichever proposal and stack it was made for."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.types import Ints
from ..sampling.proposals import Mixture, Proposal
from .population import Experiment, Population


class _Batch(NamedTuple):
    experiment: Experiment
    proposal: Proposal
    population: Population
    #: The proposals made, usable or not.
    size: int


class Pool:
    def __init__(self) -> None:
        self._batches: list[_Batch] = []

    def add(self, experiment: Experiment, proposal: Proposal, new: Population, size: int) -> None:
        self._batches.append(_Batch(experiment, proposal, new, size))

    def _serving(self, experiment: Experiment) -> list[_Batch]:
        stack, checks = set(experiment.stack), set(experiment.summary.checks)
        return [
            batch
            for batch in self._batches
            if stack <= set(batch.experiment.stack)
            and checks <= set(batch.experiment.summary.checks)
        ]

    def serves(self, experiment: Experiment) -> bool:
        """Whether some simulations have all its columns."""
        return bool(self._serving(experiment))

    def gather(self, experiment: Experiment) -> tuple[Population, Proposal]:
        """Those simulations, the newest last, and the mixture of their proposals. Weighted against
        that, a poor proposal costs only its own draws."""
        parts, sizes = [], Counter[Proposal]()
        for own, proposal, population, size in self._serving(experiment):
            checks = [list(own.summary.checks).index(name) for name in experiment.summary.checks]
            gaps = population.gaps[:, own.columns(experiment.stack)]
            parts.append(replace(population, gaps=gaps, features=population.features[:, checks]))
            sizes[proposal] += size
        return Population.joined(*parts), Mixture([(size, part) for part, size in sizes.items()])

    def retain(self, numbers: Ints) -> None:
        """Forget all other simulations. Their proposals still count."""
        self._batches = [
            batch._replace(population=batch.population[np.isin(batch.population.numbers, numbers)])
            for batch in self._batches
        ]
