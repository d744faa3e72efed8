"""The kernels of pushbacks, against NumPy and the checker."""

from dataclasses import replace

import numpy as np
import pytest

from gpuopt.backend.codegen.moves import FRONT_MOVES, MoveKind, at_temperature
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.blocks.squares import first_wide, in_own_square, pieces, volume_of
from gpuopt.bound.closure.bench_closure import BenchClosure
from gpuopt.plans import reference
from gpuopt.plans.feasibility import timing_fault
from gpuopt.pushbacks.benches import benches_of
from gpuopt.pushbacks.cuts import Cutter
from gpuopt.pushbacks.design_constraints import design_fault
from gpuopt.pushbacks.ordering import minable_fronts
from gpuopt.pushbacks.variations import Variations
from gpuopt.pushbacks.walls import COOLING_POINT, DRIFT, STAKE, Walls
from gpuopt.search.annealing.windows import deal_windows
from gpuopt.search.recourse.choice import engine_for
from gpuopt.search.run.scales import Scales
from tests.helpers import pushback_checker as checker
from tests.helpers.engines import check_state
from tests.helpers.pushback_studies import designed

pytestmark = pytest.mark.slow

FRONTS = dict.fromkeys(FRONT_MOVES, 1)
SIZES = dict.fromkeys(FRONT_MOVES, 30)


def engine_on(problem, plan, order, fronts, device, chains=1):
    engine = engine_for(problem, plan.clusterings, device, "float64", Capacity(chains, 2, 0, problem.blocks))
    engine.slots.load(plan)
    engine.mover.set_order(order, fronts)
    Scales(engine).set_smoothing(1)
    engine.scorer.score()
    return engine


def assert_rules_hold(engine, mine, order):
    check_state(engine)
    problem = engine.problem
    for chain in range(engine.chains):
        plan = engine.slots.plan(chain)
        decisions = zip(
            problem.deposits[0].grid.cells[:, ::-1].tolist(), plan.design.pushback, plan.period, strict=True
        )
        cells = {tuple(at): (k or checker.NEVER, t if t < problem.periods else checker.NEVER) for at, k, t in decisions}
        assert not checker.broken_rules(cells, mine, pairs=[])  # check_state has the slopes
        assert timing_fault(problem, plan) is None
        np.testing.assert_array_equal(engine._memory.read("front", chain), order.fronts_of(plan.period))
        assert order.fits(plan.period)


@pytest.mark.parametrize("feature", ["plain", "dates", "leads", "one at a time", "steady"])
def test_moves_of_fronts_keep_the_constraints_and_their_gains_add_up(tmp_path, feature, device):
    problem, mine, plan, order, fronts = designed(tmp_path, feature)
    engine, start = engine_on(problem, plan, order, fronts, device), reference.value_plan(problem, plan).objective
    for temperature in (np.inf, 1e5, 1e4, 0):
        engine.mover.anneal(
            MoveBatch(600, FRONTS | {MoveKind.POLICY: 0.2}, at_temperature(temperature), usual_sizes=SIZES)
        )
        assert start + engine.mover.gains()[0] == pytest.approx(
            reference.value_plan(problem, engine.slots.plan()).objective
        )
        assert_rules_hold(engine, mine, order)
    assert all(engine.mover.tally().accepted[list(MoveKind).index(kind)] > 0 for kind in FRONT_MOVES)


@pytest.mark.parametrize("feature", ["dates", "leads", "steady"])
def test_fronts_keep_the_constraints_in_windows_and_chains(tmp_path, feature, device):
    problem, mine, plan, order, fronts = designed(tmp_path, feature, seed=1)
    engine = engine_on(problem, plan, order, fronts, device, chains=2)
    for _ in range(6):
        owner = deal_windows(problem.periods, 2, engine.random)
        engine.mover.anneal(MoveBatch(400, FRONTS, at_temperature(1e6), True, owner, SIZES))
        assert_rules_hold(engine, mine, order)
    assert (engine.slots.plan(0).period != engine.slots.plan(1).period).any()


@pytest.mark.parametrize("recovery", [0.9, "0.9 - mill.tonnes / 1e8"])
def test_a_marginal_value_is_what_the_block_adds(tmp_path, recovery, device):
    """With no stock and no limit that binds, the smooth objective is the exact one."""
    loose = {"quantities": {"feed": {"max": 1e9}, "mined": {"max": 1e9}, "copper": {"value": "mill.out.cu"}}}
    loose |= {"materials": {"ore": {"to": ["mill", "dump"]}}, "locations": {"mill": {"recovery": {"cu": recovery}}}}
    problem, _, plan, order, fronts = designed(tmp_path, "plain", overrides=loose)
    engine, random = engine_on(problem, plan, order, fronts, device), np.random.default_rng(0)
    rich = np.argsort(np.where(plan.period == problem.periods, -problem.deposits[0].amounts[0, 1], 0))[:20]
    periods, before, added = random.integers(problem.periods, size=20), reference.value_plan(problem, plan), []
    for block, period in zip(rich, periods, strict=True):
        with_it = replace(plan, period=np.where(np.arange(problem.blocks) == block, period, plan.period))
        added.append(reference.value_plan(problem, with_it).objective - before.objective)
    assert engine.mover.marginal_values(0, rich, periods) == pytest.approx(added, rel=1e-5)
    assert max(added) > 0 > min(added)


@pytest.mark.parametrize("feature", ["plain", "zones", "oblong blocks"])
def test_walls_fit_the_slopes_and_count_narrow_blocks_as_numpy_does(tmp_path, feature):
    problem, _, plan, _, _ = designed(tmp_path, feature)
    (deposit,), random = problem.deposits, np.random.default_rng(0)
    walls, noise = (
        Walls(deposit),
        np.where(random.random(problem.blocks) < 0.02, random.integers(4, size=problem.blocks), 2),
    )
    delayed, advanced = noise.copy(), noise.copy()
    deposit.precedence.delay_to_fit(delayed, 3)
    deposit.precedence.advance_to_fit(advanced, 3)
    np.testing.assert_array_equal(walls.delayed(noise), delayed)
    np.testing.assert_array_equal(walls.advanced(noise), advanced)

    stakes, drift = np.zeros((problem.blocks, 4), STAKE.dtype), np.zeros(problem.periods + 1, DRIFT.dtype)
    stakes["block_value"], stakes["period"], drift["heat"] = random.normal(size=stakes.shape), np.arange(4), 1
    stakes["is_allowed"] = random.random(stakes.shape) < 0.99
    label, richness, rows = plan.design.ranked()[1], random.random(problem.blocks), np.arange(problem.blocks)

    def faces(label):
        volume = volume_of(deposit.grid, label.astype(float), np.nan)
        return sum((np.abs(np.diff(volume, axis=axis)) > 0).sum() for axis in (1, 2))

    for temperature, cost in ((3, 0), (0.3, 1), (0, 2)):
        drift["blocks"], drift["richness"] = 0, 0
        was_narrow = (~in_own_square(deposit.grid, label, deposit.square) & (label < 3)).sum()
        climates = np.array([(temperature, cost, cost / 4)] * 5, COOLING_POINT.dtype)
        moved, narrow = walls.annealed(label, stakes, richness, drift, climates, seed=1)
        assert narrow == (~in_own_square(deposit.grid, moved, deposit.square) & (moved < 3)).sum()
        assert ((first_wide(deposit.grid, moved, deposit.square) <= moved) | (moved == 3)).all()
        assert all((moved[upper] <= moved[lower]).all() for lower, upper in deposit.precedence.pairs())
        assert stakes["is_allowed"][rows, moved][moved != label].all()
        assert drift["richness"][:4] == pytest.approx(np.bincount(moved, richness, 4) - np.bincount(label, richness, 4))
        gain = (stakes["block_value"][rows, moved] - stakes["block_value"][rows, label]).sum() - cost * (
            narrow - was_narrow
        )
        gain -= cost / 4 * (faces(moved) - faces(label))
        assert (moved != label).any()
        assert temperature or gain > 0
        label = moved


@pytest.mark.parametrize("feature", ["plain", "oblong blocks"])
def test_what_a_batch_leaves_of_a_bench_is_as_wide_as_it_was_and_each_cut_is_compact(tmp_path, feature):
    problem, _, plan, _, _ = designed(tmp_path, feature)
    (deposit,) = problem.deposits
    bench = benches_of(deposit, plan.design).of_block
    cut = Cutter(deposit).cuts(bench, -deposit.grid.cells[:, 2].astype(float))
    was_wide = in_own_square(deposit.grid, bench, deposit.square) & (bench >= 0)
    assert cut.max() > 2 * bench.max()
    for each in range(cut.max() + 1):
        assert len(set(bench[cut == each])) == 1
        is_wide = in_own_square(deposit.grid, np.where(cut > each, bench, -1), deposit.square)
        assert is_wide[was_wide & (cut > each)].all()
    assert np.mean([pieces(deposit.grid, was_wide & (cut == each)).max() <= 1 for each in range(cut.max())]) > 0.9
    top = bench == 0  # the richer end goes first
    assert deposit.grid.cells[top & (cut == 0), 2].min() == deposit.grid.cells[top, 2].min()


def test_the_order_needs_what_the_slopes_do(tmp_path):
    problem, _, plan, order, _ = designed(tmp_path, "zones", overrides={"mines": {"pit": {"pushbacks": {"count": 3}}}})
    position, pushback = np.zeros(problem.blocks, dtype=int), plan.design.pushback - 1
    position[order.blocks] = np.searchsorted(order.dug, np.arange(len(order.blocks)), side="right")
    needs = np.tile(order.first_position[:-1], (len(order.dug), 1))
    for lower, upper in problem.deposits[0].precedence.pairs():
        crosses = (pushback[lower] >= 0) & (pushback[lower] != pushback[upper])
        np.maximum.at(needs, (position[lower[crosses]], pushback[upper[crosses]]), position[upper[crosses]])
    by_pushback = np.split(needs, order.first_position[1:-1])
    np.testing.assert_array_equal(order.needs[0], np.vstack([np.maximum.accumulate(each) for each in by_pushback]))
    assert (needs > order.first_position[:-1]).any()


@pytest.mark.parametrize("feature", ["two pits", "dates", "zones"])
@pytest.mark.quick
def test_every_variation_of_a_design_keeps_its_constraints(tmp_path, feature):
    problem, _, plan, _, _ = designed(tmp_path, feature)
    (deposit,), random, design, seen = problem.deposits, np.random.default_rng(0), plan.design, set()
    variations = Variations(deposit, plan.period, problem.calendar)
    for change in [
        Variations.shifted,
        Variations.regrouped,
        Variations.swapped,
        Variations.merged,
        Variations.regrouped,
    ] * 12:
        if (changed := change(variations, design, random)) is not None and not changed.is_empty:
            design = changed
            assert design_fault(deposit, design) is None
            assert design.pushback[deposit.timing.latest < problem.periods].all()
            assert not design.pushback[deposit.timing.earliest == problem.periods].any()
            seen.add(design.pushback.tobytes())
    assert len(seen) > 20


@pytest.mark.parametrize("feature", ["plain", "dates", "leads"])
def test_no_schedule_in_a_design_passes_its_upper_bound(tmp_path, feature):
    problem, _, plan, order, _ = designed(tmp_path, feature)
    closure, random = BenchClosure(problem.deposits[0], plan.design, problem.periods), np.random.default_rng(0)
    for _ in range(30):
        wanted = np.sort(
            random.integers(order.first_position[:-1], order.first_position[1:], order.least.shape), axis=0
        )
        period = order.schedule(minable_fronts(order, wanted), np.full(problem.blocks, problem.periods))
        # Only this schedule gains on every block, so a constraint too many would lower the upper bound.
        values = np.where(np.arange(problem.periods)[:, None] == period, 1.0, 0.0)
        assert closure.solve(values).upper_bound >= (period < problem.periods).sum() - 1e-9
    hasty = np.repeat(0.5 ** np.arange(problem.periods)[:, None], problem.blocks, axis=1)
    assert closure.solve(hasty).upper_bound < plan.design.is_inside.sum()  # not every bench fits into the first period
