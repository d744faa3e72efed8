"""Every layout of one model reads as that model, or is refused by name."""

import numpy as np
import pytest

import gpuopt
from gpuopt.problem.scenarios import choose_scenarios
from tests.helpers.block_models import (
    CELLS,
    CLEAN,
    FIRST,
    GRADES,
    HEADER,
    ROWS,
    STACK,
    TEXTS,
    assert_is_the_model,
    delimited,
    read,
    study,
)
from tests.helpers.studies import TINY_PLAN_VALUE, write_tiny

GRID = {"fields": {"grade": "cu"}}


@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(tmp_path, name):
    (tmp_path / "blocks.txt").write_bytes(TEXTS[name].encode())
    assert_is_the_model(read(tmp_path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "blocks.txt").write_bytes(CLEAN.replace("cu_", "légal_").encode(encoding))
    assert_is_the_model(read(tmp_path, fields={"grade": "légal_{s}"}))


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_study_and_a_plan_saved_by_a_spreadsheet(tmp_path, encoding):
    study = write_tiny(tmp_path, ("study.yaml", "periods", "name: Été\nperiods"))
    for path in (tmp_path / "plan").iterdir():
        path.write_bytes(("Plan;;\n" + path.read_text().replace(",", ";").replace(".", ",")).encode(encoding))
    study.write_bytes(study.read_text(encoding="utf-8").encode(encoding))
    result = gpuopt.evaluate(gpuopt.load_study(study), tmp_path / "plan", backend="numpy")
    assert result.objective == pytest.approx(TINY_PLAN_VALUE)


@pytest.mark.parametrize("delimiter", [",", " "])
def test_columns_by_position(tmp_path, delimiter):
    (tmp_path / "blocks.txt").write_text(delimited(ROWS, delimiter))
    assert_is_the_model(read(tmp_path, coordinates=[1, 2, 3], fields={"grade": "{s}"}, first_realization=4))


@pytest.mark.parametrize(
    ("text", "mine"),
    [
        ("sgsim\n1 4 3 2 1005 2010 302.5 10 20 5 3\ncu\n" + STACK, GRID),
        ("sgsim\n1\ncu\n" + STACK, {**GRID, "grid": {"cells": CELLS, "first": FIRST}}),
        ("4 3 2\n1\ncu\n" + STACK, {**GRID, "grid": {"first": FIRST}}),
        ("grid (4x3x2)\n3\ncu_1\ncu_2\ncu_3\n" + delimited(GRADES.T, " "), {"grid": {"first": FIRST}}),
    ],
)
def test_grids_run_along_x_first(tmp_path, text, mine):
    (tmp_path / "blocks.txt").write_text(text)
    assert_is_the_model(read(tmp_path, **mine))


def shuffled(rows, seed):
    return [rows[index] for index in np.random.default_rng(seed).permutation(len(rows))]


def test_a_file_for_each_realization(tmp_path):
    for s in range(3):
        rows = shuffled([[*row[:3], row[3 + s]] for row in ROWS], s)
        (tmp_path / f"sim0{s}.csv").write_text(delimited([["x", "y", "z", "cu"], *rows]))
    settings = {"blocks": "sim{s:02}.csv", "first_realization": 0, **GRID}
    assert_is_the_model(read(tmp_path, **settings))
    with (tmp_path / "sim02.csv").open("a") as file:
        file.write("1005,2010,312.5,1\n")
    with pytest.raises(gpuopt.GpuoptError, match=r"sim02.csv, data row 25: the first realization lacks this block"):
        read(tmp_path, **settings)


def test_a_long_table(tmp_path):
    rows = shuffled([[*row[:3], s + 1, row[3 + s]] for row in ROWS for s in range(3)], 0)
    (tmp_path / "blocks.txt").write_text(delimited([["x", "y", "z", "sim", "cu"], *rows]))
    assert_is_the_model(read(tmp_path, realization_column="sim", **GRID))
    with pytest.raises(gpuopt.GpuoptError, match="no row has 4 in column 'sim'"):
        read(tmp_path, realization_column="sim", realizations=4, **GRID)


def test_a_joined_file_goes_by_coordinates(tmp_path):
    (tmp_path / "blocks.txt").write_text(delimited([["ijk", *"xyz"], *([n, *row[:3]] for n, row in enumerate(ROWS))]))
    rows = [[n, *row] for n, row in enumerate(shuffled([*ROWS, [5, 10, 2.5, -99, -99, -99]], 1))]
    (tmp_path / "sims.csv").write_text(delimited([["ijk", "e", "n", "rl", *HEADER[3:]], *rows]))
    joined = {"blocks": "sims.csv", "coordinates": ["e", "n", "rl"], "fields": {"grade": "cu_{s}"}}
    assert_is_the_model(read(tmp_path, fields={}, join=[joined]))
    (tmp_path / "stack.out").write_text("sgsim\n1 4 3 2 1005 2010 302.5 10 20 5\ncu\n" + STACK)
    assert_is_the_model(read(tmp_path, fields={}, join=[{"blocks": "stack.out", **GRID}]))
    (tmp_path / "sims.csv").write_text(delimited([["e", "n", "rl", *HEADER[3:]], *ROWS[1:]]))
    with pytest.raises(gpuopt.GpuoptError, match=r"no row for the block at \(1005, 2010, 302.5\)"):
        read(tmp_path, fields={}, join=[joined])


def with_cells(*cells, delimiter=","):
    rows = [[*row[:3], cell, *row[4:]] for row, cell in zip(ROWS[1:], cells, strict=False)]
    return delimited([HEADER, ROWS[0], *rows, *ROWS[1 + len(rows) :]], delimiter)


@pytest.mark.parametrize(
    ("text", "mine", "message"),
    [
        *(
            (with_cells(code, code), {}, r"data row 2: column 'cu_1' .*\(2 in all\).*missing")
            for code in ("", "NaN", "NA", "-99", "-999.0", "1e31")
        ),
        (with_cells("1.234", delimiter=";").replace(".", ",").replace("1,234", "1.234"), {}, "'1.234' in column"),
        (with_cells("1,234", delimiter="\t"), {}, "'1,234' in column"),
        (delimited(ROWS), {}, "It has no header, so its columns go by position, 1 to 6"),
        (CLEAN.replace("cu_2", "CU_1").replace("cu_1", "Cu_1"), {"realizations": 1}, "two columns are called"),
        ("PK\x03\x04", {}, "a workbook"),
        ("", {}, "The file is empty"),
        ("sgsim\n1 4 3 2\ncu\n" + STACK + "1\n", GRID, "73 rows for a grid of 24 cells"),
        ("sgsim\n1 4 3 2\ncu\n" + STACK, {**GRID, "realizations": 4}, "it holds 3 realizations"),
        ("sgsim\n1\ncu\n" + STACK, GRID, "neither coordinates nor a grid"),
        ("sgsim\n1 4 3 2 0 0 0 1 1 1\ncu\n" + STACK, GRID, r"its cells measure \[1.0, 1.0, 1.0\]"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refused(tmp_path, text, mine, message):
    (tmp_path / "blocks.txt").write_text(text)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        read(tmp_path, **mine)


@pytest.mark.parametrize(("meaning", "amounts"), [(0.5, [1, 0.5]), ("air", [0, 0]), ("keep", [1, -99])])
def test_the_study_says_what_a_code_means(tmp_path, meaning, amounts):
    (tmp_path / "blocks.txt").write_text(with_cells("-99"))
    deposit = read(tmp_path, missing={"grade": meaning})
    assert deposit.amounts[0, :, 1].tolist() == amounts
    assert deposit.amounts[1, :, 1].tolist() == [1, GRADES[1, 1]]


def test_minus_99_is_a_number_in_money(tmp_path):
    (tmp_path / "blocks.txt").write_text(with_cells("-99", "-120", "-31"))
    assert read(tmp_path).amounts[0, 1, 1] == -99
    (tmp_path / "blocks.txt").write_text(with_cells("-99", "-99", "-48.5"))  # a code that was averaged with a grade
    with pytest.raises(gpuopt.GpuoptError, match="holds -99, a code for no value"):
        read(tmp_path)
    (tmp_path / "blocks.txt").write_text(with_cells("-99").replace("cu_", "value_"))
    assert read(tmp_path, fields={"grade": "value_{s}"}).amounts[0, 1, 1] == -99


def test_a_sample_of_many_scenarios_is_fixed_by_its_seed(tmp_path):

    with pytest.raises(gpuopt.GpuoptError, match=r"27,000 scenarios, above the limit of 10,000.*sample"):
        choose_scenarios(study(tmp_path), [30, 30, 30])
    sampled = choose_scenarios(study(tmp_path, {"scenarios": {"sample": 2}}), [30, 30, 30])
    assert sampled.T.tolist() == [[7, 15, 12], [25, 22, 12]]  # Python's random() from seed 0: .844, .758, .421, .259...
