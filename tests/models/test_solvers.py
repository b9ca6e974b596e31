"""Every solver, and expectation propagation, against dense algebra and quadrature."""

import numpy as np
import pytest
import references as ref
from catalogue import distances
from scipy import special

from mcsabc import models
from mcsabc._base.kernels import Machine
from mcsabc._engine.machine import local_machine
from mcsabc._engine.runner import Runner
from mcsabc.models._latent.propagated import EpLikelihood
from mcsabc.models._processes.autoregressive import AR1, TwoFactor
from mcsabc.models._processes.long_memory import LongMemory
from mcsabc.models._processes.matern import Matern
from mcsabc.models._processes.short_memory import ShortMemory
from mcsabc.models._solvers import choice
from mcsabc.models._solvers.dense import Dense
from mcsabc.models._solvers.iterative import Iterative
from mcsabc.models._solvers.latent_neighbours import LatentNeighbours
from mcsabc.models._solvers.neighbours import Neighbours
from mcsabc.models._solvers.sites import Sites
from mcsabc.models._solvers.state_space import StateSpace
from mcsabc.models._solvers.toeplitz import Toeplitz
from mcsabc.models._user.law import Autocovariance

N, MACHINE = 50, local_machine(1)
_random = np.random.default_rng(1)
POINTS, SEEN = _random.random((N, 2)), _random.random(N) < 0.85
LAGS, FIELD = ref.lags(N), Matern(POINTS, 1.5)
TWO = {"tau2_slow": 0.1, "gamma_slow": 0.95, "tau2_fast": 0.5, "gamma_fast": -0.4}
FIELD_CASE = (FIELD, {"phi": 0.2, "sigma2": 1}, ref.matern(1, 0.2, 1.5, distances(POINTS)))
#: A solver, a process, its parameters and its covariance.
CASES = {
    "dense": (Dense, *FIELD_CASE),
    "latent neighbours": (lambda sites: LatentNeighbours(sites, N), *FIELD_CASE),
    "noisy neighbours": (lambda sites: Neighbours(sites, N), *FIELD_CASE),
    "own autocovariance": (
        lambda sites: LatentNeighbours(sites, N),
        Autocovariance(lambda lags, theta: 1 / (1 + theta["a"] * lags)),
        {"a": 0.5},
        1 / (1 + 0.5 * LAGS),
    ),
    "ar1": (
        lambda sites: StateSpace(sites, sites.process),
        AR1(),
        {"tau2": 1, "gamma": -0.8},
        ref.ar1(1, -0.8, LAGS),
    ),
    "two factors": (
        lambda sites: StateSpace(sites, sites.process),
        TwoFactor(),
        TWO,
        ref.ar1(0.1, 0.95, LAGS) + ref.ar1(0.5, -0.4, LAGS),
    ),
    "long memory": (
        Toeplitz,
        LongMemory("sigma2"),
        {"r": 0.4, "sigma2": 2},
        ref.arfima(2, 0.4, LAGS),
    ),
    "short memory": (
        Toeplitz,
        ShortMemory(1, 1),
        {"r": 0.2, "sigma2": 2, "ar1": 0.5, "ma1": 0.3},
        ref.arfima_arma(2, 0.2, [0.5], [0.3], LAGS),
    ),
}


def row_of(values):
    return {name: np.array([float(value)]) for name, value in values.items()}


def prepared(name):
    """With the covariance at a variance of 3, in the solver's order."""
    make, process, values, covariance = CASES[name]
    sites = Sites(process, SEEN)
    own = 3 * covariance[np.ix_(sites.rows, sites.rows)] / covariance[0, 0]
    return make(sites), row_of(values), own


@pytest.mark.parametrize("name", CASES)
def test_cross_products_are_the_dense_ones(name):
    (solver, row, covariance), random = prepared(name), np.random.default_rng(2)
    noise = random.random(len(covariance)) * ("memory" not in name)
    columns, total = random.normal(size=(len(noise), 3)), covariance + np.diag(noise)
    logs, root = solver.cross_products(row, 3.0, noise, columns, MACHINE)
    assert logs == pytest.approx(np.linalg.slogdet(total)[1], abs=1e-5)
    np.testing.assert_allclose(root.T @ root, columns.T @ np.linalg.solve(total, columns), 1e-5)


@pytest.mark.parametrize(
    "name", [name for name in CASES if "memory" not in name and "noisy" not in name]
)
def test_a_factor_is_the_dense_posterior(name):
    solver, row, covariance = prepared(name)
    precisions = np.geomspace(1e-6, 100, len(covariance))
    factor, ones = solver.prior(row, 3.0, MACHINE)(precisions), np.eye(len(covariance))
    expected = np.linalg.solve(ones + covariance * precisions, covariance)
    logs = np.linalg.slogdet(ones + covariance * precisions)[1]
    assert factor.log_determinant == pytest.approx(logs, abs=1e-5)
    np.testing.assert_allclose(factor.variances(), np.diag(expected), 1e-5)
    np.testing.assert_allclose(factor.solve(ones), expected, atol=1e-6)
    root = factor.colour(np.eye(factor.size))
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-6)


def test_iteration_gives_what_more_neighbours_change():
    points = np.random.default_rng(1).random((1500, 2))
    sites, ones = Sites(Matern(points, 0.5), np.ones(1500, dtype=bool)), np.ones(1500)
    few, many = LatentNeighbours(sites, 4), LatentNeighbours(sites, 30)
    row, found = row_of({"phi": 0.2, "sigma2": 1}), []
    for variance in (1.0, 1.3):
        parts = [
            part.prior(row, variance, MACHINE)(2 * ones)
            for part in (many, Iterative(few, many), few)
        ]
        found.append([part.log_determinant for part in parts])
        np.testing.assert_allclose(parts[1].solve(ones), parts[0].solve(ones), 1e-5)
    exact, iterated, coarse = np.diff(found, axis=0)[0]
    assert abs(iterated - exact) < 0.15 < abs(coarse - exact)


def test_a_long_factorisation_is_given_up_at_the_deadline():
    points = np.random.default_rng(1).random((30_000, 2))
    solver = LatentNeighbours(
        Sites(models.PoissonField(points)._process, np.ones(len(points), dtype=bool)), 10
    )
    with pytest.raises(TimeoutError):
        solver.prior(row_of({"phi": 0.2}), 1.0, Machine(1, MACHINE.instructions, 0.0))


@pytest.mark.parametrize(
    ("ladder", "paid"), [(choice.latent_ladder, "sweep_cost"), (choice.noisy_ladder, "cost")]
)
def test_no_field_is_given_a_solver_that_costs_far_more_than_a_larger_ones(ladder, paid):
    """Counts pay for EP's sweeps, and normal data for one factor."""
    costs = []
    for count in np.geomspace(50, 5000, 25).astype(int):
        points = np.random.default_rng(1).random((count, 2))
        rungs = ladder(Sites(Matern(points, 0.5), np.ones(count, dtype=bool)))[:2]
        costs.append(0.005 * len(rungs) + sum(getattr(part, paid) for part in rungs))
    assert (np.maximum.accumulate(costs) < 2 * np.array(costs)).all()


@pytest.mark.parametrize(
    ("model", "law", "theta"),
    [
        (models.PoissonAR1(), "poisson", {"tau2": 0.5, "gamma": 0.8, "intercept": -0.5}),
        (models.StochasticVolatility(), "volatility", {"tau2": 0.1, "gamma": 0.9, "sigma2": 1}),
    ],
)
def test_expectation_propagation_is_close_to_quadrature(model, law, theta):
    data = model.simulate(theta, 100, seed=1)
    data[[0, 40, 41]] = np.nan
    own, level = model._bind(data).observations, np.full(100, theta.get("intercept", 0.0))
    task = EpLikelihood(own, choice.latent_ladder(own.sites)[0], row_of(theta))
    points = [theta, theta | {"tau2": 2 * theta["tau2"]}, theta | {"gamma": 0.4}]
    found = [Runner(MACHINE, 1).evaluate(task, row_of(point)).item() for point in points]
    exact = [ref.grid_filter(law, point, data, level) for point in points]
    assert np.ptp(np.subtract(found, exact)) < 0.15 < np.ptp(exact) / 10


def test_rows_that_share_a_site_have_the_likelihood_of_their_total():
    sites, random = POINTS[:15], np.random.default_rng(1)
    ill = random.random((15, 12)) < special.expit(2 * sites[:, :1] - 1)
    order, found = random.permutation(180), []
    for problem in (
        models.BinomialField(sites, trials=12)._bind(ill.sum(axis=1)),
        models.BinomialField(sites.repeat(12, 0)[order])._bind(ill.ravel()[order]),
    ):
        assert problem.observations.sites.size == 15
        row = row_of({"phi": 0.3, "sigma2": 0.8, "intercept": 0.2})
        rows = {name: values.repeat(20) for name, values in row.items()}
        logs = Runner(MACHINE, 1).evaluate(problem.references(row)[0].task, rows)
        found.append(special.logsumexp(logs) + problem.log_constant())
    orders = np.log(special.comb(12, ill.sum(axis=1))).sum()
    assert found[0] - orders == pytest.approx(found[1], abs=0.02)
