"""Block models in OMF, in Datamine's format and in odd tables, and the formats that are only named."""

import gzip
import json
import zipfile

import numpy as np
import pyarrow.csv as csv
import pytest
import yaml
from scipy.spatial import KDTree

import gpuopt
from bench.harness import model_files
from gpuopt.formats.table import Table
from gpuopt.problem.problem import build_problem
from tests.helpers import DATA
from tests.helpers.pushback_studies import write_pit

MODELS = DATA / "models"
CORNER, SIZE = [1000, 2000, 100], [10, 20, 5]


def drafted(folder, blocks, **stated):
    """The mine's figures, the warnings, and its deposit."""
    study = gpuopt.load_study(gpuopt.init_study(blocks, folder / "study", stated))
    checked = gpuopt.check(study)
    return checked["mines"]["pit"], " ".join(checked["warnings"]), build_problem(study).deposits[0]


@pytest.mark.parametrize(
    ("name", "tonnes", "grade", "realizations", "warning"),
    [
        ("dm_rot.csv", 47_735, 0.6431, 1, "by 30 degrees, which is assumed to be clockwise"),
        ("model.dm", 47_735, 0.6431, 1, ""),
        ("extents.csv", 45_000, 0.7622, 1, ""),
        ("thousands.csv", 45_000, 0.7622, 1, ""),
        ("model_v1.omf", 47_735, 0.6488, 3, "z is taken to run fastest"),
        ("model_v2.omf", 47_735, 0.6488, 3, ""),
        ("sgsim_names.csv", 48_600, 0.7049, 3, "'sgsim__real{s}' is taken as the grade"),
        ("sgsim_ns.out", 48_600, -0.0448, 3, "58% of the values in column 'value' are negative, as normal scores"),
    ],
)
def test_samples(tmp_path, name, tonnes, grade, realizations, warning):
    mine, warnings, deposit = drafted(tmp_path, MODELS / name)
    assert (round(mine["totals"]["tonnes"]), mine["realizations"]) == (tonnes, realizations)
    assert next(iter(mine["grades"].values()))["value"] == pytest.approx(grade, abs=1e-4)
    assert (mine["blocks"], mine["grid"]["corner"], mine["grid"]["block_size"]) == (36, CORNER, [10, 10, 5])
    assert warning in warnings
    if name == "dm_rot.csv":
        np.testing.assert_allclose(deposit.geometry.centroids[0], [1006.83, 2001.83, 102.5], atol=0.005)


def test_both_samples_of_omf_put_each_value_in_the_same_place():
    first, second = (Table(MODELS / f"model_v{version}.omf", None) for version in (1, 2))
    for column in first.columns:
        np.testing.assert_array_equal(first.numbers(column), second.numbers(column))


def hill(shape):
    """Columns (z, y, x) with air over a slope."""
    z, _, x = np.indices(shape)
    grade = np.random.default_rng(0).lognormal(0, 0.5, shape).round(3)
    return {"density": np.where(z > shape[0] - 2 - x // 2, np.nan, 2.5), "cu": grade}


WRITERS = {
    "OMF 1, z fastest": model_files.write_omf_1,
    "OMF 1, x fastest": lambda *given: model_files.write_omf_1(*given, order="x"),
    "OMF 2 draft": model_files.write_omf_2_draft,
    "OMF 2": model_files.write_omf_2,
    "OMF 2, sub-blocks": lambda *given: model_files.write_omf_2(*given, halves=True),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("shape", [(5, 3, 5), (6, 4, 5)])
def test_a_rotated_model_with_air(tmp_path, kind, shape):
    WRITERS[kind](tmp_path / "model", columns := hill(shape), CORNER, SIZE, -71.5)
    mine, warnings, deposit = drafted(tmp_path, tmp_path / "model")
    assert (mine["grid"]["corner"], mine["grid"]["block_size"], mine["grid"]["rotation"]) == (CORNER, SIZE, -71.5)
    tonnes = 1000 * np.nan_to_num(columns["density"])
    np.testing.assert_allclose(deposit.amounts[0], [tonnes.ravel(), (tonnes * columns["cu"] / 100).ravel()])
    assert "fastest" not in warnings


def test_the_order_of_cells_may_be_stated(tmp_path):
    columns = {"cu": hill((3, 4, 5))["cu"]}
    model_files.write_omf_1(tmp_path / "model.omf", columns, CORNER, SIZE, order="x")
    _, warnings, deposit = drafted(tmp_path, tmp_path / "model.omf", cell_order="x_fastest", density="1")
    np.testing.assert_allclose(deposit.amounts[0, 1], 10 * columns["cu"].ravel())
    assert "fastest" not in warnings


@pytest.mark.parametrize("word", ["<f4", "<f8", ">f4"])
def test_datamine_with_text_absent_values_and_several_pages(tmp_path, word):
    z, y, x = (np.indices((6, 8, 9)) + 0.5) * 7.62
    columns = {"XC": x, "YC": y, "ZC": z, "ROCK": np.where(z > 30, b"OXIDE CAP", b"SU"), **hill(z.shape)}
    place = {"X0": 500_000, "Y0": 7_000_000, "Z0": 90, "ANGLE1": 20, "ROTAXIS1": 3}
    model_files.write_datamine(tmp_path / "model", columns, dict.fromkeys(("XINC", "YINC", "ZINC"), 7.62) | place, word)
    mine, _, deposit = drafted(tmp_path, tmp_path / "model", rotation=20)
    assert (mine["grid"]["block_size"], mine["grid"]["rotation"]) == ([7.62] * 3, 20)
    np.testing.assert_allclose(mine["grid"]["corner"], [500_000, 7_000_000, 90], atol=0.002, rtol=0)
    np.testing.assert_allclose(deposit.amounts[0, 0], 7.62**3 * np.nan_to_num(columns["density"]).ravel())
    rock = Table(tmp_path / "model", ["rock"]).text("rock")
    assert np.take(rock.labels, rock.codes).tolist() == columns["ROCK"].ravel().astype(str).tolist()


def test_a_study_that_leaves_datamines_rotation_out_is_warned(tmp_path):
    path = gpuopt.init_study(MODELS / "dm_rot.csv", tmp_path)
    written = yaml.safe_load(path.read_text())
    del written["mines"]["pit"]["origin"], written["mines"]["pit"]["rotation"]
    path.write_text(yaml.safe_dump(written, sort_keys=False))
    warnings = " ".join(gpuopt.check(gpuopt.load_study(path))["warnings"])
    assert "Add 'origin: {map: [1000.0, 2000.0, 100.0]}' and 'rotation: 30'" in warnings


def edited_draft(path, edit):
    with zipfile.ZipFile(MODELS / "model_v2.omf") as source, zipfile.ZipFile(path, "w") as target:
        project = json.loads(source.read("project.json"))
        edit(project["elements"])
        for name in source.namelist():
            target.writestr(name, json.dumps(project) if name == "project.json" else source.read(name))


def test_one_of_several_models_is_named(tmp_path):
    edited_draft(tmp_path / "two.omf", lambda models: models.append(models[0] | {"name": "new", "corner": [0, 0, 7]}))
    with pytest.raises(gpuopt.GpuoptError, match=r"several block models: model, new. Name one with the key 'sheet'"):
        drafted(tmp_path, tmp_path / "two.omf")
    assert drafted(tmp_path, tmp_path / "two.omf", sheet="new")[0]["grid"]["corner"] == [0, 0, 7]


def tilted_csv(path):
    path.write_text((MODELS / "dm_rot.csv").read_text().replace(",30,0,0,3,0,0", ",30,10,0,3,1,0"))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes((MODELS / "ascii.vtk").read_bytes()), "a VTK file.*ParaView.*export it as CSV"),
        (lambda path: path.write_bytes((MODELS / "model.geoh5.gz").read_bytes()), "geoh5.*export it as CSV"),
        (lambda path: path.write_bytes(gzip.decompress((MODELS / "model.geoh5.gz").read_bytes())), "geoh5"),
        (lambda path: path.write_bytes(gzip.compress((MODELS / "model.dm").read_bytes())), "Unpack it first"),
        (lambda path: path.write_bytes(b"TBMS2.0\0" + bytes(99)), "a Vulcan block model"),
        (lambda path: path.write_bytes(bytes(range(256)) * 9), "a Surpac block model.*Export it from Surpac"),
        (tilted_csv, "its ANGLE columns tilt the model"),
        (
            lambda path: edited_draft(path, lambda own: own[0].update(axis_v=[0, 0.8, 0.6], axis_w=[0, -0.6, 0.8])),
            "has a dip or a plunge",
        ),
        (
            lambda path: edited_draft(path, lambda own: own[0].update({f"tensor_{a}": [1] * 999 for a in "uvw"})),
            "997,002,999 cells, above the limit of 100,000,000",
        ),
    ],
)
def test_refused(tmp_path, write, message):
    write(tmp_path / "model.mdl")
    with pytest.raises(gpuopt.GpuoptError, match=message):
        drafted(tmp_path, tmp_path / "model.mdl")


@pytest.mark.parametrize(
    ("text", "tonnes"),
    [
        ('x,t,cu\n1,"1,250",0.5\n2,"12,250,000",0.25\n', [1250, 12_250_000]),
        ("x;t;cu\n1;1.250,5;0,5\n2;900;0,25\n", [1250.5, 900]),
        ("x;t;cu\n1;1\xa0250;0,5\n2;2 900,5;0,25\n", [1250, 2900.5]),
        ("x\tt\tcu\n1\t1'250.5\t0.5\n2\t900\t0.25\n", [1250.5, 900]),
    ],
)
def test_thousands_separators(tmp_path, text, tonnes):
    (tmp_path / "table").write_text(text, encoding="utf-8")
    assert Table(tmp_path / "table", ["t", "cu"]).numbers("t").tolist() == tonnes


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["rotated", "oblong blocks"])
def test_a_plan_is_written_as_omf_with_its_surfaces(tmp_path, feature):
    path, _ = write_pit(tmp_path, feature)
    gpuopt.optimize(gpuopt.load_study(path), iterations=100_000, backend="cpu").save(run := tmp_path / "run")
    schedule, model = csv.read_csv(run / "schedule.csv"), Table(run / "schedule.omf", None)

    centres = np.column_stack(list(map(model.numbers, "xyz")))
    distance, cell = KDTree(centres).query(np.column_stack([schedule[axis].to_numpy() for axis in "xyz"]))
    assert distance.max() < 0.02
    for column in ("period", "pushback"):
        np.testing.assert_array_equal(model.numbers_or_nan(column)[cell], schedule[column].fill_null(0).to_numpy())
        assert np.isnan(np.delete(model.numbers_or_nan(column), cell)).all()
    surface = {"file": "run/schedule.omf", "layer": "pit_2"}
    rest = build_problem(gpuopt.load_study(path, {"mines": {"pit": {"topography": surface}}}))
    assert sorted(rest.deposits[0].rows) == np.flatnonzero(~np.isin(schedule["period"].to_numpy(), [1, 2])).tolist()
