"""Weighted simulations, and how they are drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ..._base import weighted
from ..._base.space import Space
from ..._base.types import Floats, Ints, Mask, in_words
from ..._contract.record import Cycle
from ..._engine.runner import Runner
from ...scores._layouts import Component, Stack
from ...scores._summary import Summary
from ..sampling.proposals import Proposal
from ..sampling.sample import Sample
from .adjustment import Regressors

#: Fewer finite simulations than this cannot carry a regression.
FEWEST_FINITE = 100


@dataclass(frozen=True)
class Population:
    u: Floats
    #: Against a normalised proposal, so that populations can be pooled.
    log_weights: Floats
    #: The stack's columns less their observed values, and likewise the features that test misfit.
    gaps: Floats
    features: Floats
    #: Identify particles across cycles.
    numbers: Ints

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Ints | Mask) -> "Population":
        return Population(*(getattr(self, part.name)[rows] for part in fields(self)))

    @staticmethod
    def joined(*parts: "Population") -> "Population":
        names = [part.name for part in fields(Population)]
        return Population(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    @property
    def weights(self) -> Floats:
        return weighted.normalised(self.log_weights)


@dataclass(frozen=True)
class Estimate(Sample):
    """An adjusted sample."""

    #: Of the particles that its draws came from.
    numbers: Ints

    def with_errors(self, variances: Floats) -> "Estimate":
        """`variances` are what a regression adds to each mean."""
        own = self.mean_variances
        total = own + variances / weighted.sds_of(self.covariance) ** 2
        return replace(self, noise=float(total.max() - own.max()))


@dataclass(frozen=True)
class Experiment:
    """The summary of a stack, with its observed value."""

    stack: Stack
    summary: Summary
    observed: Floats

    def columns(self, parts: Stack) -> Ints:
        """Those of these components, in their order."""
        ends = np.cumsum([0, *self.summary.widths])
        places = map(list(self.stack).index, parts)
        return np.concatenate([np.arange(ends[k], ends[k + 1]) for k in places])

    def primary(self, size: int) -> Mask:
        """The columns of each component's score of `size`, and all of a user's summaries."""
        parts = zip(self.stack, self.summary.widths, strict=True)
        return np.concatenate(
            [(np.arange(width) < size) | (part.kind == "summary") for part, width in parts]
        )

    def regressors(self, gaps: Floats, size: int) -> Regressors:
        """Where all the columns are primary, `gaps` may be others that were learned from them."""
        primary = self.primary(size)
        if primary.all():
            return Regressors(gaps, gaps[:, :0])
        return Regressors(gaps[:, primary], gaps[:, ~primary])


@dataclass(frozen=True)
class Result:
    """Where a cycle leaves either sampler."""

    experiment: Experiment
    #: The accepted simulations, in order of number, and their distances from the data.
    kept: Population
    distances: Floats
    estimate: Estimate
    #: The number of each kept simulation's mode.
    modes: Ints
    #: What the kept draws were adjusted on.
    regressors: Regressors
    #: Above 1 if the tolerance shapes the estimate; 0 if that was not checked.
    excess: float = field(default=0.0, kw_only=True)

    @property
    def rows(self) -> Ints:
        """Those of `kept` that the estimate's draws came from."""
        return np.searchsorted(self.kept.numbers, self.estimate.numbers)


class Simulations:
    """Draws parameters, simulates their summaries, and keeps the record of the cycles."""

    def __init__(
        self,
        space: Space,
        runner: Runner,
        random: np.random.Generator,
        summaries: Callable[[Stack], Summary],
    ) -> None:
        self.space, self.runner, self.random = space, runner, random
        self._summaries = summaries
        self._experiments: dict[Sequence[Component], Experiment] = {}
        #: Simulations whose summaries were not finite, which are rejected.
        self.failures = 0
        #: The parameters of the last such.
        self.failed_at = ""
        #: Proposals made, usable or not.
        self.drawn = 0
        self.cycles: list[Cycle] = []

    def experiment(self, stack: Stack) -> Experiment:
        if (key := tuple(stack)) not in self._experiments:
            summary = self._summaries(stack)
            observed = summary.observe(self.runner.machine)
            if not np.isfinite(observed).all():
                raise ValueError(
                    "the summaries of the observed data are not finite; check the data for "
                    "extreme values"
                )
            self._experiments[key] = Experiment(key, summary, observed)
        return self._experiments[key]

    def draw(
        self, experiment: Experiment, proposal: Proposal, size: int, depth: float = np.inf
    ) -> tuple[Population, int]:
        """The usable particles, equally weighted, and the number of proposals made.

        A proposal outside the prior's support is a rejection: to redraw it would change the
        proposal's density. So is one whose log prior density is `depth` below their median.
        """
        self.runner.progress.stage(experiment.stack[-1].name, size)
        u = proposal.sample(size, self.random)
        logs = self.space.log_prior(u)
        inside = np.flatnonzero(logs > np.quantile(logs, 0.5, method="lower") - depth)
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
        if self.drawn == 0 and len(usable) < min(FEWEST_FINITE, size // 4):
            raise ValueError(
                f"only {len(usable)} of {size} proposals gave finite summaries; check the priors, "
                "and that the model can produce data like these"
                + f" (one failed at {self.failed_at})"
                * bool(self.failed_at)
            )
        gaps, features = np.hsplit(
            rows[finite] - experiment.observed, [sum(experiment.summary.widths)]
        )
        numbers, self.drawn = self.drawn + usable, self.drawn + size
        return Population(u[usable], np.zeros(len(usable)), gaps, features, numbers), size

    def record(self, result: Result, acceptance: float) -> None:
        result.estimate.keep(self.space, self.runner)
        self.cycles.append(
            Cycle(
                components=tuple(part.name for part in result.experiment.stack),
                tolerance=float(result.distances.max()),
                acceptance=acceptance,
                log_generalised_variance=result.estimate.log_generalised_variance(self.space),
                ess=result.estimate.ess,
                simulations=self.runner.simulations,
                elapsed=self.runner.elapsed,
            )
        )
