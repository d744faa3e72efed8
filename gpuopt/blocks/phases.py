"""The planner's own pushbacks, from a column of the block file or of another."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuopt.blocks.geometry import GONE, Geometry
from gpuopt.blocks.grid import OFF_GRID, describe, turned
from gpuopt.blocks.precedence import Precedence
from gpuopt.blocks.sources import read_centroids
from gpuopt.formats.table import Table
from gpuopt.loading.study import Study
from gpuopt.study.schema import MOST_PUSHBACKS, Mine
from gpuopt.support.arrays import Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

OUTSIDE = 0  # the pushback of a block that is in none
HIGHEST_NUMBER = 1_000_000  # of a pushback
_LAST = HIGHEST_NUMBER + 1


def outside_last(pushback: Ints) -> Ints:
    """The pushbacks' numbers, with a higher one for the blocks outside the design. They then nest as periods do."""
    return np.where(pushback == OUTSIDE, _LAST, pushback)


def read_phases(study: Study, name: str, table: Table, geometry: Geometry, precedence: Precedence) -> Ints | None:
    """(N,) each block's pushback, if the study names a column. `table` is the block file's.

    A merged block is in the first of its rows' pushbacks, and an unlisted filled one in the first that needs it.
    """
    mine = study.spec.mines[name]
    if not mine.pushbacks or not (column := mine.pushbacks.column):
        return None
    is_filled = geometry.rows >= table.rows
    rows: Ints = np.arange(table.rows)
    if mine.pushbacks.blocks:
        table, rows = _matched(study.path(mine.pushbacks.blocks), column, study.spec.mines, name, geometry)
    block = geometry.block_of_row[rows]
    listed = outside_last(table.integers(column, 0, HIGHEST_NUMBER, blank=OUTSIDE))[block != GONE]
    block, phase = block[block != GONE], np.full(len(geometry.rows), _LAST)
    np.minimum.at(phase, block, listed)
    if mixed := len(np.unique(block[phase[block] != listed])):
        warn(f"{table.path}: {mixed:,} merged blocks have rows in several pushbacks. Each is put in the first.")
    if is_filled.any():
        needed = phase.copy()
        replace(precedence, sink_step=0).advance_to_fit(needed, _LAST)
        phase = np.where(is_filled & (phase == _LAST), needed, phase)
    if not 0 < (count := len(np.unique(phase[phase != _LAST]))) <= MOST_PUSHBACKS:
        raise GpuoptError(
            f"{table.path}: column '{column}' has {count:,} pushbacks. Number 1 to {MOST_PUSHBACKS} of them from 1, "
            "with 0 or a blank outside the design."
        )
    return np.where(phase == _LAST, OUTSIDE, phase)


def _matched(path: Path, column: str, mines: dict[str, Mine], name: str, geometry: Geometry) -> tuple[Table, Ints]:
    """This mine's rows of a design's own file, and for each the row of the model that has its coordinates."""
    from scipy.spatial import KDTree

    mine = mines[name]
    table = Table(path, [column], [*mine.coordinates, *"xyz", "mine"])
    axes = next((each for each in (mine.coordinates, "xyz") if all(axis in table for axis in each)), None)
    if axes is None:
        raise GpuoptError(f"{path}: it has no coordinates. Give it the columns {', '.join(mine.coordinates)}.")
    if "mine" in table:
        table = table.select(np.flatnonzero(table.choices("mine", list(mines)) == list(mines).index(name)))
        if not table.rows:
            raise GpuoptError(f"{path}: no row has '{name}' in column 'mine'. Use that name, or drop the column.")
    points, rows = np.column_stack([table.numbers(axis) for axis in axes]), np.full(table.rows, -1)
    if axes is mine.coordinates and "mine" not in table:  # a run's own design.csv has no indices or depths
        points = read_centroids(table, mine, mine)
    # An ignored row may lie on one that counts.
    for known in map(np.flatnonzero, (geometry.block_of_row != GONE, geometry.block_of_row == GONE)):
        model, own = (
            turned(each, mine.rotation) / (mine.block_size or 1) for each in (geometry.centroids[known], points)
        )
        nearest = KDTree(model, balanced_tree=False).query(own[rows < 0], p=np.inf, distance_upper_bound=2 * OFF_GRID)[
            1
        ]
        rows[rows < 0] = np.append(known, -1)[nearest]
    if (rows < 0).any():
        row = int(rows.argmin())
        raise table.error(row, f"the model has no block at {describe(points[row])}. Give the centroids of its rows.")
    table.refuse_repeats(rows, "block")
    return table, rows
