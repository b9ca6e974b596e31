"""The methods of `fit`. Each has a module here, imported only when it runs."""

import enum
from typing import NamedTuple


class Needs(enum.Enum):
    """What a model must offer; the values complete "the model has no"."""

    SIMULATION = "simulator"
    SUMMARIES = "scores or summaries for ABC"
    COMPOSITE = "composite likelihood"
    EXACT = "likelihood that can be computed"
    PARTICLE_FILTER = "particle filter"


class Takes(enum.Enum):
    """What a method does with `scores`."""

    NOTHING = enum.auto()
    #: Adds the components one at a time, or takes a list of stacks in turn.
    SEQUENCE = enum.auto()
    STACK = enum.auto()
    WEIGHTED_SUM = enum.auto()


class Method(NamedTuple):
    #: A module here and its function from a `Plan` to an `Outcome`.
    module: str
    function: str
    needs: Needs
    takes: Takes


METHODS = {
    "auto": Method("auto", "auto", Needs.SIMULATION, Takes.SEQUENCE),
    "adaptive": Method("abc", "stacked", Needs.SUMMARIES, Takes.SEQUENCE),
    "mcs": Method("abc", "stacked", Needs.SUMMARIES, Takes.STACK),
    "ics": Method("abc", "summed", Needs.COMPOSITE, Takes.WEIGHTED_SUM),
    "composite": Method("quasi", "composite", Needs.COMPOSITE, Takes.WEIGHTED_SUM),
    "calibrated": Method("quasi", "calibrated", Needs.COMPOSITE, Takes.WEIGHTED_SUM),
    "exact": Method("exact", "exact", Needs.EXACT, Takes.NOTHING),
    "pmcmc": Method("pmcmc", "pmcmc", Needs.PARTICLE_FILTER, Takes.NOTHING),
}
