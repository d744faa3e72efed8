"""From a slope angle to the fewest arcs that enforce it."""

import math

import numpy as np

from gpuopt.arrays import Bools, Ints
from gpuopt.blocks.grid import AIR, Grid
from gpuopt.blocks.precedence import Precedence
from gpuopt.study.schema import Slope


def slope_precedence(grid: Grid, slope: Slope) -> Precedence:
    """The pattern is the steps of the cone that no two others add up to.

    Any other pair follows through a block between them, and gets an arc of its own where all such cells are air.
    """
    cone = _cone(grid, slope)
    lattice = grid.lattice(np.abs(cone).max(axis=0, initial=0))
    block_at, strides, pattern = lattice.block_at(), lattice.strides, []
    is_rock = block_at != AIR
    first, last = lattice.cell[0], lattice.cell[-1] + 1
    tails, heads = [np.empty(0, np.int32)], [np.empty(0, np.int32)]

    def rock_at(step: int) -> Bools:
        return is_rock[first + step : last + step]

    for offset in cone:
        between = cone[_in_cone(offset - cone, grid, slope)]
        # Cells near the straight line are the likeliest to be rock.
        between = between[np.argsort(np.abs(np.cross(between, offset)).sum(axis=1), kind="stable")] @ strides
        step = int(offset @ strides)
        if not len(between):
            pattern.append(step)
            continue
        lower = np.flatnonzero(rock_at(0) & rock_at(step) & ~rock_at(between[0])) + first
        for link in between[1:]:
            if not len(lower):
                break
            lower = lower[~is_rock[lower + link]]
        tails.append(block_at[lower])
        heads.append(block_at[lower + step])
    return Precedence(lattice, np.array(pattern, dtype=int), np.concatenate(tails), np.concatenate(heads))


def _reach_per_bench(grid: Grid, slope: Slope) -> float:
    # The margin keeps a centre that lies exactly on the cone inside it, at any scale.
    return grid.size[2] / math.tan(math.radians(slope.angle)) * (1 + 1e-9)


def _in_cone(offsets: Ints, grid: Grid, slope: Slope) -> Bools:
    distance = np.hypot(offsets[:, 2] * grid.size[0], offsets[:, 1] * grid.size[1])
    return (offsets[:, 0] >= 1) & (distance <= offsets[:, 0] * _reach_per_bench(grid, slope))


def _cone(grid: Grid, slope: Slope) -> Ints:
    """The steps (z, y, x) to every cell that a block needs."""
    benches = min(slope.benches, grid.shape[0] - 1)
    reach = benches * _reach_per_bench(grid, slope)
    y, x = (int(min(reach / grid.size[1 - axis], grid.shape[1 + axis] - 1)) for axis in (0, 1))
    offsets = np.mgrid[1 : benches + 1, -y : y + 1, -x : x + 1].reshape(3, -1).T
    return offsets[_in_cone(offsets, grid, slope)]
