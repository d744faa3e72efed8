"""How much of each block lies below today's ground."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuopt.blocks.grid import describe
from gpuopt.blocks.ground.layers import drawn_ground
from gpuopt.blocks.ground.rasters import raster_ground
from gpuopt.blocks.ground.sites import Sites
from gpuopt.blocks.ground.surface_files import read_surface
from gpuopt.formats.surfaces.surface import Raster
from gpuopt.study.schema import Topography
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

_SLIVER = 1e-3  # of a block's height


def rock_shares(path: Path, ground: Floats, centroids: Floats, heights: Floats, is_survey: bool) -> Floats:
    """Each block's share below the ground over it, judged at its centre. A survey may cover the pit alone."""
    if (is_beyond := np.isnan(ground)).any() and not is_survey:
        warn(
            f"{path}: it does not cover {is_beyond.sum():,} rows of the model, as at "
            f"{describe(centroids[is_beyond.argmax()])}, and they stay rock. Export a wider surface."
        )
    share = np.where(is_beyond, 1, (ground - centroids[:, 2]) / heights + 0.5)
    share = np.where(share < _SLIVER, 0, np.where(share > 1 - _SLIVER, 1, share))
    if not share[~is_beyond].any():
        raise GpuoptError(
            f"{path}: it lies below every block that it covers, at {np.nanmax(ground):g} or lower. "
            "Give its elevations as the model has them."
        )
    if np.nanmin(ground) > (top := np.max(centroids[:, 2] + heights / 2)) + np.max(heights):
        warn(f"{path}: it is everywhere above the model's top, {top:g}. The rock between is not counted: add 'fill'.")
    counts = f"{(share == 0).sum():,}", f"{((share > 0) & (share < 1)).sum():,}"
    logging.getLogger(__name__).info("%s: %s rows lie above it, and it cuts %s", path, *counts)
    return share


def ground_over(path: Path, given: Topography, centroids: Floats, block_size: Sequence[float]) -> Floats:
    """The elevation at each centroid; NaN where there is none."""
    places, column = np.unique(centroids[:, 0] + 1j * centroids[:, 1], return_inverse=True)
    sites = Sites(path, np.column_stack([places.real, places.imag]), math.hypot(*block_size[:2]) / 2, block_size[2])
    if isinstance(surface := read_surface(sites, given), Raster):
        ground = raster_ground(surface, sites, given.no_data)
    else:
        ground = drawn_ground(surface, sites, given)
    if np.isnan(ground).all():
        raise GpuoptError(
            f"{path}: it covers no block of the model, such as {describe(centroids[0])}. Export both on one map grid."
        )
    return ground[column]
