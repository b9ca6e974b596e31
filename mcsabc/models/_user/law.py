"""A user's observation law and autocovariance, in the forms that the kernels take."""

import copy
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base import kernels, limits, streams
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Indices, Theta, rows_in
from ...scores._cells import Binning
from .._latent.observations import Observations
from .._latent.propagation import LogDensity
from .._latent.signal import Signal
from .._laws import Law, Units
from .._processes.process import Batch, Draws, Process
from . import code as user

_CELLS, _NODES = 160, 72
#: The density's grid reaches this many latent standard deviations, or at most `_WIDEST`.
_REACH, _WIDEST = 6.0, 40.0
#: Beyond the outermost cells, yet with squares that single precision can sum.
_LARGEST = 100 * limits.USER_SCALE


class Autocovariance(Process):
    kernel = "stationary"

    def __init__(self, function: Callable[..., ArrayLike]) -> None:
        self.function = function

    def parameters(self, variance: float) -> list[Parameter]:
        return []

    def covariance(self, theta: Theta, separations: Floats) -> Floats:
        lags = separations.reshape(1, -1)
        shape = (rows_in(theta), lags.size)
        values = user.call(
            "autocovariance", self.function, theta, shape, lags, user.shaped(theta, 2)
        )
        return values.reshape(-1, *separations.shape)

    def reach(self, n: int) -> int:
        # Padding lets the covariance decay, without which the embedding may not be valid.
        return 2 * n

    def batches(self, theta: Theta, n: int, unit: float, draws: Draws) -> Iterator[Batch]:
        lags = np.arange(_core.embedding_lags(self.reach(n)) + 1.0)
        yield Batch(slice(None), {"autocovariance": self.covariance(theta, lags)}, [])


class UserLaw(Law):
    kernel, quantity, intercept, most_rows = "tabulated", "signal", False, 64
    discrete = None
    binning: Binning

    def __init__(
        self,
        log_density: Callable[..., ArrayLike],
        sample: Callable[..., ArrayLike],
        own: list[Parameter],
    ) -> None:
        self.log_density, self.sample, self._own = log_density, sample, own
        self.shape_names = tuple(parameter.name for parameter in own)

    def parameters(self, typical: float, units: Units) -> list[Parameter]:
        return self._own

    def rough_signal(self, data: Floats, trials: Floats | None) -> None:
        return None

    def constants(self, values: Floats, trials: Floats | None, units: Units) -> Floats:
        return np.zeros(values.shape)

    def for_data(self, data: Floats) -> "UserLaw":
        """A copy with cells for one data set, so that a model can serve several fits at once."""
        law = copy.copy(self)
        law.binning = Binning.of(_with_tails(data[~np.isnan(data)]), _CELLS)
        return law

    def density(self, y: Floats, x: Floats, theta: Theta) -> Floats:
        shape = np.broadcast_shapes(y.shape, x.shape)
        return user.call(
            "log_density",
            self.log_density,
            theta,
            shape,
            y,
            x,
            user.shaped(theta, len(shape)),
        )

    def draw(self, x: Floats, theta: Theta, random: np.random.Generator) -> Floats:
        return user.call("sample", self.sample, theta, x.shape, x, user.shaped(theta, 2), random)

    def on_grid(self, theta: Theta, variance: Floats) -> tuple[Floats, Floats]:
        """Log densities (rows by cells by nodes) on a grid for each row, and its spacing."""
        reach = np.clip(
            np.nan_to_num(_REACH * np.sqrt(variance), nan=1.0),
            0.5,
            np.maximum(_WIDEST, np.ptp(self.binning.values)),
        )
        spacing = (2 * reach / (_NODES - 1))[:, None, None]
        nodes = spacing * (np.arange(_NODES + 6) - (_NODES + 5) / 2)
        return self.density(self.binning.values[None, :, None], nodes, theta), spacing

    def for_kernel(self, theta: Theta, units: Units, variance: Floats) -> kernels.Law:
        values, spacing = self.on_grid(theta, variance)
        tables = kernels.DensityTables(self.binning.cells, values, spacing.ravel())
        columns = {"table": np.arange(float(len(values))), "spacing": spacing.ravel()}
        return kernels.Law(self.kernel, columns, tables)

    def natural(self, signal: Floats, units: Units) -> Floats:
        return signal


class UserSignal(Signal):
    law: UserLaw
    grain, tolerated_failures = user.BATCH, 0.0

    def _for_simulator(self, theta: Theta, process: kernels.Columns) -> kernels.Parameters:
        """Rust simulates the bare latent values, from which the user's function draws."""
        return kernels.Parameters.noiseless(rows_in(theta), process)

    def run(
        self, theta: Theta, indices: Indices, seed: int, machine: Machine, stack: _core.Stack | None
    ) -> Floats:
        parts = []
        # Enough batches at a time to keep the threads busy, and few enough to stay small in memory.
        step = user.BATCH * max(1, 2**20 // (user.BATCH * len(self.covariates)))
        for start in range(0, len(indices), step):
            rows = slice(start, start + step)
            some = {name: values[rows] for name, values in theta.items()}
            latent = super().run(some, indices[rows], seed, machine, None)
            pieces = zip(
                np.split(latent, range(user.BATCH, len(latent), user.BATCH)),
                user.batches(some, indices[rows], seed),
                strict=True,
            )
            data = np.vstack([self._observe(x, part, random) for x, (part, _, random) in pieces])
            if stack is not None:
                singles = kernels.singles(np.clip(data, -_LARGEST, _LARGEST))
                data = np.where(
                    np.isfinite(data).all(axis=1, keepdims=True),
                    stack.summarise(machine, singles),
                    np.nan,
                )
            parts.append(data)
        return np.vstack(parts)

    def _observe(self, latent: Floats, theta: Theta, random: np.random.Generator) -> Floats:
        # An autocovariance that is not valid gives NaN, which the user's sampler need not see.
        valid = np.isfinite(latent).all(axis=1, keepdims=True)
        return np.where(valid, self.law.draw(np.where(valid, latent, 0.0), theta, random), np.nan)

    def marginal_sample(self, theta: Theta, seed: int, machine: Machine) -> Floats:
        first, random = (
            {name: values[:1] for name, values in theta.items()},
            streams.generator(seed, "marginal sample"),
        )
        latent = np.sqrt(self.covariance(first, np.zeros(1))) * random.standard_normal((1, 16384))
        return self.law.draw(latent, first, random).ravel()


class UserObservations(Observations):
    """EP calls the user's own density, since a table's cells would blur a sharp one."""

    def log_density(self, row: Theta) -> LogDensity:
        law = self.signal.law
        assert isinstance(law, UserLaw)
        return lambda rows, signals: law.density(self.values[None, rows], signals, row).copy()


def _with_tails(seen: Floats) -> Floats:
    """The data and a few values beyond them, as simulations reach further than one sample does."""
    low, middle, high = np.quantile(seen, [0, 0.5, 1])
    stretch = np.geomspace(1.1, 3, 8)
    # Data on one side of zero may be bounded by it.
    above = middle + (high - middle) * stretch if high > 0 else []
    below = middle + (low - middle) * stretch if low < 0 else []
    tails = np.concatenate([above, below])
    return np.concatenate([seen, np.round(tails) if (seen % 1 == 0).all() else tails])
