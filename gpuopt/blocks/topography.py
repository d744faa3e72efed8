"""How much of each block lies below today's ground."""

import logging
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from gpuopt.blocks.grid import describe
from gpuopt.blocks.surface_files import read_surface
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import listed, warn

_SLIVER = 1e-3  # of a block's height
_FACES_AT_ONCE = 20_000


def rock_shares(
    path: Path, layer: str | None, centroids: Floats, heights: Floats, reach: float, is_survey: bool = False
) -> Floats:
    """Each block's share below the surface, judged at its centre. A survey may cover the pit alone."""
    ground = ground_over(path, layer, centroids, reach)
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


def ground_over(path: Path, layer: str | None, centroids: Floats, reach: float) -> Floats:
    """The elevation at each centroid; NaN where there is none. A point within `reach` serves beyond the edge."""
    places, column = np.unique(centroids[:, 0] + 1j * centroids[:, 1], return_inverse=True)
    ground = _ground(path, layer, np.column_stack([places.real, places.imag]), reach)[column]
    if np.isnan(ground).all():
        raise GpuoptError(
            f"{path}: it covers no block of the model, such as {describe(centroids[0])}. Export both on one map grid."
        )
    return ground


def _ground(path: Path, layer: str | None, places: Floats, reach: float) -> Floats:
    """The elevation at each place; NaN where there is none."""
    surface = read_surface(path, layer)
    if not surface.faces:
        return _between_points(surface.points, places, reach)
    by_layer = np.array([_on_faces(faces, places) for faces in surface.faces.values()])
    ground = np.fmax.reduce(by_layer)
    if (ground - np.fmin.reduce(by_layer) > reach / 10).any():
        raise GpuoptError(
            f"{path}: it holds several surfaces, on the layers {listed(surface.faces)}. "
            "Name one, with 'topography: {file: ..., layer: ...}'."
        )
    return ground


def _between_points(points: Floats, places: Floats, reach: float) -> Floats:
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    # Map coordinates are too large for the triangulation's arithmetic.
    flat, places = points[:, :2] - places[0], places - places[0]
    ground = np.full(len(places), np.nan)
    with suppress(QhullError):  # the points are in a line
        ground = LinearNDInterpolator(flat, points[:, 2])(places)
    nearest = KDTree(flat).query(places[np.isnan(ground)], distance_upper_bound=reach)[1]
    ground[np.isnan(ground)] = np.append(points[:, 2], np.nan)[nearest]
    return ground


def _on_faces(faces: Floats, places: Floats) -> Floats:
    """The highest of the triangles over each place. They are taken as drawn, which keeps crests and toes."""
    from scipy.spatial import KDTree

    tree, ground = KDTree(places), np.full(len(places), np.nan)
    for first in range(0, len(faces), _FACES_AT_ONCE):
        some = faces[first : first + _FACES_AT_ONCE]
        low, high = some[..., :2].min(axis=1), some[..., :2].max(axis=1)
        near = tree.query_ball_point((low + high) / 2, (high - low).max(axis=1) / 2 + 1e-6, p=np.inf)
        place = np.fromiter(chain.from_iterable(near), np.int64)
        corners = some[np.repeat(np.arange(len(some)), [len(each) for each in near])]
        x, y = (corners[..., axis] - places[place, axis, None] for axis in (0, 1))
        # Twice the area between the place and the side that faces each corner.
        areas = np.roll(x, -1, 1) * np.roll(y, -2, 1) - np.roll(x, -2, 1) * np.roll(y, -1, 1)
        whole = areas.sum(axis=1, keepdims=True)
        weights = np.divide(areas, whole, out=np.full_like(areas, -1), where=np.abs(whole) > 1e-9)
        is_inside = (weights > -1e-7).all(axis=1)
        np.fmax.at(ground, place[is_inside], (weights * corners[..., 2]).sum(axis=1)[is_inside])
    return ground
