"""Writing VTK's unstructured grid, as ParaView opens it. The library itself is larger than all of gpuopt's others."""

import zlib
from collections.abc import Mapping
from xml.sax.saxutils import quoteattr

import numpy as np

from gpuopt.support.arrays import Array, Floats, Ints

VERTEX, HEXAHEDRON = 1, 12  # VTK's types of cell
CORNERS = {VERTEX: 1, HEXAHEDRON: 8}
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


def vtu_file(
    points: Floats, corners: Ints, types: Ints, by_cell: Mapping[str, Array], texts: Mapping[str, list[str]]
) -> bytes:
    """`corners` has each cell's places among the points, end to end. The first of `by_cell` is shown at once."""
    appended = bytearray()

    def element(name: str, values: Array, kind: str = "", more: str = "") -> str:
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes()
        packed, offset = zlib.compress(data, 1), len(appended)
        appended.extend(np.array([1, len(data), len(data), len(packed)], "<u8").tobytes() + packed)
        kind = kind or f"{_TYPES[values.dtype.kind]}{8 * values.itemsize}"
        return f'<DataArray type="{kind}" Name={quoteattr(name)} format="appended" offset="{offset}" {more}/>'

    def text_element(name: str, words: list[str]) -> str:
        data = np.frombuffer("".join(f"{word}\0" for word in words).encode(), np.uint8)
        return element(name, data, "String", f'NumberOfTuples="{len(words)}"')

    ends = np.where(types == VERTEX, CORNERS[VERTEX], CORNERS[HEXAHEDRON]).cumsum(dtype=np.int32)
    cells = {"connectivity": corners.astype(np.int32), "offsets": ends, "types": types.astype(np.uint8)}
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
        'compressor="vtkZLibDataCompressor">',
        "<UnstructuredGrid><FieldData>",
        *(text_element(*each) for each in texts.items()),
        f'</FieldData><Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(types)}"><Points>',
        element("points", points, more='NumberOfComponents="3"'),
        "</Points><Cells>",
        *(element(*each) for each in cells.items()),
        f"</Cells><CellData Scalars={quoteattr(next(iter(by_cell)))}>",
        *(element(*each) for each in by_cell.items()),
        '</CellData></Piece></UnstructuredGrid><AppendedData encoding="raw">_',
    ]
    return "\n".join(lines).encode() + appended + b"\n</AppendedData></VTKFile>\n"
