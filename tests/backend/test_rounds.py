"""A GPU's way to search: many moves priced at once, then committed unless they conflict."""

from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from bench.gpu.replay import Replay
from gpuopt.backend.codegen.moves import BLOCK_MOVES, MoveKind, at_temperature
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Cuda, Shape
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.backend.engine.scorer import Tuning
from gpuopt.backend.engine.slots import Slots
from gpuopt.plans.plan import random_plan, top_down
from gpuopt.search.annealing.windows import deal_windows
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.recourse.choice import engine_for
from gpuopt.search.recourse.operating_rule.kernels import Operating, rule_controller
from gpuopt.search.run.scales import Scales
from gpuopt.search.run.swarm import SwarmSettings
from tests.helpers.engines import ALL_KINDS, ON_GPU, WINDOW_KINDS, check_state, fresh_objective
from tests.helpers.money_studies import looking_back
from tests.helpers.rule_studies import write_complex
from tests.helpers.studies import load_problem, write_random, write_wide

pytestmark = pytest.mark.slow

LARGE = Shape(108, 2048)
OF_BLOCKS = dict.fromkeys(BLOCK_MOVES, 1)


def crowded_engine(folder, seed, device, chains=1, candidates=96, overrides=None):
    problem, clusterings = load_problem(write_wide(folder, seed), overrides)
    engine = engine_for(
        problem, clusterings, device, "float64", Capacity(chains, 2, 0, 64, candidates=candidates, tries=3)
    )
    start = top_down(problem, random_plan(problem, clusterings, engine.random))
    engine.slots.load(replace(start, period=problem.made_minable(start.period)))
    Scales(engine).set_smoothing(0.5)
    engine.scorer.tune_streams(Tuning(2, 1e-3, 0.1, 0.5))
    return engine


def batch(engine, moves, odds, temperature):
    owner = deal_windows(engine.problem.periods, 2, engine.random)
    return engine.mover.anneal(MoveBatch(moves, odds, at_temperature(temperature), True, owner))


def stir(engine, moves):
    """Moves that are committed at once, in turn by coefficients, and in turn through the flow."""
    for temperature in (1e7, 1e4):
        for odds in (OF_BLOCKS, WINDOW_KINDS, None):
            before = engine.mover.tally()
            if odds:
                tried = batch(engine, moves, odds, temperature)
            else:
                tried = engine.mover.anneal(MoveBatch(moves // 4, ALL_KINDS, at_temperature(temperature)))
            check_state(engine)
            assert engine.mover.tally().tried.sum() - before.tried.sum() == tried
            assert engine.mover.tally().dropped.sum() > before.dropped.sum()
            assert engine.scorer.score()[0].objective == pytest.approx(fresh_objective(engine), rel=1e-9)


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize("backend", ON_GPU, indirect=True)
def test_crowded_rounds_keep_the_constraints_and_the_totals(tmp_path, device, seed):
    stir(crowded_engine(tmp_path, seed, device), 1500)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("backend", ON_GPU, indirect=True)
def test_crowded_rounds_keep_the_totals_of_a_study_that_looks_back(tmp_path, device, seed):
    stir(crowded_engine(tmp_path, seed, device, overrides=looking_back(seed)), 1500)


@pytest.mark.parametrize("seed", range(4))
def test_many_rounds_make_the_same_moves_in_any_order(tmp_path, seed, all_cores):
    engines = [crowded_engine(tmp_path, seed, Replay(LARGE, threads), candidates=600) for threads in (1, 3)]
    for engine in engines:
        stir(engine, 60_000)
    np.testing.assert_array_equal(*(engine.slots.plan().period for engine in engines))


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_moves_that_are_made_at_once_leave_the_excesses_true(tmp_path, seed):
    engine = crowded_engine(tmp_path, seed, Replay(LARGE, 1))
    batch(engine, 5000, OF_BLOCKS, 1e5)
    kept = [engine._memory.read(name) for name in ("excess", "net_value")]
    batch(engine, 1, OF_BLOCKS, -1)  # which opens its windows afresh
    for name, running in zip(("excess", "net_value"), kept, strict=True):
        np.testing.assert_allclose(running, engine._memory.read(name), rtol=1e-7, atol=1e-4)
    assert not engine._memory.read("claim").any()


def test_a_round_does_not_overfill_a_period_with_moves_that_each_fit(tmp_path):
    """Each accepted move is tested again behind the others, so a descent descends however crowded its rounds are."""
    engine = crowded_engine(tmp_path, 0, Replay(LARGE, 1), candidates=2000)
    Scales(engine).set_smoothing(1e-3)
    serial = crowded_engine(tmp_path, 0, Cpu(1))
    Scales(serial).set_smoothing(1e-3)
    start = engine.scorer.score()[0].objective
    for each in (engine, serial):
        for _ in range(20):
            batch(each, 30_000, OF_BLOCKS, 0)
            each.scorer.tune_streams(Tuning(4, 1e-3, 0, 0.1))
    assert engine.scorer.score()[0].objective - start > 0.95 * (serial.scorer.score()[0].objective - start) > 0


def test_moves_conflict_by_blocks_and_not_by_periods(tmp_path):
    engine = crowded_engine(tmp_path, 0, Replay(LARGE, 1), candidates=16)
    owner, sizes = np.zeros(engine.problem.periods + 1, dtype=int), {MoveKind.BLOCK: 2}
    engine.mover.anneal(MoveBatch(3000, {MoveKind.BLOCK: 1}, at_temperature(np.inf), True, owner, sizes))
    tally = engine.mover.tally()
    assert tally.accepted.sum() > 9 * tally.dropped.sum() > 0


@pytest.mark.parametrize("operation", ["fitted", "rule"])
def test_chains_that_follow_their_leader_are_whole_copies_of_it(tmp_path, device, operation):
    changes = {"operation": operation, "quantities": {"mining": {"price": -2}}}
    engine = crowded_engine(tmp_path, 0, device, chains=3, candidates=8, overrides=changes)
    batch(engine, 300, WINDOW_KINDS, 1e5)
    scores = engine.scorer.score()
    engine.slots.follow(1)
    assert len(set(scores)) == 3
    assert engine.scorer.score() == [scores[1]] * 3
    assert all((engine.slots.plan(chain).period == engine.slots.plan(1).period).all() for chain in (0, 2))


def test_an_annealing_run_shares_its_best_chain_and_shows_one_plans_moves(tmp_path, monkeypatch, all_cores):
    leaders, follow, seen = [], Slots.follow, []
    monkeypatch.setattr(Slots, "follow", lambda slots, leader: (leaders.append(leader), follow(slots, leader)))
    study = gpuopt.load_study(write_random(tmp_path, 0))
    result = gpuopt.optimize(study, iterations=100_000, threads=12, backend="cpu", on_progress=seen.append)
    assert len(set(leaders)) > 1
    assert 90_000 < seen[-1].moves == result.summary["moves"] < 150_000


@pytest.mark.emulated
@pytest.mark.parametrize(("realizations", "width"), [(1, 1), (3, 4)])
def test_with_few_scenarios_the_lanes_take_moves(tmp_path, fake_cupy, realizations, width):
    changes = {"mines": {"pit0": {"realizations": realizations}, "pit1": {"realizations": 1}}}
    fake_cupy.devices[0]["multiProcessorCount"] = 1  # so that teams must share warps
    engine = crowded_engine(tmp_path, 1, Cuda(0), overrides=changes)
    assert engine._memory.target.width == width
    assert next(Cuda(0).shape.grids(engine.capacity.candidates, width))[1] > width
    stir(engine, 1500)


def test_a_large_gpu_gets_more_particles_unless_the_user_has_chosen(tmp_path):
    problem, _ = load_problem(write_random(tmp_path, 2))
    usual, chosen = DefaultSolver(), DefaultSolver(swarm=SwarmSettings(particles=15))
    assert usual.capacity(problem, Replay(LARGE), "float64").particles == LARGE.teams(problem.scenarios)
    assert usual.capacity(problem, Cpu(64), "float64").particles == 15
    assert chosen.capacity(problem, Replay(LARGE), "float64").particles == 15


@pytest.mark.parametrize("backend", ON_GPU, indirect=True)
def test_periods_that_decide_at_once_come_to_the_rules_own_decisions(tmp_path, device):
    problem, clusterings = load_problem(write_complex(tmp_path))
    engine = engine_for(problem, clusterings, device, "float64", Capacity(2, 1, 0, 8))
    engine.slots.load(top_down(problem, random_plan(problem, clusterings, engine.random)))
    unpriced = engine.scorer.score()[1].objective
    for chain, rule in enumerate(rule_controller(engine).foretold(engine.weights.by_chain, multiplier_rate=0)):
        rule_controller(engine).adopt(chain, rule)
    for _ in range(problem.periods):
        rule_controller(engine).run(Operating(by_period=True))
        at_once = engine.scorer.tune_streams(Tuning())[1].objective
    assert at_once == pytest.approx(engine.scorer.score()[1].objective, rel=1e-9)
    assert at_once != pytest.approx(unpriced, rel=1e-4)
