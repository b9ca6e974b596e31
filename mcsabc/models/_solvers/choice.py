"""Chooses solvers by their estimated cost."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from ..._base.kernels import Machine
from ..._base.types import Theta
from .._processes.matern import Matern
from .._processes.process import FilteredProcess, Form
from .dense import Dense
from .iterative import Iterative
from .latent_neighbours import LatentNeighbours
from .neighbours import Neighbours
from .sites import Sites
from .solver import DirectSolver, LatentSolver, NoisySolver, Solver
from .state_space import StateSpace
from .toeplitz import Toeplitz

#: The fewest and most neighbours for noisy values, and each rung's for latent ones.
_NOISY, _LATENT = (15, 120), (10, 20, 40, 80)
#: Past the third rung, the most bytes for one evaluation.
_MOST_MEMORY = 6e9
#: For each node of a fit, with its share of the correction.
_SWEEPS = 3
#: What a further rung's own sampling costs, for each of its evaluations.
_RUNG = 0.01
#: A divergence that leaves a log-likelihood's slope within a few hundredths of an sd; and the most
#: seconds for a dense sweep, where no rung is that close.
_CLOSE, _MOST_DENSE = 0.05, 0.5

_Solver = TypeVar("_Solver", bound=Solver)


def _cheaper(
    exact: _Solver, ladder: Sequence[_Solver], cost: Callable[[_Solver], float]
) -> Sequence[_Solver]:
    """An approximation needs a second rung, to show how good it is."""
    return [exact] if cost(exact) <= sum(map(cost, ladder[:2])) + _RUNG else ladder


def direct_ladder(sites: Sites) -> Sequence[DirectSolver]:
    """One exact solver, or ever closer approximations."""
    if isinstance(sites.process, FilteredProcess):
        return [StateSpace(sites, sites.process)]
    ladder: list[DirectSolver] = [LatentNeighbours(sites, count) for count in _LATENT]
    return _cheaper(Dense(sites), ladder, lambda part: _SWEEPS * part.sweep_cost)


def latent_ladder(sites: Sites) -> Sequence[LatentSolver]:
    """Likewise, where no draws are needed."""
    first, *later = direct_ladder(sites)
    if not isinstance(first, LatentNeighbours):
        return [first]
    # Start with fewer neighbours if that saves more time than the extra round costs.
    found: list[LatentSolver] = [LatentNeighbours(sites, _LATENT[0] // 2)] * (
        first.cost > 2 * _RUNG
    )
    found.append(first)
    # For a smooth field, few neighbours are a poor preconditioner.
    rough = isinstance(sites.process, Matern) and sites.process.smoothness < 1
    for direct in later:
        assert isinstance(direct, LatentNeighbours)
        offers = [direct, *[Iterative(first, direct)] * rough]
        found.append(min(offers, key=lambda part: part.sweep_cost))
    found = [part for part in found if part.memory <= _MOST_MEMORY or part in found[:3]]
    # A rung is passed over if the next, itself not the last, costs little more.
    pairs = itertools.pairwise(found[1:-1])
    passed = [part for part, finer in pairs if finer.sweep_cost < 1.5 * part.sweep_cost]
    return [part for part in found if part not in passed]


def noisy_ladder(sites: Sites) -> Sequence[NoisySolver]:
    """Likewise, for normal data."""
    if Form.FRACTIONAL in sites.process.forms:
        return [Toeplitz(sites)]
    if Form.FIELD not in sites.process.forms:
        return direct_ladder(sites)
    # Two coarse rungs can agree by chance, so the first has as many neighbours as cost no more than
    # its own sampling, up to twice the fewest. Each later one has about twice as many.
    fewest, most = _NOISY
    cheap = (k for k in range(2 * fewest, fewest, -1) if Neighbours(sites, k).cost <= _RUNG)
    first = next(cheap, fewest)
    counts = [k for k in (first, 2 * first, 4 * first) if 1.5 * k <= most]
    ladder: list[NoisySolver] = [Neighbours(sites, count) for count in (*counts, most)]
    return _cheaper(Dense(sites), ladder, lambda part: part.cost)


def close_solver(
    sites: Sites, row: Theta, machine: Machine, close: float = _CLOSE, dearest: float = math.inf
) -> tuple[DirectSolver, float]:
    """Where no posterior shows what a further rung would change: the first that the next hardly
    changes at `row`, and the Kullback-Leibler divergence between them. Past the second rung, none
    has a sweep dearer than `dearest`."""
    ladder, divergence = direct_ladder(sites), 0.0
    ladder = [*ladder[:2], *(part for part in ladder[2:] if part.sweep_cost <= dearest)]
    for solver, finer in itertools.pairwise(ladder):
        assert isinstance(solver, LatentNeighbours)
        assert isinstance(finer, LatentNeighbours)
        if (divergence := solver.entropy(row, machine) - finer.entropy(row, machine)) <= close:
            return solver, divergence
    if divergence and (dense := Dense(sites)).sweep_cost <= _MOST_DENSE:
        return dense, 0.0
    return ladder[-1], divergence
