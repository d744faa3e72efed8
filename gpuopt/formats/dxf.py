"""A surface, or lines, from a DXF drawing."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.formats.surface import MOST_DXF_BYTES, TOO_LARGE_CURE, Surface
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError, suggest

# What ezdxf lets through from a damaged file.
_DAMAGE = OSError, ValueError, LookupError, TypeError, ArithmeticError, StopIteration, RecursionError, struct.error
_CONTOURS = "LINE", "LWPOLYLINE", "POLYLINE", "SPLINE"
_CURVES = "ARC", "CIRCLE", "ELLIPSE", "HELIX"  # roads are drawn with these too; on a surface they are symbols
_JOINT = 1e-6  # the ends of a curve are computed, so they meet its neighbours' only nearly


@contextmanager
def _entities(path: Path) -> Iterator[list[Any]]:
    """All of a drawing's. Whatever goes wrong while they are read becomes an error of the file."""
    import ezdxf
    from ezdxf.disassemble import recursive_decompose

    if (size := path.stat().st_size) > MOST_DXF_BYTES:
        raise GpuoptError(
            f"{path}: {size / 1e6:,.0f} MB, above the limit of {MOST_DXF_BYTES / 1e6:,.0f}. {TOO_LARGE_CURE}"
        )
    try:
        yield list(recursive_decompose(ezdxf.readfile(path).modelspace()))  # type: ignore[attr-defined]
    except (ezdxf.DXFError, *_DAMAGE) as error:  # type: ignore[attr-defined]
        raise GpuoptError(f"{path}: cannot be read as DXF ({str(error)[:120]!r}). Export it again.") from None


def read_polylines(path: Path) -> dict[str, list[Floats]]:
    """Each layer's lines, (n, 3) each. One that begins where the last one ended continues it."""
    found: dict[str, list[Floats]] = {}
    with _entities(path) as entities:
        for entity in entities:
            if len(points := np.array(_vertices(entity, _CONTOURS + _CURVES))) > 1:
                own = found.setdefault(entity.dxf.layer, [])
                is_joined = own and np.allclose(own[-1][-1], points[0], rtol=0, atol=_JOINT)
                own.append(np.vstack([own.pop(), points[1:]]) if is_joined else points)
    return found


def read_dxf(path: Path, layer: str | None) -> Surface:
    faces: dict[str, list[Any]] = {}
    lines: list[Any] = []
    with _entities(path) as entities:
        layers = sorted({entity.dxf.layer for entity in entities})
        for entity in entities:
            if layer is None or entity.dxf.layer.casefold() == layer.casefold():
                for polygon in _polygons(entity):
                    fan = [(polygon[0], *polygon[at : at + 2]) for at in range(1, len(polygon) - 1)]
                    faces.setdefault(entity.dxf.layer, []).extend(fan)
                lines += filter(None, [_vertices(entity)])
    if layer is not None and layer.casefold() not in map(str.casefold, layers):
        raise GpuoptError(f"{path}: there is no layer '{layer}'. {suggest(layer, layers)}")
    if any(faces.values()):
        return Surface({name: np.array(each).reshape(-1, 3, 3) for name, each in faces.items()}, np.empty((0, 3)))
    # Frames, grids and other flat drawing lie at elevation 0.
    points = [point for line in lines if any(point[2] for point in line) for point in line]
    return Surface({}, np.array(points).reshape(-1, 3))


def _polygons(entity: Any) -> Iterator[list[tuple[float, ...]]]:
    from ezdxf.render.mesh import MeshBuilder

    if (kind := entity.dxftype()) == "3DFACE":
        yield [tuple(point) for point in entity.wcs_vertices()]
    elif kind == "MESH" or (kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)):
        mesh = MeshBuilder.from_mesh(entity) if kind == "MESH" else MeshBuilder.from_polyface(entity)
        yield from ([tuple(point) for point in face] for face in mesh.faces_as_vertices())


def _vertices(entity: Any, kinds: tuple[str, ...] = _CONTOURS) -> list[tuple[float, ...]]:
    """Of a point, or of a line of one of these kinds."""
    from ezdxf.path import make_path

    if (kind := entity.dxftype()) == "POINT":
        return [tuple(entity.dxf.location)]
    is_mesh = kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)
    if kind in kinds and not is_mesh:
        return [tuple(point) for point in make_path(entity).flattening(0.5)]
    return []
