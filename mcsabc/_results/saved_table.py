"""An `Additive` model as plain values and arrays, and back."""

from typing import Any

import numpy as np

from .. import terms
from .._base.columns import Column, Labels
from ..models import Additive


def describe(model: Additive, arrays: dict[str, Any]) -> dict[str, Any]:
    """For the header. The columns go into `arrays`."""
    columns = []
    for number, (name, own) in enumerate(model._predictor.table.items()):
        labelled = isinstance(own, Labels)
        arrays[f"column_{number}"] = own.codes if isinstance(own, Labels) else own
        kind = [own.levels, own.declared, own.ordered] if isinstance(own, Labels) else None
        columns.append({"name": name} | ({"labels": kind} if labelled else {}))
    options = {key: value for key, value in model._arguments().items() if value is not None}
    options["terms"] = [
        {"name": name, "class": type(term).__name__, "options": term._arguments}
        for name, term in model._terms.items()
    ]
    return {"class": "Additive", "options": options, "columns": columns}


def _column(description: dict[str, Any], values: Any) -> Column:
    if "labels" not in description:
        return np.asarray(values)
    levels, declared, ordered = description["labels"]
    if values.dtype.kind != "i" or not -1 <= values.min() <= values.max() < len(levels):
        raise ValueError(f"the labels of {description['name']} are out of range")
    return Labels(tuple(map(str, levels)), values.astype(np.intp), bool(declared), bool(ordered))


def rebuild(description: dict[str, Any], arrays: dict[str, Any]) -> Additive:
    options, made = dict(description["options"]), {}
    for term in options.pop("terms"):
        if term["class"] not in terms.__all__:
            raise ValueError(f"this release has no term {term['class']!r}")
        given = {key: value for key, value in term["options"].items() if value is not None}
        made[term["name"]] = getattr(terms, term["class"])(**given)
    table = {
        own["name"]: _column(own, arrays[f"column_{number}"])
        for number, own in enumerate(description["columns"])
    }
    return Additive(table or {"": arrays["data"]}, made, **options)
