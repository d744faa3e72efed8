"""Pushbacks together with resuming, starts, comparisons and sweeps, and rules that cannot be met."""

import pytest

import gpuopt
from gpuopt.storage.checkpoint.checkpoint import read_record
from tests.helpers import pushback_checker as checker
from tests.helpers.commands import command, job, stop_after, summary
from tests.helpers.outputs import rows_of
from tests.helpers.pushback_studies import RULES, write_pit
from tests.helpers.ramp_studies import write_deep_pit

pytestmark = pytest.mark.slow

SETTINGS = {"iterations": 200_000, "threads": 2, "backend": "cpu"}


def assert_keeps_the_rules(folder, mine):
    assert not checker.broken_rules(checker.read_cells(folder / "schedule.csv", "pit", mine), mine)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    path, mine = write_pit(folder)
    job(study_file=path, out=folder / "run", **SETTINGS)
    return gpuopt.load_study(path), mine, folder / "run"


@pytest.mark.parametrize(("moves", "has_free_plan"), [(0, False), (10_000, False), (90_000, True)])
def test_a_run_that_is_stopped_at_any_time_has_a_plan_and_carries_on(tmp_path, whole, moves, has_free_plan):
    (study, mine, unbroken), checkpoint = whole, tmp_path / "run" / "checkpoint.npz"
    stopped = gpuopt.optimize(study, checkpoint=checkpoint, **SETTINGS, **stop_after(moves))
    stopped.save(tmp_path / "stopped")
    assert_keeps_the_rules(tmp_path / "stopped", mine)
    saved = read_record(checkpoint)["snapshot"]["place"]
    assert stopped.summary["stopped"]
    assert (saved["solver"]["free"] is not None) == has_free_plan
    seen = []
    resumed = gpuopt.optimize(study, checkpoint=checkpoint, resume=True, on_progress=seen.append, **SETTINGS)
    resumed.save(tmp_path / "run")
    assert_keeps_the_rules(tmp_path / "run", mine)
    assert seen[0].moves >= saved["moves"] >= moves
    assert all(
        each.objective is None or each.objective <= resumed.objective * 1.02 for each in seen
    )  # never the free one
    assert resumed.objective > 0.98 * summary(unbroken)["objective"]
    assert resumed.objective <= resumed.summary["design_bound"] <= resumed.bound
    again = gpuopt.optimize(study, checkpoint=checkpoint, resume=True, **SETTINGS)
    assert again.schedule.equals(resumed.schedule)
    assert again.summary["design_bound"] == resumed.summary["design_bound"]


def test_a_larger_budget_carries_a_finished_run_on(tmp_path, whole):
    study, settings = whole[0], SETTINGS | {"checkpoint": tmp_path / "checkpoint.npz", "resume": True}
    short, longer = (gpuopt.optimize(study, **settings | {"iterations": moves}) for moves in (30_000, 120_000))
    assert short.objective <= longer.objective * (1 + 1e-6) <= longer.summary["design_bound"]


def test_the_report_gives_both_gaps(whole):
    page = (whole[2] / "report.html").read_text(encoding="utf-8")
    assert all(f">{summary(whole[2])[key]:.2%}<" in page for key in ("gap", "design_gap"))


def test_a_start_is_never_worsened(whole):
    study, _, run = whole
    result = gpuopt.optimize(study, start=run, seed=1, **SETTINGS | {"iterations": 3000})
    assert result.objective >= summary(run)["objective"] * (1 - 1e-6)


def test_a_start_that_breaks_the_constraints_still_gives_its_design(tmp_path, whole):
    path, mine = write_pit(tmp_path, pushbacks=RULES | {"active": 1, "count": 2})
    job(study_file=path, start=whole[2], out=tmp_path / "tighter", **SETTINGS | {"iterations": 20_000})
    assert_keeps_the_rules(tmp_path / "tighter", mine)
    hasty = gpuopt.optimize(whole[0], start=whole[2] / "schedule.csv", **SETTINGS | {"iterations": 300, "threads": 1})
    given = checker.read_cells(whole[2] / "schedule.csv", "pit", mine)
    hasty.save(tmp_path / "hasty")
    found = checker.read_cells(tmp_path / "hasty" / "schedule.csv", "pit", mine)
    assert all(own[0] == given[cell][0] for cell, own in found.items() if own[1] != checker.NEVER)


def test_a_plan_with_no_pushbacks_is_a_start_too_and_the_other_way_round(tmp_path, whole):
    study, mine, run = whole
    free = gpuopt.load_study(run / "study.yaml", {"mines": {"pit": {"pushbacks": None}}})
    result = gpuopt.optimize(free, start=run, **SETTINGS | {"iterations": 20_000})
    assert result.objective >= summary(run)["objective"] * (1 - 1e-6)
    assert "pushback" not in result.schedule.column_names
    result.save(tmp_path / "free")
    gpuopt.optimize(study, start=tmp_path / "free", **SETTINGS | {"iterations": 20_000}).save(tmp_path / "run")
    assert_keeps_the_rules(tmp_path / "run", mine)


def test_both_designs_of_a_comparison_have_pushbacks_and_are_valued_held_out(tmp_path, whole):
    figures = gpuopt.compare(whole[0], tmp_path, **SETTINGS | {"iterations": 20_000})
    for design in ("deterministic", "stochastic"):
        assert_keeps_the_rules(tmp_path / design, whole[1])
        assert figures[design]["objective"] == summary(tmp_path / design)["held_out"]["objective"] > 0


def test_a_sweep_over_the_count_lists_what_each_costs(tmp_path):
    write_pit(tmp_path, "two pits")
    swept = "++study.mines.pit.pushbacks.count=1,3"
    done = command(tmp_path, "-m", "study_file=study.yaml", swept, "iterations=40000", "threads=2", "out=sweep")
    assert done.returncode == 0, done.stderr
    assert "wide by pushback" in done.stdout
    one, three = rows_of(tmp_path / "sweep")
    for row, count in ((one, 1), (three, 3)):
        figures = summary(tmp_path / "sweep" / row["job"])
        assert 1 <= figures["pushbacks"]["pit"]["count"] <= count
        assert [float(row[key]) for key in ("free_objective", "design_bound")] == [
            figures["free_objective"],
            figures["design_bound"],
        ]


@pytest.mark.parametrize(
    ("mine", "study", "settings", "message"),
    [
        ({}, {}, {"solver": "paper"}, "solver=paper cannot keep 'pushbacks'"),
        (
            {"pushbacks": RULES | {"width": 120}},
            {"quantities": {"mined": {"price": -9}}},
            {},
            "pit.pushbacks: no (plan|design) was found",
        ),
        ({}, {"quantities": {"copper": {"price": 1}}}, {}, "no plan was found that pays within these rules"),
        ({"latest": "deep", "pushbacks": {"count": 1, "benches_per_period": 2}}, {}, {}, "by their latest periods"),
        (
            {"latest": "deep", "slope": None, "pushbacks": {"column": "phase"}},
            {},
            {},
            "is due by period 1 and is in no",
        ),
    ],
)
def test_constraints_that_cannot_be_met_are_refused(tmp_path, mine, study, settings, message):
    path, _ = write_pit(tmp_path, **mine)
    heading, *rows = (tmp_path / "blocks.csv").read_text().splitlines()
    deepest = min(rows, key=lambda row: float(row.split(",")[2]))
    lines = [f"{heading},deep", *(f"{row},{'1' * (row == deepest)}" for row in rows)]
    (tmp_path / "blocks.csv").write_text("\n".join(lines))
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.optimize(gpuopt.load_study(path, study), **SETTINGS | {"iterations": 20_000} | settings)


@pytest.mark.parametrize("rules", [RULES, None])
def test_a_mine_that_does_not_pay_is_left_with_a_warning(tmp_path, rules, caplog):
    path, mine = write_pit(tmp_path, pushbacks=rules)
    barren = mine | {"realizations": 1, "fields": {"grade": "z"}, "pushbacks": RULES}
    dear = {"mines": {"poor": barren}, "quantities": {"haul": {"value": "poor.tonnes", "price": -1e4}}}
    result = gpuopt.optimize(gpuopt.load_study(path, dear), **SETTINGS | {"iterations": 20_000})
    result.save(tmp_path / "run")
    assert result.objective > 0
    assert result.summary["pushbacks"]["poor"] == {"count": 0, "wide_by_pushback": None, "wide_by_period": None}
    assert "Nothing is mined in poor" in caplog.text


@pytest.mark.parametrize("seed", [0, 3])
def test_walls_settle_under_a_costly_limit(tmp_path, seed):
    """Walls that chase its prices end a tenth below the free plan, or worse."""
    path, _ = write_deep_pit(tmp_path, seed=seed, pushbacks={"count": 3, "width": 20, "benches_per_period": 5})
    step = {"value": "mined - previous(mined, mined)", "min": -5e4, "max": 5e4}
    steady = {"periods": 12, "quantities": {"step": step | {"shortage_cost": 100, "surplus_cost": 100}}}
    result = gpuopt.optimize(gpuopt.load_study(path, steady), **SETTINGS | {"threads": 1, "seed": seed})
    assert result.objective > 0.93 * result.summary["free_objective"]
