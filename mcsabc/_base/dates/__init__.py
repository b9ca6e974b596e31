"""The dates of a data set, those that are absent from it, and those that follow it.

`index` takes times from pandas and `timeline` orders them. `spacing` finds their step, with the
help of `months`, `trading_hours` and `zones`.
"""

from .api import coarsest, dates_of, following
from .index import Dates, Stamps, from_text
from .timeline import Calendar, Timeline

__all__ = [
    "Calendar",
    "Dates",
    "Stamps",
    "Timeline",
    "coarsest",
    "dates_of",
    "following",
    "from_text",
]
