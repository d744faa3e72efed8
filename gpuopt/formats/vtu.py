"""Writing VTK's unstructured grid, as ParaView opens it. The library itself is larger than all of gpuopt's others."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from gpuopt.support.arrays import Array, Floats, Ints

VERTEX, HEXAHEDRON = 1, 12  # VTK's types of cell
CORNERS = {VERTEX: 1, HEXAHEDRON: 8}
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


class Packed(NamedTuple):
    """An array as the file holds it. Compressing takes most of the time, so several files may share one."""

    kind: str
    data: bytes


def packed(values: Array) -> Packed:
    data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes()
    compressed = zlib.compress(data, 1)
    header = np.array([1, len(data), len(data), len(compressed)], "<u8").tobytes()
    return Packed(f"{_TYPES[values.dtype.kind]}{8 * values.itemsize}", header + compressed)


class Mesh(NamedTuple):
    point_count: int
    cell_count: int
    points: Packed
    cells: dict[str, Packed]


def mesh_of(points: Floats, corners: Ints, types: Ints) -> Mesh:
    """`corners` has each cell's places among the points, end to end."""
    ends = np.where(types == VERTEX, CORNERS[VERTEX], CORNERS[HEXAHEDRON]).cumsum(dtype=np.int32)
    cells = {"connectivity": corners.astype(np.int32), "offsets": ends, "types": types.astype(np.uint8)}
    return Mesh(len(points), len(types), packed(points), {name: packed(each) for name, each in cells.items()})


def vtu_file(mesh: Mesh, by_cell: Mapping[str, Packed], texts: Mapping[str, list[str]]) -> bytes:
    """The first of `by_cell` is shown at once."""
    appended = bytearray()

    def element(name: str, values: Packed, more: str = "") -> str:
        offset = len(appended)
        appended.extend(values.data)
        return f'<DataArray type="{values.kind}" Name={quoteattr(name)} format="appended" offset="{offset}" {more}/>'

    def text_element(name: str, words: list[str]) -> str:
        data = np.frombuffer("".join(f"{word}\0" for word in words).encode(), np.uint8)
        return element(name, packed(data)._replace(kind="String"), f'NumberOfTuples="{len(words)}"')

    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
        'compressor="vtkZLibDataCompressor">',
        "<UnstructuredGrid><FieldData>",
        *(text_element(*each) for each in texts.items()),
        f'</FieldData><Piece NumberOfPoints="{mesh.point_count}" NumberOfCells="{mesh.cell_count}"><Points>',
        element("points", mesh.points, more='NumberOfComponents="3"'),
        "</Points><Cells>",
        *(element(*each) for each in mesh.cells.items()),
        f"</Cells><CellData Scalars={quoteattr(next(iter(by_cell)))}>",
        *(element(*each) for each in by_cell.items()),
        '</CellData></Piece></UnstructuredGrid><AppendedData encoding="raw">_',
    ]
    return "\n".join(lines).encode() + appended + b"\n</AppendedData></VTKFile>\n"
