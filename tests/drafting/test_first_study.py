"""task=init and task=check."""

import json

import numpy as np
import pytest

import gpuopt
from gpuopt.problem.problem import build_problem
from tests.helpers.block_models import CENTROIDS, GRADES, HEADER, ROWS, SIZE, STACK, TEXTS, delimited, on_the_map
from tests.helpers.commands import command, job

FILES = {
    **{
        name: {"blocks.csv": TEXTS[name]}
        for name in ("semicolons and decimal commas", "leapfrog", "vulcan", "spaces", "tabs, and spaces in a name")
    },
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


@pytest.mark.slow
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


def test_the_proposed_tax_and_step_need_only_lose_their_hash(tmp_path):
    (tmp_path / "blocks.csv").write_text(delimited([HEADER, *ROWS]))
    gpuopt.init_study(tmp_path / "blocks.csv", path := tmp_path / "study.yaml")
    assert gpuopt.load_study(path).spec.tax is None
    path.write_text(path.read_text().replace("# tax: ", "tax: ").replace("# step: ", "step: "))
    spec = gpuopt.load_study(path).spec
    assert spec.tax.rate == 0.3
    assert "previous(mined" in spec.quantities["step"].value.written


def test_a_few_stray_rows_are_named_and_left_out(tmp_path):
    rows = [[*point, 1] for point in np.indices((10, 8, 5)).reshape(3, -1).T * 16]
    strays = [[4, 0, 0, 9], [0, -3200, 0, 9], [16, 16, 16, 9]]
    (tmp_path / "blocks.csv").write_text(delimited([[*"xyz", "cu"], *strays[:2], *rows, strays[2]]))
    gpuopt.init_study(tmp_path / "blocks.csv", tmp_path / "study.yaml")
    assert "ignore_rows: [1, 2, 403]" in (tmp_path / "study.yaml").read_text()
    deposit = build_problem(gpuopt.load_study(tmp_path / "study.yaml")).deposits[0]
    assert deposit.geometry.grid.shape.tolist() == [5, 8, 10]
    assert (deposit.amounts[0, 1] == deposit.amounts[0, 0] / 100).all()


X, Y, Z = CENTROIDS.T
GRADE, IS_TOP = GRADES[0], Z > 305
WHOLE = 2500.0 * len(X), 25 * GRADE.sum()  # tonnes at a density of 2.5, and of copper
LOWER = 2500.0 * (~IS_TOP).sum(), 25 * GRADE[~IS_TOP].sum()
COLUMNS = {
    "contained metal": ({"rock_tonnes": 2500, "cu_tonnes": 25 * GRADE}, WHOLE, None),
    "a fraction": ({"sg": 2.5, "cu": GRADE / 100}, WHOLE, "units.cu"),
    "ppm with no unit": ({"sg": 2.5, "cu": GRADE * 1e4}, WHOLE, "units.cu"),
    "an equivalent and a pushback": ({"sg": 2.5, "CuEq": 2 * GRADE, "PB": 1 + IS_TOP, "cu": GRADE}, WHOLE, None),
    "tonnes that disagree": ({"tonnes": 2500, "sg": 3.1, "cu": GRADE}, WHOLE, "not the volume times the density"),
    "a rock called air": ({"sg": 2.5, "cu": GRADE, "lith": np.where(IS_TOP, "Air", "GD")}, LOWER, "share=none"),
    "a flag for mined": ({"sg": 2.5, "cu": GRADE, "mined": 1 * IS_TOP}, LOWER, "share="),
    "a density of -1": ({"sg": np.where(IS_TOP, -1, 2.5), "cu": GRADE}, LOWER, "holds -1 in 12 of 24 rows"),
    "a density of 0": ({"sg": np.where(IS_TOP, 0, 2.5), "cu": GRADE}, LOWER, "12 of 24 rows weigh nothing"),
    "a share of ore": ({"sg": 2.5, "cu": GRADE, "ore_pct": 100 - 60 * IS_TOP}, WHOLE, "share=ore_pct"),
    "ore and waste": ({"ore_t": 1000, "waste_t": 1500, "cu": 2.5 * GRADE}, WHOLE, "of 'ore_t' alone"),
    "columns by year": ({"sg": 2.5, "cu_2025": GRADE, "cu_2026": 2 * GRADE}, WHOLE, "grades.cu="),
    "an unknown column": ({"sg": 2.5, "cu": GRADE, "qq": GRADE[::-1]}, WHOLE, "Nothing says what 'qq' may be"),
}


def first_survey(folder, columns, name="blocks.csv", **stated):
    rows = zip(*np.broadcast_arrays(X, Y, Z, *columns.values()), strict=True)
    (folder / name).write_text(delimited([[*"xyz", *columns], *rows]))
    survey = gpuopt.check(gpuopt.load_study(gpuopt.init_study(folder / name, folder / f"{len(stated)}.yaml", stated)))
    return survey["mines"]["pit"], " ".join(each for each in survey["warnings"] if "reaches the side" not in each)


@pytest.mark.parametrize("name", COLUMNS)
def test_columns_are_checked_against_their_values(tmp_path, name):
    columns, totals, doubt = COLUMNS[name]
    mine, warnings = first_survey(tmp_path, columns)
    assert list(mine["totals"].values()) == pytest.approx(totals)
    assert doubt in warnings if doubt else not warnings


def test_what_is_stated_settles_a_doubt(tmp_path):
    columns = {"a": GRADE[::-1], "b (total)": 1e4 * GRADE, "zn": GRADE}
    assert "density=" in first_survey(tmp_path, columns)[1]
    mine, warnings = first_survey(tmp_path, columns, density=2.5, grades={"cu": "b (total)"}, units={"cu": "ppm"})
    assert (list(mine["totals"].values()), warnings) == (pytest.approx([*WHOLE, WHOLE[1]]), "")


def test_numbered_files_are_realizations_only_if_that_is_said(tmp_path):
    for number in (2, 3):
        first_survey(tmp_path, {"sg": 2.5, "cu": GRADE}, f"v{number}.csv")
        (tmp_path / "0.yaml").unlink()
    mine, warnings = first_survey(tmp_path, {"sg": 2.5, "cu": GRADE}, "v1.csv")
    assert (mine["realizations"], "state realizations=3" in warnings) == (1, True)
    assert first_survey(tmp_path, {"sg": 2.5, "cu": GRADE}, "v1.csv", realizations=3)[0]["realizations"] == 3


def test_a_second_init_keeps_the_first_study(tmp_path):
    (tmp_path / "blocks.csv").write_text(delimited([HEADER, *ROWS]))
    (tmp_path / "study.yaml").write_text("my own")
    job(task="init", blocks=tmp_path / "blocks.csv", out=tmp_path, overwrite=True, study={"periods": 7})
    assert (tmp_path / "study-old-1.yaml").read_text() == "my own"
    assert gpuopt.load_study(tmp_path / "study.yaml").spec.periods == 7


@pytest.mark.parametrize(
    ("text", "stated", "message"),
    [
        (delimited([[*"xyz", "cu"], *(row[:4] for row in ROWS)]), {"realizations": 3}, "only one was found"),
        (FILES["a stack"]["blocks.out"], {"z_is_depth": True}, "its z runs upward"),
        (FILES["a stack"]["blocks.out"], {"indices": True}, "has no coordinates"),
    ],
)
def test_a_statement_that_cannot_apply_is_refused(tmp_path, text, stated, message):
    (tmp_path / "blocks.txt").write_text(text)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.init_study(tmp_path / "blocks.txt", tmp_path, stated)
