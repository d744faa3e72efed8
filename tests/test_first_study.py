"""task=init and task=check."""

import json

import numpy as np
import pytest

import gpuopt
from gpuopt.model.problem import build_problem
from tests.models import CENTROIDS, GRADES, HEADER, ROWS, SIZE, delimited
from tests.test_block_files import STACK, TEXTS
from tests.test_command_line import command
from tests.test_geometry import on_the_map

FILES = {
    **{name: {"blocks.csv": TEXTS[name]} for name in ("semicolons and decimal commas", "leapfrog", "vulcan", "spaces")},
    "a stack": {"blocks.out": "sgsim\n1 4 3 2 1005 2010 302.5 10 20 5 3\ncu\n" + STACK},
    "a long table": {
        "blocks.csv": delimited([[*"XYZ", "sim", "Cu"], *([*r[:3], s, r[3 + s]] for r in ROWS for s in range(3))])
    },
    "no header": {f"sim0{s}.txt": delimited([[*row[:3], row[3 + s]] for row in ROWS]) for s in range(3)},
    "rotated": {"blocks.csv": delimited([HEADER, *np.column_stack([on_the_map(CENTROIDS, -20), GRADES.T])])},
    "odd text": {'a: "b" #.csv': delimited([[*"xyz", *(f"cu: {{{s}}} #" for s in (1, 2, 3))], *ROWS])},
}


@pytest.mark.parametrize("name", FILES)
def test_the_guesses_read_the_model(tmp_path, name):
    for file, text in FILES[name].items():
        (tmp_path / file).write_text(text)
    gpuopt.init_study(tmp_path / next(iter(FILES[name])), tmp_path / "mine" / "study.yaml")
    deposit = build_problem(gpuopt.load_study(tmp_path / "mine" / "study.yaml")).deposits[0]
    assert deposit.geometry.grid.size == pytest.approx(SIZE, rel=1e-4)
    per_cent = 1 if name == "no header" else 100  # the others name copper
    np.testing.assert_allclose(per_cent * deposit.amounts[:, 1] / deposit.amounts[:, 0], GRADES)


def test_from_a_block_file_to_a_plan(tmp_path):
    (tmp_path / "blocks.csv").write_text(delimited([HEADER, ["1005", "2010", "297.5", "-99", "1", "1"], *ROWS]))
    assert command(tmp_path, "task=init", "blocks=blocks.csv", "out=mine").returncode == 0
    written = (tmp_path / "mine" / "study.yaml").read_text()
    assert "missing: {cu_grade: 0}" in written
    again = command(tmp_path, "task=init", "blocks=blocks.csv", "out=mine")
    assert again.returncode == 1
    assert "it is there already" in again.stderr
    check = command(tmp_path, "task=check", "study_file=mine/study.yaml")
    for words in ("25 blocks, 3 realizations", "cu / tonnes", "P90", "Slope achieved", "Memory needed"):
        assert words in check.stdout
    assert "warning: The pit reaches the side" in check.stderr
    run = command(tmp_path, "study_file=mine/study.yaml", "iterations=20000", "out=run")
    assert run.returncode == 0, run.stderr
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["objective"] > 0


def test_a_few_stray_rows_are_named_and_left_out(tmp_path):
    rows = [[*point, 1] for point in np.indices((10, 8, 5)).reshape(3, -1).T * 16]
    strays = [[4, 0, 0, 9], [0, -3200, 0, 9], [16, 16, 16, 9]]
    (tmp_path / "blocks.csv").write_text(delimited([[*"xyz", "cu"], *strays[:2], *rows, strays[2]]))
    gpuopt.init_study(tmp_path / "blocks.csv", tmp_path / "study.yaml")
    assert "ignore_rows: [1, 2, 403]" in (tmp_path / "study.yaml").read_text()
    deposit = build_problem(gpuopt.load_study(tmp_path / "study.yaml")).deposits[0]
    assert deposit.geometry.grid.shape.tolist() == [5, 8, 10]
    assert (deposit.amounts[0, 1] == deposit.amounts[0, 0] / 100).all()
