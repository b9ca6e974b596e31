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

    def gather(self, experiment: Experiment) -> tuple[Population, Proposal]:
        """The simulations that have all the experiment's columns, the newest last, and the mixture
        of their proposals. Weighted against that, a poor proposal costs only its own draws."""
        parts, sizes, names = [], Counter[Proposal](), experiment.summary.checks
        for own, proposal, population, size in self._batches:
            checks = list(own.summary.checks)
            if set(experiment.stack) <= set(own.stack) and set(names) <= set(checks):
                gaps = population.gaps[:, own.columns(experiment.stack)]
                features = population.features[:, [checks.index(name) for name in names]]
                parts.append(replace(population, gaps=gaps, features=features))
                sizes[proposal] += size
        return Population.joined(*parts), Mixture([(size, part) for part, size in sizes.items()])

    def retain(self, numbers: Ints) -> None:
        """Forget all other simulations. Their proposals still count."""
        self._batches = [
            batch._replace(population=batch.population[np.isin(batch.population.numbers, numbers)])
            for batch in self._batches
        ]
