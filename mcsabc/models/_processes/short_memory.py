"""ARFIMA(p, r, q): ``y = ar1 y[-1] + ... + u + ma1 u[-1] + ...``, where `u` is ARFIMA(0, r, 0).

Undoing the short-memory filter from a start of zeros gives `u`, plus the response to a state of
max(p, q) values that sums up the past. That changes the covariance of `u` by a matrix of low rank,
so the exact likelihood and exact draws cost O(n log n).
"""

from collections.abc import Iterator

import numpy as np
import scipy

from ... import _core
from ..._base.priors import Parameter
from ..._base.types import Floats, Mask, Theta, rows_in
from . import long_memory
from .long_memory import LongMemory, hosking, marginal_variance
from .process import Batch, Draws, Form, Process, drawn
from .stationarity import Polynomial

#: Roots nearer the unit circle count as on it.
_LARGEST_RADIUS = 0.9999
#: Recursions run until their start has decayed by e to this power.
_DECAY = 25.0


def filtered(values: Floats, moving: Floats, recursive: Floats) -> Floats:
    """Rows of series, or of stacks of them, through ``(1 + moving(B)) / (1 - recursive(B))``."""
    series = values.reshape(len(values), -1, values.shape[-1])
    found = series.copy()
    for lag, weights in enumerate(moving.T, 1):
        found[..., lag:] += weights[:, None, None] * series[..., :-lag]
    flat = found.reshape(-1, values.shape[-1])
    _core.recur(np.repeat(recursive, series.shape[1], axis=0), flat)
    return flat.reshape(values.shape)


class ShortMemory(Process):
    kernel, forms = "given", (Form.FRACTIONAL,)

    def __init__(self, p: int, q: int) -> None:
        self.ar, self.ma = self.reparametrisers = Polynomial("ar", p, 1), Polynomial("ma", q, -1)
        self.order = max(p, q)

    def parameters(self, variance: float) -> list[Parameter]:
        own = LongMemory("sigma2").parameters(variance)
        return [*own, *self.ar.parameters(), *self.ma.parameters()]

    def admissible(self, theta: Theta) -> Mask:
        return np.maximum(self.ar.radius(theta), self.ma.radius(theta)) < _LARGEST_RADIUS

    def check(self, row: Theta) -> None:
        """Of the polynomials that `row` gives whole."""
        for part, word in ((self.ar, "stationary"), (self.ma, "invertible")):
            if part.order and {*part.names} <= {*row} and part.radius(row)[0] >= _LARGEST_RADIUS:
                raise ValueError(
                    f"at these values of {', '.join(part.names)} the series is not {word}"
                )

    def moments(self, theta: Theta, reach: int) -> Floats:
        """For a unit innovation variance and lags h from `-order` to `reach`: the covariances of
        u[0] and u[h], of y[0] and u[h], and of y[0] and y[h]."""
        radius = np.clip(self.ar.radius(theta), 1e-3, _LARGEST_RADIUS)
        # A row's run-in depends on it alone, so its batch cannot change its result.
        runs = 2 ** np.ceil(np.log2(8 * self.order - _DECAY / np.log(radius))).astype(int)
        found = np.empty((3, rows_in(theta), self.order + reach + 1))
        ar, ma = self.ar.coefficients(theta), self.ma.coefficients(theta)
        for run in np.unique(runs).tolist():
            rows, lags = runs == run, np.arange(1.0, reach + run + 1)
            r = theta["r"][rows, None]
            ratios = np.hstack([marginal_variance(r, 1.0), (lags - 1 + r) / (lags - r)])
            plain = np.cumprod(ratios, axis=1, dtype=np.float64)
            plain = np.hstack([plain[:, run:0:-1], plain])
            cross = filtered(plain[:, ::-1], ma[rows], ar[rows])[:, ::-1]
            for k, part in enumerate((plain, cross, filtered(cross, ma[rows], ar[rows]))):
                found[k, rows] = part[:, run - self.order : run + reach + 1]
        return found

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        lags = separations.astype(int)
        own = theta["sigma2"][:, None] * self.moments(theta, int(lags.max()))[2]
        return np.asarray(own[:, self.order + lags])

    def coordinates(self, theta: Theta) -> list[Floats]:
        own = [theta[name] for name in (*self.ar.names, *self.ma.names)]
        return [*LongMemory("sigma2").coordinates(theta), *own]

    def local_variance(self, theta: Theta, near: float) -> Floats:
        return theta["sigma2"]

    def batches(self, theta: Theta, n: int, unit: float, draws: Draws) -> Iterator[Batch]:
        def draw(rows: Theta, randoms: list[np.random.Generator]) -> Floats:
            normals = np.array([random.standard_normal(n + self.order) for random in randoms])
            return np.asarray(
                np.sqrt(rows["sigma2"])[:, None] * Factor(self, rows, n).colour(normals)
            )

        return drawn(draw, theta, unit, draws)


def _products(a: Floats, b: Floats) -> Floats:
    return np.asarray(a @ b.swapaxes(1, 2))


class Factor:
    """The covariance of `n` values for each row of `theta`, with a unit innovation variance."""

    def __init__(self, process: ShortMemory, theta: Theta, n: int) -> None:
        self._ar, self._ma = process.ar.coefficients(theta), process.ma.coefficients(theta)
        self._r, self._n, m = theta["r"][:, None], n, process.order
        self._padded = scipy.fft.next_fast_len(2 * n, real=True)
        self._scales, weights, self._sds = hosking(self._r, marginal_variance(self._r, 1.0), n)
        self._spectrum = scipy.fft.rfft(weights, self._padded)
        plain, cross, own = process.moments(theta, n + m)
        # The state is these multiples of y[0], y[-1], ... and of u[0], u[-1], ...
        steps = np.arange(m)
        loadings = np.concatenate(
            [
                np.pad(part, ((0, 0), (0, 2 * m)))[:, steps[:, None] + steps]
                for part in (self._ar, self._ma)
            ],
            axis=2,
        )
        apart, later = m + steps[:, None] - steps, m + 1 + steps[:, None] + np.arange(n)
        past = np.block([[own[:, apart], cross[:, apart]], [cross[:, apart.T], plain[:, apart]]])
        self._state = _products(loadings @ past, loadings)
        links = loadings @ np.concatenate([cross[:, later], plain[:, later]], axis=1)
        responses = filtered(np.tile(np.eye(m, n), (len(past), 1, 1)), self._ar[:, :0], -self._ma)
        #: How the state enters the innovations of `u`, and then its covariance with them.
        self._low_rank = self._innovations(np.concatenate([responses, links], axis=1))

    def _convolve(self, values: Floats, spectrum: np.ndarray) -> Floats:
        whole = scipy.fft.rfft(values, self._padded) * spectrum[:, None]
        return np.asarray(scipy.fft.irfft(whole, self._padded)[..., : self._n])

    def _innovations(self, u: Floats) -> Floats:
        found = self._convolve(self._scales[:, None] * u, self._spectrum)
        return np.asarray(found / (self._scales * self._sds)[:, None])

    def gram(self, columns: Floats) -> tuple[Floats, Floats]:
        """The log determinants, and the products of rows by `columns` by times under the
        inverse."""
        white, m = self._innovations(filtered(columns, -self._ar, -self._ma)), self._state.shape[1]
        ones = np.broadcast_to(np.eye(m), self._state.shape)
        middle = np.block([[self._state, ones], [ones, 0 * ones]])
        core = np.eye(2 * m) + middle @ _products(self._low_rank, self._low_rank)
        signs, logs = np.linalg.slogdet(core)
        core[~(signs > 0)] = np.nan
        shifts = _products(self._low_rank, white)
        lost = shifts.swapaxes(1, 2) @ np.linalg.solve(core, middle @ shifts)
        return logs + 2 * np.log(self._sds).sum(axis=1), _products(white, white) - lost

    def colour(self, normals: Floats) -> Floats:
        """A series for each row, from `n` and then `order` standard normals."""
        shocks, rest = normals[:, None, : self._n], normals[:, None, self._n :]
        responses, links = np.split(self._low_rank, 2, axis=1)
        variances, axes = np.linalg.eigh(np.nan_to_num(self._state - _products(links, links)))
        state = _products(shocks, links) + _products(
            rest * np.sqrt(variances.clip(0))[:, None], axes
        )
        inverse = long_memory.responses(self._r, self._n)
        scaled = (shocks + state @ responses) * (self._scales * self._sds)[:, None]
        u = self._convolve(scaled, scipy.fft.rfft(inverse, self._padded))[:, 0] / self._scales
        return filtered(u, self._ma, self._ar)
