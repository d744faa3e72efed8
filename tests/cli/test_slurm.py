"""Sweeps on a real Slurm."""

import subprocess
from contextlib import contextmanager

import pytest

from tests.helpers.commands import GPUOPT, summary
from tests.helpers.outputs import rows_of
from tests.helpers.slurm_cluster import running_cluster, wait_until
from tests.helpers.studies import write_random

pytestmark = pytest.mark.slow

SECONDS = 12


@pytest.fixture
def cluster(all_cores):
    with running_cluster() as running:
        yield running


@contextmanager
def sweep(cluster, folder, *settings, launcher="slurm"):
    """It yields once the first job is searching, with a function that gives what the sweep printed."""
    launcher = ["-m", f"+launcher={launcher}", "hydra.launcher.cpus_per_task=1"]
    study = [f"study_file={write_random(folder, 0)}", "backend=cpu", "threads=1", "out=sweep"]
    command = [*GPUOPT, *launcher, *study, *settings]
    with subprocess.Popen(command, cwd=folder, env=cluster.environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: process.poll() is not None or (folder / "sweep/0/checkpoint.npz").exists(), "a search")
            yield lambda: (process.communicate(timeout=300)[0], process.returncode)
        finally:
            process.kill()


def job_log(folder, job):
    return "".join(path.read_text() for path in sorted(folder.glob(f"sweep/.submitit/{job}/*_log.*")))


@pytest.mark.parametrize("interruption", ["requeued", "out of time", "preempted"])
def test_an_interrupted_job_resumes_and_the_sweep_waits_for_it(cluster, tmp_path, interruption):
    with sweep(cluster, tmp_path, f"time_limit={SECONDS}", "seed=0,1") as outcome:
        if interruption == "requeued":
            cluster.ask("scontrol", "requeue", "1_0")
        elif interruption == "out of time":
            cluster.ask("scancel", "--signal=USR2", "1_0")  # as Slurm does, shortly before the time limit
        else:
            cluster.ask("sbatch", "--partition=urgent", "--cpus-per-task=2", "--output=/dev/null", "--wrap=true")
        printed, status = outcome()
    rows = rows_of(tmp_path / "sweep")
    assert (status, [row["status"] for row in rows]) == (0, ["finished"] * 2)
    assert "Restarts=1" in cluster.ask("scontrol", "show", "job", "1_0")
    assert "Stopping with the best plan" in job_log(tmp_path, "1_0")
    assert "Resuming after" in job_log(tmp_path, "1_0")
    assert not summary(tmp_path / "sweep" / "0")["stopped"]
    best = max(rows, key=lambda row: float(row["objective"]))
    assert f"The best plan is job {best['job']}'s" in printed


def test_each_batch_is_one_job_of_slurms_and_resumes_when_it_is_requeued(cluster, tmp_path):
    settings = "time_limit=5", "seed=0,1,2,3", "batch.most_jobs=2"
    with sweep(cluster, tmp_path, *settings, launcher="[batch,slurm]") as outcome:
        cluster.ask("scancel", "--signal=USR2", "1_0")
        _, status = outcome()
    assert (status, [row["status"] for row in rows_of(tmp_path / "sweep")]) == (0, ["finished"] * 4)
    assert "Restarts=1" in cluster.ask("scontrol", "show", "job", "1_0")
    assert "Resuming after" in job_log(tmp_path, "1_0")
    assert "job 3: objective" in job_log(tmp_path, "1_1")
    assert not (tmp_path / "sweep/.submitit/1_2").exists()


def test_a_cancelled_job_leaves_its_plan_and_is_not_run_again(cluster, tmp_path):
    with sweep(cluster, tmp_path, "time_limit=3600") as outcome:
        cluster.ask("scancel", "1")
        _, status = outcome()
    assert (status, [row["status"] for row in rows_of(tmp_path / "sweep")]) == (1, ["stopped"])
    assert summary(tmp_path / "sweep" / "0")["stopped"]
    assert "Restarts=0" in cluster.ask("scontrol", "show", "job", "1")
