"""Whole runs under the operating rule: their folders, `operate`, and the other features."""

import shutil

import numpy as np
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest

import gpuopt
from gpuopt.loading.study import varied
from gpuopt.plans.risk import exceedances
from tests.helpers.commands import command, job, objective, stop_after, summary
from tests.helpers.outputs import by_period_and_scenario, drawn, page_data
from tests.helpers.pushback_studies import write_pit
from tests.helpers.rule_studies import PERIODS, write_blocks, write_complex
from tests.helpers.studies import TINY_PLAN_VALUE, write_random, write_tiny

pytestmark = pytest.mark.slow

SHORT = {"iterations": 30_000, "backend": "cpu", "threads": 1}
HELD_OUT = {"mines": {"north": {"held_out": 4}}}
UNSEEN = {"mines": {"north": {"realizations": 4, "held_out": [1, 2, 3, 4]}}}  # which leaves 5 to 8 to be operated on
DIVERSIONS = "mine,material,cluster,period,scenario,destination,share\n"


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A study's path, and its run with four realizations held out."""
    folder = tmp_path_factory.mktemp("ruled")
    study = write_complex(folder)
    gpuopt.optimize(gpuopt.load_study(study, HELD_OUT), **SHORT).save(folder / "run")
    return study, folder / "run"


def rows(path):
    return pq.read_table(path).to_pylist()


def test_the_stored_decisions_are_worth_what_the_run_says(planned, tmp_path):
    study, run = planned
    assert 0 < summary(run)["gap"] < 0.15
    assert summary(run)["held_out"]["broken_hard_limits"] == []
    again = gpuopt.evaluate(gpuopt.load_study(study, HELD_OUT), run)
    assert again.objective == pytest.approx(objective(run), rel=1e-12)
    assert again.summary["held_out"]["objective"] == pytest.approx(summary(run)["held_out"]["objective"], rel=1e-12)
    again.save(tmp_path / "again")
    assert rows(tmp_path / "again" / "diversions.parquet") == rows(run / "diversions.parquet") != []
    assert (tmp_path / "again" / "rule.csv").read_text() == (run / "rule.csv").read_text()
    assert len(csv.read_csv(run / "policy.csv")) == PERIODS * 2 * 9
    assert "price" in csv.read_csv(run / "rule.csv")["constant"].to_pylist()


@pytest.mark.quick
def test_operating_gives_the_runs_own_and_held_out_figures(planned, backend, tmp_path):
    study, run = planned
    own, unseen = (gpuopt.operate(gpuopt.load_study(study, each), run, backend=backend) for each in ({}, UNSEEN))
    assert own.summary["backend"] == backend
    assert own.summary["objective_by_scenario"] == pytest.approx(summary(run)["objective_by_scenario"], rel=1e-9)
    assert unseen.npv_by_scenario == pytest.approx(summary(run)["held_out"]["npv_by_scenario"], rel=1e-9)
    unseen.save(tmp_path / "out")
    for name in ("capex.csv", "policy.csv", "rule.csv", "centres.csv"):
        assert (tmp_path / "out" / name).read_text() == (run / name).read_text()
    assert gpuopt.evaluate(gpuopt.load_study(tmp_path / "out" / "study.yaml"), tmp_path / "out").npv == pytest.approx(
        unseen.npv
    )


def test_the_command_operates_with_the_reference_and_writes_a_whole_folder(planned, tmp_path):
    study, run = planned
    settings = "task=operate", f"plan={run}", f"study_file={study}", "++study.operation=fitted", "backend=numpy"
    assert command(tmp_path, *settings, "out=out").returncode == 0
    assert (summary(tmp_path / "out")["backend"], objective(tmp_path / "out")) == (
        "numpy",
        pytest.approx(objective(run)),
    )
    searched = {"convergence.csv", "checkpoint.npz"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == {path.name for path in run.iterdir()} - searched
    assert "scenarios operated on" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_no_stored_decision_moves_when_later_rock_and_prices_change(planned, tmp_path):
    (_, run), known = planned, 2
    study, period = (
        write_complex(tmp_path),
        csv.read_csv(run / "schedule.csv").filter(pc.field("mine") == "north")["period"],
    )
    gpuopt.operate(gpuopt.load_study(study), run).save(tmp_path / "before")
    write_blocks(tmp_path, "north", np.random.default_rng(0), np.where(period.fill_null(99).to_numpy() > known, 1.7, 1))
    paths = np.array(gpuopt.load_study(study).spec.constants["price"].paths) * np.where(
        np.arange(PERIODS) < known, 1, 0.5
    )
    gpuopt.operate(gpuopt.load_study(study, {"constants": {"price": {"paths": paths.tolist()}}}), run).save(
        tmp_path / "after"
    )
    for name in ("diversions.parquet", "streams.parquet", "flows.parquet"):
        before, after = (rows(tmp_path / folder / name) for folder in ("before", "after"))
        assert (
            [row for row in before if row["period"] <= known] == [row for row in after if row["period"] <= known] != []
        )
        assert before != after


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_hard_limit_that_the_rule_cannot_hold_is_reported_and_has_no_price(planned, caplog, tmp_path, backend):
    study, run = planned
    out_of_reach = gpuopt.load_study(study, {"quantities": {"steady": {"min": {PERIODS: 1e6}, "hard": True}}})
    (result := gpuopt.operate(out_of_reach, run, backend=backend)).save(tmp_path / "out")
    worth = [
        row["worth"]
        for row in rows(tmp_path / "out" / "worth.parquet")
        if row["period"] == PERIODS and row["name"] == "steady"
    ]
    assert worth == [None] * 8
    assert {each["quantity"] for each in result.summary["broken_hard_limits"]} & {"steady", "feed"}
    assert "could not hold a hard limit" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"periods": 7, "constants": {"price": 7000}}, "periods is 7, but the plan in .* was made with 6"),
        ({"materials": {"lean": {"where": "grade < 0.4"}}}, r'materials.lean.where is "grade < 0.4"'),
        ({"materials": {"lean": {"to": ["leach", "dump"]}}}, r'materials.lean.to is \["dump", "leach"\]'),
        ({"materials": {"rich": {"clusters": 5}}}, "materials.rich.clusters is 5"),
        ({"materials": {"rich": {"cluster_on": ["ppm", "grade"]}}}, "materials.rich.cluster_on is"),
        ({"locations": {"pad": {}}}, "the list of locations is"),
        ({"locations": {"high": {"to": ["leach"]}}}, "locations.high.to is"),
        ({"mines": {"south": {"blocks": "north.csv"}}}, "mines.south has 140 blocks, and .* lists 48"),
        ({"mines": {"north": {"coordinates": ["y", "x", "z"]}}}, "the plan has .* for the block at"),
    ],
)
def test_another_study_is_refused(planned, change, message):
    study, run = planned
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.operate(gpuopt.load_study(study, change), run)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("rule.csv", None, "it has no rule.csv to operate by"),
        ("centres.csv", None, "it has no centres.csv"),
        ("study.yaml", None, "it has no study.yaml"),
        ("rule.csv", "1,high,cu,prize,5\n", "data row 1: unknown constant 'prize'. Did you mean 'price'"),
        ("rule.csv", "1,mill,cu,,5\n", "data row 1: unknown stockpile 'mill'"),
        ("rule.csv", "1,high,cu,,5\n1,high,cu,,6\n", "data row 2: a duplicate of the price in row 1"),
        ("rule.csv", "1,high,cu,,\n", "column 'price' is blank"),
    ],
)
def test_a_damaged_run_is_refused(planned, tmp_path, name, text, message):
    study, run = planned
    path = shutil.copytree(run, tmp_path / "run") / name
    path.unlink() if text is None else path.write_text("period,stockpile,attribute,constant,price\n" + text)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.operate(gpuopt.load_study(study), tmp_path / "run")


def test_an_attribute_that_is_written_otherwise_is_warned_of(planned, caplog):
    study, run = planned
    gpuopt.operate(gpuopt.load_study(study, {"attributes": {"cu": "tonnes*grade/100", "arsenic": "ppm * tonnes"}}), run)
    assert [message.split()[1] for message in caplog.messages if "is not written as" in message] == [
        "attributes.arsenic"
    ]


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_diversions_take_the_place_of_the_policy(tmp_path, backend):
    study = gpuopt.load_study(write_tiny(tmp_path))
    (tmp_path / "plan" / "diversions.csv").write_text(DIVERSIONS + "pit,ore,0,2,1,mill,0.25\npit,ore,0,2,1,pile,0.75\n")
    result = gpuopt.evaluate(study, tmp_path / "plan", backend=backend)
    assert result.objective == pytest.approx(TINY_PLAN_VALUE - 1500 / 1.1**2)
    assert result.schedule.to_pylist()[3].items() >= {"likeliest_destination": "pile", "probability": 0.75}.items()
    with pytest.raises(gpuopt.GpuoptError, match=r"its (schedule|diversions)\.csv|holds a schedule"):
        result.save(tmp_path / "plan")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pit,ore,0,2,1,mill,0.9\n", "data row 1: the shares of this cluster, period and scenario sum to 0.9"),
        ("pit,ore,0,2,1,dump,1\n", "data row 1: this material may not go to this destination"),
        ("pit,ore,0,2,1,mill,1.5\npit,ore,0,2,1,pile,-0.5\n", "data row 2: the share is negative"),
        ("pit,ore,0,2,1,mill,0.5\npit,ore,0,2,1,mill,0.5\n", "data row 2: a duplicate"),
        ("pit,ore,0,2,2,mill,1\n", "scenario is 2. Use a whole number from 1 to 1"),
        ("pit,ore,1,2,1,mill,1\n", "cluster is 1"),
    ],
)
def test_faulty_diversions_are_refused(tmp_path, text, message):
    study = gpuopt.load_study(write_tiny(tmp_path))
    (tmp_path / "plan" / "diversions.csv").write_text(DIVERSIONS + text)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.evaluate(study, tmp_path / "plan", backend="numpy")


def test_blocks_with_their_own_destination_are_refused_by_the_rule_and_left_by_diversions(tmp_path):
    edits = [("study.yaml", "waste: {to: [dump]}", "waste: {to: [dump], clusters: blocks}")]
    edits += [("plan/policy.csv", "pit,waste,0,2,dump\n", "pit,waste,1,1,dump\npit,waste,2,2,dump\n")]
    path, diversions = write_tiny(tmp_path, *edits), tmp_path / "plan" / "diversions.csv"
    with pytest.raises(gpuopt.GpuoptError, match=r"materials\.waste\.clusters: 'operation: rule' decides by cluster"):
        gpuopt.load_study(path, {"operation": "rule"})
    diversions.write_text(DIVERSIONS + "pit,ore,0,2,1,pile,1\n")
    assert gpuopt.evaluate(gpuopt.load_study(path), tmp_path / "plan").objective == pytest.approx(
        TINY_PLAN_VALUE - 2000 / 1.1**2
    )
    diversions.write_text(DIVERSIONS + "pit,waste,0,1,1,dump,1\n")
    with pytest.raises(gpuopt.GpuoptError, match="'clusters: blocks' cannot be diverted"):
        gpuopt.evaluate(gpuopt.load_study(path), tmp_path / "plan")


@pytest.mark.parametrize("which", ["optimized", "held_out"])
def test_the_report_shows_the_cut_offs_bands_and_the_worth_of_limits_and_stock(planned, which):
    _, run = planned
    sent = by_period_and_scenario(run / "sent.parquet", "total_cu", set=which, destination="crusher")
    flows = by_period_and_scenario(
        run / "flows.parquet", "amount", set=which, target="crusher", attribute="cu", source="north"
    )
    flows += by_period_and_scenario(
        run / "flows.parquet", "amount", set=which, target="crusher", attribute="cu", source="south"
    )
    np.testing.assert_allclose(sent, flows[: len(sent)], atol=1e-9)
    first = [
        row
        for row in rows(run / "sent.parquet")
        if (row["set"], row["period"], row["destination"]) == (which, 1, "crusher")
    ]
    lowest = []
    for scenario in range(1, 9):
        own = sorted(
            (row["total_cu"] / row["total_tonnes"], row["total_tonnes"]) for row in first if row["scenario"] == scenario
        )
        grades, tonnes = np.transpose(own)
        lowest.append(grades[tonnes.cumsum() > 0.02 * tonnes.sum()][0])
    band = [
        drawn(run / "report.html", "Lowest cu / tonnes sent to crusher", name, which)[0]
        for name in ("P10", "P50", "P90")
    ]
    assert band == pytest.approx(exceedances(np.array(lowest)), rel=1e-3)
    assert band[0] > band[2]
    worth = by_period_and_scenario(run / "worth.parquet", "worth", set=which, name="feed", kind="max")
    assert drawn(run / "report.html", "feed: a higher upper limit", "P50", which) == pytest.approx(
        np.median(worth, axis=1), rel=1e-3
    )
    assert "Stock in high" in [chart["title"] for chart in page_data(run / "report.html")["charts"]]


def test_a_mill_has_its_band_though_it_is_some_materials_only_destination(tmp_path):
    rich = "materials:\n  rich: {where: grade > 5, to: [mill]}\n"
    study = gpuopt.load_study(write_tiny(tmp_path, ("study.yaml", "materials:\n", rich)))
    (tmp_path / "plan" / "diversions.csv").write_text(DIVERSIONS)
    gpuopt.evaluate(study, tmp_path / "plan", backend="numpy").save(tmp_path / "run")
    lowest = drawn(tmp_path / "run" / "report.html", "Lowest cu / tonnes sent to mill", "Plan", "optimized")
    np.testing.assert_allclose(lowest, [np.nan, 0.02])


def test_a_limits_worth_is_what_one_more_unit_would_earn(planned):
    study, run = planned
    limits = [{"quantities": {"feed": {"max": {1: 11_000, PERIODS: 11_000 + more}}}} for more in (-0.01, 0.01)]
    less, more = (
        np.array(gpuopt.operate(gpuopt.load_study(study, each), run).summary["objective_by_scenario"])
        for each in limits
    )
    worth = by_period_and_scenario(run / "worth.parquet", "worth", set="optimized", name="feed", kind="max")[-1]
    assert worth.max() > 1
    above, below = (np.abs(each - summary(run)["objective_by_scenario"]) / 0.01 * 1.1**PERIODS for each in (more, less))
    assert (above - 1e-3 <= worth).all()
    assert (worth <= below + 1e-3).all()


def test_held_out_the_rule_beats_the_fitted_plan_and_holds_the_hard_limits_that_it_breaks(planned):
    study, run = planned
    paper = gpuopt.load_study(study, HELD_OUT | {"operation": "fitted"})
    fitted = [gpuopt.optimize(paper, seed=seed, **SHORT).summary["held_out"] for seed in range(4)]
    assert any(each["broken_hard_limits"] for each in fitted)
    assert not summary(run)["held_out"]["broken_hard_limits"]
    assert summary(run)["held_out"]["objective"] > np.mean([each["objective"] for each in fitted])


def test_a_plan_with_no_rule_is_valued_as_given_and_not_on_held_out_realizations(planned, tmp_path, caplog):
    study, run = planned
    (shutil.copytree(run, tmp_path / "run") / "rule.csv").unlink()
    result = gpuopt.evaluate(gpuopt.load_study(study, HELD_OUT), tmp_path / "run")
    assert (result.objective, result.summary["held_out"]) == (pytest.approx(objective(run)), None)
    assert "the plan has no rule.csv" in caplog.text


def test_a_start_keeps_its_constraint_and_a_fitted_study_drops_it(planned, tmp_path):
    study, run = planned
    again = gpuopt.optimize(gpuopt.load_study(study), start=run, **SHORT | {"iterations": 100})
    assert again.objective >= objective(run) * (1 - 1e-9)
    gpuopt.optimize(gpuopt.load_study(study, {"operation": "fitted"}), start=run, **SHORT).save(tmp_path / "fitted")
    assert not {"rule.csv", "diversions.parquet", "sent.parquet"} & {
        path.name for path in (tmp_path / "fitted").iterdir()
    }


def test_a_stopped_run_resumes_and_a_finished_one_is_read_back(planned, tmp_path):
    study, settings = gpuopt.load_study(planned[0]), SHORT | {"checkpoint": tmp_path / "checkpoint.npz"}
    stopped = gpuopt.optimize(study, **settings, **stop_after(12_000))
    resumed, again = (gpuopt.optimize(study, resume=True, **settings) for _ in range(2))
    assert stopped.summary["stopped"]
    assert resumed.objective >= stopped.objective * (1 - 1e-9)
    assert again.summary["objective_by_scenario"] == resumed.summary["objective_by_scenario"]


@pytest.mark.parametrize("solver", ["default", "paper"])
def test_a_curved_complex_is_planned_within_its_hard_limits(tmp_path, solver):
    study = gpuopt.load_study(write_complex(tmp_path, "curved"))
    result = gpuopt.optimize(study, solver=solver, **SHORT | {"iterations": 8000})
    result.save(tmp_path / "run")
    assert result.quantities["arsenic"].max() == pytest.approx(300)
    assert gpuopt.evaluate(study, tmp_path / "run").objective == pytest.approx(result.objective, rel=1e-12)
    assert result.objective > 0


def test_a_search_runs_on_each_back_end(tmp_path, backend):
    study = gpuopt.load_study(write_complex(tmp_path))
    result = gpuopt.optimize(study, iterations=300, backend=backend)
    assert (result.summary["backend"], 0 < result.objective <= result.bound) == (backend, True)


def test_a_study_with_no_stockpile_or_choice_has_an_empty_rule(tmp_path):
    study = gpuopt.load_study(
        write_tiny(
            tmp_path,
            ("study.yaml", "[mill, pile]", "[mill]"),
            ("study.yaml", "  pile: {stockpile: true, to: [mill]}\n", ""),
        )
    )
    gpuopt.optimize(varied(study, {"operation": "rule"}), **SHORT | {"iterations": 2000}).save(tmp_path / "run")
    assert gpuopt.operate(study, tmp_path / "run").objective == pytest.approx(objective(tmp_path / "run"))
    assert objective(tmp_path / "run") > 0


@pytest.mark.quick
def test_pushbacks_are_designed_and_operated_under_the_rule(tmp_path):
    study = gpuopt.load_study(write_pit(tmp_path, realizations=2, held_out=1)[0], {"operation": "rule"})
    gpuopt.optimize(study, iterations=40_000, backend="cpu").save(tmp_path / "run")
    figures = summary(tmp_path / "run")
    assert 0 < figures["objective"] <= figures["design_bound"] <= figures["bound"]
    assert figures["held_out"]["penalty_by_quantity"]["feed"] == pytest.approx(0, abs=1e-6)
    gpuopt.operate(study, tmp_path / "run").save(tmp_path / "again")
    for name in ("schedule.csv", "pushbacks/benches.csv"):
        assert (tmp_path / "again" / name).read_text() == (tmp_path / "run" / name).read_text()
    benches = csv.read_csv(tmp_path / "run" / "pushbacks" / "benches.csv")
    dumped = by_period_and_scenario(
        tmp_path / "run" / "flows.parquet", "amount", set="optimized", target="dump", attribute="tonnes"
    )
    assert pc.sum(benches["waste"]).as_py() == pytest.approx(dumped.sum() / 2)


def test_both_designs_of_a_comparison_are_operated_by_their_rules(planned, tmp_path):
    study, _ = planned
    job(task="compare", study_file=study, study=HELD_OUT, out=tmp_path, iterations=10_000)
    for design in ("deterministic", "stochastic"):
        unseen = gpuopt.operate(gpuopt.load_study(study, UNSEEN), tmp_path / design)
        assert summary(tmp_path)[design]["objective"] == pytest.approx(unseen.objective, rel=1e-9)


def test_a_first_study_is_operated_by_the_rule(tmp_path):
    write_random(tmp_path, 0)
    assert gpuopt.load_study(gpuopt.init_study(tmp_path / "pit0.csv", tmp_path / "first")).spec.operation == "rule"
