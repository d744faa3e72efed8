"""Run folders and half-way checkpoints with pushbacks, the operating rule and site costs, as b2a4e0f wrote them.

Never make them again: they stand for the ones that users have. Each search had 40,000 moves, and half-way.json has what
it returned when it was stopped. The reports are left out for their size.
"""

import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import gpuopt
from gpuopt.problem.problem import build_problem
from gpuopt.search.solvers import choose_solver
from gpuopt.storage.checkpoint.checkpoint import Checkpoint, read_record
from tests.helpers import DATA
from tests.helpers.commands import summary
from tests.helpers.searches import place_in

STORED = DATA / "stored" / "b2a4e0f"
STOPPED = json.loads((STORED / "half-way.json").read_text())
MOMENTS = [(name, moment) for name in STOPPED for moment in STOPPED[name]]
SETTINGS = {"iterations": 40_000, "backend": "cpu", "threads": 1, "resume": True}
each_run = pytest.mark.parametrize("name", STOPPED)


def opened(folder, name):
    run = shutil.copytree(STORED / name, folder / name)
    return run, gpuopt.load_study(run / "study.yaml")


@each_run
def test_a_folder_is_reported_on_and_keeps_its_value_and_its_ledger(tmp_path, name):
    run, study = opened(tmp_path, name)
    then = summary(run)
    assert f"{then['npv']:,.0f}" in gpuopt.write_report(run).read_text(encoding="utf-8")
    again = gpuopt.evaluate(study, run, backend="numpy")
    assert again.summary["objective_by_scenario"] == pytest.approx(then["objective_by_scenario"], rel=1e-9)
    again.save(tmp_path / "again")
    assert (tmp_path / "again" / "schedule.csv").read_bytes() == (run / "schedule.csv").read_bytes()
    old, new = (pq.read_table(each / "quantities.parquet") for each in (run, tmp_path / "again"))
    assert new["quantity"].to_pylist() == old["quantity"].to_pylist()
    for column in ("value", "min", "max", "cash", "discounted_cash", "discounted_penalty"):
        np.testing.assert_allclose(new[column].to_numpy(), old[column].to_numpy(), rtol=1e-7, atol=1e-5)


@each_run
def test_a_finished_search_is_read_back_with_all_that_it_found(tmp_path, name):
    run, study = opened(tmp_path, name)
    then, now = summary(run), gpuopt.optimize(study, checkpoint=run / "checkpoint.npz", **SETTINGS).summary
    keys = ["objective", "bound", "moves", *["free_objective", "design_bound"] * study.spec.has_pushbacks]
    assert [now[key] for key in keys] == pytest.approx([float(then[key]) for key in keys], rel=1e-9)


@pytest.mark.parametrize(("name", "moment"), MOMENTS)
@pytest.mark.slow
def test_a_stopped_search_carries_on(tmp_path, name, moment):
    run, study = opened(tmp_path, name)
    path, then, seen = shutil.copy(STORED / f"{name}-{moment}.npz", tmp_path), STOPPED[name][moment], []
    moves = place_in(tmp_path / f"{name}-{moment}.npz")["moves"]
    result = gpuopt.optimize(study, checkpoint=path, on_progress=seen.append, **SETTINGS)
    assert 0 < moves <= seen[0].moves < result.summary["moves"]
    assert then["objective"] * (1 - 1e-6) <= result.objective < result.bound <= then["bound"]
    assert result.objective > 0.95 * summary(run)["objective"]


@pytest.mark.parametrize(("name", "moment"), MOMENTS)
def test_a_migrated_checkpoint_is_written_again_with_every_value(tmp_path, name, moment):
    _, study = opened(tmp_path, name)
    shutil.copy(STORED / f"{name}-{moment}.npz", path := tmp_path / "checkpoint.npz")
    before, file = read_record(path), Checkpoint(path, build_problem(study), choose_solver("default"), seed=0)
    file.write(file.read())
    np.testing.assert_equal(read_record(path), before)
