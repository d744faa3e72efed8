import shutil
from importlib.resources import files
from pathlib import Path
from typing import get_args

import pytest
import yaml

from gpuopt.cli.jobs import _Settings
from gpuopt.search.paper.solver import PaperSolver
from tests.commands import command, objective
from tests.studies import write_tiny


def test_the_small_copper_case_and_its_saved_study(tmp_path):
    run = command(tmp_path, "+experiment=copper_small", "iterations=3000000", "time_limit=null", "backend=cpu")
    assert run.returncode == 0, run.stderr
    assert "moves/s" in run.stderr
    (folder,) = tmp_path.glob("outputs/*/*")
    assert all(word in run.stdout for word in ("NPV", "Penalties", "shovel", str(folder)))
    assert objective(folder) > 0
    again = command(
        tmp_path, "task=evaluate", f"study_file={folder}/study.yaml", f"plan={folder}", "out=again", "backend=numpy"
    )
    assert again.returncode == 0, again.stderr
    assert objective(tmp_path / "again") == pytest.approx(objective(folder), rel=1e-9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "There is no study to run"),
        (["study_file=gone.yaml"], "gone.yaml: no such file"),
        (["study_file=study.yaml", "+sed=3"], "unknown key 'sed'. Did you mean 'seed'?"),
        (["study_file=study.yaml", "++study.period=3"], "unknown key 'period'"),
        (["study_file=study.yaml", "task=evaluate"], "needs a plan"),
        (["study_file=study.yaml", "+experiment=copper"], "Use one of them"),
        (["study_file=study.yaml", "task=compare"], "needs realizations to hold out"),
    ],
)
def test_a_fault_is_one_line_and_leaves_nothing(tmp_path, settings, message):
    write_tiny(tmp_path)
    run = command(tmp_path, *settings, "out=run")
    assert run.returncode == 1
    assert len(run.stderr.splitlines()) == 1
    assert message in run.stderr
    assert not (tmp_path / "run").exists()


def test_the_papers_config_and_the_apis_defaults_agree():
    assert yaml.safe_load((files("gpuopt.conf") / "solver" / "paper.yaml").read_text()) == PaperSolver().model_dump()


def test_a_checkout_runs_on_its_own_files_whatever_is_installed(tmp_path):
    for name in ("gpuopt", "conf", "kernels"):
        shutil.copytree(Path(__file__).parent.parent / name, tmp_path / name)
    config = tmp_path / "conf" / "config.yaml"
    config.write_text(config.read_text().replace("# all cores", "# all cores of this copy"))
    shown = command(tmp_path, "--help").stdout
    assert "# all cores of this copy" in shown
    assert all(f"\n  {task} " in shown for task in get_args(_Settings.model_fields["task"].annotation))
