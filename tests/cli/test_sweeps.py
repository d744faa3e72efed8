import os
import shlex
import signal
import subprocess
import sys
import time

import pytest

import gpuopt
from gpuopt.cli import sharing
from gpuopt.cli.stopping import Stopped
from gpuopt.support.machine import usable_cores
from tests.helpers.commands import GPUOPT, command, objective, summary
from tests.helpers.outputs import drawn, rows_of
from tests.helpers.studies import TINY_PLAN_VALUE, write_random, write_tiny

pytestmark = pytest.mark.slow

ZIG = [sys.executable, "-m", "ziglang", "cc"]

EVALUATE = ["-m", "task=evaluate", "study_file=study.yaml", "plan=plan", "backend=numpy", "out=sweep"]


@pytest.mark.parametrize("launcher", [[], ["hydra/launcher=submitit_local"]], ids=["in turn", "submitit"])
@pytest.mark.quick
def test_a_sweep_goes_on_after_a_faulty_job_and_lists_them_all(tmp_path, launcher):
    write_tiny(tmp_path)
    run = command(tmp_path, *EVALUATE, *launcher, "++study.constants.price=1000,'=1+1',2000")
    assert run.returncode == 1
    rows, expected = rows_of(tmp_path / "sweep"), [TINY_PLAN_VALUE, TINY_PLAN_VALUE + 2000 / 1.1**2]
    assert [row["status"] for row in rows] == ["finished", "failed", "finished"]
    assert "not an expression" in rows[1]["error"]
    assert not any(cell.startswith(("=", "+", "@")) for row in rows for cell in row.values())
    assert [objective(tmp_path / "sweep" / job) for job in "02"] == pytest.approx(expected)
    assert [float(row["objective"]) for row in rows[::2]] == pytest.approx(expected)
    assert [row["study.constants.price"] for row in rows[::2]] == ["1000", "2000"]
    assert drawn(
        tmp_path / "sweep" / "sweep.html", "Value against study.constants.price", "Objective"
    ) == pytest.approx(expected)
    if not launcher:
        assert run.stderr.count("error:") == 1
        again = command(tmp_path, *EVALUATE, "seed=1,2")
        assert again.returncode == 1
        assert "it holds a sweep" in again.stderr
        assert rows_of(tmp_path / "sweep") == rows


def test_a_first_run_says_once_that_it_is_compiling(tmp_path):
    cache, settings = tmp_path / "cache", [f"study_file={write_tiny(tmp_path)}", "iterations=100", "backend=cpu"]
    first, second = (
        command(tmp_path, *settings, f"out={n}", env=os.environ | {"GPUOPT_CACHE": str(cache)}) for n in "ab"
    )
    assert len(list(cache.glob("kernels/*.so"))) == 4
    assert [each.stderr.count("Compiling") for each in (first, second)] == [1, 0]


def test_four_joblib_jobs_share_empty_caches_and_compile_once(tmp_path, all_cores):
    write_tiny(tmp_path, ("study.yaml", "to: [mill, pile]", "to: [mill, pile], clusters: 2"))
    settings = ["study_file=study.yaml", "iterations=5000", "backend=cpu", "out=sweep", "hydra.launcher.n_jobs=4"]
    cache, prices = tmp_path / "cache", [900, 1000, 2000, 4000]
    sweep = "++study.constants.price=" + ",".join(map(str, prices))
    counting = f"import os, sys; open('compiles', 'a').write('x'); os.execv(sys.executable, {ZIG} + sys.argv[1:])"
    environment = {"GPUOPT_CACHE": str(cache), "CXX": shlex.join([sys.executable, "-c", counting])}
    run = command(tmp_path, "-m", "+launcher=joblib", *settings, sweep, env=os.environ | environment)
    assert run.returncode == 0, run.stderr
    objectives = [float(row["objective"]) for row in rows_of(tmp_path / "sweep")]
    studies = (gpuopt.load_study(tmp_path / "study.yaml", {"constants": {"price": price}}) for price in prices)
    threads = max(usable_cores() // 4, 1)
    alone = [gpuopt.optimize(study, iterations=5000, backend="cpu", threads=threads).objective for study in studies]
    assert objectives == alone == sorted(set(alone))
    # The study's kernels, the closure, the routing and the emptying of its pile.
    assert len((tmp_path / "compiles").read_text()) == len(list(cache.glob("kernels/*.so"))) == 4
    assert run.stderr.count(f"the CPU ({threads} thread") == 4


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_every_job_of_a_parallel_sweep_with_its_plan(tmp_path, all_cores):
    settings = [f"study_file={write_random(tmp_path, 3)}", "time_limit=3600", "backend=cpu", "out=sweep", "seed=0,1,2"]
    launcher = ["-m", "+launcher=joblib", "hydra.launcher.n_jobs=2"]
    with subprocess.Popen([*GPUOPT, *launcher, *settings], cwd=tmp_path, start_new_session=True) as process:
        try:
            while process.poll() is None and not (tmp_path / "sweep" / "0" / "checkpoint.npz").exists():
                time.sleep(0.1)
            while process.poll() is None and not (tmp_path / "sweep" / ".jobs" / "1.json").exists():
                time.sleep(0.1)
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(300) == 130
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert [row["status"] for row in rows_of(tmp_path / "sweep")] == ["stopped", "stopped", "not started"]
    assert summary(tmp_path / "sweep" / "0")["stopped"]


def test_the_slurm_config_composes(tmp_path):
    shown = command(tmp_path, "+launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher").stdout
    assert "SlurmLauncher" in shown
    assert "max_num_timeout: 3" in shown


def test_a_sweep_names_the_best_plan_and_the_least_bound_of_each_study(tmp_path):
    settings = [f"study_file={write_random(tmp_path, 0)}", "backend=cpu", "out=sweep", "++study.discount_rate=0.05,0.3"]
    run = command(tmp_path, "-m", *settings, "seed=0,1", "iterations=2000,40000")
    rows = rows_of(tmp_path / "sweep")
    for rate, group in {"0.05": rows[:4], "0.3": rows[4:]}.items():
        best, bounds = max(group, key=lambda row: float(row["objective"])), [float(row["bound"]) for row in group]
        assert len(set(bounds)) > 1
        assert {(row["best_job"], float(row["least_bound"])) for row in group} == {(best["job"], min(bounds))}
        (line,) = [line for line in run.stdout.splitlines() if line.startswith(f"With study.discount_rate={rate},")]
        assert f"job {best['job']}'s" in line
        assert f"least bound is {min(bounds):,.0f}" in line
        assert f"study.discount_rate={rate}</td>" in (tmp_path / "sweep" / "sweep.html").read_text()


@pytest.mark.parametrize(
    ("gpus", "backend", "threads", "expected"),
    [(0, "auto", None, [(2, None)] * 4), (0, "cpu", 3, [(3, None)] * 2), (2, "auto", None, [(4, 0), (4, 1)])],
)
def test_jobs_at_once_take_no_more_cores_or_gpus_than_there_are(
    tmp_path, monkeypatch, gpus, backend, threads, expected
):
    monkeypatch.setattr(sharing, "usable_cores", lambda: 8)
    monkeypatch.setattr(sharing, "_gpu_count", lambda: gpus)
    monkeypatch.setattr(sharing.time, "sleep", lambda _: sharing.stop_flag(tmp_path).touch())  # ends the first wait
    jobs = [sharing.sharing(tmp_path, 4, backend, threads, None) for _ in range(len(expected) + 1)]
    assert [(share.threads, share.device) for share in (job.__enter__() for job in jobs[:-1])] == expected
    with pytest.raises(Stopped):
        jobs[-1].__enter__()
