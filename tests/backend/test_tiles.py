"""One plan, annealed in tiles as well as windows."""

from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.codegen.moves import BLOCK_MOVES, MoveKind, at_temperature
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.backend.engine.scorer import Tuning
from gpuopt.blocks.tiles import HELD
from gpuopt.plans.plan import random_plan, top_down
from gpuopt.search.annealing.windows import deal_tiles, deal_windows
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.recourse.choice import engine_for
from gpuopt.search.run.scales import Scales
from tests.helpers.engines import check_state, fresh_objective
from tests.helpers.studies import load_problem, slopes_hold, write_wide

pytestmark = pytest.mark.slow

TILES = 6


def annealed(folder, seed, device, moves):
    problem, clusterings = load_problem(write_wide(folder, seed))
    engine = engine_for(problem, clusterings, device, "float64", Capacity(2, 3, 0, 64, tiles=TILES), seed)
    start = top_down(problem, random_plan(problem, clusterings, engine.random))
    engine.slots.load(start := replace(start, period=problem.made_minable(start.period)))
    Scales(engine).set_smoothing(0.5)
    for temperature in (1e6, 1e4, 1e2):
        engine.scorer.tune_streams(Tuning(2, 1e-3, 0.1, 0.5))
        tile, before = deal_tiles(problem, TILES, engine.random), engine.slots.plan().period
        owner = deal_windows(problem.periods, 3, engine.random)
        engine.mover.anneal(
            MoveBatch(moves, dict.fromkeys(BLOCK_MOVES, 1), at_temperature(temperature), True, owner),
            engine.mover.tiling(tile),
        )
        assert set(tile[engine.slots.plan().period != before]) == set(range(TILES))
        check_state(engine)
    return engine


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_tiles_keep_the_constraints_and_the_totals(tmp_path, seed, device):
    engine = annealed(tmp_path, seed, device, 3000)
    for chain, score in enumerate(engine.scorer.score()):
        assert score.objective == pytest.approx(fresh_objective(engine, chain), rel=1e-9)


@pytest.mark.parametrize("seed", [0, 3])
def test_sixteen_threads_make_the_moves_that_one_makes(tmp_path, seed, all_cores):
    one, many = (annealed(tmp_path, seed, Cpu(threads), 200_000) for threads in (1, 16))
    np.testing.assert_array_equal(
        [one.slots.plan(0).period, one.slots.plan(1).period], [many.slots.plan(0).period, many.slots.plan(1).period]
    )


def test_a_tiling_holds_few_blocks_and_the_next_holds_others(tmp_path):
    problem, random = load_problem(write_wide(tmp_path, 3))[0], np.random.default_rng(0)
    is_held = np.array([deal_tiles(problem, TILES, random) == HELD for _ in range(20)])
    assert 0 < is_held.mean() < 0.5
    assert is_held.all(axis=0).mean() < is_held.mean() / 4


def test_only_block_moves_are_made_in_tiles(tmp_path):
    engine = annealed(tmp_path, 0, Cpu(1), 3000)
    owner, tiling = (
        np.zeros(engine.problem.periods + 1, dtype=int),
        engine.mover.tiling(np.zeros(engine.problem.blocks, int)),
    )
    with pytest.raises(ValueError, match="cannot be made in tiles"):
        engine.mover.anneal(MoveBatch(10, {MoveKind.POLICY: 1}, {}, True, owner), tiling)


@pytest.mark.parametrize("operation", ["fitted", "rule"])
def test_a_whole_search_gives_sixteen_threads_one_plan_to_share(tmp_path, monkeypatch, operation, all_cores):
    parameters = DefaultSolver.parameters
    monkeypatch.setattr(
        DefaultSolver, "parameters", replace(parameters, moves=replace(parameters.moves, blocks_per_tile=100))
    )
    path = write_wide(tmp_path, 0)
    overrides = {"operation": operation, "quantities": {"mining": {"price": -2}}}
    capacity = DefaultSolver().capacity(load_problem(path, overrides)[0], Cpu(16), "float64")
    assert (capacity.chains, capacity.windows * capacity.tiles >= 16) == (1, True)
    study = gpuopt.load_study(path, overrides)
    one, many = (gpuopt.optimize(study, iterations=300_000, threads=each, backend="cpu") for each in (1, 16))
    assert slopes_hold(many._problem, many._plan.period)
    assert 0.98 * one.objective < many.objective <= many.bound
