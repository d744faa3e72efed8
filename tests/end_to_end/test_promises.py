"""A start is not lost in silence, nor a plan's last rows, nor what a live search writes."""

import shutil

import pytest

import gpuopt
from tests.helpers import DATA
from tests.helpers.commands import job, summary

pytestmark = pytest.mark.slow

FOLDER = DATA / "faults" / "rule-run"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    job(
        study_file=FOLDER / "rule.yaml", iterations=400_000, out=(folder := tmp_path_factory.mktemp("promises") / "run")
    )
    return folder


@pytest.mark.parametrize("name", ["rule.csv", "centres.csv"])
def test_a_table_that_has_lost_its_last_rows(run, tmp_path, name):
    study, copy = gpuopt.load_study(FOLDER / "rule.yaml"), shutil.copytree(run, tmp_path / "copy")
    assert not any("cut short" in each for each in gpuopt.operate(study, copy).summary["warnings"])
    lines = (copy / name).read_text().splitlines(keepends=True)
    (copy / name).write_text("".join(lines[:-1]))
    said = f"{copy / name}: it has {len(lines) - 2} rows, and the run wrote {len(lines) - 1}, so it may have been cut"
    assert any(each.startswith(said) for each in gpuopt.operate(study, copy).summary["warnings"])


@pytest.mark.parametrize("name", ["rule", "fitted"])
def test_a_search_ends_no_lower_than_its_start_or_says_why(run, name):
    result = gpuopt.optimize(gpuopt.load_study(FOLDER / f"{name}.yaml"), iterations=20_000, start=run, backend="cpu")
    reasons = [each for each in result.summary["warnings"] if "the start is worth" in each]
    is_lower = result.objective < summary(run)["objective"] * (1 - 1e-6)
    assert is_lower == (name == "fitted")
    assert ["Write 'operation: rule' to keep that" in each for each in reasons] == [True] * is_lower


def test_no_task_writes_into_the_folder_of_a_live_search(run, tmp_path):
    live, study, refused = shutil.copytree(run, tmp_path / "live"), gpuopt.load_study(FOLDER / "rule.yaml"), []
    own = {"study_file": FOLDER / "rule.yaml", "out": live, "overwrite": True}
    writers = [
        *(lambda task=task: job(task=task, **own) for task in ("pit", "check", "optimize")),
        *(lambda task=task: job(task=task, plan=run, **own) for task in ("evaluate", "operate")),
        lambda: job(task="advance", plan=run, after=1, **own),
        lambda: job(task="diff", plan=run, against=run, out=live, overwrite=True),
        lambda: job(task="init", blocks=FOLDER / "blocks.csv", out=live, overwrite=True),
        lambda: gpuopt.pits(study).save(live, overwrite=True),
        lambda: gpuopt.write_report(live),
    ]

    def meanwhile(_):
        while len(refused) < len(writers):
            with pytest.raises(gpuopt.GpuoptError, match="another run is writing here") as error:
                writers[len(refused)]()
            refused.append(error)

    gpuopt.optimize(study, iterations=20_000, backend="cpu", checkpoint=live / "checkpoint.npz", on_progress=meanwhile)
    assert len(refused) == len(writers)
    assert summary(live) == summary(run)
    job(task="pit", **own)
    assert summary(live)["task"] == "pit"
