"""Coefficients that have normal priors, integrated out of a likelihood that is normal in them.

The sampler then sees only the other parameters, and each of its draws is completed exactly.
"""

import numpy as np

from ..._base.space import Space
from ..._base.types import Floats, Theta, rows_in
from ..._contract.interpolation import Centre, InterpolatedLikelihood


def carried(space: Space, likelihood: InterpolatedLikelihood) -> list[str]:
    """A sampler must be left something to sample."""
    return [name for name in likelihood.linear if space.is_normal(name)][: space.size - 1]


def _roots(grams: Floats) -> Floats:
    """Lower Cholesky factors, from lower triangles; NaN for any that has none."""
    try:
        return np.asarray(np.linalg.cholesky(grams))
    except np.linalg.LinAlgError:
        if len(grams) == 1:
            return np.full(grams.shape, np.nan)
        return np.concatenate([_roots(half) for half in np.array_split(grams, 2)])


def back_substituted(upper: Floats, values: Floats) -> Floats:
    """Solves a triangular system for each row."""
    found = values.copy()
    for k in reversed(range(values.shape[1])):
        later = np.einsum("rj,rj->r", upper[:, k, k + 1 :], found[:, k + 1 :])
        found[:, k] = (found[:, k] - later) / upper[:, k, k]
    return found


class Collapsed:
    """In `space` the carried coefficients stay at their guess. Their departure from it is measured
    by w, along orthonormal directions of the likelihood's coefficients."""

    def __init__(self, whole: Space, likelihood: InterpolatedLikelihood) -> None:
        self.whole, self.likelihood, self.names = whole, likelihood, carried(whole, likelihood)
        self._guess = whole.theta(whole.guess[None])
        self.space = whole.fixing({name: self._guess[name].item() for name in self.names})
        units, moves, normals = self._slopes(self.names)
        # Where all are carried, w can be the departure itself.
        square = moves.shape[0] == moves.shape[1]
        directions, lengths = (None, moves) if square else np.linalg.qr(moves)
        self._directions: Floats | None = directions
        self._to_users = units[:, None] * np.linalg.inv(lengths)
        self._prior = normals @ np.linalg.inv(lengths)
        self._log_scale = float(np.linalg.slogdet(self._prior)[1])

    def _slopes(self, names: list[str]) -> tuple[Floats, Floats, Floats]:
        """A step in each of these; and by columns, what it does to the likelihood's coefficients
        and to the prior's standard normals."""
        units = np.array([self.whole.priors[name].unit for name in names])
        theta = {name: np.repeat(value, len(names) + 1) for name, value in self._guess.items()}
        for k, name in enumerate(names):
            theta[name][k + 1] += units[k]
        moves, normals = self.likelihood.coefficients(theta), self.whole.standardised(theta, names)
        return units, (moves[1:] - moves[0]).T, (normals[1:] - normals[0]).T

    def centre(self, row: Theta) -> Centre:
        free = [name for name in self.likelihood.linear if name in self.whole.names]
        _, moves, normals = self._slopes(free)
        loadings = moves @ np.linalg.inv(normals)
        offset = loadings @ self.whole.standardised(self._guess, free)[0]
        return Centre(row, self.likelihood.coefficients(self._guess)[0] - offset, loadings)

    def conditional(self, theta: Theta, statistics: Floats) -> tuple[Floats, Floats, Floats]:
        """The log marginal likelihood; and U and b, for which ``U w - b`` is standard normal.

        The likelihood and the prior are rows of one least-squares problem in w.
        """
        constant, root = self.likelihood.quadratic(theta, statistics)
        fitted = np.einsum("rij,rj->ri", root[..., :-1], self.likelihood.coefficients(theta))
        design = root[..., :-1] if self._directions is None else root[..., :-1] @ self._directions
        residuals, normals = root[..., -1] - fitted, self.whole.standardised(theta, self.names)
        gram = np.empty((rows_in(theta), len(self.names) + 1, len(self.names) + 1))
        gram[:, :-1, :-1] = design.swapaxes(1, 2) @ design + self._prior.T @ self._prior
        gram[:, -1, :-1] = np.einsum("ri,rij->rj", residuals, design) - normals @ self._prior
        gram[:, -1, -1] = np.square(residuals).sum(axis=1) + np.square(normals).sum(axis=1)
        found = _roots(gram).swapaxes(1, 2)
        upper = found[:, :-1, :-1]
        logs = np.log(np.diagonal(upper, axis1=1, axis2=2)).sum(axis=1)
        return (
            constant + self._log_scale - logs - found[:, -1, -1] ** 2 / 2,
            upper,
            found[:, :-1, -1],
        )

    def completed(self, theta: Theta, statistics: Floats, normals: Floats) -> dict[str, Floats]:
        """With the carried coefficients drawn from these standard normals."""
        _, upper, shifts = self.conditional(theta, statistics)
        w = back_substituted(upper, shifts + normals)
        moves = zip(self.names, self._to_users @ w.T, strict=True)
        return {**theta, **{name: theta[name] + move for name, move in moves}}
