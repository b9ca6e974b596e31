"""Importance sampling with a particle filter's likelihood (Tran and others, 2013).

The estimate is unbiased, so the weights are right for any number of particles. That number is set
for each draw, since one parameter value can need a hundred times as many as another.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._base import limits, weighted
from ..._base.space import Space
from ..._base.types import Floats, in_words
from ..._contract.filtering import PARTICLES, Filtering
from ..._engine.runner import Runner
from .clusters import local
from .pool import Pool
from .proposals import FromPrior, Proposal
from .sample import Sample

#: Variances of the log-likelihood: while the posterior is sought, and while it is sampled. The cost
#: of an effective draw is least near 1.
_ROUGH, _FINE = 2.5, 1.1
#: Above this variance an estimate is nearly always far too low, and weights cannot be trusted.
_UNRELIABLE = 4.0
#: The fewest particles of a draw, and the most on average.
_FEWEST, _MOST_TYPICAL = 16, 10_000
#: The most particles of a draw over the median, while the posterior is sought and then sampled.
_RANGE = (8, 100)
#: Of a final proposal's Students. Their tails make them wider than this.
_SCALE = 0.75
#: At this power a posterior is about as much too wide as a proposal should be.
_ARRIVED = 0.6
_ROUNDS, _PAIRS, _FEWEST_EFFECTIVE = 60, 64, 30


@dataclass(frozen=True)
class Runs:
    """Filters, one to a row, with the columns of `Filtering.likelihood`."""

    u: Floats
    particles: Floats
    table: Floats

    @property
    def log_likelihoods(self) -> Floats:
        return self.table[:, 0]

    @property
    def variances(self) -> Floats:
        return self.table[:, 1]

    def __add__(self, other: "Runs") -> "Runs":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Runs(*map(np.concatenate, pairs))


class _Need:
    """Particles times the variance of the log-likelihood, as a regression on the parameters."""

    def __init__(self, runs: Runs, weights: Floats) -> None:
        rows, weights = weighted.thinned(weights, 1000)
        u, logs = runs.u[rows], np.log(np.maximum(runs.variances * runs.particles, 1.0))[rows]
        self._centre = weights @ u
        self._sd = np.sqrt(weights @ (u - self._centre) ** 2 + 1e-280)
        terms = self._terms(u)
        # Cap near the 98th percentile, or a few draws would take most of the time.
        self._range = weighted.quantiles(logs[:, None], weights, [0, 0.98])[:, 0] + [0, 0.7]
        ridge = np.diag(np.arange(terms.shape[1]) > 0) / weighted.effective_size(weights)
        self._slopes = np.linalg.solve(terms.T * weights @ terms + ridge, terms.T * weights @ logs)

    def _terms(self, u: Floats) -> Floats:
        z = 3 * np.tanh((u - self._centre) / self._sd / 3)
        return np.column_stack([np.ones(len(u)), z, z * z / 2])

    def __call__(self, u: Floats) -> Floats:
        return np.asarray(np.exp(np.clip(self._terms(u) @ self._slopes, *self._range)))


def _inflation(gaps: Floats, variances: Floats) -> float:
    """The factor of `variances` at which pairs of log-normal estimates would differ by as large a
    share of their sum. A rare estimate near zero would swamp a variance of logs, yet does little
    harm."""
    factors, normals = np.geomspace(1, 30, 60), special.ndtri((np.arange(32) + 0.5) / 32)
    sds = np.sqrt(np.multiply.outer(factors, variances) / 2)
    expected = np.square(np.tanh(sds[:, :, None] * normals)).mean(axis=(1, 2))
    found = np.nan_to_num(np.tanh(gaps / 2) ** 2, nan=1.0).mean()
    return float(np.interp(found, expected, factors)) if expected[0] > 1e-9 else 1.0


class FilterSampler:
    def __init__(
        self,
        filtering: Filtering,
        space: Space,
        runner: Runner,
        random: np.random.Generator,
        *,
        budgeted: bool = True,
    ) -> None:
        self._evaluate = runner.spend if budgeted else runner.evaluate
        self._filtering, self._space, self._runner, self._random = filtering, space, runner, random
        self._size = 96 * (space.size + 1)
        self._need: _Need | None = None
        #: The real variance over that from uneven weights, which leaves out a state's memory.
        self.inflation = 1.0
        #: The power of the likelihood that the pool has reached.
        self.power = 0.0
        #: How many times the particles that it had, the last round needed: typically, and in all.
        self._shortfalls = (1.0, 1.0)
        #: Whether the pool's filters have the particles for a posterior, and not only for a search.
        self.refined = False
        self._restart()

    def _restart(self) -> None:
        self._pool = Pool(self._space.size)
        self.runs = Runs(self._pool.u, np.empty(0), np.empty((0, 5)))
        self._log_priors = np.empty(0)

    def _particles(self, u: Floats, variance: float) -> Floats:
        assert self._need is not None
        wanted = self._need(u) * self.inflation / variance
        # To meet the limit on particles, reduce the largest counts first.
        most = min(_RANGE[variance <= _FINE] * max(np.median(wanted), _FEWEST), limits.PARTICLES)
        self._shortfalls = (np.median(wanted) / _MOST_TYPICAL, wanted.mean() / _MOST_TYPICAL)
        while np.minimum(wanted, most).mean() > _MOST_TYPICAL:
            most = max(most / 1.5, _MOST_TYPICAL)
        return np.ceil(np.clip(wanted, _FEWEST, most))

    def _run(self, u: Floats, particles: Floats) -> Runs:
        """The leading rows, as far as the budget allows. Those outside the prior are not run."""
        inside = np.flatnonzero(np.isfinite(self._space.log_prior(u)))
        table, end = np.tile([-np.inf, 0, 0, 0, -1], (len(u), 1)), len(u)
        if len(inside):
            task = self._filtering.likelihood(int(particles[inside].mean()))
            theta = self._space.theta(u[inside]) | {PARTICLES: particles[inside]}
            found = self._evaluate(task, theta)
            table[inside[: len(found)]] = found
            end = end if len(found) == len(inside) else int(inside[len(found)])
        return Runs(u[:end], particles[:end], table[:end])

    def _draw(
        self, proposal: Proposal, size: int, particles: float | None, variance: float
    ) -> None:
        u = proposal.sample(size, self._random)
        counts = self._particles(u, variance) if particles is None else np.full(size, particles)
        self._runner.progress.stage(f"filters of {counts.mean():.0f} particles", size)
        new = self._run(u, counts)
        self._pool.add(proposal, new.u)
        self.runs += new
        self._log_priors = np.append(self._log_priors, self._space.log_prior(new.u))

    def log_weights(self, power: float = 1.0, *, bias_corrected: bool = False) -> Floats:
        """`bias_corrected` ones undo the usual shortfall of a noisy estimate, so that the places
        where the filter does badly are not forgotten."""
        values = self.runs.log_likelihoods
        if bias_corrected:
            values = values + np.minimum(self.inflation * self.runs.variances, 2 * _UNRELIABLE) / 2
        logs = self._log_priors + power * values - self._pool.log_intensities
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _sample(self) -> Sample:
        """A few draws with all the weight would pass for a sharp posterior, so they are spread."""
        weights = weighted.tempered(self.log_weights(), _FEWEST_EFFECTIVE)
        real = weighted.effective_size(weighted.normalised(self.log_weights()))
        noise = 1 / real - float(weights @ weights)
        return Sample(self.runs.u[weights > 0], weights[weights > 0], noise=max(noise, 0.0))

    def _learn(self, widening: float) -> Proposal:
        """Refits the need for particles, and returns a proposal."""
        weights = weighted.tempered(
            self.log_weights(self.power, bias_corrected=True), self._size / 4
        )
        self._need = _Need(self.runs, weights)
        weights = weighted.tempered(self.log_weights(self.power), self._size / 4)
        Sample(self.runs.u, weights).keep(self._space, self._runner)
        return local(Sample(self.runs.u, weights), widening, self._random)

    def _start(self) -> None:
        """Draws from the prior, with ever more particles until enough filters survive."""
        for step in range(4):
            self._draw(FromPrior(self._space), 2 * self._size, _FEWEST * 7**step, math.inf)
            alive = np.isfinite(self.log_weights()).sum()
            if alive >= self._size / 8 or self._runner.spent:
                break
        if alive < 2 + self._space.size:
            raise ValueError(self._why_impossible())

    def _why_impossible(self) -> str:
        table, theta = self.runs.table, self._space.theta(self.runs.u)
        if (table[:, 4] >= 0).mean() > 0.5:
            row = int(np.argmax(table[:, 4] >= 0))
            return (
                f"the model's log_density, or its state, is NaN at position {table[row, 4]:.0f} "
                f"for {in_words(theta, row)}, and for most other draws from the prior"
            )
        return (
            "the particle filter degenerates: for nearly every draw from the prior, log_density is "
            f"-inf for all particles by position {table[:, 2].max():.0f}. Either the data up to "
            "there are impossible under the model, or its observations have too little noise"
        )

    def _raise_power(self) -> None:
        """As far as leaves enough effective draws to fit the next proposal."""
        power = 1.0
        while power > max(self.power, 1e-200):
            weights = weighted.normalised(self.log_weights(power))
            if (
                weighted.effective_size(weights)
                >= min(self._size, int(np.count_nonzero(weights))) / 4
                > 4
            ):
                break
            power *= 0.8
        self.power = max(power, self.power)

    def _calibrate(self) -> None:
        """Runs the filter twice at some draws, to see how noisy it really is."""
        rows = weighted.resample(weighted.normalised(self.log_weights()), _PAIRS, self._random)
        u = np.repeat(self.runs.u[rows], 2, axis=0)
        runs = self._run(u, self._particles(u, _FINE))
        if len(runs.u) == len(u):
            gaps = np.diff(runs.log_likelihoods.reshape(-1, 2))
            self.inflation = _inflation(gaps, runs.variances)

    @property
    def degenerate(self) -> bool:
        return bool(self._shortfalls[0] > 2)

    def unreliable(self) -> Floats:
        """The part of the posterior's weight at each draw whose filter is too noisy to trust."""
        weights = weighted.tempered(self.log_weights(bias_corrected=True), _FEWEST_EFFECTIVE)
        return weights * (self.degenerate | (self.inflation * self.runs.variances > _UNRELIABLE))

    def explore(self) -> Sample:
        """A rough posterior, reached from the prior through rising powers of the likelihood."""
        self._start()
        particle_multiplier = 1.0
        for _ in range(_ROUNDS):
            before = self.power
            self._raise_power()
            if before >= _ARRIVED or self._runner.spent or self.degenerate:
                break
            # A filter that has collapsed is noisier than its weights show, and the power stalls.
            particle_multiplier *= 3 if self.power < 1.5 * before else 1
            self._draw(
                self._learn(1.3),
                self._size,
                None,
                _ROUGH / min(particle_multiplier * self.power, 1.0),
            )
        return Sample(self.runs.u, weighted.tempered(self.log_weights(), self._size / 8))

    def reach(self, goal: int) -> Sample:
        """After `explore`, whose draws are too noisy to keep unless there can be no others."""
        if not (self._runner.spent or self.degenerate):
            self.power = 1.0
            proposal = self._learn(_SCALE)
            self._calibrate()
            if self.inflation > 1.5:
                self._calibrate()
        if self._runner.spent or self.degenerate:
            return self._sample()
        rough = copy.copy(self)
        self._restart()
        self.refined = True
        size = int(np.clip(goal / 2, self._size, 2 * self._size))
        for _ in range(_ROUNDS):
            self._draw(proposal, size, None, _FINE)
            done, alive = len(self.runs.u), np.isfinite(self.log_weights()).sum()
            if alive < self._size / 8:
                self.runs, self._pool, self._log_priors = rough.runs, rough._pool, rough._log_priors
                self._shortfalls, self._need, self.refined = rough._shortfalls, rough._need, False
                return self._sample()
            sample = self._sample()
            # Stop early if the filter degenerates: more draws would not help.
            hopeless = self.degenerate or (done > 3 * self._size and self.unreliable().sum() > 0.15)
            stuck = hopeless or done > (8 if self._shortfalls[1] > 1 else 60) * max(goal, 500)
            if sample.ess >= goal or self._runner.spent or stuck:
                break
            proposal = self._learn(_SCALE)
            size = int(
                np.clip(0.9 * done * (goal / sample.ess - 1), 0.1 * done, max(goal, done / 3))
            )
        return sample
