"""The amounts that depend on each block's haul, and the least haul that any ramps could give it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.centre_lines import TOLERANCE
from gpuopt.blocks.geometry import GONE, Geometry
from gpuopt.study.schema import Ramp
from gpuopt.support.arrays import Floats


class Hauls(NamedTuple):
    """(N,) each: from a block's centre to its pit's exit."""

    length: Floats
    lift: Floats


@dataclass(frozen=True)
class Haulage:
    """Of one mine's H hauled attributes."""

    columns: list[int]  # their places among the study's
    terms: Floats  # (3, R, H, N) with no haul, for each unit of length, and for each unit of lift

    def amounts(self, hauls: Hauls) -> Floats:
        """(R, H, N)"""
        return self.terms[0] + self.terms[1] * hauls.length + self.terms[2] * hauls.lift


def natural_ground(geometry: Geometry) -> Floats:
    """(rows, columns): the top of each column's highest block, with those that are mined already; NaN for none."""
    assert geometry.grid
    grid, worked = geometry.grid, geometry.centroids[geometry.is_worked & (geometry.block_of_row == GONE)]
    ground, (level, row, column) = np.full(grid.shape[1:], np.nan), np.vstack([grid.cells, grid.cells_at(worked)]).T
    np.fmax.at(ground, (row, column), grid.corner[2] + (level + 1.0) * grid.size[2])
    return ground


def exit_points(geometry: Geometry, exits: Floats) -> Floats:
    """(n, 3): these places of the map, (n, 2), on the natural ground. Their z is NaN outside the model."""
    assert geometry.grid
    cells = geometry.grid.cells_at(np.pad(exits, ((0, 0), (0, 1))).clip(-1e12, 1e12))[:, 1:]
    ground = np.pad(natural_ground(geometry), 1, constant_values=np.nan)
    return np.column_stack([exits, ground[tuple((cells + 1).clip(0, np.subtract(ground.shape, 1)).T)]])


def least_hauls(geometry: Geometry, ramp: Ramp) -> Hauls:
    """No ramp begins under the lowest ground, nor is steeper than its gradient."""
    assert geometry.grid
    grid, tops = geometry.grid, geometry.grid.highest()
    lowest = grid.corner[2] + tops[tops >= 0].min() * grid.size[2] - TOLERANCE
    if isinstance(ramp.exit, tuple):
        lowest = np.fmax(lowest, exit_points(geometry, np.array([ramp.exit]))[0, 2])
    lift = np.maximum(lowest - grid.corner[2] - (grid.cells[:, 0] + 0.5) * grid.size[2], 0)
    return Hauls(lift / ramp.gradient, lift)
