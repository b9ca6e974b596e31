"""The sites at which a user asks for predictions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _labels as labels
from .._base import validate
from .._base.types import Floats, Ints


def new_sites(
    sites: Any, coordinates: Sequence[str], width: int, most: int
) -> tuple[Floats, labels.Index | None]:
    """Their rows, and any labels. A frame's columns are taken by the names of the `coordinates`."""
    if isinstance(sites, Mapping) and coordinates and set(coordinates) <= set(sites):
        sites = np.column_stack([validate.numbers_in(sites[name], "sites") for name in coordinates])
    sites = labels.framed(sites)
    index, names = labels.index_of(sites, coordinates or None), labels.column_names(sites)
    if not coordinates:
        sites = labels.unlabelled(sites)[0]
    if coordinates and index and len(index) <= 1000 and not names and {*coordinates} <= {*index}:
        # One row of a data frame.
        sites, index = [sites[name] for name in coordinates], None
    elif names and coordinates:
        if absent := [name for name in coordinates if name not in names]:
            raise ValueError(
                f"sites has no column {absent[0]!r}; the model's are {list(coordinates)}. "
                "Rename them, or pass .to_numpy() to take the columns in their order"
            )
        sites = sites[list(coordinates)]
    places = validate.numbers_in(sites, "sites")
    if places.ndim == 1:
        places = places[:, None] if width == 1 else places[None]
    if places.ndim != 2 or places.shape[1] != width or not 1 <= len(places) <= most:
        raise ValueError(
            f"sites must have 1 to {most:,} rows of {width} coordinates, not shape {places.shape}"
        )
    return places, index


def compact_parts(places: Floats, most: int) -> list[Ints]:
    """The rows, halved along the widest axis until no part has more than `most`."""
    parts = [np.arange(len(places))]
    while len(parts[0]) > most:
        columns = (places[rows, np.ptp(places[rows], axis=0).argmax()] for rows in parts)
        ordered = [
            rows[np.argsort(column, kind="stable")]
            for rows, column in zip(parts, columns, strict=True)
        ]
        parts = [half for rows in ordered for half in np.array_split(rows, 2) if len(half)]
    return parts
