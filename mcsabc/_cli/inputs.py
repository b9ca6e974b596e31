"""From options and a file to a model and its data."""

from argparse import Namespace
from typing import Any

import numpy as np

from .. import models
from .._base.columns import column_of, gaps_in, is_missing, plainly
from .._base.types import Floats
from .._contract.catalogue import MODELS
from .._labels import Labelled, index_of
from .._reader import Series, Table, read_table
from .._results.fitted import paths_of
from ..models._extremes import table as maxima_tables
from . import additive, say
from .maxima import pick_maxima, station_names
from .outputs import unguarded

_READING = ("decimal", "date_order", "delimiter", "encoding", "header", "sheet", "missing")
_PLAIN = (
    "errors",
    "leverage",
    "smoothness",
    "family",
    "margins",
    "anisotropic",
    "trend",
    "intercept",
    "ar",
    "ma",
)
_OPTIONS = dict.fromkeys(option for entry in MODELS.values() for option in entry.options)


def check_options(arguments: Namespace) -> None:
    """Refuse what the model would otherwise ignore."""
    name, own = arguments.model, MODELS[arguments.model].options
    for option in _OPTIONS:
        if getattr(arguments, option, None) is not None and option not in own:
            takers = ", ".join(key for key, entry in MODELS.items() if option in entry.options)
            flag = option.replace("_", "-")
            raise ValueError(f"--{flag} does not apply to {name}; it is for {takers}")
    if "sites" in own and not arguments.sites:
        raise ValueError(f"{name} needs the columns of its coordinates, as in --sites x y")
    if "stations" in own and arguments.command != "simulate" and arguments.stations is None:
        raise ValueError(f"{name} needs a file of its stations: pass --stations FILE")
    if getattr(arguments, "prices", False) and (
        {"sites", "offset"} & {*own} or name == "equicorrelated"
    ):
        raise ValueError(f"--prices does not apply to {name}")


def read(arguments: Namespace) -> Table:
    # Only a series that is being fitted has steps in time to leave gaps in.
    stepwise = arguments.command != "simulate" and bool(
        arguments.trend
        or not (arguments.sites or arguments.model in ("equicorrelated", "additive"))
    )
    options = {key: getattr(arguments, key) for key in _READING}
    return read_table(arguments.file, insert_gaps=stepwise, **options)


def read_future(arguments: Namespace, model: models.Model | None) -> dict[str, Any]:
    """The keywords that `forecast` takes from --future, or `predict` from --predict."""
    if arguments.predict:
        table = additive.read_other(arguments, arguments.predict)
        assert isinstance(model, models.Additive)
        model._paths().check(table)
        return {"sites": table}
    if arguments.forecast is None:
        if arguments.future:
            raise ValueError("--future holds the covariates of --forecast, so pass that too")
        return {}
    paths = paths_of(model, "--forecast", spatial=False)
    offset = [arguments.offset or "offset"] * paths.offset
    if arguments.future is None:
        if needed := [*paths.covariates * paths.latent_covariates, *offset]:
            raise ValueError(
                f"--forecast needs --future FILE, with the columns {', '.join(needed)}"
            )
        return {}
    if not (paths.covariates or offset):
        raise ValueError("--future does not apply: the model has no covariates or offset")
    options: dict[str, Any] = {
        key: getattr(arguments, key, None) for key in ("decimal", "date_order", "encoding")
    }
    table = read_table(arguments.future, **options)
    names = {unguarded(name): name for name in table._names()}
    columns: list[Any] = [
        _covariate(table, names.get(name, name))[1] for name in (*paths.covariates, *offset)
    ]
    # Dated rows are matched with the forecast's own dates.
    if table.dates is None:
        columns = [column.values[: arguments.forecast] for column in columns]
        short = len(columns[0]) < arguments.forecast
        if short or any(is_missing(value) for column in columns for value in column):
            raise ValueError(
                f"--future {arguments.future} needs values in its first {arguments.forecast} rows"
            )
    return {
        "covariates": dict(zip(paths.covariates, columns, strict=False)) or None,
        "offset": columns[-1] if offset else None,
    }


def _covariate(table: Table, key: str) -> tuple[str, Labelled]:
    """A column's own name, and its numbers or its text."""
    name = table._name(key)
    values = table._column(name)
    if values.dtype.kind == "O":
        values = np.array([cell and unguarded(cell) for cell in values], object)
    else:
        values = table.series(key).values
    return name, Labelled(values, index_of(table))


def build_model(
    arguments: Namespace, table: Table | None
) -> tuple[models.Model, dict[str, Floats]]:
    """The model, and the columns that went into it."""
    if arguments.model == "additive":
        whole = additive.build(arguments, table)
        return whole, {name: plainly(own) for name, own in whole._predictor.table.items()}
    used: dict[str, Floats] = {}
    maxima = None
    if getattr(arguments, "stations", None) is not None:
        shared = {key: getattr(arguments, key) for key in ("decimal", "encoding")}
        maxima, table = table, read_table(arguments.stations, date_order="none", **shared)

    def source(key: str) -> Table:
        if table is None:
            raise ValueError(f"the column {key!r} must come from a file: pass --design FILE")
        return table

    def use(name: str, values: Any, *, whole: bool) -> None:
        if whole and (gaps := gaps_in(column_of(values, name)).sum()):
            raise ValueError(
                f"column {name!r} is empty in {gaps} of its rows; only data may have gaps"
            )
        used[name] = values

    def column(key: str, *, whole: bool = arguments.command == "simulate") -> Series:
        series = source(key).series(key)
        use(series.column, series.values, whole=whole)
        return series

    def covariate(key: str) -> tuple[str, Labelled]:
        name, own = _covariate(source(key), key)
        use(name, own.values, whole=arguments.command == "simulate")
        # A return has the date of its later price, so without dates the first row goes unused.
        first = bool(getattr(arguments, "prices", False)) and own.labels is None
        return unguarded(name), Labelled(own.values[first:], own.labels)

    plain = {key: getattr(arguments, key) for key in _PLAIN}
    keywords: dict[str, Any] = {key: value for key, value in plain.items() if value is not None}
    if arguments.sites:
        keywords["sites"] = np.column_stack([column(key, whole=True) for key in arguments.sites])
    if arguments.lonlat:
        keywords["coordinates"] = "lonlat"
    if arguments.covariate:
        keywords["covariates"] = dict(map(covariate, arguments.covariate))
    if arguments.offset is not None:
        keywords["offset"] = column(arguments.offset)
    if (trials := arguments.trials) is not None:
        keywords["trials"] = int(trials) if trials.isdecimal() else column(trials)
    if table is not None and "stations" in MODELS[arguments.model].options:
        keywords["stations"] = station_names(table, maxima, list(used))
    model: models.Model = getattr(models, MODELS[arguments.model].kind)(**keywords)
    if arguments.sites:
        model._name_coordinates(list(used)[: len(arguments.sites)])
    return model, used


def pick_data(
    arguments: Namespace, table: Table, model: models.Model, used: dict[str, Floats]
) -> Series | Floats | maxima_tables.Labelled:
    """The observations, with a note of where they came from."""
    if isinstance(model, models.MaxStable):
        return pick_maxima(arguments, table, model)
    columns = arguments.column or []
    if arguments.model == "equicorrelated":
        parts = [table.series(key) for key in columns or table]
        say("\n".join(part.note for part in parts))
        if len(parts) < 2:
            raise ValueError("equicorrelated needs at least two numeric columns")
        return np.column_stack(parts)
    if len(columns) > 1:
        raise ValueError(f"{arguments.model} fits one --column, not {len(columns)}")
    series = table.series(
        columns[0] if columns else None,
        prices=arguments.prices,
        demean=not (arguments.intercept or arguments.covariate),
        exclude=used,
    )
    say(series.note)
    if arguments.prices and arguments.covariate:
        say("--prices leaves the covariates as they are, and the returns their mean")
    if arguments.model.endswith("sv") and not (series.values <= 0).any():
        say("warning: every value is positive, unlike returns; for prices, pass --prices")
    return series
