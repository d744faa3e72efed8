"""From slope angles to the fewest arcs that enforce them."""

import math

import numpy as np

from gpuopt.blocks.grid import Grid, Lattice
from gpuopt.blocks.precedence import Precedence
from gpuopt.study.schema import Angles, Slope
from gpuopt.support.arrays import Bools, Floats, Ints

_LINKS_ACROSS_ZONES = 24  # to try for a pair; an arc too many is harmless


def slope_precedence(
    grid: Grid, slope: Slope, zone: Ints | None = None, margin: tuple[int, int, int] = (1, 1, 1)
) -> Precedence:
    """The precedence that enforces a slope.

    Its pattern holds the steps of the cone that are not the sum of two others. Any other pair of the cone follows
    through a block between the two, and gets an arc of its own only where no such block exists.

    `zone` gives each block's place in `slope.walls`; the pattern is then that of the cone which all zones share.
    `margin` is the fewest cells of air around the lattice.
    """
    walls = slope.walls if zone is not None else slope.walls[:1]
    cone = _cone(grid, slope.benches, walls)
    lattice = grid.lattice(np.maximum(np.abs(cone).max(axis=0, initial=0), margin))
    in_pattern = np.asarray(_in_cones(cone, grid, walls).all(axis=0))
    for level in np.unique(cone[:, 0]):
        steps, here = cone[in_pattern & (cone[:, 0] < level)], cone[:, 0] == level
        in_pattern[here] &= ~np.asarray(_in_cones(cone[here, None] - steps, grid, walls).all(axis=0)).any(axis=1)
    arcs: list[Ints] = [np.empty((2, 0), dtype=np.int32)]
    # In a full box a round cone always has such a block: one outside can be moved in, and stays in both cones.
    if len(grid.cells) < grid.shape.prod() or len(walls) > 1 or isinstance(walls[0], dict):
        zone_at = np.full(lattice.size, len(walls), dtype=np.int16)  # air is the last zone
        zone_at[lattice.cell] = 0 if zone is None else zone
        arcs += [_unlinked(lattice, zone_at, offset, cone, grid, walls) for offset in cone[~in_pattern]]
    return Precedence.of(lattice, cone[in_pattern] @ lattice.strides, *np.hstack(arcs))


def _unlinked(lattice: Lattice, zone_at: Ints, offset: Ints, cone: Ints, grid: Grid, walls: list[Angles]) -> Ints:
    """The pairs at this offset that need an arc: the lower block needs the upper, and no block between them passes that
    on."""
    needs, leads, follows = (_in_cones(each, grid, walls) for each in (offset, cone, offset - cone))
    follows, step = np.pad(follows, ((0, 1), (0, 0))), int(offset @ lattice.strides)
    first, last, is_rock = lattice.cell[0], lattice.cell[-1] + 1, lattice.is_rock
    pairs, found = is_rock[first:last] & is_rock[first + step : last + step], []
    for zone in np.flatnonzero(needs):
        between = np.flatnonzero(leads[zone] & follows.any(axis=0))
        # Cells near the straight line are the likeliest to be rock, and those that the same zone links are surer.
        between = between[np.lexsort((np.abs(np.cross(cone[between], offset)).sum(axis=1), ~follows[zone, between]))]
        links = cone[between] @ lattice.strides
        if len(walls) == 1:
            lower = np.flatnonzero(pairs & ~is_rock[first + links[0] : last + links[0]]) + first
        else:
            lower, links = np.flatnonzero(pairs & (zone_at[first:last] == zone)) + first, links[:_LINKS_ACROSS_ZONES]
        for link, place in zip(links, between, strict=False):
            if not len(lower):
                break
            lower = lower[~follows[:, place][zone_at[lower + link]]]
        found.append(lattice.block_at[np.array([lower, lower + step])])
    return np.hstack(found)


def slope_achieved(grid: Grid, slope: Slope) -> tuple[float, float]:
    """The flattest and the steepest wall, in degrees, that whole blocks make of this slope."""
    azimuths, angles = np.radians(np.arange(0, 360, 5)), []
    for wall in slope.walls:
        cone = _cone(grid, slope.benches, [wall])
        outwards = cone[:, [2, 1]] * grid.size[:2] @ [np.sin(azimuths), np.cos(azimuths)]
        angles.append(np.degrees(np.arctan2(1, (outwards / (cone[:, :1] * grid.size[2])).max(axis=0, initial=0))))
    return float(np.min(angles)), float(np.max(angles))


def flattest(walls: list[Angles]) -> float:
    return min(min(wall.values()) if isinstance(wall, dict) else wall for wall in walls)


def wall_angle(wall: Angles, azimuth: Floats) -> Floats | float:
    """Both in degrees."""
    return np.interp(azimuth, list(wall), list(wall.values()), period=360) if isinstance(wall, dict) else wall


def _reach_per_bench(grid: Grid, angle: Floats | float) -> Floats:
    # The margin keeps a centre that lies exactly on the cone inside it, at any scale.
    return np.asarray(grid.size[2] / np.tan(np.radians(angle)) * (1 + 1e-9))


def _in_cones(offsets: Ints, grid: Grid, walls: list[Angles]) -> Bools:
    """(walls, ...): whether each offset (z, y, x) lies in each wall's cone."""
    east, north, inside = offsets[..., 2] * grid.size[0], offsets[..., 1] * grid.size[1], []
    for wall in walls:
        angle = (
            wall_angle(wall, np.degrees(np.arctan2(east, north)) + grid.rotation) if isinstance(wall, dict) else wall
        )
        inside.append(
            (offsets[..., 0] >= 1) & (np.hypot(east, north) <= offsets[..., 0] * _reach_per_bench(grid, angle))
        )
    return np.array(inside)


def _cone(grid: Grid, benches: int, walls: list[Angles]) -> Ints:
    """The steps (z, y, x) to every cell that a block of any zone needs."""
    benches = min(benches, grid.shape[0] - 1)
    reach = benches * float(_reach_per_bench(grid, flattest(walls)))
    y, x = (math.floor(min(reach / grid.size[1 - axis], grid.shape[1 + axis] - 1)) for axis in (0, 1))
    offsets = np.mgrid[1 : benches + 1, -y : y + 1, -x : x + 1].reshape(3, -1).T
    return offsets[_in_cones(offsets, grid, walls).any(axis=0)]
