"""Rotated, sub-blocked, re-blocked and filled models."""

import numpy as np
import pyarrow.csv
import pytest

import gpuopt
from gpuopt.blocks.grid import estimate_rotation
from tests.helpers.block_models import CENTROIDS, GRADES, HEADER, ROWS, SIZE, delimited, on_the_map, read, study

SUB_BLOCKS = {"realizations": 1, "fields": {name: name for name in ("dx", "dy", "dz", "grade", "rock")}}
SUB_BLOCKS["sub_block_size"] = ["dx", "dy", "dz"]
BY_VOLUME = {
    "attributes": {"tonnes": "dx * dy * dz", "cu": "tonnes * grade"},
    "materials": {"rich": {"where": "rock == 'A' and grade == 2.5", "to": ["mill"]}, "rest": {"to": ["mill"]}},
}


def test_a_rotated_grid_is_the_same_model_in_the_users_coordinates(tmp_path):
    centroids = on_the_map(CENTROIDS, 30)
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *np.column_stack([centroids, GRADES.T])]))
    with pytest.raises(gpuopt.GpuoptError, match=r"off the grid .* 'rotation: (30\.0|29\.99)"):
        read(tmp_path)
    deposit = read(tmp_path, rotation=30)
    np.testing.assert_array_equal(deposit.amounts[:, 1], GRADES)
    np.testing.assert_array_equal(deposit.centroids, centroids)


@pytest.mark.parametrize("azimuth", [-37.123, 0, 10, 44])
def test_a_rotation_is_found_closely_enough_for_a_large_grid(azimuth):
    points = on_the_map(np.indices((150, 200, 1)).reshape(3, -1).T * [10, 15, 5], azimuth).round(2)
    assert estimate_rotation(points) == pytest.approx(azimuth, abs=3e-4)


def write_sub_blocks(folder, *more):
    """One whole block over a parent in three parts."""
    rows = [[5, 10, 7.5, 10, 20, 5, 0, "B"], [2.5, 10, 2.5, 5, 20, 5, 4, "A"]]
    rows += [[7.5, 5, 2.5, 5, 10, 5, 2, "B"], [7.5, 15, 2.5, 5, 10, 5, 0, "A"], *more]
    (folder / "blocks.txt").write_text(delimited([[*"xyz", *SUB_BLOCKS["fields"]], *rows]))


def test_sub_blocks_merge_with_tonnes_and_metal_kept_and_go_back_by_row(tmp_path):
    write_sub_blocks(tmp_path)
    deposit = read(tmp_path, BY_VOLUME, **SUB_BLOCKS)
    assert deposit.amounts[0].T.tolist() == [[1000, 2500], [1000, 0]]
    assert deposit.material.tolist() == [[0, 1]]
    per_block = {"materials": {"rock": {"to": ["mill"], "clusters": "blocks"}}}
    merged = study(tmp_path, BY_VOLUME | per_block, **SUB_BLOCKS)
    gpuopt.optimize(merged, iterations=2000, backend="cpu").save(tmp_path / "run")
    schedule = pyarrow.csv.read_csv(tmp_path / "run" / "schedule.csv").to_pydict()
    assert (schedule["block"], schedule["x"], schedule["period"]) == ([0, 1, 2, 3], [5, 2.5, 7.5, 7.5], [1] * 4)
    assert gpuopt.evaluate(merged, tmp_path / "run", backend="numpy").objective == pytest.approx(500 / 1.1)
    (tmp_path / "run" / "schedule.csv").write_text("mine,block,period\npit,0,1\npit,1,1\npit,2,2\n")
    with pytest.raises(gpuopt.GpuoptError, match="data row 3: this row is merged into a block whose other rows"):
        gpuopt.evaluate(merged, tmp_path / "run", backend="numpy")


@pytest.mark.parametrize(
    ("row", "message"),
    [([7.5, 15, 2.5, 5, 10, 5, 0, "A"], "overlap or repeat"), ([20, 5, 2.5, 5, 10, 5, 0, "A"], "within one parent")],
)
def test_faulty_sub_blocks(tmp_path, row, message):
    write_sub_blocks(tmp_path, row)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        read(tmp_path, BY_VOLUME, **SUB_BLOCKS)


def test_reblocking_sums_attributes(tmp_path):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *ROWS]))
    deposit = read(tmp_path, reblock=[2, 3, 1])
    assert deposit.geometry.grid.size == (2 * SIZE[0], 3 * SIZE[1], SIZE[2])
    np.testing.assert_allclose(deposit.amounts[:, 1], GRADES.reshape(3, 2, 3, 2, 2).sum(axis=(2, 4)).reshape(3, -1))


def test_waste_left_out_is_told_of_and_can_be_filled(tmp_path, caplog):
    """The gap in the column is a hole; the cells beside it are rock only if the fill goes that high."""
    rows = [[0, 0, 0, 9], [0, 0, 20, 0], [-10, 0, 0, 0], [50, 0, 20, 0]]
    (tmp_path / "blocks.txt").write_text(delimited([[*"xyz", "cu_1"], *rows]))
    mine = {"realizations": 1, "block_size": [10, 10, 10]}
    assert len(read(tmp_path, **mine).rows) == 4
    assert "1 cells that lie beneath blocks and above others have no row, as at (0, 0, 10)" in caplog.text
    filled = read(tmp_path, fill={"fields": {"grade": 0.25}}, **mine)
    assert filled.geometry.centroids[4:].tolist() == [[0, 0, 10]]
    assert filled.amounts[0].sum(axis=1).tolist() == [5, 9.25]
    higher = read(tmp_path, fill={"fields": {"grade": 0}, "up_to": 10}, **mine)
    assert higher.geometry.centroids[4:].tolist() == [[-10, 0, 10], [0, 0, 10], [10, 0, 10]]


@pytest.mark.parametrize(("rich", "is_told"), [(2, False), (0, True)])
def test_a_pit_that_reaches_the_side_is_told_of(tmp_path, caplog, rich, is_told):
    rows = [[10 * x, 0, 10 * z, 50 * (x == rich and z == 0)] for x in range(5) for z in range(2)]
    (tmp_path / "blocks.txt").write_text(delimited([[*"xyz", "cu_1"], *rows]))
    gpuopt.optimize(study(tmp_path, realizations=1, block_size=[10, 10, 10]), iterations=2000, backend="cpu")
    assert ("reaches the side of the model" in caplog.text) == is_told


def test_a_model_too_large_for_the_memory_is_refused_before_it_is_built(tmp_path, monkeypatch):
    (tmp_path / "blocks.txt").write_text(delimited([HEADER, *ROWS]))
    monkeypatch.setattr("gpuopt.problem.deposit.memory_bytes", lambda: 1000)
    with pytest.raises(gpuopt.GpuoptError, match=r"24 blocks, 3 realizations and 2 attributes take .* Use 'reblock'"):
        read(tmp_path)
