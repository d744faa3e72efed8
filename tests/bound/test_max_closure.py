"""The closure against a linear programme, whose vertices are closures."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from gpuopt.blocks.grid import scattered
from gpuopt.blocks.precedence import Precedence
from gpuopt.bound.closure import max_closure as closure
from gpuopt.bound.closure import mine_closure, period_closures
from gpuopt.bound.closure.max_closure import Closure
from gpuopt.support.deadline import NO_DEADLINE, Deadline
from tests.helpers.studies import load_problem, needed_pairs, write_random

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


def priced_value(values, period):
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
        assert pit.upper_bound == priced_value(values, pit.period) == priced_value(values, expected)
        assert (pit.period[pairs[1]] <= pit.period[pairs[0]]).all()
        between = None if turn % 3 == 2 else (np.maximum(expected - 1, 0), np.minimum(expected + 1, PERIODS))


def test_a_stopped_solve_still_gives_a_upper_bound(tmp_path, monkeypatch):
    precedence, pairs = mine_of(tmp_path, 0)
    values = np.random.default_rng(0).integers(-6, 7, (PERIODS, len(precedence.lattice.cell))).astype(float)
    monkeypatch.setattr(closure, "_ROOTS_PER_CALL", 250)
    pit = Closure(precedence, PERIODS).solve(values, deadline=Deadline(is_cancelled=lambda: True))
    assert pit.period is None
    assert (
        priced_value(values, best_schedule(values, pairs))
        < pit.upper_bound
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
        assert (pit.upper_bound, pit.period.tolist()) == (49, [0] * 700 + [1] * 700)


def some_timing(precedence, random):
    earliest, latest = (random.random((2, len(precedence.lattice.cell))) < 0.03) * [[2], [-1]] + [[0], [PERIODS]]
    precedence.delay_to_fit(earliest, PERIODS)
    precedence.advance_to_fit(latest, PERIODS)
    return earliest, latest


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_closures_by_period_give_a_upper_bound_and_a_schedule(tmp_path, monkeypatch, seed, threads):
    monkeypatch.setattr(period_closures, "_LEAST_PERIODS_PER_THREAD", 2)
    precedence, pairs = mine_of(tmp_path, seed)
    random, blocks = np.random.default_rng(seed), len(precedence.lattice.cell)
    earliest, latest = some_timing(precedence, random)

    def solve(values):
        guess = random.integers(PERIODS + 1, size=blocks)
        pit = period_closures.close_by_period(precedence, values, (earliest, latest), guess, NO_DEADLINE, threads)
        assert (pit.period[pairs[1]] <= pit.period[pairs[0]]).all()
        assert ((earliest <= pit.period) & (pit.period <= latest)).all()
        return (
            pit.upper_bound,
            priced_value(values, pit.period),
            priced_value(values, best_schedule(values, pairs, (earliest, latest))),
        )

    upper_bound, found, best = solve(random.integers(-6, 7, (PERIODS, blocks)).astype(float))
    assert found <= best <= upper_bound
    rising = random.integers(-9, 5, blocks) + np.arange(PERIODS)[:, None]  # so that the periods' pits are nested
    upper_bound, found, best = solve(rising[::-1].cumsum(axis=0)[::-1].astype(float))
    assert best == upper_bound >= found


def test_a_upper_bound_that_may_give_some_away_ends_sooner_and_is_still_true(tmp_path, monkeypatch):
    monkeypatch.setattr(closure, "_ROOTS_PER_CALL", 10)
    precedence, pairs = mine_of(tmp_path, 0)
    values = np.random.default_rng(0).integers(-6, 7, (PERIODS, len(precedence.lattice.cell))).astype(float)
    between = np.zeros(values.shape[1], int), np.full(values.shape[1], PERIODS)
    whole, early = (
        period_closures.close_by_period(precedence, values, between, between[0], NO_DEADLINE, 1, spare)
        for spare in (0, 200)
    )
    assert early.period is None
    assert (
        priced_value(values, best_schedule(values, pairs))
        <= whole.upper_bound
        < early.upper_bound
        < whole.upper_bound + 200
    )


@pytest.mark.parametrize("discount", [[8, 4, 2, 1], [4, 8, 1, 2]], ids=["falling", "uneven"])
@pytest.mark.parametrize("seed", range(4))
def test_a_best_schedule_lies_in_the_outermost_pit(tmp_path, seed, discount):
    precedence, pairs = mine_of(tmp_path, seed)
    random, discount = np.random.default_rng(seed), np.array(discount, float)
    earliest, latest = between = some_timing(precedence, random)
    values = (random.integers(-14, 5, len(latest)) + random.integers(-2, 3, (PERIODS, len(latest)))) * discount[:, None]
    is_inside = mine_closure.outermost_pit(Closure(precedence, 1), values, discount, between, NO_DEADLINE)
    assert 0 < is_inside.mean() < 0.9
    within = best_schedule(values, pairs, (np.where(is_inside, earliest, PERIODS), latest))
    assert priced_value(values, within) == priced_value(values, best_schedule(values, pairs, between))


@pytest.mark.parametrize("band_bytes", [0, 1e9], ids=["by period", "joint"])
def test_a_large_mine_keeps_to_a_band(tmp_path, monkeypatch, band_bytes):
    monkeypatch.setattr(mine_closure, "MOST_JOINT_NODES", 0)
    monkeypatch.setattr(mine_closure, "MOST_BAND_BYTES", band_bytes)
    precedence, pairs = mine_of(tmp_path, 1)
    random, discount = np.random.default_rng(1), np.array([8.0, 4, 2, 1])
    earliest, latest = band = some_timing(precedence, random)
    values = random.integers(-9, 5, len(latest)) * discount[:, None]
    pit = mine_closure.MineClosure(precedence, discount, 1).solve(values, band, True, earliest, NO_DEADLINE, 0)
    assert ((earliest <= pit.period) & (pit.period <= latest)).all()
    assert (
        priced_value(values, pit.period) <= priced_value(values, best_schedule(values, pairs, band)) == pit.upper_bound
    )


def test_what_a_period_has_left_over_pays_for_the_next():
    """One block that gains 5 by period 1, and loses 3 by period 2. Apart, the periods would promise 5."""
    none, between = np.empty(0, dtype=np.int32), (np.array([0]), np.array([2]))
    alone = Precedence(scattered(1), none, none, none)
    for guess in (0, 2):
        values = np.array([[2.0], [-3.0]])
        assert (
            period_closures.close_by_period(alone, values, between, np.array([guess]), NO_DEADLINE, 1).upper_bound == 2
        )


@pytest.mark.parametrize("seed", range(4))
def test_fitting_a_schedule_moves_no_block_further_than_it_must(tmp_path, seed):
    calendar = {
        "periods": 20,
        "constants": {"cu_price": 1},
        "period_length": {1: 0.25, 7: 1, 14: 1.5} if seed % 2 else 1,
    }
    precedence = load_problem(write_random(tmp_path, 4 * seed + 2), calendar)[0].deposits[0].precedence
    start = np.random.default_rng(seed).integers(0, 21, len(precedence.lattice.cell))
    later, sooner, expected_later, expected_sooner = (start.copy() for _ in range(4))
    precedence.delay_to_fit(later, 20)
    precedence.advance_to_fit(sooner, 20)
    for _ in range(10):
        for applies, lower, upper in [*precedence.sinking_pairs(), *(([0] * 20, *pair) for pair in precedence.pairs())]:
            lag = np.append(applies, 0)
            np.maximum.at(expected_later, lower, expected_later[upper] + lag[expected_later[upper]])
            np.minimum.at(expected_sooner, upper, expected_sooner[lower] - lag[expected_sooner[lower].clip(0)])
    np.testing.assert_array_equal([later, sooner], [expected_later, expected_sooner])
