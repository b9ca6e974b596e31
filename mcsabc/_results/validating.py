"""Predicts each fold from the others.

Given the parameters, the model integrates out its latent values. The parameters come from the
posterior, weighted by ``1 / p(fold | the rest, parameters)`` (Gelfand, Dey and Chang, 1992); or,
where those weights are too uneven, from a refit.
"""

from collections.abc import Iterator

import numpy as np

from .._base import limits, streams, weighted
from .._base.types import Floats, Ints, Theta, central, rows_in, take
from .._contract.held_out import HeldOut, Predicted
from .._contract.model import Problem
from .._engine.machine import local_machine
from .fitted import Fitted
from .held_scores import Scores
from .refitting import Refitter

#: Weights are safe if their effective size is this share of the draws.
SAFE_SHARE = 0.5
#: Draws of the parameters: the fewest and the most, and between those, nominal seconds for them.
_FEWEST, _MOST, _SECONDS = 100, 1000, 3.0
#: Draws of each observation: the fewest and the most, and between those, times the rows.
_FEWEST_VALUES, _MOST_VALUES, _VALUES = 200, 4000, 4e6
#: Draws that are held at once.
_HELD = 2**20


def held_out_of(posterior: Fitted) -> tuple[Problem, HeldOut]:
    problem = posterior._model()._bind(posterior.data)
    return problem, problem.held_out(central(posterior._theta(_FEWEST, None)), local_machine())


def _values_for(rows: int) -> int:
    return int(np.clip(_VALUES / rows, _FEWEST_VALUES, _MOST_VALUES))


def _parts(size: int, draws: int) -> Iterator[slice]:
    step = max(_HELD // draws, 1)
    return (slice(start, start + step) for start in range(0, size, step))


def baseline(data: Floats, exposure: Floats | None, codes: Ints) -> Floats:
    """`Scores` for each row, if the values outside its fold are taken as its draws."""
    sizes = np.ones(len(data)) if exposure is None else exposure
    found = np.full((len(Scores._fields), len(data)), np.nan)
    rows = np.flatnonzero(~np.isnan(data) & (sizes > 0))
    rates, own = data[rows] / sizes[rows], codes[rows] + 1
    # Each fold is a run, and the order follows the values, so that even steps sample them well.
    counts = np.bincount(own)
    order = np.lexsort((rates, own, np.bincount(own, rates)[own] / counts[own]))
    starts = np.full(len(counts), len(rows))
    np.minimum.at(starts, own[order], np.arange(len(rows)))
    wanted, draws = np.flatnonzero(codes >= 0), _values_for(len(rows))
    starts, counts = (np.append(part, np.zeros(codes.max() + 2, int)) for part in (starts, counts))
    for part in _parts(len(wanted), draws):
        some = wanted[part]
        start, count = starts[codes[some] + 1], counts[codes[some] + 1]
        places = ((np.arange(draws)[:, None] + 0.5) / draws * (len(rows) - count)).astype(np.intp)
        values = rates[order[places + count * (places >= start)]] * sizes[some]
        found[:, some] = Scores.of(values, None, data[some])
    return found


class Validator:
    """Its arrays have a column for each row of the data, and `codes` has each one's fold, or -1."""

    def __init__(self, posterior: Fitted, own: HeldOut, codes: Ints, seed: int) -> None:
        self._posterior, self._own, self._seed = posterior, own, seed
        self._machine, self._random = local_machine(), streams.generator(seed, "held out")
        self._codes = codes[own.rows]
        self._sizes = np.bincount(self._codes + 1)[1:]
        self.log_density = np.full(len(codes), np.nan)
        self.scores = np.full((len(Scores._fields), len(codes)), np.nan)
        #: For each fold: its weights' effective share, and whether it was refitted.
        self.shares, self.refitted = np.zeros(len(self._sizes)), np.zeros(len(self._sizes), bool)
        #: Each with the fold that it is about, or -1.
        self.doubts: list[tuple[int, str]] = []

    def _count(self, sizes: list[int]) -> int:
        """Of draws, for folds of these sizes."""
        affordable = _SECONDS / sum(map(self._own.cost, sizes))
        held = limits.RESULT_VALUES / 10 / len(self._codes)
        return int(np.clip(min(affordable, held), _FEWEST, _MOST))

    def _predict(self, theta: Theta, fold: int | None) -> Predicted:
        among = None if fold is None else np.flatnonzero(self._codes == fold)
        found = self._own.predict(theta, among, self._machine)
        if not found.converged:
            doubt = "the latent values' approximation did not converge"
            self.doubts.append((-1 if fold is None else fold, doubt))
        return found

    def _score(self, theta: Theta, found: Predicted, log_weights: Floats, among: Ints) -> None:
        """`log_weights` has a column for each of `among`, or one for them all."""
        log_weights = np.broadcast_to(log_weights, found.mean.shape)
        each = -(-_values_for(len(self._codes)) // rows_in(theta))
        again = np.repeat(np.arange(rows_in(theta)), each)
        for part in _parts(len(among), len(again)):
            rows, (logs, mean, variance) = self._own.rows[among[part]], found[:3]
            logs, mean, sd = logs[:, part], mean[:, part], np.sqrt(variance[:, part])
            # A draw at which the computation failed counts for nothing.
            sound = np.isfinite(log_weights[:, part] + mean + sd) & ~np.isnan(logs)
            weights = np.where(sound, log_weights[:, part], -np.inf)
            weights -= weighted.log_sum(weights)
            self.log_density[rows] = weighted.log_sum(np.where(sound, logs, 0.0) + weights)
            normals = self._random.standard_normal((len(again), len(rows)))
            signals = np.nan_to_num(mean[again] + sd[again] * normals)
            draws = self._own.observe(take(theta, again), signals, among[part], self._random)
            observed = self._posterior.data[rows]
            self.scores[:, rows] = Scores.of(draws, np.exp(weights)[again], observed)

    def reweight(self, refits: int) -> None:
        """Every fold, but for those whose first few weights already claim one of the `refits`."""
        groups = np.flatnonzero(self._sizes > 1).tolist()
        theta = self._posterior._theta(self._count([0, *self._sizes[groups].tolist()]), self._seed)
        whole = self._predict(theta, None)
        alone = np.flatnonzero(np.append(self._sizes, 0)[self._codes] == 1)
        if len(alone):
            columns = slice(None) if len(alone) == len(self._codes) else alone
            logs, mean, variance = (part[:, columns] for part in whole[:3])
            self.shares[self._codes[alone]] = weighted.effective_shares(-logs)
            self._score(theta, Predicted(logs, mean, variance, *whole[3:]), -logs, alone)
        first = slice(_FEWEST // 4)
        for fold in groups:
            if len(self._sizes) <= refits:
                trial = self._predict(take(theta, first), fold).log_likelihood
                self.shares[fold] = weighted.effective_shares(trial - whole.log_likelihood[first])
                if self.shares[fold] < SAFE_SHARE:
                    continue
            found = self._predict(theta, fold)
            log_weights = found.log_likelihood - whole.log_likelihood
            self.shares[fold] = weighted.effective_shares(log_weights)
            self._score(theta, found, log_weights[:, None], np.flatnonzero(self._codes == fold))

    def refit(self, refitter: Refitter, refits: int) -> None:
        """The unsafe folds, the worst first."""
        unsafe = np.argsort(self.shares, kind="stable")[: (self.shares < SAFE_SHARE).sum()][:refits]
        if not len(unsafe):
            return
        count, priors = self._count(self._sizes[unsafe].tolist()), refitter.priors()
        for fold in unsafe.tolist():
            among, self.refitted[fold] = np.flatnonzero(self._codes == fold), True
            rows, seed = self._own.rows[among], streams.derived(self._seed, "refit", fold)
            self.doubts = [doubt for doubt in self.doubts if doubt[0] != fold]
            try:
                theta, doubts = refitter.draws(priors, rows, count, seed)
            except ValueError as error:
                self.log_density[rows] = self.scores[:, rows] = np.nan
                self.doubts.append((fold, f"no prediction, as the rest cannot be fitted: {error}"))
                continue
            self.doubts += [(fold, f"in the refit, {doubt}") for doubt in doubts]
            self._score(theta, self._predict(theta, fold), np.zeros((count, 1)), among)
