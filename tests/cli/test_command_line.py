import shutil
from importlib.metadata import version
from importlib.resources import files

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser

from gpuopt.cli.arguments import for_hydra
from gpuopt.cli.settings import TASKS
from gpuopt.search.paper.solver import PaperSolver
from tests.helpers import ROOT
from tests.helpers.commands import command, objective
from tests.helpers.studies import write_tiny

pytestmark = pytest.mark.slow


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
        shutil.copytree(ROOT / name, tmp_path / name)
    config = tmp_path / "conf" / "config.yaml"
    config.write_text(config.read_text().replace("# all cores", "# all cores of this copy"))
    shown = command(tmp_path, "--help").stdout
    assert "# all cores of this copy" in shown
    assert all(f"\n  {task} " in shown for task in TASKS)


@pytest.mark.parametrize(
    "out", ["runs (old)", "a,b", "x[1]", "1.10", "true", "it's", "a=b", "{c}", "#1", "a\\b", "1e3"]
)
def test_a_path_is_taken_as_typed(out):
    for key in ("out", "study_file", "++study.mines.pit.blocks"):
        (override,) = for_hydra([f"{key}={out}"])
        assert OverridesParser.create().parse_override(override).value() == out


@pytest.mark.parametrize(
    ("typed", "values"),
    [("out='a b'", ["a b"]), (r"out=a\ \(b\)", ["a (b)"]), ("study_file=a.yaml,é (2).yaml", ["a.yaml", "é (2).yaml"])],
)
def test_what_is_written_for_hydra_keeps_its_meaning(typed, values):
    parsed = OverridesParser.create().parse_override(for_hydra(["-m", typed])[0])
    found = parsed.sweep_iterator() if values[1:] else [parsed.value()]
    assert [getattr(each, "text", each) for each in found] == values


@pytest.mark.quick
def test_odd_paths_from_end_to_end(tmp_path):
    (folder := tmp_path / "mine (v2), [final]").mkdir()
    write_tiny(folder)
    run = command(tmp_path, f"study_file={folder.name}/study.yaml", "iterations=1000", "out=1.10", "study.periods=3")
    assert run.returncode == 0, run.stderr
    assert "periods: 3" in (tmp_path / "1.10" / "study.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("typed", "cure"),
    [
        (["--out", "run"], "Write out=run"),
        (["--time-limit=5"], "Write time_limit=5"),
        (["--resume"], "Write resume=true"),
        (["--experiment", "copper"], "Write +experiment=copper"),
        (["--sed", "1"], "Did you mean 'seed'?"),
        (["study.yaml"], "Write study_file=study.yaml"),
        (["check"], "Write task=check"),
        (["out=my", "run"], "'out=my run'"),
        (["seed=1,2"], "needs -m"),
        (["++study.quantities.mined.max={1:70,000}"], "no commas"),
        (["time_limt=5"], "unknown key 'time_limt'. Did you mean 'time_limit'?"),
        (["periods=5"], "Write ++study.periods="),
        (["experiment=copper"], "Write +experiment="),
        (["+experiment=coper"], "Did you mean 'copper'?"),
        (["+experiment=copper", "study.constants.cu_prize=5"], "Did you mean 'cu_price'?"),
        (["task=init", "blocks=blocks.csv", "blocksize=5"], "Did you mean 'block_size'?"),
    ],
)
def test_a_mistyped_command_gets_its_cure(tmp_path, typed, cure):
    run = command(tmp_path, *typed)
    assert (run.returncode, len(run.stderr.splitlines())) == (1, 1), run.stderr
    assert run.stderr.startswith("error: ")
    assert cure in run.stderr
    assert not list(tmp_path.iterdir())


def test_the_version_is_ours(tmp_path):
    assert command(tmp_path, "--version").stdout == f"gpuopt {version('gpuopt')}\n"
