"""A regular grid of blocks, and its rotation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpuopt.study.schema import Mine
from gpuopt.support.arrays import Bools, Floats, Ints

OFF_GRID = 0.02  # of a block; exported centroids are often rounded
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
    least_shape: tuple[int, ...] = (0, 0, 0)  # the model keeps its extent as it is mined

    @cached_property
    def shape(self) -> Ints:
        return np.maximum([axis.max() + 1 for axis in self.cells.T], self.least_shape)

    def highest(self, is_member: Bools | slice = slice(None)) -> Ints:
        """(rows, columns): the highest level of these blocks; -1 where there is none."""
        found, (level, row, column) = np.full(self.shape[1:], -1, np.int32), self.cells[is_member].T
        np.maximum.at(found, (row, column), level.astype(np.int32))
        return found

    def lowest(self, is_member: Bools) -> Ints:
        """The same for their lowest level, with the number of levels where there is none."""
        found, (level, row, column) = np.full(self.shape[1:], self.shape[0], np.int32), self.cells[is_member].T
        np.minimum.at(found, (row, column), level.astype(np.int32))
        return found

    def on_the_grid(self, points: Floats) -> Floats:
        """Points of the map along the grid's axes, from its lowest corner."""
        return turned(points, self.rotation) - self.corner

    def on_the_map(self, points: Floats) -> Floats:
        return turned(points + self.corner, -self.rotation)

    def cells_at(self, points: Floats) -> Ints:
        """(n, 3): the cells in which these points of the map lie."""
        return np.floor(self.on_the_grid(points) / self.size).astype(np.int64)[:, ::-1]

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


def cell_keys(cells: Ints) -> Ints:
    """One number for each cell, rising in the order of the cells."""
    return np.asarray(np.ravel_multi_index(tuple(cells.T), [axis.max() + 1 for axis in cells.T]))


def describe(centroid: Floats) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in centroid) + ")"


def nearest_within(known: Floats, points: Floats, mine: Mine, reach: float, is_merged: bool = False) -> Ints:
    """For each point, the nearest of the `known` that lies within so many blocks each way; -1 if none does."""
    from scipy.spatial import KDTree

    size = np.multiply(mine.block_size or 1, mine.reblock if is_merged else 1)
    tree = KDTree(turned(known, mine.rotation) / size, balanced_tree=False)
    nearest = tree.query(turned(points, mine.rotation) / size, p=np.inf, distance_upper_bound=reach)[1]
    return np.where(nearest < len(known), nearest, -1)
