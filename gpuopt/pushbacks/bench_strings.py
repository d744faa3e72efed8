"""A pit's toes and crests: its blocks' outline, smoothed, with faces, berms and the ramps."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuopt.blocks.squares import volume_of
from gpuopt.problem.deposit import Deposit
from gpuopt.support.arrays import Bools, Floats

_FINE = 3  # points of the raster along a cell, or a ramp's width if that is less
_MOST_FINE = 6
_MARGIN = 2  # cells, beyond which no string lies from the pit
_FAR = 1e6
_LEAST_GRADIENT = 0.7  # smoothing flattens a distance, and so much of that is undone


class BenchStrings(NamedTuple):
    """Lines along the grid's axes, from its lowest corner. One that the ground does not cut ends where it begins."""

    toes: list[Floats]
    crests: list[Floats]


class _Raster:
    """Fine points over a pit. A region on it is a distance to its edge, which is negative inside."""

    def __init__(self, deposit: Deposit, is_in_pit: Bools) -> None:
        grid, plan = deposit.grid, deposit.grid.cells[is_in_pit, 1:]
        low, high = (
            np.maximum(plan.min(axis=0) - _MARGIN, 0),
            np.minimum(plan.max(axis=0) + _MARGIN + 1, grid.shape[1:]),
        )
        size = np.array(grid.size[1::-1])
        finest = min(*size, deposit.ramp.width if deposit.has_ramps else math.inf) / _FINE
        self._parts = np.minimum(np.ceil(size / finest - 1e-9), _MOST_FINE).astype(int)
        self._window, self.step = tuple(map(slice, low, high)), size / self._parts
        self.y, self.x = (
            (np.arange(first * parts - 1, end * parts + 1) + 0.5) * step
            for first, end, parts, step in zip(low, high, self._parts, self.step, strict=True)
        )

    def of(self, bench: Bools) -> Bools:
        return np.pad(bench[self._window].repeat(self._parts[0], axis=0).repeat(self._parts[1], axis=1), 1)

    def near(self, is_inside: Bools, cells: int) -> Bools:
        from scipy.ndimage import maximum_filter

        return np.asarray(maximum_filter(is_inside, 2 * cells * self._parts + 1))

    def region(self, is_inside: Bools) -> Floats:
        from scipy.ndimage import distance_transform_edt

        if not is_inside.any():
            return np.full(is_inside.shape, _FAR)
        outside, inside = (distance_transform_edt(each, self.step) for each in (~is_inside, is_inside))
        return np.asarray(outside - inside - np.where(is_inside, -0.5, 0.5) * self.step.min())

    def smoothed(self, region: Floats) -> Floats:
        from scipy.ndimage import gaussian_filter

        smooth = gaussian_filter(region, self._parts / 2, mode="nearest")
        return np.asarray(smooth / np.hypot(*np.gradient(smooth, *self.step)).clip(_LEAST_GRADIENT, 1))

    def around(self, points: Floats, radii: Floats) -> Floats:
        """The region of some discs."""
        region = np.full((len(self.y), len(self.x)), _FAR)
        for (x, y, _), radius in zip(points.tolist(), radii.tolist(), strict=True):
            rows, columns = (
                slice(*np.searchsorted(axis, [at - 2 * radius, at + 2 * radius]))
                for axis, at in ((self.y, y), (self.x, x))
            )
            own = np.hypot(self.x[columns] - x, self.y[rows, None] - y) - radius
            np.minimum(region[rows, columns], own, out=region[rows, columns])
        return region

    def lines(self, region: Floats, is_rock: Bools, z: float) -> list[Floats]:
        from contourpy import contour_generator

        found = contour_generator(self.x, self.y, np.ma.array(region, mask=~is_rock)).lines(0)
        return [np.column_stack([each, np.full(len(each), z)]) for each in map(np.asarray, found) if len(each) > 2]


def bench_strings(deposit: Deposit, is_in_pit: Bools, roads: Sequence[Floats]) -> Iterator[BenchStrings]:
    """Of each bench of a pit, from the bottom up. `roads` are its ramps' centre lines, on the grid."""
    grid, constraints, raster = deposit.grid, deposit.constraints, _Raster(deposit, is_in_pit)
    height, run = grid.size[2], 1 / math.tan(math.radians(constraints.face_angle or 90))
    half_width = deposit.ramp.width / 2 if deposit.has_ramps else 0
    points = np.vstack([np.empty((0, 3)), *(_closer(each) for each in roads)])
    pit, rock = volume_of(grid, is_in_pit, False), volume_of(grid, np.ones_like(is_in_pit), False)
    # A model that is trimmed beneath stands on ground that it does not list.
    rock |= rock.any(axis=0) & (np.arange(len(rock))[:, None, None] < rock.argmax(axis=0))

    def with_roads(region: Floats, z: float) -> Floats:
        """A road opens the pit above it, and stands out from the wall below it, each at the angle of a face."""
        rise = z - points[:, 2]
        cut, fill = (
            raster.around(points[own], half_width + np.abs(rise[own]) * run)
            for own in ((rise >= 0) & (rise <= height), (rise < 0) & (rise >= -height))
        )
        return np.maximum(np.minimum(region, cut), -fill)

    below = np.full((len(raster.y), len(raster.x)), _FAR)
    for level in range(int(deposit.bench[is_in_pit].min()), int(deposit.bench[is_in_pit].max()) + 1):
        is_rock, is_pit = raster.of(rock[level]), raster.of(pit[level])
        # Where the pit opens to the air it has no wall, so the air beside it counts as pit.
        is_open = is_pit | (~is_rock & raster.near(is_pit, _MARGIN))
        middle = raster.smoothed(raster.region(is_open))
        toe = np.minimum(middle + height * run / 2, below - (constraints.berm_width or 0))
        below = toe - height * run
        floor, roof = level * height, (level + 1) * height
        toes, crests = with_roads(toe, floor), with_roads(below, roof)
        is_drawn = is_rock & raster.near(is_pit | ((crests < 0) & (below > 0)), _MARGIN)
        yield BenchStrings(raster.lines(toes, is_drawn, floor), raster.lines(crests, is_drawn, roof))


def _closer(points: Floats) -> Floats:
    """With so many more points that their discs make a straight edge."""
    along = np.linspace(0, len(points) - 1, 3 * len(points) - 2)
    return np.column_stack([np.interp(along, range(len(points)), axis) for axis in points.T])
