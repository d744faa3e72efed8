"""The ground at the end of each period, as XYZ grids in the user's coordinates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.grid import Grid, turned
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.stored_table import StoredTable
from gpuopt.support.arrays import Ints


def surface_tables(problem: Problem, period: Ints) -> Iterator[tuple[str, Any]]:
    """The name and table of each mine's surface after each period. It has a point for each column of blocks: the top of
    the highest that is left, or else the floor of the lowest."""
    digits = len(str(problem.periods))
    for _, deposit, blocks in problem.mines():
        if (grid := deposit.geometry.grid) is None:
            continue
        lowest, _ = columns_of(grid)
        middles = turned(np.add(grid.corner, (grid.cells[lowest, ::-1] + 0.5) * grid.size), -grid.rotation)
        place = {axis: middles[:, index].round(3) for index, axis in enumerate("xy")}
        for end, top in tops_after(grid, period[blocks], problem.periods):
            z = deposit.floor(top).round(3)
            yield f"surfaces/{deposit.name}_{end:0{digits}}.xyz", pa.table({**place, "z": z})


def columns_of(grid: Grid) -> tuple[Ints, Ints]:
    """The lowest block of each column of blocks, and each block's column."""
    _, lowest, column = np.unique(grid.cells[:, 1:] @ [grid.shape[2], 1], return_index=True, return_inverse=True)
    return lowest, column


def tops_after(grid: Grid, step: Ints, steps: int) -> Iterator[tuple[int, Ints]]:
    """Each number of steps from `steps` down to 0, with the level of the ground in each column after so many. `step` is
    that in which each block is mined, from 0."""
    level, (lowest, column) = grid.cells[:, 0], columns_of(grid)
    top = level[lowest]
    for done in range(steps, -1, -1):  # backwards, putting each step's blocks back
        back = np.flatnonzero(step == done)
        np.maximum.at(top, column[back], level[back] + 1)
        yield done, top.copy()


def grid_figures(problem: Problem) -> dict[str, Any]:
    """The summary's description of each mine's grid."""
    grids = {deposit.name: grid for deposit in problem.deposits if (grid := deposit.geometry.grid)}
    return {name: {"corner": g.corner, "block_size": g.size, "rotation": g.rotation} for name, g in grids.items()}


TABLE = StoredTable(("surfaces/*.xyz",), lambda run: surface_tables(run.problem, run.plan.period))
