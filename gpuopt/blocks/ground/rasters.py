"""The ground from a grid of elevations."""

import numpy as np

from gpuopt.blocks.ground.no_data import NoData, lacks_elevation, warn_of_a_far_level
from gpuopt.blocks.ground.sites import Sites
from gpuopt.blocks.ground.surveys import surveyed_ground
from gpuopt.formats.surfaces.surface import Raster, Survey
from gpuopt.support.arrays import Array, Bools, Floats
from gpuopt.support.errors import GpuoptError

_MARGIN = 500  # cells around the model, within which a void is seen to be enclosed


def raster_ground(raster: Raster, sites: Sites, no_data: NoData) -> Floats:
    """(P,): bilinear between the cells' centres. A void that has data all around it is bridged."""
    steps = np.array([raster.row_step, raster.column_step])
    is_finite = (np.abs([*steps, raster.first]) < 1e12).all()
    if not is_finite or abs(steps[0, 0] * steps[1, 1] - steps[0, 1] * steps[1, 0]) < 1e-12:
        raise GpuoptError(f"{sites.path}: its cells have no size, or no place on the map. Export it again.")
    cells = (sites.places - raster.first) @ np.linalg.inv(steps)
    edges = np.floor(cells.min(axis=0)) - _MARGIN, np.ceil(cells.max(axis=0)) + _MARGIN
    low, high = np.clip(edges, 0, raster.heights.shape).astype(int)
    heights, cells = raster.heights[low[0] : high[0], low[1] : high[1]], cells - low
    if not heights.size or (is_lacking := lacks_elevation(heights.ravel(), sites, no_data)).all():
        return sites.blank()
    if no_data is None:
        warn_of_a_far_level(heights.ravel()[~is_lacking], sites)
    ground, is_whole = _bilinear(heights, is_lacking := is_lacking.reshape(heights.shape), cells)
    if is_lacking.any() and not is_whole.all():
        from scipy.ndimage import binary_dilation, label

        voids = label(np.pad(is_lacking, 1, constant_values=True))[0]
        is_void = (voids > 1)[1:-1, 1:-1]  # the first is the outside
        is_over_void = ~_bilinear(heights, is_void, cells)[1] & _is_within(cells, heights.shape)
        if is_over_void.any():
            rim = np.argwhere(binary_dilation(is_void, np.ones((3, 3))) & ~is_lacking)
            points = np.column_stack([raster.first + (rim + low) @ steps, heights[tuple(rim.T)]])
            over = Sites(sites.path, sites.places[is_over_void], sites.reach, sites.bench)
            ground[is_over_void] = surveyed_ground(Survey(points), over).elevation
    return ground


def _is_within(cells: Floats, shape: tuple[int, ...]) -> Bools:
    return ((cells >= -0.5 - 1e-6) & (cells <= np.array(shape) - 0.5 + 1e-6)).all(axis=1)


def _bilinear(heights: Array, is_lacking: Bools, cells: Floats) -> tuple[Floats, Bools]:
    """The elevation at these places in the grid, from the corners that have one; and whether all four do."""
    last = np.array(heights.shape) - 1
    first = np.floor(within := np.clip(cells, 0, last)).astype(int)
    total, weight = np.zeros((2, len(cells)))
    for step in np.ndindex(2, 2):
        corner = tuple(np.minimum(first + step, last).T)
        own = np.where(step, within - first, 1 - within + first).prod(axis=1) * ~is_lacking[corner]
        total, weight = total + own * np.where(own > 0, heights[corner], 0), weight + own
    is_known = _is_within(cells, heights.shape) & (weight >= 0.25)
    return np.where(is_known, total / np.maximum(weight, 0.25), np.nan), weight > 1 - 1e-9
