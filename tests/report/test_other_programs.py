"""The workbook in LibreOffice, and the schedule in VTK."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pyarrow.csv as csv
import pytest
import yaml

import gpuopt
from gpuopt.loading.study import merged
from tests.helpers.commands import job, summary
from tests.helpers.dated_studies import in_pushbacks, saved, with_every_state
from tests.helpers.studies import CONFORMANCE, write_minelib

pytestmark = pytest.mark.slow

FORMULA = '=HYPERLINK("x")&1+1'


def recalculated(book, folder):
    """openpyxl saves no values of formulas, so LibreOffice has to work each one out."""
    if not (office := shutil.which("localc")):
        pytest.skip("LibreOffice is not installed; on Debian: apt-get install libreoffice-calc")
    book.save(bare := folder / "bare.xlsx")
    assert openpyxl.load_workbook(bare, data_only=True)["Board"]["B2"].value is None
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    subprocess.run(
        [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "out", bare],
        check=True,
        capture_output=True,
    )
    return openpyxl.load_workbook(folder / "out/bare.xlsx", data_only=True)


def evaluated(folder, case, overrides):
    study = gpuopt.load_study(CONFORMANCE / case / "study.yaml", overrides)
    gpuopt.evaluate(study, CONFORMANCE / case / "plan", backend="numpy").save(folder)
    gpuopt.write_report(folder)
    return folder


@pytest.mark.parametrize("case", ["calendar-1", "money-1", "flow-2"])
def test_the_npv_is_a_live_formula_and_a_users_text_is_none(tmp_path, case):
    quantities = yaml.safe_load((CONFORMANCE / case / "study.yaml").read_text())["quantities"]
    labels = {"name": FORMULA, "quantities": {name: {"label": FORMULA + name} for name in quantities}}
    run = evaluated(tmp_path / "run", case, labels)
    book = openpyxl.load_workbook(run / "summary.xlsx")
    assert len(book["Board"]._charts) == 2
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if FORMULA in str(cell.value)]
    assert {cell.data_type for cell in cells} == {"s"}
    assert recalculated(book, tmp_path)["Board"]["B2"].value == pytest.approx(summary(run)["npv"], rel=1e-9)
    book["Board"]["B3"] = 0.2
    dearer = evaluated(tmp_path / "dearer", case, merged(labels, {"discount_rate": 0.2}))
    assert recalculated(book, tmp_path)["Board"]["B2"].value == pytest.approx(summary(dearer)["npv"], rel=1e-9)


def read_by_vtk(run):
    """The grid, and its cells' centres, volumes and arrays."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader, faults = vtkXMLUnstructuredGridReader(file_name=str(run / "schedule.vtu")), []
    reader.AddObserver("ErrorEvent", lambda *event: faults.append(event))
    grid = (reader >> vtkCellSizeFilter())()
    assert not faults
    arrays = {name: vtk_to_numpy(grid.GetCellData().GetArray(name)) for name in grid.cell_data.keys()}  # noqa: SIM118
    return grid, vtk_to_numpy(vtkCellCenters()(grid).GetPoints().GetData()), arrays


@pytest.mark.parametrize("kind", ["rotated", "two mines", "no grid"])
def test_vtk_reads_the_schedule(tmp_path, kind):
    pytest.importorskip("vtkmodules")
    if kind == "no grid":
        job(study_file=write_minelib(tmp_path), iterations=1000, out=tmp_path / "run")
    else:
        saved(
            *(in_pushbacks(tmp_path, kind, 0) if kind == "rotated" else with_every_state(tmp_path, 1)), tmp_path / "run"
        )
    grid, centres, arrays = read_by_vtk(tmp_path / "run")
    mines = gpuopt.load_study(tmp_path / "run/study.yaml").spec.mines
    names = grid.GetFieldData().GetAbstractArray("mines")
    assert [names.GetValue(place) for place in range(len(mines))] == list(mines)
    rows = {(row["mine"], row["block"]): row for row in csv.read_csv(tmp_path / "run/schedule.csv").to_pylist()}
    own = [rows.pop((list(mines)[mine], block)) for mine, block in zip(arrays["mine"], arrays["block"], strict=True)]
    assert not rows
    np.testing.assert_allclose(centres, [[row[axis] for axis in "xyz"] for row in own], rtol=0, atol=0.01)
    assert arrays["period"].tolist() == [row["period"] or 0 for row in own]
    assert arrays["Volume"] == pytest.approx([np.prod(mines[row["mine"]].block_size or 0) for row in own])
