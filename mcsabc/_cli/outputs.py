"""What the commands print and write."""

import csv
import dataclasses
import io
import json
import os
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base import archive, limits, validate
from .._base.dates import coarsest
from .._contract.extremes import Extremes
from .._results.backtest import Backtest
from .._results.fitted import paths_of
from .._results.posterior import Posterior
from .._results.saving import plain
from ..models import Additive, MaxStable, Model
from . import say

_LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_TAILS = (0.01, 0.05, 0.5, 0.95, 0.99)
#: A long series gets fewer paths, so that they hold about this many values.
_PATH_VALUES = 30_000_000
_Columns = Sequence[tuple[str, Iterable[Any]]]


def check_destinations(arguments: Namespace) -> None:
    """Fail before the work if a result could not be written, or would replace another file."""
    inputs = {"the input": getattr(arguments, "files", None) or [arguments.file]}
    inputs |= {
        f"--{key}": [getattr(arguments, key, None)] for key in ("stations", "future", "predict")
    }
    edges = (word for words in getattr(arguments, "areas", None) or () for word in words)
    inputs["the edges"] = [word[6:] for word in edges if word.startswith("edges=")]
    taken = {
        os.path.realpath(path): name for name, paths in inputs.items() for path in paths if path
    }
    for option in ("checkpoint", "out", "plot", "path"):
        if (path := getattr(arguments, option, None)) is None:
            continue
        real = os.path.realpath(path)
        if real in taken:
            raise ValueError(f"--{option} {path} would overwrite {taken[real]}")
        taken[real] = f"--{option}"
        if path.exists() and not path.is_file():
            raise ValueError(f"--{option} {path} is a directory or a device, not a file")
        try:
            tempfile.TemporaryFile(dir=os.path.dirname(real)).close()
        except OSError as error:
            raise ValueError(f"--{option} {path} cannot be written: {error.strerror}") from None


def _check_additive(arguments: Namespace, model: Model | None) -> None:
    asked = [f"--{key}" for key in ("effect", "predict") if getattr(arguments, key)]
    if not isinstance(model, Additive):
        if asked:
            raise ValueError(f"{asked[0]} is for additive")
    elif arguments.forecast is not None or arguments.future:
        raise ValueError("to forecast with additive, pass the later rows as --predict FILE")
    elif len(asked) > 1 or (asked and not (arguments.path or arguments.plot)):
        raise ValueError("pass one of --effect and --predict, with --path or --plot to show it")
    elif arguments.effect:
        validate.one_of(arguments.effect, "--effect", model._terms)


def check_results(arguments: Namespace, model: Model | None) -> None:
    """Fail before the work if the model has no such result."""
    _check_additive(arguments, model)
    if arguments.ratios and not (model and model._ratios()[1]):
        raise ValueError("--ratios needs a covariate, in a model of counts or successes")
    if arguments.forecast is not None:
        validate.whole(arguments.forecast, "--forecast", 1, limits.LAG)
        if not (arguments.path or arguments.plot):
            raise ValueError("--forecast continues --path or --plot, so pass one of them")
    if arguments.return_level is not None:
        validate.real(arguments.return_level, "--return-level", 1)
        if not (arguments.path or arguments.plot):
            raise ValueError("--return-level is for --path or --plot, so pass one of them")
        if not (isinstance(model, MaxStable) and "shape" in model.names):
            raise ValueError("--return-level needs max-stable with GEV margins")
    elif arguments.path and not paths_of(model, "--path").latent:
        raise ValueError("--path writes return levels for max-stable, so pass --return-level YEARS")
    if arguments.plot:
        from .._results.plots.overview import check_format

        check_format(arguments.plot)


def guarded(name: str) -> str:
    """Marked as text, if a spreadsheet would run it as a formula."""
    runs = name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if runs else name


def unguarded(name: str) -> str:
    return name[1:] if guarded(name[1:]) == name else name


def write_csv(file: IO[str], columns: _Columns) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(guarded(name) for name, _ in columns)
    cells = ((guarded(v) if isinstance(v, str) else v for v in values) for _, values in columns)
    writer.writerows(zip(*cells, strict=True))


def save_csv(path: Path, columns: _Columns) -> None:
    with archive.replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        write_csv(text, columns)
        text.detach()


def as_json(posterior: Posterior) -> str:
    record = dataclasses.asdict(posterior.record)
    rows = zip(posterior.mean(), posterior.sd(), posterior.quantile(_LEVELS).T, strict=True)
    parameters = {
        name: {"mean": mean, "sd": sd, "quantiles": dict(zip(_LEVELS, quantiles, strict=True))}
        for name, (mean, sd, quantiles) in zip(posterior.names, rows, strict=True)
    }
    dates = posterior.dates
    result = {
        "model": record["settings"]["model"],
        "n": np.count_nonzero(~np.isnan(posterior.data)),
        "dates": None if dates is None else coarsest(dates)[[0, -1]].astype(str),
        "parameters": parameters,
        "ess": posterior.ess,
    }
    kept = ("fixed", "method", "route", "seed", "components", "simulations", "elapsed", "warnings")
    return json.dumps(plain(result | {key: record[key] for key in kept}, finite=True), indent=2)


def _save_posterior(posterior: Posterior, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        save_csv(path, list(posterior._columns().items()))
    else:
        posterior.save(path)
    say(f"wrote {path}")


def _observations(
    posterior: Posterior, arguments: Namespace, future: dict[str, Any], length: int
) -> list[tuple[str, Any]]:
    """Further columns for the last rows: the forecast of the observations themselves."""
    if not arguments.forecast or (paths_of(posterior.model, "--path").covariates and not future):
        return []
    found = posterior.forecast(arguments.forecast, **future)
    columns = {f"observation {level:.0%}": found.quantile(level) for level in _TAILS}
    columns["shortfall 1%"] = found.shortfall(0.01)
    return [
        (name, [""] * (length - own.size) + own.ravel().tolist()) for name, own in columns.items()
    ]


def _save_path_and_plot(posterior: Posterior, arguments: Namespace, future: dict[str, Any]) -> None:
    size = min(1000, max(_PATH_VALUES // posterior.data.size, 15))
    paths = posterior.model and posterior.model._paths()
    if arguments.effect:
        parts = [posterior.effect(arguments.effect, size)]
    elif arguments.predict:
        parts = [posterior.predict(**future, size=size)]
    else:
        parts = [posterior.smooth(size)] if paths and paths.latent else []
    if arguments.return_level:
        parts = [posterior.return_level(arguments.return_level)]
    if arguments.forecast:
        parts.append(posterior.forecast(arguments.forecast, latent=True, size=size, **future))
        if parts[-1].dates is None and parts[0].dates is not None:
            say("the dates cannot be continued, so the steps are numbered from 0")
            parts[0] = dataclasses.replace(parts[0], dates=None)
    if arguments.path:
        tables = [part._columns() for part in parts]
        columns: list[tuple[str, Any]] = [
            (key, np.concatenate([table[key] for table in tables])) for key in tables[0]
        ]
        kinds = np.repeat(
            ["smoothed", "forecast"][: len(parts)], [len(table["mean"]) for table in tables]
        )
        last: tuple[str, Iterable[Any]] = ("kind", kinds)
        if isinstance(paths, Extremes):
            last = ("station", paths.stations)
        if not parts[0].labels:
            columns += [last, *_observations(posterior, arguments, future, len(kinds))]
        save_csv(arguments.path, columns)
        say(f"wrote {arguments.path}: {parts[0]._caption()}")
    if arguments.plot:
        from .._results.plots.overview import save_overview

        save_overview(posterior, parts, arguments.plot)
        say(f"wrote {arguments.plot}")


def report(posterior: Posterior, arguments: Namespace, future: dict[str, Any]) -> None:
    # Neither a closed pipe nor a full disk may lose both the table and the file.
    try:
        if arguments.out:
            _save_posterior(posterior, arguments.out)
    finally:
        print(as_json(posterior) if arguments.json else posterior, flush=True)
    if arguments.ratios and not arguments.json:
        print(f"\n{dataclasses.replace(posterior.summary(ratios=True), warnings=())}", flush=True)
    if arguments.path or arguments.plot:
        _save_path_and_plot(posterior, arguments, future)


def report_backtest(found: Backtest, arguments: Namespace) -> None:
    try:
        if arguments.out:
            columns = found._columns(_TAILS) | {"shortfall 1%": found.shortfall(0.01)}
            save_csv(arguments.out, list(columns.items()))
            say(f"wrote {arguments.out}")
    finally:
        own = {key: getattr(found, key) for key in ("horizon", "scores", "breaches", "notes")}
        print(
            json.dumps(plain(own, finite=True), indent=2) if arguments.json else found, flush=True
        )
