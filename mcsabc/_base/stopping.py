"""Why a run ended."""

from enum import StrEnum


class Stop(StrEnum):
    """The values are what `Record.stopped` holds, in saved files too."""

    REACHED = "the effective sample size was reached"
    NO_ADAPTATION = "there was no adaptation"
    NO_GAIN = "the last component added did not improve the posterior"
    SETTLED = "the posterior settled with every component in use"
    ACCEPTANCE = "a further cycle would keep few of its proposals"
    TOO_WIDE = "the run ended with a tolerance that still shapes the posterior"
    CYCLES = "the limit on cycles was reached"
    TIME = "the time budget ran out"
    SIMULATIONS = "the simulation budget ran out"
    GAVE_UP = "the sampler gave up"

    @property
    def advice(self) -> str:
        """For a run that this left unfinished."""
        if self is Stop.GAVE_UP:
            return "see its other warnings, or ask for a smaller ess"
        return "allow more with " + (
            "Sampler(cycles=...)" if self is Stop.CYCLES else "budget=Budget(...)"
        )


#: The reasons that leave a run unfinished.
EARLY = (Stop.TOO_WIDE, Stop.CYCLES, Stop.TIME, Stop.SIMULATIONS, Stop.GAVE_UP)
