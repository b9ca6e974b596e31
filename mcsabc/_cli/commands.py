"""One function for each command; each returns the exit code."""

import contextlib
import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._backtest import backtest
from .._base import validate
from .._base.dates import coarsest
from .._base.errors import McsabcWarning, optional
from .._base.priors import describe
from .._contract.settings import Budget
from .._experiments import command as studies
from .._fit import fit
from .._results.comparison import compare
from .._results.posterior import load
from .._results.saving import plain
from ..models import MaxStable
from . import inputs, outputs, priors, say

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """A Dask client, or None without an address."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise ValueError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    distributed = optional("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise OSError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        workers = len(client.nthreads())
        say(f"Dask workers at {address}: {workers or 'none yet, so the work will wait for one'}")
        yield client


def _fit(arguments: Namespace) -> int:
    inputs.check_options(arguments)
    prior = priors.parse(arguments.prior, "--prior")
    budget = Budget(simulations=arguments.simulations, seconds=arguments.seconds)
    outputs.check_destinations(arguments)
    table = inputs.read(arguments)
    model, used = inputs.build_model(arguments, table)
    outputs.check_results(arguments, model)
    future = inputs.read_future(arguments, model)
    data = inputs.pick_data(arguments, table, model, used)
    for name, given in prior.items():
        if not isinstance(given, float):
            # SciPy's uniform(a, b) runs from a to a + b, which surprises many.
            low, high = given.support()
            say(f"prior of {name!r}: {describe(given)}, from {low:g} to {high:g}")
    with _cluster(arguments.scheduler) as executor, warnings.catch_warnings(record=True) as raised:
        posterior = fit(
            model,
            data,
            prior=prior,
            method=arguments.method,
            ess=arguments.ess,
            seed=arguments.seed,
            threads=arguments.threads,
            executor=executor,
            checkpoint=arguments.checkpoint,
            budget=budget,
        )
    # On a terminal, the table's own warnings need no echo.
    shown = posterior.record.warnings if sys.stdout.isatty() and not arguments.json else ()
    for message in (str(warning.message) for warning in raised):
        if message not in shown:
            say(f"warning: {message}")
    outputs.report(posterior, arguments, future)
    return 0


def _backtest(arguments: Namespace) -> int:
    inputs.check_options(arguments)
    prior = priors.parse(arguments.prior, "--prior")
    outputs.check_destinations(arguments)
    if arguments.plot:
        from .._results.plots import overview

        overview.check_format(arguments.plot)
    model, used = inputs.build_model(arguments, table := inputs.read(arguments))
    data, start = inputs.pick_data(arguments, table, model, used), arguments.start
    options = {key: getattr(arguments, key) for key in ("horizon", "time", "seed", "threads")}
    with _quiet_on_a_terminal(arguments):
        start = int(start) if start.removeprefix("-").isdecimal() else start
        found = backtest(model, data, start=start, prior=prior, **options)
    outputs.report_backtest(found, arguments)
    if arguments.plot:
        overview.save_result(found, arguments.plot)
        say(f"wrote {arguments.plot}")
    return 0


@contextlib.contextmanager
def _quiet_on_a_terminal(arguments: Namespace) -> Iterator[None]:
    """For a table that carries its warnings, which then need no echo."""
    with warnings.catch_warnings():
        if sys.stdout.isatty() and not arguments.json:
            warnings.simplefilter("ignore", McsabcWarning)
        yield


def _show(arguments: Namespace) -> int:
    outputs.check_destinations(arguments)
    posterior = load(arguments.file)
    outputs.check_results(arguments, posterior.model)
    future = inputs.read_future(arguments, posterior.model)
    outputs.report(posterior, arguments, future)
    return 0


def _compare(arguments: Namespace) -> int:
    outputs.check_destinations(arguments)
    if arguments.plot:
        from .._results.plots import overview

        overview.check_format(arguments.plot)
    paths = arguments.files
    if len(set(paths)) < len(paths):
        raise ValueError("a file is named twice")
    short = len({path.stem for path in paths}) == len(paths)
    fits = {path.stem if short else str(path): load(path) for path in paths}
    with _quiet_on_a_terminal(arguments):
        table = compare(fits)
    print(
        json.dumps(plain(vars(table), finite=True), indent=2) if arguments.json else table,
        flush=True,
    )
    if arguments.plot:
        overview.save_result(table, arguments.plot)
        say(f"wrote {arguments.plot}")
    return 0


def _simulate(arguments: Namespace) -> int:
    inputs.check_options(arguments)
    theta = priors.parse(arguments.theta, "--theta", numbers_only=True)
    outputs.check_destinations(arguments)
    table = None if arguments.file is None else inputs.read(arguments)
    model, used = inputs.build_model(arguments, table)
    n, clustered = arguments.n, arguments.model == "equicorrelated"
    if table is not None and not used and arguments.model != "additive":
        raise ValueError("--design needs columns to use: name them with --sites or --covariate")
    maxima = isinstance(model, MaxStable)
    if (n or not (used or arguments.model == "additive") or maxima) and len(
        n or ()
    ) != 1 + clustered:
        raise ValueError(f"{arguments.model} needs -n {'ROWS COLUMNS' if clustered else 'LENGTH'}")
    seed = validate.seed_or_new(arguments.seed)
    data = model.simulate(theta, tuple(n) if clustered else n and n[0], seed=seed)
    if arguments.seed is None:
        say(f"seed {seed}")
    columns: list[tuple[str, Any]] = list(used.items())
    if table is not None and table.dates is not None and arguments.model != "additive":
        columns.insert(0, ("date", coarsest(table.dates)))
    values = data.astype(np.int64) if (data == np.round(data).clip(0, 2**53)).all() else data
    if isinstance(model, MaxStable):
        columns = [(model._stations.label(k), column) for k, column in enumerate(values.T)]
        columns.insert(0, ("year", np.arange(1, len(values) + 1)))
    elif clustered:
        columns += [(f"value{k}", column) for k, column in enumerate(values.T, 1)]
    else:
        columns.append(("simulated" if "value" in map(str.lower, used) else "value", values))
    if arguments.out:
        outputs.save_csv(arguments.out, columns)
    else:
        outputs.write_csv(sys.stdout, columns)
    return 0


def _reproduce(arguments: Namespace) -> int:
    with _cluster(arguments.scheduler) as executor:
        return studies.run(arguments, executor)


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "fit": _fit,
    "backtest": _backtest,
    "show": _show,
    "compare": _compare,
    "simulate": _simulate,
    "reproduce": _reproduce,
}
