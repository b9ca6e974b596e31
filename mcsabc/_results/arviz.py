"""Export to ArviZ, whose version 1 changed both the container and the call that makes it."""

from typing import Any

import numpy as np

from .. import models
from .._base import validate
from .._base.errors import optional
from .._base.space import with_fixed
from .._base.types import Floats, central
from .._engine.machine import local_machine, serial_blas
from .fitted import Fitted, unused
from .validating import held_out_of


def log_likelihoods(posterior: Fitted, draws: Floats) -> Floats:
    """``log p(row | the other rows, parameters)``, for each of `draws`; NaN for a gap.

    Its inverse is the weight that removes the row from the posterior, which is what ArviZ takes it
    for (Bürkner, Gabry and Vehtari, 2021). A one-step density is not.
    """
    validate.result_size(3 * len(draws) * len(posterior.data), "the log-likelihoods (see size)")
    theta, machine = with_fixed(posterior.names, draws, posterior.record.fixed), local_machine()
    with serial_blas(), np.errstate(all="ignore"):
        if isinstance(model := posterior._model(), models.Equicorrelated):
            # Its rows are independent.
            pointwise = model._bind(posterior.data).pointwise(central(theta), 0, machine)
            return pointwise.terms(theta, machine)
        own = held_out_of(posterior)[1]
        found = np.full((len(draws), len(posterior.data)), np.nan)
        found[:, own.rows] = (predicted := own.predict(theta, None, machine)).log_density
    if np.isnan(predicted.log_density).any() or not predicted.converged:
        raise ValueError("the log-likelihoods cannot be computed at some of the posterior's draws")
    return found


def to_arviz(posterior: Fitted, draws: Floats, further: dict[str, Floats]) -> Any:
    """`draws` are equally weighted. `further` maps groups to their values of the data, with a row
    for each draw."""
    arviz = optional("arviz", "arviz")
    # ArviZ would silently drop a variable that has the name of one of its dimensions.
    names = [
        unused(name, posterior.names) if name in ("chain", "draw") else name
        for name in posterior.names
    ]
    columns = {name: column[None] for name, column in zip(names, draws.T, strict=True)}
    groups: dict[str, dict[str, Floats]] = {"posterior": {}}
    for name, column in columns.items():
        # A slash separates the levels of a netCDF file, and of version 1's tree.
        taken = (*columns, *groups["posterior"])
        groups["posterior"][unused(name.replace("/", "_"), taken) if "/" in name else name] = column
    # ArviZ would count a gap as an observation, and its scores would be NaN.
    data, y = posterior.data, unused("y", posterior.names)
    rows = np.flatnonzero(~np.isnan(data).reshape(len(data), -1).all(axis=1) | (not further))
    groups["observed_data"] = {y: data[rows]}
    groups |= {group: {y: values[None, :, rows]} for group, values in further.items()}
    labels = {}
    if posterior.dates is not None or further:
        axis = unused("row" if posterior.dates is None else "date", posterior.names)
        places = rows if posterior.dates is None else posterior.dates[rows]
        labels = {"coords": {axis: places}, "dims": {y: [axis]}}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
