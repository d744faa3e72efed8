"""What a planner's own computer does to a run: locked files, other encodings, caps on memory and a damaged cache."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpuopt
from gpuopt.support import machine
from tests.helpers.commands import command, job, objective, summary
from tests.helpers.studies import write_tiny

pytestmark = pytest.mark.slow

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits or rights")


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != "checkpoint.npz")
    return {path: path.read_bytes() for path in paths}


def hold_open(monkeypatch, held):
    """As Windows treats a file that Excel has open: it cannot be moved, replaced or deleted."""
    for name, real in {"replace": os.replace, "rename": os.rename, "unlink": os.unlink}.items():

        def guarded(*paths, real=real, **options):
            if held in map(Path, paths):
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(held))
            return real(*paths, **options)

        monkeypatch.setattr(os, name, guarded)


@pytest.mark.parametrize("name", ["summary.xlsx", "schedule.csv", "summary.json", "surfaces/pit_1.xyz"])
def test_a_result_that_is_open_loses_neither_run(tmp_path, monkeypatch, name):
    study, run = write_tiny(tmp_path), tmp_path / "run"
    job(study_file=study, iterations=1000, out=run)
    before = contents(run)
    hold_open(monkeypatch, run / name)
    for spare in ("run-new", "run-new-2"):
        with pytest.raises(gpuopt.GpuoptError, match=rf"{Path(name).name}: cannot be written.*safe in .*{spare},"):
            job(study_file=study, iterations=2000, seed=5, out=run, overwrite=True)
        assert contents(run) == before
    kept = tmp_path / "run-new"
    assert summary(kept)["seed"] == 5
    assert (kept / "report.html").is_file()
    assert gpuopt.evaluate(gpuopt.load_study(kept / "study.yaml"), kept).objective == pytest.approx(objective(kept))


def test_a_checkpoint_that_cannot_be_saved_does_not_end_the_search(tmp_path, monkeypatch):
    hold_open(monkeypatch, tmp_path / "run" / "checkpoint.npz")
    job(study_file=write_tiny(tmp_path), iterations=1000, out=tmp_path / "run")
    assert "a checkpoint was not saved" in " ".join(summary(tmp_path / "run")["warnings"])


def test_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    """Before the search it is refused at the first try; after it, the plan goes elsewhere."""
    study, share, tries = write_tiny(tmp_path), tmp_path / "share", []
    result = gpuopt.optimize(gpuopt.load_study(study), iterations=1000, backend="cpu")
    (share / "run").mkdir(parents=True)

    def refusing(path, *rest, real=os.mkdir):
        if share in Path(path).parents:
            tries.append(path)
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return real(path, *rest)

    monkeypatch.setattr(os, "mkdir", refusing)
    with pytest.raises(gpuopt.GpuoptError, match=r"cannot be written \(Access is denied\)"):
        job(study_file=study, out=share / "run")
    assert len(tries) == 1
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(gpuopt.GpuoptError, match="The new plan is safe in"):
        result.save(share / "run")
    assert objective(tmp_path / "run-new") == result.objective


@on_linux
def test_no_file_passes_through_a_folder_that_only_its_owner_may_read(tmp_path, monkeypatch):
    """On Windows, a file keeps the rights of the folder that it was made in."""
    rights, usual = set(), os.umask(0o022)

    def noting(source, target, real=os.replace):
        rights.update((Path(source).stat().st_mode & 0o044, Path(source).parent.stat().st_mode & 0o044))
        return real(source, target)

    monkeypatch.setenv("GPUOPT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(os, "replace", noting)
    try:
        job(task="pit", study_file=write_tiny(tmp_path), out=tmp_path / "run")
    finally:
        os.umask(usual)
    assert rights == {0o044}


@pytest.mark.parametrize("sweep", [[], ["-m", "seed=1,2"]])
def test_names_outside_the_locale(tmp_path, sweep):
    edits = [("study.yaml", "periods", "name: Mină 矿\nperiods"), ("study.yaml", "blocks.csv", "Żelazo.csv")]
    write_tiny(tmp_path, *edits, ("study.yaml", "shovel", "pelle_électrique"))
    (tmp_path / "blocks.csv").rename(tmp_path / os.fsdecode("Żelazo.csv".encode()))
    out = os.fsdecode("José/run".encode())
    options = {"env": os.environ | ASCII, "errors": "replace"}
    run = command(tmp_path, "study_file=study.yaml", "iterations=1000", f"out={out}", *sweep, **options)
    assert run.returncode == 0, run.stderr
    stored = gpuopt.load_study(tmp_path / out / ("0" if sweep else "") / "study.yaml")
    assert (stored.spec.name, gpuopt.check(stored)["mines"]["pit"]["blocks"]) == ("Mină 矿", 4)


def test_a_damaged_cache_is_made_again(tmp_path):
    write_tiny(tmp_path)
    own = {"env": os.environ | {"GPUOPT_CACHE": str(tmp_path / "cache")}}
    (tmp_path / "cache").mkdir()
    if (warm := Path(os.environ["GPUOPT_CACHE"], "zig")).is_dir():  # the compiler's own files take long to make
        own["env"] |= dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(warm))
    assert command(tmp_path, "task=pit", "study_file=study.yaml", "out=first", **own).returncode == 0
    libraries = [path for path in (tmp_path / "cache" / "kernels").iterdir() if path.suffix in (".so", ".dll", ".cpp")]
    assert libraries
    for number, path in enumerate(libraries):
        whole = path.read_bytes()
        path.write_bytes(whole[: len(whole) // 3] + bytes(len(whole) - len(whole) // 3) * (number % 2))
    again = command(tmp_path, "task=pit", "study_file=study.yaml", "out=again", **own)
    assert again.returncode == 0, again.stderr
    assert "Compiling" in again.stderr
    assert objective(tmp_path / "again") == objective(tmp_path / "first")


@pytest.mark.parametrize(
    ("member", "files"),
    [
        ("0::/a/b", {"a/memory.max": "2000000000", "a/b/memory.max": "max", "a/b/cpu.max": "50000 100000"}),
        (
            "4:memory:/job\n2:cpu,cpuacct:/job",
            {"memory/job/memory.limit_in_bytes": "2000000000", "cpu/cpu.cfs_quota_us": "100000"}
            | {
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/job/cpu.cfs_quota_us": "-1",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_the_limits_of_a_cgroup(tmp_path, monkeypatch, all_cores, member, files):
    for name, text in {**files, "self/cgroup": member, "self/status": "RssAnon:\t 1000000 kB"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_PROCESS", tmp_path / "self")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    for name in ("_cgroup_bytes", "_cgroup_cores"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    assert (machine.memory_bytes(), machine.spare_bytes(), machine.usable_cores()) == (2e9, 0.976e9, 1)


@on_linux
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_study_too_large_for_an_rlimit_is_refused(tmp_path, flag):
    rows = (f"{10 * x},{10 * y},{10 * z},2700,1\n" for x in range(50) for y in range(50) for z in range(20))
    write_tiny(tmp_path, ("study.yaml", "slope:", "realizations: 4000\n    slope:"))
    (tmp_path / "blocks.csv").write_text("x,y,z,tonnes,grade\n" + "".join(rows))
    capped = f'ulimit {flag} 4000000 && exec "$0" -m gpuopt study_file=study.yaml out=run'
    run = subprocess.run(
        [shutil.which("sh"), "-c", capped, sys.executable], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 1
    assert "take 3.2 GB, too much of the 4.1 GB" in run.stderr
