"""Nothing is lost: kills, signals, full disks, and the folders of earlier releases."""

import errno
import multiprocessing
import os
import shutil
import signal
import subprocess
import time
from functools import cache
from itertools import count

import numpy as np
import pyarrow.csv as csv
import pytest

import gpuopt
from gpuopt.backend.engine.memory import Memory
from gpuopt.problem.problem import build_problem
from gpuopt.storage.checkpoint.checkpoint import read_record
from gpuopt.storage.claims import Claim
from gpuopt.storage.read_start import read_start
from tests.helpers import DATA
from tests.helpers.commands import GPUOPT, job, objective, stop_after, summary
from tests.helpers.kills import run_until_killed
from tests.helpers.searches import LINEAR, STEADY, each_solver, place_in
from tests.helpers.studies import slopes_hold, write_random, write_tiny

pytestmark = pytest.mark.slow

FORMAT_1 = DATA / "stored" / "format-1"
VARIANTS = {"hard": LINEAR, "steady": STEADY}
ONE_CORE = {"iterations": 40_000, "backend": "cpu", "threads": 1, "precision": "float64"}


def assert_whole(run):
    again = gpuopt.evaluate(gpuopt.load_study(run / "study.yaml"), run, backend="numpy")
    assert again.objective == pytest.approx(objective(run), rel=1e-9)
    assert (run / "report.html").is_file()
    assert not list(run.glob(".draft*"))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A study, and by variant: its objectives on six seeds when nothing interrupts the run, and a run's launches."""
    study, launch = write_random(tmp_path_factory.mktemp("kills"), 3), Memory.launch

    @cache
    def runs_of(variant):
        loaded, launches = gpuopt.load_study(study, VARIANTS[variant]), count()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Memory, "launch", lambda *arguments: (next(launches), launch(*arguments)))
            first = gpuopt.optimize(loaded, **ONE_CORE)
        others = [gpuopt.optimize(loaded, seed=seed, **ONE_CORE) for seed in range(1, 6)]
        return [each.objective for each in (first, *others)], next(launches)

    return study, runs_of


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("seed", range(20))
def test_a_killed_run_resumes_no_worse_than_its_last_save_and_as_good_as_an_unbroken_one(tmp_path, unbroken, seed):
    (study, runs_of), random, run = unbroken, np.random.default_rng(seed), tmp_path / "run"
    variant = "hard" if seed % 4 == 3 else "steady"
    objectives, launches = runs_of(variant)
    settings = {"study_file": study, "study": VARIANTS[variant], "out": run, "save_every": 0.01, **ONE_CORE}
    during = ("search", "save", "search", "save", "files")[seed % 5]
    moment = int(launches * random.random() ** 1.5), int(random.integers(45 if during == "files" else 12))
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.helpers.kills", "scipy.optimize", "scipy.spatial"])
    victim = context.Process(target=run_until_killed, args=(settings, during, *moment))
    victim.start()
    victim.join()
    assert victim.exitcode == -signal.SIGKILL
    saved = read_record(path)["snapshot"] if (path := run / "checkpoint.npz").exists() else {"place": {"trace": []}}
    job(**settings | {"resume": True, "save_every": 20})
    if saved.get("objective") is not None:  # a kill may come before any plan that keeps the hard limits is saved
        assert objective(run) >= saved["objective"] - 1e-9 * objectives[0]
    assert objective(run) > 0.99 * min(objectives)
    moves = csv.read_csv(run / "convergence.csv")["moves"].to_pylist()
    saved_moves = [row["moves"] for row in saved["place"]["trace"]]
    assert moves[: len(saved_moves)] == saved_moves
    assert moves == sorted(moves)
    assert summary(run)["bound"] >= objective(run)
    assert_whole(run)


def test_resuming_loses_nothing_on_average(tmp_path):
    study, objectives = gpuopt.load_study(write_random(tmp_path, 3), STEADY), []
    for seed, share in enumerate(np.linspace(0.05, 0.9, 20)):
        settings = {**ONE_CORE, "seed": seed, "checkpoint": tmp_path / "state.npz"}
        whole = gpuopt.optimize(study, **settings)
        stopped = gpuopt.optimize(study, **stop_after(share * ONE_CORE["iterations"]), **settings)
        resumed = gpuopt.optimize(study, resume=True, **settings)
        objectives.append([each.objective for each in (whole, stopped, resumed)])
    whole, stopped, resumed = np.mean(objectives, axis=0)
    assert stopped < 0.997 * whole < resumed


@each_solver
def test_a_stopped_run_carries_on_from_where_it_was(tmp_path, solver, backend):
    study, second = gpuopt.load_study(write_random(tmp_path, 3), LINEAR), []
    moves = 20_000 if backend == "cpu" else 4000
    settings = {"iterations": moves, "solver": solver, "backend": backend, "checkpoint": tmp_path / "state.npz"}
    stopped = gpuopt.optimize(study, **stop_after(moves / 4), **settings)
    saved = place_in(tmp_path / "state.npz")
    resumed = gpuopt.optimize(study, on_progress=second.append, resume=True, **settings)
    assert (stopped.summary["stopped"], resumed.summary["stopped"]) == (True, False)
    assert moves / 4 <= saved["moves"] < moves * 0.9 < resumed.summary["moves"]
    assert second[0].moves >= saved["moves"]
    assert resumed.objective >= stopped.objective * (1 - 1e-9)
    assert resumed.bound == stopped.bound
    np.testing.assert_array_equal(
        gpuopt.optimize(study, resume=True, **settings).npv_by_scenario, resumed.npv_by_scenario
    )


def test_the_relaxation_carries_on_from_its_last_round(tmp_path):
    study, seen, path = gpuopt.load_study(write_random(tmp_path, 2), LINEAR), [], tmp_path / "state.npz"
    settings = {"iterations": 60_000, "backend": "cpu", "checkpoint": path}
    gpuopt.optimize(study, on_progress=seen.append, should_stop=lambda: len(seen) > 2, **settings)
    assert place_in(path)["solver"]["relaxation"]["rounds"] == 2
    whole = gpuopt.optimize(study, iterations=60_000, backend="cpu")
    assert gpuopt.optimize(study, resume=True, **settings).bound == pytest.approx(whole.bound, rel=0.01)


@pytest.mark.quick
def test_a_larger_budget_carries_a_finished_run_on_and_tightens_its_bound(tmp_path):
    study = gpuopt.load_study(write_random(tmp_path, 2), LINEAR)
    settings = {"backend": "cpu", "checkpoint": tmp_path / "state.npz", "resume": True}
    short, longer = (gpuopt.optimize(study, iterations=moves, **settings) for moves in (1000, 100_000))
    assert short.objective < longer.objective < longer.bound < 0.999 * short.bound


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_with_a_whole_run_folder(tmp_path, number):
    settings = [
        f"study_file={write_random(tmp_path, 3)}",
        "out=run",
        "time_limit=3600",
        "backend=cpu",
        "save_every=0.1",
    ]
    checkpoint = tmp_path / "run" / "checkpoint.npz"
    with subprocess.Popen([*GPUOPT, *settings], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (checkpoint.exists() and place_in(checkpoint)["moves"]):
                time.sleep(0.1)
            process.send_signal(number)
            assert "resume=true" in process.communicate(timeout=300)[0]
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert summary(tmp_path / "run")["stopped"]
    assert objective(tmp_path / "run") > 0
    assert_whole(tmp_path / "run")


@pytest.mark.parametrize(
    ("edit", "settings", "message"),
    [
        (("study.yaml", "price: 1000", "price: 1100"), {}, "study.constants.price was 1000 and is now 1100"),
        (("blocks.csv", "100,2", "100,2.001"), {}, "a block file of 'pit' has changed"),
        (None, {"seed": 1}, "seed was 0 and is now 1"),
        (None, {"solver": {"name": "paper"}}, "solver.name was"),
        (None, {"resume": False}, "it holds a run. Add resume=true to carry it on, overwrite=true"),
    ],
)
def test_a_run_is_neither_resumed_changed_nor_replaced_unasked(tmp_path, edit, settings, message):
    usual = {"study_file": write_tiny(tmp_path), "iterations": 1000, "out": tmp_path / "run"}
    job(**usual)
    before = {path: path.read_bytes() for path in (tmp_path / "run").glob("*.*")}
    write_tiny(tmp_path, *filter(None, [edit]))
    with pytest.raises(gpuopt.GpuoptError, match=message):
        job(**{**usual, "resume": True, **settings})
    assert {path: path.read_bytes() for path in (tmp_path / "run").glob("*.*")} == before
    job(**{**usual, **settings, "resume": False, "overwrite": True})
    assert (tmp_path / "run" / "summary.json").read_bytes() != before[tmp_path / "run" / "summary.json"]


def test_a_damaged_checkpoint_and_a_busy_folder_are_refused(tmp_path):
    settings = {"study_file": write_tiny(tmp_path), "iterations": 1000, "out": tmp_path / "run", "resume": True}
    with Claim(tmp_path / "run").held(), pytest.raises(gpuopt.GpuoptError, match="another run is writing"):
        job(**settings)
    job(**settings)
    path = tmp_path / "run" / "checkpoint.npz"
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(gpuopt.GpuoptError, match="it is damaged"):
        job(**settings)


def test_a_full_disk_is_named_and_loses_nothing(tmp_path, monkeypatch):
    study, run = write_tiny(tmp_path), tmp_path / "run"
    job(study_file=study, iterations=1000, out=run)
    before = {path: path.read_bytes() for path in run.glob("*.*")}

    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_room)
        for task in ({"iterations": 2000}, {"task": "evaluate", "plan": tmp_path / "plan"}):
            with pytest.raises(gpuopt.GpuoptError, match="the disk is full"):
                job(study_file=study, out=run, overwrite=True, **task)
    assert {path: path.read_bytes() for path in run.glob("*.*")} == before
    monkeypatch.setattr(shutil, "disk_usage", lambda path, real=shutil.disk_usage: real(path)._replace(free=10**6))
    with pytest.raises(gpuopt.GpuoptError, match="has 1 MB free"):
        job(study_file=study, out=tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_a_start_from_a_run_is_never_worse_than_that_plan(tmp_path):
    study = write_random(tmp_path, 2)
    gpuopt.optimize(gpuopt.load_study(study), iterations=100_000, backend="cpu").save(tmp_path / "run")
    changed = gpuopt.load_study(study, {"constants": {"cu_price": 9500}})
    as_it_is = gpuopt.evaluate(changed, tmp_path / "run", backend="numpy").objective
    hasty = {"iterations": 1, "backend": "cpu", "solver": {"relaxation": False}}
    assert gpuopt.optimize(changed, **hasty).objective < as_it_is
    assert gpuopt.optimize(changed, start=tmp_path / "run", **hasty).objective >= as_it_is * (1 - 1e-9)


def test_a_start_is_fitted_to_flatter_slopes_fewer_periods_and_another_block_file(tmp_path):
    study = write_random(tmp_path, 0)
    result = gpuopt.optimize(gpuopt.load_study(study), iterations=20_000, backend="cpu")
    result.save(tmp_path / "run")
    header, *rows = (tmp_path / "pit0.csv").read_text().splitlines()
    (tmp_path / "pit0.csv").write_text("\n".join([header, *rows[::-1]]))
    shorter = {"periods": 3, "constants": {"cu_price": 7000}}
    period, _, plan, *_ = read_start(build_problem(gpuopt.load_study(study, shorter)), tmp_path / "run")
    assert plan is None
    np.testing.assert_array_equal(period, np.minimum(result._plan.period, 3))
    flatter = build_problem(gpuopt.load_study(study, {"mines": {"pit0": {"slope": {"angle": 20}}}}))
    assert not slopes_hold(flatter, result._plan.period)
    assert slopes_hold(flatter, read_start(flatter, tmp_path / "run")[0])


def test_a_start_tells_of_a_mine_that_it_leaves_out(tmp_path, caplog):
    study = write_tiny(tmp_path, ("plan/schedule.csv", "pit,3,", "Pit,3,"))
    assert read_start(build_problem(gpuopt.load_study(study)), tmp_path / "plan")[0].tolist() == [2, 0, 0, 1]
    assert "data row 4: the study has no mine 'Pit', so its rows are left out. Did you mean 'pit'?" in caplog.text


def test_a_stopped_run_of_format_1_opens_whole(tmp_path):
    """Never make this folder again: it stands for those that users have."""
    run = shutil.copytree(FORMAT_1, tmp_path / "run")
    stored, study = summary(run), run / "study.yaml"
    job(task="report", plan=run)
    assert f"{stored['npv']:,.0f}" in (run / "report.html").read_text(encoding="utf-8")
    job(task="evaluate", study_file=study, plan=run, out=tmp_path / "again")
    again = summary(tmp_path / "again")
    assert again["npv_by_scenario"] == pytest.approx(stored["npv_by_scenario"], rel=1e-9)
    assert again["objective"] == pytest.approx(stored["objective"], rel=1e-9)
    assert again["held_out"]["objective"] == pytest.approx(stored["held_out"]["objective"], rel=0.01)
    job(study_file=study, out=run, resume=True, iterations=20_000)
    assert summary(run)["moves"] > stored["moves"]
    assert summary(run)["bound"] == stored["bound"]
    assert objective(run) >= stored["objective"] * (1 - 1e-9)
