"""A surface's file, with the layers that the study names."""

import numpy as np

from gpuopt.blocks.ground.point_tables import read_point_table
from gpuopt.blocks.ground.sites import Sites
from gpuopt.formats.damage import require_at_most
from gpuopt.formats.limits import (
    MOST_POINTS,
    TOO_LARGE_CURE,
)
from gpuopt.formats.surfaces.readers import surface_reader
from gpuopt.formats.surfaces.surface import UNNAMED, Drawing, Raster
from gpuopt.study.schema import Topography
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.files import require_file


def read_surface(sites: Sites, given: Topography) -> Drawing | Raster:
    require_file(path := sites.path)
    if not (read := surface_reader(path, given.layers)):
        surface: Drawing | Raster = Drawing(surveys={UNNAMED: read_point_table(sites, given.coordinates)})
    elif given.coordinates:
        raise GpuoptError(f"{path}: only a table of points has columns. Drop 'coordinates'.")
    else:
        surface = read(path)
    if given.layers and (isinstance(surface, Raster) or surface.layers == [UNNAMED]):
        raise GpuoptError(f"{path}: it has no layers. Drop 'layer'.")
    if isinstance(surface, Raster):
        return surface
    known = list(map(str.casefold, surface.layers))
    if unknown := [layer for layer in given.layers if layer.casefold() not in known]:
        fault = f"there is no layer '{unknown[0]}' with points, lines or faces"
        raise GpuoptError(f"{path}: {fault}. {suggest(unknown[0], surface.layers)}")
    return _checked(sites, surface.only(given.layers) if given.layers else surface)


def _checked(sites: Sites, drawing: Drawing) -> Drawing:
    parts = [(mesh.vertices, mesh.triangles) for mesh in drawing.meshes.values()]
    count = sum(len(triangles) for _, triangles in parts) + sum(len(each.points) for each in drawing.surveys.values())
    require_at_most(sites.path, count, MOST_POINTS, "points or faces", TOO_LARGE_CURE)
    if not count:
        raise GpuoptError(f"{sites.path}: it has no points, contours or faces with an elevation. Export it in 3D.")
    if not all(np.isfinite(vertices).all() for vertices, _ in parts):
        raise GpuoptError(f"{sites.path}: one of its coordinates is not finite. Export it again.")
    for points, corners in parts + [(each.points, each.segments) for each in drawing.surveys.values()]:
        if not (np.abs(points[:, :2]) < 1e12).all():
            raise GpuoptError(f"{sites.path}: one of its coordinates is not finite. Export it again.")
        if corners.size and not 0 <= corners.min() <= corners.max() < len(points):
            raise GpuoptError(f"{sites.path}: a face or a line has a corner that is no vertex. Export it again.")
    return drawing
