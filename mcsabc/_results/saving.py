"""Posteriors as files. docs/results.md describes the format."""

import dataclasses
import math
import os
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import models
from .._base import archive
from .._contract.catalogue import MODELS
from .._contract.check import Check
from .._contract.record import Cycle, Record
from . import saved_table
from .fitted import Fitted

KIND, VERSION = "mcsabc posterior", 1

_Arrays = dict[str, NDArray[Any]]
#: The only classes that a file can name. Their arguments are data, never code.
BUILT_IN: dict[str, type[models.Model]] = {
    entry.kind: getattr(models, entry.kind) for entry in MODELS.values()
}
_Loaded = typing.TypeVar("_Loaded", bound=Fitted)


def plain(value: Any, *, finite: bool = False) -> Any:
    """Values that JSON can hold. With `finite`, infinities and NaN become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(part, finite=finite) for key, part in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(part, finite=finite) for part in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if finite and isinstance(value, float) and not math.isfinite(value) else value


def _describe(model: models.Model | None, arrays: _Arrays) -> dict[str, Any] | None:
    """The model for the header; its arrays go into `arrays`."""
    if model is None or type(model) not in BUILT_IN.values():
        return None
    if isinstance(model, models.Additive):
        return saved_table.describe(model, arrays)
    options, covariates = {}, []
    for key, value in model._arguments().items():
        if isinstance(value, Mapping):
            covariates, arrays["covariates"] = list(value), np.array(list(value.values()))
        elif isinstance(value, np.ndarray):
            arrays[key] = value
        elif value is not None:
            options[key] = value
    described = {"class": type(model).__name__, "options": options, "covariates": covariates}
    levels = getattr(getattr(model, "_regressors", None), "levels", None)
    return described | {"coordinates": model._coordinates} | ({"levels": levels} if levels else {})


def save(posterior: Fitted, path: str | os.PathLike[str]) -> None:
    arrays: _Arrays = {
        "draws": posterior.draws,
        "weights": posterior.weights,
        "data": posterior.data,
        "prior_curves": np.array([posterior._prior_curves[name] for name in posterior.names]),
    }
    arrays |= {f"kept_{name}": values for name, values in posterior._kept.items()}
    if posterior.dates is not None:
        arrays["dates"] = posterior.dates
    if posterior._steps is not None:
        arrays["steps"] = posterior._steps
    header = {
        "names": posterior.names,
        "ess": posterior.ess,
        "zone": posterior._zone,
        "model": _describe(posterior.model, arrays),
        "record": dataclasses.asdict(posterior.record),
    }
    archive.write(Path(path), KIND, VERSION, plain(header), arrays)


def _typed(value: Any, kind: Any, name: str) -> Any:
    """A value from JSON as the annotation `kind`, or an error."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin is types.UnionType:
        return None if value is None else _typed(value, parts[0], name)
    if kind in (Record, Cycle, Check) and isinstance(value, dict):
        hints = typing.get_type_hints(kind)
        return kind(**{key: _typed(value[key], hints[key], key) for key in hints if key in value})
    if origin is tuple and isinstance(value, list):
        return tuple(_typed(part, parts[0], name) for part in value)
    if origin is dict and isinstance(value, dict):
        return {key: _typed(part, parts[1], name) for key, part in value.items()}
    if kind is float and type(value) in (int, float, bool):
        return float(value)
    if type(value) is not kind:
        raise ValueError(f"{name} is of the wrong type")
    return value


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _floats(arrays: _Arrays, name: str) -> NDArray[np.float64]:
    _require(arrays[name].dtype.kind == "f", f"{name} does not hold real numbers")
    return arrays[name].astype(np.float64)


def _rebuild(description: Any, arrays: _Arrays) -> models.Model:
    name = description["class"]
    _require(name in BUILT_IN, f"this release has no model {name!r}")
    if name == "Additive":
        return saved_table.rebuild(description, arrays)
    arguments = dict(description["options"])
    arguments |= {key: arrays[key] for key in ("sites", "offset", "trials") if key in arrays}
    if description["covariates"]:
        columns = zip(description["covariates"], arrays["covariates"], strict=True)
        arguments["covariates"] = dict(columns)
    model = BUILT_IN[name](**arguments)
    model._coordinates = _typed(description.get("coordinates", []), tuple[str, ...], "coordinates")
    if levels := _typed(description.get("levels", {}), dict[str, tuple[str, ...]], "levels"):
        model._regressors.restore(levels)  # type: ignore[attr-defined]
    return model


def _check_against_model(posterior: Fitted, model: models.Model) -> None:
    """Whatever loads must be safe to hand to the kernels."""
    fixed = posterior.record.fixed
    _require(
        sorted([*posterior.names, *fixed]) == sorted(model.names),
        "the parameters are not the model's",
    )
    for parameter in model._bind(posterior.data).parameters:
        if parameter.name in fixed:
            parameter.checked(fixed[parameter.name])
        else:
            column = posterior[parameter.name]
            inside = parameter.lower <= column.min() and column.max() <= parameter.upper
            _require(inside, f"draws of {parameter.name} lie outside its domain")


def _posterior(header: dict[str, Any], arrays: _Arrays, kind: type[_Loaded]) -> _Loaded:
    names = _typed(header["names"], tuple[str, ...], "names")
    record, ess = _typed(header["record"], Record, "record"), _typed(header["ess"], float, "ess")
    draws, weights, data, curves = (
        _floats(arrays, name) for name in ("draws", "weights", "data", "prior_curves")
    )
    dates = arrays.get("dates")
    _require(0 < len(names) == len(set(names)), "the names are not distinct")
    _require(weights.ndim == 1 and draws.shape == (len(weights), len(names)), "shapes disagree")
    _require(curves.ndim == 3 and curves.shape[:2] == (len(names), 2), "shapes disagree")
    _require(np.isfinite(draws).all() and data.size and data.ndim, "values are missing")
    _require((weights >= 0).all() and abs(weights.sum() - 1) < 1e-6, "weights do not sum to 1")
    _require(0 <= ess < 1e9 and 0 <= record.seed < 2**64, "ess or seed is out of range")
    _require(
        not record.evidence or {"log", "error", "vagueness"} <= set(record.evidence),
        "the evidence is incomplete",
    )
    _require(isinstance(record.settings["model"], str), "the model has no description")
    if dates is not None:
        _require(dates.dtype.kind == "M" and dates.shape == data.shape[:1], "dates do not match")
    steps = _floats(arrays, "steps") if "steps" in arrays else None
    if steps is not None:
        _require(steps.shape == data.shape[:1] and (np.diff(steps) > 0).all(), "steps do not match")
    model = None if header["model"] is None else _rebuild(header["model"], arrays)
    posterior = kind(
        names=names,
        draws=draws,
        weights=weights,
        ess=ess,
        record=record,
        model=model,
        data=data,
        dates=dates,
        _zone=header.get("zone") and _typed(header["zone"], str, "zone"),
        _steps=steps,
        _prior_curves=dict(zip(names, curves, strict=True)),
        _kept={key[5:]: _floats(arrays, key) for key in arrays if key.startswith("kept_")},
    )
    if model is not None:
        _check_against_model(posterior, model)
    return posterior


def read(path: str | os.PathLike[str], kind: type[_Loaded]) -> _Loaded:
    header, arrays = archive.read(Path(path), KIND, VERSION)
    try:
        with np.errstate(all="ignore"):
            return _posterior(header, arrays, kind)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}") from None
    except (ValueError, TypeError, OverflowError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
