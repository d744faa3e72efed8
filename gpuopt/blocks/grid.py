"""Block centroids as cells of a regular grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuopt.arrays import Bools, Floats, Ints
from gpuopt.blocks.table import Table
from gpuopt.errors import GpuoptError

OFF_GRID = 0.02  # of a block; exported centroids are often rounded
MAX_CELLS = 500_000_000
AIR = -1
# The steps (z, y, x) to a block's neighbours: above, below, then the four on its bench.
ADJACENT = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)])


@dataclass(frozen=True)
class Lattice:
    """A grid as one flat array of cells, in which a step leads the same way from any block."""

    size: int
    cell: Ints  # (N,) rising
    strides: Ints  # z, y, x

    @cached_property
    def block_at(self) -> Ints:
        block_at = np.full(self.size, AIR, dtype=np.int32)
        block_at[self.cell] = np.arange(len(self.cell))
        return block_at

    @cached_property
    def is_rock(self) -> Bools:
        return self.block_at != AIR


@dataclass(frozen=True)
class Grid:
    """Blocks are numbered in the order of their cells, so that neighbours lie close in memory."""

    rows: Ints  # (N,) each block's data row in the file
    cells: Ints  # (N, 3) z, y, x
    size: tuple[float, float, float]  # x, y, z

    @cached_property
    def shape(self) -> Ints:
        return np.array([axis.max() + 1 for axis in self.cells.T])

    def lattice(self, margin: Ints | int = 1) -> Lattice:
        """With a margin of air, in cells, on every side."""
        margin = np.maximum(margin, np.ones(3, dtype=int))
        shape = self.shape + 2 * margin
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        return Lattice(int(shape.prod()), sum(map(np.multiply, self.cells.T, strides), margin @ strides), strides)


def scattered(blocks: int) -> Lattice:
    """For blocks that lie on no grid: each has air on every side."""
    return Lattice(2 * blocks + 1, 2 * np.arange(blocks) + 1, np.ones(3, dtype=int))


def fit_grid(table: Table, centroids: Floats, size: tuple[float, float, float]) -> Grid:
    steps = (centroids - centroids.min(axis=0)) / size
    # Most blocks agree on the grid's origin, so the one that does not gets the blame.
    origin = np.angle(np.exp(2j * np.pi * steps[:: max(1, len(steps) // 10_000)]).sum(axis=0)) / (2 * np.pi)
    steps -= origin
    steps -= np.median(steps - steps.round(), axis=0)
    off_grid = np.abs(steps - steps.round()) > OFF_GRID
    if off_grid.any():
        row, axis = np.argwhere(off_grid)[0]
        raise table.error(
            row,
            f"the block at {describe(centroids[row])} is off the grid of {size[axis]:g} along {'xyz'[axis]} "
            f"({off_grid.any(axis=1).sum()} in all). Check block_size, and export a regular, unrotated model.",
        )
    steps = steps.round() - steps.round().min(axis=0)
    extent = steps.max(axis=0) + 1
    if extent.prod() > MAX_CELLS:
        raise GpuoptError(
            f"{table.path}: the blocks span {' x '.join(f'{n:.0f}' for n in extent)} cells, above the limit of "
            f"{MAX_CELLS:,}. Check block_size, and look for a stray coordinate."
        )
    cells = steps.astype(np.int64)[:, ::-1]
    _refuse_gaps(table, cells, size)
    keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    table.refuse_repeats(keys, "block")
    rows = np.argsort(keys)
    return Grid(rows, cells[rows], size)


def describe(centroid: Floats) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in centroid) + ")"


def _refuse_gaps(table: Table, cells: Ints, size: tuple[float, float, float]) -> None:
    """A block size that divides the true one fits too, but leaves air between all the blocks."""
    for axis, length, indices in zip("xyz", size, cells.T[::-1], strict=True):
        used = np.unique(indices)
        if len(used) > 3 and (step := np.gcd.reduce(used)) > 1:
            raise GpuoptError(
                f"{table.path}: the blocks are {step * length:g} apart along {axis}, but block_size says {length:g}. "
                "Correct block_size."
            )
