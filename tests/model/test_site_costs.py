"""Fixed, idle, closure and area costs, limits that hold only while a plant runs, and stock that ages."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.codegen.moves import MoveKind, at_temperature
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.backend.engine.scorer import Tuning
from gpuopt.bound.lagrangian.relaxation import Relaxation
from gpuopt.formats.table import Table
from gpuopt.loading.study import as_written, merged
from gpuopt.plans import reference
from gpuopt.plans.rule_reference import ReferenceOperator
from gpuopt.plans.streams import ShareTable
from gpuopt.search.recourse.choice import engine_for
from gpuopt.search.recourse.last_periods import end_mines_sooner
from gpuopt.search.recourse.operating_rule.kernels import Operator
from gpuopt.search.recourse.operating_rule.operated import operated
from gpuopt.search.run.scales import Scales
from tests.helpers.engines import ALL_KINDS, fresh_objective
from tests.helpers.nonlinear_studies import HEAD, KINDS, limited, priced, problem_of, random_plans, tiny
from tests.helpers.pushback_studies import write_pit
from tests.helpers.rule_studies import SITE_COSTS, ruled_plan, write_complex

pytestmark = pytest.mark.slow

PERIODS = 6
DISCOUNT = 1.15 ** -np.arange(PERIODS + 2.0)
FITTED = merged(SITE_COSTS, {"operation": "fitted"})
OVERHEAD = {"periods": 12, "mines": {"pit": {"pushbacks": None, "fixed_cost": 300_000}}}


def valued(folder, changes, period, to, reclaimed=()):
    """The tiny study with its blocks mined in these periods, from 1, and sent to these places."""
    problem, blank = problem_of(tiny(folder, merged({"periods": PERIODS, "constants": {"price": 7000}}, changes)))
    rows, routes = problem.deposits[0].rows, [route.destination for route in problem.network.routes]
    block_policy = np.tile(np.array([routes.index(each) for each in to])[rows, None], (PERIODS, 1, 1))
    is_reclaimed = np.isin(np.arange(1, PERIODS + 1), reclaimed)
    shares = np.column_stack([is_reclaimed, ~is_reclaimed])[..., None] + np.zeros(2)
    plan = replace(blank, period=np.array(period)[rows] - 1, block_policy=block_policy, streams=ShareTable(shares))
    return reference.value_plan(problem, plan)


def cost_by_period(folder, changes, *plan):
    return (valued(folder, {}, *plan).cash - valued(folder, changes, *plan).cash)[:, 0] / DISCOUNT[1:-1]


GAPPED = [2, 2, 4, 4], ["dump", "mill", "pile", "dump"], [6]  # the pit works in 2 and 4, and the mill in 2 and 6


@pytest.mark.parametrize(
    ("pit", "mill", "expected"),
    [
        ({"fixed_cost": 100}, {}, [0, 100, 0, 100, 0, 0]),
        ({}, {"fixed_cost": {1: 10, 5: "$20"}}, [0, 10, 0, 0, 0, 20]),
        ({"fixed_cost": 100, "idle_cost": 7}, {}, [0, 100, 7, 100, 0, 0]),
        ({"fixed_cost": 100, "closure_cost": [1, 2, 3, 4, 5, 6]}, {}, [0, 100, 100, 100, 5, 0]),
        ({"fixed_cost": 100, "closure_cost": 9, "idle_cost": 0}, {}, [0, 100, 0, 100, 9, 0]),
        ({}, {"closure_cost": 115, "idle_cost": "period"}, [0, 0, 3, 4, 5, 100]),
        ({"areas": {"road": {"cost": 50}, "village": {"where": "east > 20", "cost": 8}}}, {}, [0, 50, 0, 8, 0, 0]),
    ],
)
def test_each_cost_is_paid_when_it_is_due(tmp_path, pit, mill, expected):
    changes = {"mines": {"pit": pit}, "locations": {"mill": mill}}
    np.testing.assert_allclose(cost_by_period(tmp_path, changes, *GAPPED), expected, atol=1e-8)


def test_what_never_works_costs_nothing(tmp_path):
    site = {"fixed_cost": 100, "closure_cost": 50}
    changes = {"mines": {"pit": {"areas": {"village": {"where": "east > 20", "cost": 8}}}}, "locations": {"mill": site}}
    assert not cost_by_period(tmp_path, changes, [1, 2, 7, 7], ["dump"] * 4).any()


def test_an_idle_plant_pays_for_its_grade_unless_the_limit_is_only_while_it_runs(tmp_path):
    limit = {"min": 5, "shortage_cost": 10}
    always, running = (
        valued(tmp_path, limited(HEAD, **limit, **more), *GAPPED) for more in ({}, {"only_while": "mill"})
    )
    np.testing.assert_allclose(always.penalties[-1, [0, 2, 3, 4], 0], 50 * DISCOUNT[[1, 3, 4, 5]])
    np.testing.assert_array_equal(running.penalties[-1], always.penalties[-1] * np.array([[0, 1, 0, 0, 0, 1]]).T)
    assert running.penalties[-1, 1].all()


def test_stock_loses_its_share_in_each_period_that_it_waits(tmp_path):
    fresh, aged = (valued(tmp_path, {"locations": {"pile": {"ageing": each}}}, *GAPPED) for each in ({}, {"cu": "10%"}))
    np.testing.assert_allclose(aged.quantities[0, 5], 0.81 * fresh.quantities[0, 5])
    np.testing.assert_array_equal(aged.quantities[1], fresh.quantities[1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"locations": {"pile": {"fixed_cost": 5}}}, "locations.pile: a stockpile has no fixed"),
        ({"locations": {"mill": {"ageing": {"cu": 0.1}}}}, "locations.mill: only a stockpile has 'ageing'"),
        ({"locations": {"pile": {"ageing": {"cu": 3}}}}, "locations.pile.ageing.cu: found 3. Write a share from 0"),
        ({"locations": {"pile": {"ageing": {"zinc": 0.1}}}}, "locations.pile.ageing: unknown attribute 'zinc'"),
        ({"mines": {"pit": {"fixed_cost": "feed"}}}, "mines.pit.fixed_cost: unknown constant 'feed'"),
        ({"mines": {"pit": {"closure_cost": [1, 2]}}}, "mines.pit.closure_cost: a list of 2 values for 3 periods"),
        ({"mines": {"pit": {"fixed_cost": {2030: 5}}}}, "mines.pit.fixed_cost: 2030 is a year"),
        ({"mines": {"pit": {"areas": {"a": {"where": "x > 1", "cost": 1}}}}}, "areas.a.where (mine pit): unknown name"),
        ({"mines": {"pit": {"areas": {"a": {"where": "east > 1"}}}}}, "mines.pit.areas.a.cost: this is missing"),
        ({"mines": {"pit": {"fixed_cost": 1, "areas": {"pit fixed": {"cost": 1}}}}}, "reported as 'pit fixed cost'"),
        (limited("feed", min=1, hard=True, only_while="pile"), "only_while: unknown mine or processor 'pile'"),
        (limited("feed", only_while="mill"), "quantities.extra: 'only_while' says when a limit applies"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, changes, message):
    with pytest.raises(gpuopt.GpuoptError, match=re.escape(message)):
        tiny(tmp_path, changes)


@pytest.mark.parametrize(
    ("pit", "message"),
    [
        ({"fixed_cost": -5}, "mines.pit.fixed_cost: it is negative"),
        ({"closure_cost": 5}, "mines.pit.closure_cost: staying open costs nothing"),
        ({"areas": {"village": {"where": "east > 99", "cost": 5}}}, "mines.pit.areas.village.where: no block meets it"),
    ],
)
def test_a_doubtful_key_is_warned_of(tmp_path, pit, message):
    assert any(message in each for each in gpuopt.check(tiny(tmp_path, {"mines": {"pit": pit}}))["warnings"])


def test_an_area_may_use_a_field_that_only_its_mine_has(tmp_path):
    south = {"fields": {"east": "x"}, "areas": {"creek": {"where": "east < 10", "cost": 1}}}
    study = gpuopt.load_study(write_complex(tmp_path), {"mines": {"south": south}})
    mines = gpuopt.check(study)["mines"]
    assert [mines[name]["totals"]["in creek"] for name in ("north", "south")] == [0, 12_000]
    assert list(as_written(study.spec)["attributes"]) == ["tonnes", "cu", "arsenic"]


@pytest.mark.parametrize("seed", range(2))
def test_the_kernels_value_plans_and_moves_as_the_reference_does(tmp_path, device, seed):
    problem, blank = problem_of(gpuopt.load_study(write_complex(tmp_path, seed=seed), FITTED))
    engine = engine_for(problem, blank.clusterings, device, "float64", Capacity(1, 2, 2, problem.blocks), seed)
    for plan in random_plans(problem, blank, np.random.default_rng(seed), 8):
        engine.slots.load(plan)
        found, wanted = engine.scorer.valuation(), reference.value_plan(problem, plan)
        np.testing.assert_allclose(found.objectives, wanted.objectives, rtol=1e-9)
        np.testing.assert_allclose(found.levels, wanted.levels, rtol=1e-9)
        Scales(engine)
        start = fresh_objective(engine) - engine.mover.gains()[0]
        engine.mover.anneal(MoveBatch(150, ALL_KINDS, at_temperature(1e5)))
        assert start + engine.mover.gains()[0] == pytest.approx(fresh_objective(engine), rel=1e-9)


def test_gradient_steps_wake_no_idle_plant_and_smooth_moves_idle_no_mine(tmp_path, device):
    no_block_pays = merged(FITTED, {"quantities": {"mined": {"price": -1000}}})
    problem, blank = problem_of(gpuopt.load_study(write_complex(tmp_path), no_block_pays))
    engine = engine_for(problem, blank.clusterings, device, "float64", Capacity(1, 2, 2, problem.blocks))
    shares = np.zeros_like(blank.streams.values)
    shares[:, [stream.target is None for stream in problem.network.streams]] = 1
    period = np.where(np.arange(problem.blocks) == problem.deposits[0].bench.argmax(), 0, problem.periods)
    engine.slots.load(replace(blank, period=period, streams=ShareTable(shares)))
    Scales(engine).set_smoothing(1)
    engine.scorer.tune_streams(Tuning(20, 1e-3, 0.1, 0.1))
    assert not engine.scorer.valuation().quantities[list(problem.spec.quantities).index("feed"), 1:].any()
    for is_smooth in (True, False):
        engine.mover.anneal(MoveBatch(2000, {MoveKind.BLOCK: 1}, at_temperature(0), smooth=is_smooth))
        assert (engine.slots.plan().period == 0).any() == is_smooth


def test_the_rule_shuts_a_plant_that_does_not_pay_its_fixed_cost(tmp_path, device):
    problem, plan = ruled_plan(tmp_path, overrides=SITE_COSTS)
    value, expected = (
        operated(problem, plan, each)[1] for each in (Operator(problem, device), ReferenceOperator(problem))
    )
    np.testing.assert_allclose(value.objectives, expected.objectives, rtol=1e-5)
    free, plan = ruled_plan(tmp_path, overrides=merged(SITE_COSTS, {"locations": {"leach": {"fixed_cost": 1}}}))
    leached = list(problem.spec.quantities).index("leached")
    at_work = [
        (each.quantities[leached] > 0).mean() for each in (value, operated(free, plan, Operator(free, Cpu(1)))[1])
    ]
    assert 0 < at_work[0] < at_work[1] - 0.1


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    """The best objective of the operating spans that a planner might try, each as a study of so many periods."""
    path, _ = write_pit(tmp_path_factory.mktemp("pit"))
    study = {span: gpuopt.load_study(path, OVERHEAD | {"periods": span}) for span in (3, 4, 5, 6)}
    return max(gpuopt.optimize(each, iterations=500_000, backend="cpu").objective for each in study.values())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"operation": "rule"},
        {"mines": {"pit": {"fixed_cost": None}}, **priced("where(pit.tonnes + mill.tonnes > 0, 1, 0)", -300_000)},
    ],
    ids=["key", "rule", "expression"],
)
def test_the_search_finds_the_span(tmp_path, by_hand, changes):
    path, _ = write_pit(tmp_path)
    result = gpuopt.optimize(gpuopt.load_study(path, merged(OVERHEAD, changes)), iterations=3_000_000, backend="cpu")
    assert result.summary["lives"]["pit"][1] <= 6
    assert result.objective <= result.bound
    assert result.objective > (0.85 if "quantities" in changes else 0.99) * by_hand  # there the mill pays too


def test_a_study_with_no_bound_is_ended_once_it_loses_money(tmp_path, by_hand):
    overrides = merged(OVERHEAD, priced("sqrt(feed)", -0.001))
    result = gpuopt.optimize(gpuopt.load_study(write_pit(tmp_path)[0], overrides), iterations=6_000_000, backend="cpu")
    assert result.bound is None
    assert result.objective > 0.95 * by_hand


@pytest.mark.quick
def test_a_mine_is_ended_before_periods_that_only_strip_waste(tmp_path):
    problem, blank = problem_of(gpuopt.load_study(write_pit(tmp_path)[0], OVERHEAD))
    plan = gpuopt.optimize(problem.study, iterations=300_000, backend="cpu")._plan
    bench, is_left = problem.deposits[0].bench, plan.period == problem.periods
    waste = np.flatnonzero(is_left & (bench == bench.max()))
    period = plan.period.copy()
    period[waste] = problem.periods - 1 - np.arange(len(waste)) % 2
    engine = engine_for(problem, blank.clusterings, Cpu(1), "float64", Capacity())
    engine.slots.load(replace(plan, period=period))
    end_mines_sooner(engine, 0, lambda each: each.scorer.score())
    assert len(waste) > 10
    np.testing.assert_array_equal(engine.slots.plan().period, plan.period)


def test_pushbacks_keep_their_constraints_and_end_early(tmp_path):
    overrides = {"periods": 12, "mines": {"pit": {"fixed_cost": 300_000, "closure_cost": 200_000}}}
    result = gpuopt.optimize(gpuopt.load_study(write_pit(tmp_path)[0], overrides), iterations=400_000, backend="cpu")
    assert result.summary["lives"]["pit"][1] <= 7
    assert 0 < result.objective <= result.summary["design_bound"] <= result.bound


@pytest.mark.parametrize("operation", ["fitted", "rule"])
def test_a_run_is_stored_valued_again_and_reported(tmp_path, operation):
    arsenic = {"value": "mill.arsenic / mill.tonnes", "min": 100, "max": 300, "only_while": "mill", "label": "As <b>"}
    changes = {"operation": operation, "mines": {"north": {"held_out": 2}}, "quantities": {"arsenic": arsenic}}
    study, run = gpuopt.load_study(write_complex(tmp_path), merged(SITE_COSTS, changes)), tmp_path / "run"
    result = gpuopt.optimize(study, iterations=60_000, backend="cpu")
    result.save(run)
    assert 0 < result.objective <= result.bound
    again = gpuopt.evaluate(gpuopt.load_study(run / "study.yaml"), run, backend="cpu")
    assert again.objective == pytest.approx(result.objective, rel=1e-9)
    assert json.loads((run / "summary.json").read_bytes())["lives"] == again.summary["lives"]
    table = Table(run / "quantities.parquet", ["set", "discounted_cash"])
    cash = table.numbers("discounted_cash")[table.choices("set", ["optimized", "held_out"]) == 0]
    assert cash.sum() / len(result.npv_by_scenario) - result._valuation.spending == pytest.approx(result.npv)
    page = (run / "report.html").read_text(encoding="utf-8")
    for text in ('id="life"', 'id="blends"', "north closure cost", "at least 100, at most 300", "As &lt;b&gt;"):
        assert text in page


def test_a_penalty_for_an_idle_plants_grade_is_warned_of(tmp_path):
    study = tiny(
        tmp_path, merged(limited(HEAD, min=0.1, shortage_cost=1), {"periods": 9, "constants": {"price": 7000}})
    )
    warnings = gpuopt.optimize(study, iterations=20_000, backend="cpu").summary["warnings"]
    assert any("quantities.extra.min" in each and "only_while" in each for each in warnings)


def test_a_run_that_is_stopped_while_it_branches_resumes(tmp_path):
    study, seen = gpuopt.load_study(write_complex(tmp_path), FITTED), []
    settings = {"iterations": 400_000, "backend": "cpu", "checkpoint": tmp_path / "run" / "checkpoint.npz"}

    def has_branched():
        return len({each.bound for each in seen if each.bound}) > 1 and seen[-1].moves < 1000 and len(seen) > 14

    stopped = gpuopt.optimize(study, on_progress=seen.append, should_stop=has_branched, **settings)
    resumed = gpuopt.optimize(study, resume=True, **settings)
    assert (stopped.summary["stopped"], resumed.summary["stopped"]) == (True, False)
    assert stopped.objective <= resumed.objective <= resumed.bound <= stopped.bound


def test_a_checkpoint_of_a_linearization_gives_no_false_bound(tmp_path, monkeypatch):
    """A release with no envelopes saved a bound that was true only of its linearization. Here that is far too low."""
    study, seen, first = tiny(tmp_path, KINDS["rising recovery"]), [], Relaxation._first_state
    settings = {"iterations": 20_000, "backend": "cpu", "checkpoint": tmp_path / "run" / "checkpoint.npz"}
    with monkeypatch.context() as patch:
        patch.setattr("gpuopt.search.annealing.relaxed_start.why_no_bound", lambda _: "it is not linear")
        patch.setattr(Relaxation, "_first_state", lambda self: replace(first(self), bound=1.0))
        gpuopt.optimize(study, on_progress=seen.append, should_stop=lambda: len(seen) > 2, **settings)
    resumed = gpuopt.optimize(study, resume=True, **settings)
    assert 1 < resumed.objective <= resumed.bound


def test_a_whole_search_runs_on_each_back_end(tmp_path, backend):
    study = tiny(tmp_path, merged(KINDS["closures"], KINDS["window while running"]))
    result = gpuopt.optimize(study, iterations=2000, backend=backend)
    result.save(tmp_path / "run")
    assert 0 < result.objective <= result.bound
    assert gpuopt.evaluate(study, tmp_path / "run", backend="numpy").objective == pytest.approx(result.objective)
