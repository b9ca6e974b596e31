"""The terms given the data, and predictions for any rows."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._base import streams, validate
from ..._base.columns import among, plainly
from ..._base.errors import McsabcWarning
from ..._base.types import Floats, Ints, Theta, central, take
from ..._contract.hierarchy import LANES, NormalPrior
from ..._contract.paths import Labelled, PathDraws, Request, Roles, TablePaths
from ..._engine.machine import local_machine
from ..._engine.task import in_threads
from ..._labels import Index
from .. import _unlike
from .._laws import Law, Units
from .predictor import Known, Predictor, observe
from .problem import AdditiveProblem
from .propagation import Approximations
from .system import Observed, System
from .table import columns_in, complete_rows
from .whitening import Interpolated

_NORMAL, _CHAINS = "conditional simulation", "Hamiltonian Monte Carlo from expectation propagation"
#: Chains that share the draws; their moves before the first; and those at each new parameter value.
_CHAINS_COUNT, _WARM_UP, _MOVES = 8, 10, 3
#: Draws that are held at once, when only their bands are wanted.
_PART_VALUES = 20_000_000


def whitening_for(observed: Observed, theta: Theta) -> Interpolated:
    """For draws of a posterior, each of which holds its coefficients at their values. EP takes
    their spread as their prior, so that its sites are those of the fit."""
    values = np.column_stack([theta[name] for name in observed.names])
    root = np.diag(np.where(np.ptp(values, axis=0) > 0, 0.2 / (values.std(axis=0) + 1e-300), 0.0))
    others = [name for name in theta if name not in observed.names and np.ptp(theta[name]) > 0]
    # Draws from either side of each parameter.
    ends = [np.argsort(theta[name])[[len(values) // 15, -1 - len(values) // 15]] for name in others]
    centre, sides = (
        central({name: theta[name] for name in others or theta}),
        take(theta, np.ravel(ends).astype(int)),
    )
    nodes = {name: np.append(centre.get(name, own[:1]), sides[name]) for name, own in theta.items()}
    loose = Approximations(System(observed, NormalPrior(values.mean(axis=0), root)))
    return loose.around(nodes, local_machine(), System(observed, None))


def latent_draws(own: Interpolated, theta: Theta, seed: int) -> Floats:
    """A row of the latent vector for each of `theta`. A chain keeps its z from one row to the next,
    since z hardly depends on the parameters."""
    count, machine = len(theta["intercept"]), local_machine()
    parts = np.array_split(np.arange(count), min(_CHAINS_COUNT // LANES, count))

    def run(part: int) -> Floats:
        random, rows = streams.generator(seed, "latent", part), parts[part]
        found, chains, steps = np.empty((len(rows), own.size)), None, 2
        for start in range(0, len(rows), LANES):
            # The last batch is filled up with rows that were done.
            places = np.arange(start, start + LANES) % len(rows)
            batch = take(theta, rows[places])
            if own.system.observed.law.gaussian:
                z = random.standard_normal((LANES, own.size))
                found[places] = own.integrals(batch, z, own.size, machine)[:, 1:]
                continue
            if chains is None:
                chains = own.chains(batch, np.zeros((LANES, own.size)), machine)
                steps = chains.warm_up(steps, _WARM_UP, random)
            chains.place(batch, chains.positions())
            for _ in range(_MOVES):
                chains.travel(steps, random)
            found[places] = chains.latent()
        return found

    latent = in_threads(run, range(len(parts)), machine, LANES * own.memory)
    if not np.isfinite(latent).all():
        raise ValueError("the terms cannot be drawn at some of the posterior's parameter values")
    return latent


class AdditivePaths(TablePaths):
    sites = None

    def __init__(self, model: Any, predictor: Predictor, law: Law) -> None:
        self._model, self._predictor, self._law = model, predictor, law
        self.covariates, self.terms = [], list(predictor.terms)
        self._method = _NORMAL if law.gaussian else _CHAINS

    def comparable(self, data: Floats) -> tuple[str, Floats]:
        return self._law.comparable(data, self._predictor.known.trials)

    def _effects(self, request: Request) -> tuple[Theta, dict[str, Floats]]:
        """Calls with the same seed and size get the same draws, so their results are joint."""
        theta, seed = request.parameters(request.size), int(request.random.integers(2**62))
        levels = sum(effect.size for effect in self._predictor.effects.values())
        validate.result_size(request.size * levels, f"{request.size} draws of the terms (see size)")
        if not levels:
            return theta, {}
        if request.memory.get("key") != (seed, request.size):
            observed = AdditiveProblem(
                self._model, self._predictor, self._law, request.data
            ).observed
            with np.errstate(all="ignore"):
                own = whitening_for(observed, request.parameters(max(request.size, 200)))
                effects = own.system.effects(latent_draws(own, theta, seed))
            request.memory.update(key=(seed, request.size), effects=effects)
        return theta, request.memory["effects"]

    def _finish(self, request: Request, theta: Theta, signals: Floats, known: Known) -> PathDraws:
        law = self._law
        if request.latent:
            with np.errstate(over="ignore"):
                quantity, draws = law.quantity, law.natural(signals, Units())
        else:
            quantity = "observation"
            draws = observe(law, theta, signals, known.trials, request.random, local_machine())
        return PathDraws(quantity, draws, self._method, law.gaussian or not self.terms, None)

    def smooth(self, request: Request) -> PathDraws:
        predictor = self._predictor
        validate.result_size(request.size * predictor.length, f"{request.size} draws (see size)")
        theta, effects = self._effects(request)
        signals = predictor.known.regression(theta) + predictor.at_own_rows(effects)
        if (unknown := np.isnan(signals[0])).any():
            message = (
                f"the result is NaN at {validate.positions(unknown)}, where the table has gaps"
            )
            warnings.warn(McsabcWarning(message), stacklevel=3)
        return self._finish(request, theta, signals, predictor.known)

    def replicate(self, request: Request) -> Floats:
        """Every term is drawn afresh, but for its parts that have a very wide prior."""
        predictor, theta = self._predictor, request.parameters(request.size)
        vague = {
            name: own for name, effect in predictor.effects.items() if (own := effect.vague()).size
        }
        theta, fitted = self._effects(request) if vague else (theta, {})
        effects = self._model._fresh(theta, request.random)
        for name, directions in vague.items():
            effects[name] += (directions @ np.linalg.lstsq(directions, fitted[name].T)[0]).T
        signals = predictor.known.regression(theta) + predictor.at_own_rows(effects)
        return self._finish(request, theta, signals, predictor.known).draws

    def effect(self, request: Request, name: str) -> tuple[PathDraws, Labelled]:
        validate.one_of(name, "the term", self.terms or ["(the model has none)"])
        term, effect = self._predictor.terms[name], self._predictor.effects[name]
        draws = self._effects(request)[1][name].copy()
        found = PathDraws(f"effect of {name}", draws, self._method, self._law.gaussian, None)
        return found, Labelled(effect.labels(), term._roles)

    def forecast(
        self, request: Request, steps: int, known: Mapping[str, Any], past: Index | None
    ) -> PathDraws:
        raise ValueError("to forecast an Additive model, give predict() a table of the later rows")

    def labels(self, table: Any = None) -> Labelled:
        terms = self._predictor.terms.values()
        names = list(dict.fromkeys(name for term in terms for name in term._columns))
        own = (self._predictor.table, self._predictor.length)
        columns, length = own if table is None else columns_in(table, names)[:2]
        times = [term._roles.time for term in terms if term._roles.time]
        places = [term._roles for term in terms if term._roles.coordinates]
        found = {name: plainly(columns[name]) for name in names}
        roles = next(iter(places), Roles())._replace(time=next(iter(times), None))
        return Labelled(found or {"row": np.arange(length or 0)}, roles)

    def _new(
        self, request: Request, table: Any, given: Mapping[str, Any]
    ) -> tuple[dict[str, Any], Known]:
        if extra := [name for name, value in given.items() if value is not None]:
            raise ValueError(f"an Additive model takes its {extra[0]} from the table's columns")
        names = self._model._needed(trials=not request.latent)
        columns, length, _ = columns_in(table, names)
        if length is None:
            raise ValueError("table needs a column, so that its rows can be counted")
        complete_rows(columns, np.ones(length, dtype=bool), "fill it in, or drop that row")
        spare = {name: np.ones(length) for name in self._model._needed(trials=True)}
        old, new = self._predictor.known, self._predictor.known_in(spare | columns, length)
        numbers = {name: own for name, own in new.covariates.items() if name in columns}
        _unlike.check_covariates(old.covariates, numbers)
        if self._law.discrete:
            _unlike.check_offset(old.offset, new.offset)
        return columns, new

    def check(self, table: Any) -> None:
        """Refuse a table that `predict` would, before there is a fit to lose."""
        guesses = {part.name: np.full(2, part.guess) for part in self._model._parameters()}
        request = Request(np.empty(0), 2, lambda _: guesses, np.random.default_rng(0), latent=False)
        zeros = {name: np.zeros((2, own.size)) for name, own in self._predictor.effects.items()}
        self._signals(request, guesses, zeros, *self._new(request, table, {}))

    def _signals(
        self,
        request: Request,
        theta: Theta,
        effects: Mapping[str, Floats],
        columns: Any,
        known: Known,
    ) -> Floats:
        predictor, signals = self._predictor, known.regression(theta)
        for name, effect in predictor.effects.items():
            signals += effect.at_rows(
                predictor.own(name, theta), effects[name], columns, request.random
            )
        return signals

    def predict(self, request: Request, sites: Any, known: Mapping[str, Any]) -> PathDraws:
        columns, own = self._new(request, sites, known)
        validate.result_size(
            request.size * len(own.offset), f"{request.size} draws (see size, and predict_bands)"
        )
        theta, effects = self._effects(request)
        return self._finish(
            request, theta, self._signals(request, theta, effects, columns, own), own
        )

    def in_parts(
        self, request: Request, sites: Any, known: Mapping[str, Any]
    ) -> Iterator[tuple[Ints, PathDraws]]:
        """A row's number stands for its site."""
        columns, own = self._new(request, sites, known)
        theta, effects = self._effects(request)
        count = -(-len(own.offset) * request.size // _PART_VALUES)
        for rows in np.array_split(np.arange(len(own.offset)), min(count, len(own.offset))):
            some, given = (
                {name: among(part, rows) for name, part in columns.items()},
                own.among(rows),
            )
            signals = self._signals(request, theta, effects, some, given)
            found = self._finish(request, theta, signals, given)
            yield rows, found._replace(sites=rows[:, None].astype(float))
