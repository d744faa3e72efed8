"""A surface, or lines, from a DXF drawing."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.formats.damage import reading_as
from gpuopt.formats.limits import (
    MOST_DXF_BYTES,
)
from gpuopt.formats.surfaces.surface import Drawing, Mesh, Survey, require_size, survey_of_lines
from gpuopt.support.arrays import Floats

_CONTOURS = "LINE", "LWPOLYLINE", "POLYLINE", "SPLINE"
_CURVES = "ARC", "CIRCLE", "ELLIPSE", "HELIX"  # roads are drawn with these too; on a surface they are symbols
_JOINT = 1e-6  # the ends of a curve are computed, so they meet its neighbours' only nearly


@contextmanager
def _entities(path: Path) -> Iterator[list[tuple[str, Any]]]:
    """All of a drawing's, each after its layer. Whatever goes wrong while they are read is the file's fault."""
    import ezdxf
    from ezdxf.disassemble import recursive_decompose

    require_size(path, MOST_DXF_BYTES)
    with reading_as("DXF", path, ezdxf.DXFError):  # type: ignore[attr-defined]
        yield [
            # What a block has on layer 0 takes the layer on which the block is inserted.
            (whole.dxf.layer if part.dxf.layer == "0" else part.dxf.layer, part)
            for whole in ezdxf.readfile(path).modelspace()  # type: ignore[attr-defined]
            for part in recursive_decompose([whole])
        ]


def read_polylines(path: Path) -> dict[str, list[Floats]]:
    """Each layer's lines, (n, 3) each. One that begins where the last one ended continues it."""
    found: dict[str, list[Floats]] = {}
    with _entities(path) as entities:
        for layer, entity in entities:
            if len(points := _vertices(entity, _CONTOURS + _CURVES)) > 1:
                own = found.setdefault(layer, [])
                is_joined = own and np.allclose(own[-1][-1], points[0], rtol=0, atol=_JOINT)
                own.append(np.vstack([own.pop(), points[1:]]) if is_joined else points)
    return found


def read_dxf(path: Path) -> Drawing:
    faces: dict[str, list[Any]] = {}
    lines: dict[str, list[Floats]] = {}
    with _entities(path) as entities:
        for layer, entity in entities:
            for polygon in _polygons(entity):
                fan = [(polygon[0], *polygon[at : at + 2]) for at in range(1, len(polygon) - 1)]
                faces.setdefault(layer, []).extend(fan)
            if len(points := _vertices(entity)):
                lines.setdefault(layer, []).append(points)
    corners = {layer: np.array(own).reshape(-1, 3) for layer, own in faces.items() if own}
    meshes = {layer: Mesh(own, np.arange(len(own)).reshape(-1, 3)) for layer, own in corners.items()}
    return Drawing(meshes, {layer: survey for layer, own in lines.items() if (survey := _survey(own))})


def _survey(lines: list[Floats]) -> Survey | None:
    """Frames, grids and other flat drawing lie at elevation 0. So does one contour, if there are some on both sides."""
    if not min(each[:, 2].min() for each in lines) < 0 < max(each[:, 2].max() for each in lines):
        lines = [each for each in lines if each[:, 2].any()]
    if not lines:
        return None
    return survey_of_lines(np.vstack(lines), np.repeat(np.arange(len(lines)), list(map(len, lines))))


def _polygons(entity: Any) -> Iterator[list[tuple[float, ...]]]:
    from ezdxf.render.mesh import MeshBuilder

    if (kind := entity.dxftype()) == "3DFACE":
        yield [tuple(point) for point in entity.wcs_vertices()]
    elif kind == "MESH" or (kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)):
        mesh = MeshBuilder.from_mesh(entity) if kind == "MESH" else MeshBuilder.from_polyface(entity)
        yield from ([tuple(point) for point in face] for face in mesh.faces_as_vertices())


def _vertices(entity: Any, kinds: tuple[str, ...] = _CONTOURS) -> Floats:
    """(n, 3): of a point, or of a line of one of these kinds. A closed line ends where it begins."""
    from ezdxf.path import make_path

    if (kind := entity.dxftype()) == "POINT":
        return np.array([entity.dxf.location.xyz])
    if kind not in kinds or (kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)):
        return np.empty((0, 3))
    if kind == "LWPOLYLINE" and len(entity) > 1 and entity.dxf.extrusion == (0, 0, 1):  # the usual contour, quickly
        x, y, _, _, bulge = np.reshape(entity.lwpoints.values, (-1, 5)).T
        if not bulge.any():
            points = np.column_stack([x, y, np.full(len(x), entity.dxf.elevation)])
            return np.vstack([points, points[: int(entity.closed and (points[0] != points[-1]).any())]])
    return np.array([point.xyz for point in make_path(entity).flattening(0.5)]).reshape(-1, 3)
