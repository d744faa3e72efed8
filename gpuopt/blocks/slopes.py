"""From a slope angle to the fewest arcs that enforce it."""

import math

import numpy as np

from gpuopt.arrays import Bools, Ints
from gpuopt.blocks.grid import Grid, Lattice
from gpuopt.blocks.precedence import Precedence
from gpuopt.study.schema import Slope


def slope_precedence(grid: Grid, slope: Slope) -> Precedence:
    """The pattern is the steps of the cone that no two others add up to.

    Any other pair follows through a block between them, and gets an arc of its own where all such cells are air.
    """
    cone = _cone(grid, slope)
    lattice, is_sum = grid.lattice(np.abs(cone).max(axis=0, initial=0)), np.zeros(len(cone), dtype=bool)
    for level in np.unique(cone[:, 0]):
        steps, here = cone[~is_sum & (cone[:, 0] < level)], cone[:, 0] == level
        is_sum[here] = _in_cone(cone[here, None] - steps, grid, slope).any(axis=1)
    # In a full box there is always such a block: one outside it can be moved in, and stays in both cones.
    has_air = len(grid.cells) < grid.shape.prod()
    arcs = [_arcs_through_air(lattice, offset, cone, grid, slope) for offset in cone[is_sum & has_air]]
    lower, upper = np.hstack([np.empty((2, 0), dtype=np.int32), *arcs])
    return Precedence.of(lattice, cone[~is_sum] @ lattice.strides, lower, upper)


def _arcs_through_air(lattice: Lattice, offset: Ints, cone: Ints, grid: Grid, slope: Slope) -> Ints:
    """The pairs of blocks at this offset that have no block between them."""
    first, last, is_rock = lattice.cell[0], lattice.cell[-1] + 1, lattice.is_rock
    between = cone[_in_cone(offset - cone, grid, slope)]
    # Cells near the straight line are the likeliest to be rock.
    links = between[np.argsort(np.abs(np.cross(between, offset)).sum(axis=1), kind="stable")] @ lattice.strides
    step = int(offset @ lattice.strides)
    own, above, linking = (is_rock[first + shift : last + shift] for shift in (0, step, links[0]))
    lower = np.flatnonzero(own & above & ~linking) + first
    for link in links[1:]:
        if not len(lower):
            break
        lower = lower[~is_rock[lower + link]]
    return lattice.block_at[np.array([lower, lower + step])]


def slope_achieved(grid: Grid, slope: Slope) -> tuple[float, float]:
    """The flattest and the steepest wall, in degrees, that whole blocks make of it."""
    cone, azimuths = _cone(grid, slope), np.radians(np.arange(0, 360, 5))
    outwards = cone[:, [2, 1]] * grid.size[:2] @ [np.sin(azimuths), np.cos(azimuths)]
    angles = np.degrees(np.arctan2(1, (outwards / (cone[:, :1] * grid.size[2])).max(axis=0, initial=0)))
    return float(angles.min()), float(angles.max())


def _reach_per_bench(grid: Grid, slope: Slope) -> float:
    # The margin keeps a centre that lies exactly on the cone inside it, at any scale.
    return grid.size[2] / math.tan(math.radians(slope.angle)) * (1 + 1e-9)


def _in_cone(offsets: Ints, grid: Grid, slope: Slope) -> Bools:
    distance = np.hypot(offsets[..., 2] * grid.size[0], offsets[..., 1] * grid.size[1])
    return (offsets[..., 0] >= 1) & (distance <= offsets[..., 0] * _reach_per_bench(grid, slope))


def _cone(grid: Grid, slope: Slope) -> Ints:
    """The steps (z, y, x) to every cell that a block needs."""
    benches = min(slope.benches, grid.shape[0] - 1)
    reach = benches * _reach_per_bench(grid, slope)
    y, x = (int(min(reach / grid.size[1 - axis], grid.shape[1 + axis] - 1)) for axis in (0, 1))
    offsets = np.mgrid[1 : benches + 1, -y : y + 1, -x : x + 1].reshape(3, -1).T
    return offsets[_in_cone(offsets, grid, slope)]
