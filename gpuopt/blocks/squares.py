"""Width and connection on a grid. A square lies on one bench and inside the model, and may take in air."""

import math
from collections.abc import Callable

import numpy as np

from gpuopt.blocks.grid import Grid
from gpuopt.support.arrays import Array, Bools, Ints

Square = tuple[int, int]  # cells along y and x

_LOWEST, _HIGHEST = np.iinfo(np.int16).min, np.iinfo(np.int16).max


def square_of(grid: Grid, width: float | None) -> Square:
    """The fewest cells that are so wide each way; one cell if there is no width."""
    east, north = (max(math.ceil((width or 0) / size - 1e-9), 1) for size in grid.size[:2])
    return north, east


def volume_of(grid: Grid, values: Array, air: float) -> Array:
    """(z, y, x): the blocks' values in their cells."""
    volume = np.full(grid.shape, air, dtype=values.dtype)
    volume[tuple(grid.cells.T)] = values
    return volume


def in_own_square(grid: Grid, label: Ints, square: Square) -> Bools:
    """Whether each block lies in a square that holds only its own label, and air."""
    label = label.astype(np.int16)
    highest = _by_square(volume_of(grid, label, _LOWEST), square, np.maximum)
    lowest = _by_square(volume_of(grid, label, _HIGHEST), square, np.minimum)
    return _by_block(grid, highest <= lowest, square, np.maximum, False)


def first_wide(grid: Grid, label: Ints, square: Square) -> Ints:
    """For each block, the least k for which it lies in a square that holds only labels up to k, and air."""
    highest = _by_square(volume_of(grid, label.astype(np.int16), _LOWEST), square, np.maximum)
    return _by_block(grid, highest, square, np.minimum, _HIGHEST)


def widened(grid: Grid, label: Ints, square: Square, is_narrow: Bools) -> Ints:
    """The labels, lowered in a square around each narrow block to that block's own."""
    reach = np.where(is_narrow, label, _HIGHEST).astype(np.int16)
    lowest = _by_square(volume_of(grid, reach, _HIGHEST), square, np.minimum)
    return np.minimum(label, _by_block(grid, lowest, square, np.minimum, _HIGHEST))


def pieces(grid: Grid, is_member: Bools) -> Ints:
    """Each member's piece, counted from 1, and 0 for other blocks. Faces, edges and corners join a piece."""
    from scipy import ndimage

    if not is_member.any():
        return np.zeros(len(is_member), dtype=np.int32)
    cells = grid.cells[is_member] - grid.cells[is_member].min(axis=0)
    volume = np.zeros(cells.max(axis=0) + 1, dtype=bool)
    volume[tuple(cells.T)] = True
    piece = np.zeros(len(is_member), dtype=np.int32)
    piece[is_member] = ndimage.label(volume, np.ones((3, 3, 3)))[0][tuple(cells.T)]
    return piece


def _by_square(volume: Array, square: Square, combine: Callable[[Array, Array], Array]) -> Array:
    """The cells of each square combined, in the place of its first cell."""
    for axis, side in enumerate(square, 1):
        volume, count = volume.swapaxes(0, axis), max(volume.shape[axis] - side + 1, 0)
        combined = volume[:count]
        for step in range(1, side):
            combined = combine(combined, volume[step : step + count])
        volume = combined.swapaxes(0, axis)
    return volume


def _by_block(
    grid: Grid, squares: Array, square: Square, combine: Callable[[Array, Array], Array], neutral: int
) -> Array:
    """The squares that hold each block, combined."""
    if not squares.size:
        return np.full(len(grid.cells), neutral, dtype=squares.dtype)
    padded = np.pad(squares, [(0, 0), *((side - 1, side - 1) for side in square)], constant_values=neutral)
    return _by_square(padded, square, combine)[tuple(grid.cells.T)]
