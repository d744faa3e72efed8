"""The public functions, beside what the command line writes for the same task."""

import inspect
import json
from importlib.resources import files

import pyarrow as pa
import pyarrow.csv as csv
import pytest
import yaml

import gpuopt
from gpuopt import api
from gpuopt.cli.stopping import Stopped, StopRequest
from tests.helpers.commands import job, stop_after, summary
from tests.helpers.studies import TINY_BLOCKS, write_random, write_tiny

pytestmark = pytest.mark.slow

QUICK = {"iterations": 3000, "backend": "cpu"}


def rows_of(path):
    return csv.read_csv(path, convert_options=csv.ConvertOptions(strings_can_be_null=True)).to_pylist()


def test_every_public_name_is_there():
    assert gpuopt.__all__ == api.__all__ == dir(gpuopt)
    assert all(getattr(gpuopt, name) is getattr(api, name) and getattr(api, name).__doc__ for name in gpuopt.__all__)


def test_the_functions_have_the_command_lines_defaults():
    config = yaml.safe_load((files("gpuopt.conf") / "config.yaml").read_text())
    for function in (
        gpuopt.optimize,
        gpuopt.evaluate,
        gpuopt.compare,
        gpuopt.scenario_curve,
        gpuopt.pits,
        gpuopt.check,
    ):
        for name, parameter in inspect.signature(function).parameters.items():
            if name in config and parameter.default is not parameter.empty:
                assert json.loads(json.dumps(parameter.default)) == config[name], name


@pytest.mark.parametrize("seed", [2, 3], ids=["clusters", "two mines and a destination per block"])
def test_the_schedule_and_the_policy_are_the_run_folders_tables(tmp_path, seed):
    result = gpuopt.optimize(gpuopt.load_study(write_random(tmp_path, seed)), **QUICK)
    result.save(tmp_path / "run")
    for table, name in ((result.schedule, "schedule.csv"), (result.policy, "policy.csv")):
        assert isinstance(table, pa.Table)
        assert table.to_pylist() == rows_of(tmp_path / "run" / name)
        assert table.sort_by("mine").num_rows > 20


def test_pits(tmp_path):
    pits = gpuopt.pits(gpuopt.load_study(study := write_tiny(tmp_path)), [0.19, 0.21])
    assert pits.table["blocks"].to_pylist() == [0, 4, 4]
    assert pits.schedule["revenue_factor"].to_pylist() == [0.21] * 4
    assert (pits.summary["objective"], pits.summary["blocks"]) == (pytest.approx(1600), 4)
    pits.save(tmp_path / "saved")
    job(task="pit", study_file=study, revenue_factors=[0.19, 0.21], out=tmp_path / "run")
    for table, name in ((pits.schedule, "schedule.csv"), (pits.table, "pits.csv")):
        assert table.to_pylist() == rows_of(tmp_path / "saved" / name) == rows_of(tmp_path / "run" / name)
    with pytest.raises(gpuopt.GpuoptError, match="it holds a run"):
        pits.save(tmp_path / "saved")


def test_check(tmp_path):
    found = gpuopt.check(gpuopt.load_study(write_tiny(tmp_path)))
    assert json.loads(json.dumps(found)) == found
    mine = found["mines"]["pit"]
    assert (mine["blocks"], mine["totals"]) == (4, pytest.approx({"tonnes": 400, "cu": 2.3}))
    assert mine["grid"] == {"cells": [3, 1, 2], "block_size": [10, 10, 10], "corner": [0, 0, 0], "rotation": 0}
    assert {"material": "ore", "figure": "cu / tonnes", "mean": 0.02, "p90": 0.02, "p10": 0.02} in mine["materials"]
    assert (found["scenarios"], found["periods"], found["no_bound"]) == (1, 2, None)


@pytest.mark.parametrize(("out", "written"), [("mine", "mine/study.yaml"), ("mine/own.yml", "mine/own.yml")])
def test_init_study(tmp_path, out, written):
    (tmp_path / "blocks.csv").write_text(TINY_BLOCKS)
    path = gpuopt.init_study(str(tmp_path / "blocks.csv"), str(tmp_path / out))
    assert path == tmp_path / written
    assert gpuopt.check(gpuopt.load_study(path))["mines"]["pit"]["totals"]["tonnes"] == 400


@pytest.mark.parametrize(
    ("function", "task", "more", "key", "folders"),
    [
        ("compare", "compare", {}, "npv_difference", ["deterministic", "stochastic"]),
        ("scenario_curve", "scenarios", {"scenario_step": 30}, "steps", ["scenarios_1", "scenarios_25"]),
    ],
)
def test_several_plans(tmp_path, function, task, more, key, folders):
    study, out, seen = write_random(tmp_path, 2), tmp_path / "called", {}
    settings = {"hold_out": 10, **QUICK, **more}

    def on_plan(result, folder):
        seen[folder.name] = result.objective

    returned = getattr(gpuopt, function)(gpuopt.load_study(study), out, on_plan=on_plan, **settings)
    job(task=task, study_file=study, out=tmp_path / "run", **settings)
    assert returned == summary(out)
    assert returned[key] == summary(tmp_path / "run")[key]
    assert seen == {name: summary(out / name)["objective"] for name in folders}
    (out / "report.html").unlink()
    assert gpuopt.write_report(str(out)).read_bytes() == (tmp_path / "run" / "report.html").read_bytes()


def test_a_stopped_comparison_keeps_its_plan_and_resumes(tmp_path):
    study, out = gpuopt.load_study(write_random(tmp_path, 2)), tmp_path / "compared"
    assert gpuopt.compare(study, out, **stop_after(1000), **QUICK) == {"task": "compare", "stopped": True}
    assert [path.name for path in out.iterdir() if path.name != ".lock"] == ["deterministic"]
    with pytest.raises(gpuopt.GpuoptError, match="it holds a run"):
        gpuopt.compare(study, out, **QUICK)
    assert gpuopt.compare(study, out, resume=True, **QUICK)["stopped"] is False
    with pytest.raises(gpuopt.GpuoptError, match="the results of another task"):
        gpuopt.scenario_curve(study, out, overwrite=True, **QUICK)


def test_a_stopped_comparison_names_its_own_folder_for_resuming(tmp_path, monkeypatch, capsys):
    def is_asked_to_stop(request):
        request.signal = 15
        return True

    monkeypatch.setattr(StopRequest, "__call__", is_asked_to_stop)
    with pytest.raises(Stopped):
        job(task="compare", study_file=write_random(tmp_path, 2), out=tmp_path / "compared", **QUICK)
    assert f"out={tmp_path / 'compared'} resume=true" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study, _: gpuopt.pits(study, [0.5, 0]), "revenue_factors.1: found 0"),
        (lambda study, _: gpuopt.check(study, threads=0), "threads: found 0"),
        (lambda study, out: gpuopt.scenario_curve(study, out, scenario_step=0), "scenario_step: found 0"),
        (lambda study, out: gpuopt.compare(study, out, hold_out=-1), "hold_out: found -1"),
        (lambda study, out: gpuopt.compare(study, out, hold_out=0), "Drop hold_out=0"),
        (lambda study, out: gpuopt.compare(study, out, time_limit=0), "time_limit: found 0"),
        (lambda study, out: gpuopt.compare(study, out, resume=True, overwrite=True), "Use one of them"),
    ],
)
def test_a_bad_argument_is_named_and_nothing_is_written(tmp_path, call, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        call(gpuopt.load_study(write_random(tmp_path, 2)), tmp_path / "out")
    assert not (tmp_path / "out").exists()
