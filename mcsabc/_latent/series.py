"""Draws of a latent time series given the data. The future is a gap at their end."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._base.types import Floats, Theta, rows_in, take
from .._engine.machine import local_machine
from ..models import _exact
from ..models._latent import LatentModel
from ..models._laws import Gaussian
from ..models._processes import AR1, LongMemory
from ..models._regressors import Regressors
from ..models._signal import Signal
from .densities import Values, density_of, level_of, noise_of
from .gaussians import Autoregressions, Fractional
from .hamiltonian import Chain

GRID = "backward sampling on a grid"
#: Paths take the grid's values, so it is finer than the likelihood needs.
_FINENESS = 1.5
#: The filter's history that one thread may hold.
_MOST_CELLS = 100_000_000


def on_grid(
    model: LatentModel, regressors: Regressors, data: Floats, theta: Theta, each: int, seed: int
) -> Floats | None:
    """`each` paths for every row of `theta`; None if no grid can hold them faithfully."""
    if type(model._process) is not AR1 or isinstance(model._law, Gaussian) or "rho" in theta:
        return None
    seen, law = ~np.isnan(data), model._law
    signal = Signal(model._process, law, regressors, seen, law.units(data[seen]))
    grid = _exact.Grid(signal, np.nan_to_num(data) / signal.units.scale, _FINENESS)
    nodes = grid.columns(theta)[:, -1].max()
    if nodes >= _exact._MOST_NODES or nodes * len(data) > _MOST_CELLS:
        return None
    parts, machine = [], local_machine()
    for start in range(0, rows_in(theta), law.most_rows):
        observed, rows = grid.prepare(take(theta, slice(start, start + law.most_rows)))
        parts.append(observed.grid_paths(machine, rows, each, seed + start))
    paths = np.concatenate(parts, dtype=float)
    return paths if np.isfinite(paths).all() else None


def _noisy(
    prior: Autoregressions, data: Floats, noise: float, count: int, random: np.random.Generator
) -> Floats:
    """The Kalman smoother's distribution, from its banded precision."""
    weights = ~np.isnan(data) / noise
    factor = prior.factor([weights])
    pull = factor.whiten(weights * np.nan_to_num(data))
    return np.array([factor.colour(pull + z) for z in random.standard_normal((count, len(data)))])


def _filled(prior: Fractional, data: Floats, random: np.random.Generator) -> Floats:
    """A series seen without noise, with an exact draw in its gaps."""
    gaps, path = np.isnan(data), np.nan_to_num(data)
    if not gaps.any():
        return path

    def among_gaps(values: Floats) -> Floats:
        spread = np.zeros(len(data))
        spread[gaps] = values
        return prior.precision(spread)[gaps]

    count = int(gaps.sum())
    pull = prior.adjoint(random.standard_normal(len(data)) - prior.innovations(path))[gaps]
    path[gaps] = cg(LinearOperator((count, count), among_gaps, dtype=float), pull, rtol=1e-8)[0]
    return path


def _long_memory(
    model: LatentModel,
    process: LongMemory,
    values: Values,
    data: Floats,
    level: Floats,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """Samples up to the last observation, and goes on from there with fresh innovations."""
    n, law = np.flatnonzero(~np.isnan(data))[-1] + 1, model._law
    past, whole = (Fractional(values["r"], values[process.innovation], k) for k in (n, len(data)))
    if isinstance(law, Gaussian):
        paths = np.array([_filled(past, (data - level)[:n], random) for _ in range(count)])
    else:
        paths = Chain(past, density_of(law, values, data[:n], level[:n], None), random).states(
            count
        )
    later = random.standard_normal((count, len(data) - n))
    return np.array(
        [
            whole.from_innovations(np.append(past.innovations(path), innovations))
            for path, innovations in zip(paths, later, strict=True)
        ]
    )


def sample(
    model: LatentModel,
    regressors: Regressors,
    data: Floats,
    values: Values,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """`count` latent paths at one parameter value."""
    process, law, n = model._process, model._law, len(data)
    level = level_of(law, regressors, values, n)
    if isinstance(process, LongMemory):
        return _long_memory(model, process, values, data, level, count, random)
    factors = process.factors({name: np.array([value]) for name, value in values.items()}, n)
    prior = Autoregressions(np.asarray(factors)[0], n)
    if isinstance(law, Gaussian):
        noise = max(noise_of(law, values), 1e-24 * values["tau2"])
        return _noisy(prior, data - level, noise, count, random)
    states = Chain(prior, density_of(law, values, data, level, None), random).states(count)
    return np.array([prior.latent(state) for state in states])
