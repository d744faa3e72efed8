"""Synthetic exports in the layouts of mining software, through task=init and task=check."""

import re

import pytest

import gpuopt
from gpuopt.api.drafting import first_study
from gpuopt.formats.delimited import DelimitedFile
from tests.helpers import DATA
from tests.helpers.block_models import study
from tests.helpers.commands import command, summary

pytestmark = pytest.mark.slow

EXPORTS = DATA / "exports"
USUAL = 58_470, 0.7607
SIZE = [10, 10, 5]


def checked(folder, name, **stated):
    first = first_study(EXPORTS / name, folder, stated, {}, overwrite=False)
    survey = gpuopt.check(gpuopt.load_study(first.path))
    # init checks the blocks that it has read already, and must find what a fresh reading does.
    assert first.model_summary | {"warnings": set(first.model_summary["warnings"])} == survey | {
        "warnings": set(survey["warnings"])
    }
    return survey["mines"]["pit"], [each for each in survey["warnings"] if "reaches the side" not in each]


def assert_holds(mine, tonnes, grade):
    assert mine["totals"]["tonnes"] == pytest.approx(tonnes, abs=0.5)
    assert next(iter(mine["grades"].values()))["value"] == pytest.approx(grade, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "holds", "size"),
    [
        *(
            (name, USUAL, SIZE)
            for name in (
                *("sub_blocks_underscore.csv", "sub_blocks_xdim.csv", "domain_before_grade.csv", "percent_signs.csv"),
                *("bulk_density.csv", "model_2025.csv", "count_with_comment.gslib", "extended_header.gslib"),
                *("spanish.csv", "units_row.csv", "types_and_origin_rows.csv"),
            )
        ),
        ("partial_volume.csv", (30_017, 0.8683), SIZE),
        ("partial_topo.csv", (45_664, 0.8925), SIZE),
        ("rotated_oblong.csv", (116_940, 0.7607), [10, 20, 5]),
        ("float32_northings.csv", (22_840, 0.7607), [6.25, 6.25, 5]),
    ],
)
def test_read_with_no_doubt(tmp_path, name, holds, size):
    mine, warnings = checked(tmp_path, name)
    assert_holds(mine, *holds)
    assert (mine["blocks"], mine["realizations"], mine["grid"]["block_size"], warnings) == (36, 1, size, [])
    assert mine["grid"]["rotation"] == (60 if name == "rotated_oblong.csv" else 0)
    if name == "extended_header.gslib":
        assert mine["grid"]["corner"] == [2000, 7000, 300]


@pytest.mark.parametrize(
    ("name", "holds", "doubt"),
    [
        ("partial_total_tonnes.csv", (30_017, 0.8683), "No pit pays at usual prices"),
        ("absent_density.csv", (40_200, 0.9676), "12 of 36 rows weigh nothing.*missing.density"),
        ("sgems_no_data.gslib", (24 * 2700, 0.9617), "12 of 36 rows weigh nothing, as air"),
        ("id_first.blocks", USUAL, "The columns 2, 3, 4 are taken as x, y and z"),
        ("sparse.csv", (58_555, 0.7685), "Blocks of 10 x 10 x 5 fit the centroids"),
        ("two_bench_heights.csv", (143_475, 1.0624), "measure 10, 15 along z"),
    ],
)
def test_read_with_the_doubt_named(tmp_path, name, holds, doubt):
    mine, warnings = checked(tmp_path, name)
    assert_holds(mine, *holds)
    assert re.search(doubt, "\n".join(warnings))


def test_an_error_cell_is_named_and_both_metals_are_kept(tmp_path):
    mine, warnings = checked(tmp_path, "one_error_cell.csv")
    assert list(mine["totals"]) == ["tonnes", "cu", "au"]
    assert "data row 6: column 'Cu' holds #DIV/0!" in "\n".join(warnings)
    with pytest.raises(gpuopt.GpuoptError, match="data row 6: column 'Cu' holds #DIV/0!"):
        gpuopt.check(gpuopt.load_study(tmp_path / "study.yaml", {"mines": {"pit": {"missing": {"cu_grade": "keep"}}}}))


def test_a_value_is_cash_for_the_block(tmp_path):
    mine, warnings = checked(tmp_path, "value_only.csv")
    assert (mine["totals"], warnings) == ({"tonnes": 58_470, "value": 164_970}, [])


def test_an_estimate_beside_its_realizations(tmp_path):
    mine, _ = checked(tmp_path, "estimate_first.csv")
    assert mine["realizations"] == 5
    assert gpuopt.load_study(tmp_path / "study.yaml").spec.mines["pit"].estimate.fields == {"cu_grade": "cu_ok"}


def test_the_code_of_sgems_is_a_missing_value(tmp_path):
    mine = {"blocks": "sgems_no_data.gslib", "block_size": [10] * 3, "realizations": 1, "fields": {"grade": "cu"}}
    with pytest.raises(gpuopt.GpuoptError, match="holds -9966699, a code for no value"):
        gpuopt.check(study(EXPORTS, **mine))
    found = gpuopt.check(study(EXPORTS, missing={"grade": "air"}, **mine))["mines"]["pit"]
    assert (found["blocks"], found["totals"]["cu"] / found["totals"]["tonnes"]) == (24, pytest.approx(0.9617, abs=1e-4))


@pytest.mark.parametrize(
    "statement", ["block_size=10,10,5", "block_size=10x10x5", "++study.mines.pit.block_size=[10,10,5]"]
)
def test_indices_have_the_size_that_is_stated(tmp_path, statement):
    run = command(tmp_path, "task=init", f"blocks={EXPORTS / 'indices.csv'}", "out=mine", statement)
    assert run.returncode == 0, run.stderr
    assert re.search(r"IX +cell index along x", run.stdout)
    assert "In all: tonnes 58,470, cu 0.7607 %" in run.stdout
    assert command(tmp_path, "task=check", "study_file=mine/study.yaml", "out=mine").returncode == 0
    assert_holds(summary(tmp_path / "mine")["mines"]["pit"], *USUAL)


def test_indices_with_no_size_name_its_key_and_follow_it(tmp_path):
    _, warnings = checked(tmp_path, "indices.csv")
    assert "State block_size=X,Y,Z" in "\n".join(warnings)
    edited = gpuopt.load_study(tmp_path / "study.yaml", {"mines": {"pit": {"block_size": SIZE}}})
    assert_holds(gpuopt.check(edited)["mines"]["pit"], *USUAL)


def test_zones_match_by_number_and_an_angle_may_be_a_column():
    def achieved(**slope):
        mine = {"block_size": SIZE, "realizations": 1, "fields": {"grade": "value"}, "slope": slope}
        problem = gpuopt.check(study(EXPORTS, blocks="slope_column.csv", **mine))
        assert not [each for each in problem["warnings"] if "zone" in each]
        return problem["mines"]["pit"]["slope_achieved"]

    assert achieved(angle=40, zone="slope", zones={40: 40, 45: 45}) == achieved(angle="slope")


@pytest.mark.parametrize("name", ["iron.csv", "value_only.csv", "partial_total_tonnes.csv", "slope_column.csv"])
def test_the_first_plan_pays(tmp_path, name):
    first = gpuopt.load_study(gpuopt.init_study(EXPORTS / name, tmp_path))
    result = gpuopt.optimize(first, iterations=20_000, backend="cpu")
    assert result.objective > 0.5 * gpuopt.pits(first, [1]).summary["objective"] > 0


PUBLIC = {
    "copper_semicolons.csv": (70_930, 871_523_779, 0.27049),
    "evo_regular.csv": (8000, 21_600_000, 8.7471),
    "gslib_grid_in_header.out": (64_000, 172_800, 0.021495),
    "ijk_columns.csv": (5572, 1_880_550, 1.15584),
    "iron_minus99.csv": (2594, 437_737_500, 49.0585),
    "rotated_nan_head.csv": (199, 4_253_387, 0.46361),
    "walker_lake.sgems": (78_000, 210_600_000, 1.13637),
    "ten_scenarios/Scenario00.txt": (1531, 23_539_125, 2871.0),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_files(tmp_path, public_data, name):
    mine, _ = checked(tmp_path, public_data.absolute() / "files" / name)
    found = mine["blocks"], mine["totals"]["tonnes"], next(iter(mine["grades"].values()))["value"]
    assert found == pytest.approx(PUBLIC[name], rel=2e-5)


@pytest.mark.parametrize(
    ("name", "cure"),
    [("gslib_sgsim.out", "grid=NX,NY,NZ"), ("gslib_too_few_rows.out", "100 rows"), ("rotated_subblocked.csv", "grade")],
)
def test_public_files_that_lack_something(tmp_path, public_data, name, cure):
    with pytest.raises(gpuopt.GpuoptError, match=cure):
        gpuopt.init_study(public_data / "files" / name, tmp_path)


def test_init_parses_a_file_once(tmp_path, monkeypatch):
    readings, read = [], DelimitedFile.read
    monkeypatch.setattr(DelimitedFile, "read", lambda file, positions: readings.append(1) or read(file, positions))
    gpuopt.init_study(EXPORTS / "bulk_density.csv", tmp_path, overrides={"periods": 3})
    assert len(readings) == 1
