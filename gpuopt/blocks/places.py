"""A file that lists some of a mine's blocks by their coordinates: its own pushbacks, or the rock that is mined."""

from pathlib import Path

import numpy as np

from gpuopt.blocks.grid import OFF_GRID, describe, nearest_within, turned
from gpuopt.blocks.sources import read_centroids
from gpuopt.formats.table import Table
from gpuopt.study.schema import Mine
from gpuopt.support.arrays import Bools, Floats
from gpuopt.support.errors import GpuoptError


def read_places(path: Path, columns: list[str], mines: dict[str, Mine], name: str) -> tuple[Table, Floats]:
    """This mine's rows of the file, and their points on the map."""
    mine = mines[name]
    table = Table(path, columns, [*mine.coordinates, *"xyz", "mine"])
    axes = next((each for each in (mine.coordinates, "xyz") if all(axis in table for axis in each)), None)
    if axes is None:
        raise GpuoptError(f"{path}: it has no coordinates. Give it the columns {', '.join(mine.coordinates)}.")
    if "mine" in table:
        table = table.select(np.flatnonzero(table.choices("mine", list(mines)) == list(mines).index(name)))
        if not table.rows:
            raise GpuoptError(f"{path}: no row has '{name}' in column 'mine'. Use that name, or drop the column.")
    if axes is mine.coordinates and "mine" not in table:  # a file that a run wrote has no indices or depths
        return table, read_centroids(table, mine, mine)
    return table, np.column_stack([table.numbers(axis) for axis in axes])


def read_mined(path: Path, mines: dict[str, Mine], name: str, centres: Floats) -> Bools:
    """Whether the file lists each row of the model. `centres` are those of the rows' cells. A cell that the model lacks
    is passed over, since a newer model may leave out what is mined."""
    mine, (table, points) = mines[name], read_places(path, [], mines, name)
    if not table.rows:
        raise GpuoptError(f"{path}: it lists no blocks. Drop 'mined' if none is.")
    if not mine.block_size:
        table.refuse(nearest_within(centres, points, mine, OFF_GRID) < 0, "the model has no block here. Correct it.")
        return nearest_within(points, centres, mine, OFF_GRID) >= 0
    steps = turned(points - centres[0], mine.rotation) / mine.block_size
    if (is_off := (np.abs(steps - steps.round()) > 2 * OFF_GRID).any(axis=1)).any():
        fault = f"{describe(points[is_off.argmax()])} is the centre of no cell of the model's grid"
        raise table.error(int(is_off.argmax()), f"{fault}. Give cells' centres, or the pit's surface under 'surveys'.")
    return nearest_within(points, centres, mine, 3 * OFF_GRID) >= 0
