"""A surveyed surface, from a table of points or a DXF drawing."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.blocks.missing import is_missing
from gpuopt.formats.column_names import axis_columns
from gpuopt.formats.table import Table
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.files import require_file

MOST_POINTS, MOST_DXF_BYTES = 2_000_000, 200_000_000
_CURE = "Thin it out, or cut it down to the model."


@dataclass(frozen=True)
class Surface:
    """Triangles by layer, each (F, 3, 3); or where there are none, points to be joined."""

    faces: dict[str, Floats]
    points: Floats


def read_surface(path: Path, layer: str | None) -> Surface:
    require_file(path)
    if path.suffix.lower() == ".dxf":
        surface = _drawing(path, layer)
    elif layer is None:
        surface = Surface({}, _points(Table(path, None)))
    else:
        raise GpuoptError(f"{path}: only a .dxf has layers. Drop 'layer'.")
    if not all((np.abs(each) < 1e12).all() for each in (surface.points, *surface.faces.values())):
        raise GpuoptError(f"{path}: one of its coordinates is not finite. Export it again.")
    if (count := len(surface.points) + sum(map(len, surface.faces.values()))) > MOST_POINTS:
        raise GpuoptError(f"{path}: {count:,} points or faces, above the limit of {MOST_POINTS:,}. {_CURE}")
    if not count:
        raise GpuoptError(f"{path}: it has no points, contours or faces with an elevation. Export it in 3D.")
    return surface


def _points(table: Table) -> Floats:
    columns = table.columns
    if len(columns) > 3 and not axis_columns(columns) and (np.diff(table.numbers_or_nan(columns[0])) == 1).all():
        columns = columns[1:]  # the points' numbers
    if len(axes := axis_columns(columns) or columns[:3]) < 3:
        raise GpuoptError(f"{table.path}: it has {len(axes)} columns. Give x, y and z for each point.")
    heights = table.numbers_or_nan(axes[2])
    return np.column_stack([table.numbers(axes[0]), table.numbers(axes[1]), heights])[~is_missing(heights, "")]


def _drawing(path: Path, layer: str | None) -> Surface:
    import ezdxf
    from ezdxf.disassemble import recursive_decompose

    if (size := path.stat().st_size) > MOST_DXF_BYTES:
        raise GpuoptError(f"{path}: {size / 1e6:,.0f} MB, above the limit of {MOST_DXF_BYTES / 1e6:,.0f}. {_CURE}")
    faces: dict[str, list[Any]] = {}
    lines: list[Any] = []
    try:
        entities = list(recursive_decompose(ezdxf.readfile(path).modelspace()))  # type: ignore[attr-defined]
        layers = sorted({entity.dxf.layer for entity in entities})
        for entity in entities:
            if layer is None or entity.dxf.layer.casefold() == layer.casefold():
                for polygon in _polygons(entity):
                    fan = [(polygon[0], *polygon[at : at + 2]) for at in range(1, len(polygon) - 1)]
                    faces.setdefault(entity.dxf.layer, []).extend(fan)
                lines += filter(None, [_vertices(entity)])
    except (ezdxf.DXFError, OSError, ValueError, LookupError, TypeError, StopIteration, RecursionError) as error:  # type: ignore[attr-defined]
        raise GpuoptError(f"{path}: cannot be read as DXF ({str(error)[:120]!r}). Export it again.") from None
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


def _vertices(entity: Any) -> list[tuple[float, ...]]:
    """Of a point, a line or a contour."""
    from ezdxf.path import make_path

    if (kind := entity.dxftype()) == "POINT":
        return [tuple(entity.dxf.location)]
    is_mesh = kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)
    if kind in ("LINE", "LWPOLYLINE", "POLYLINE", "SPLINE") and not is_mesh:
        return [tuple(point) for point in make_path(entity).flattening(0.5)]
    return []
