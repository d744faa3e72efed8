"""A mine's slopes and squares, as the C++ of this package takes them."""

import numpy as np

from gpuopt.blocks.precedence import arcs_by_block
from gpuopt.problem.deposit import Deposit
from gpuopt.support.arrays import Array

# The members that the structs of kernels/pushbacks/cuts.cpp and kernels/pushbacks/walls.cpp share.
MEMBERS = {
    "cell": "const int[blocks]",
    "block_at": "const int[cells]",
    "pattern": "const int[steps]",
    "arc_start": "const int[2, arc_starts]",  # up and down, by block: the pairs that the pattern leaves out
    "arc_head": "const int[2, arcs]",
    "is_square": "const bool[cells]",  # whether the square that begins here lies inside the model
    "within": "const int[area]",  # the steps from a square's first cell to each of its cells, row by row
    "overlaps": "const int[overlap_count]",  # and to the first cell of each square that overlaps it
    **dict.fromkeys(("blocks", "cells", "steps", "arcs", "area", "overlap_count"), "int"),
}


def lattice_arrays(deposit: Deposit) -> dict[str, Array]:
    """The arrays of MEMBERS."""
    precedence, grid, (rows, columns) = deposit.precedence, deposit.grid, deposit.square
    lattice = precedence.lattice
    arc_start, arc_head = arcs_by_block(precedence.lower, precedence.upper, lattice.cell)
    origin, row_step = lattice.cell[0] - grid.cells[0] @ lattice.strides, lattice.strides[1]
    is_square = np.zeros(lattice.size, dtype=bool)
    levels, north, east = grid.shape.tolist()
    firsts = np.indices((levels, north - rows + 1, east - columns + 1)).reshape(3, -1)
    is_square[origin + lattice.strides @ firsts] = True
    arrays = {
        "cell": lattice.cell,
        "block_at": lattice.block_at,
        "pattern": precedence.pattern,
        "arc_start": arc_start,
        "arc_head": arc_head,
        "within": np.add.outer(np.arange(rows) * row_step, np.arange(columns)).ravel(),
        "overlaps": np.add.outer(np.arange(1 - rows, rows) * row_step, np.arange(1 - columns, columns)).ravel(),
    }
    return {name: np.array(values, dtype=np.int32) for name, values in arrays.items()} | {"is_square": is_square}
