"""What a fit did."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from .._base.stopping import Stop
from .check import Check


class Route(StrEnum):
    """How a posterior was obtained."""

    SAMPLED = "importance sampling with {reference}"
    EXACT = "importance sampling with the exact likelihood"
    CORRECTED = "{source}, corrected by {reference} at {points} points"
    SIMULATED = "conditional likelihood, corrected by {bias_simulations} simulations"
    UNCHECKED = "{source}, not corrected"
    INTERPOLATED = "importance sampling with {source}"
    NEIGHBOURS = INTERPOLATED + "; {fewer} neighbours change the posterior by {change:.2f} sd"
    FILTERED = "importance sampling with particle filters of about {particles} particles"
    CHAINS = "expectation propagation, corrected by {chains} Markov chains of {iterations} moves"
    ABC = "ABC, with {accepted} of {simulations} simulations accepted"


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """One round of ABC.

    Where the default fit needs no ABC, it records its posterior before and after the correction.
    """

    #: The names of the components in use.
    components: tuple[str, ...]
    #: The largest distance kept. Distances are rescaled whenever the components change, and in
    #: every round of the pooled sampler.
    tolerance: float
    #: The share of this cycle's proposals that was kept.
    acceptance: float
    #: Of the adjusted sample, on the natural scale.
    log_generalised_variance: float
    ess: float
    #: Simulations and seconds since the fit began.
    simulations: int
    elapsed: float


@dataclass(frozen=True, kw_only=True)
class Record:
    """The settings and course of a fit."""

    method: str
    seed: int
    #: The package's version, the model, the priors, the scores and every setting, as plain values.
    settings: dict[str, Any]
    #: The values of the parameters that were not estimated.
    fixed: dict[str, float]
    #: Where the scores were evaluated; empty for a model that has summaries of its own.
    point_estimate: dict[str, float]
    #: How the posterior was obtained and checked, in one line.
    route: str = ""
    #: The names of the components that the posterior rests on.
    components: tuple[str, ...] = ()
    cycles: tuple[Cycle, ...] = ()
    #: Why the run stopped.
    stopped: str = Stop.REACHED.value
    #: Simulated data sets, or likelihood evaluations for the methods that simulate none.
    simulations: int = 0
    elapsed: float = 0.0
    #: For each component and check, the share of simulations more extreme than the data.
    misfit: dict[str, float] = field(default_factory=dict)
    #: For each component, how many times as widely the accepted simulations spread it as
    #: sampling does.
    tolerance_ratios: dict[str, float] = field(default_factory=dict)
    #: For each free parameter, the prior probability of values less likely than the posterior
    #: median.
    prior_levels: dict[str, float] = field(default_factory=dict)
    #: The parameters whose posterior piles up at a bound that only their prior imposes.
    pressed: tuple[str, ...] = ()
    #: Figures particular to the method, such as the number of particles.
    details: dict[str, float] = field(default_factory=dict)
    #: Where a likelihood was sampled: its `log` integral, the `error` of that, and how much the
    #: `vagueness` of default priors took from it. None in a file from before it was kept.
    evidence: dict[str, float] | None = None
    #: The parameters whose default priors took most.
    vague: tuple[str, ...] = ()
    #: What was done to the data, such as sorting it.
    notes: tuple[str, ...] = ()
    #: Every test, with those that did not run. Empty in a file from before they were kept.
    checks: tuple[Check, ...] = ()
    #: The text of those that drew a warning.
    warnings: tuple[str, ...] = ()
