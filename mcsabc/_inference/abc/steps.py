"""What the cycles and the last stage of the ABC sampler share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Ints
from ..._contract.record import Cycle
from ..._contract.settings import Sampler
from ...scores._layouts import Component
from ...scores._summary import Summary
from ..misfit import Finding
from ..sampling.proposals import FromPrior, Proposal
from ..sampling.sample import Sample
from . import distance as distances
from .estimate import Estimate
from .population import Experiment, Population, Simulations

Stack = Sequence[Component]

#: Of a proposal's variance over the posterior's.
WIDENING = 2.3
#: The directions that predict the mean do not fix the tails, which the conditional's curvature and
#: landmarks do. This weight is too small to matter until the tolerance is tight.
_OTHER_DIRECTIONS = 0.3
#: Effective draws for each parameter.
_FEWEST_SHAPING = 40


@dataclass(frozen=True)
class State:
    """Where a cycle leaves the sampler."""

    stack: Stack
    experiment: Experiment
    kept: Population
    #: The density that stands in for the prior in the weights of `kept`.
    reference: Proposal
    distance: distances.Distance
    estimate: Estimate
    #: The log generalised variance of the draws on which `distance` was scaled.
    log_volume: float = 0.0
    #: The gaps of the nearest simulations, false matches too, for testing misfit.
    near: Floats | None = None
    #: The misfit of components that were tried and declined.
    declined: Mapping[str, Finding] = field(default_factory=dict)

    def with_nearest(self, pool: Population) -> "State":
        """`near` from the simulations that `kept` was chosen among."""
        lengths = distances.Distance(self.distance.matrix)(pool.gaps[:, self.experiment.columns])
        return replace(self, near=pool.gaps[distances.smallest(lengths, len(self.kept))])


class Steps:
    """`guide` is an approximation of the posterior. It shapes the proposals, and the coordinates
    in which the draws are adjusted."""

    def __init__(
        self,
        simulations: Simulations,
        freeze: Callable[[Stack], Summary],
        settings: Sampler,
        guide: Sample | None = None,
    ) -> None:
        self.simulations, self._piece, self.settings = simulations, freeze, settings
        self.space, self.runner, self.random = (
            simulations.space,
            simulations.runner,
            simulations.random,
        )
        self.guide = guide
        #: A proposal for when the draws are too few to shape one.
        self.fallback: Proposal | None = None
        self.cycles: list[Cycle] = []

    def experiment(self, stack: Stack, also: Stack = ()) -> tuple[Experiment, Ints]:
        """The experiment for `stack`, and the columns of the components that it `also` computes."""
        components = list(dict.fromkeys([*stack, *also]))
        experiment = Experiment.of(self._piece(components), components, stack, self.runner.machine)
        return experiment, experiment.columns_of(also)

    def distance(self, population: Population, columns: Ints, share: float) -> distances.Distance:
        if self.settings.distance == "mahalanobis":
            return distances.mahalanobis(population.gaps[:, columns])
        distance = distances.projected(population.u, population.gaps[:, columns], share)
        return distance.with_all_directions(_OTHER_DIRECTIONS) if self.guide else distance

    def reference(self, proposal: Proposal) -> Proposal:
        """The paper weights by the prior and then adjusts; see `Estimate.of` for the default."""
        return proposal if self.settings.adjustment == "auto" else FromPrior(self.space)

    def estimate(self, population: Population, reference: Proposal, columns: Ints) -> Estimate:
        transport = self.guide.transport if self.guide else None
        return Estimate.of(
            population, reference, columns, self.space, self.settings.adjustment, transport
        )

    def record(self, state: State, acceptance: float) -> State:
        self.cycles.append(
            Cycle(
                components=tuple(component.name for component in state.stack),
                tolerance=float(state.distance(state.kept.gaps[:, state.experiment.columns]).max()),
                acceptance=acceptance,
                log_generalised_variance=state.estimate.log_generalised_variance(self.space),
                ess=state.estimate.ess,
                simulations=self.runner.simulations,
                elapsed=self.runner.elapsed,
            )
        )
        return state

    def widened(self, sample: Sample) -> Proposal:
        """A proposal around `sample`, or around the guide while the two agree: the guide's tails
        are free of the regression's errors, which a proposal would feed back."""
        if self.fallback and sample.ess < _FEWEST_SHAPING * self.space.size:
            return self.fallback
        weights = weighted.tempered(
            np.log(np.maximum(sample.weights, 1e-300)), 30 + 10 * self.space.size
        )
        low, middle, high = weighted.quantiles(sample.u, weights, [0.005, 0.5, 0.995])
        if self.guide is not None:
            below, above = weighted.quantiles(self.guide.u, self.guide.weights, [0.1, 0.9])
            if ((below < middle) & (middle < above)).all():
                return self.near_guide
        shape = Sample(np.clip(sample.u, low, high), weights)
        return shape.proposal(WIDENING, self.random, self.runner.machine)

    @cached_property
    def near_guide(self) -> Proposal:
        assert self.guide is not None
        return self.guide.proposal(WIDENING, self.random, self.runner.machine)
