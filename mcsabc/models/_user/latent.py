"""A latent Gaussian process seen through a user's observation law."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ... import _labels as labels
from ..._base import limits, validate
from ..._base.joint import Priors
from ..._base.types import Floats, Mask, Theta, take
from ..._contract.interpolation import Rung
from ..._contract.model import Reference
from ..._contract.paths import Paths
from ..._engine.task import Task
from .._latent.exact import Grid
from .._latent.model import LatentModel
from .._latent.problem import LatentProblem
from .._latent.regressors import Regressors
from .._latent.signal import Signal
from .._laws import Units
from .._processes.autoregressive import AR1, TwoFactor
from .._processes.long_memory import LongMemory
from .._processes.matern import Matern
from .._processes.process import Process
from .._spatial.problem import FieldProblem
from . import code as user
from . import slips
from .latent_paths import UserPaths
from .law import Autocovariance, UserLaw, UserObservations, UserSignal
from .shifted_grid import ShiftedGrid
from .stepping import UserLawStepping

_PROCESSES: dict[str, Callable[[], Process]] = {
    "ar1": AR1,
    "two_factor": TwoFactor,
    "long_memory": lambda: LongMemory("tau2"),
}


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

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> LatentGaussian(
    ...     "ar1",
    ...     lambda y, x, theta: stats.poisson.logpmf(y, theta["rate"] * np.exp(x)),
    ...     lambda x, theta, rng: rng.poisson(theta["rate"] * np.exp(x)),
    ...     {"rate": stats.lognorm(1)},
    ... ).names
    ('tau2', 'gamma', 'rate')
    """

    _law: UserLaw
    _user_code = True
    _failure = "check what sample returns, and that any autocovariance is positive definite"

    def __init__(
        self,
        process: str | Callable[..., ArrayLike],
        log_density: Callable[..., ArrayLike],
        sample: Callable[..., ArrayLike],
        priors: Priors | None = None,
        *,
        sites: ArrayLike | None = None,
        smoothness: float = 0.5,
    ) -> None:
        user.require_callable(log_density=log_density, sample=sample)
        if not callable(process):
            validate.one_of(process, "process", [*_PROCESSES, "field"])
        if (process == "field") != (sites is not None):
            raise ValueError('sites are needed for process="field", and only for it')
        sites, index = labels.unlabelled(sites)
        latent = (
            Autocovariance(process)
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
        length = None if latent.sites is None else len(latent.sites)
        super().__init__(
            latent,
            UserLaw(log_density, sample, own),
            Regressors(length=length, index=index),
        )
        self._given, self._priors = process, None if priors is None else dict(priors)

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
        return UserSignal(self._process, self._law, self._regressors, observed, units)

    def _states(self, theta: Theta, random: np.random.Generator) -> Floats:
        sds = np.sqrt(self._process.covariance(theta, np.zeros(1)))
        return np.asarray(sds * random.standard_normal(sds.shape))

    def _joint_sample(self, theta: Theta, random: np.random.Generator) -> user.JointSample:
        states = self._states(theta, random)
        return states, self._law.draw(states, theta, random), self._law.density

    def _observer(self, theta: Theta) -> slips.Observer:
        return slips.Observer(theta, self._states, self._law.draw, self._law.density)

    def _try_functions(self, theta: Theta) -> None:
        observer = self._observer(theta)
        observer.check(theta)
        x, row = observer.one_state(1)
        series = np.repeat(x, user.BATCH, axis=1)
        slips.require_own_numbers("sample", lambda random: self._law.draw(series, row, random)[0])

    def _notes(self, theta: Theta, weights: Floats) -> tuple[str, ...]:
        own = self._observer(take(theta, np.argsort(weights)[-1:])).notes()
        return (*super()._notes(theta, weights), *own)

    def _paths(self) -> Paths:
        return UserPaths(type(self).__name__, (), self._process, self._law, self._regressors)

    def _bind(self, data: Any) -> LatentProblem:
        return (_UserProblem if self._stepwise else _UserField)(self, data)


class _UserProblem(LatentProblem):
    _stepping = UserLawStepping

    def __init__(self, model: LatentGaussian, data: Any) -> None:
        super().__init__(model, model._checked(data))
        self._own, seen = model, self.data[self.layout.observed]
        if not 1 / limits.USER_SCALE < np.abs(seen).max() < limits.USER_SCALE:
            raise ValueError(
                f"data reaches {np.abs(seen).max():g} in size; rescale it to within a "
                f"factor of {limits.USER_SCALE:g} of 1"
            )
        theta = user.guesses(self.parameters)
        user.require_density(model._joint_sample(theta, np.random.default_rng(0)), theta)
        model._try_functions(theta)
        self.signal.law = self._law = model._law.for_data(self.data)

    def conditional_is_close(self, theta: Theta) -> bool:
        """A normal belief cannot follow a law with convex tails, such as Student's."""
        values, _ = self._law.on_grid(theta, self.signal.covariance(theta, np.zeros(1))[:, 0])
        return not any(map(_core.is_convex_somewhere, values[0].tolist()))

    @cached_property
    def observations(self) -> UserObservations:
        return UserObservations(self.signal, self.values)

    def approximate(self) -> Task:
        """A grid can follow any law."""
        if self._order == 1 and not self.conditional_is_close(user.guesses(self.parameters)):
            return Grid(self.signal, self.values)
        return super().approximate()

    def references(self, centre: Theta, rung: Rung | None = None) -> list[Reference]:
        if self._order == 1:
            return [Reference(Reference.ESTIMATED, ShiftedGrid(self._law, self.data))]
        return super().references(centre) if self.conditional_is_close(centre) else []

    def without(self, rows: Mask) -> LatentProblem:
        return self._own._bind(np.where(rows, np.nan, self.data))

    def exact(self) -> None:
        """A tabulated density is not exact."""

    def particle_filter(self) -> None:
        """A tabulated density is not exact."""


class _UserField(_UserProblem, FieldProblem):
    pass
