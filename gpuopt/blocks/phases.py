"""The planner's own pushbacks, from a column of the block file or of another."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.geometry import GONE, Geometry
from gpuopt.blocks.grid import OFF_GRID, describe, nearest_within
from gpuopt.blocks.places import read_places
from gpuopt.blocks.precedence import Precedence
from gpuopt.formats.table import Table
from gpuopt.loading.study import Study
from gpuopt.study.schema import MOST_PUSHBACKS, Mine
from gpuopt.support.arrays import Bools, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

OUTSIDE = 0  # the pushback of a block that is in none
HIGHEST_NUMBER = 1_000_000  # of a pushback
_LAST = HIGHEST_NUMBER + 1


class WorkedCells(NamedTuple):
    """The cells of the planner's own pushbacks that were mined before period 1. They still join a pushback's pieces,
    and their benches count as begun."""

    cells: Ints  # (n, 3) z, y, x
    pushback: Ints

    def has_begun(self, pushback: Ints, level: Ints) -> Bools:
        return np.isin(level * _LAST + pushback, self.cells[:, 0] * _LAST + self.pushback)


NOT_WORKED = WorkedCells(np.empty((0, 3), dtype=np.int64), np.empty(0, dtype=np.int64))


def outside_last(pushback: Ints) -> Ints:
    """The pushbacks' numbers, with a higher one for the blocks outside the design. They then nest as periods do."""
    return np.where(pushback == OUTSIDE, _LAST, pushback)


def read_phases(
    study: Study, name: str, table: Table, geometry: Geometry, precedence: Precedence
) -> tuple[Ints | None, WorkedCells]:
    """(N,) each block's pushback, if the study names a column. `table` is the block file's.

    A merged block is in the first of its rows' pushbacks, and an unlisted filled one in the first that needs it.
    """
    mine = study.spec.mines[name]
    if not mine.pushbacks or not (column := mine.pushbacks.column):
        return None, NOT_WORKED
    is_filled = geometry.rows >= table.rows
    rows: Ints = np.arange(table.rows)
    if mine.pushbacks.blocks:
        table, rows = _matched(study.path(mine.pushbacks.blocks), column, study.spec.mines, name, geometry)
    block = geometry.block_of_row[rows]
    numbers = table.integers(column, 0, HIGHEST_NUMBER, blank=OUTSIDE)
    is_worked, listed = geometry.is_worked[rows] & (numbers != OUTSIDE), outside_last(numbers)[block != GONE]
    assert geometry.grid
    worked = WorkedCells(geometry.grid.cells_at(geometry.centroids[rows[is_worked]]), numbers[is_worked])
    block, phase = block[block != GONE], np.full(len(geometry.rows), _LAST)
    np.minimum.at(phase, block, listed)
    if mixed := len(np.unique(block[phase[block] != listed])):
        warn(f"{table.path}: {mixed:,} merged blocks have rows in several pushbacks. Each is put in the first.")
    if is_filled.any():
        needed = phase.copy()
        precedence.slopes_alone.advance_to_fit(needed, _LAST)
        phase = np.where(is_filled & (phase == _LAST), needed, phase)
    if not 0 < (count := len(np.union1d(phase[phase != _LAST], worked.pushback))) <= MOST_PUSHBACKS:
        raise GpuoptError(
            f"{table.path}: column '{column}' has {count:,} pushbacks. Number 1 to {MOST_PUSHBACKS} of them from 1, "
            "with 0 or a blank outside the design."
        )
    return np.where(phase == _LAST, OUTSIDE, phase), worked


def _matched(path: Path, column: str, mines: dict[str, Mine], name: str, geometry: Geometry) -> tuple[Table, Ints]:
    """This mine's rows of a design's own file, and for each the row of the model that has its coordinates."""
    table, points = read_places(path, [column], mines, name)
    rows = np.full(table.rows, -1)
    # An ignored row may lie on one that counts.
    for known in map(np.flatnonzero, (geometry.block_of_row != GONE, geometry.block_of_row == GONE)):
        nearest = nearest_within(geometry.centroids[known], points[rows < 0], mines[name], 2 * OFF_GRID)
        rows[rows < 0] = np.append(known, -1)[nearest]
    if (rows < 0).any():
        row = int(rows.argmin())
        raise table.error(row, f"the model has no block at {describe(points[row])}. Give the centroids of its rows.")
    table.refuse_repeats(rows, "block")
    return table, rows
