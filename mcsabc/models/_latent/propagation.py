"""Expectation propagation (Minka, 2001), for any law and any solver.

Each observation's density p(s), as a function of its signal s, is replaced by a normal EP site
``t(s) = exp(shift s - precision s^2 / 2)``. The sites are right when putting any one p back
changes neither the mean nor the variance of its signal. Laplace's approximation would sit at the
mode, which for small counts is far from the mean.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from ..._base import weighted
from ..._base.kernels import Machine
from ..._base.types import Floats
from .._solvers.solver import Factor, Inverse

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
#: Observations whose quadrature is held at once.
BLOCK = 2**11
#: An EP site's least precision, for an observation that says next to nothing.
_VAGUEST = 1e-8
#: Sweeps end when the next step would move the belief by this Kullback-Leibler divergence. The
#: likelihood is stationary in the EP sites, and its error is under half of this.
_SETTLED, _MOST_SWEEPS = 0.08, 60
#: A coefficient's variance is used as it is, and not only through the likelihood's integral.
_COEFFICIENTS = 20

#: The log densities of a block of observations, from rows of their signals.
LogDensity = Callable[[slice, Floats], Floats]


class Layout(Protocol):
    """Between observations and the latent values that they share, along the last axis."""

    def summed(self, values: Floats) -> Floats: ...

    def spread(self, values: Floats) -> Floats: ...


class EpSites(NamedTuple):
    precisions: Floats
    shifts: Floats

    @staticmethod
    def around(signals: Floats, slopes: Floats, curvatures: Floats) -> "EpSites":
        precisions = np.maximum(curvatures, _VAGUEST)
        return EpSites(precisions, precisions * signals + slopes)

    def logs(self, signals: Floats) -> Floats:
        return np.asarray(signals * (self.shifts - self.precisions * signals / 2))


class Trend(NamedTuple):
    """The signal less the latent value is ``base + design @ c``. The coefficients c are `loadings`
    times standard normals."""

    base: Floats
    design: Floats
    loadings: Floats

    @staticmethod
    def known(base: Floats) -> "Trend":
        return Trend(base, np.empty((len(base), 0)), np.empty((0, 0)))


def tilted(
    density: LogDensity, mean: Floats, variance: Floats, sites: EpSites, block: int = BLOCK
) -> tuple[Floats, Floats, Floats]:
    """Puts each true density in place of its EP site, in a normal belief. Returns the log mean of
    their ratio, the move of the mean, and the new variance."""
    found = np.empty((3, len(mean)))
    for start in range(0, len(mean), block):
        rows = slice(start, start + block)
        sd, (precisions, shifts) = np.sqrt(variance[rows]), (part[rows] for part in sites)
        steps = sd * _NODES[:, None]
        logs = density(rows, mean[rows] + steps)
        logs -= steps * (shifts - precisions * (mean[rows] + steps / 2))
        logs -= (top := logs.max(axis=0))
        total, first, second = (_WEIGHTS * _NODES ** np.arange(3)[:, None]) @ np.exp(logs)
        ratio = np.clip(second / total - (first / total) ** 2, 0.25, 4)
        found[:, rows] = top + np.log(total / _WEIGHTS.sum()), sd * first / total, ratio * sd * sd
    return found[0] - sites.logs(mean), found[1], found[2]


@dataclass(frozen=True)
class Belief:
    """After a sweep. The log-likelihood is ``constant + slope @ c - c @ curvature @ c / 2``."""

    sites: EpSites
    inverse: Inverse
    #: Of each observation's signal.
    mean: Floats
    variance: Floats
    constant: float
    slope: Floats
    curvature: Floats
    #: The change that would match the moments, and how far it would move the belief.
    step: EpSites
    divergence: float

    def stepped(self, share: float = 1.0) -> EpSites:
        pairs = zip(self.sites, self.step, strict=True)
        return EpSites(*(part + share * change for part, change in pairs))

    def improved(self) -> EpSites:
        """A step that no sweep has tried, and so a cautious one."""
        return self.stepped(1.0 if self.settled else 0.5)

    @property
    def settled(self) -> bool:
        return self.divergence <= _SETTLED


@dataclass(frozen=True)
class Propagation:
    """At one value of the parameters."""

    layout: Layout
    prior: Callable[[Floats], Inverse]
    density: LogDensity
    trend: Trend
    machine: Machine

    def _sweep(self, sites: EpSites) -> Belief:
        self.machine.check_time()
        layout, (base, design, loadings) = self.layout, self.trend
        inverse = self.prior(layout.summed(sites.precisions))
        # The latent values are integrated out, which leaves a quadratic in the coefficients.
        shifts, weighed = sites.shifts - sites.precisions * base, sites.precisions * design.T
        latent = layout.spread(inverse.solve(layout.summed(np.vstack([shifts, weighed]))))
        # How each signal follows the coefficients, once the latent values have made up for them.
        remains = design.T - latent[1:]
        curvature = weighed @ remains.T
        lower = np.linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ curvature @ loadings)
        spread = scipy.linalg.solve_triangular(lower, loadings.T, lower=True, check_finite=False)
        follows = spread @ remains
        mean = base + latent[0] + (follows @ shifts) @ follows
        variance = layout.spread(inverse.variances()) + np.einsum("ij,ij->j", follows, follows)

        logs, moved, matched = tilted(self.density, mean, variance, sites)
        gain = np.maximum(1 / matched - 1 / variance, _VAGUEST - sites.precisions)
        step = EpSites(gain, gain * mean + moved * (1 / variance + gain))
        # What is left of the mismatch in the means is a tilt exp(pull s), which costs one solve.
        pull = moved / variance
        pulled = layout.spread(inverse.solve_roughly(layout.summed(pull)))
        logs += sites.logs(base) - pull * (mean - base + moved / 2)
        square = (shifts + 2 * pull) @ latent[0] + pull @ pulled
        constant, slope = (
            logs.sum() + (square - inverse.log_determinant) / 2,
            remains @ (shifts + pull),
        )
        # Small changes at many sites add up in a coefficient, so update its curvature too.
        bend, fitted = (gain * remains) @ remains.T, (follows @ shifts) @ spread
        relative = spread @ bend @ spread.T
        constant += (np.trace(relative) - fitted @ bend @ fitted) / 2
        slope, curvature = slope + bend @ fitted, curvature + bend
        means = pull @ pulled + np.square(follows @ pull).sum()
        variances = np.square(gain * variance).sum() + _COEFFICIENTS * np.square(relative).sum()
        divergence = float(means / 2 + variances / 4)
        return Belief(
            sites, inverse, mean, variance, float(constant), slope, curvature, step, divergence
        )

    def settle(self, start: EpSites, most: int = _MOST_SWEEPS) -> Belief:
        """All the sites move at once, and by less after a step that made matters worse."""
        belief, share = self._sweep(start), 1.0
        for _ in range(most):
            if not belief.divergence > _SETTLED or share < 0.02:
                break
            trial = self._sweep(belief.stepped(share))
            better = trial.divergence < belief.divergence
            share = min(1.5 * share, 1.0) if better else share / 2
            # The divergence need not fall at every step of the way, so a modest rise is accepted.
            belief = trial if trial.divergence < 4 * belief.divergence else belief
        return belief

    def estimates(self, belief: Belief, pairs: int, random: np.random.Generator) -> Floats:
        """The logs of two independent unbiased estimates of the likelihood, for a known trend. Each
        is from that many antithetic pairs of draws from the belief."""
        layout, sites, factor = self.layout, belief.sites, belief.inverse
        assert isinstance(factor, Factor)
        white = factor.whiten(layout.summed(sites.shifts - sites.precisions * self.trend.base))
        mass = sites.logs(self.trend.base).sum() + (white @ white - factor.log_determinant) / 2
        steps = layout.spread(factor.colour(random.standard_normal((2 * pairs, factor.size))))
        logs = np.zeros((2, 2 * pairs))
        for start in range(0, len(belief.mean), BLOCK):
            rows = slice(start, start + BLOCK)
            own = EpSites(*(part[rows] for part in sites))
            for total, sign in zip(logs, (1, -1), strict=True):
                signals = belief.mean[rows] + sign * steps[:, rows]
                total += (self.density(rows, signals) - own.logs(signals)).sum(axis=1)
        halves = weighted.log_sum(logs.reshape(2, 2, pairs).swapaxes(1, 2).reshape(-1, 2))
        return np.asarray(mass + halves - math.log(2 * pairs))
