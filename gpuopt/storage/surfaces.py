"""The ground at the end of each period, as XYZ grids in the user's coordinates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.arrays import Ints
from gpuopt.blocks.grid import turned
from gpuopt.model.problem import Problem


def surface_tables(problem: Problem, period: Ints) -> Iterator[tuple[str, Any]]:
    """The name and table of each mine's surface after each period. It has a point for each column of blocks: the top of
    the highest that is left, or else the floor of the lowest."""
    digits = len(str(problem.periods))
    for _, deposit, blocks in problem.mines():
        if (grid := deposit.geometry.grid) is None:
            continue
        level, north, east = grid.cells.T
        _, lowest, column = np.unique(north * grid.shape[2] + east, return_index=True, return_inverse=True)
        middles = turned(np.add(grid.corner, (grid.cells[lowest, ::-1] + 0.5) * grid.size), -grid.rotation)
        place = {axis: middles[:, index].round(3) for index, axis in enumerate("xy")}
        top = level[lowest]
        for end in range(problem.periods, -1, -1):  # backwards, putting each period's blocks back
            back = np.flatnonzero(period[blocks] == end)
            np.maximum.at(top, column[back], level[back] + 1)
            z = (grid.corner[2] + top * grid.size[2]).round(3)
            yield f"surfaces/{deposit.name}_{end:0{digits}}.xyz", pa.table({**place, "z": z})


def grid_figures(problem: Problem) -> dict[str, Any]:
    """The summary's description of each mine's grid."""
    grids = {deposit.name: grid for deposit in problem.deposits if (grid := deposit.geometry.grid)}
    return {name: {"corner": g.corner, "block_size": g.size, "rotation": g.rotation} for name, g in grids.items()}
