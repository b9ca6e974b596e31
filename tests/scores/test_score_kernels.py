"""A kernel's result depends on neither the instruction set nor the other rows of its batch."""

import numpy as np
import pytest
from catalogue import CASES, bind

from mcsabc import Estimator, _core, scores
from mcsabc._engine.machine import local_machine
from mcsabc.models._latent.exact import Grid

every_case = pytest.mark.parametrize("case", CASES.values(), ids=repr)


def tasks(case, bound):
    problem, asked = bound.problem, scores.conditional() + case.pairs()[0]
    found = {
        "summary": bound.summary(asked),
        "composite": problem.composite(problem.components(asked), Estimator(), 1),
        "exact": problem.exact(),
    }
    return {name: task for name, task in found.items() if task is not None}


@every_case
def test_every_instruction_set_agrees_with_the_portable_one(case, monkeypatch):
    bound = bind(case, gaps=True)
    points, (*vector, portable) = bound.nearby(48), _core.instruction_sets()
    if not vector:
        pytest.skip("this processor has only the portable path")

    def run(task, instructions):
        monkeypatch.setenv("MCSABC_INSTRUCTIONS", instructions)
        bound.machine = local_machine(1)
        assert bound.machine.instructions == instructions
        return bound.run(task, points).reshape(len(points), -1)

    for name, task in tasks(case, bound).items():
        expected = run(task, portable)
        for instructions in vector:
            close = np.abs(run(task, instructions) - expected) <= 2e-3 * expected.std(axis=0) + 1e-6
            # A last bit can move a simulated value over a cell's edge, or change a count.
            assert close.all(axis=1).mean() >= (0.9 if name == "summary" else 1), instructions


@every_case
def test_a_row_does_not_depend_on_its_neighbours(case):
    bound = bind(case, gaps=True)
    points, indices = bound.nearby(37), np.arange(37, dtype=np.uint64) + 1000
    wild = bound.point + 8 * (points - bound.point)
    kept = np.array([36, 0, 17, 5])
    wild[[2, 3, 20, 21]], moved = points[kept], indices + 500
    moved[[2, 3, 20, 21]] = indices[kept]
    found = tasks(case, bound)
    if make := bound.problem.particle_filter():
        found["particles"] = make(32)
    for name, task in found.items():
        usual, alone, among_wild = (
            task(bound.space.theta(u), numbers, 1, bound.machine)
            for u, numbers in [
                (points, indices),
                (points[kept[:1]], indices[kept[:1]]),
                (wild, moved),
            ]
        )
        # NumPy's likelihoods may add in another order in another batch.
        tolerance = 1e-11 if case.law == "gaussian" and name != "summary" else 0
        # The rows of one vector share a grid's number of nodes, and so its error of 6e-6 a site.
        # Student errors with leverage have long-tailed steps, of which a grid cuts off more.
        error = 5e-3 if case.name == "sv_t_leverage" else 6e-6 * 80
        close = {"rtol": tolerance, "atol": error * isinstance(task, Grid), "err_msg": name}
        np.testing.assert_allclose(alone, usual[kept[:1]], **close)
        np.testing.assert_allclose(among_wild[[2, 3, 20, 21]], usual[kept], **close)
        if isinstance(task, Grid):
            later = task(
                bound.space.theta(points[task.grain :]), indices[task.grain :], 1, bound.machine
            )
            np.testing.assert_array_equal(later, usual[task.grain :])


def test_seeds_and_indices_give_unrelated_simulations():
    bound = bind(CASES["sv"])
    summary, points = bound.summary(scores.conditional()), np.tile(bound.point, (4000, 1))
    first, second = (bound.run(summary, points, seed)[:, 0] for seed in (1, 2))
    assert len(np.unique(np.append(first, second))) > 7990
    for other in (second, np.roll(second, 1), np.roll(first, 1), np.roll(first, 16)):
        assert abs(np.corrcoef(first, other)[0, 1]) < 4.5 / np.sqrt(4000)
