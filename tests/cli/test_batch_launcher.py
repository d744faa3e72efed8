"""`+launcher=batch`, from the command line."""

import signal
import subprocess

import pytest

import gpuopt
from tests.helpers.commands import GPUOPT, command, objective, summary
from tests.helpers.outputs import rows_of
from tests.helpers.slurm_cluster import wait_until
from tests.helpers.studies import write_random

pytestmark = pytest.mark.slow

BATCH = ["-m", "+launcher=batch", "study_file=study.yaml", "backend=cpu", "threads=2", "out=sweep"]
PRICES = "++study.constants.cu_price="


def statuses(folder):
    return [row["status"] for row in rows_of(folder / "sweep")]


@pytest.mark.quick
def test_each_job_gets_its_folder_and_a_failed_one_stops_no_other(tmp_path):
    path = write_random(tmp_path, 0)
    (tmp_path / "sweep/2").mkdir(parents=True)
    (tmp_path / "sweep/2/schedule.csv").write_text("mine")
    run = command(tmp_path, *BATCH, "iterations=3000", PRICES + "6000,'1 +',7000,8000,9000")
    assert (run.returncode, statuses(tmp_path)) == (1, ["finished", "failed", "failed", "finished", "finished"])
    assert [run.stderr.count(f"error: job {job}: ") for job in (1, 2)] == [1, 1]
    for job, price in ((0, 6000), (3, 8000), (4, 9000)):
        folder, study = tmp_path / f"sweep/{job}", gpuopt.load_study(path, {"constants": {"cu_price": price}})
        assert objective(folder) == pytest.approx(gpuopt.evaluate(study, folder, backend="numpy").objective)
        assert summary(folder)["bound"] >= objective(folder)
        assert f"job {job}: objective" in run.stdout


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_batch_that_is_killed_or_stopped_resumes(tmp_path, all_cores, number):
    write_random(tmp_path, 0)
    settings = [*BATCH, "time_limit=2", "save_every=0.2", PRICES + "6000,6500,7000,7500,8000,8500"]
    with subprocess.Popen([*GPUOPT, *settings], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(list(tmp_path.glob("sweep/*/summary.json"))) >= 2, "the founders")
        first = list(tmp_path.glob("sweep/*/summary.json"))
        wait_until(lambda: len(list(tmp_path.glob("sweep/*/checkpoint.npz"))) > len(first), "another search")
        process.send_signal(number)
    if number == signal.SIGINT:
        assert (process.returncode, set(statuses(tmp_path)) >= {"finished", "not started"}) == (130, True)
    done = {each.parent: summary(each.parent) for each in first}
    run = command(tmp_path, *settings, "resume=true")
    assert (run.returncode, statuses(tmp_path)) == (0, ["finished"] * 6), run.stderr
    assert all((summary(path)["moves"], objective(path)) == (s["moves"], s["objective"]) for path, s in done.items())
    folder = first[0].parent
    own = f"{PRICES}{6000 + 500 * int(folder.name)}", f"out={folder}"
    alone = command(tmp_path, *BATCH[2:-1], "time_limit=2", *own, "resume=true")
    assert (alone.returncode, summary(folder)["moves"]) == (0, done[folder]["moves"])


def test_with_many_threads_other_processes_write_the_reports(tmp_path):
    write_random(tmp_path, 0)
    run = command(tmp_path, *BATCH[:-2], "threads=6", "out=sweep", "iterations=100", "seed=1,2")
    assert run.returncode == 0
    pages = [(tmp_path / f"sweep/{job}/report.html").read_bytes() for job in (0, 1)]
    assert pages == [gpuopt.write_report(tmp_path / f"sweep/{job}").read_bytes() for job in (0, 1)]


def test_other_tasks_run_one_by_one_and_other_launchers_are_refused(tmp_path):
    write_random(tmp_path, 0)
    run = command(tmp_path, *BATCH, "task=pit", "batch.most_jobs=1", PRICES + "6000,7000")
    assert (run.returncode, statuses(tmp_path)) == (0, ["finished"] * 2)
    assert "one by one" in run.stderr
    for settings, fault in (
        (["+launcher=[batch,joblib]"], "goes only with slurm"),
        (["+launcher=batch", "batch.most_jobs=0"], "most_jobs"),
    ):
        run = command(tmp_path, "-m", *settings, "study_file=study.yaml", "seed=1,2", "out=other")
        assert (run.returncode, fault in run.stderr, "Traceback" in run.stderr) == (1, True, False)
