"""Writing a DXF drawing. Surfaces are 3DFACE entities, which every program reads; GDAL drops a MESH."""

import io
from typing import Any

import numpy as np

from gpuopt.support.arrays import Floats, Ints

_COLOURS = (5, 3, 30, 6, 4, 1, 2, 200)  # AutoCAD's numbers
_ENTITIES = "  2\nENTITIES\n"


class Drawing:
    def __init__(self) -> None:
        from ezdxf.filemanagement import new

        self._document: Any = new("R2010", units=0)
        self._space, self._faces = self._document.modelspace(), list[str]()

    def add_layer(self, name: str, colour: int) -> str:
        """Returns the name. Any number is a colour."""
        self._document.layers.add(name, color=_COLOURS[colour % len(_COLOURS)])
        return name

    def add_triangles(self, layer: str, vertices: Floats, triangles: Ints) -> None:
        """They are written here, since ezdxf would take a minute and gigabytes over half a million."""
        handles, places = self._document.entitydb.handles, (vertices.round(3) + 0.0).tolist()
        first = int(str(handles), 16)
        handles.reset(f"{first + len(triangles):X}")
        a, b, c, d = ([f"1{k}\n{x!r}\n2{k}\n{y!r}\n3{k}\n{z!r}\n" for x, y, z in places] for k in range(4))
        head = f"100\nAcDbEntity\n8\n{layer}\n100\nAcDbFace\n"
        corners = enumerate(triangles.tolist(), first)
        self._faces.append("".join(f"0\n3DFACE\n5\n{n:X}\n{head}{a[i]}{b[j]}{c[k]}{d[k]}" for n, (i, j, k) in corners))

    def add_outline(self, layer: str, points: Floats) -> None:
        """A closed line at one elevation."""
        points = points.round(3)
        settings = {"layer": layer, "elevation": points[0, 2]}
        self._space.add_lwpolyline(points[:, :2].tolist(), close=True, dxfattribs=settings)

    def add_string(self, layer: str, points: Floats) -> None:
        """A 3D polyline. It is closed if it ends where it begins."""
        is_closed = len(points) > 3 and np.array_equal(points[0], points[-1])
        self._space.add_polyline3d(
            points[: len(points) - is_closed].tolist(), close=is_closed, dxfattribs={"layer": layer}
        )

    def text(self) -> str:
        self._document.write(text := io.StringIO())
        before, _, after = text.getvalue().partition(_ENTITIES)
        return "".join([before, _ENTITIES, *self._faces, after])
