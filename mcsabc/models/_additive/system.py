"""The terms' latent values and the coefficients as one normal vector, seen through a sparse design.

The signals are ``base + A x + X c``, in units of `scale`. The columns of X are orthonormal, since
covariates as they come would make the precision singular, and c is zero at a rough fit.
"""

import itertools
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from ... import _core
from ..._base import kernels, limits, validate
from ..._base.kernels import Machine
from ..._base.types import Floats, Ints, Mask, Theta, rows_in
from ..._contract.hierarchy import NormalPrior
from ..._engine.machine import local_machine
from ..._engine.task import Portable
from .._laws import Law
from .._terms.term import Entries, Structure
from .predictor import Predictor, design_of, for_kernel

#: The precision, for each observation, of a coefficient that is held at a value.
_HELD = 1e10


class Observed(NamedTuple):
    predictor: Predictor
    law: Law
    #: The rows that have a response, and those responses.
    rows: Mask
    values: Floats
    scale: float
    #: The coefficients' names, and their rough fit.
    names: tuple[str, ...]
    guess: Floats

    @property
    def trials(self) -> Floats | None:
        trials = self.predictor.known.trials
        return None if trials is None else trials[self.rows]


class Pairs(NamedTuple):
    """The entries of ``A'TA``, and entries by rows: the products that T multiplies there."""

    entries: Ints
    products: Any


class System(Portable):
    """With no `prior`, each row of parameters holds the coefficients at its own values."""

    def __init__(self, observed: Observed, prior: NormalPrior | None) -> None:
        self.observed, self._prior = observed, prior
        self.free = np.ones(len(observed.names), bool) if prior is None else prior.root.any(axis=0)
        self._start = (
            observed.guess if prior is None else np.where(self.free, observed.guess, prior.mean)
        )
        known, n = observed.predictor.known, len(observed.values)
        columns = np.column_stack(
            [np.ones(n), *(part[observed.rows] for part in known.covariates.values())]
        )
        directions, lengths = np.linalg.qr(columns[:, self.free])
        #: X', and the map from coefficients to c.
        self.full, self._lengths = directions.T * np.sqrt(n), lengths / np.sqrt(n) / observed.scale
        self.base: Floats = known.offset[observed.rows] + columns @ self._start
        self.values = observed.values
        if observed.law.gaussian:
            self.values, self.base = (self.values - self.base) / observed.scale, np.zeros(n)
        self.count = len(self.full)

    @cached_property
    def structures(self) -> dict[str, tuple[int, Structure]]:
        """With where each begins."""
        found = {
            name: effect.structure() for name, effect in self.observed.predictor.effects.items()
        }
        starts = itertools.accumulate((part.size for part in found.values()), initial=0)
        return dict(zip(found, zip(starts, found.values(), strict=False), strict=True))

    @cached_property
    def terms_size(self) -> int:
        """At least 1, since a factor cannot be empty."""
        return max(sum(part.size for _, part in self.structures.values()), 1)

    @property
    def size(self) -> int:
        return self.terms_size + self.count

    @cached_property
    def _layers(self) -> tuple[Ints, Floats]:
        """The columns of A and its values, as layers by rows."""
        rows, n = self.observed.rows, len(self.values)
        columns, values = [np.empty((0, n), np.intp)], [np.empty((0, n))]
        for name, (start, own) in self.structures.items():
            effect = self.observed.predictor.effects[name]
            columns.append(start + own.layers[:, effect.at[rows]])
            values.append((own.signs[:, effect.at] * effect.times)[:, rows])
        return np.vstack(columns), np.vstack(values)

    @cached_property
    def sparse(self) -> Any:
        """A'."""
        (columns, values), n = self._layers, len(self.values)
        places = columns.ravel(), np.tile(np.arange(n), len(columns))
        return scipy.sparse.csr_array((values.ravel(), places), (self.terms_size, n))

    @cached_property
    def _pairs(self) -> Pairs:
        (columns, values), n = self._layers, len(self.values)
        a, b = np.tril_indices(len(columns))
        first, second = columns[a], columns[b]
        keys = np.maximum(first, second) * self.terms_size + np.minimum(first, second)
        # Where two layers share a column, the diagonal gets both a * b and b * a.
        products = values[a] * values[b] * np.where((first == second) & (a != b)[:, None], 2, 1)
        keys, places = np.unique(keys, return_inverse=True)
        found = (products.ravel(), (places.ravel(), np.tile(np.arange(n), len(a))))
        entries = np.column_stack(np.divmod(keys, self.terms_size))
        return Pairs(entries, scipy.sparse.csr_array(found, (len(keys), n)))

    @cached_property
    def _seen(self) -> Ints:
        """The columns of A that are in use."""
        return np.flatnonzero(np.diff(self.sparse.indptr))

    def _coefficient_entries(self) -> Entries:
        a, b = np.tril_indices(self.count)
        precision = _HELD * len(self.values) * np.eye(self.count)
        if self._prior is not None:
            root = self._prior.root[self.free][:, self.free] @ np.linalg.inv(self._lengths)
            precision = root.T @ root
        return Entries.of(self.terms_size + a, self.terms_size + b, 0, precision[a, b])

    @cached_property
    def pattern(self) -> _core.LatentPattern:
        """The first source is 1."""
        parts, constraints, source = [self._coefficient_entries()], [], 1
        parts += [Entries.of(0, 0, 0)] * (not self.structures)
        for name, (start, own) in self.structures.items():
            rows, columns, sources, multiples = own.entries
            parts.append(Entries(start + rows, start + columns, source + sources, multiples))
            source += self._source_counts[name]
            for places, weights in own.constraints:
                constraints.append(np.bincount(start + places, weights, self.size))
        prior, last = Entries.joined(*parts), self.terms_size + np.arange(self.count)
        border = np.column_stack(
            [np.repeat(self._seen, self.count), np.tile(last, len(self._seen))]
        )
        corner = self.terms_size + np.column_stack(np.tril_indices(self.count))
        if len(border) > limits.FACTOR_ENTRIES:
            raise ValueError(_too_large(len(border)))
        spans = [(start, start + own.size) for start, own in self.structures.values()]
        found = _core.LatentPattern(
            local_machine(1),
            kernels.sites(np.column_stack(prior[:3])),
            np.asarray(prior.multiples, dtype=float),
            kernels.sites(np.vstack([self._pairs.entries, border, corner])),
            np.reshape(constraints, (-1, self.size)),
            max(spans, key=np.ptp, default=(0, 0)),
        )
        if found.entries > limits.FACTOR_ENTRIES:
            raise ValueError(_too_large(found.entries))
        validate.room_for(80 * found.entries, "the terms' sparse factor")
        return found

    @cached_property
    def _source_counts(self) -> dict[str, int]:
        effects = self.observed.predictor.effects
        guesses = {
            name: {part.name: np.array([part.guess]) for part in own.parameters(1.0)}
            for name, own in effects.items()
        }
        return {name: own.sources(guesses[name])[0].shape[1] for name, own in effects.items()}

    @cached_property
    def design(self) -> _core.LatentDesign:
        columns, values = self._layers
        return _core.LatentDesign(
            self.pattern, self.base, kernels.sites(columns.T), values.T, self.full.T
        )

    @cached_property
    def kernel(self) -> _core.Observed:
        design = design_of(len(self.values), self.observed.trials)
        return _core.Observed(design, kernels.singles(self.values))

    def densities(self, theta: Theta, machine: Machine) -> _core.Densities:
        rows = for_kernel(self.observed.law, theta, {})
        return _core.Densities(machine.instructions, self.kernel, rows)

    def signals(self, latent: Floats) -> Floats:
        """Less the base."""
        return np.asarray(
            self.sparse.T @ latent[: self.terms_size] + latent[self.terms_size :] @ self.full
        )

    def adjoint(self, values: Floats) -> Floats:
        return np.append(self.sparse @ values, self.full @ values)

    def information(self, precisions: Floats) -> Floats:
        """The entries that observations of these precisions add to the latent vector's."""
        weighed = self.full * precisions
        border, corner = (self.sparse @ weighed.T)[self._seen], weighed @ self.full.T
        parts = (
            self._pairs.products @ precisions,
            border.ravel(),
            corner[np.tril_indices(self.count)],
        )
        return np.concatenate(parts)

    def variances(self, covariances: Floats) -> Floats:
        """Of the signals, from the latent vector's covariance at those entries."""
        entries, products = self._pairs
        pairs, border, lower = np.split(
            covariances, np.cumsum([len(entries), len(self._seen) * self.count])
        )
        cross, corner = np.zeros((self.terms_size, self.count)), np.zeros((self.count, self.count))
        cross[self._seen], corner[np.tril_indices(self.count)] = (
            border.reshape(len(self._seen), self.count),
            lower,
        )
        mixed = 2 * (self.sparse.T @ cross).T + (corner + np.tril(corner, -1).T) @ self.full
        own = products.T @ (pairs * np.where(entries[:, 0] == entries[:, 1], 1, 2))
        return np.asarray(own + np.einsum("kr,kr->r", mixed, self.full))

    def means(self, theta: Theta) -> Floats:
        """Rows of the prior mean of c."""
        if self._prior is None:
            values = np.column_stack([theta[name] for name in self.observed.names])
        else:
            values = np.tile(self._prior.mean, (rows_in(theta), 1))
        moves = (values - self._start)[:, self.free]
        return np.asarray(np.einsum("rj,kj->rk", moves, self._lengths))

    @cached_property
    def _log_scale(self) -> float:
        """The log determinant of the prior precision of c."""
        if self._prior is None:
            return self.count * float(np.log(_HELD * len(self.values)))
        parts = self._prior.root[self.free][:, self.free], self._lengths
        return 2 * float(np.linalg.slogdet(parts[0])[1] - np.linalg.slogdet(parts[1])[1])

    def points(self, theta: Theta, weights: Floats) -> tuple[kernels.Points, Floats]:
        """With half the log determinant of each prior precision."""
        predictor, count = self.observed.predictor, rows_in(theta)
        sources, logs = [np.ones((count, 1))], np.full(count, self._log_scale)
        for name, effect in predictor.effects.items():
            own, log = effect.sources(predictor.own(name, theta, self.observed.scale))
            sources, logs = [*sources, own], logs + log
        return (np.hstack(sources), self.means(theta), weights), logs / 2

    @cached_property
    def _inverse_lengths(self) -> Floats:
        return np.asarray(np.linalg.inv(self._lengths))

    def coefficients(self, latent: Floats) -> Floats:
        """In users' units, from rows that end with c."""
        found = np.tile(self._start, (len(latent), 1))
        own = latent[:, latent.shape[1] - self.count :]
        found[:, self.free] += np.einsum("rj,kj->rk", own, self._inverse_lengths)
        return found

    def effects(self, latent: Floats) -> dict[str, Floats]:
        """In users' units, from rows of the latent vector."""
        return {
            name: self.observed.scale * own.effects(latent[:, start : start + own.size])
            for name, (start, own) in self.structures.items()
        }


def _too_large(entries: int) -> str:
    return (
        f"the terms are so entangled that their factor would hold {entries:,} values; the limit is "
        f"{limits.FACTOR_ENTRIES:,}. Drop a term that crosses the others, or take coarser levels"
    )
