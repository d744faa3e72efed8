"""Block files, MineLib and run folders."""

import gzip
import json
import shutil

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import gpuopt
from tests.helpers.studies import TINY_PLAN_VALUE, load_problem, write_minelib, write_random, write_tiny


def evaluate(study, plan, overrides=None):
    return gpuopt.evaluate(gpuopt.load_study(study, overrides), plan, backend="numpy")


@pytest.mark.parametrize("name", ["blocks.csv.gz", "blocks.parquet"])
def test_block_formats(tmp_path, name):
    study = write_tiny(tmp_path)
    (tmp_path / "blocks.csv.gz").write_bytes(gzip.compress((tmp_path / "blocks.csv").read_bytes()))
    pq.write_table(pyarrow.csv.read_csv(tmp_path / "blocks.csv"), tmp_path / "blocks.parquet")
    result = evaluate(study, tmp_path / "plan", {"mines": {"pit": {"blocks": name}}})
    assert result.objective == pytest.approx(TINY_PLAN_VALUE)


def test_explicit_precedence_needs_no_grid(tmp_path):
    write_minelib(tmp_path)
    mine = {"slope": None, "block_size": None, "precedence": "tiny.prec"}
    result = gpuopt.optimize(gpuopt.load_study(write_tiny(tmp_path), {"mines": {"pit": mine}}), iterations=200_000)
    assert result.objective == pytest.approx(-150 + 1600 / 1.1)


def test_a_run_folder_has_the_promised_columns_and_can_be_moved(tmp_path):
    result = gpuopt.optimize(gpuopt.load_study(write_random(tmp_path, 3)), iterations=20_000, seed=4, backend="cpu")
    result.save(tmp_path / "run")
    run = shutil.move(tmp_path / "run", tmp_path / "deeper" / "moved")
    read = {".csv": pyarrow.csv.read_csv, ".parquet": pq.read_table}
    figures = "total_tonnes", "total_cu", "total_haul", "grade_cu / tonnes", "grade_haul / tonnes"
    reserves = "kind mine pushback period destination class " + " ".join(f"{e} {e}_p10 {e}_p90" for e in figures)
    assert {p.name: " ".join(read[p.suffix](p).column_names) for p in run.iterdir() if p.suffix in read} == {
        "schedule.csv": "mine block x y z period likeliest_destination probability",
        "tonnage.parquet": "tonnage",
        "calendar.csv": "period name begins ends length discount",
        "reserves.csv": reserves,
        "reserve_totals.csv": reserves,
        "policy.csv": "mine material cluster period destination",
        "capex.csv": "option period units",
        "cash_flow.csv": "period scenario cash revenue_copper cost_mining cost_feed cost_leached capital tax "
        "working_capital",
        "streams.parquet": "source target period scenario share",
        "membership.parquet": "mine block realization material cluster",
        "centres.csv": "mine material cluster feature centre scale",
        "quantities.parquet": "set scenario period quantity value min max cash discounted_cash discounted_penalty",
        "flows.parquet": "set scenario period source target attribute amount",
        "stocks.parquet": "set scenario period stockpile attribute amount",
        "cut_offs.csv": "mine material cluster period destination from to blocks total_tonnes total_cu total_haul",
        "convergence.csv": "seconds moves scenarios current best bound",
    }
    summary = json.loads((run / "summary.json").read_text())
    assert [summary[key] for key in ("format", "no_bound", "backend", "seed")] == [1, None, "cpu", 4]
    assert summary["gap"] == pytest.approx(1 - summary["objective"] / summary["bound"])
    assert summary["objective"] == pytest.approx(np.mean(summary["npv_by_scenario"]) - summary["penalty"])
    evaluate(run / "study.yaml", run).save(tmp_path / "again")
    for name in ("schedule.csv", "policy.csv", "capex.csv", "centres.csv", "study.yaml"):
        assert (tmp_path / "again" / name).read_text() == (run / name).read_text()
    with pytest.raises(gpuopt.GpuoptError, match="has no cluster of that material"):
        evaluate(run / "study.yaml", run, {"materials": {"waste": {"where": "grade < 0.01"}}})


def test_a_run_does_not_overwrite_the_users_files(tmp_path):
    study = write_tiny(tmp_path)
    result, before = evaluate(study, tmp_path / "plan"), study.read_text()
    for folder in (tmp_path, tmp_path / "plan"):
        with pytest.raises(gpuopt.GpuoptError, match="would be lost"):
            result.save(folder)
    with pytest.raises(gpuopt.GpuoptError, match="cannot be written"):
        result.save(study / "inside")
    assert study.read_text() == before


def test_clusters_are_cut_offs_in_rising_order(tmp_path):
    problem, (clustering,) = load_problem(write_random(tmp_path, 2))
    deposit = problem.deposits[0]
    grade, is_sulphide = deposit.amounts[:, 1] / deposit.amounts[:, 0], deposit.material == 2
    grades = [grade[is_sulphide & (clustering.cluster == number)] for number in range(4)]
    assert all(grades[number].max() < grades[number + 1].min() for number in range(3))


def test_minelib_round_trip(tmp_path):
    result = gpuopt.optimize(gpuopt.load_study(write_minelib(tmp_path)), iterations=50_000)
    assert result.objective == pytest.approx(-2 + 9 / 1.25)
    run = tmp_path / "run"
    result.save(run)
    assert (run / "solution.sol").read_text().splitlines()[3] == "3 0 1 1.000000"
    assert evaluate(tmp_path / "tiny.cpit", run / "solution.sol").objective == pytest.approx(result.objective)
    assert "blocks: blocks.parquet" in (run / "study.yaml").read_text()
    assert evaluate(run / "study.yaml", run).objective == pytest.approx(result.objective)


def test_a_solution_is_valued_with_its_fractions(tmp_path):
    study, solution = write_minelib(tmp_path), tmp_path / "half.sol"
    solution.write_text("".join(f"{block} 0 {period} 0.5\n" for block in range(4) for period in range(2)))
    result = evaluate(study, solution)
    assert result.objective == pytest.approx(3.5 + 3.5 / 1.25)
    result.save(tmp_path / "run")
    assert evaluate(study, tmp_path / "run").objective == pytest.approx(result.objective)
    solution.write_text("0 0 0 0.5\n1 0 0 0.5\n2 0 0 0.4\n3 0 0 0.5\n2 0 1 0.6\n")
    with pytest.raises(gpuopt.GpuoptError, match="breaks a slope"):
        evaluate(study, solution)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("tiny.cpit", "3 10\n", "", "block 3 has no line"),
        ("tiny.cpit", "3 10", "3 1,0", "line 14: value 2, '1,0', is not a finite number"),
        ("tiny.cpit", "0 0 L 2", "0 0 X 2", "line 8: write one of"),
        ("tiny.cpit", "NPERIODS: 2\n", "", "NPERIODS is missing"),
        ("tiny.prec", "0 1 2", "0 1 4", "line 5: there is no block 4"),
        ("tiny.prec", "0 1 2", "0 1", "line 5: found 4 values"),
    ],
)
def test_damaged_minelib(tmp_path, name, old, new, message):
    study = write_minelib(tmp_path)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(gpuopt.GpuoptError, match=message):
        load_problem(study)


@pytest.mark.parametrize(
    ("name", "value"),
    [("newman1", 23_483_671), ("zuck_small", 788_652_600), ("kd", 396_858_193), ("marvin", 820_726_048)],
)
def test_published_solutions(public_data, name, value):
    folder = public_data / "minelib" / name
    result = gpuopt.evaluate(gpuopt.load_study(folder / f"{name}.cpit"), folder / f"{name}_cpit.sol", backend="cpu")
    assert result.objective == pytest.approx(value, abs=1)


def test_a_published_solution_over_its_limit_is_refused(public_data):
    folder = public_data / "minelib" / "zuck_small"
    with pytest.raises(gpuopt.GpuoptError, match="breaks a hard limit"):
        evaluate(folder / "zuck_small.cpit", folder / "zuck_small_cpit_over_limit.sol")
