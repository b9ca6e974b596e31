"""Weighted simulations, and how they are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ..._base import weighted
from ..._base.kernels import Machine
from ..._base.space import Space
from ..._base.types import Floats, Ints, Mask, in_words
from ..._engine.runner import Runner
from ...scores._layouts import Component
from ...scores._summary import Summary
from ..sampling.proposals import Proposal

#: Fewer finite simulations than this cannot carry a regression.
FEWEST_FINITE = 100


@dataclass(frozen=True)
class Population:
    u: Floats
    #: Reference over proposal, both normalised, so that populations can be pooled.
    log_weights: Floats
    #: The summary's columns less their observed values.
    gaps: Floats
    #: Identify particles across cycles.
    numbers: Ints

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Ints | Mask) -> "Population":
        return Population(*(getattr(self, part.name)[rows] for part in fields(self)))

    def __add__(self, other: "Population") -> "Population":
        return Population(
            *(
                np.concatenate([getattr(self, part.name), getattr(other, part.name)])
                for part in fields(self)
            )
        )

    @property
    def weights(self) -> Floats:
        return weighted.normalised(self.log_weights)

    def weighted_by(self, reference: Proposal, proposal: Proposal) -> "Population":
        if reference is proposal:
            return self
        return replace(
            self, log_weights=reference.log_density(self.u) - proposal.log_density(self.u)
        )


@dataclass
class Experiment:
    """A summary with its observed value."""

    summary: Summary
    observed: Floats
    #: The columns that inference uses.
    columns: Ints
    #: The components that the summary computes, in order.
    components: Sequence[Component]

    @staticmethod
    def of(
        summary: Summary,
        components: Sequence[Component],
        used: Sequence[Component],
        machine: Machine,
    ) -> "Experiment":
        observed = summary.observe(machine)
        if not np.isfinite(observed).all():
            raise ValueError(
                "the summaries of the observed data are not finite; check the data for "
                "extreme values"
            )
        experiment = Experiment(summary, observed, np.empty(0, dtype=np.intp), components)
        return replace(experiment, columns=experiment.columns_of(used))

    def columns_of(self, parts: Sequence[Component]) -> Ints:
        owners = np.repeat(np.arange(len(self.components)), self.summary.widths)
        return np.flatnonzero(np.isin(owners, [list(self.components).index(p) for p in parts]))

    def places(self, components: Sequence[Component]) -> Ints:
        """The columns of these components, in their order, and then those of the checks."""
        ends = np.cumsum([0, *self.summary.widths, len(self.summary.checks)])
        blocks = [*map(list(self.components).index, components), len(self.components)]
        return np.concatenate([np.arange(ends[k], ends[k + 1]) for k in blocks])


class Batch(NamedTuple):
    experiment: Experiment
    proposal: Proposal
    population: Population
    #: The proposals made, usable or not.
    size: int


class Simulations:
    """Draws parameters and simulates their summaries."""

    def __init__(self, space: Space, runner: Runner, random: np.random.Generator) -> None:
        self.space, self.runner, self.random = space, runner, random
        #: Simulations whose summaries were not finite, which are rejected.
        self.failures = 0
        #: The parameters of the last such.
        self.failed_at = ""
        self._drawn = 0
        #: The cycles' simulations, which the last stage uses again.
        self.batches: list[Batch] = []

    def draw_and_keep(
        self, experiment: Experiment, proposal: Proposal, size: int
    ) -> tuple[Population, int]:
        population, size = self.draw(experiment, proposal, size)
        self.batches.append(Batch(experiment, proposal, population, size))
        return population, size

    def draw(self, experiment: Experiment, proposal: Proposal, size: int) -> tuple[Population, int]:
        """The usable particles, equally weighted, and the number of proposals made.

        A proposal outside the prior's support is a rejection: to redraw it would change the
        proposal's density.
        """
        u = proposal.sample(size, self.random)
        log_prior = self.space.log_prior(u)
        inside = np.flatnonzero(np.isfinite(log_prior))
        rows = np.empty((0, len(experiment.observed)))
        if len(inside):
            rows = self.runner.spend(experiment.summary, self.space.theta(u[inside]))
        if len(rows) < len(inside):
            inside = inside[: len(rows)]
            size = int(inside[-1]) + 1
        finite = (np.abs(rows) < 1e100).all(axis=1)
        self.failures += int(np.count_nonzero(~finite))
        if not finite.all():
            self.failed_at = in_words(self.space.theta(u[inside[~finite][-1:]]))
        usable = inside[finite]
        if self._drawn == 0 and len(usable) < min(FEWEST_FINITE, size // 4):
            raise ValueError(
                f"only {len(usable)} of {size} proposals gave finite summaries; check the priors, "
                "and that the model can produce data like these"
                + f" (one failed at {self.failed_at})"
                * bool(self.failed_at)
            )
        self._drawn += size
        return Population(
            u[usable],
            np.zeros(len(usable)),
            rows[finite] - experiment.observed,
            self._drawn - size + usable,
        ), size
