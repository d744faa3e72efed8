"""Block centroids as cells of a regular grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuopt.arrays import Bools, Floats, Ints
from gpuopt.errors import GpuoptError
from gpuopt.tables.table import Table

OFF_GRID = 0.02  # of a block; exported centroids are often rounded
MAX_CELLS = 500_000_000
AIR = -1
# The steps (z, y, x) to a block's neighbours: above, below, then the four on its bench.
ADJACENT = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)])


@dataclass(frozen=True)
class Lattice:
    """A grid as one flat array of cells. A margin of air lets a fixed step in that array lead to the same neighbour of
    any block."""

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
    """The cells that hold blocks. Blocks are numbered in the order of their cells, so that neighbours lie close in
    memory."""

    cells: Ints  # (N, 3) z, y, x
    size: tuple[float, float, float]  # x, y, z
    rotation: float = 0  # the azimuth of the y axis, in degrees
    corner: tuple[float, float, float] = (0, 0, 0)  # x, y, z: the lowest of the first cell, along the grid's axes

    @cached_property
    def shape(self) -> Ints:
        return np.array([axis.max() + 1 for axis in self.cells.T])

    def lattice(self, margin: Ints | int = 1) -> Lattice:
        """The grid as a lattice, with so many cells of air on every side."""
        margin = np.maximum(margin, np.ones(3, dtype=int))
        shape = self.shape + 2 * margin
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        return Lattice(int(shape.prod()), sum(map(np.multiply, self.cells.T, strides), margin @ strides), strides)


def scattered(blocks: int) -> Lattice:
    """A lattice for blocks that lie on no grid: each has air on every side."""
    return Lattice(2 * blocks + 1, 2 * np.arange(blocks) + 1, np.ones(3, dtype=int))


def turned(points: Floats, rotation: float) -> Floats:
    """Map coordinates, turned to run along the axes of a grid with this rotation. The negative rotation turns them
    back."""
    sine, cosine = np.sin(np.radians(rotation)), np.cos(np.radians(rotation))
    return points @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) if rotation else points


def estimate_rotation(centroids: Floats) -> float:
    """The grid's rotation, from -45 to 45 degrees: the direction of the nearest neighbours on a bench, refined on ever
    farther ones."""
    from scipy.spatial import KDTree

    levels, counts = np.unique(centroids[:, 2], return_counts=True)
    points = np.unique(centroids[centroids[:, 2] == levels[counts.argmax()]], axis=0)
    if len(points) < 3:
        return 0.0
    steps = points[KDTree(points).query(points[:5000], 2)[1][:, 1]] - points[:5000]
    angles = np.arctan2(steps[:, 0], steps[:, 1])
    usual = np.angle(np.exp(4j * angles).sum()) / 4
    rotation = np.degrees(usual + np.median(np.angle(np.exp(4j * (angles - usual))) / 4))
    width = np.median(np.hypot(steps[:, 0], steps[:, 1])) / 8
    for reach in (50, 200, np.inf):
        offsets = turned(points - points[len(points) // 2], rotation)
        column = offsets[(np.abs(offsets[:, 0]) < width) & (np.abs(offsets[:, 1]) < reach * width)]
        rotation += np.degrees(column[:, 0] @ column[:, 1] / max(column[:, 1] @ column[:, 1], 1e-300))
    return round(float(rotation), 4) + 0.0


def grid_steps(points: Floats, size: tuple[float, float, float]) -> Floats:
    """Each point's position in blocks. It is a whole number for the points that lie on the grid."""
    steps = (points - points.min(axis=0)) / size
    # Most blocks agree on the grid's origin, so the one that does not gets the blame.
    steps -= np.angle(np.exp(2j * np.pi * steps[:: max(1, len(steps) // 10_000)]).sum(axis=0)) / (2 * np.pi)
    return steps - np.median(steps - steps.round(), axis=0)


def fit_cells(
    table: Table, centroids: Floats, size: tuple[float, float, float], rotation: float
) -> tuple[Ints, Floats]:
    """Each row's cell (z, y, x), and the centre of the cell (0, 0, 0) along the grid's axes."""
    points = turned(centroids, rotation)
    steps = grid_steps(points, size)
    off_grid = np.abs(steps - steps.round()) > OFF_GRID
    if off_grid.any():
        row, axis = np.argwhere(off_grid)[0]
        found = estimate_rotation(centroids)
        is_turned = abs((found - rotation + 45) % 90 - 45) > 1e-3
        cure = (
            f"Its rows run at 'rotation: {found}'"
            if is_turned
            else "Check block_size, or give sub_block_size or ignore_rows"
        )
        raise table.error(
            row,
            f"the block at {describe(centroids[row])} is off the grid of {size[axis]:g} along {'xyz'[axis]} "
            f"({off_grid.any(axis=1).sum()} in all). {cure}.",
        )
    cells = _as_cells(table, steps.round())
    _refuse_gaps(table, cells, size)
    table.refuse_repeats(cell_keys(cells), "block")
    return cells, np.median((points - cells[:, ::-1] * size)[:10_000], axis=0)


def cell_keys(cells: Ints) -> Ints:
    """One number for each cell, rising in the order of the cells."""
    return np.asarray(np.ravel_multi_index(tuple(cells.T), [axis.max() + 1 for axis in cells.T]))


def fit_parents(
    table: Table, centroids: Floats, sizes: Floats, size: tuple[float, float, float], rotation: float
) -> tuple[Ints, Floats]:
    """The cell (z, y, x) of each sub-block's parent, and the centre of the cell (0, 0, 0) along the grid's axes."""
    table.refuse(sizes.min(axis=1) <= 0, "a sub-block's size is not positive. Correct it.")
    points = turned(centroids, rotation)
    lows, highs = (points - sizes / 2) / size, (points + sizes / 2) / size
    # A sub-block that fills its parent along an axis shows where the parents' faces lie.
    is_full = np.abs(sizes / size - 1) < OFF_GRID
    corner = np.array([lows[is_full[:, a] if is_full[:, a].any() else slice(None), a].min() for a in range(3)])
    cells = np.floor(lows - corner + OFF_GRID)
    table.refuse(
        (highs - corner - cells).max(axis=1) > 1 + OFF_GRID,
        "this sub-block does not lie within one parent. Check block_size and rotation.",
    )
    first = (corner + cells.min(axis=0) + 0.5) * size
    whole = _as_cells(table, cells)
    parent = np.unique(cell_keys(whole), return_inverse=True)[1]
    overfull = np.bincount(parent, (sizes / size).prod(axis=1)) > 1 + OFF_GRID
    table.refuse(overfull[parent], "the sub-blocks of this parent overlap or repeat. Keep each once.")
    return whole, first


def _as_cells(table: Table, steps: Floats) -> Ints:
    steps = steps - steps.min(axis=0)
    extent = steps.max(axis=0) + 1
    if extent.prod() > MAX_CELLS:
        raise GpuoptError(
            f"{table.path}: the blocks span {' x '.join(f'{n:.0f}' for n in extent)} cells, above the limit of "
            f"{MAX_CELLS:,}. Check block_size, and look for a stray coordinate."
        )
    return steps.astype(np.int64)[:, ::-1]


def describe(centroid: Floats) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in centroid) + ")"


def _refuse_gaps(table: Table, cells: Ints, size: tuple[float, float, float]) -> None:
    """Refuse a block size that divides the true one. It fits too, but would leave air between all the blocks."""
    for axis, length, indices in zip("xyz", size, cells.T[::-1], strict=True):
        used = np.unique(indices)
        if len(used) > 3 and (step := np.gcd.reduce(used)) > 1:
            raise GpuoptError(
                f"{table.path}: the blocks are {step * length:g} apart along {axis}, but block_size says {length:g}. "
                "Correct block_size."
            )
