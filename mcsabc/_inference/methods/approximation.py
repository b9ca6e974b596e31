"""What the first step of the default hands to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..._contract.check import Check
from ..._contract.model import Reference
from ..._contract.record import Cycle
from ..checks import Checks
from ..sampling.importance import Evaluated


@dataclass(frozen=True, kw_only=True)
class Approximation:
    """The posterior of a cheap likelihood."""

    sample: Evaluated
    #: That likelihood, in words.
    source: str
    cycles: tuple[Cycle, ...]
    #: The tests of the model's fit.
    checks: Checks | None
    #: The likelihoods that could correct it, the best first.
    references: list[Reference]
    #: Where none of them serves: the route to report, and the check of it; or None if the sample
    #: cannot stand uncorrected.
    alone: tuple[str, Check | None] | None = None
    #: What the evidence may be off by then, besides Monte Carlo error; None if it is unknown.
    evidence_error: float | None = 0.0
    #: Whether simulations of its score can correct it.
    has_score: bool = False
    #: Draws afresh to an effective size, where no proposal could match it.
    redraw: Callable[[int], Evaluated] | None = None
    details: dict[str, float] = field(default_factory=dict)
