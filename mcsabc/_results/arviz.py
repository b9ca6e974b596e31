"""Export to ArviZ, whose version 1 changed both the container and the call that makes it."""

from typing import Any

from .._base.errors import optional
from .._base.types import Floats
from .fitted import Fitted, unused


def to_arviz(posterior: Fitted, draws: Floats) -> Any:
    """`draws` are equally weighted."""
    arviz = optional("arviz", "arviz")
    # ArviZ would silently drop a variable that has the name of one of its dimensions.
    names = [
        unused(name, posterior.names) if name in ("chain", "draw") else name
        for name in posterior.names
    ]
    groups = {
        "posterior": {name: column[None] for name, column in zip(names, draws.T, strict=True)},
        "observed_data": {unused("y", posterior.names): posterior.data.copy()},
    }
    labels = {}
    if posterior.dates is not None:
        date = unused("date", posterior.names)
        labels = {
            "coords": {date: posterior.dates},
            "dims": {name: [date] for name in groups["observed_data"]},
        }
    # A slash separates the levels of a netCDF file, and of version 1's tree.
    columns = groups["posterior"]
    groups["posterior"] = {}
    for name, column in columns.items():
        taken = (*columns, *groups["posterior"])
        groups["posterior"][unused(name.replace("/", "_"), taken) if "/" in name else name] = column
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
