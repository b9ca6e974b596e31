"""A latent Gaussian process seen through a user's observation law."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base import kernels, labels, limits, validate
from ..._base.kernels import Machine
from ..._base.priors import Parameter
from ..._base.types import Floats, Indices, Mask, Theta, rows_in
from ...scores._cells import Binning
from .._latent.model import LatentModel
from .._latent.problem import LatentProblem
from .._latent.regressors import Regressors
from .._latent.signal import Signal
from .._laws import Law, Units
from .._processes.autoregressive import AR1, TwoFactor
from .._processes.long_memory import LongMemory
from .._processes.matern import Matern
from .._processes.process import Batch, Process
from . import code as user

_CELLS, _NODES = 160, 72
#: The density's grid reaches this many latent standard deviations, or at most `_WIDEST`.
_REACH, _WIDEST = 6.0, 40.0
#: Beyond the outermost cells, yet with squares that single precision can sum.
_LARGEST = 100 * limits.USER_SCALE
_PROCESSES: dict[str, Callable[[], Process]] = {
    "ar1": AR1,
    "two_factor": TwoFactor,
    "long_memory": lambda: LongMemory("tau2"),
}


class _Autocovariance(Process):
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

    def batches(self, theta: Theta, n: int, unit: float, *, alike: bool) -> Iterator[Batch]:
        lags = np.arange(_core.embedding_lags(self.reach(n)) + 1.0)
        yield Batch(slice(None), {"autocovariance": self.covariance(theta, lags)}, [])


class _UserLaw(Law):
    kernel, quantity, regression, most_rows = "tabulated", "signal", False, 64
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

    def level(self, theta: Theta, units: Units) -> Floats:
        return np.zeros(rows_in(theta))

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


class _UserSignal(Signal):
    law: _UserLaw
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
            np.random.default_rng(seed),
        )
        latent = np.sqrt(self.covariance(first, np.zeros(1))) * random.standard_normal((1, 16384))
        return self.law.draw(latent, first, random).ravel()


class LatentGaussian(LatentModel):
    """A zero-mean latent Gaussian process `x`, seen through your own law for a scalar `y`.

    The density is tabulated, so the scores run in Rust and only `sample` is called for each batch.
    In every function, `theta` maps names to arrays that broadcast against the other arguments.

    Parameters
    ----------
    process
        ``"ar1"``, ``"two_factor"``, ``"long_memory"`` or ``"field"``, with the parameters of the
        built-in models; or a function ``autocovariance(lags, theta)``.
    log_density
        ``log_density(y, x, theta)``, elementwise. It must be smooth and finite in `x`, and is best
        concave; for a law whose support depends on `x`, use `StateSpace`.
    sample
        ``sample(x, theta, rng)`` draws a `y` for each `x`, with a NumPy Generator.
    priors
        The default prior, and so the domain, of each parameter that the process does not bring.
    sites, smoothness
        For ``"field"``, as in `GaussianField`.
    """

    _law: _UserLaw
    _user_code = True
    _failure = "check what sample returns, and that any autocovariance is positive definite"

    def __init__(
        self,
        process: str | Callable[..., ArrayLike],
        log_density: Callable[..., ArrayLike],
        sample: Callable[..., ArrayLike],
        priors: Mapping[str, Any] | None = None,
        *,
        sites: ArrayLike | None = None,
        smoothness: float = 0.5,
    ) -> None:
        user.require_callable(log_density=log_density, sample=sample)
        if not callable(process):
            validate.one_of(process, "process", [*_PROCESSES, "field"])
        if (process == "field") != (sites is not None):
            raise ValueError('sites are needed for process="field", and only for it')
        latent = (
            _Autocovariance(process)
            if callable(process)
            else Matern(sites, smoothness)
            if sites is not None
            else _PROCESSES[process]()
        )
        own = user.declared({} if priors is None else priors)
        if taken := {part.name for part in latent.parameters(1.0)} & {part.name for part in own}:
            raise ValueError(
                f"the process has its own {', '.join(sorted(taken))}; set their priors "
                "with fit(prior=...)"
            )
        length = len(latent.sites) if isinstance(latent, Matern) else None
        super().__init__(
            latent,
            _UserLaw(log_density, sample, own),
            Regressors(length=length, index=labels.index_of(sites)),
        )
        self._given = process

    def _arguments(self) -> dict[str, Any]:
        return {"process": self._given if isinstance(self._given, str) else "autocovariance"}

    def _fingerprint(self) -> list[Any]:
        field = (
            [self._process.sites, self._process.smoothness]
            if isinstance(self._process, Matern)
            else []
        )
        return [*user.identity(self._given, self._law.log_density, self._law.sample), *field]

    def _signal(self, observed: Mask, units: Units) -> Signal:
        # The copy takes one data set's cells, so that the model can serve several fits at once.
        return _UserSignal(self._process, copy.copy(self._law), self._regressors, observed, units)

    def _joint_sample(self, theta: Theta, random: np.random.Generator) -> user.JointSample:
        sds = np.sqrt(self._process.covariance(theta, np.zeros(1)))
        states = sds * random.standard_normal(sds.shape)
        return states, self._law.draw(states, theta, random), self._law.density

    def _paths(self) -> None:
        return None

    def _bind(self, data: Any) -> LatentProblem:
        return _UserProblem(self, data)


class _UserProblem(LatentProblem):
    def __init__(self, model: LatentGaussian, data: Any) -> None:
        super().__init__(model, model._checked(data))
        seen, law = self.data[self.layout.observed], self.signal.law
        assert isinstance(law, _UserLaw)
        if not 1 / limits.USER_SCALE < np.abs(seen).max() < limits.USER_SCALE:
            raise ValueError(
                f"data reaches {np.abs(seen).max():g} in size; rescale it to within a "
                f"factor of {limits.USER_SCALE:g} of 1"
            )
        theta = user.guesses(self.parameters)
        user.require_density(model._joint_sample(theta, np.random.default_rng(0)), theta)
        law.binning = Binning.of(_with_tails(seen), _CELLS)

    def conditional_is_close(self, theta: Theta) -> bool:
        """A normal belief cannot follow a law with convex tails, such as Student's."""
        assert isinstance(self.signal.law, _UserLaw)
        values, _ = self.signal.law.on_grid(theta, self.signal.covariance(theta, np.zeros(1))[:, 0])
        return not any(map(_core.is_convex_somewhere, values[0].tolist()))

    def estimated(self) -> None:
        """A tabulated density is not exact."""

    def exact(self) -> None:
        """A tabulated density is not exact."""

    def particle_filter(self) -> None:
        """A tabulated density is not exact."""


def _with_tails(seen: Floats) -> Floats:
    """The data and a few values beyond them, as simulations reach further than one sample does."""
    low, middle, high = np.quantile(seen, [0, 0.5, 1])
    stretch = np.geomspace(1.1, 3, 8)
    # Data on one side of zero may be bounded by it.
    above = middle + (high - middle) * stretch if high > 0 else []
    below = middle + (low - middle) * stretch if low < 0 else []
    tails = np.concatenate([above, below])
    return np.concatenate([seen, np.round(tails) if (seen % 1 == 0).all() else tails])
