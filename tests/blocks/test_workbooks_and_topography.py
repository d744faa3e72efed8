"""Workbooks, rows under the header, cell indices, calendar years and the topography."""

import re

import ezdxf
import numpy as np
import openpyxl
import pyarrow.csv
import pytest

import gpuopt
from gpuopt.problem.problem import build_problem
from tests.helpers.block_models import (
    CENTROIDS,
    GRADES,
    HEADER,
    ROWS,
    SIZE,
    assert_is_the_model,
    delimited,
    read,
    study,
)
from tests.helpers.commands import job, summary
from tests.helpers.studies import write_tiny

NUMBERS = [[float(cell) for cell in row] for row in ROWS]
WEIGHED = {"attributes": {"tonnes": "cell_volume", "cu": "tonnes * grade"}}


def write_book(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "blocks.xlsx")
    return book


def test_a_workbook_with_notes_a_title_and_units(tmp_path):
    model = [["Model of 3 May"], [], HEADER, [*"mmm%%%"], *NUMBERS]
    write_book(tmp_path, notes=[["Kriged in May"], ["x", "is east"]], model=model)
    assert_is_the_model(read(tmp_path, blocks="blocks.xlsx"))
    assert gpuopt.load_study(gpuopt.init_study(tmp_path / "blocks.xlsx", tmp_path)).spec.mines["pit"].realizations == 3


def test_one_of_several_sheets_must_be_named(tmp_path):
    write_book(tmp_path, old=[HEADER, *NUMBERS[:5]], new=[HEADER, *NUMBERS])
    with pytest.raises(gpuopt.GpuoptError, match=r"several sheets could be the table: old, new. .*'sheet'"):
        read(tmp_path, blocks="blocks.xlsx")
    with pytest.raises(gpuopt.GpuoptError, match=r"no sheet 'neww'. Did you mean 'new'"):
        read(tmp_path, blocks="blocks.xlsx", sheet="neww")
    assert_is_the_model(read(tmp_path, blocks="blocks.xlsx", sheet="new"))


def test_an_error_in_a_workbook_is_no_blank(tmp_path, caplog):
    write_book(tmp_path, model=[HEADER, NUMBERS[0], [*NUMBERS[1][:3], "#REF!", 1, 1], *NUMBERS[2:]])
    read(tmp_path, blocks="blocks.xlsx", missing={"grade": 0})
    assert "data row 2: column 'cu_1' holds #REF!" in caplog.text


def test_a_workbook_beyond_the_limits_is_refused(tmp_path, monkeypatch):
    book = write_book(tmp_path, model=[HEADER, *NUMBERS])
    book["model"]["XFD900000"] = 1
    book.save(tmp_path / "blocks.xlsx")
    with pytest.raises(gpuopt.GpuoptError, match="reaches column XFD and row 900,000"):
        read(tmp_path, blocks="blocks.xlsx")
    monkeypatch.setattr("gpuopt.formats.xlsx.MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(gpuopt.GpuoptError, match="above the limit"):
        read(tmp_path, blocks="blocks.xlsx")


@pytest.mark.parametrize(
    "under",
    [
        [["(m)", "(m)", "(m)", "", "", ""]],
        [["East of centre", "North of centre", "Up", "First one", "Second one", "Third one"], ["double"] * 6],
        [["FLOAT"] * 6, [1005, 10, 2010, 20, "CORNER", ""]],
    ],
)
def test_rows_under_the_header(tmp_path, under):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *under, *ROWS]))
    assert_is_the_model(read(tmp_path))
    assert gpuopt.check(gpuopt.load_study(gpuopt.init_study(tmp_path / "blocks.txt", tmp_path)))["scenarios"] == 3


@pytest.mark.parametrize("first", [["#REF!"] * 6, [*ROWS[0][:3], "high", "low", "low"]])
def test_a_faulty_first_row_is_not_passed_over(tmp_path, first):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, first, *ROWS[1:]]))
    with pytest.raises(gpuopt.GpuoptError, match="data row 1"):
        read(tmp_path)


@pytest.mark.parametrize("header", ["x,y,z\n", ""])
def test_a_faulty_first_point_is_no_header(tmp_path, header):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *ROWS]))
    (tmp_path / "ground.csv").write_text(f"{header}lost,1990.5,310.5\n" + delimited(CORNERS))
    with pytest.raises(gpuopt.GpuoptError, match="data row 1: 'lost'"):
        read(tmp_path, topography="ground.csv")


def test_percent_signs_in_a_field_that_is_not_divided(tmp_path, caplog):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *([*r[:3], *(f"{g} %" for g in r[3:])] for r in ROWS)]))
    assert_is_the_model(read(tmp_path))
    assert "1% is read as 1" in caplog.text


def test_cell_indices(tmp_path, caplog):
    cells = (CENTROIDS - CENTROIDS[0]) / SIZE + 1
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *np.column_stack([cells, GRADES.T])]))
    assert_is_the_model(read(tmp_path, indices={"first": 1, "corner": [1000, 2000, 300]}))
    assert not caplog.text
    np.testing.assert_array_equal(read(tmp_path).amounts[:, 1], GRADES)
    assert "add 'indices: true'" in caplog.text


def test_years_in_a_column_and_in_the_report(tmp_path):
    years = [[*row, 2028 if number % 2 else ""] for number, row in enumerate(ROWS)]
    (tmp_path / "blocks.txt").write_text(delimited([[*HEADER, "from"], *years]))
    with pytest.raises(gpuopt.GpuoptError, match=r"data row 2: column 'from' holds a year.*first_year"):
        read(tmp_path, earliest="from")
    assert read(tmp_path, {"first_year": 2027}, earliest="from").timing.earliest[-4:].tolist() == [0, 1, 0, 1]
    path = write_tiny(tmp_path, ("study.yaml", "periods: 2", "periods: 2\nfirst_year: 2027"))
    job(task="evaluate", study_file=path, plan=tmp_path / "plan", out=tmp_path / "run")
    assert "1 in period 2026" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    book = openpyxl.load_workbook(tmp_path / "run" / "summary.xlsx")
    assert [cell.value for cell in book["Cash flow"]["A"][1:]] == [2026, 2027, 2028]


def ground(x):
    """It falls from the model's top at its west side to halfway down the lower bench at its east."""
    return 310 - 7.5 * (x - 1000) / 40


CORNERS = [(x, y, ground(x)) for x, y in ((990, 1990), (1050, 1990), (1050, 2070), (990, 2070))]


def draw(path, *layers):
    drawing = ezdxf.new()
    space = drawing.modelspace()
    for kind in layers:
        own = {"dxfattribs": {"layer": kind}}
        if kind == "faces":
            space.add_3dface(CORNERS, **own)
        elif kind == "polyface":
            space.add_polyface(**own).append_faces([CORNERS[:3], [CORNERS[0], *CORNERS[2:]]])
        elif kind == "higher":
            with space.add_mesh(**own).edit_data() as mesh:
                mesh.vertices, mesh.faces = [(x, y, z + 50) for x, y, z in CORNERS], [[0, 1, 2, 3]]
        elif kind == "contours":
            for x in (990, 1020, 1050):
                space.add_lwpolyline([(x, 1990), (x, 2070)], dxfattribs={"elevation": ground(x)})
            space.add_lwpolyline([(1010, 2020), (1030, 2040)])  # a label's frame
        else:
            for corner in CORNERS:
                space.add_point(corner, **own)
    drawing.saveas(path)


@pytest.mark.parametrize("kind", ["faces", "polyface", "contours", "points", "xyz", "named", "numbered"])
def test_the_rock_above_the_topography_is_air(tmp_path, kind):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *ROWS]))
    tables = {"xyz": CORNERS, "named": [["RL", "North", "East"], *(each[::-1] for each in CORNERS)]}
    tables["numbered"] = [[number, *each] for number, each in enumerate(CORNERS, 1)]
    name = "ground.txt" if kind in tables else "ground.dxf"
    (tmp_path / name).write_text(delimited(tables[kind], " ")) if kind in tables else draw(tmp_path / name, kind)
    deposit = read(tmp_path, WEIGHED, topography=name)
    share = np.clip((ground(CENTROIDS[:, 0]) - CENTROIDS[:, 2]) / 5 + 0.5, 0, 1)
    assert 0 < (share == 0).sum() < (share < 1).sum() < len(share)
    np.testing.assert_array_equal(deposit.rows, np.flatnonzero(share))
    np.testing.assert_allclose(deposit.amounts[:, 1], (1000 * share * GRADES)[:, share > 0])


def test_a_topography_that_does_not_fit(tmp_path, caplog, monkeypatch):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *ROWS]))
    draw(tmp_path / "two.dxf", "faces", "higher")
    with pytest.raises(gpuopt.GpuoptError, match="several surfaces, on the layers faces, higher"):
        read(tmp_path, topography="two.dxf")
    assert len(read(tmp_path, topography={"file": "two.dxf", "layer": "higher"}).rows) == len(ROWS)
    assert "everywhere above the model's top" in caplog.text
    for shift, message in (((0, 5000, 0), "covers no block"), ((0, 0, -90), "below every block"), ((35, 0, 0), None)):
        (tmp_path / "ground.txt").write_text(delimited(np.add(CORNERS, shift)))
        if message:
            with pytest.raises(gpuopt.GpuoptError, match=message):
                read(tmp_path, topography="ground.txt")
    read(tmp_path, topography="ground.txt")
    assert re.search("does not cover 12 rows", caplog.text)
    (tmp_path / "two.dxf").write_bytes((tmp_path / "two.dxf").read_bytes()[:3000])
    with pytest.raises(gpuopt.GpuoptError, match="cannot be read as DXF"):
        read(tmp_path, topography="two.dxf")
    monkeypatch.setattr("gpuopt.blocks.ground.surface_files.MOST_POINTS", 3)
    with pytest.raises(gpuopt.GpuoptError, match="above the limit of 3"):
        read(tmp_path, topography="ground.txt")


def test_a_runs_own_surface_is_the_next_runs_topography(tmp_path):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *ROWS]))
    limited = {
        "quantities": {"sold": {"value": "mill.cu", "price": 1}, "dug": {"value": "pit.tonnes", "max": 8, "hard": True}}
    }
    gpuopt.optimize(study(tmp_path, limited), iterations=5000, backend="cpu").save(tmp_path / "run")
    period = pyarrow.csv.read_csv(tmp_path / "run" / "schedule.csv")["period"].to_pylist()
    rest = study(tmp_path, limited, topography="run/surfaces/pit_1.xyz")
    assert build_problem(rest).deposits[0].rows.tolist() == [row for row, t in enumerate(period) if t != 1]
    gpuopt.optimize(rest, iterations=5000, backend="cpu", start=tmp_path / "run").save(tmp_path / "next")
    again = gpuopt.evaluate(gpuopt.load_study(tmp_path / "next" / "study.yaml"), tmp_path / "next")
    assert again.objective == pytest.approx(summary(tmp_path / "next")["objective"])
