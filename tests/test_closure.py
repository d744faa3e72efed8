"""The closure against a linear programme, whose vertices are closures."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from gpuopt.blocks.grid import scattered
from gpuopt.blocks.precedence import Precedence
from gpuopt.bound import closure
from gpuopt.bound.closure import Closure
from gpuopt.deadline import Deadline
from tests.studies import load_problem, needed_pairs, write_random

PERIODS = 4


def mine_of(folder, seed):
    problem, _ = load_problem(write_random(folder, 4 * seed))
    deposit, mine = problem.deposits[0], problem.spec.mines["pit0"]
    return deposit.precedence, needed_pairs(deposit.centroids, mine.block_size[2], mine.slope.angle, mine.slope.benches)


def best_schedule(values, pairs, between=(0, PERIODS)):
    """Of whole-number values, the latest best schedule: each node costs a little."""
    node = np.arange(values.size).reshape(values.shape)
    tails = np.concatenate([node[:, pairs[0]].ravel(), node[:-1].ravel()])
    heads = np.concatenate([node[:, pairs[1]].ravel(), node[1:].ravel()])
    identity = sparse.eye(values.size, format="csr")
    period = np.arange(PERIODS)[:, None] + 0 * node
    bounds = np.column_stack([(period >= between[1]).ravel(), (period >= between[0]).ravel()]).astype(float)
    costs = np.diff(values, axis=0, append=0).ravel() + 1e-4
    mined = linprog(costs, identity[tails] - identity[heads], np.zeros(len(tails)), bounds=bounds).x
    return PERIODS - mined.reshape(values.shape).sum(axis=0).round().astype(int)


def worth(values, period):
    return np.vstack([values, 0 * values[0]])[period, np.arange(len(period))].sum()


@pytest.mark.parametrize("seed", range(6))
def test_warm_solves_within_changing_bands_are_exact(tmp_path, seed):
    precedence, pairs = mine_of(tmp_path, seed)
    random, solver = np.random.default_rng(seed), Closure(precedence, PERIODS)
    between = None
    for turn in range(6):
        values = random.integers(-6, 7, (PERIODS, len(precedence.lattice.cell))).astype(float)
        values[:, random.random(values.shape[1]) < 0.3] = 0
        expected = best_schedule(values, pairs, between or (0, PERIODS))
        np.testing.assert_array_equal(solver.solve(values, between, smallest=True).period, expected)
        pit = solver.solve(values, between)
        assert pit.ceiling == worth(values, pit.period) == worth(values, expected)
        assert (pit.period[pairs[1]] <= pit.period[pairs[0]]).all()
        between = None if turn % 3 == 2 else (np.maximum(expected - 1, 0), np.minimum(expected + 1, PERIODS))


def test_a_stopped_solve_still_gives_a_ceiling(tmp_path, monkeypatch):
    precedence, pairs = mine_of(tmp_path, 0)
    values = np.random.default_rng(0).integers(-6, 7, (PERIODS, len(precedence.lattice.cell))).astype(float)
    monkeypatch.setattr(closure, "_ROOTS_PER_CALL", 250)
    pit = Closure(precedence, PERIODS).solve(values, deadline=Deadline(is_cancelled=lambda: True))
    assert pit.period is None
    assert (
        worth(values, best_schedule(values, pairs))
        < pit.ceiling
        < np.maximum(-np.diff(values, axis=0, append=0), 0).sum()
    )


@pytest.mark.parametrize("is_pattern", [False, True], ids=["arcs", "pattern"])
def test_labels_beyond_a_byte(is_pattern):
    """Two columns of 699 blocks that are worth 1 each, under a cap that costs 650 in one and 750 in the other."""
    lattice, below, none = scattered(1400), np.delete(np.arange(1399), 699), np.empty(0, dtype=np.int32)
    lattice = replace(lattice, size=lattice.size + 4, cell=lattice.cell + 2 * (lattice.cell > 1400))
    precedence = Precedence(lattice, *((np.array([2]), none, none) if is_pattern else (none, below, below + 1)))
    values = np.ones((1, 1400))
    values[0, [699, 1399]] = -650, -750
    for smallest in (False, True):
        pit = (solver := Closure(precedence, 1)).solve(values, smallest=smallest)
        assert solver._kernel.struct["highest"] > 255
        assert (pit.ceiling, pit.period.tolist()) == (49, [0] * 700 + [1] * 700)
