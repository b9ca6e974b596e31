"""The modes of a target, by Newton's method from several starts at once.

SciPy's optimisers ask for one point at a time and assume double precision. Here a batch of
sixteen costs the same as one, and differences must span the target's own width to rise above
single-precision noise.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base import streams, weighted
from ..._base.space import Space
from ..._base.types import Floats, Ints, Theta
from .target import Target

_ITERATIONS = 60
#: With the cautious step's, these fill one vector of the kernels.
_STEP_LENGTHS = 2.0 ** np.array([3, 2, 1, 0, -1, -2, -4, -6])
#: A search ends when a step gains less log density than this.
_GAIN = 0.03
#: Differences span this many standard deviations, and at most `_WIDEST` on the unconstrained scale.
_SPAN, _WIDEST = 0.4, 0.7
#: Further starts differ from the best by this much in some bounded parameter, unconstrained.
_APART, _FURTHER_STARTS = 1.5, 4
#: Of the further starts whose log density is this far below the best, one at most is tried.
_UNPROMISING = 100.0
#: Within this many standard deviations of a peak, its proposals would find another.
_JOINED = 4.0
#: A mode whose log mass is this far below the greatest has too little to matter.
_NEGLIGIBLE = 9.0


@dataclass(frozen=True)
class Mode:
    point: Floats
    #: The inverse curvature there.
    covariance: Floats
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density + 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    def draws(self, space: Space) -> tuple[Theta, Floats]:
        """From Laplace's approximation, with their weights."""
        normals = streams.generator(0, "laplace").standard_normal((500, space.size))
        u = self.point + normals @ weighted.square_root(self.covariance).T
        return space.theta(u), weighted.even(len(u))

    @functools.cached_property
    def whitening(self) -> Floats:
        """Maps offsets from the point to standard deviations."""
        return np.asarray(np.linalg.inv(weighted.square_root(self.covariance)).T)


def _starts(
    target: Target, random: np.random.Generator, further: int, among: Floats | None
) -> tuple[Floats, Floats]:
    """The best of the model's guess, its surroundings and some draws from the prior; then the best
    that lie well to either side of that in each bounded parameter. With their log densities."""
    space = target.space
    moved = random.random((159, space.size)) < min(1.0, 2.5 / space.size)
    spread = (
        moved
        * random.standard_normal(moved.shape)
        * random.choice([0.5, 1.5, 3.0], (len(moved), 1))
    )
    candidates = np.vstack([space.guess, space.guess + spread, space.sample(32, random)])
    candidates = candidates if among is None else among
    values = target(candidates)
    if not np.isfinite(values.max()):
        raise ValueError(
            "the likelihood is zero or not finite wherever the prior was tried: check that the "
            "priors and any fixed values suit the data's scale and one another"
        )
    order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    offsets = (candidates[order] - candidates[order[0]])[:, space.bounded]
    firsts = np.unique([0, *np.hstack([offsets > _APART, offsets < -_APART]).argmax(axis=0)])
    chosen = order[firsts[: 1 + further]]
    chosen = chosen[: max(2, np.sum(values[chosen] > values.max() - _UNPROMISING))]
    return candidates[chosen], values[chosen]


@functools.cache
def _pairs(size: int) -> tuple[Ints, ...]:
    return np.triu_indices(size, 1)


class _Search:
    """Each iteration asks for `differences`, and then for the `steps` that they suggest."""

    def __init__(self, point: Floats, value: float, covariance: Floats | None = None) -> None:
        self.mode, self.gain, self.done = Mode(point, np.eye(len(point)), value), np.inf, False
        self._axes, self._scaled = 0.05 * np.eye(len(point)), False
        if covariance is not None:
            axes = _SPAN * weighted.square_root(covariance).T
            self._axes = axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True) / _WIDEST, 1)

    def differences(self) -> Floats:
        a, b = _pairs(len(self._axes))
        steps = np.vstack([self._axes, self._axes[a] + self._axes[b]])
        return np.asarray(self.mode.point + np.vstack([steps, -steps]))

    def steps(self, values: Floats) -> Floats:
        point, p = self.mode.point, len(self._axes)
        up, down = (values - self.mode.log_density).reshape(2, -1)
        if not np.isfinite(up + down).all():
            self._axes = self._axes / 4
            return np.empty((0, p))
        (a, b), second = _pairs(p), -(up + down)
        curvature = np.diag(second[:p])
        curvature[a, b] = curvature[b, a] = (second[p:] - second[a] - second[b]) / 2
        bends, directions = np.linalg.eigh(curvature)
        slopes, axes = directions.T @ (up - down)[:p] / 2, directions.T @ self._axes
        # Where the target is flat or convex, pretend a width that the next steps can test.
        widest = _WIDEST / _SPAN / np.maximum(np.linalg.norm(axes, axis=1), 1e-150)
        sds = np.minimum(np.maximum(np.abs(bends), _SPAN**2 / 25) ** -0.5, 2 * widest)
        self.mode = Mode(point, (axes.T * sds**2) @ axes, self.mode.log_density)
        resize = _SPAN * np.minimum(sds, widest)
        self._axes, self._scaled = axes * resize[:, None], bool(np.abs(np.log(resize)).max() < 0.7)
        newton = slopes * sds**2
        moves = np.array([newton, newton / np.maximum(1, np.abs(slopes * sds))]) @ axes
        return np.asarray(point + (_STEP_LENGTHS[:, None] * moves[:, None]).reshape(-1, p))

    def move(self, points: Floats, values: Floats) -> None:
        if len(points):
            self.gain = values.max() - self.mode.log_density
            if self.gain > 0:
                self.mode = Mode(points[values.argmax()], self.mode.covariance, float(values.max()))
            self.done = self.gain < _GAIN and self._scaled

    def has_joined(self, other: "_Search") -> bool:
        """Whether this is climbing the peak that a higher search has all but reached."""
        if not other.gain < 1:
            return False
        offset = (self.mode.point - other.mode.point) @ other.mode.whitening
        return bool(offset @ offset < _JOINED**2)


def _together(target: Callable[[Floats], Floats], batches: Sequence[Floats]) -> list[Floats]:
    ends = np.cumsum([len(batch) for batch in batches])
    return np.split(target(np.vstack(batches)), ends[:-1])


def find_modes(
    target: Target,
    random: np.random.Generator,
    further: int = _FURTHER_STARTS,
    among: Floats | None = None,
) -> list[Mode]:
    """The distinct modes that matter, the one with the most mass first. The searches start from the
    best points `among` those given, if any are."""
    points, values = _starts(target, random, further, among)
    searches = [_Search(point, float(value)) for point, value in zip(points, values, strict=True)]
    for _ in range(_ITERATIONS):
        if not (active := [search for search in searches if not search.done]):
            break
        found = _together(target, [search.differences() for search in active])
        steps = [search.steps(part) for search, part in zip(active, found, strict=True)]
        for search, tried, part in zip(active, steps, _together(target, steps), strict=True):
            search.move(tried, part)
        searches.sort(key=lambda search: -search.mode.log_density)
        target.runner.so_far = functools.partial(searches[0].mode.draws, target.space)
        searches = [
            search
            for k, search in enumerate(searches)
            if not any(map(search.has_joined, searches[:k]))
        ]
    # A search that never settled is on a ridge or against a bound, and has no mass to speak of.
    modes = [search.mode for search in searches if search.done or search is searches[0]]
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass >= modes[0].log_mass - _NEGLIGIBLE] or modes[:1]


def newton_step(target: Target, point: Floats, covariance: Floats) -> Mode:
    """From a point near a mode whose covariance is roughly known."""
    search = _Search(point, float(target(point[None])[0]), covariance)
    if not len(steps := search.steps(target(search.differences()))):
        return find_modes(target, streams.generator(0, "mode"), 0, point[None])[0]
    search.move(steps, target(steps))
    return search.mode


def find_mode(target: Target, random: np.random.Generator) -> Mode:
    """From one start."""
    return find_modes(target, random, further=0)[0]
