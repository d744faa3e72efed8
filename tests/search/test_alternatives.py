"""The size of the mill, tax and lookbacks, together with the other features."""

import numpy as np
import openpyxl
import pyarrow.csv as csv
import pytest

import gpuopt
from gpuopt.loading.study import merged
from gpuopt.search.default import block_search
from tests.helpers import pushback_checker as checker
from tests.helpers.commands import command, stop_after, summary
from tests.helpers.money_studies import STATES, TAX, WORKING_CAPITAL, looking_back, mill_sizes
from tests.helpers.outputs import rows_of
from tests.helpers.pushback_studies import write_pit
from tests.helpers.rule_studies import write_complex
from tests.helpers.searches import each_solver
from tests.helpers.studies import write_random

pytestmark = pytest.mark.slow

SETTINGS = {"iterations": 150_000, "backend": "cpu", "threads": 1}
SIZED = merged(mill_sizes(40_000, 1e6), TAX | WORKING_CAPITAL)


def assert_whole(study, result, folder):
    result.save(folder)
    again = gpuopt.evaluate(study, folder, backend="numpy")
    assert again.objective == pytest.approx(result.objective, rel=1e-9)
    assert again.summary["tax_by_period"] == pytest.approx(result.summary["tax_by_period"])
    assert 0 < result.objective <= (result.bound or np.inf)
    assert sum(result.summary["tax_by_period"]) > 0


def sizes_in(result):
    return {each["option"]: each for each in result.summary["alternatives"]}


def assert_the_medium_mill_wins(result):
    sizes = sizes_in(result)
    assert {name: each["chosen"] for name, each in sizes.items()} == {"small": False, "medium": True, "large": False}
    assert sizes.pop("medium")["objective"] == result.objective
    assert all(each["objective"] < result.objective for each in sizes.values())
    assert all(each["objective"] <= each["bound"] < result.bound for each in sizes.values() if result.bound)


@pytest.fixture(scope="module")
def free_pit(tmp_path_factory):
    return write_pit(tmp_path_factory.mktemp("sizes"), pushbacks=None)[0]


@pytest.mark.quick
def test_each_size_gets_a_plan_and_a_bound_of_its_own(free_pit, tmp_path):
    result = gpuopt.optimize(study := gpuopt.load_study(free_pit, SIZED), **SETTINGS)
    assert_the_medium_mill_wins(result)
    assert_whole(study, result, tmp_path)
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count(">proved worse<") == 2
    rows = list(openpyxl.load_workbook(tmp_path / "summary.xlsx")["Alternatives"].values)[1:]
    assert [row[2] for row in rows] == pytest.approx([each["objective"] for each in sizes_in(result).values()])


@pytest.mark.parametrize("operation", ["fitted", "rule"])
def test_with_a_thread_for_each_the_sizes_are_tried_side_by_side(free_pit, tmp_path, monkeypatch, operation):
    counts, side_by_side = [], block_search.side_by_side
    monkeypatch.setattr(
        block_search, "side_by_side", lambda run, own: counts.append(len(own)) or side_by_side(run, own)
    )
    study = gpuopt.load_study(free_pit, SIZED | {"operation": operation})
    result, again = (gpuopt.optimize(study, **SETTINGS | {"threads": 3}) for _ in range(2))
    assert counts == [3, 3]
    assert result.objective == again.objective
    assert_the_medium_mill_wins(result)
    assert_whole(study, result, tmp_path)


@pytest.mark.parametrize("size", ["small", "large"])
def test_a_size_that_lost_is_not_sold_short(free_pit, size):
    others = {"capex": {name: {"max": 0} for name in ("small", "medium", "large") if name != size}}
    together, alone = (gpuopt.optimize(gpuopt.load_study(free_pit, merged(SIZED, e)), **SETTINGS) for e in ({}, others))
    lost = sizes_in(together)[size]
    assert alone.objective - 0.08 * together.objective < lost["objective"]
    assert alone.objective <= lost["bound"]


def test_a_size_is_chosen_with_no_relaxation(free_pit):
    solver = {"name": "default", "relaxation": False}
    assert_the_medium_mill_wins(gpuopt.optimize(gpuopt.load_study(free_pit, SIZED), solver=solver, **SETTINGS))


def test_a_size_is_chosen_with_pushbacks(tmp_path):
    path, mine = write_pit(tmp_path)
    step = {"value": "mined - previous(mined, mined)", "max": 20_000, "surplus_cost": 20}
    study = gpuopt.load_study(path, merged(SIZED, {"quantities": {"step": step}}))
    result = gpuopt.optimize(study, **SETTINGS | {"iterations": 300_000})
    assert_the_medium_mill_wins(result)
    assert_whole(study, result, tmp_path / "run")
    assert not checker.broken_rules(checker.read_cells(tmp_path / "run" / "schedule.csv", "pit", mine), mine)
    assert result.objective <= result.summary["design_bound"]


@pytest.mark.parametrize(("moves", "threads"), [(0, 1), (15_000, 1), (80_000, 1), (15_000, 3)])
def test_a_run_that_is_stopped_among_the_sizes_carries_on(free_pit, tmp_path, moves, threads):
    study = gpuopt.load_study(free_pit, SIZED)
    settings = SETTINGS | {"checkpoint": tmp_path / "state.npz", "threads": threads}
    stopped = gpuopt.optimize(study, **stop_after(moves), **settings)
    stopped.save(tmp_path / "stopped")
    assert stopped.summary["stopped"]
    assert_the_medium_mill_wins(gpuopt.optimize(study, resume=True, **settings))


@each_solver
def test_both_solvers_plan_for_tax_on_both_back_ends(tmp_path, solver, backend):
    study = gpuopt.load_study(write_random(tmp_path, 3), looking_back(3))
    result = gpuopt.optimize(study, solver=solver, iterations=30_000 if backend == "cpu" else 3000, backend=backend)
    assert_whole(study, result, tmp_path / "run")


def test_the_rule_prices_every_state_with_the_other_features_of_a_study(tmp_path):
    more = {"risk_aversion": {"weight": 0.3, "worst_share": 0.25}, "mines": {"north": {"held_out": 4}}}
    study = gpuopt.load_study(write_complex(tmp_path), STATES | more)
    settings = SETTINGS | {"iterations": 60_000, "checkpoint": tmp_path / "state.npz"}
    gpuopt.optimize(study, **stop_after(20_000), **settings)
    result = gpuopt.optimize(study, resume=True, **settings)
    assert_whole(study, result, tmp_path / "run")
    rows = [each for each in csv.read_csv(tmp_path / "run" / "rule.csv").to_pylist() if not each["constant"]]
    first = {each["state"]: each["price"] for each in rows if each["period"] == 1}
    assert first["tailings: cumulative"] < 0 < first["heap: previous"]
    assert 0 < first["tax losses"] < 0.35
    assert sum(result.summary["held_out"]["tax_by_period"]) > 0
    operated = gpuopt.operate(study, tmp_path / "run", backend="cpu")
    assert operated.objective == pytest.approx(result.objective, rel=1e-6)


def test_a_plan_that_was_made_with_no_mills_to_choose_is_a_start(free_pit, tmp_path):
    gpuopt.optimize(gpuopt.load_study(free_pit), **SETTINGS).save(tmp_path)
    assert_the_medium_mill_wins(gpuopt.optimize(gpuopt.load_study(free_pit, SIZED), start=tmp_path, **SETTINGS))


def test_the_designs_are_compared_after_tax_and_the_pits_leave_it_out(free_pit, tmp_path):
    study = gpuopt.load_study(free_pit, SIZED)
    compared = gpuopt.compare(study, tmp_path, **SETTINGS)
    for design in ("deterministic", "stochastic"):
        assert compared[design]["npv"] > 0 < sum(summary(tmp_path / design)["held_out"]["tax_by_period"])
    taxed, plain = (gpuopt.pits(gpuopt.load_study(free_pit, each), [1]).summary for each in (TAX, {}))
    assert taxed["objective"] == pytest.approx(plain["objective"])


def test_a_hard_limit_on_the_step_is_kept(free_pit):
    step = {"value": "mined - previous(mined, mined)", "min": -25_000, "max": 25_000, "hard": True}
    result = gpuopt.optimize(gpuopt.load_study(free_pit, {"quantities": {"step": step}}), **SETTINGS)
    assert np.abs(np.diff(result.quantities["mined"], axis=0)).max() <= 25_000
    assert 0.85 * result.bound < result.objective <= result.bound


def test_the_size_and_the_cost_of_a_mill_are_swept_together(free_pit, tmp_path):
    mill = "{cost:'25 * size',once:true,required:true,adds:{feed:size}}"
    words = [f"study_file={free_pit}", "iterations=20000", "backend=cpu", "out=sweep", f"++study.capex.mill={mill}"]
    run = command(tmp_path, "-m", *words, "++study.quantities.feed.max=0", "++study.constants.size=2000,40000")
    assert run.returncode == 0, run.stderr
    small, large = (float(row["objective"]) for row in rows_of(tmp_path / "sweep"))
    assert 0 < 2 * small < large
