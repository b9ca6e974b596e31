"""What a method is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import streams
from .._base.space import Space
from .._base.types import Floats
from .._contract.check import Check
from .._contract.model import Problem, ScorePoint
from .._contract.record import Cycle
from .._contract.settings import Estimator, Sampler
from .._engine.runner import Runner
from ..scores._layouts import Component, Stack
from ..scores._stencil import Stencil
from ..scores._summary import Summary
from .sampling.sample import Sample
from .sampling.target import Target


@dataclass(frozen=True)
class Plan:
    problem: Problem
    space: Space
    #: The stacks in the order that Algorithm 1 takes them; other methods have one.
    stacks: Sequence[Stack]
    ess: int
    sampler: Sampler
    estimator: Estimator
    runner: Runner
    random: np.random.Generator
    method: str = "auto"
    #: Gives a check's warning at once, and not only when the fit ends.
    announce: Callable[[Check], None] = lambda _: None

    @property
    def components(self) -> list[Component]:
        """Those of all the stacks, each once, in order."""
        return list(dict.fromkeys(part for stack in self.stacks for part in stack))

    @property
    def _latent_seed(self) -> int:
        """The paper's N independent draws follow the fit's seed. A quasi-random sample is only a
        rule of integration, and is the same in every fit."""
        return streams.derived(self.runner.seed if self.estimator.draws else 0, "latent sample")

    def target(self, components: Stack) -> Target | None:
        likelihood = self.problem.composite(components, self.estimator, self._latent_seed)
        return None if likelihood is None else Target(self.space, likelihood, self.runner)

    def scores_at(self, stencil: Stencil) -> Callable[[Stack], Summary]:
        at = ScorePoint(stencil, self.estimator, self._latent_seed, self.runner.machine)
        return self.problem.scores_at(at)

    def stage(self, sample: Sample, component: str) -> Cycle:
        """The record of a sample that needed no ABC."""
        return Cycle(
            components=(component,),
            tolerance=0.0,
            acceptance=1.0,
            log_generalised_variance=sample.log_generalised_variance(self.space),
            ess=sample.ess,
            simulations=self.runner.simulations,
            elapsed=self.runner.elapsed,
        )


@dataclass
class Outcome:
    sample: Sample
    ess: float
    point: Floats | None
    #: Fields of the `Record`.
    record: dict[str, Any] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    #: Arrays that later work on the posterior needs.
    kept: dict[str, Floats] = field(default_factory=dict)
