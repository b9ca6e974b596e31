"""How well a fit predicts each part of its data, allowing for having been fitted to them."""

import math
from typing import NamedTuple

import numpy as np

from .._base import streams, weighted
from .._base.types import Floats, Mask, central, rows_in, take
from .._engine.machine import local_machine
from .._engine.runner import Runner
from .._inference.sampling.mode import find_modes
from .._inference.sampling.target import Target
from .fitted import Fitted

#: Posterior draws: the fewest and the most, and between those, times the parts.
_FEWEST, _MOST, _WORK = 32, 256, 2e7
#: Log densities that are held at once.
_HELD = 2**23
#: Of the differences of a composite likelihood, in its own standard deviations.
_STEP = 0.2


class Scored(NamedTuple):
    scores: Floats
    #: What the log evidence gains if the other parts are left out, and its standard error.
    given: float = 0.0
    error: float = 0.0


class Scorer:
    def __init__(self, posterior: Fitted) -> None:
        self._posterior, self._machine = posterior, local_machine()
        self._problem = posterior._model()._bind(posterior.data)
        centre, particles = (
            central(posterior._theta(_MOST, None)),
            posterior.record.details.get("particles", 0),
        )
        self._around = centre, int(particles), self._machine
        self._pointwise = self._problem.pointwise(*self._around)
        self.kind, self.composite = self._pointwise.kind, self._pointwise.composite is not None
        self._central = self._pointwise.terms(centre, self._machine)[0]
        #: The parts that the model describes.
        self.parts: Mask = ~np.isnan(self._central)

    def __call__(self, parts: Mask) -> Scored:
        return Scored(self._takeuchi()[parts]) if self.composite else self._watanabe(parts)

    def _watanabe(self, parts: Mask) -> Scored:
        """The log of each part's mean density, less the variance of its log (WAIC)."""
        count = int(np.clip(_WORK / len(parts), _FEWEST, _MOST))
        theta, step = self._posterior._theta(count, None), 16 * max(_HELD // len(parts) // 16, 1)
        # A part that another model does not see must not inform this one's state either.
        fewer = self.parts & ~parts
        common = self._problem.without(fewer).pointwise(*self._around) if fewer.any() else None
        base = np.nan_to_num(self._central[parts], neginf=0.0)
        logs, sums, squares, rest = np.full(len(base), -np.inf), 0 * base, 0 * base, []
        for start in range(0, rows_in(theta), step):
            rows = take(theta, slice(start, start + step))
            whole = self._pointwise.terms(rows, self._machine)
            terms = (common.terms(rows, self._machine) if common else whole)[:, parts]
            left = whole[:, self.parts].sum(axis=1) - terms.sum(axis=1)
            # A particle filter can die at a draw that the posterior allows.
            gaps = terms[np.isfinite(left)] - base
            logs = np.logaddexp(logs, weighted.log_sum(gaps)) if len(gaps) else logs
            sums, squares = sums + gaps.sum(axis=0), squares + np.square(gaps).sum(axis=0)
            rest += left[np.isfinite(left)].tolist()
        if (kept := len(rest)) < count / 2:
            raise ValueError("the data's density is not finite at most of the posterior's draws")
        scores = base + logs - math.log(kept) - (squares - sums**2 / kept) / (kept - 1)
        weights = weighted.normalised(-np.array(rest))
        given = float(weighted.log_sum(-np.array(rest))) - math.log(kept)
        return Scored(scores, given, math.sqrt(weighted.mass_variance(weights)))

    def _takeuchi(self) -> Floats:
        """Each year's composite log-likelihood at the maximum, less its share of tr(H^-1 J)."""
        posterior, likelihood = self._posterior, self._pointwise.composite
        assert likelihood is not None
        space, seed = self._problem.space(posterior.record.fixed), posterior.record.seed
        target = Target(space, likelihood, Runner(self._machine, seed), penalised=False)
        starts = space.unconstrained(posterior.resample(16))
        mode = find_modes(target, streams.generator(seed, "criterion"), further=0, among=starts)[0]
        axes = _STEP * weighted.square_root(mode.covariance).T
        points = mode.point + np.vstack([np.zeros(space.size), axes, -axes])
        terms = self._pointwise.terms(space.theta(points), self._machine)
        if not np.isfinite(terms).all():
            raise ValueError("the composite likelihood is greatest at the edge of what is possible")
        up, down = np.split(terms[1:], 2)
        return np.asarray(terms[0] - np.square((up - down) / (2 * _STEP)).sum(axis=0))
