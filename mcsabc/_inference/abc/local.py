"""ABC for a user's own summaries, whose posterior may have several modes and curved ridges.

Each round learns a distance, keeps the nearest of all the simulations so far, and adjusts each mode
apart. The tolerance falls as simulations gather and proposals close in.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base import weighted
from ..._base.types import Floats, Ints
from ..sampling.clusters import local, modes_of
from ..sampling.proposals import FromPrior, Mixture, Normal, Proposal, Student
from ..sampling.sample import Sample
from .distance import smallest
from .estimate import Estimate, magnification
from .learning import Learned
from .population import Experiment, Population, Simulations
from .regression import Adjusted, adjust_modes
from .tolerance import ToleranceCheck, check_tolerance

#: Of the window's variance over the posterior's, for each mode.
_WIDENING = 3.0
#: Simulations that teach the distance, at most; and values of summaries that are kept.
_MOST_LEARNED, _MOST_VALUES = 30_000, 20_000_000
#: The distance is learned again from this many times the simulations that are kept.
_NEAR = 6
#: This many of the largest weights are made equal. That disarms a lone false match, and spares a
#: tail or a mode that the window has missed.
_CAPPED = 8
#: The least share of the window that a mode gets, so that its mass can be measured.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Round:
    kept: Population
    estimate: Estimate
    #: For each draw of the estimate.
    modes: Ints
    tolerance: float
    check: ToleranceCheck


def _capped(log_weights: Floats) -> Floats:
    return weighted.normalised(np.minimum(log_weights, np.sort(log_weights)[-_CAPPED:][0]))


class LocalSampler:
    def __init__(self, simulations: Simulations, experiment: Experiment) -> None:
        self._simulations, self._experiment = simulations, experiment
        self._space, self._random = simulations.space, simulations.random
        self._window: Proposal | None = None
        self._proposal: Proposal = FromPrior(self._space)
        self._used: list[tuple[float, Proposal]] = []
        self._pool: Population | None = None
        #: Proposals made, usable or not.
        self.total = 0

    def _gaps(self, population: Population) -> Floats:
        return population.gaps[:, self._experiment.columns]

    def _nearest(self, size: int, count: int) -> tuple[Population, Learned, Floats]:
        new, size = self._simulations.draw(self._experiment, self._proposal, size)
        self._used.append((size, self._proposal))
        self.total += size
        pool = new if self._pool is None else self._pool + new
        recent = pool[np.arange(len(pool))[-int(np.clip(len(new), 2000, _MOST_LEARNED)) :]]
        learned = Learned(recent.u, self._gaps(recent))
        distances = learned.distances(self._gaps(pool))
        self._pool = pool[smallest(distances, max(_MOST_VALUES // pool.gaps.shape[1], 8 * count))]
        # What informs near the data may differ from what does over all the simulations.
        rows = smallest(distances, max(_NEAR * count, min(len(pool) // 5, _MOST_LEARNED)))
        rows = np.flatnonzero(distances <= distances[rows].max())
        pool, distances = pool[rows], distances[rows]
        learned = Learned(pool.u, self._gaps(pool))
        distances = np.hypot(learned.distances(self._gaps(pool)), distances / 2)
        # Ties are all kept: to choose among them would favour some rounds' proposals.
        rows = np.flatnonzero(distances <= distances[smallest(distances, count)].max())
        return pool[rows], learned, distances[rows]

    def step(self, size: int, count: int) -> Round:
        """Simulates `size` more, and keeps `count`."""
        near, learned, distances = self._nearest(size, count)
        kept = self._weighted(near)
        modes = modes_of(Sample(kept.u, self._steady(kept.log_weights)), self._random)
        gaps = self._gaps(kept)
        columns = learned.columns(gaps)

        def checked(moved: Adjusted) -> Round:
            estimate = self._unwindowed(kept, moved, modes)
            rows, u, weights = estimate.numbers, estimate.u, estimate.weights
            left = check_tolerance(
                u, weights, modes[rows], columns[rows], gaps[rows], distances[rows]
            )
            return Round(kept, estimate, modes[rows], float(distances.max()), left)

        adjusted = checked(adjust_modes(self._space, kept.u, columns, kept.weights, modes))
        if adjusted.check.excess <= 1:
            return adjusted
        # A regression's own noise can be enough to blur a thin ridge.
        plain = checked(Adjusted(kept.u, np.zeros(len(kept)), 0.0))
        return plain if plain.check.excess <= 1 else adjusted

    def _log_window(self, u: Floats) -> Floats:
        return self._window.log_density(u) if self._window else np.zeros(len(u))

    def _weighted(self, near: Population) -> Population:
        """As if the prior were narrowed by the window, so that the regression is local."""
        log_weights = self._space.log_prior(near.u) - Mixture(self._used).log_density(near.u)
        return replace(near, log_weights=log_weights + self._log_window(near.u))

    def _unwindowed(self, kept: Population, moved: Adjusted, modes: Ints) -> Estimate:
        inside = np.isfinite(self._space.log_prior(moved.u))
        u = np.where(inside[:, None], moved.u, kept.u)
        before = kept.log_weights + moved.log_factors
        weights = _capped(before - self._log_window(u))
        noise = moved.noise * magnification(
            Sample(u, weighted.normalised(before)), Sample(u, weights)
        )
        if modes.any():
            # Windows of unlike widths lose unlike shares to the tolerance, so the modes get the
            # masses that plain ABC gives them.
            plain, masses = self._plain(kept), np.bincount(modes, weights) + 1e-300
            means = np.array([np.bincount(modes, weights * column) / masses for column in u.T]).T
            weights = weighted.normalised(
                np.log(weights * (np.bincount(modes, plain) / masses)[modes])
            )
            whole = Sample(u, weights)
            squares = (means[modes] - whole.mean) ** 2 / np.maximum(
                np.diag(whole.covariance), 1e-280
            )
            noise += max(float(((plain**2 - weights**2) @ squares).max()), 0.0)
        rows = np.flatnonzero(weights > 1e-200)
        return Estimate(u[rows], weights[rows], rows, noise=noise)

    def _plain(self, kept: Population) -> Floats:
        return _capped(kept.log_weights - self._log_window(kept.u))

    def _steady(self, log_weights: Floats) -> Floats:
        return weighted.tempered(log_weights, 100 + 30 * self._space.size)

    def close_in(self, last: Round) -> None:
        """The window is smooth, so that a regression can follow the draws. The proposal goes
        wherever draws from within it are accepted."""
        u, weights = last.estimate.u, self._steady(np.log(last.estimate.weights))
        whole = Sample(u, weights)
        parts: list[tuple[float, Proposal]] = [
            (0.1, Student(whole.mean, _WIDENING * whole.covariance)),
        ]
        for mode in np.unique(last.modes):
            rows = last.modes == mode
            if (mass := float(weights[rows].sum())) > 1e-100:
                own = Sample(u[rows], weights[rows] / mass)
                enough = weighted.effective_size(own.weights) > 3 * self._space.size + 5
                covariance = own.covariance if enough else own.covariance + whole.covariance / 10
                parts.append((max(mass, _LEAST_SHARE), Normal(own.mean, _WIDENING * covariance)))
        self._window = Mixture(parts)
        accepted = self._weighted(last.kept)
        # The regression needs draws in the window, and the posterior needs them in its tails.
        shares = self._steady(accepted.log_weights) / 2
        shares[last.estimate.numbers] += weights / 2
        if last.modes.any():
            shares = (2 * shares + self._steady(np.log(self._plain(accepted)))) / 3
        near = local(Sample(accepted.u, shares), 1.2, self._random)
        self._proposal = Mixture(
            [(0.77, near), (0.2, self._window), (0.03, FromPrior(self._space))]
        )
