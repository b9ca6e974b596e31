"""A series' signal given earlier data: from a filter's state, or from the autocovariance."""

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base import kernels
from ..._base.kernels import Machine
from ..._base.mixture import Mixture, cornish_fisher
from ..._base.types import Floats, Theta, rows_in, take
from .._processes.process import FilteredProcess, Form
from .one_step import normal_predictions
from .signal import Signal

#: A filter forgets its start by e to this power before it must predict.
_FORGOTTEN = 16.0
#: Values that one call of a filter may return.
_HELD = 2**22


class Beliefs(NamedTuple):
    """Rows of parameters by origins, in the kernels' units."""

    #: The log density of the value at each origin, given the earlier ones.
    terms: Floats
    #: The first two or four, of the latent process at the horizon.
    cumulants: list[Floats]


class Ahead:
    """An origin is a number of steps that are known."""

    def __init__(self, signal: Signal, values: Floats) -> None:
        self._signal, self._values, process = signal, values, signal.process
        order = process.order if isinstance(process, FilteredProcess) else None
        gaussian = signal.law.gaussian
        self._on_grid = order == 1 and not gaussian
        #: Whether a filter serves. If not, the data are normal, or nothing does.
        self.filtered = Form.STATE_SPACE in process.forms and bool(order or not gaussian)
        self.exact = gaussian or self._on_grid
        if not (self.filtered or gaussian):
            raise ValueError(
                "a model with an autocovariance of your own has no filter to predict by"
            )

    def _states(self, theta: Theta, origins: range, machine: Machine, *, beliefs: bool) -> Floats:
        """Rows by origins by the columns of the kernel."""
        signal, factors = self._signal, self._signal.factors(theta)
        memory = _FORGOTTEN / max(1 - np.abs(factors["coefficient"]).max(), 1e-12)
        sites = np.arange(max(origins.start - int(memory), 0), origins.stop)
        own = _core.Observed(signal.design.among(sites), kernels.singles(self._values[sites]))
        run = own.grid_predictions if self._on_grid else own.filter_predictions
        found = run(machine, signal.parameters(theta, factors), origins.start - sites[0], beliefs)
        return found.reshape(len(found), len(origins), -1)

    def _in_parts(self, theta: Theta, origins: range, machine: Machine) -> list[Theta]:
        width = 5 if self._on_grid else 100
        step = 16 * max(_HELD // (16 * width * len(origins)), machine.threads)
        step = min(step, self._signal.law.most_rows)
        return [take(theta, slice(k, k + step)) for k in range(0, rows_in(theta), step)]

    def terms(self, theta: Theta, machine: Machine) -> Floats:
        """Of every value."""
        origins = range(len(self._values))
        if not self.filtered:
            return self.beliefs(theta, origins, 1, machine).terms
        parts = self._in_parts(theta, origins, machine)
        return np.vstack(
            [self._states(own, origins, machine, beliefs=False)[..., 0] for own in parts]
        )

    def beliefs(self, theta: Theta, origins: range, horizon: int, machine: Machine) -> Beliefs:
        if not self.filtered:
            terms, *moments = normal_predictions(
                self._signal, self._values, theta, origins, horizon
            )
            return Beliefs(terms, moments)
        found = []
        for own in self._in_parts(theta, origins, machine):
            states = self._states(own, origins, machine, beliefs=True)
            found.append([states[..., 0], *self._moved(own, states[..., 1:], horizon - 1)])
        terms, *cumulants = np.concatenate(found, axis=1)
        return Beliefs(terms, cumulants)

    def _moved(self, theta: Theta, states: Floats, steps: int) -> list[Floats]:
        """After steps that are not observed. Each multiplies a factor by its coefficient, and adds
        normal noise."""
        factors = self._signal.factors(theta)
        decay = factors["coefficient"] ** steps
        added = (factors["variance"] * (1 - decay**2)).sum(axis=1)[:, None]
        if decay.shape[1] == 1:
            found = [decay**power * own for power, own in enumerate(states.transpose(2, 0, 1), 1)]
            return [found[0], found[1] + added, *found[2:]]
        means, covariances = _unpacked(states, decay.shape[1])
        variance = np.einsum("rtab,ra,rb->rt", covariances, decay, decay, optimize=True)
        return [np.einsum("rta,ra->rt", means, decay), variance + added]

    def paths(
        self, theta: Theta, size: int, origins: range, random: np.random.Generator, machine: Machine
    ) -> tuple[Floats, list[Floats]]:
        """`size` draws of the process at `origins`, given the steps before the first; they take the
        rows of `theta` in turn. With its cumulants at the first."""
        first, rows = origins[:1], np.arange(size) % rows_in(theta)
        parts = self._in_parts(theta, first, machine)
        states = np.vstack([self._states(own, first, machine, beliefs=True) for own in parts])[
            ..., 1:
        ]
        factors, cumulants = self._signal.factors(theta), self._moved(theta, states, 0)
        count = factors["coefficient"].shape[1]
        z = random.standard_normal((size, count))
        if count == 1:
            starts = cornish_fisher(z, [own[rows] for own in cumulants])
        else:
            means, covariances = (own[:, 0] for own in _unpacked(states, count))
            variances, axes = np.linalg.eigh(covariances)
            starts = means[rows] + np.einsum(
                "rab,rb->ra", axes[rows], z * variances[rows].clip(0) ** 0.5
            )
        total = np.zeros((size, len(origins)))
        for k in range(count):
            series = (
                random.standard_normal(total.shape) * factors["innovation"][rows, k, None] ** 0.5
            )
            series[:, 0] = starts[:, k]
            _core.recur(factors["coefficient"][rows, k, None], series)
            total += series
        return total, cumulants

    def mixture(
        self, theta: Theta, cumulants: list[Floats], sites: slice, location: Floats | float
    ) -> Mixture:
        """Of the observations at `sites`, in users' units. `location` is the mean of returns."""
        signal, law, units = self._signal, self._signal.law, self._signal.units
        mean, variance, *higher = cumulants
        mean = mean + signal.means(theta, sites)
        if law.gaussian:
            variance = (variance + signal.noise(theta)[:, None]) * units.scale**2
            return Mixture.of("gaussian", mean=law.natural(mean, units), variance=variance)
        parts = {name: theta[name][:, None] for name in law.shape_names}
        parts |= dict(zip(("third", "fourth"), higher, strict=False))
        if law.folded:
            mean, parts["location"] = mean + 2 * np.log(units.scale), np.asarray(location)
        return Mixture.of(law.kernel, mean=mean, variance=variance, **parts)


def _unpacked(states: Floats, count: int) -> tuple[Floats, Floats]:
    """Factors' means and covariances, as `rust/core/src/statistics/filter.rs` lays them out."""
    places = np.zeros((count, count), dtype=np.intp)
    places[np.tril_indices(count)] = 2 + 2 * count + np.arange(count * (count + 1) // 2)
    return states[..., 2 : 2 + 2 * count : 2], states[..., np.maximum(places, places.T)]
